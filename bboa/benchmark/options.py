"""The options that several of the benchmark's commands have."""

from __future__ import annotations

import contextlib
import math
import os
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

from bboa.benchmark.solvers.peers import PEERS


def count(to: ArgumentParser, flag: str, default: float | None, text: str) -> None:
    shown = "" if default in (None, math.inf) else " (default: %(default)s)"
    to.add_argument(flag, type=at_least(1), default=default, metavar="N", help=text + shown)


def max_n(to: ArgumentParser) -> None:
    count(to, "--max-n", math.inf, "leave out problems with more variables")


def processes(to: ArgumentParser) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count(to, "--workers", cores, "processes")


def solvers(to: ArgumentParser) -> None:
    names = f"strategies, with settings as in nm-bboa,beta=50 or auto,batch=8, or peers: {', '.join(PEERS)}"
    to.add_argument("--solvers", nargs="+", metavar="NAME", help=names)


def cap(to: ArgumentParser) -> None:
    to.add_argument("--cap", type=seconds, default=60.0, metavar="S", help="CPU seconds for each run (default: 60)")


def at_least(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"give a whole number of at least {least}, not {text!r}")
        return int(text)

    return read


def seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ArgumentTypeError(f"give a positive number of seconds, or inf, not {text!r}")
