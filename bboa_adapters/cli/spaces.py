"""The space that the options of `init` and `change` describe, and words for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.variables import Listed, Permutation, Variable
from bboa.storage.study import Study
from bboa.views.words import counted
from bboa_adapters.cli.lists import write_list
from bboa_adapters.cli.sheets.columns import labels
from bboa_adapters.cli.specs import read_variables, spec_of, with_conditions

MOST_LINES, MOST_ITEMS = 40, 30  # that are echoed


class Shape(NamedTuple):
    """A space, and the list of candidates that binds some of its variables. A list of all of them is the space."""

    space: Space
    lists: list[Candidates]


def shape_of(study: Study) -> Shape:
    return Shape(study.space, [rule for rule in study.state.domain.rules.given if isinstance(rule, Candidates)])


def spellings(study: Study | None) -> dict[str, list[str]]:
    """The texts among each variable's choices."""
    named = zip(labels(study.space), study.space.variables, strict=True) if study else ()
    return {name: [text for text in getattr(v, "levels", ()) if isinstance(text, str)] for name, v in named}


def new_shape(specs: list[str], conditions: list[str], candidates: Candidates | None) -> Shape:
    return _joined(read_variables(specs, {}), conditions, [candidates] if candidates else [])


def changed_shape(
    study: Study, specs: list[str], conditions: list[str], dropped: list[str], candidates: Candidates | None
) -> Shape:
    """New candidates take the place of the old ones, and of the variables that they name."""
    old = shape_of(study)
    if not (specs or conditions or dropped or candidates):
        return old
    lists = [old.space.candidates] if old.space.candidates else old.lists
    listed = {name for own in [*lists, candidates] if own for name in own.names or labels(old.space)}
    variables = dict(zip(labels(old.space), old.space.variables, strict=True))
    free: dict[str, Any] = {name: variable for name, variable in variables.items() if name not in listed}
    used = [*(e.values for e in study.state.history.evaluations), *(r.config.values for r in study.ledger.unanswered())]
    earlier = {
        name: variable.items
        if isinstance(variable, Permutation)
        else [*(values[i] for values in used if values[i] is not None), *getattr(variable, "levels", ())]
        for i, (name, variable) in enumerate(variables.items())
    }
    for name, variable in read_variables(specs, earlier).items():
        free[name] = dataclasses.replace(variable, when=getattr(variables.get(name), "when", None))  # type: ignore[type-var]
    for name in dropped:
        if free.pop(name, None) is None:
            remedy = "Leave its column out of --candidates" if name in listed else f"It has {', '.join(variables):.300}"
            raise InvalidValue(f"--drop-var {name}: The study has no such variable to drop. {remedy}.")
    new = _joined(free, conditions, [candidates] if candidates else lists, order=list(variables))
    if old.space.names or new.space.candidates:
        return new
    if labels(new.space) != [f"x{position}" for position in range(len(new.space))] or new.lists:
        raise InvalidValue("This study's variables have no names, so they stay x0, x1 and so on, with no gap.")
    return Shape(Space(list(new.space.variables)), [])


def _joined(
    free: dict[str, Variable], conditions: list[str], lists: list[Candidates], order: Sequence[str] = ()
) -> Shape:
    """Variables that are in `order` keep their places."""
    listed: dict[str, Variable] = {}
    for own in lists:
        listed |= zip(own.names or (f"x{k}" for k in range(len(own.variables))), own.variables, strict=True)
    for name in [*free, *(condition.partition("=")[0].strip() for condition in conditions)]:
        if name in listed:
            raise InvalidValue(
                f"{name} is a column of the candidates, so it takes no --var or --when. Give --candidates the whole "
                "list that you want."
            )
    if not free and len(lists) == 1 and not conditions:
        return Shape(Space(lists[0]), [])
    variables = with_conditions(listed | free, conditions)
    return Shape(Space({name: variables[name] for name in [*order, *variables] if name in variables}), lists)


def describe(shape: Shape) -> str:
    """A line for each variable. Choices are counted and set apart, so that a slip shows."""
    space = shape.space
    lines = [f"  {name}: {_values(variable)}" for name, variable in zip(labels(space), space.variables, strict=True)]
    lines[MOST_LINES:] = [f"  and {len(lines) - MOST_LINES:,} more"] * (len(lines) > MOST_LINES)
    if space.candidates:
        return "\n".join([f"{len(space.candidates)} candidates in the variables:", *lines])
    lists = [f"{len(own)} candidates are the only combinations of {', '.join(own.names or ())}." for own in shape.lists]
    return "\n".join(["the variables:", *lines, *lists])


def _values(variable: Variable) -> str:
    where = f", where {variable.when}" if variable.when else ""
    if isinstance(variable, Permutation):
        kind, items = f"every order of {counted(len(variable.items), 'item')}", variable.items
    elif isinstance(variable, Listed):
        items, numeric = variable.levels, all(type(level) in (int, float) for level in variable.levels)
        kind = counted(len(items), "number" if numeric else "choice")
    else:
        return spec_of(variable) + (" (continuous)" if variable.continuous else "") + where
    texts = [f"{write_list([item]) or '(empty)':.80}" for item in items[:MOST_ITEMS]]
    return f"{kind}: {' | '.join(texts)}{' | …' * (len(items) > MOST_ITEMS)}{where}"
