"""Starts programs, times them, and ends those that take too long."""

from __future__ import annotations

import contextlib
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import IO, Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.running.workers import TICK
from bboa_adapters.cli.programs import processes

SHORTEST_WAIT = 0.01  # seconds between two looks at a program's CPU time, which Linux counts in such steps


class Command(NamedTuple):
    """A program's arguments, and the folder in which it runs."""

    words: list[str]
    cwd: Path | None = None


class Times(NamedTuple):
    """In seconds. `cpu` includes that of the children."""

    wall: float = math.inf
    cpu: float = math.inf


class Ended(NamedTuple):
    code: int | None  # None if it had to be ended
    times: Times


class Launcher:
    """While it is open, a watchdog sees to it that no program outlives this process.

    Args:
        counts_cpu: Whether to look for children that a program has not waited for, which takes some milliseconds.
    """

    def __init__(self, *, counts_cpu: bool = False) -> None:
        self._counts_cpu, self._mutex = counts_cpu, threading.Lock()

    def __enter__(self) -> Launcher:
        session = os.getsid(0) if hasattr(os, "getsid") else 0
        command = [sys.executable, "-I", "-S", processes.__file__, str(session)]
        self._watchdog = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        self._closed = False
        return self

    def __exit__(self, *_: object) -> None:
        with self._mutex:
            self._closed = True
            self._watchdog.communicate()

    def run(self, command: Command, output: IO[bytes], errors: IO[bytes], most: Times) -> Ended:
        # Ctrl-C interrupts only the main thread. There it could leave a program that the watchdog has not heard of.
        with ThreadPoolExecutor(1) as other_thread:
            process, began = other_thread.submit(self._start, command, output, errors).result()
        try:
            return self._wait(process, began, most)
        finally:
            if process.returncode is None:
                processes.end({process.pid})
            with self._mutex:
                self._report(f"-{process.pid}")

    def _start(self, command: Command, output: IO[bytes], errors: IO[bytes]) -> tuple[subprocess.Popen[bytes], float]:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
        with self._mutex, self._marking() as marks:
            if self._closed:
                raise KeyboardInterrupt
            began = time.monotonic()
            try:
                process = subprocess.Popen(command.words, cwd=command.cwd, start_new_session=True, **streams, **marks)
            except (OSError, ValueError) as error:
                raise InvalidValue(
                    f"Cannot start {command.words[0]!r}: {getattr(error, 'strerror', error)}. There is no shell: give "
                    "an executable (./name for one in this folder), then each argument as a word of its own."
                ) from None
            self._report(f"+{process.pid}")
        return process, began

    @contextlib.contextmanager
    def _marking(self) -> Iterator[dict[str, Any]]:
        """Tell the watchdog how it can find the next program. Yields the arguments of `Popen` that mark it."""
        if sys.platform != "linux":
            yield {}
            return
        pipe, other_end = os.pipe()
        os.close(other_end)
        mark = f"{pipe}:{os.fstat(pipe).st_ino}:{os.getpid()}"
        try:
            self._report(f"?{mark}")
            yield {"pass_fds": [pipe], "env": os.environ | {processes.MARK: mark}}
        finally:
            os.close(pipe)

    def _wait(self, process: subprocess.Popen[bytes], began: float, most: Times) -> Ended:
        """In one long wait, a Ctrl-C that came just before it would be held until the program ends."""
        reaped: Future[Times] = Future()
        threading.Thread(target=lambda: reaped.set_result(_reap(process, began)), daemon=True).start()
        used = Times(0.0, 0.0)
        while used.wall < most.wall and used.cpu < most.cpu:
            cpu_left = max(SHORTEST_WAIT, (most.cpu - used.cpu) / (os.cpu_count() or 1))
            if wait([reaped], min(TICK, most.wall - used.wall, cpu_left)).done:
                wall, cpu = reaped.result()
                return Ended(process.returncode, Times(wall, max(used.cpu, cpu + self._cpu_of(process))))
            used = Times(time.monotonic() - began, max(used.cpu, self._cpu_of(process)))
        return Ended(None, used)

    def _cpu_of(self, process: subprocess.Popen[bytes]) -> float:
        return processes.cpu_seconds(process.pid) if self._counts_cpu else 0.0

    def _report(self, line: str) -> None:
        if not self._closed and self._watchdog.stdin:
            with contextlib.suppress(OSError):
                self._watchdog.stdin.write(f"{line}\n".encode())


def _reap(process: subprocess.Popen[bytes], began: float) -> Times:
    with contextlib.suppress(AttributeError, ChildProcessError):  # Windows has no wait4, and SIGCHLD may be ignored
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        return Times(time.monotonic() - began, usage.ru_utime + usage.ru_stime)
    process.wait()
    return Times(time.monotonic() - began, 0.0)
