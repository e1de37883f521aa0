"""The summary of runs on problems whose best is known. Their traces hold gaps to it, so no run is judged by another."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bboa.benchmark.figures import SHARP, plot_bands
from bboa.benchmark.meter import Run
from bboa.benchmark.output import EFFORT, by_solver, count_problems, effort, table, write_runs
from bboa.benchmark.problems.tables import BUDGETS, GAPS
from bboa.views.words import listed

LONE_SPREAD = 30  # percentage points: the deviation between seeds that a table's score assumes where there is only one


def gaps_after(run: Run, counts: ArrayLike) -> np.ndarray:
    """The least gap after each count of evaluations; infinite before the first success."""
    steps, gaps = np.transpose([(0, math.inf), *run.trace])
    return gaps[np.searchsorted(steps, counts, "right") - 1]


def solved(gaps: np.ndarray, goals: Sequence[float] = GAPS) -> np.ndarray:
    """For each gap, the percentage of the goals that it meets."""
    return 100 * np.mean([gaps <= goal for goal in goals], axis=0)


@dataclass(frozen=True)
class Scoring:
    """How gaps become percentages. A run's score is the mean of its percentages at the budgets.

    Attributes:
        label, meaning: What a percentage is, for an axis and for a caption.
        lone_spread: The deviation between seeds that is assumed for a problem with one seed; NaN shows no error.
    """

    percentage: Callable[[np.ndarray], np.ndarray]
    budgets: Sequence[int]
    label: str
    meaning: str
    lone_spread: float = math.nan

    @classmethod
    def of_tables(cls, unit: str) -> Scoring:
        """`unit` says what a gap is a share of."""
        meaning = f"runs with a gap of at most {listed(GAPS)} {unit}"
        return cls(solved, BUDGETS, "Runs solved, %", meaning, LONE_SPREAD)

    def report(self, stem: Path, runs: Sequence[Run], subject: str, cap: float) -> str:
        """Write STEM.csv and STEM.png, and return the summary."""
        after = {f"gap_after_{budget}": [float(gaps_after(run, budget)) for run in runs] for budget in self.budgets}
        reached = {f"solved_at_{gap:g}": [run.evaluations_to(gap) for run in runs] for gap in GAPS}
        write_runs(stem.with_suffix(".csv"), runs, after | reached)
        self.plot(runs, subject).savefig(stem.with_suffix(".png"), dpi=SHARP)
        caption = (
            f"Score on {subject}: percentage of {self.meaning}, averaged after {listed(self.budgets)} evaluations, and "
            f"its standard error over seeds. At most {cap:g} CPU seconds a run; > marks a figure with runs that it cut."
        )
        return "\n".join([self.by_solver(caption, runs), self.by_problem(runs)])

    def by_solver(self, caption: str, runs: Sequence[Run]) -> str:
        """Problems whose names agree up to a _ also get a column together."""
        groups = list(dict.fromkeys(map(_group, runs)))
        groups = groups if 1 < len(groups) < count_problems(runs) else []
        rows = [
            [
                solver,
                self._cell(own, self.budgets),
                *(self._cell(own, [budget]) for budget in self.budgets),
                *(self._cell([run for run in own if _group(run) == group], self.budgets) for group in groups),
                *effort(own),
            ]
            for solver, own in self._ranked(runs).items()
        ]
        return table(caption, ["solver", "score", *(f"after {b}" for b in self.budgets), *groups, *EFFORT], rows)

    def by_problem(self, runs: Sequence[Run]) -> str:
        solvers, rows = self._ranked(runs), []
        for problem in dict.fromkeys(run.problem for run in runs):
            parts = ([run for run in own if run.problem == problem] for own in solvers.values())
            means = (np.mean([self._at(run, self.budgets) for run in part], axis=0) for part in parts)
            rows.append([problem, *(f"{m.mean():.0f} ({', '.join(f'{p:.0f}' for p in m)})" for m in means)])
        return table("The score on each problem, and its parts at each budget.", ["problem", *solvers], rows)

    def plot(self, runs: Sequence[Run], subject: str) -> Any:
        """The percentage against the evaluations."""
        bands = {}
        for solver, own in self._ranked(runs).items():
            counts = range(min((run.nfev for run in own if run.cut), default=self.budgets[-1]) + 1)
            bands[solver] = self._over_seeds(own, [self._at(run, counts) for run in own])
        note = "Bands: one standard error over seeds. A line ends where the time cap first cut a run."
        return plot_bands(bands, f"On {subject}", self.label, note)

    def _at(self, run: Run, counts: Sequence[int]) -> np.ndarray:
        return self.percentage(gaps_after(run, counts))

    def _score(self, runs: Sequence[Run], budgets: Sequence[int]) -> tuple[float, float]:
        return self._over_seeds(runs, [self._at(run, budgets).mean() for run in runs])

    def _over_seeds(self, runs: Sequence[Run], values: Sequence[Any]) -> tuple[Any, Any]:
        """The mean over P problems of the mean over seeds, and its standard error: sqrt(Σ var_p / seeds_p) / P."""
        problems = defaultdict(list)
        for run, value in zip(runs, values, strict=True):
            problems[run.problem].append(value)
        samples, lone = problems.values(), self.lone_spread**2
        variance = sum(np.var(own, axis=0, ddof=1) / len(own) if len(own) > 1 else lone for own in samples)
        return np.mean([np.mean(own, axis=0) for own in samples], axis=0), np.sqrt(variance) / len(samples)

    def _ranked(self, runs: Sequence[Run]) -> dict[str, list[Run]]:
        return dict(sorted(by_solver(runs).items(), key=lambda item: -self._score(item[1], self.budgets)[0]))

    def _cell(self, runs: Sequence[Run], budgets: Sequence[int]) -> str:
        mean, error = self._score(runs, budgets)
        mark = "> " if any(run.cut and run.nfev < budgets[-1] for run in runs) else ""
        return f"{mark}{mean:.1f}" + ("" if math.isnan(error) else f" ± {error:.1f}")


def _group(run: Run) -> str:
    return run.problem.partition("_")[0]
