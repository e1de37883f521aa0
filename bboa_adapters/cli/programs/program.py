"""An external program as an objective."""

from __future__ import annotations

import contextlib
import math
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from bboa.errors import InvalidValue
from bboa.running.workers import TICK, Evaluator, Reply
from bboa.storage.study import Study
from bboa_adapters.cli.programs import processes
from bboa_adapters.cli.programs.invocation import LOGS, Invocation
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
        self._names, self._count = study.state.history.constraint_names, study.state.history.constraints.shape[1]
        self.failures: dict[int, str] = {}

    def __enter__(self) -> Program:
        command = [sys.executable, "-I", "-S", processes.__file__]
        self._watchdog = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        self._closed = False
        return self

    def __exit__(self, *_: object) -> None:
        with self._mutex:
            self._closed = True
            self._watchdog.communicate()

    def __call__(self, number: int, x: Any) -> Reply:
        self._streak.start(number)
        words, folder = self._invocation.prepare(number, self._study.state.space, x)
        # Files, not pipes: they cannot fill up, and a child that outlives the program cannot keep us waiting.
        with _log(folder, LOGS[0]) as output, _log(folder, LOGS[1]) as errors:
            try:
                self._run(words, output, errors)
                outcome = self._read(output, errors)
                self._check_constraints(outcome.answer[1] or [])
            except Failed as failure:
                said = last_lines(errors, 3)[-500:]
                outcome = Reply(reason=f"{failure}; stderr: {said}" if said else str(failure))
                self.failures[number] = f"{shlex.join(words):.300}: {outcome.reason}"
        self._streak.end(number, failed=outcome.answer is None)
        return outcome

    def _start(self, words: list[str], output: IO[bytes], errors: IO[bytes]) -> subprocess.Popen[bytes]:
        with self._mutex:
            if self._closed:
                raise KeyboardInterrupt
            try:
                process = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True
                )
            except (OSError, ValueError) as error:
                raise InvalidValue(
                    f"Cannot start {words[0]!r}: {getattr(error, 'strerror', error)}. There is no shell: give an "
                    "executable (./name for one in this folder), then each argument as a word of its own."
                ) from None
            self._report(process.pid)
        return process

    def _run(self, words: list[str], output: IO[bytes], errors: IO[bytes]) -> None:
        # Ctrl-C interrupts only the main thread. There it could leave a program that the watchdog has not heard of.
        with ThreadPoolExecutor(1) as other_thread:
            process = other_thread.submit(self._start, words, output, errors).result()
        try:
            code = _wait(process, self._timeout or math.inf)
        finally:
            if process.returncode is None:
                processes.end({process.pid})
                process.poll()
            with self._mutex:
                self._report(-process.pid)
        if code < 0:
            if -code in (signal.SIGTERM, signal.SIGINT):
                time.sleep(0.3)  # a scheduler that ends the whole job is about to reach us; the point did not fail
            raise Failed(f"ended by signal {-code} ({signal.strsignal(-code)})")
        if code:
            said = "" if errors.seek(0, os.SEEK_END) else last_lines(output, 1)[-200:]
            raise Failed(f"exit code {code}" + (f"; output: {said}" if said else ""))

    def _report(self, pid: int) -> None:
        """Tell the watchdog that a program has started or, with a negative id, that it has ended."""
        if not self._closed and self._watchdog.stdin:
            with contextlib.suppress(OSError):
                self._watchdog.stdin.write(b"%+d\n" % pid)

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


def _wait(process: subprocess.Popen[bytes], timeout: float) -> int:
    """The exit code. In one long wait, a Ctrl-C that came just before it would be held until the program ends."""
    ended, deadline = threading.Event(), time.monotonic() + timeout

    def reap() -> None:
        process.wait()
        ended.set()

    threading.Thread(target=reap, daemon=True).start()
    while not ended.wait(min(TICK, deadline - time.monotonic())):
        if time.monotonic() >= deadline:
            raise Failed(f"timed out after {timeout:g} s (--timeout)")
    return process.returncode


def _log(folder: Path | None, name: str) -> IO[bytes]:
    return tempfile.TemporaryFile() if folder is None else (folder / name).open("w+b")
