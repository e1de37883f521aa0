"""The README's picture, from a small file of measured scores."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np

from bboa.benchmark.figures import COLOURS, SHARP
from bboa.errors import InvalidValue, require
from bboa.sheets import reading

COLUMNS = ("problems", "solver", "evaluations", "solved", "error")
BLUES = COLOURS[0], COLOURS[5]


def draw_scores(*, out: Path, file: Path) -> str:
    """One panel for each set of problems, with a bar for each solver at each budget. The last solver is grey."""
    panels: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    try:
        header, *lines = filter(any, reading.split(reading.decode(file.read_bytes()), ","))
        for row in (dict(zip(header, map(str, line), strict=True)) for line in lines):
            panels[row["problems"]][row["solver"]].append([float(row[column]) for column in COLUMNS[2:]])
    except (KeyError, TypeError, ValueError):
        panels.clear()
    if not panels:
        raise InvalidValue(f"{file} must have the columns {', '.join(COLUMNS)}, with numbers in the last three.")
    figure = require("matplotlib.figure", "plots").Figure(figsize=(3.2 * len(panels), 3.3), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for panel, (title, solvers) in zip(axes, panels.items(), strict=True):
        budgets, width = sorted({row[0] for rows in solvers.values() for row in rows}), 0.8 / len(solvers)
        for rank, (solver, rows) in enumerate(solvers.items()):
            counts, solved, error = np.transpose(rows)
            places = np.searchsorted(budgets, counts) - 0.4 + (rank + 0.5) * width
            colour = "0.7" if rank == len(solvers) - 1 else BLUES[rank % len(BLUES)]
            panel.bar(places, solved, width, yerr=error, color=colour, label=solver, error_kw={"linewidth": 0.8})
        panel.set_xticks(range(len(budgets)), [f"{budget:g}" for budget in budgets])
        panel.set(ylim=(0, 115), yticks=range(0, 101, 20), xlabel="Evaluations")
        panel.set_title(title, fontsize="medium", parse_math=False)
        panel.spines[["top", "right"]].set_visible(False)
        for text in panel.legend(loc="upper left", frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    axes[0].set_ylabel("Runs near the optimum, %")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "scores.png", dpi=SHARP)
    return f"Drew scores.png from {file.name}.\n"
