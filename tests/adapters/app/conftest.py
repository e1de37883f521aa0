import json

import pytest

import bboa
from bboa.actions import create
from bboa.sheets.reading import Source

pytest.importorskip("flask")


@pytest.fixture
def oven(tmp_path):
    """Makes the study oven.db, with so many results and so many experiments that wait."""

    def make(results=0, waiting=0, **settings):
        variables = {"celsius": bboa.Integer(150, 250, 10), "minutes": bboa.Integer(10, 60, 5)}
        variables["rack"] = bboa.Categorical(["low", "high"])
        settings = {"objectives": {"taste": "max"}, "title": "Oven", "units": {"celsius": "°C"}, **settings}
        study = create(tmp_path / "oven.db", variables, seed=0, **settings).study
        if results:
            rows = [{"id": ticket.id, **bake(**ticket.x)} for ticket in study.actions.ask(results)]
            measured = study.actions.sheet([]).columns
            rows = [{name: cell for name, cell in row.items() if name in measured} for row in rows]
            study.actions.tell(Source(json.dumps(rows).encode(), None, None))
        if waiting:
            study.actions.ask(waiting)
        return study

    return make


def bake(celsius, minutes, rack):
    taste = 90 - (celsius - 200) ** 2 / 100 - (minutes - 35) ** 2 / 50 - (rack == "low")
    return {"taste": taste, "cost": celsius * minutes / 1000, "moisture": 70 - minutes}
