"""A study to try the page on, with a made-up reaction in place of the laboratory."""

from __future__ import annotations

import json
import math
import random
from pathlib import Path
from typing import Any

from bboa.actions import create
from bboa.sheets.reading import Source
from bboa.space.variables import Categorical, Integer, Real
from bboa_adapters.app.studies import Snapshot

FILE, TITLE = "demonstration.db", "Demonstration: a coupling reaction"
SOLVENTS = {"water": 0.55, "ethanol": 0.8, "toluene": 0.7, "DMF": 1.0}  # the share of the product that each lets form
VARIABLES = {
    "temperature": Integer(40, 110, 5),
    "time": Integer(10, 120, 10),
    "catalyst": Real(0.5, 5, 0.5),
    "solvent": Categorical(list(SOLVENTS)),
}
ROUNDS, VIALS = 5, 6


def make(path: Path) -> None:
    """With some rounds done, and the next one waiting."""
    study = create(
        path,
        VARIABLES,
        rules=["solvent != 'ethanol' or temperature <= 75"],
        start={"temperature": 60, "time": 30, "catalyst": 2.0, "solvent": "ethanol"},
        units={"temperature": "°C", "time": "min", "catalyst": "mol%", "yield": "%", "purity": "%"},
        title=TITLE,
        objectives={"yield": "max"},
        limits=["purity >= 96"],
        noisy=True,
        seed=0,
    ).study
    with study.actions.together(write=True):
        for _ in range(ROUNDS):
            rows = [{"id": ticket.id, **made_up(ticket.id, ticket.x)} for ticket in study.actions.ask(VIALS)]
            study.actions.tell(Source(json.dumps(rows).encode(), None, "."))
        study.actions.ask(VIALS)


def is_one(study: Snapshot) -> bool:
    """Whether a study is this one, and is still one that the made-up reaction can answer."""
    solvents = set(getattr(study.variables.get("solvent"), "levels", [None]))
    numeric = all(isinstance(study.variables.get(name), Integer | Real) for name in list(VARIABLES)[:3])
    return (study.name, study.title) == (FILE, TITLE) and numeric and solvents <= SOLVENTS.keys()


def made_up(number: int, x: dict[str, Any]) -> dict[str, str]:
    """The cells of an experiment's result. Heat and catalyst speed the reaction up, and make by-products."""
    heat, minutes, catalyst = min(x["temperature"], 200) - 40, max(x["time"], 0), max(x["catalyst"], 0)
    if heat >= 65 and catalyst >= 4:
        return {"yield": "failed", "reason": "turned to tar"}
    formed = 1 - math.exp(-0.004 * 1.035**heat * catalyst * minutes)
    decayed = 1 - math.exp(-0.00006 * 1.075**heat * minutes)
    scatter = random.Random(number)
    found = scatter.gauss(96 * SOLVENTS[x["solvent"]] * formed * (1 - decayed), 1)
    purity = scatter.gauss(99.6 - 22 * decayed - 0.55 * catalyst, 0.2)
    return {"yield": f"{max(found, 0):.1f}", "purity": f"{min(purity, 100):.1f}"}
