"""What is known of a study's trials: which have finished, and which are in flight."""

from __future__ import annotations

from typing import Any

from optuna.trial import FrozenTrial, TrialState

from bboa_adapters.optuna.retries import Retries
from bboa_adapters.optuna.trials import Reader, Record, claim_of, conclude

PATIENCE = 10  # a trial that stands between two `suggest` calls while so many later ones finish may have been killed


class TrialLog:
    """The records of a study's trials. Each is read until it has finished.

    Attributes:
        finished: In the order that they came in, without those that say nothing of any values.
        retries: Which of the failures among them do not count.
        running: Those in flight, here and elsewhere, by number.
        changed: The numbers of those in flight that have news for the solver. `Mirror.settle` clears it.
        local: When each of those that run in this process began.
    """

    def __init__(self) -> None:
        self.reader = Reader()
        self.finished: list[Record] = []
        self.retries = Retries()
        self.running: dict[int, Record] = {}
        self.changed: set[int] = set()
        self.local: dict[int, Any] = {}
        self._count, self._latest = 0, -1  # how many have been looked at, and the highest number of a finished one
        self._open: set[int] = set()
        self._done: set[int] = set()
        self._began: dict[int, Any] = {}  # the start times of the first and the last that were looked at

    def is_of(self, trials: list[FrozenTrial]) -> bool:
        """Whether these are the trials of the logged study. Start times tell it from another of the same name."""
        return len(trials) >= self._count and all(trials[k].datetime_start == at for k, at in self._began.items())

    def read(self, trials: list[FrozenTrial]) -> bool:
        """Take in the trials that are new or were unfinished. Return whether some are waiting to run."""
        self._open.update(set(range(self._count, len(trials))) - self._done)
        self._count = len(trials)
        begun = [number for number in sorted(self._open) if trials[number].state is not TrialState.WAITING]
        waiting = len(begun) < len(self._open)
        if seen := [*begun, *self._began]:
            self._began = {k: trials[k].datetime_start for k in (min(seen), max(seen))}
        for number in begun:
            trial, known = trials[number], self.running.get(number)
            if trial.state.is_finished():
                self.finish(conclude(self.reader.record(trial), trial, trial.state, trial.values))
            elif known is None or (number not in self.local and known.claim != claim_of(trial)):
                self.update(self.reader.record(trial))
            elif not trial.params.keys() <= known.params.keys():
                self.update(self.reader.extend(known, trial))
        return waiting

    def update(self, record: Record) -> None:
        self.running[record.number] = record
        self.changed.add(record.number)

    def finish(self, record: Record) -> None:
        self._latest = max(self._latest, record.number)
        self._open.discard(record.number)
        self._done.add(record.number)
        self.running.pop(record.number, None)
        self.local.pop(record.number, None)
        if record.params and not record.refused and not self.reader.may_have_refused(record):
            self.finished.append(record)
            self.retries.add(record)

    def is_overdue(self, record: Record) -> bool:
        """Whether so many later trials have finished that this one's worker may have been killed."""
        return self._latest - record.number >= PATIENCE + len(self.running)
