"""An external program as an objective."""

from __future__ import annotations

import dataclasses
import math
import os
import shlex
import signal
import tempfile
import time
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

from bboa.evidence.answers import Outcome
from bboa.space import Space
from bboa_adapters.cli.programs.expected import Failed
from bboa_adapters.cli.programs.folders import LOGS, new_folder
from bboa_adapters.cli.programs.launcher import Command, Ended, Launcher, Times
from bboa_adapters.cli.programs.outputs import last_lines
from bboa_adapters.cli.programs.run import Run

# A program that prints its own time leaves out its start, so it may overstay its cap by this share and these seconds.
OVERSTAY, START = 0.1, 1.0
# Under a cap on CPU time, one that only waits is ended after this many caps and these seconds.
WAITING_CAPS, WAITING = 10, 10.0


class Caller(Protocol):
    """How a program is called, and how its output is read."""

    needs_folder: bool
    keeps_cap: bool  # the program does so itself, in units that need not be seconds

    def command(self, run: Run) -> Command: ...

    def read(self, run: Run, output: IO[bytes], errors: IO[bytes]) -> Outcome: ...


class Terms(NamedTuple):
    """How a run is judged. `clock` is "wall" or "cpu" if that time is the value."""

    timeout: float = math.inf
    ok_exit: frozenset[int] = frozenset([0])
    clock: str | None = None


class Program:
    """Runs a command without a shell, and reads its answer. It works while its `launcher` is open.

    Attributes:
        root: Where each evaluation gets a folder, if it does.
        failures: By id, each command that failed, with the reason.
    """

    def __init__(self, caller: Caller, terms: Terms, root: Path | None, seed_name: str) -> None:
        self._caller, self._terms, self.root, self.seed_name = caller, terms, root, seed_name
        self.clock = terms.clock
        self.launcher = Launcher(counts_cpu=terms.clock == "cpu")
        self.failures: dict[int, str] = {}

    def evaluate(self, number: int, space: Space, x: Any, seed: int | None) -> Outcome:
        run = Run(number, space, x, seed, self.root and new_folder(self.root, number))
        command = self._caller.command(run)
        self.failures.pop(number, None)
        # Files, not pipes: they cannot fill up, and a child that outlives the program cannot keep us waiting.
        with _log(run.folder, LOGS[0]) as output, _log(run.folder, LOGS[1]) as errors:
            ended = self.launcher.run(command, output, errors, self._most(run.cap))
            try:
                outcome = self._outcome(run, ended, output, errors)
            except Failed as failure:
                said = last_lines(errors, 3)[-500:]
                outcome = Outcome(None, reason=f"{failure}; stderr: {said}" if said else str(failure))
                self.failures[number] = f"{shlex.join(command.words):.300}: {outcome.reason}"
        if self.seed_name:
            return dataclasses.replace(outcome, notes={**(outcome.notes or {}), self.seed_name: seed})
        return outcome

    def _most(self, cap: float | None) -> Times:
        timeout, _, clock = self._terms
        if cap is None or self._caller.keeps_cap:
            return Times(timeout)
        if clock == "cpu":
            return Times(min(timeout, WAITING_CAPS * cap + WAITING), cap)
        return Times(min(timeout, cap if clock else (1 + OVERSTAY) * cap + START))

    def _outcome(self, run: Run, ended: Ended, output: IO[bytes], errors: IO[bytes]) -> Outcome:
        clock, cap = self._terms.clock, None if self._caller.keeps_cap else run.cap
        seconds = float(f"{ended.times.cpu if clock == 'cpu' else ended.times.wall:.6g}")
        only_waited = ended.code is None and ended.times.wall < self._terms.timeout
        try:
            self._check_ending(ended, output, errors)
            outcome = self._caller.read(run, output, errors)
        except Failed:
            if cap is not None and (seconds >= cap or only_waited):  # whether we ended it or it gave up itself
                return Outcome(cap, cost=seconds)
            raise
        if clock:
            value = outcome.value  # beside any readings, it is first
            value = value | {next(iter(value)): seconds} if isinstance(value, dict) else seconds
            # Without a told cost, a run costs its duration or its level.
            is_other = outcome.cost is None and (clock == "cpu" or run.space.fidelity)
            return dataclasses.replace(outcome, value=value, cost=seconds if is_other else outcome.cost)
        return outcome

    def _check_ending(self, ended: Ended, output: IO[bytes], errors: IO[bytes]) -> None:
        code = ended.code
        if code is None:
            raise Failed(f"timed out after {self._terms.timeout:g} s (--timeout)")
        if code < 0:
            if -code in (signal.SIGTERM, signal.SIGINT):
                time.sleep(0.3)  # a scheduler that ends the whole job is about to reach us; the point did not fail
            raise Failed(f"ended by signal {-code} ({signal.strsignal(-code)})")
        if code not in self._terms.ok_exit:
            said = "" if errors.seek(0, os.SEEK_END) else last_lines(output, 1)[-200:]
            hint = " (for a SAT solver, add --ok-exit 10,20)" * (code in (10, 20) and self._terms.ok_exit == {0})
            raise Failed(f"exit code {code}{hint}" + (f"; output: {said}" if said else ""))


def _log(folder: Path | None, name: str) -> IO[bytes]:
    return tempfile.TemporaryFile() if folder is None else (folder / name).open("w+b")
