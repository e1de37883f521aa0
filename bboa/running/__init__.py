"""`minimize`: the one loop that calls an objective, and its workers. It imports `storage` and below."""
