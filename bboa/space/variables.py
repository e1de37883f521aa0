"""The kinds of variable. Each maps its values to the integers `first..last` and back."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue, finite_number, term, whole_number

WIDEST = 2**53  # models hold lattice coordinates as doubles, which are exact up to here
OPEN = 2**52  # how far an open side reaches, in steps
DIGITS = 12  # a continuous range is a lattice of about 10**DIGITS points
# A continuous variable with an open side is even in steps of FINE up to about KNEE, and geometric beyond.
FINE, KNEE = 1e-10, 1e4
MOST_LISTED = 5_000_000  # values of one variable, each of which takes some hundred bytes
SUMMARIES = ("mean", "geometric", "worst")


class Variable:
    """What every kind of variable tells `Space`. With `when`, a text, it exists only where that condition holds."""

    first: int
    last: int
    when: str | None
    width = 1  # how many lattice columns it takes
    continuous = False
    ordered = True
    # (value at index 0, value of one step) where the value is affine in the index.
    affine: tuple[Fraction, Fraction] | None = None
    _origin: Any
    _ratio: float
    _whole: tuple[int, int, int]
    _listed: Listed

    def index(self, value: Any) -> int:
        """The lattice coordinate of `value`; an error if the variable cannot take it."""
        raise NotImplementedError

    def value(self, index: int) -> Any:
        """The plain Python value at a lattice coordinate."""
        raise NotImplementedError

    def coordinates(self, value: Any) -> tuple[int, ...]:
        """The lattice coordinates of a value, one for each column that the variable takes."""
        return (self.index(value),)

    def at(self, coordinates: Sequence[int]) -> Any:
        """The inverse of `coordinates`."""
        return self.value(coordinates[0])

    def position(self, number: float) -> float | None:
        """Where any number lies among the lattice coordinates; None if numbers have no place there."""
        if not math.isfinite(number) or self.affine is None or (getattr(self, "log", False) and number <= 0):
            return None
        return float((Fraction(number) - self.affine[0]) / self.affine[1])

    @property
    def size(self) -> int:
        """How many values it has."""
        return self.last - self.first + 1

    def __repr__(self) -> str:
        names = [part.name for part in fields(self) if part.name != "when" or self.when is not None]  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, repr=False)
class Integer(Variable):
    """The integers `low, low + step, ...` up to `high`, both ends included. None leaves a side open.

    With `log=True` every integer can still be taken, but starts, samples and models work on ratios.
    """

    low: int | None
    high: int | None
    step: int = 1
    log: bool = False
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        step = whole_number(self.step, term("step", "Integer step"), 1)
        low, high = (
            None if bound is None else whole_number(bound, f"Integer {name} (use Real for fractions)")
            for name, bound in (("low", _bound(self.low, -math.inf)), ("high", _bound(self.high, math.inf)))
        )
        _check_range("Integer", low, high, self.log)
        if self.log and step != 1:
            raise InvalidValue("Integer cannot have both log=True and a step. Drop one, or list the values in Ordinal.")
        origin = low if low is not None else high if high is not None else 0
        last = OPEN if high is None else (high - origin) // step
        _check_width(self, last)
        self._set(low=low, high=high, step=step, log=bool(self.log), first=-OPEN if low is None else 0, last=last)
        self._set(_origin=origin, affine=(Fraction(origin), Fraction(step)))

    def index(self, value: Any) -> int:
        whole = value if type(value) is int else whole_number(value, "the value")
        index, remainder = divmod(whole - self._origin, self.step)
        if remainder or not self.first <= index <= self.last:
            raise _not_a_value(self, value, index)
        return index

    def value(self, index: int) -> int:
        return self._origin + index * self.step


@dataclass(frozen=True, repr=False)
class Real(Variable):
    """The numbers `low, low + step, ...` up to `high`; without a step, any number between the two.

    A continuous range is resolved to about twelve digits of its width. None leaves a side open.
    """

    low: float | None
    high: float | None
    step: float | None = None
    log: bool = False
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        low, high = (
            None if bound is None else finite_number(bound, f"Real {name}")
            for name, bound in (("low", _bound(self.low, -math.inf)), ("high", _bound(self.high, math.inf)))
        )
        step = None if self.step is None else finite_number(self.step, term("step", "Real step"))
        _check_range("Real", low, high, self.log)
        if step is not None and step <= 0:
            name = term("step", "Real step")
            raise InvalidValue(f"{name} must be positive, not {step}. Leave it out for a continuous variable.")
        if step is not None and self.log:
            raise InvalidValue("Real cannot have both log=True and a step. Drop one, or list the values in Ordinal.")
        self._set(low=low, high=high, step=step, log=bool(self.log), first=-OPEN if low is None else 0, last=OPEN)
        self._set(continuous=step is None and (low is None or low != high))
        origin = low if low is not None else high if high is not None else 0.0
        if step is not None:
            self._lay_steps(_decimal(origin), _decimal(step))
        elif low is None or high is None:
            self._set(_origin=origin, last=OPEN if high is None else 0)
        elif self.log and low < high:
            start, end = math.log(low), math.log(high)
            last = max(1, min(10**DIGITS, int((end - start) / (1e-14 * max(1, abs(start), abs(end))))))
            self._set(_origin=start, _ratio=(end - start) / last or 1.0, last=last)
        else:
            self._lay_fine_steps(low, high)

    def _lay_steps(self, origin: Fraction, step: Fraction) -> None:
        if self.high is not None:
            self._set(last=math.floor((_decimal(self.high) - origin) / step + Fraction(1, 10**8)))
            _check_width(self, self.last)
        largest = max(abs(self.low or 0.0), abs(self.high or 0.0))
        if step < 4 * math.ulp(largest):
            raise InvalidValue(f"The step {self.step} is too small to tell values apart. Use a larger one, or none.")
        self._set_affine(origin, step)

    def _lay_fine_steps(self, low: float, high: float) -> None:
        # A power of ten, so that short decimals such as 0.3 lie on the lattice.
        digits = math.floor(math.log10(high / 2 - low / 2 or 1.0) + math.log10(2)) - DIGITS
        step = Fraction(10) ** max(digits, math.ceil(math.log10(4 * math.ulp(max(abs(low), abs(high))))))
        origin = math.floor(_decimal(low) / step) * step
        self._set(last=math.ceil((_decimal(high) - origin) / step) if low < high else 0)
        self._set_affine(origin, step)

    def _set_affine(self, origin: Fraction, step: Fraction) -> None:
        # Dividing whole numbers rounds once, so three steps of 0.1 give 0.3.
        unit = math.lcm(origin.denominator, step.denominator)
        self._set(affine=(origin, step), _whole=(int(origin * unit), int(step * unit), unit))

    def position(self, number: float) -> float | None:
        if self.affine:
            return super().position(number)
        if self.log:
            return (math.log(number) - self._origin) / self._ratio if number > 0 else None
        return math.asinh((number - self._origin) / KNEE) * KNEE / FINE

    def index(self, value: Any) -> int:
        number = finite_number(value, "the value")
        position = self.position(number) or 0.0  # one that has none is below the range
        index = min(max(round(position), self.first), self.last)
        if self.step is not None:
            if abs(number - self.value(index)) > 1e-6 * self.step + 2 * math.ulp(number):
                raise _not_a_value(self, value, index)
        elif number != self._clip(number) or abs(position) > 2 * WIDEST:
            raise _not_a_value(self, value, index)
        elif number in (self.low, self.high):
            return self.first if number == self.low else self.last
        return index

    def value(self, index: int) -> float:
        if self.continuous and self.high is not None and index == self.last:
            return self.high
        if index == 0 and self.low is not None:
            return self.low
        if self.affine:
            origin, step, unit = self._whole
            return self._clip((origin + index * step) / unit)
        if self.log:
            return self._clip(math.exp(self._origin + index * self._ratio))
        return self._origin + KNEE * math.sinh(index * FINE / KNEE)

    def _clip(self, number: float) -> float:
        if self.low is not None and number < self.low:
            return self.low
        return self.high if self.high is not None and number > self.high else number


class Listed(Variable):
    """A variable whose values are given one by one."""

    levels: tuple[Any, ...]
    _lookup: dict[Any, int]

    def take(self, values: Iterable[Any], argument: str, kind: str = "") -> None:
        """Check and keep the levels. Errors call them the `argument` of a `kind` of variable."""
        kind = kind or type(self).__name__
        if isinstance(values, str | bytes | Set | Mapping) or not isinstance(values, Iterable):
            raise InvalidType(f"{kind} {argument} must be a list, such as [8, 16, 32], not {values!r}.")
        given = values if isinstance(values, range) else list(itertools.islice(values, MOST_LISTED + 1))
        if given[MOST_LISTED:]:
            remedy = "For seeds without end, give no list" if kind == "Cases" else "For a range, use Integer"
            raise InvalidValue(f"{kind} {argument} has more than {MOST_LISTED:,} values. {remedy}; or list fewer.")
        levels = tuple(value.item() if isinstance(value, np.generic) else value for value in given)
        if not levels:
            raise InvalidValue(f"{kind} {argument} is empty. Give at least one value.")
        self._set(**{argument: levels, "levels": levels}, first=0, last=len(levels) - 1, _lookup={})
        for index, level in enumerate(levels):
            key = lookup_key(level)
            if key is not None and self._lookup.setdefault(key, index) != index:
                raise InvalidValue(f"{kind} {argument} holds {level!r} twice. List each value once.")

    def index(self, value: Any) -> int:
        value = value.item() if isinstance(value, np.generic) else value
        found = self._lookup.get(lookup_key(value))
        if found is not None:
            return found
        for matches in (lambda level: level is value, lambda level: (level == value) is True):
            for index, level in enumerate(self.levels):
                if matches(level):
                    return index
        raise InvalidValue(f"{value!r} is not a value of this variable. Use one of {list(self.levels)!r:.200}.")

    def value(self, index: int) -> Any:
        return self.levels[index]


@dataclass(frozen=True, repr=False)
class Ordinal(Listed):
    """Values in the order given, one step apart: `Ordinal([8, 16, 32])`."""

    values: Iterable[Any]
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.take(self.values, "values")

    def position(self, number: float) -> float | None:
        if len(self.levels) < 2 or not all(isinstance(level, numbers.Real) for level in self.levels):
            return None
        levels, sign = np.array(self.levels, float), 1 if self.levels[0] < self.levels[1] else -1
        if not (np.isfinite(levels).all() and (sign * np.diff(levels) > 0).all()):
            return None
        return float(extrapolate(np.array(sign * number), sign * levels, np.arange(len(levels), dtype=float)))


@dataclass(frozen=True, repr=False)
class Categorical(Listed):
    """Choices with no order, each one move from every other: `Categorical(["fifo", "triage"])`."""

    choices: Iterable[Any]
    when: str | None = field(default=None, kw_only=True)
    ordered = False

    def __post_init__(self) -> None:
        self.take(self.choices, "choices")


@dataclass(frozen=True, repr=False)
class Permutation(Variable):
    """Every order of the items: `Permutation(["i", "j", "k"])`. Its value is a list of them.

    It takes one lattice column for each item, which holds that item's place.
    """

    items: Sequence[Any]
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        listed = Listed()
        listed.take(self.items, "items", "Permutation")
        self._set(items=listed.levels, _listed=listed, first=0, last=listed.last, width=listed.size)

    @property
    def size(self) -> int:
        return math.factorial(self.width)

    def coordinates(self, value: Any) -> tuple[int, ...]:
        order = []
        if isinstance(value, list | tuple | np.ndarray | range):
            with contextlib.suppress(InvalidValue):
                order = [self._listed.index(item) for item in value]
        if sorted(order) != list(range(self.width)):
            raise InvalidValue(f"{value!r:.200} is no order of {list(self.items)!r:.200}. List each item once.")
        return tuple(sorted(range(self.width), key=order.__getitem__))

    def at(self, coordinates: Sequence[int]) -> tuple[Any, ...]:
        return tuple([self.items[item] for item in sorted(range(self.width), key=coordinates.__getitem__)])


class ContextVariable(Variable):
    """A variable that the solver sets for each run, and does not optimise. It takes no lattice column.

    Attributes:
        as_variable: An ordinary variable with the same values.
    """

    width = first = last = 0
    as_variable: Variable

    def _refuse_condition(self) -> None:
        if self.when is not None:
            kind = type(self).__name__
            raise InvalidValue(f"{term(kind)} takes no {term('when')}: every setting is judged alike. Leave it out.")

    def index(self, value: Any) -> int:
        return self.as_variable.index(value)

    def value(self, index: int) -> Any:
        return self.as_variable.value(index)

    def own(self, value: Any) -> Any:
        """A value in the form in which the solver hands it out; an error if the variable cannot take it."""
        return self.value(self.index(value))

    def coordinates(self, value: Any) -> tuple[int, ...]:
        self.own(value)
        return ()

    def at(self, coordinates: Sequence[int]) -> None:
        """A lattice point has no context."""


@dataclass(frozen=True, repr=False)
class Cases(ContextVariable):
    """What the objective is a mean over: `Cases(["a.cnf", "b.cnf"])`, or `Cases()` for 0, 1, 2, ... without end.

    The solver chooses the case that each evaluation runs. In place of the "mean", the `summary` can be the
    "geometric" mean or, for a list, the "worst" case.

    Attributes:
        count: How many cases there are, which may be infinite.
    """

    cases: Iterable[Any] | None = None
    summary: str = "mean"
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._refuse_condition()
        if not isinstance(self.summary, str) or self.summary not in SUMMARIES:
            wrong = f"{term('summary')} must be one of {', '.join(SUMMARIES)}, not {self.summary!r:.200}."
            raise InvalidValue(wrong, argument="summary")
        if self.cases is None and self.summary == "worst":
            raise InvalidValue("Cases without end have no worst one. List the cases.", argument="summary")
        if self.cases is not None:
            if isinstance(self.cases, numbers.Integral):
                raise InvalidType(f"Cases takes a list. For {self.cases} cases, give range({self.cases}).")
            listed = Listed()
            listed.take(self.cases, "cases", "Cases")
            self._set(cases=listed.levels)
            if any(case is None for case in listed.levels):
                raise InvalidValue("Cases cannot hold None, which stands for no case. Give that case a name.")

    def __repr__(self) -> str:
        return super().__repr__().removesuffix(", summary='mean')") + ")" * (self.summary == "mean")

    @functools.cached_property
    def as_variable(self) -> Variable:  # type: ignore[override]
        return Integer(0, None) if self.cases is None else Categorical(self.cases)

    @property
    def count(self) -> float:
        return math.inf if self.cases is None else self.as_variable.size


@dataclass(frozen=True, repr=False)
class Cap(ContextVariable):
    """How long a run may take, where the objective is its time: `Cap(300, penalty=10)`.

    The solver sets it for each run, to at most the cutoff. A value at or above the cap says "at least so long". One at
    the cutoff is a time-out, and counts as `penalty * cutoff`.
    """

    cutoff: float
    penalty: float = 1
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._refuse_condition()
        cutoff, penalty = finite_number(self.cutoff, "Cap cutoff"), finite_number(self.penalty, "Cap penalty")
        if cutoff <= 0:
            raise InvalidValue(
                f"The cutoff of {term('Cap')} must be a time above 0, not {self.cutoff}.", argument="cap"
            )
        if penalty < 1:
            wrong = (
                f"{term('penalty')} must be at least 1, or a time-out would beat a run that ends, not {self.penalty}."
            )
            raise InvalidValue(wrong, argument="penalty")
        self._set(cutoff=cutoff, penalty=penalty)

    @functools.cached_property
    def as_variable(self) -> Variable:  # type: ignore[override]
        return Real(0, self.cutoff)

    def own(self, value: Any) -> float:
        """A cap above the cutoff is kept, since the cutoff may have been lowered since that run."""
        if finite_number(value, "the cap") <= 0:
            raise InvalidValue(f"{value!r} is no cap. Use a time above 0, such as the cutoff, {self.cutoff:g}.")
        return float(value)


@dataclass(frozen=True, repr=False)
class Fidelity(ContextVariable):
    """Rising levels of effort, of which the last is what counts: `Fidelity([2, 6, 17, 52])`.

    The solver chooses the level of each run. Unless a cost is told, a run costs its level.
    """

    levels: Sequence[float]
    when: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._refuse_condition()
        listed, name = Listed(), term("Fidelity")
        listed.take(self.levels, "levels", "Fidelity")
        numbers = [finite_number(level, "Each level of Fidelity") for level in listed.levels]
        if any(low >= high for low, high in itertools.pairwise([0, *numbers])):
            raise InvalidValue(
                f"The levels of {name} must be above 0 and rise, as in [2, 6, 17], not {list(listed.levels)!r:.200}.",
                argument="fidelity",
            )
        self._set(levels=listed.levels)

    @functools.cached_property
    def as_variable(self) -> Variable:  # type: ignore[override]
        return Ordinal(self.levels)


def extrapolate(x: np.ndarray, knots: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Piecewise linear interpolation, which extends the first and the last piece."""
    below, above = ((heights[j] - heights[i]) / (knots[j] - knots[i] or 1.0) for i, j in ((0, 1), (-2, -1)))
    return np.interp(x, knots, heights) + below * np.minimum(x - knots[0], 0) + above * np.maximum(x - knots[-1], 0)


