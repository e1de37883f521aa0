"""How long the page of `bboa app` takes to answer for a large study."""

from __future__ import annotations

import html
import json
import re
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from bboa.actions import create
from bboa.benchmark.output import table
from bboa.errors import require
from bboa.sheets.reading import Source
from bboa.space.variables import Categorical, Integer
from bboa.storage.study import Study

VARIABLES = {**{name: Integer(0, 40) for name in "abcde"}, "solvent": Categorical(["water", "ethanol", "DMF"])}
KINDS: dict[str, dict[str, Any]] = {
    "exact": {"objectives": {"yield": "max"}},
    "with repeats": {"objectives": {"yield": "max"}, "noisy": True},
    "two goals, with repeats": {"objectives": {"yield": "max", "price": "min"}, "noisy": True},
}
PAGES = {
    "Overview": "",
    "Experiments": "experiments",
    "Results": "results",
    "What if?": "what-if",
    "Settings": "settings",
}
PARTS = {
    "standing": "The best recipe, shown as busy",
    "course": "The progress or the trade-off, shown as busy",
    "effects": "One goal's effects, shown as busy",
    "prediction": "The first prediction, shown as busy",
}
STUDY = "/secret/study/large.db/"


def measure_page(*, out: Path, results: int, rounds: int) -> str:
    require("flask", "app")
    columns = [_measure(settings, results, rounds) for settings in KINDS.values()]
    rows = [[name, *(f"{1000 * statistics.median(own[name]):.0f}" for own in columns)] for name in columns[0]]
    title = f"Milliseconds of processor time at {results:,} results, six variables and a limit; medians of {rounds}."
    return table(title, ["request", *KINDS], rows)


def _measure(settings: dict[str, Any], results: int, rounds: int) -> dict[str, list[float]]:
    """Before each page another process adds a result, so that no page finds its work done."""
    from bboa_adapters.app.server import create_app
    from bboa_adapters.app.studies import Folder

    times: dict[str, list[float]] = defaultdict(list)
    rng = np.random.default_rng(0)

    def timed(name: str, address: str, form: dict[str, Any] | None = None) -> Any:
        start = time.process_time()
        response = client.open(address, method="GET" if form is None else "POST", data=form)
        times[name].append(time.process_time() - start)
        assert response.status_code < 400, response.text
        return response

    with tempfile.TemporaryDirectory() as folder:
        study = create(Path(folder, "large.db"), VARIABLES, limits=["purity >= 96"], seed=0, **settings).study
        _add(study, results, rng)
        for turn in range(rounds):
            client = create_app(Folder(Path(folder)), "secret").test_client()
            timed("The first page after the start", STUDY)
            for name, page in PAGES.items():
                _add(study, 1, rng)
                parts = _parts(timed(name, STUDY + page))
                for part in parts:  # which grows by the parts within parts
                    parts += _parts(timed(PARTS[part.partition("?")[0].rpartition("/")[2]], part))
                if name == "What if?":
                    timed("A further prediction", parts[0])
            timed("Getting six experiments, shown as busy", STUDY + "experiments/ask", {"token": turn, "count": 6})
            ids = [ticket.id for ticket in study.actions.pending()]
            typed = {f"{number}:{name}": 50 for number in ids for name in ("yield", "price", "purity")}
            check = timed("Checking six results", STUDY + "experiments/results", {"id": ids, **typed})
            timed("Recording them", check.location + "/record", {})
    return times


def _parts(response: Any) -> list[str]:
    """The addresses of what a page fetches later."""
    return list(map(html.unescape, re.findall(r'data-load="(.*?)"', response.text)))


def _add(study: Study, count: int, rng: np.random.Generator) -> None:
    rows, measured = [], study.actions.columns().outputs
    for x in rng.integers(0, 41, (count, 5)):
        x = x % 5 * 10 if study.noisy else x  # so that some recipes are repeated
        outputs = {"yield": 90 - ((x - 25) ** 2).sum() / 40, "price": x.sum(), "purity": 100 - x[0] / 5}
        outputs = {name: outputs[name] + study.noisy * rng.normal(0, 0.5) for name in measured}
        rows.append({**dict(zip("abcde", x.tolist(), strict=True)), "solvent": "DMF", **outputs})
    study.actions.tell(Source(json.dumps(rows, default=float).encode(), None, "."))
