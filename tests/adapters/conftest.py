import pytest
from sqlalchemy import Pool, event


@pytest.fixture(autouse=True)
def close_optunas_databases():
    """Optuna's storages cannot be closed. From Python 3.13 on, their connections would warn in some later test."""
    opened = []

    def keep(connection, _):
        opened.append(connection)

    event.listen(Pool, "connect", keep)
    yield
    event.remove(Pool, "connect", keep)
    for connection in opened:
        connection.close()
