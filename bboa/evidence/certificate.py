"""What the evaluations prove about the best point."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bboa.evidence.history import Evaluation, History, split_answer
from bboa.space import Point
from bboa.space.domain import Domain
from bboa.space.lattice import moved
from bboa.space.scan import Scan

Level = Literal["none", "coordinate", "neighbourhood", "global"]


@dataclass(frozen=True)
class Certificate:
    """The strongest claim that the history supports.

    Attributes:
        level: "none"; "coordinate" (no unit step on any axis is better); "neighbourhood" (nothing in
            x + {-1, 0, 1}^n is); or "global" (everything was evaluated). `Domain.neighbours` says what a unit step is.
            A point that failed counts as evaluated, and the sentence says so. One that was cut short does not.
        directions: The primitive directions d, with their signs, for which x + d was evaluated.
        sentence: The claim in plain words.
        evidence: The evaluations that the claim rests on, the best point's first.
    """

    level: Level
    sentence: str
    directions: tuple[Point, ...] = field(default=(), repr=False)
    evidence: tuple[Evaluation, ...] = field(default=(), repr=False)
    maximize: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        return self.sentence

    def verify(self, f: Callable[[Any], Any]) -> bool:
        """Evaluate the evidence again, and return whether the claim holds.

        `f` is the objective as `bboa.minimize` takes it. If it raises where the evaluation had failed before, that is
        the same failure. With the level "none" nothing is claimed, and nothing is evaluated.
        """
        if not self.evidence:
            return True
        again = History(self.evidence[0].space, maximize=self.maximize, noisy=False)
        for old in self.evidence:
            try:
                answer = f(old.x)
            except Exception:
                if not old.failed:
                    raise
                answer = None
            value, constraints, *_ = again.read_answer(*split_answer(answer))
            again.add(Evaluation(value, constraints, old.source, None, True, old.values, old.point, old.space))
            if again.best is not again.evaluations[0] or not again.best.feasible:
                return False
        return True


def certify(
    domain: Domain, evaluations: Sequence[Evaluation], best: Evaluation | None, *, maximize: bool, noisy: bool
) -> Certificate:
    """The certificate of `best`, which none of `evaluations` beats."""
    if noisy:
        return Certificate("none", "Nothing is proved, because the values are noisy.")
    if best is None or not best.feasible:
        return Certificate("none", "Nothing is proved, because no feasible point has been found.")
    x, space = best.point, domain.space
    # A run that was cut short might have ended better. Where a point failed and also gave a value, the value counts.
    allowed = sorted((evaluation for evaluation in evaluations if evaluation.allowed), key=lambda e: not e.failed)
    seen = {evaluation.point: evaluation for evaluation in allowed if evaluation.stopped_at is None}
    cut = {e.point for e in allowed if e.stopped_at is not None and (e.point not in seen or seen[e.point].failed)}
    seen = {point: evaluation for point, evaluation in seen.items() if point not in cut}
    steps = (moved(point, x, -1) for point in seen)
    directions = tuple(step for step in steps if math.gcd(*step) == 1)
    active = space.active(np.array(x))
    if (space.continuous & active).any():
        return Certificate("none", "Nothing is proved, because a continuous variable has no next value.", directions)
    reach = [0 if not active[i] else math.inf if i in space.categories else 1 for i in range(len(x))]
    lower = tuple(int(max(low, at - r)) for at, r, low in zip(x, reach, space.lower, strict=True))
    upper = tuple(int(min(high, at + r)) for at, r, high in zip(x, reach, space.upper, strict=True))

    def covered(points: Iterable[Point]) -> list[Evaluation] | None:
        found = []
        for point in points:
            if point not in seen:
                return None
            found += [seen[point]] * (point != x)
        return None if isinstance(points, Scan) and not points.complete else found

    near = domain.neighbours(x)
    woken = any((space.active(np.array(point)) & ~active).any() for point in near)
    proviso = ", with a variable that becomes active tried at one value" if woken else ""
    around = functools.partial(domain.scan_within, lower, upper)
    claims: list[tuple[Level, Callable[[], Iterable[Point]], str]] = [
        ("coordinate", lambda: near, "No {}change of one variable by one step is better" + proviso),
        ("neighbourhood", around, "No {}point within one step in every variable is better" + proviso),
        ("global", lambda: domain.scan, "No {}point is better: this is the global optimum"),
    ]
    gap = "were cut short" if cut.intersection(near) else "were not evaluated"
    certificate = Certificate("none", f"Nothing is proved: some points one step away {gap}.", directions)
    for level, points, claim in claims:
        others = covered(points())
        if others is None:
            break
        # The next allowed value can lie beyond the neighbourhood.
        others = list({other.point: other for other in (*others, *certificate.evidence[1:])}.values())
        failures = sum(other.failed for other in others)
        counts = f"other points evaluated: {len(others)}" + (f", of which {failures} failed" if failures else "")
        kind = "feasible " if best.constraints else "allowed " if domain.rules or space.candidates else ""
        if failures and level == "global":
            claim = "Every {}point was tried. None that gave a value is better; nothing is known of those that failed"
        sentence = f"{claim.format(kind)} ({counts})."
        if not others and level != "global":  # as under a fixed total, where no variable can change alone
            limits = "candidates" if space.candidates else "known constraints"
            sentence = f"{claim.format(kind)}, but only because the {limits} allow none."
        certificate = Certificate(level, sentence, directions, (best, *others), maximize)
    return dataclasses.replace(certificate, sentence=certificate.sentence + _caveats(evaluations, best, cut, maximize))


def _caveats(evaluations: Sequence[Evaluation], best: Evaluation, cut: set[Point], maximize: bool) -> str:
    """What was seen, and is no part of any claim."""
    sign = -1 if maximize else 1
    outside = (e for e in evaluations if e.outside and e.stopped_at is None and not e.excess)
    better = sum(sign * evaluation.value < sign * best.value for evaluation in outside)
    counts = {"Points cut short, which might have ended better": len(cut), "Better results outside the space": better}
    return "".join(f" {what}: {count}." for what, count in counts.items() if count)