def lookup_key(value: Any) -> Any:
    """A dict key that tells 1, 1.0 and True apart, and under which NaN equals itself; None if it has no hash."""
    if isinstance(value, float) and math.isnan(value):
        return "nan"
    try:
        hash(value)
    except TypeError:
        return None
    return type(value).__name__, value


def _bound(bound: Any, infinity: float) -> Any:
    return None if isinstance(bound, numbers.Real) and bound == infinity else bound


def _decimal(number: float) -> Fraction:
    """The number as it was written: one tenth for 0.1."""
    return Fraction(repr(number))


def _check_range(kind: str, low: float | None, high: float | None, log: bool) -> None:
    if low is not None and high is not None and low > high:
        raise InvalidValue(f"The bounds are reversed: {low} is above {high}. Give the smaller one first.")
    if log and (low is None or high is None or low <= 0):
        scale = term("log", f"{kind} with log=True")
        raise InvalidValue(f"{scale} needs two bounds above zero, not {low} and {high}.")


def _check_width(variable: Variable, steps: int) -> None:
    if steps > WIDEST:
        raise InvalidValue(
            f"{term('range', repr(variable))} is too wide to represent exactly: it has more than 2**53 steps. "
            f"Narrow the bounds, or use a larger step{term('open_side', '; or give None for an open side')}."
        )


def _not_a_value(variable: Variable, value: Any, index: int) -> InvalidValue:
    nearby = variable.value(min(max(index, variable.first), variable.last))
    return InvalidValue(f"{value!r} is not a value of {variable}. Use one that is, such as {nearby!r}.")
