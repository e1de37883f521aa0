"""The default strategy: BBOA with models proposing in front of it."""
