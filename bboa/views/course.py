"""The course of a search, as the table of estimates sees it today."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bboa.result import Result


class Arrival(NamedTuple):
    """When a setting got its first result that counts."""

    position: int  # in the history
    row: int  # of the table


def timed_out(result: Result) -> np.ndarray:
    """Which rows of the table have no value but the penalty for a time-out."""
    rows = result.table.rows.tolist()
    return (
        np.array([never_finished(result, row) for row in rows], bool) if result.space.cap else np.zeros(len(rows), bool)
    )


def never_finished(result: Result, row: int) -> bool:
    runs = result.table.history.counted(row)
    return any(run.timed_out for run in runs) and all(run.timed_out or run.censored for run in runs)


def arrivals(result: Result) -> list[Arrival]:
    """Of the settings that could be the answer and did not time out, in the order of the history."""
    table, history = result.table, result.table.history
    positions = {id(run): position for position, run in enumerate(history.evaluations)}
    rows = np.flatnonzero(table.eligible & ~timed_out(result)).tolist()
    return sorted(Arrival(min(positions[id(run)] for run in history.counted(row)), row) for row in rows)


def leaders(result: Result) -> list[Arrival]:
    """Those that rank above all earlier ones. A lucky reading makes no leader, since ranks rest on all runs so far."""
    ranks = np.argsort(result.order)
    found: list[Arrival] = []
    for arrival in arrivals(result):
        if not found or ranks[arrival.row] < ranks[found[-1].row]:
            found.append(arrival)
    return found


def finders(result: Result) -> list[str]:
    """What proposed each of the `leaders`."""
    return [result.table.history.answers[row][0].source for _, row in leaders(result)]


def has_costs(result: Result) -> bool:
    """Whether the search is measured in cost, and not in evaluations."""
    return bool(result.space.cap or result.space.fidelity) or any(run.told_cost is not None for run in result.history)


def spent(result: Result) -> np.ndarray:
    """The cost after each evaluation. Failures whose own is not known share what the others leave of the total."""
    costs = np.array([run.cost for run in result.history], float)
    unknown = np.isnan(costs)
    costs[unknown] = max(result.cost - costs[~unknown].sum(), 0) / max(unknown.sum(), 1)
    return costs.cumsum()
