from typing import NamedTuple

import pytest

from bboa_adapters.cli import main


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line, in this process and in an empty folder. The first argument is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        ran = Ran(main([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert ran.code == code, ran
        return ran

    return run


@pytest.fixture
def unpainted(monkeypatch):
    """For a test of a report's text. The figures are built but not turned into pixels, which is most of the cost."""
    monkeypatch.setattr("bboa.views.page.image", lambda figure, description: "<img>")
