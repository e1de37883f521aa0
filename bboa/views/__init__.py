"""A result for people to look at: figures and the report. It may import every layer of the core."""
