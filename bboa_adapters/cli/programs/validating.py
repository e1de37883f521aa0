"""A program that tries the answer and the start afresh. Each result is kept at once, so none is paid for twice."""

from __future__ import annotations

import dataclasses
import hashlib
import threading
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from bboa.evidence.answers import Outcome
from bboa.running.validation import FRESH_SEEDS, Plan
from bboa.running.workers import TICK, Call, Reply, hire
from bboa.sheets.columns import by_column
from bboa.storage.study import Study
from bboa.views.validation import Validated
from bboa.views.words import counted
from bboa_adapters.cli.programs import folders
from bboa_adapters.cli.programs.log import log_validation
from bboa_adapters.cli.programs.program import Program

RUNS = "validation_runs"  # the remark that holds their outcomes
GIVE_UP = 5  # failures, if nothing has worked


class Validating:
    """The runs of the core's `Plan`. A failed one is not kept, so the next call tries it again.

    Attributes:
        kept: How many were made by earlier calls.
    """

    def __init__(self, study: Study, program: Program, cases: list[Any] | None, runs: int, *, fresh: bool) -> None:
        self._study, self._program, result = study, program, study.result()
        self._plan, self._space = Plan(result, cases, runs), result.space
        if cases and self._space.cases:
            had = {repr(evaluation.values[self._space.case_position]) for evaluation in result.history}
            if seen := sum(repr(case) in had for case in cases):
                warnings.warn(
                    f"the search has seen {counted(seen, 'case')} of these, so a gain may be too large.", stacklevel=1
                )
        self._seeds, self._keys, turns = [], [], Counter[str]()
        for x in self._plan.points:
            turns[repr(x)] += 1
            self._seeds.append(FRESH_SEEDS + turns[repr(x)])
            self._keys.append(hashlib.sha256(ascii([x, self._seeds[-1], program.clock]).encode()).hexdigest()[:20])
        stored = {} if fresh else study.ledger.remarks().get(RUNS, {})
        self._outcomes = {k: Outcome(**stored[key]) for k, key in enumerate(self._keys) if key in stored}
        self.kept = len(self._outcomes)
        self._mutex, self._is_over = threading.Lock(), False

    def run(self, workers: int, retries: int) -> Validated | None:
        """None if the program does not work. Otherwise the study keeps what is returned."""
        left = [k for k in range(len(self._keys)) if k not in self._outcomes]
        pool = ThreadPoolExecutor(hire(workers).size())
        # The launcher closes first, and ends the programs that the pool would wait for.
        with folders.holding(self._program.root, self._study.path), pool, self._program.launcher:
            try:
                running = {pool.submit(self._make, position, retries) for position in left}
                while running:
                    ended, running = wait(running, TICK, "FIRST_EXCEPTION")
                    for future in ended:
                        future.result()
            finally:
                with self._mutex:
                    self._is_over = True
        if self._is_hopeless(1) or len(self._outcomes) < len(self._keys):
            return None
        validated = Validated.of(self._plan.judge([Reply(self._outcomes[k]) for k in range(len(self._keys))]))
        self._study.ledger.remark("validation", validated._asdict())
        return validated

    def _make(self, position: int, retries: int) -> None:
        def evaluate(x: Any) -> Outcome:
            return self._program.evaluate(position + 1, self._space, x, self._seeds[position])

        with self._mutex:
            if self._is_over or self._is_hopeless(GIVE_UP):
                return
        reply = Call(evaluate, self._plan.points[position], (), retries, self._plan.expected)()
        with self._mutex:
            if not self._is_over:  # a program that we have ended may still print a value
                self._record(position, reply.answer)

    def _record(self, position: int, outcome: Outcome) -> None:
        answer = Reply(outcome).read(self._plan.expected)
        self._outcomes[position] = outcome
        if not answer.failed:
            entry = {self._keys[position]: dataclasses.asdict(dataclasses.replace(outcome, notes=None))}
            ledger = self._study.ledger
            ledger.atomically(lambda: ledger.remark(RUNS, ledger.remarks().get(RUNS, {}) | entry), write=True)
        settings = by_column(self._space, self._plan.points[position])
        log_validation(f"{len(self._outcomes)}/{len(self._keys)}", answer, settings)

    def _is_hopeless(self, least: int) -> bool:
        return len(self._outcomes) >= least and all(outcome.value is None for outcome in self._outcomes.values())
