"""scipy's ways to state a problem, as a space, a start and an objective."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning

from bboa import Integer, Outcome, Real, Space
from bboa.errors import BBOAError, InvalidType, InvalidValue, finite_number
from bboa.evidence.objectives import Objectives
from bboa.running.workers import Reply
from bboa.space.configuration import takes
from bboa.space.language.text import EQUALITY_TOLERANCE
from bboa.space.rules import Bounded, Rules
from bboa.space.variables import WIDEST, ContextVariable, Listed, Variable
from bboa_adapters.link import Unusable, as_list, enforce
from bboa_adapters.values import ends, nearest, unconditional

SEVERAL = "For several objectives, use bboa.minimize(f, space, objectives={'time': 'min', 'yield': 'max'})."


@dataclass(frozen=True)
class Objective:
    """`fun(x, *args)` and the costly constraints, as the core calls an objective. It pickles if they do."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    costly: Sequence[Bounded]
    rules: Rules | None
    scalar: bool  # minimize_scalar passes a number
    with_gradient: bool  # jac=True: fun returns (value, gradient)
    space: Space | None = None  # the solver's, if it has conditions
    has_limits: bool = False

    def __call__(self, x: Any) -> Any:
        values = as_list(x, self.space.names if self.space else None)
        enforce(self.rules, values)
        array = as_array(values, self.space)
        answer = self.fun(array[0] if self.scalar else array.copy(), *self.args)
        answer = _one_value(answer[0] if self.with_gradient else answer, self.has_limits)
        if not self.costly or isinstance(answer, Reply):
            return answer
        outcome = Outcome(*Objectives().split(answer)).unwrapped()
        own, measured = outcome.constraints, list(self._excesses(array))
        if any(excess != excess for excess in measured):
            return replace(outcome, value=None, constraints=None)
        if isinstance(own, Mapping) or (self.has_limits and own is None):
            named = {f"constraints[{k}]": excess for k, excess in enumerate(measured)}
            return replace(outcome, constraints={**(own or {}), **named})
        return replace(outcome, constraints=[*([] if own is None else np.ravel(own).tolist()), *measured])

    def _excesses(self, array: np.ndarray) -> Iterator[float]:
        for rule in self.costly:
            result, low, high = np.broadcast_arrays(rule.measured(array), rule.low, rule.high)
            slack = np.where(low == high, EQUALITY_TOLERANCE, 0.0)
            for sign, side in ((-1, low), (1, high)):
                closed = np.isfinite(side)
                yield from (sign * (result[closed] - side[closed]) - slack[closed]).tolist()

    def around(self, fun: Callable[..., Any]) -> Objective:
        """The certificates in some stored results call this."""
        return replace(self, fun=fun)


def _one_value(answer: Any, has_limits: bool = False) -> Any:
    """A value, which may come in a list, or a value and its measured constraints. Readings may stand beside it."""
    if has_limits and isinstance(answer, Mapping):
        return answer
    while isinstance(answer, list | tuple) and len(answer) == 1:
        answer = answer[0]
    if isinstance(answer, tuple) and len(answer) == 2:
        if isinstance(answer[1], numbers.Real):
            hint = "Of the two numbers that fun returns, the second is taken as a constraint, satisfied when <= 0."
            warnings.warn(f"{hint} If it is one, return it in a list. {SEVERAL}", OptimizeWarning, stacklevel=1)
        return _one_value(answer[0]), answer[1]
    if isinstance(answer, list | tuple | Mapping) or (isinstance(answer, np.ndarray) and answer.size != 1):
        # As an outcome, so that `catch` cannot take it for a failed point.
        return Reply(error=Unusable(f"fun must return one number, not {answer!r:.200}. {SEVERAL}"))
    return answer


def as_array(values: Sequence[Any], space: Space | None) -> np.ndarray:
    """Floats, as in differential_evolution; objects if a solver handed in has choices that are not numbers.

    A variable that is inactive in its space is NaN.
    """
    if space and (inactive := space.inactive(values)):
        values = [math.nan if position in inactive else value for position, value in enumerate(values)]
    numeric = all(type(value) in (int, float) or isinstance(value, numbers.Real) for value in values)
    return np.fromiter(values, float if numeric else object, len(values))


def read_space(n: int, bounds: Any, options: Mapping[str, Any], own: Space | None) -> Space:
    """The space that `bounds`, `integrality` and `step` describe. What they leave out comes from `own`, if given."""
    if own is not None and len(own) != n:
        raise InvalidValue(f"x0 has length {n}, but the solver handed in has {len(own)} variables.")
    if own is not None and own.permutations:
        raise InvalidValue("scipy's x cannot hold a Permutation. Use bboa.minimize, or ask and tell, with this solver.")
    if own is not None and own.contexts:
        kind = type(own.variables[min(own.contexts)]).__name__
        raise InvalidValue(f"scipy's x has no place for {kind}. Use bboa.minimize, or ask and tell, with this solver.")
    steps = _each(options.get("step"), n, "step")
    flags = _each(options.get("integrality"), n, "integrality")
    if any(flag not in (None, 0, 1) for flag in flags):
        raise InvalidValue(f"integrality must hold True or False for each variable, not {options['integrality']!r}.")
    variables: list[Variable] = []
    for i, (pair, step, flag) in enumerate(zip(_pairs(bounds, n), steps, flags, strict=True)):
        whole = bool(flag) if "integrality" in options else None
        try:
            if own is None:
                variables.append(_variable(*pair, step or None, whole))
            else:
                stated = None if bounds is None else pair
                variables.append(_restated(unconditional(own.variables[i]), stated, step or None, whole))
        except BBOAError as error:
            raise type(error)(f"bounds, step and integrality do not fit for x[{i}]: {error}") from None
    return Space(variables)


