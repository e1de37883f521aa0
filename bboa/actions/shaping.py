"""A study's space and labels, from the parts in which people describe them."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bboa.errors import BBOAError, InvalidValue, about, jargon, term
from bboa.evidence.limits import Limit, read_limits
from bboa.sheets.catalogue import Catalogue
from bboa.sheets.columns import column_names, column_variables, fold, unit_of
from bboa.sheets.reading import Source
from bboa.sheets.specs import check_name
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.variables import Cap, Cases, Fidelity, Permutation, Variable
from bboa.storage.study import Study

CONTEXTS = {Cases: "cases. Give their new list", Cap: "cap. Give a new one", Fidelity: "levels. Give their new list"}
OUR_ARGUMENTS = {"space": "variables", "constraints": "rules", "x0": "start"}  # by the solver's


class Shape(NamedTuple):
    """A space, and the candidates that bind some of its variables. Candidates that bind all are in the space itself."""

    space: Space
    lists: list[Candidates]


class Listing(NamedTuple):
    """What a sheet of candidates gives."""

    candidates: Candidates | None
    units: dict[str, str]
    remarks: list[str]


@contextlib.contextmanager
def in_our_arguments() -> Iterator[None]:
    """An error about one of the solver's arguments is about the action's argument that went into it."""
    try:
        yield
    except BBOAError as error:
        error.argument = OUR_ARGUMENTS.get(error.argument or "", error.argument)
        raise


def shape_of(study: Study) -> Shape:
    return Shape(study.space, [rule for rule in study.state.domain.rules.given if isinstance(rule, Candidates)])


def known_values(study: Study) -> dict[str, list[Any]]:
    """By column: a variable's items, or the values that it has had and those that it lists."""
    used = [evaluation.values for evaluation in study.state.history.evaluations]
    used += [ticket.config.values for ticket in study.ledger.unanswered()]
    known = {}
    for position, (name, variable) in enumerate(column_variables(study.space).items()):
        had = [values[position] for values in used if values[position] is not None]
        is_order = isinstance(variable, Permutation)
        known[name] = list(variable.items) if is_order else [*had, *getattr(variable, "levels", ())]  # type: ignore[attr-defined]
    return known


def read_listing(source: Source | None, study: Study | None) -> Listing:
    if source is None:
        return Listing(None, {}, [])
    with about("candidates"):
        catalogue = Catalogue(source, known_values(study) if study else {})
    return Listing(catalogue.candidates, catalogue.units, catalogue.remarks)


def refined(
    given: Mapping[str, Variable], before: Mapping[str, Variable], summary: str | None, penalty: float | None
) -> dict[str, Variable]:
    """The `given` variables, and the cases and the cap with their summary and penalty.

    If that is None, a new list of cases or a new cutoff keeps the one that it had `before`.
    """
    variables = dict(given)
    for kind, field, value in ((Cases, "summary", summary), (Cap, "penalty", penalty)):
        name = next((name for name, own in {**before, **given}.items() if isinstance(own, kind)), None)
        if name is None and value is not None:
            raise InvalidValue(f"{term(field)} needs {term(kind.__name__)}. Give that too.", argument=field)
        if name is None:
            continue
        variable: Any = given.get(name) or before[name]
        if value is None and name in given and getattr(variable, field) == getattr(kind, field):
            value = getattr(before.get(name), field, None)
        if value is not None:
            variables[name] = dataclasses.replace(variable, **{field: value})
    return variables


def bounds_of(limits: Any) -> set[Limit]:
    """What limits say, however they are written."""
    return {limit._replace(text="") for limit in read_limits(limits)}


def new_shape(variables: Mapping[str, Variable], conditions: Mapping[str, str], listed: Candidates | None) -> Shape:
    _check_variable_names(variables)
    return _joined(dict(variables), conditions, [listed] if listed else [])


