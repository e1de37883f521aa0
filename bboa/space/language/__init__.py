"""The language of text rules and conditions: its parser, and evaluation at a point, on arrays and on intervals."""
