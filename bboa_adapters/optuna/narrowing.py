"""A solver for one trial that is not free to take every point."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from bboa import Categorical, Integer, Real, Solver
from bboa.errors import InvalidValue
from bboa.space.variables import Listed
from bboa_adapters.link import as_list, retell
from bboa_adapters.optuna.statement import Unspeakable, literal, quoted
from bboa_adapters.values import nearest, takes


def narrowed(solver: Solver, fixed: Mapping[int, Any], rule: Callable[[Any], bool] | None) -> Solver | None:
    """A copy that keeps the values at some positions, and one more rule. None if that leaves no point.

    A value is kept by a rule where it can be, so that the results with other values still guide the search.
    """
    space, arguments = solver.space, solver.state.arguments()
    variables, rules = list(space.variables), [*arguments["constraints"], *([rule] if rule else [])]
    replaced: dict[int, Any] = {}
    for position, value in fixed.items():
        variable = variables[position]
        try:
            if variable.continuous or not takes(variable, value):
                raise Unspeakable
            label = quoted(space.names[position]) if space.names else space.label(position)
            rules.append(f"{label} == {literal(variable, nearest(variable, value))}")
        except Unspeakable:
            replaced[position], variables[position] = value, _only(variable, value)

    def keeps(x: Any) -> bool:
        values = as_list(x, space.names)
        return all(values[i] is None or takes(variables[i], values[i]) for i in replaced)

    if space.candidates:
        rules += [keeps] if replaced else []
    else:
        arguments["space"] = dict(zip(space.names, variables, strict=True)) if space.names else variables
    arguments.update(x0=None, constraints=rules, directions=copy.deepcopy(solver.directions))
    try:
        with warnings.catch_warnings(action="ignore"):  # of conditions on choices that are now left out
            narrow = Solver(**arguments)
    except InvalidValue:
        return None
    return retell(solver, narrow, keeps)


def _only(variable: Any, value: Any) -> Any:
    if isinstance(variable, Listed):
        return Categorical([value], when=variable.when)
    whole = isinstance(variable, Integer) and isinstance(value, int)
    return (Integer if whole else Real)(value, value, when=variable.when)
