"""What `init --from` and `init --seeds` add to a new study."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection
from typing import Any

from bboa.actions.shaping import new_shape
from bboa.errors import BBOAError, InvalidValue
from bboa.sheets.rows import read_settings
from bboa.sheets.specs import check_name
from bboa.space.variables import Cap, Cases, Variable
from bboa.storage.study import Study
from bboa_adapters.cli.programs.memory import Memory
from bboa_adapters.readers.description import Parameters
from bboa_adapters.readers.scenario import Scenario
from bboa_adapters.readers.sources import read_source


class Imported:
    """Another tuner's file, or none. What the options say takes the place of what the file does."""

    def __init__(self, path: str | None, seeds: str | None) -> None:
        found = Parameters({}, [], {}) if path is None else read_source(path)
        self._scenario = found if isinstance(found, Scenario) else None
        self._parameters = found.parameters() if isinstance(found, Scenario) else found
        self._seeds = seeds

    def joined(self, given: dict[str, Any]) -> dict[str, Any]:
        """The arguments of `create`, from those that the options gave."""
        variables = self._parameters.variables | {
            name: self._with_condition(name, variable) for name, variable in given["variables"].items()
        }
        given = given | {"variables": variables, "rules": [*self._parameters.rules, *given["rules"]]}
        if self._scenario:
            self._add_scenario(self._scenario, given)
        if self._seeds is not None:
            self._add_seeds(self._seeds, given)
        return given | {"start": self._start(given)}

    def complete(self, study: Study) -> None:
        """Keep the switches and the name of the seed, and queue any further initial configurations."""
        if not (self._parameters.variables or self._seeds):
            return
        with study.actions.together(write=True):
            memory = Memory(study)
            if memory.recall("switches") is None:
                for start in self._parameters.starts[1:]:
                    study.enqueue(start)
            switches = {name: list(switch) for name, switch in self._parameters.switches.items()}
            memory.keep("switches", switches, replace=bool(switches))
            if self._seeds:
                memory.keep("seeds", self._seeds, replace=True)

    def remarks(self) -> list[str]:
        """What `complete` adds, so that the user can check it."""
        lines = [f"Seeds: {self._seeds}, as many for each case as the search wants"] * bool(self._seeds)
        queued = len(self._parameters.starts[1:])
        return lines + [f"Further initial configurations, in the queue: {queued}"] * bool(queued)

    def _with_condition(self, name: str, variable: Any) -> Variable:
        replaced = self._parameters.variables.get(name)
        return dataclasses.replace(variable, when=replaced.when) if replaced else variable

    def _add_scenario(self, scenario: Scenario, given: dict[str, Any]) -> None:
        variables = given["variables"]
        kinds = set(map(type, variables.values()))
        if Cases not in kinds:
            variables[_free("instance", variables)] = Cases(scenario.instances("train"))
        if scenario.is_capped and Cap not in kinds:
            variables[_free("bound", variables)] = Cap(scenario["boundMax"], scenario["boundPar"])
        if self._seeds is None and not scenario["deterministic"] and _cases_of(variables).cases:
            self._seeds = _free("seed", variables)
        if given["seed"] is None:
            given["seed"] = scenario["seed"]
        scenario.warn_of_unused()

    def _add_seeds(self, name: str, given: dict[str, Any]) -> None:
        variables = given["variables"]
        try:
            check_name(name)
            if name in variables or "=" in name:
                raise InvalidValue("Give a name that no variable has, and no list.")
            if Cases not in map(type, variables.values()):  # the seeds are the only cases
                variables[name], self._seeds = Cases(), None
            elif _cases_of(variables).cases is None:
                raise InvalidValue("The cases are seeds already. Give --cases a list of instances, or leave it out.")
            else:
                given["noisy"] = True  # so that a setting can run an instance again
        except InvalidValue as error:
            raise InvalidValue(f"--seeds {name:.200}: {error}") from None

    def _start(self, given: dict[str, Any]) -> dict[str, Any]:
        """The file's defaults, as far as they are still possible and active beside the options."""
        defaults, variables = next(iter(self._parameters.starts), {}), given["variables"]
        if not defaults or given["candidates"]:
            return defaults | given["start"]
        space = new_shape(variables, given["conditions"], None).space
        start = read_settings(space, given["start"], "start")
        for name, value in defaults.items():
            with contextlib.suppress(BBOAError):
                variables[name].index(value)
                start.setdefault(name, value)
        at_rest = [own.at(space.rest[k.start : k.stop]) for own, k in zip(space.variables, space.columns, strict=True)]
        values = space.conditions.settle(len(space), lambda k: start.get(space.label(k), at_rest[k]))
        inactive = set(map(space.label, space.inactive(values))) - given["start"].keys()
        return {name: value for name, value in start.items() if name not in inactive}


def _cases_of(variables: dict[str, Variable]) -> Cases:
    return next(variable for variable in variables.values() if isinstance(variable, Cases))


def _free(name: str, taken: Collection[str]) -> str:
    return _free(f"bboa_{name}", taken) if name in taken else name
