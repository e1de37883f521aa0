"""The space that the options of `init` and `change` describe, and words for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.sheets.columns import column_names, column_variables
from bboa.sheets.lists import write_list
from bboa.sheets.specs import read_cases, read_variables, spec_of, with_conditions
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.variables import Cases, Listed, Permutation, Variable
from bboa.storage.study import Study
from bboa.views.words import counted

MOST_LINES, MOST_ITEMS = 40, 30  # that are echoed


class SpaceAndLists(NamedTuple):
    """A space, and the candidates that bind some of its variables. Candidates that bind all are in the space itself."""

    space: Space
    lists: list[Candidates]


def shape_of(study: Study) -> SpaceAndLists:
    return SpaceAndLists(study.space, [rule for rule in study.state.domain.rules.given if isinstance(rule, Candidates)])


class SpaceOptions(NamedTuple):
    """What the options say of the variables."""

    specs: list[str]
    cases: list[str]
    conditions: list[str]
    candidates: Candidates | None


def spellings(study: Study | None) -> dict[str, list[str]]:
    """The texts among each variable's choices."""
    named = column_variables(study.space).items() if study else ()
    return {name: [text for text in getattr(v, "levels", ()) if isinstance(text, str)] for name, v in named}


def new_shape(options: SpaceOptions) -> SpaceAndLists:
    return _joined(_variables(options, {}), options.conditions, [options.candidates] if options.candidates else [])


def changed_shape(study: Study, options: SpaceOptions, dropped: list[str]) -> SpaceAndLists:
    """New candidates take the place of the old ones, and of the variables that they name."""
    old, candidates = shape_of(study), options.candidates
    if not (any(options) or dropped):
        return old
    lists = [old.space.candidates] if old.space.candidates else old.lists
    listed = {name for own in [*lists, candidates] if own for name in own.names or column_names(old.space)}
    variables = dict(zip(column_names(old.space), old.space.variables, strict=True))
    free: dict[str, Any] = {name: variable for name, variable in variables.items() if name not in listed}
    used = [*(e.values for e in study.state.history.evaluations), *(r.config.values for r in study.ledger.unanswered())]
    earlier = {
        name: variable.items
        if isinstance(variable, Permutation)
        else [*(values[i] for values in used if values[i] is not None), *getattr(variable, "levels", ())]
        for i, (name, variable) in enumerate(column_variables(old.space).items())
    }
    for name, variable in _variables(options, earlier).items():
        if isinstance(variables.get(name), Cases) and not isinstance(variable, Cases):
            raise InvalidValue(f"{name} holds the study's cases. Give their new list with --cases, not --var.")
        free[name] = dataclasses.replace(variable, when=getattr(variables.get(name), "when", None))  # type: ignore[type-var]
    for name in dropped:
        if free.pop(name, None) is None:
            remedy = "Leave its column out of --candidates" if name in listed else f"It has {', '.join(variables):.300}"
            raise InvalidValue(f"--drop-var {name}: The study has no such variable to drop. {remedy}.")
    new = _joined(free, options.conditions, [candidates] if candidates else lists, order=list(variables))
    if old.space.names or new.space.candidates:
        return new
    if column_names(new.space) != [f"x{position}" for position in range(len(new.space))] or new.lists:
        raise InvalidValue("This study's variables have no names, so they stay x0, x1 and so on, with no gap.")
    return SpaceAndLists(Space(list(new.space.variables)), [])


def _variables(options: SpaceOptions, earlier: Mapping[str, Iterable[Any]]) -> dict[str, Variable]:
    if len(options.cases) > 1:
        raise InvalidValue("Give --cases once. For several things that vary, list their combinations as the cases.")
    variables = read_variables(options.specs, earlier)
    cases = read_cases(options.cases[0], earlier) if options.cases else {}
    if both := variables.keys() & cases.keys():
        raise InvalidValue(f"{both.pop()} is given with --var and with --cases. Choose one.")
    return variables | cases


def _joined(
    free: dict[str, Variable], conditions: list[str], lists: list[Candidates], order: Sequence[str] = ()
) -> SpaceAndLists:
    """One space of the `free` variables and of those in the lists. The names in `order` come first."""
    listed: dict[str, Variable] = {}
    for own in lists:
        listed |= zip(own.names or (f"x{k}" for k in range(len(own.variables))), own.variables, strict=True)
    for name in [*free, *(condition.partition("=")[0].strip() for condition in conditions)]:
        if name in listed:
            raise InvalidValue(
                f"{name} is a column of the candidates, so it takes no --var, --cases or --when. "
                "Give --candidates the whole list that you want."
            )
    if not free and len(lists) == 1 and not conditions:
        return SpaceAndLists(Space(lists[0]), [])
    variables = with_conditions(listed | free, conditions)
    return SpaceAndLists(Space({name: variables[name] for name in [*order, *variables] if name in variables}), lists)


def describe(shape: SpaceAndLists) -> str:
    """A line for each variable. Choices are counted and set apart, so that a slip shows."""
    space = shape.space
    lines = [
        f"  {name}: {_values(variable)}" for name, variable in zip(column_names(space), space.variables, strict=True)
    ]
    lines[MOST_LINES:] = [f"  and {len(lines) - MOST_LINES:,} more"] * (len(lines) > MOST_LINES)
    if space.candidates:
        return "\n".join([f"{len(space.candidates)} candidates in the variables:", *lines])
    lists = [f"{len(own)} candidates are the only combinations of {', '.join(own.names or ())}." for own in shape.lists]
    return "\n".join(["the variables:", *lines, *lists])


def difference(stored: Space, wanted: Space) -> str | None:
    """The first difference in words, or None. The order of the variables does not count."""
    there, here = (dict(zip(column_names(space), space.variables, strict=True)) for space in (stored, wanted))
    for name in here | there:
        if repr(there.get(name)) != repr(here.get(name)):
            old, new = (_values(own[name]) if name in own else "absent" for own in (there, here))
            return f"{name} is {old} there, and {new} here"
    return None if stored.same_candidates(wanted) else "it has other candidates"


def _values(variable: Variable) -> str:
    items: Sequence[Any]
    where = f", where {variable.when}" if variable.when else ""
    if isinstance(variable, Cases):
        if variable.cases is None:
            return "the cases 0, 1, 2 and so on, over which values are averaged"
        items = list(variable.cases)
        kind = f"{counted(len(items), 'case')}, over which values are averaged"
    elif isinstance(variable, Permutation):
        kind, items = f"every order of {counted(len(variable.items), 'item')}", variable.items
    elif isinstance(variable, Listed):
        items, numeric = variable.levels, all(type(level) in (int, float) for level in variable.levels)
        kind = counted(len(items), "number" if numeric else "choice")
    else:
        return spec_of(variable) + (" (continuous)" if variable.continuous else "") + where
    texts = [f"{write_list([item]) or '(empty)':.80}" for item in items[:MOST_ITEMS]]
    return f"{kind}: {' | '.join(texts)}{' | …' * (len(items) > MOST_ITEMS)}{where}"
