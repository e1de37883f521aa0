"""Gives the branches next to the centre a fair trial. One point, with its new variables at rest, says little of one."""

from __future__ import annotations

import numpy as np

from bboa.models.quadratic import parabola_vertex
from bboa.space import Point
from bboa.space.lattice import as_point
from bboa.strategies.auto.poll import FIRST_STEP, MOST_CHOICES
from bboa.strategies.auto.region import Region
from bboa.strategies.auto.values import HUGE
from bboa.strategies.base import Context
from bboa.strategies.steps import reachable_trials

CLOSE = 0.04  # of a range: what a comparison of branches can neglect


def untried_choice(region: Region) -> Point | None:
    """The centre with a choice that no point has had. The local models would never try it."""
    domain, space = region.domain, region.domain.space
    points = np.vstack([region.sample.points, region.pending])
    active, here = space.active(points), space.active(region.x)
    for column in (column for column in space.categories if here[column] and domain.span[column] < MOST_CHOICES):
        tried = set(points[active[:, column], column].tolist())
        if len(tried) <= domain.span[column]:
            axis = as_point(np.arange(len(here)) == column)
            for point, _, _ in reachable_trials(domain, region.point, axis, 1):
                if point[column] not in tried and region.context.is_open(point):
                    return point
    return None


def beside(region: Region) -> Point | None:
    """The next trial of a line search in a variable that one step from the centre makes active."""
    context, domain, history, x = region.context, region.domain, region.history, region.point
    known = region.sample.rows[region.sample.allowed]
    own, active = domain.space.active(region.x), domain.space.active(history.points[known])
    starts = np.array(domain.unit_steps(x), float).reshape(-1, len(x))
    for start in region.rng.permutation(starts):
        pattern = domain.space.active(start)
        if not (woken := pattern & ~own).any():
            continue
        rows = history.ranked(known[(active == pattern).all(axis=1)])
        trials = start[None]
        if len(rows):
            start = np.where(woken, history.points[rows[0]], start)
            shares = domain.to_unit(history.points[rows])
            alike = (abs(shares - domain.to_unit(start)) <= CLOSE)[:, ~woken].all(axis=1)
            trials = _on_lines(context, rows[alike], woken) if alike.any() else start[None]
        if point := next(filter(context.is_open, map(as_point, trials)), None):
            return point
    return None


def _on_lines(context: Context, rows: np.ndarray, woken: np.ndarray) -> np.ndarray:
    domain, points = context.domain, context.history.points[rows]
    values = np.clip(context.history.values[rows], -HUGE, HUGE)
    shares, trials = domain.to_unit(points), []
    moves = shares - shares[0]
    for column in np.flatnonzero(woken):
        on_line = (abs(np.delete(moves, column, axis=1)) <= CLOSE).all(axis=1)
        for step in _steps(moves[on_line, column], values[on_line] - values[0]):
            target = domain.low + np.clip(shares[0] + step * (np.arange(len(woken)) == column), 0, 1) * domain.span
            trials.append(np.where(np.arange(len(woken)) == column, np.rint(domain.space.unwarp(target)), points[0]))
    return domain.space.canonical(np.array(trials).reshape(-1, len(woken)))


def _steps(offsets: np.ndarray, rises: np.ndarray) -> list[float]:
    """To each side that has no result yet; between two, to the vertex of their parabola."""
    sides = {sign: np.flatnonzero(sign * offsets > CLOSE) for sign in (1, -1)}
    if open_sides := [sign * FIRST_STEP for sign, found in sides.items() if not len(found)]:
        return open_sides
    right, left = (found[abs(offsets[found]).argmin()] for found in sides.values())
    falling, rising = rises[left] / -offsets[left], rises[right] / offsets[right]
    if not falling + rising > 0:
        return []
    vertex = parabola_vertex(offsets[left], offsets[right], falling, rising)
    return [vertex] if abs(offsets - vertex).min() > CLOSE / 2 else []
