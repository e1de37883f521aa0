"""A program that evaluates a study's points, until a limit is reached or it keeps failing."""

from __future__ import annotations

import dataclasses
import time
import warnings
from typing import Any

from bboa.evidence.answers import Outcome
from bboa.result import Result, Status
from bboa.running.loop import drive
from bboa.running.workers import Evaluator, Reply
from bboa.sheets.telling import WARNINGS
from bboa.storage.study import Study
from bboa_adapters.cli.programs import folders
from bboa_adapters.cli.programs.log import has_bar, log_latest
from bboa_adapters.cli.programs.outage import FailureStreak
from bboa_adapters.cli.programs.program import Program
from bboa_adapters.cli.programs.seeds import seed_of


class Tuning(Evaluator):
    """The objective of `bboa run`.

    Args:
        give_up: The shortest streak of failures that ends the run; with 0 none does.

    Attributes:
        given_up: The ids of the streak that has ended it. Their answers are withdrawn.
    """

    def __init__(self, study: Study, program: Program, give_up: int) -> None:
        self._study, self._program, self._streak = study, program, FailureStreak(study, give_up)
        self._started: set[int] = set()
        self._has_costs = False
        self.given_up: list[int] = []

    def __call__(self, number: int, x: Any) -> Reply:
        program = self._program
        self._started.add(number)
        self._streak.start(number)
        seed = seed_of(self._study, program.seed_name, number) if program.seed_name else None
        began = time.monotonic()
        outcome = program.evaluate(number, self._study.state.space, x, seed)
        self._streak.end(number, failed=outcome.value is None)
        return Reply(self._with_cost(outcome, time.monotonic() - began))

    def _with_cost(self, outcome: Outcome, seconds: float) -> Outcome:
        """Once a study has been told costs it refuses a result without one, and that result would be lost."""
        state = self._study.state
        self._has_costs |= outcome.cost is not None or state.history.told_costs > 0
        has_default = outcome.value is None or state.space.cap or state.space.fidelity
        if outcome.cost is not None or has_default or not self._has_costs:
            return outcome
        if not self._program.clock:
            warnings.warn("an output has no cost, as earlier ones had, so its seconds count instead.", stacklevel=1)
        return dataclasses.replace(outcome, cost=round(seconds, 6))

    def run(self, **limits: Any) -> Result:
        """The arguments are those of `drive`."""
        study = self._study
        had_constraints = self._has_constraints()
        try:
            with folders.holding(self._program.root, study.path), self._program.launcher:
                result = self._drive(limits)
        except Exception as error:  # of the notes, only that on an unrecorded answer is of use outside Python
            error.__notes__ = [note for note in getattr(error, "__notes__", ()) if ".result" not in note]
            raise
        unconstrained = sum(not evaluation.failed and not evaluation.constraints for evaluation in result.history)
        if unconstrained and not had_constraints and self._has_constraints():
            warnings.warn(f"{WARNINGS['unconstrained']}: {unconstrained}.", stacklevel=1)
        self.given_up = self._streak.hopeless()
        if self.given_up:
            study.ledger.give_up(set(self.given_up))
        return result

    def _has_constraints(self) -> bool:
        return self._study.state.history.constraint_count > 0

    def _drive(self, limits: dict[str, Any]) -> Result:
        """If a program that was still running breaks a hopeless streak, go on."""
        study, bar, began, left = self._study, has_bar(), time.monotonic(), dict(limits)

        def after_each(result: Result) -> bool:
            if not bar and result.nfev <= len(study.ledger.told):  # another process may have withdrawn some since
                log_latest(result, study.ledger.told[result.nfev - 1][0], limits["maxfev"], limits["max_cost"])
            return bool(self._streak.hopeless())

        while True:
            result = drive(study, self, callback=after_each, progress=None if bar else False, **left)
            if result.status is not Status.STOPPED or self._streak.hopeless() or len(self._started) == limits["count"]:
                return result
            if limits["max_time"]:
                left["max_time"] = max(limits["max_time"] - (time.monotonic() - began), 1e-9)
            if limits["count"]:
                left["count"] = limits["count"] - len(self._started)
