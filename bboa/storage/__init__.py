"""A search in a SQLite file that processes share. It imports `solver` and below."""
