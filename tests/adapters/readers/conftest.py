import pytest

from bboa_adapters import read_space


@pytest.fixture
def read(tmp_path):
    """`read_space` of a text, or of bytes, in a file of this name."""

    def read(content, name="parameters.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_space(tmp_path / name)

    return read
