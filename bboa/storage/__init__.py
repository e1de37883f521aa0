"""A search that processes share, in a SQLite file or on a PostgreSQL server. It imports `solver` and below."""
