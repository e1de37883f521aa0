"""The first directions and the first trials of a line search, which every strategy that has one shares."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bboa.evidence.directions import Direction, DirectionSet
from bboa.space import Point
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import as_point, direction_between, negated

CONTINUOUS_STEP = 1 / 100  # of the range: the first step of a continuous variable, where an integer's is 1
MANY_CHOICES = 32  # beyond which a choice is tried only where no other variable has to change with it


def add_first_directions(directions: DirectionSet, domain: FeasibleSet, share: float) -> list[Direction]:
    """Add the axes, or short steps that keep the equalities, with a first step of a share of the range."""
    count = 3 * len(domain.basis) * domain.has_equalities
    vectors = [as_point(vector) for vector in (*domain.basis, *domain.moves[:count])]
    first = [directions.record(vector) for vector in reversed(dict.fromkeys(vectors))][::-1]
    for direction in directions.records:
        if not direction.step:
            part = share or (CONTINUOUS_STEP if is_continuous(domain, direction.vector) else 0)
            direction.step = max(1, math.floor(part * domain.steps_across(direction.vector)))
    return first


def is_continuous(domain: FeasibleSet, vector: Point) -> bool:
    """Whether a direction moves continuous variables only."""
    return all(itertools.compress(domain.space.continuous, vector))


def changes_category(domain: FeasibleSet, vector: Point) -> bool:
    """Whether a direction is the axis of a categorical variable."""
    return any(vector[i] and vector.count(0) == len(vector) - 1 for i in domain.space.categories)


class Trial(NamedTuple):
    point: Point  # x + a·d, or the allowed point that stands in for it
    vector: Point
    step: int


def reachable_trials(domain: FeasibleSet, x: Point, vector: Point, step: int) -> Iterator[Trial]:
    """Those of `first_trials` that lead somewhere."""
    trials: Iterable[tuple[Point, int]] = first_trials(domain, x, vector, step)
    if not domain.is_plain and changes_category(domain, vector):
        column = next(i for i, entry in enumerate(vector) if entry)
        if domain.span[column] >= MANY_CHOICES:  # as of a column that names each candidate
            choices = domain.choices(x, column)
            trials = (direction_between(x, (*x[:column], choice, *x[column + 1 :])) for choice in choices)
    for signed, a in trials:
        if (point := domain.reach(x, signed, a)) is not None:
            yield Trial(point, signed, a)


def first_trials(domain: FeasibleSet, x: Point, vector: Point, step: int) -> Iterator[tuple[Point, int]]:
    """Where a line search starts, as (d, a): min(s(d), amax) on each side, or every other choice of a category."""
    every_choice = domain.space.categories and changes_category(domain, vector)
    for signed in (vector, negated(vector)):
        longest = domain.longest_step(x, signed)
        if every_choice:
            yield from ((signed, a) for a in range(1, longest + 1))
        elif longest:
            yield signed, min(max(step, 1), longest)