def read_start(x0: np.ndarray, space: Space, own: Space | None) -> list[Any]:
    """The point that is nearest to x0, in the space or among the values of a solver's `own`."""
    start, outside = [], False
    variables = (own if own and not own.is_box else space).variables
    for i, (variable, value) in enumerate(zip(variables, x0.tolist(), strict=True)):
        if variable.when is not None and value != value:  # inactive, as an earlier result has it
            value = None
        elif not takes(variable, value):
            value = finite_number(value, "Each entry of x0")
            low, high = ends(variable)
            outside |= not low - 0.5 <= value <= high + 0.5
            if own is None and low < value < high:
                _warn_if_between_steps(i, variable, value)
            value = nearest(variable, value)
        start.append(value)
    if outside:
        warnings.warn("Initial guess is not within the specified bounds", OptimizeWarning, stacklevel=4)
    return start


def _warn_if_between_steps(i: int, variable: Any, value: float) -> None:
    """A fraction for an integer is rounded without a word: basinhopping starts from nothing else."""
    if isinstance(variable, Integer) and not value.is_integer():
        return
    origin = next((bound for bound in (variable.low, variable.high) if bound is not None), 0)
    steps = 100 if variable.low is None else math.floor((value - variable.low) / variable.step)
    warnings.warn(
        f"x0[{i}] = {value:.12g} is moved to {nearest(variable, value):.12g}, because steps of {variable.step:.12g} "
        f"are counted from {origin:.12g}. For the values through x0, give a lower bound that is a whole number of "
        f"steps below it, such as {value - steps * variable.step:.12g}.",
        OptimizeWarning,
        stacklevel=5,
    )


def _variable(low: Any, high: Any, step: Any, whole: bool | None) -> Variable:
    low = None if low is None or low == -math.inf else finite_number(low, "The lower bound")
    high = None if high is None or high == math.inf else finite_number(high, "The upper bound")
    if whole is None:
        whole = step is None or finite_number(step, "step").is_integer()
    if not whole:
        return Real(low, high, step)
    if max(abs(low or 0), abs(high or 0)) > WIDEST:
        raise InvalidValue("scipy's floats hold integers up to 2**53 only. Narrow the bounds, or leave a side None.")
    if low is not None and high is not None and low <= high < math.ceil(low):
        raise InvalidValue(f"No integer lies between {low} and {high}. Widen the bounds, or set integrality to False.")
    return Integer(None if low is None else math.ceil(low), None if high is None else math.floor(high), step or 1)


def _restated(own: Variable, pair: tuple[Any, Any] | None, step: Any, whole: bool | None) -> Variable:
    """A solver's variable as this call describes it, for `Link` to compare."""
    if pair is None and step is None and (whole is None or isinstance(own, Listed)):
        return own
    low, high = pair or ends(own)
    if isinstance(own, Listed) and (low, high) == ends(own):
        return own
    whole = not isinstance(own, Real) if whole is None else whole
    return _variable(low, high, step or getattr(own, "step", None), whole)


def _pairs(bounds: Any, n: int) -> list[tuple[Any, Any]]:
    if bounds is None:
        return [(None, None)] * n
    for own in bounds if isinstance(bounds, list | tuple) else ():
        if isinstance(own, ContextVariable):
            raise InvalidValue(f"scipy's x has no place for {type(own).__name__}. Use bboa.minimize, or ask and tell.")
    if isinstance(bounds, Bounds):
        return list(zip(_each(bounds.lb, n, "bounds"), _each(bounds.ub, n, "bounds"), strict=True))
    try:
        pairs = [(np.asarray(low).item(), np.asarray(high).item()) for low, high in bounds]
    except (TypeError, ValueError):
        raise InvalidType(f"bounds must be (low, high) pairs or a scipy Bounds, not {bounds!r:.200}.") from None
    if len(pairs) not in (1, n):
        raise InvalidValue(f"bounds has length {len(pairs)}, but x0 has length {n}. Give one pair for each variable.")
    return pairs * (n // len(pairs))


def _each(setting: Any, n: int, name: str) -> list[Any]:
    entries = np.array(setting, object).ravel().tolist()
    if len(entries) not in (1, n):
        raise InvalidValue(f"{name} has length {len(entries)}, but x0 has length {n}. Give one value, or one for each.")
    return entries * (n // len(entries))