def changed_shape(
    study: Study,
    variables: Mapping[str, Variable],
    conditions: Mapping[str, str],
    candidates: Candidates | None,
    dropped: Sequence[str],
) -> Shape:
    """New candidates take the place of the old ones, and of the variables that they name."""
    old = shape_of(study)
    if not (variables or conditions or candidates or dropped):
        return old
    lists = [old.space.candidates] if old.space.candidates else old.lists
    listed = {name for own in [*lists, candidates] if own for name in own.names or column_names(old.space)}
    before = dict(zip(column_names(old.space), old.space.variables, strict=True))
    _check_variable_names(variables.keys() - before.keys())
    free: dict[str, Any] = {name: variable for name, variable in before.items() if name not in listed}
    for name, variable in variables.items():
        kind = type(before.get(name))
        if kind in CONTEXTS and not isinstance(variable, kind):
            raise InvalidValue(
                f"{name} holds the study's {CONTEXTS[kind]} with {term(kind.__name__)}, not "
                f"{term('variables', 'another variable')}.",
                argument="variables",
            )
        kept = getattr(before.get(name), "when", None)
        free[name] = dataclasses.replace(variable, when=kept) if kept and not variable.when else variable  # type: ignore[type-var]
    for name in dropped:
        if free.pop(name, None) is None:
            remedy = f"It has {', '.join(before):.300}"
            remedy = f"Leave its column out of {term('candidates')}" if name in listed else remedy
            raise InvalidValue(
                f"The study has no such variable to drop. {remedy}.", argument="drop_variables", item=name
            )
    new = _joined(free, conditions, [candidates] if candidates else lists, order=list(before))
    if old.space.names or new.space.candidates:
        return new
    if column_names(new.space) != [f"x{position}" for position in range(len(new.space))] or new.lists:
        raise InvalidValue(
            "This study's variables have no names, so they stay x0, x1 and so on, with no gap.", argument="variables"
        )
    return Shape(Space(list(new.space.variables)), [])


def check_objective_names(space: Space, objectives: Iterable[str]) -> None:
    """Refuse an objective whose column in a sheet would be mistaken for another."""
    taken = {"id", *map(fold, column_names(space))}
    for name in objectives:
        if fold(name) in taken or not name.isprintable():
            raise InvalidValue(
                f"The {jargon('objective')} {name!r:.200} needs a column of its own, beside id, the variables and the "
                f"other {jargon('objective')}s. Choose another name for one of them.",
                argument="objectives",
                item=name,
            )
        taken.add(fold(name))


def check_limit_names(solver: Solver) -> None:
    """Refuse a limit whose column in a sheet would be mistaken for another, as Yield would for yield."""
    names = ["id", *column_names(solver.space), *(solver.objectives or ["value"])]
    taken = {fold(name): name for name in names}
    for limit in solver.state.limits:
        if limit.name == "id" or taken.setdefault(fold(limit.name), limit.name) != limit.name:
            raise InvalidValue(
                f"The limit {limit.text!r:.200} needs a column of its own, and there is {taken[fold(limit.name)]!r}. "
                "Spell it exactly so if it is that output, or choose another name.",
                argument="limits",
                item=limit.text,
            )


def check_units(units: Mapping[str, str], columns: Collection[str]) -> None:
    for name, unit in units.items():
        with about("units", name):
            if name not in columns:
                raise InvalidValue(f"The name must be one of {', '.join(columns):.300}.")
            if unit and unit_of(f"name ({unit})") != unit:
                raise InvalidValue(f"A heading could not hold {unit!r:.80}. Check its brackets.")


def _check_variable_names(names: Iterable[str]) -> None:
    for name in names:
        with about("variables", name):
            check_name(name)


def _joined(
    free: dict[str, Variable], conditions: Mapping[str, str], lists: list[Candidates], order: Sequence[str] = ()
) -> Shape:
    """One space of the `free` variables and of those in the lists. The names in `order` come first."""
    listed: dict[str, Any] = {}
    for own in lists:
        listed |= zip(own.names or (f"x{k}" for k in range(len(own.variables))), own.variables, strict=True)
    for name in [*free, *conditions]:
        if name in listed:
            raise InvalidValue(
                f"{name} is a column of the candidates, so it takes no {term('variables', 'range')}, {term('cases')} "
                f"or {term('conditions')}. Give {term('candidates')} the whole list that you want.",
                argument="variables" if name in free else "conditions",
            )
    if not free and len(lists) == 1 and not conditions:
        return Shape(Space(lists[0]), [])
    variables: dict[str, Any] = listed | free
    for name, text in conditions.items():
        with about("conditions", name):
            if name not in variables:
                raise InvalidValue(f"{term('condition', 'It')} needs one of the names {', '.join(variables):.300}.")
            if not (text or variables[name].when):
                raise InvalidValue(f"{term('condition', 'It')} needs a text, such as model == 'tree'.")
            variables[name] = dataclasses.replace(variables[name], when=text or None)
    with about("conditions" if conditions else "variables"):
        return Shape(Space({name: variables[name] for name in [*order, *variables] if name in variables}), lists)
