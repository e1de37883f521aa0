"""Creates a study, or finds that it exists with the same settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from bboa.actions import shaping
from bboa.actions.opening import Location, earlier_paths, is_free, new_earlier, open_study
from bboa.errors import InvalidValue, term
from bboa.evidence.limits import CONFIDENCE
from bboa.formats import plain
from bboa.sheets.columns import SheetColumns, column_names
from bboa.sheets.reading import Source
from bboa.sheets.rows import read_settings
from bboa.sheets.specs import described
from bboa.sheets.stored import keep_units
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.space.partial import Partial
from bboa.space.variables import Ordinal, Variable
from bboa.storage.study import Study

CHANGEABLE = ("rules", "candidates", "noisy", "limits", "confidence")

Outcome = Literal["created", "unchanged", "changed since"]


class Created(NamedTuple):
    study: Study
    outcome: Outcome
    remarks: list[str]  # on the sheet of candidates


def create(
    path: Location,
    variables: Mapping[str, Variable] | None = None,
    *,
    conditions: Mapping[str, str] | None = None,
    candidates: Source | None = None,
    rules: Sequence[Any] = (),
    start: Mapping[str, Any] | None = None,
    earlier: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    title: str | None = None,
    summary: str | None = None,
    penalty: float | None = None,
    reuse: bool = False,
    **settings: Any,
) -> Created:
    """Make a study's file, once all is known to be sound.

    Args:
        conditions: By variable, the text under which it is active.
        candidates: A sheet with the only combinations of some variables, or of all.
        start: The first point. What it leaves out is as near to the middle of its range as the rules allow.
        units: By column.
        summary, penalty: For the variable that is `Cases`, and for the one that is a `Cap`.
        reuse: A study that is there already is no error, if it has these settings or was created with them.
        settings: Further arguments of `Solver`.
    """
    if not (variables or candidates):
        raise InvalidValue(
            f"Give the variables with {term('variables')}, {term('candidates')} or both.", argument="variables"
        )
    if not (reuse or is_free(path)):
        raise InvalidValue(f"{path} exists. Choose another name.", argument="path")
    study = None if is_free(path) else open_study(path)
    listing = shaping.read_listing(candidates, study)
    shape = shaping.new_shape(
        shaping.refined(variables or {}, {}, summary, penalty), conditions or {}, listing.candidates
    )
    objectives = settings.get("objectives") or {}
    shaping.check_objective_names(shape.space, objectives)
    settings["constraints"] = [*rules, *shape.lists]
    start = read_settings(shape.space, start or {}, "start")
    with shaping.in_our_arguments():
        whole = Partial.read(shape.space, start, "start").whole if start else None  # the rules may allow few others
        solver = Solver(shape.space, whole and whole.x, **settings)
    shaping.check_limit_names(solver)
    shaping.check_units(units or {}, SheetColumns(solver).with_units)
    outcome: Outcome = "created"
    if study:
        outcome = _compare(path, study, solver, settings)
        _compare_knowledge(path, study, start, earlier)
    else:
        study = Study(path, shape.space, _whole_start(solver, start), earlier=earlier_paths(path, earlier), **settings)
    _add_labels(study, {**listing.units, **(units or {})}, title)
    return Created(study, outcome, listing.remarks)


def _add_labels(study: Study, units: Mapping[str, str], title: str | None) -> None:
    """Those that the study has stay."""
    if units or title:
        with study.ledger.transaction(write=True):
            keep_units(study, {**units, **SheetColumns(study).units})
            if title and "title" not in study.ledger.remarks():
                study.ledger.remark("title", title)


def _whole_start(solver: Solver, start: dict[str, Any]) -> Any:
    if not start:
        return None
    space = solver.space
    try:
        config = Configuration.read(space, solver.ask(fixed=start))
    except InvalidValue as error:
        raise InvalidValue(f"{term('start')}: {error.marked}", argument="start") from None
    chosen = {space.labels[position] for position in space.contexts} - start.keys()  # left to the search
    return Configuration.fit(space, {label: v for label, v in config.active.items() if label not in chosen}).x


def _compare(path: Location, study: Study, solver: Solver, given: Mapping[str, Any]) -> Outcome:
    """Refuse a study with other settings, unless it had these before it was changed."""
    wanted, stored = solver.state.settings(), study.state.settings()
    ignored = ["constraints", "limits", *["seed"] * (given.get("seed") is None)]
    names = [name for name in dict.fromkeys([*given, "confidence"]) if name not in ignored]

    def differences(settings: dict[str, Any]) -> list[str]:
        same = {
            "variables": _has_space(settings, solver.space),
            "rules": set(wanted["text_rules"]) == set(settings["text_rules"]),
            "candidates": _lists(wanted) == _lists(settings),
            "limits": shaping.bounds_of(wanted["limits"]) == shaping.bounds_of(settings.get("limits")),
            **{name: wanted.get(name) == ({"confidence": CONFIDENCE} | settings).get(name) for name in names},
        }
        return [argument for argument in same if not same[argument]]

    first = study.ledger.earlier_settings()[:1]
    if differences(stored) and first:
        if not differences(first[0]):
            return "changed since"
        stored = min([stored, *first], key=lambda settings: len(differences(settings)))
    for argument in differences(stored):
        if argument != "variables":
            had = f": it has {stored['text_rules'] or 'none'}" * (argument == "rules")
            change = f" {term('change')}," * (argument in CHANGEABLE)
            raise InvalidValue(
                f"{path} exists, with another {term(argument)}{had}. Use it as it is,{change} or a new file.",
                argument=argument,
            )
        difference = _difference(study.space, solver.space)
        if difference:
            raise InvalidValue(
                f"{path} holds a study with a different space: {difference}. Use it as it is, or a new file; or go on "
                f"in the new space with {term('change')}.",
                argument=argument,
            )
    return "unchanged"


def _lists(settings: dict[str, Any]) -> list[Candidates]:
    return [rule for rule in plain.read_rules(settings) if isinstance(rule, Candidates)]


def _has_space(settings: dict[str, Any], space: Space) -> bool:
    """A list such as 1.10,1.12 is read as text, but it also matches a study that has stored it as numbers."""
    stored = plain.read_space(settings)

    def as_numbers(variable: Variable) -> Variable:
        if isinstance(variable, Ordinal) and all(isinstance(level, str) for level in variable.levels):
            return dataclasses.replace(variable, values=list(map(float, variable.levels)))
        return variable

    if space.candidates or stored.candidates or stored.names != space.names:
        return stored == space
    return all(old == new or old == as_numbers(new) for old, new in zip(stored.variables, space.variables, strict=True))


def _difference(stored: Space, wanted: Space) -> str | None:
    """The first one in words, or None. The order of the variables does not count."""
    there, here = (dict(zip(column_names(space), space.variables, strict=True)) for space in (stored, wanted))
    for name in here | there:
        if repr(there.get(name)) != repr(here.get(name)):
            old, new = (described(own[name]) if name in own else "absent" for own in (there, here))
            return f"{name} is {old} there, and {new} here"
    return None if stored.same_candidates(wanted) else "it has other candidates"


def _compare_knowledge(path: Location, study: Study, start: dict[str, Any], earlier: Sequence[str]) -> None:
    had, changed = study.state.x0, study.ledger.earlier_settings()
    # A change can leave no room for the start.
    if start and (had or not changed) and not (had and start.items() <= had.settings.items()):
        raise InvalidValue(
            f"{path} exists, with another {term('start')}. To add a point, use {term('enqueue')}.", argument="start"
        )
    if new_earlier(earlier, study.result().earlier_names):
        raise InvalidValue(
            f"{path} exists, without that {term('earlier')}. Add it with {term('change_earlier', 'change')}.",
            argument="earlier",
        )
