"""The line search of the poll and the stencil. It keeps nothing: its next trial follows from the results on it."""

from __future__ import annotations

import math
from collections.abc import Callable

from bboa.evidence.history import History, Rank
from bboa.models.quadratic import parabola_vertex
from bboa.space import Point


def line_search(
    history: History,
    rows: dict[int, int | None],
    point_at: Callable[[int], Point],
    is_worth_trying: Callable[[Point], bool],
    first_step: int,
    steps: tuple[int, int],
    reference: Rank = (),
) -> Point | None:
    """Double the step until the best point is bracketed (Alg 14), then interpolate once. None when that is done.

    Args:
        rows: The results on the line by step, the oldest first. Step 0 is among them.
        steps: The least and the largest step.
        reference: f_ref. A trial that beats it is doubled too, even if it is not the best: the search is nonmonotone.
    """
    ranks = {step: history.rank_of(row) for step, row in rows.items()}
    best = 0
    while (step := _next_step(ranks, best, first_step, reference, *steps)) is not None:
        if is_worth_trying(point := point_at(step)):
            return point
        ranks[step] = history.rank_of(history.rows.get(point))
        best = min(best, step, key=ranks.__getitem__)
    return None


def _next_step(ranks: dict[int, Rank], best: int, first_step: int, reference: Rank, low: int, high: int) -> int | None:
    steps, latest = sorted(ranks), next(reversed(ranks))
    first, last, accepted = steps[0], steps[-1], (best, latest if ranks[latest] < reference else best)
    if last in accepted and last < high:
        return min(last + (last - first or first_step), high)
    if first in accepted and first > low:
        return max(first - (last - first or first_step), low)
    if best in (first, last) or latest not in (first, last):
        return None
    left, right = steps[steps.index(best) - 1] - best, steps[steps.index(best) + 1] - best
    (stage, violation, least, *_), below, above = ranks[best], ranks[best + left], ranks[best + right]
    if violation or not (stage, 0) == below[:2] == above[:2]:  # only feasible values can be interpolated
        return None
    falling, rising = (below[2] - least) / -left, (above[2] - least) / right
    if min(falling, rising) < 0 or not 0 < falling + rising < math.inf:
        return None
    # Halfway between the vertex of a parabola and that of a V, since the minimum may be a kink.
    kink = (right if falling > rising else left) / 2 * (abs(falling - rising) / max(falling, rising))
    vertex = best + round(parabola_vertex(left, right, falling, rising) / 2 + kink / 2)
    return None if vertex in ranks else vertex
