"""The nouns of the sentences and the figures, for each kind of reader."""

from __future__ import annotations

from typing import NamedTuple


class Terms(NamedTuple):
    point: str = "point"
    evaluation: str = "evaluation"
    evaluated: str = "evaluated"
    start: str = "the given start"
    front: str = "front"
    feasible: str = "feasible"
    infeasible: str = "infeasible"
    lower_bound: str = "its lower bound of {}"
    upper_bound: str = "its upper bound of {}"


PLAIN = Terms()
LABORATORY = Terms(
    point="recipe",
    evaluation="experiment",
    evaluated="measured",
    start="the starting recipe",
    front="list of best trade-offs",
    feasible="within the limits",
    infeasible="not within the limits",
    lower_bound="the bottom of its range ({})",
    upper_bound="the top of its range ({})",
)
