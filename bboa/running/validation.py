"""Tries an answer on runs that played no part in choosing it."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue, about, term, whole_number
from bboa.estimation import samples
from bboa.evidence.answers import Answer, Expected
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.runs import measures
from bboa.result import Result
from bboa.running.workers import Call, Reply, hire
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.space.variables import Cases

FRESH_SEEDS = 1_000_000  # from here on, so that a search which goes on does not meet them either


@dataclass(frozen=True)
class Validation:
    """What the answer and the start gave in fresh runs.

    Attributes:
        fun, stderr: The answer's mean, or its summary over the cases, and the standard error of that.
        gain, gain_stderr: By how much it beats the start, in the pairs where both gave a value; None without a start.
        chance: That its true means keep every limit and measured constraint.
        start_fun: The start's `fun`.
        runs, start_runs: The evaluations of each, pair by pair.
    """

    fun: float
    stderr: float
    gain: float | None
    gain_stderr: float | None
    chance: float
    start_fun: float | None = field(repr=False)
    runs: tuple[Evaluation, ...] = field(repr=False)
    start_runs: tuple[Evaluation, ...] = field(repr=False)

    @property
    def shown(self) -> bool:
        """Whether the gain is more than twice its error."""
        return self.gain is not None and self.gain > 2 * (self.gain_stderr or 0)

    def __str__(self) -> str:
        words = [f"In {len(self.runs)} fresh runs the answer gave {_measure(self.fun, self.stderr)}."]
        if self.gain is not None:
            verdict = "" if self.shown else ", so no gain is shown"
            words += [f"Its gain over the start is {_measure(self.gain, self.gain_stderr or 0)}{verdict}."]
        if any(run.limits or run.constraints for run in self.runs):
            words += [f"The chance that it keeps the limits is {math.floor(100 * self.chance)}%."]
        for whose, runs in (("answer", self.runs), ("start", self.start_runs)):
            counts = {"failed": sum(not run.ended for run in runs), "timed out": sum(run.timed_out for run in runs)}
            words += [f"The {whose} {what} in {count} of them." for what, count in counts.items() if count]
        return " ".join(words)


def validate(
    f: Callable[[Any], Any], result: Result, cases: Any = None, *, runs: int = 20, workers: Any = 1
) -> Validation:
    """Run a search's answer, and the user's start, in fresh runs. It changes no search.

    Args:
        f, workers: As for `minimize`. Each run has the cutoff for its cap, and the highest level of fidelity.
        result: A `Result`, or a solver or a study.
        cases: Under `Cases`, those to run. By default they are `runs` cases that the search has not seen.
        runs: How many runs each setting gets, unless `cases` are given.
    """
    if not callable(f):
        raise InvalidType(f"f must be a function of a point, not {f!r:.200}.")
    plan = Plan(result.result() if isinstance(result, Solver) else result, cases, runs)
    pool, replies = hire(workers), dict[int, Reply]()
    waiting, out = list(enumerate(plan.points)), set[int]()
    try:
        while waiting or out:
            while waiting and len(out) < pool.size():
                number, x = waiting.pop(0)
                pool.start(number, Call(f, x, ()))
                out.add(number)
            for number, reply in itertools.chain.from_iterable(ended.items() for ended in pool.wait()):
                pool.forget(number)
                out.discard(number)
                if reply.error is not None:
                    raise reply.error
                reply.read(plan.expected)  # a wrong form shows at the first run, and not after the last
                replies[number] = reply
    except BaseException as error:
        for number in out:
            pool.forget(number)
        for number, reply in replies.items():
            error.add_note(f"This run had ended: f({plan.points[number]!r}) = {reply.answer!r:.200}")
        raise
    return plan.judge([replies[number] for number in range(len(replies))])


class Plan:
    """The runs of a validation. The same arguments always give the same ones.

    Attributes:
        points: As the objective gets them: the answer's first run, the start's, the answer's second, and so on.
    """

    def __init__(self, result: Result, cases: Any = None, runs: int = 20) -> None:
        if not isinstance(result, Result):
            raise InvalidType(f"result must be a Result, as minimize returns it, not {result!r:.200}.")
        if result.x is None:
            raise InvalidValue(f"There is no answer to validate. {result.message}")
        with about("runs"):
            runs = whole_number(runs, term("runs"), 2)
        self._history, space = result.estimator.history, result.space
        chosen = self._cases(cases, runs)
        if space.cases:  # a test set need not be among the search's cases
            listed = Cases(dict(zip(map(repr, chosen), chosen, strict=True)).values(), space.cases.summary)
            variables = [listed if variable is space.cases else variable for variable in space.variables]
            space = Space(dict(zip(space.names, variables, strict=True)) if space.names else variables)
        settings = [own[0].config.setting for own in (result.runs, result.start_runs) if own]
        if len(settings) == 1 and result.estimator.start:
            settings.append(Configuration.at(result.space, result.estimator.start))
        self._has_start = len(settings) == 2
        self._settings = settings[: len({setting.point for setting in settings})]
        self._configs = [_in_full(space, setting, case) for case in chosen for setting in self._settings]
        self.points = [config.x for config in self._configs]
        self.expected: Expected = self._history.expected._replace(space=space, noisy=True)

    def _cases(self, given: Any, runs: int) -> list[Any]:
        history, cases = self._history, self._history.space.cases
        if cases is None:
            if given is not None:
                wrong = f"This search has no {term('Cases')}. Leave {term('cases')} out, and give {term('runs')}."
                raise InvalidValue(wrong, argument="cases")
            return [None] * runs
        if given is not None:
            if isinstance(given, str | bytes) or not isinstance(given, Iterable | Cases):
                raise InvalidType(f"{term('cases')} must be a list, not {given!r:.200}.", argument="cases")
            return list((given if isinstance(given, Cases) else Cases(list(given))).cases or ()) or self._cases(
                None, runs
            )
        seen = history.cases_run
        if cases.cases is None:
            first = max(FRESH_SEEDS, max(seen, default=0) + 1)
            return list(range(first, first + runs))
        unseen = [case for index, case in enumerate(cases.cases) if index not in seen]
        if len(unseen) >= 2:
            return [unseen[k * len(unseen) // min(runs, len(unseen))] for k in range(min(runs, len(unseen)))]
        if history.noisy:
            return list(
                itertools.islice(itertools.cycle(cases.cases), math.ceil(runs / cases.count) * int(cases.count))
            )
        raise InvalidValue(f"The search has seen its cases. Give others as {term('cases')}.", argument="cases")

    def judge(self, replies: Sequence[Reply]) -> Validation:
        """From a reply for each of `points`."""
        history, expected, evaluations = self._history, self.expected, []
        for config, reply in zip(self._configs, replies, strict=True):
            answer: Answer = reply.read(expected)
            expected = expected._replace(constraint_names=answer.names)
            own = Evaluation(**answer.parts, **vars(config), source="validation", allowed=True, limits=history.limits)
            evaluations.append(own)
        step, sign = len(self._settings), history.sign
        runs, start_runs = evaluations[::step], evaluations[step - 1 :: step] if self._has_start else []
        summary = history.space.cases.summary if history.space.cases else "mean"
        ours, theirs = (
            np.array([sign * e.counted[0] if e.ended else np.nan for e in own]) for own in (runs, start_runs)
        )
        fun = samples.measure(ours[~np.isnan(ours)], summary)
        width = max(len(history.limits) + len(run.constraints) for run in runs)
        excesses = np.array([measures(run, width)[:width] for run in runs if run.ended]).reshape(-1, width or 1)
        chance = (
            samples.chance_of_keeping(excesses.T[:width], len(history.limits)) if any(e.ended for e in runs) else 0.0
        )
        found = Validation(sign * fun.value, fun.stderr, None, None, chance, None, tuple(runs), tuple(start_runs))
        if not start_runs:
            return found
        both = ~np.isnan(ours + theirs)
        gain = samples.paired_gain(theirs[both], ours[both], summary) if both.any() else samples.UNKNOWN
        start = samples.measure(theirs[~np.isnan(theirs)], summary)
        return dataclasses.replace(found, gain=gain.value, gain_stderr=gain.stderr, start_fun=sign * start.value)


def _in_full(space: Space, setting: Configuration, case: Any) -> Configuration:
    values = list(setting.values)
    if space.cases:
        values[space.case_position] = case
    if space.cap:
        values[space.cap_position] = space.cap.cutoff
    if space.fidelity:
        values[space.fidelity_position] = space.fidelity.levels[-1]
    return Configuration(setting.point, tuple(values), space)


def _measure(value: float, error: float) -> str:
    return f"{value:.6g} ± {error:.2g}" if error > 0 else f"{value:.6g}"
