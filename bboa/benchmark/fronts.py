"""Solvers with several objectives, by the share of the true front's hypervolume that they find."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bboa.benchmark.gaps import Scoring
from bboa.benchmark.problems.table_file import read_tables
from bboa.benchmark.problems.tables import BUDGETS, LEAST_FRONT, has_tradeoff
from bboa.benchmark.problems.tradeoffs import STEPS, TRADEOFFS, VARIABLES
from bboa.benchmark.runner import Contest
from bboa.errors import InvalidValue, require
from bboa.views.words import counted

SOLVERS = ("auto", "nsga2", "tpe", "random")
LENGTHS = (100, 300)


def compare_fronts(*, folder: Path | None, budgets: Sequence[int] | None, **options: Any) -> str:
    """Run what is missing, write the CSV and the figure, and return the summary. `options` are the `Contest`'s."""
    require("moocore", "peers")
    contest = Contest(**options)
    if folder is not None:
        return _on_tables(contest, folder)
    budgets = sorted(set(budgets or LENGTHS))
    runs = contest.run("fronts", dict.fromkeys(TRADEOFFS, budgets[-1]), SOLVERS)
    scoring = Scoring(_found, budgets, "Hypervolume found, %", "the true front's hypervolume")
    subject = f"{len(TRADEOFFS)} problems in {VARIABLES} integers on 0..{STEPS}"
    return scoring.report(contest.out / "fronts", runs, subject, contest.cap)


def _found(gaps: np.ndarray) -> np.ndarray:
    return 100 * np.maximum(0, 1 - gaps)


def _on_tables(contest: Contest, folder: Path) -> str:
    every = read_tables(folder)
    tables = list(filter(has_tradeoff, every))
    needed = f"first two outputs that compete, with at least {LEAST_FRONT} points on their front"
    if not tables:
        raise InvalidValue(f"No table of {folder} has {needed}. For one output, use the command peers.")
    runs = contest.run("table-fronts", dict.fromkeys(tables, BUDGETS[-1]), SOLVERS)
    scoring = Scoring.of_tables("of the hypervolume of their first two outputs")
    summary = scoring.report(contest.out / "fronts-tables", runs, counted(len(tables), "measured table"), contest.cap)
    left = ", ".join(each.name for each in every if each not in tables)
    return f"{summary}\nLeft out, for want of {needed}: {left}.\n" if left else summary
