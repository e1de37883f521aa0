"""The target runner of an irace scenario, called and read as irace does."""

from __future__ import annotations

import math
import os
import re
import shutil
import zlib
from typing import IO

import numpy as np

from bboa.errors import InvalidValue
from bboa.evidence.answers import Outcome
from bboa.sheets.columns import column_names
from bboa.space import Space
from bboa_adapters.cli.programs.expected import Failed
from bboa_adapters.cli.programs.launcher import Command
from bboa_adapters.cli.programs.outputs import NUMBER, TAIL, read_float, tail
from bboa_adapters.cli.programs.run import Run, rounded_up
from bboa_adapters.cli.programs.switches import Switches
from bboa_adapters.readers.scenario import Scenario, shell_words

FIELD = re.compile(r"\{(configurationID|instanceID|seed|instance|bound|targetRunner|targetRunnerArgs)\}")
LARGEST = 2**31 - 1  # of irace's seeds


class TargetRunner:
    """`seed` is the study's, from which those of the runs are derived."""

    needs_folder, keeps_cap = False, True

    def __init__(self, scenario: Scenario, space: Space, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        parameters = scenario.parameters()
        self._switches = parameters.switches
        ours = {name for name, variable in zip(column_names(space), space.variables, strict=True) if variable.width}
        differing = ours ^ parameters.variables.keys()
        if differing or not space.cases or space.fidelity:
            cause = f"Only one of them has {', '.join(sorted(differing)):.300}" if differing else "Their runs differ"
            raise InvalidValue(
                f"The study does not fit {scenario.place}. {cause}. Create a study with `bboa init --from` this file."
            )
        self._runner = os.path.abspath(scenario.path("targetRunner"))
        self._words = self._command_line()
        self._cwd = scenario.path("execDir").absolute()
        self._cwd.mkdir(parents=True, exist_ok=True)

    def command(self, run: Run) -> Command:
        options = Switches(run.space, self._switches).as_irace(run.x)
        bound = self._bound(run)
        fields = {
            "targetRunner": [self._runner],
            "configurationID": [str(_number(options))],
            "instanceID": [str(_instance_id(run))],
            "seed": [str(_number([self._seed, run.case, run.seed]))],
            "instance": self._scenario.arguments_of(str(run.case)),
            "bound": [np.format_float_positional(bound, trim="-")] if bound else [],
            "targetRunnerArgs": options,
        }
        words = []
        for word in self._words:
            whole = FIELD.fullmatch(word)
            words += fields[whole[1]] if whole else [FIELD.sub(lambda match: " ".join(fields[match[1]]), word)]
        return Command(words, self._cwd)

    def read(self, run: Run, output: IO[bytes], errors: IO[bytes]) -> Outcome:
        """The whole output is the cost, or the cost and the time."""
        text = tail(output, TAIL).strip() or tail(errors, TAIL).strip()
        words = text.split()
        if len(words) not in (1, 2) or not all(map(NUMBER.fullmatch, words)):
            raise Failed(f"the target runner must print only its cost, or its cost and time, not {text[-200:]!r}")
        value, *rest = map(read_float, words)
        if not math.isfinite(value):
            raise Failed(f"the target runner rejected the configuration, with {words[0]}")
        if self._scenario["maxTime"] and not rest:
            raise Failed(f"with maxTime the target runner must print its cost and its time, not only {text[:200]}")
        if not all(0 <= number < math.inf for number in [*rest, *[value] * bool(run.cap)]):
            raise Failed(f"the time in {text[:200]!r} must be finite and not negative")
        cost = max(rest[0], self._scenario["minMeasurableTime"]) if rest else None
        bound = self._bound(run)
        if run.cap and [value, *rest][-1] >= bound:  # the runner may have added a penalty of its own
            value = bound
        return Outcome(value, cost=cost)

    def _bound(self, run: Run) -> float:
        """0 if there is none."""
        if run.space.cap and run.cap:
            return min(rounded_up(run.cap, self._scenario["boundDigits"]), run.space.cap.cutoff)
        return self._scenario["boundMax"]

    def _command_line(self) -> list[str]:
        scenario, place = self._scenario, self._scenario.place_of("targetRunner")
        launcher, words = scenario["targetRunnerLauncher"], shell_words(scenario["targetCmdline"])
        if "{targetRunnerArgs}" not in scenario["targetCmdline"]:
            raise scenario.place_of("targetCmdline").error("targetCmdline lacks {targetRunnerArgs}. Add it.")
        if not os.path.isfile(self._runner):
            raise place.error(f"There is no target runner at {self._runner}. Check targetRunner.")
        if not launcher:
            if not os.access(self._runner, os.X_OK):
                raise place.error(f"{self._runner} is not executable. Use chmod +x, or give a targetRunnerLauncher.")
            return ["{targetRunner}", *words]
        found = shutil.which(os.path.abspath(scenario.path("targetRunnerLauncher"))) or shutil.which(launcher)
        if not found:
            raise scenario.place_of("targetRunnerLauncher").error(f"There is no program {launcher}. Check the path.")
        if "{targetRunner}" in scenario["targetCmdline"]:
            return [found, *words]
        outer = shell_words(scenario["targetRunnerLauncherArgs"])
        return [found, *(own for word in outer for own in (words if word == "{targetRunnerArgs}" else [word]))]


def _instance_id(run: Run) -> int:
    """Its place among the study's cases. A test instance gets a number beyond them."""
    cases = run.space.cases
    assert cases
    try:
        return cases.index(run.case) + 1
    except InvalidValue:
        return _number([run.case])


def _number(parts: list[object] | list[str]) -> int:
    """A positive number that every process derives alike."""
    return zlib.crc32(repr(parts).encode(errors="backslashreplace")) % LARGEST + 1
