"""The options that `run` and `validate` share: which program is called, and how its answer is read."""

from __future__ import annotations

import contextlib
import math
import os
import re
import signal
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from bboa.errors import InvalidValue, whole_number
from bboa.storage.study import Study
from bboa_adapters.cli import times
from bboa_adapters.cli.commands.options import option, repeated
from bboa_adapters.cli.programs import outputs
from bboa_adapters.cli.programs.expected import Expected
from bboa_adapters.cli.programs.folders import default_root
from bboa_adapters.cli.programs.invocation import Invocation
from bboa_adapters.cli.programs.json_output import JsonObject
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.cli.programs.program import Caller, Program, Terms
from bboa_adapters.cli.programs.target_runner import TargetRunner
from bboa_adapters.readers.scenario import Scenario
from bboa_adapters.readers.sources import read_source

PROGRAM = (
    option("--from", dest="source", metavar="SCENARIO", help="call the target runner of this irace scenario"),
    option("--workers", type=int, metavar="W", help="how many programs run at once (default: 1)"),
    option("--timeout", metavar="TIME", help="end a program, and its children, after this time: 90, 15m or 2h"),
    option("--retries", type=int, metavar="N", help="run a program that fails up to N more times"),
    option("--ok-exit", metavar="CODES", help="exit codes beside 0 that mean success, such as 10,20"),
    option("--time", choices=["wall", "cpu"], help="the program's time in seconds, with its children's, is the value"),
    option(
        "--value", action="append", metavar="REGEX", help="the value is the first group of the last match in the output"
    ),
    repeated("--template", "FILE", "a file to fill in and write to {dir}"),
    option(
        "--folder", metavar="PATH", help="keep each evaluation's folder here (default: STUDY.runs, if {dir} is used)"
    ),
)


class Calling:
    """These options, checked against a study. What they leave open is as the scenario says.

    Args:
        json_keys: The keys of the values, if the output is JSON; an empty one is to be found out.
        validating: Whether the runs get a subfolder of their own, and are read as JSON if the search's were.
    """

    def __init__(
        self, arguments: Namespace, study: Study, json_keys: list[str] | None, *, validating: bool = False
    ) -> None:
        self._arguments, self._study, self._memory = arguments, study, Memory(study)
        is_open = not (json_keys or arguments.value or arguments.time or arguments.source)
        if validating and is_open and self._memory.recall("json_keys"):
            json_keys = []
        self.scenario = scenario = self._scenario(json_keys)
        self.workers = _given(arguments.workers, (scenario and scenario["parallel"]) or 1)
        self.retries = whole_number(
            _given(arguments.retries, scenario["targetRunnerRetries"] if scenario else 0), "--retries", 0
        )
        timeout = times.seconds("--timeout", arguments.timeout) or (scenario and scenario["targetRunnerTimeout"])
        terms = Terms(timeout or math.inf, _exit_codes(arguments.ok_exit), self._clock())
        caller: Caller
        if scenario:
            caller = TargetRunner(scenario, study.space, study.seed)
        else:
            caller = Invocation(
                arguments.program, arguments.template, study.space, self._memory, self._reader(json_keys)
            )
        root = Path(arguments.folder or default_root(study), "validation" * validating).absolute()
        has_root = caller.needs_folder or arguments.folder is not None
        self.program = Program(caller, terms, root if has_root else None, self._memory.seed_name)

    def _scenario(self, json_keys: list[str] | None) -> Scenario | None:
        arguments = self._arguments
        if arguments.source is None:
            return None
        if arguments.program or arguments.template or arguments.value or arguments.time or json_keys:
            raise InvalidValue(
                "--from says how the program is called and read. Leave out the command, and any --template, --value, "
                "--json or --time."
            )
        scenario = read_source(arguments.source)
        if not isinstance(scenario, Scenario):
            raise InvalidValue(f"{arguments.source} is no irace scenario. Give one, or put a command after --.")
        expected = Expected(self._study)
        if expected.count > 1 or expected.readings or expected.constraint_count:
            raise InvalidValue("A target runner prints one value, and this study needs more. Put a command after --.")
        scenario.warn_of_unused()
        return scenario

    def _clock(self) -> str | None:
        clock = self._arguments.time
        if clock and len(self._study.objectives or ()) > 1:
            raise InvalidValue("--time gives one value, and this study has several. Let the program print its time.")
        if clock == "cpu" and not hasattr(os, "wait4"):
            raise InvalidValue("This system does not tell a program's CPU time. Use --time wall.")
        return clock

    def _reader(self, json_keys: list[str] | None) -> outputs.OutputReader:
        patterns, memory = self._arguments.value, self._memory
        expected = Expected(self._study, timed=bool(self._arguments.time))
        if patterns is None and json_keys is None:
            return outputs.LastLine(expected)
        if patterns is None:
            keys, kept, names = list(filter(None, json_keys or ())), memory.recall("json_keys"), expected.objectives
            if keys and not expected.count:
                raise InvalidValue("With --time the program's time is the value. Give --json no KEY.")
            if keys and len(keys) != expected.count:
                several = f"--json takes no KEY here, or is given once with a KEY for each of {', '.join(names):.300}."
                raise InvalidValue(several if len(names) > 1 else "Give --json once.")
            if keys and kept not in (None, keys):
                change = f"earlier values were read from {', '.join(kept)}, and new ones from {', '.join(keys)}."
                warnings.warn(change, stacklevel=1)
            return JsonObject(keys or kept or names, expected, memory)
        if json_keys is not None:
            raise InvalidValue("Give either --value or --json.")
        if expected.constraint_count:
            raise InvalidValue(
                "This study has measured constraints, which --value cannot read. Use --json, or the last line."
            )
        return outputs.Patterns(patterns, expected, memory)


def _given(option: int | None, default: int) -> int:
    return default if option is None else option


def _exit_codes(text: str | None) -> frozenset[int]:
    listed = "0" if text is None else text.removesuffix(":only")
    if not re.fullmatch(r" *[0-9]{1,3}( *, *[0-9]{1,3})* *", listed) or max(map(int, listed.split(","))) > 255:
        raise InvalidValue(
            f"--ok-exit {text!s:.80}: List codes up to 255, as in 10,20; or 10,20:only if 0 is a failure."
        )
    return frozenset(map(int, listed.split(","))) | ({0} if listed == text else set())


@contextlib.contextmanager
def signals_as_ctrl_c() -> Iterator[None]:
    """A scheduler's SIGTERM and a closed terminal stop a run as cleanly as Ctrl-C; nohup is respected."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        before[signal.SIGINT] = signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGTERM, getattr(signal, "SIGHUP", None)):
            if number is not None and signal.getsignal(number) is signal.SIG_DFL:
                before[number] = signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
