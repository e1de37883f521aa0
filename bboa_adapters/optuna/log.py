"""What is known of a study's trials: which have finished, and which are in flight."""

from __future__ import annotations

import math
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from bboa.space.variables import Listed
from bboa_adapters.optuna.trials import FEW, Reader, Record, claim_of, conclude

PATIENCE = 10  # a trial that stands between two `suggest` calls while so many later ones finish may have been killed


class TrialLog:
    """The records of a study's trials. Each is read until it has finished.

    Attributes:
        finished: In the order that they came in, without those that have no values or may have been interrupted.
        running: Those in flight, here and elsewhere, by number.
        changed: The numbers of those in flight that have news for the solver. `Mirror.settle` clears it.
        local: When each of those that run in this process began.
    """

    def __init__(self) -> None:
        self.reader = Reader()
        self.finished: list[Record] = []
        self.running: dict[int, Record] = {}
        self.changed: set[int] = set()
        self.local: dict[int, Any] = {}
        self._count, self._latest = 0, -1  # how many have been looked at, and the highest number of a finished one
        self._open: set[int] = set()
        self._done: set[int] = set()
        self._began: dict[int, Any] = {}  # the start times of the first and the last that were looked at
        self._stops: set[frozenset[Any]] = set()  # the values after which a trial may have been interrupted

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
        """A trial that may have been interrupted counts only if another has stopped after the same values."""
        self._latest = max(self._latest, record.number)
        self._open.discard(record.number)
        self._done.add(record.number)
        self.running.pop(record.number, None)
        self.local.pop(record.number, None)
        if not record.params or record.refused:
            return
        if self.may_be_interrupted(record) and (stop := frozenset(record.codes.items())) not in self._stops:
            self._stops.add(stop)
        else:
            self.finished.append(record)

    def is_overdue(self, record: Record) -> bool:
        """Whether so many later trials have finished that this one's worker may have been killed."""
        return self._latest - record.number >= PATIENCE + len(self.running)

    def may_be_interrupted(self, record: Record) -> bool:
        """Whether a trial without a value may have been cut off, where taking it for a failure would rule out much.

        That is so if it stopped after its first call, a choice; or where another trial went on, after calls that have
        at most FEW combinations. Pruning after two or more calls is taken as the objective's own verdict.
        """
        if record.complete or record.value is not None or (record.reason == "pruned" and len(record.codes) > 1):
            return False
        name, variable = next(reversed(record.variables.items()))
        if len(record.codes) == 1 and isinstance(variable, Listed):
            return True
        few = math.prod(own.size for own in record.variables.values()) <= FEW
        return few and any(name in other.codes and name != next(reversed(other.codes)) for other in self.finished)
