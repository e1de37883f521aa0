"""An external program as an objective."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from typing import IO, Any

from bboa.errors import InvalidValue
from bboa.running.workers import Failed
from bboa.space import Space
from bboa.space.variables import Permutation
from bboa_adapters.cli import processes
from bboa_adapters.cli.columns import by_label, labels

TAIL = 1 << 20  # how many bytes of the output's end are read
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
UNCLEAR_COMMA = re.compile(r"[+-]?(\d+,\d+(e[+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)", re.IGNORECASE)
OPTION = re.compile(r"--?[^\s-]\S*")
COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


class Program:
    """Fills a point into the arguments, runs them without a shell, and reads the last line of output.

    Args:
        constraints: How many constraints earlier answers had.

    Attributes:
        failures: Each command that failed, with the reason.
    """

    def __init__(self, words: list[str], space: Space, timeout: float | None, constraints: int) -> None:
        if not words:
            raise InvalidValue("There is no program to run. Put it after --, as in: -- ./simulate {name}")
        self._words, self._names, self._timeout, self._constraints = words, labels(space), timeout, constraints
        self._space, pairs = space, zip(self._names, space.variables, strict=True)
        self._orders = {name for name, variable in pairs if isinstance(variable, Permutation)}
        self._placeholder = re.compile("|".join(re.escape(f"{{{name}}}") for name in self._names))
        self._check_placeholders()
        self._mutex = threading.Lock()
        self._started = itertools.count()
        self._succeeded: dict[int, bool] = {}  # by order of starting
        self.failures: list[str] = []

    def __enter__(self) -> Program:
        command = [sys.executable, "-I", "-S", processes.__file__]
        self._watchdog = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)
        self._closed = False
        return self

    def __exit__(self, *_: object) -> None:
        with self._mutex:
            self._closed = True
            self._watchdog.communicate()

    def __call__(self, x: Any) -> tuple[float, list[float] | None]:
        turn = next(self._started)
        words = self._filled(by_label(self._space, x))
        # Files, not pipes: they cannot fill up, and a child that outlives the program cannot keep us waiting.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                self._run(words, output, errors)
                answer = self._read(_last_lines(output, 1))
            except Failed as failure:
                said = _last_lines(errors, 3)[-500:]
                reason = f"{failure}; stderr: {said}" if said else str(failure)
                self.failures.append(f"{shlex.join(words):.300}: {reason}")
                self._succeeded[turn] = False
                raise Failed(reason) from None
        self._succeeded[turn] = True
        return answer

    def first_all_failed(self, count: int) -> bool:
        """The first to start, not the first to end: crashes are quick, and good runs may take hours."""
        ended = dict(self._succeeded)
        return all(turn in ended for turn in range(count)) and not any(ended.values())

    def _filled(self, values: dict[str, Any]) -> list[str]:
        """An inactive variable leaves its argument empty, so that the others keep their places. Its option goes."""
        texts = {
            f"{{{name}}}": ",".join(map(str, value)) if name in self._orders else str(value)
            for name, value in values.items()
        }

        def is_void(word: str) -> bool:
            named = self._placeholder.findall(word)
            return bool(named and OPTION.fullmatch(self._placeholder.sub("", word))) and texts.keys().isdisjoint(named)

        kept = (word for word in self._words if not is_void(word))
        return [self._placeholder.sub(lambda match: texts.get(match[0], ""), word) for word in kept]

    def _run(self, words: list[str], output: IO[bytes], errors: IO[bytes]) -> None:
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
        try:
            code = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            raise Failed(f"timed out after {self._timeout:g} s (--timeout)") from None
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
            said = "" if errors.seek(0, os.SEEK_END) else _last_lines(output, 1)[-200:]
            raise Failed(f"exit code {code}" + (f"; output: {said}" if said else ""))

    def _report(self, pid: int) -> None:
        if not self._closed and self._watchdog.stdin:
            with contextlib.suppress(OSError):
                self._watchdog.stdin.write(b"%+d\n" % pid)

    def _read(self, line: str) -> tuple[float, list[float] | None]:
        if not line:
            raise Failed("no output; the last line must be the value")
        if any(UNCLEAR_COMMA.fullmatch(word) for word in re.split(r"[;\s]+", line)):
            raise Failed(f"unclear comma in the output {line[:200]!r}; use decimal points, and spaces between numbers")
        words = re.split(r"\s*[,;]\s*|\s+", line)
        if not all(map(NUMBER.fullmatch, words)):
            raise Failed(f"the last line of output is not a number: {line[:200]!r}")
        value, *constraints = (float(word.lower().replace("d", "e")) for word in words)
        if not math.isfinite(value) or any(map(math.isnan, constraints)):
            raise Failed(f"the output is {line[:200]!r}")
        with self._mutex:
            self._constraints = self._constraints or len(constraints)
        if len(constraints) != self._constraints:
            raise Failed(f"the output has {len(constraints)} constraints, but earlier answers had {self._constraints}")
        return value, constraints or None

    def _check_placeholders(self) -> None:
        """Other braces belong to the program, as in awk '{print $1}', so only a likely slip is refused."""
        text = "\n".join(self._words)
        unused = ", ".join(f"{{{name}}}" for name in self._names if f"{{{name}}}" not in text)
        unknown = [name for name in re.findall(r"(?<!\$)\{([^\W\d][\w.-]*)\}", text) if name not in self._names]
        if unused and unknown:
            raise InvalidValue(f"{{{unknown[0]}}} is not a variable of this study. The command lacks {unused:.500}.")
        if unused:
            warnings.warn(f"the command lacks {unused:.500}, so the program cannot depend on that.", stacklevel=1)


def _last_lines(file: IO[bytes], count: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL))
    lines = COLOUR.sub("", file.read().decode("utf-8-sig", "replace")).splitlines()
    text = " | ".join([line.strip() for line in lines if line.strip()][-count:])
    return "".join(letter if letter.isprintable() else " " for letter in text)
