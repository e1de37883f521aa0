"""What the evaluations prove about the best point, or about the front."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bboa.evidence.evaluation import Evaluation
from bboa.evidence.front import dominates
from bboa.evidence.history import History, front_of
from bboa.evidence.objectives import Objectives
from bboa.space import Point, Space
from bboa.space.configuration import RunContext
from bboa.space.feasible import FeasibleSet
from bboa.space.lattice import moved

Level = Literal["none", "coordinate", "neighbourhood", "global"]

# For one objective, and for several.
CLAIMS: dict[Level, tuple[str, str]] = {
    "coordinate": (
        "No {}change of one variable by one step is better",
        "No {}change of one variable by one step from a member of the front dominates it",
    ),
    "neighbourhood": (
        "No {}point within one step in every variable is better",
        "No {}point within one step in every variable of a member of the front dominates it",
    ),
    "global": ("No {}point is better: this is the global optimum", "Every {}point was tried: this is the whole front"),
}
DESPITE_FAILURES = (
    "Every {}point was tried. None that gave a value is better; nothing is known of those that failed",
    "Every {}point was tried. This is the front of those that gave values; nothing is known of those that failed",
)


@dataclass(frozen=True)
class Certificate:
    """The strongest claim that the history supports.

    Attributes:
        level: "none"; "coordinate" (no unit step on any axis is better); "neighbourhood" (nothing in
            x + {-1, 0, 1}^n is); or "global" (everything was evaluated). See `FeasibleSet.neighbours`.
            A point that failed counts as evaluated, and the sentence says so. One that was cut short does not.
            Among several objectives it holds for every member of the front, with "dominates" for "is better".
        directions: The primitive directions d, with their signs, for which x + d was evaluated.
        sentence: The claim in plain words.
        evidence: The evaluations that the claim rests on, the best point's or the front's first.
        members: How many of them the claim is about.
    """

    level: Level
    sentence: str
    directions: tuple[Point, ...] = field(default=(), repr=False)
    evidence: tuple[Evaluation, ...] = field(default=(), repr=False)
    maximize: bool = field(default=False, repr=False)
    objectives: dict[str, str] | None = field(default=None, repr=False, hash=False)
    members: int = field(default=1, repr=False)

    def __str__(self) -> str:
        return self.sentence

    def verify(self, f: Callable[[Any], Any]) -> bool:
        """Evaluate the evidence again, and return whether the claim holds.

        `f` is the objective as `bboa.minimize` takes it. If it raises where the evaluation had failed before, that is
        the same failure. With the level "none" nothing is claimed, and nothing is evaluated.
        """
        if not self.evidence:
            return True
        again = _history(self.evidence[0], (), self.maximize, self.objectives)
        objectives, front = again.objectives, np.empty((0, len(again.objectives)))
        for k, old in enumerate(self.evidence):
            try:
                answer = _summary_of(f, old, again) if old.config.lacks_case else f(old.x)
            except Exception:
                if not old.failed:
                    raise
                answer = None
            told = again.read_answer(*objectives.split(answer))
            new = dataclasses.replace(old, **told.parts)
            again.add(new)
            again.constraint_names, outputs = told.names, objectives.minimised([new.vector])
            if new.feasible and dominates(outputs, front).any():
                return False
            if k < self.members:
                if not new.feasible or dominates(front, outputs).any():
                    return False
                front = np.vstack([front, outputs])
            elif new.feasible and self.level == "global" and not (front <= outputs).all(axis=1).any():
                return False
        return True


def _history(like: Evaluation, evaluations: Iterable[Evaluation], maximize: bool, objectives: Any) -> History:
    return History(like.space, evaluations, maximize=maximize, noisy=False, objectives=objectives, limits=like.limits)


def _summary_of(f: Callable[[Any], Any], old: Evaluation, history: History) -> Any:
    """What `f` now answers for a setting over all of its `Cases`, as one answer."""
    space, objectives = history.space, history.objectives
    own = _history(old, (), objectives.signs[0] < 0, objectives.senses)
    own.constraint_names = history.constraint_names
    for case in range(int(space.slot_count)):
        config = old.config.in_context(RunContext(case, cap=space.cap.cutoff if space.cap else None))
        told = own.read_answer(*objectives.split(f(config.x)))
        own.add(dataclasses.replace(old, **told.parts, values=config.values))
        own.constraint_names = told.names
    mean = _exact(own, 0)
    named = dict(zip(own.constraint_names, mean.constraints, strict=False))
    named |= {name: mean.outputs[name] for name in mean.readings}
    return mean.vector if objectives.names else mean.value, named or list(mean.constraints)


def _exact(history: History, row: int) -> Evaluation:
    """A row that has had every case, as one evaluation."""
    draw, width = history.counted(row)[0], len(history.limits)
    vector, excesses = history.objectives.signed(history.outputs[row].tolist()), history.constraints[row].tolist()
    pairs = zip(history.limits, excesses, strict=False)
    readings = {limit.name: limit.reading(excess) for limit, excess in pairs if limit.name in history.readings}
    return dataclasses.replace(
        draw,
        value=vector[0],
        constraints=tuple(excesses[width:]),
        outputs=history.objectives.by_name(vector) | readings,
        readings=tuple(readings),
        values=draw.config.setting.values,
    )


def certify(
    domain: FeasibleSet,
    evaluations: Sequence[Evaluation],
    best: Evaluation | None,
    objectives: Objectives,
    *,
    noisy: bool,
) -> Certificate:
    """The certificate of `best`, which none of `evaluations` beats; or, among several objectives, of their front."""
    if noisy:
        return Certificate("none", "Nothing is proved, because the values are noisy.")
    space = domain.space
    if best is not None and space.contexts and not space.cases:
        return _certify_efforts(domain, evaluations, best, objectives)
    if best is None or not space.cases:
        return _certify(domain, evaluations, best, objectives)
    history = _history(best, evaluations, objectives.signs[0] < 0, objectives.senses)
    if history.broken:
        return Certificate("none", "Nothing is proved, because no setting has got through every case.")
    if history.rows[best.point] not in history.exact:
        return Certificate("none", "Nothing is proved, because the best setting has not had every case.")
    # A setting that needs no further run stands as one evaluation: its exact mean, or the run that ended it.
    ended = np.flatnonzero((history.counts == 0) | (history.stops < np.inf)).tolist()
    settled = [*(_exact(history, row) for row in history.exact), *(history.counted(row)[0] for row in ended)]
    if space.cap:  # so does one that has taken longer already than the best one takes in all
        rows = np.setdiff1d(np.flatnonzero(history.usable), history.exact)
        settled += [_exact(history, row) for row in rows[history.layout(0).lower_bounds(rows) >= best.value]]
    found = _certify(domain, settled, best, objectives)
    which = ", or have taken longer already," if space.cap else ""
    return dataclasses.replace(found, sentence=f"{found.sentence} Only settings that have had every case{which} count.")


def _certify_efforts(
    domain: FeasibleSet, evaluations: Sequence[Evaluation], best: Evaluation, objectives: Objectives
) -> Certificate:
    """Under a cap or a fidelity, the runs that settle a point: at the highest level, or censored beyond the best."""
    fidelity = domain.space.fidelity
    settled = [e for e in evaluations if not (e.censored and e.value < best.value)]
    if fidelity:
        settled = [e for e in evaluations if e.failed or e.fidelity == fidelity.levels[-1]]
    own = [e for e in settled if e.point == best.point and e.complete]
    if not own:
        return Certificate("none", "Nothing is proved, because the best setting has not had the highest level.")
    return _certify(domain, settled, min(own, key=lambda e: (e.violation, objectives.signs[0] * e.value)), objectives)


def _certify(
    domain: FeasibleSet, evaluations: Sequence[Evaluation], best: Evaluation | None, objectives: Objectives
) -> Certificate:
    """Climbs the levels for as long as every point that a level speaks of has been evaluated."""
    if best is None or not best.feasible:
        return Certificate("none", "Nothing is proved, because no feasible point has been found.")
    x, space = best.point, domain.space
    seen, cut = _seen_and_cut(evaluations)
    steps = (moved(point, x, -1) for point in seen)
    directions = tuple(step for step in steps if math.gcd(*step) == 1)
    several = len(objectives) > 1
    members: dict[Point, Evaluation] = {}
    for member in front_of(evaluations, objectives) if several else [best]:
        members.setdefault(member.point, member)
    if (space.continuous & space.active(np.array(list(members)))).any():
        return Certificate("none", "Nothing is proved, because a continuous variable has no next value.", directions)
    near, around = {point: domain.neighbours(point) for point in members}, functools.cache(domain.around)
    gap = "were cut short" if any(map(cut.intersection, near.values())) else "were not evaluated"
    sentence = f"Nothing is proved: some points one step away {gap}."
    if several:
        sentence = f"Nothing is proved of the front as a whole: some points one step from a member {gap}."
        if settled := sum(_all_seen([points], seen) is not None for points in near.values()):
            sentence += f" Members that no such step dominates: {settled} of {len(members)}."
    certificate, activates = Certificate("none", sentence, directions), False
    kind = "feasible " if best.constraints or best.limits else "allowed " if domain.rules or space.candidates else ""
    levels: dict[Level, Callable[[], Iterable[Iterable[Point]]]] = {
        "coordinate": near.values,
        "neighbourhood": lambda: map(around, members),
        "global": lambda: [domain],
    }
    for level, groups in levels.items():
        if (points := _all_seen(groups(), seen)) is None:
            break
        # The level below counts too, since the next allowed value can lie beyond the neighbourhood.
        points += [evaluation.point for evaluation in certificate.evidence]
        others = [seen[point] for point in dict.fromkeys(points) if point not in members]
        failures = sum(other.failed for other in others)
        counts = f"members: {len(members)}; " * several + f"other points evaluated: {len(others)}"
        counts += f", of which {failures} failed" if failures else ""
        if level == "global":
            claim = (DESPITE_FAILURES if failures else CLAIMS[level])[several]
        else:
            activates = activates or any(map(functools.partial(_activates, space), members, groups()))
            claim = CLAIMS[level][several] + ", with a variable that becomes active tried at one value" * activates
        sentence = f"{claim.format(kind)} ({counts})."
        # As under a fixed total, where no variable can change alone.
        if not others and level != "global" and all({*g} <= {own} for own, g in zip(members, groups(), strict=True)):
            limits = "candidates" if space.candidates else "known constraints"
            sentence = f"{claim.format(kind)}, but only because the {limits} allow none."
        evidence, maximize = (*members.values(), *others), objectives.signs[0] < 0
        certificate = Certificate(level, sentence, directions, evidence, maximize, objectives.senses, len(members))
    caveats = _caveats(evaluations, members.values(), cut, objectives)
    return dataclasses.replace(certificate, sentence=certificate.sentence + caveats)


def _all_seen(groups: Iterable[Iterable[Point]], seen: Container[Point]) -> list[Point] | None:
    """The groups' points; None at the first that was not evaluated, or if a group's listing gave up."""
    found = []
    for points in groups:
        for point in points:
            if point not in seen:
                return None
            found.append(point)
        if not getattr(points, "complete", True):
            return None
    return found


def _activates(space: Space, origin: Point, points: Iterable[Point]) -> bool:
    """Whether some of the points have an active variable that the origin lacks."""
    if not (space.conditions and (points := list(points))):
        return False
    return bool((space.active(np.array(points)) & ~space.active(np.array(origin))).any())


def _seen_and_cut(evaluations: Sequence[Evaluation]) -> tuple[dict[Point, Evaluation], set[Point]]:
    """The allowed points that count as tried, and those that were cut short and so might have ended better.

    Where a point failed and also gave a value, the value counts.
    """
    allowed = sorted((evaluation for evaluation in evaluations if evaluation.allowed), key=lambda e: not e.failed)
    seen = {
        evaluation.point: evaluation
        for evaluation in allowed
        if evaluation.stopped_at is None and not _is_open(evaluation)
    }
    cut = {e.point for e in allowed if e.stopped_at is not None and (e.point not in seen or seen[e.point].failed)}
    return {point: evaluation for point, evaluation in seen.items() if point not in cut}, cut


def _is_open(evaluation: Evaluation) -> bool:
    """Whether what was not measured might make it the best."""
    return evaluation.status == "incomplete"


def _caveats(
    evaluations: Sequence[Evaluation], members: Iterable[Evaluation], cut: set[Point], objectives: Objectives
) -> str:
    """What was seen, and is no part of any claim."""
    front = objectives.minimised(member.vector for member in members)
    outside = (e for e in evaluations if e.outside and e.complete and not e.excess)
    better = sum(not (front <= row).all(axis=1).any() for row in objectives.minimised(e.vector for e in outside))
    beyond = "Better results outside the space" if len(objectives) == 1 else "Undominated results outside the space"
    counts = {"Points cut short, which might have ended better": len(cut), beyond: better}
    return "".join(f" {what}: {count}." for what, count in counts.items() if count)
