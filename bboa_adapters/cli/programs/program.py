"""An external program as an objective."""

from __future__ import annotations

import math
import os
import shlex
import signal
import tempfile
import threading
import time
from pathlib import Path
from typing import IO, Any

from bboa.running.workers import Evaluator, Reply
from bboa.storage.study import Study
from bboa_adapters.cli.programs.invocation import LOGS, Invocation
from bboa_adapters.cli.programs.launcher import Command, Launcher, Times
from bboa_adapters.cli.programs.outage import FailureStreak
from bboa_adapters.cli.programs.outputs import Failed, OutputReader, last_lines


class Program(Evaluator):
    """Runs a command without a shell, and reads its answer.

    Attributes:
        failures: By id, each command that failed, with the reason.
    """

    def __init__(
        self, study: Study, invocation: Invocation, read: OutputReader, streak: FailureStreak, timeout: float | None
    ) -> None:
        self._study, self._invocation, self._read, self._streak = study, invocation, read, streak
        self._timeout, self._mutex = timeout, threading.Lock()
        self._names, self._count = study.state.history.constraint_names, study.state.history.constraint_count
        self.launcher = Launcher()
        self.failures: dict[int, str] = {}

    def __call__(self, number: int, x: Any) -> Reply:
        self._streak.start(number)
        command = self._invocation.prepare(number, self._study.state.space, x, 1)
        # Files, not pipes: they cannot fill up, and a child that outlives the program cannot keep us waiting.
        with _log(command.folder, LOGS[0]) as output, _log(command.folder, LOGS[1]) as errors:
            try:
                self._run(command, output, errors)
                outcome = self._read(output, errors)
                self._check_constraints(outcome.answer[1] or [])
            except Failed as failure:
                said = last_lines(errors, 3)[-500:]
                outcome = Reply(reason=f"{failure}; stderr: {said}" if said else str(failure))
                self.failures[number] = f"{shlex.join(command.words):.300}: {outcome.reason}"
        self._streak.end(number, failed=outcome.answer is None)
        return outcome

    def _run(self, command: Command, output: IO[bytes], errors: IO[bytes]) -> None:
        code, _ = self.launcher.run(command, output, errors, Times(self._timeout or math.inf))
        if code is None:
            raise Failed(f"timed out after {self._timeout:g} s (--timeout)")
        if code < 0:
            if -code in (signal.SIGTERM, signal.SIGINT):
                time.sleep(0.3)  # a scheduler that ends the whole job is about to reach us; the point did not fail
            raise Failed(f"ended by signal {-code} ({signal.strsignal(-code)})")
        if code:
            said = "" if errors.seek(0, os.SEEK_END) else last_lines(output, 1)[-200:]
            raise Failed(f"exit code {code}" + (f"; output: {said}" if said else ""))

    def _check_constraints(self, constraints: dict[str, float] | list[float]) -> None:
        """Every answer needs the same constraints, since one that is left out would count as kept."""
        names = list(constraints) if isinstance(constraints, dict) else []
        with self._mutex:
            if not self._count:
                self._names, self._count = names, len(constraints)
        if len(constraints) != self._count:
            raise Failed(f"the output has {len(constraints)} constraints, but earlier answers had {self._count}")
        if names and set(names) != set(self._names):
            raise Failed(f"the output has the constraints {names}, but earlier answers had {self._names or 'a list'}")


def _log(folder: Path | None, name: str) -> IO[bytes]:
    return tempfile.TemporaryFile() if folder is None else (folder / name).open("w+b")
