"""What an expression in R says about the variables, in the language of bboa's rules.

In R an inactive variable is NA, and a comparison with NA is neither true nor false. So each expression has two
translations: where it is true, and where it is false.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from bboa.errors import InvalidValue
from bboa.space.language.formula import ARITHMETIC, COMPARISONS
from bboa.space.language.text import MOST_CHARACTERS
from bboa.space.variables import Integer, Listed, Variable
from bboa_adapters.readers import logic
from bboa_adapters.readers.logic import Inactive, Logic, all_of, any_of
from bboa_adapters.readers.r_syntax import Call, Constant, Name, Tree, names_in
from bboa_adapters.readers.text_file import MOST_LISTED, as_number

SIGNS = {"+": "+", "-": "-", "*": "*", "/": "/", "%%": "%", "%/%": "//", "^": "**"}
MIRRORED = {"<": ">", ">": "<", "<=": ">=", ">=": "<=", "==": "==", "!=": "!="}
LOGICAL = {*COMPARISONS, "&", "|", "!", "%in%"}
# Each function that rounds, and its text. R rounds a half to the even number.
ROUNDINGS: dict[str, tuple[Callable[[float], int], str]] = {
    "floor": (math.floor, "({0} // 1)"),
    "ceiling": (math.ceil, "(-(-{0} // 1))"),
    "round": (round, "(({0} + 0.5) // 1 - (({0} + 0.5) % 2 == 1))"),
    "trunc": (math.trunc, "(max({0}, 0) // 1 - max(-{0}, 0) // 1)"),
}
KNOWN = "comparisons, & | ! %in%, arithmetic, c, is.na, as.numeric, abs, min, max, round, floor, ceiling and trunc"


class Amount(NamedTuple):
    """A number that may depend on variables: its text, the bounds on it, and whether it is always whole."""

    text: str
    low: float
    high: float
    whole: bool
    names: frozenset[str] = frozenset()


def constant(number: float) -> Amount:
    if not abs(number) <= 1e300:
        raise InvalidValue("A calculation has no finite result. Check it.")
    whole = float(number).is_integer() and abs(number) <= 2**53
    number = int(number) if whole else float(number)
    return Amount(f"({number})" if number < 0 else str(number), number, number, whole)


class Meaning:
    """Translates expressions. `variable` looks up a name, or refuses it."""

    def __init__(self, variable: Callable[[str], Variable]) -> None:
        self._variable = variable

    def truth(self, tree: Tree, wanted: bool = True) -> Logic:
        """Where an expression is true, or else where it is false."""
        match tree:
            case Call("!", (operand,)):
                return self.truth(operand, not wanted)
            case Call("&" | "|" as sign, operands):
                return (all_of if (sign == "&") == wanted else any_of)(self.truth(own, wanted) for own in operands)
            case Call("is.na", (operand,)):
                return self._missing(operand) if wanted else all_of(map(logic.is_active, self._names(operand)))
            case Call("%in%", (left, right)):
                test = self._membership(left, list(self._items(right)), wanted)
                return test if wanted else any_of([test, self._missing(left)])  # NA is in no list
            case Call(relation, (left, right)) if relation in COMPARISONS:
                return self._comparison(left, relation, right, wanted)
            case Constant(bool(value)):
                return _certain(value == wanted)
            case Name(name) if isinstance(self._variable(name), Listed):
                raise InvalidValue(f'{name} alone is neither true nor false. Compare it, as in {name} == "on".')
        return self._comparison(tree, "!=", Constant(0), wanted)

    def amount(self, tree: Tree) -> Amount:
        found = self._amount(tree)
        if len(found.text) > MOST_CHARACTERS:
            raise logic.too_involved()
        return found

    def _amount(self, tree: Tree) -> Amount:
        match tree:
            case Constant(value):
                return constant(_numeric(value))
            case Name(name):
                return self._named(name)
            case Call(sign, (left, right)) if sign in SIGNS:
                return _calculated(self.amount(left), SIGNS[sign], self.amount(right))
            case Call("as.numeric" | "as.double", (operand,)):
                return self.amount(operand)
            case Call("as.integer", (operand,)):
                return rounded("trunc", self.amount(operand))
            case Call("round", (operand, Constant(int(digits)))) if 0 <= digits <= 15:
                scale = constant(10**digits)
                return _calculated(rounded("round", _calculated(self.amount(operand), "*", scale)), "/", scale)
            case Call(function, (operand,)) if function in ROUNDINGS:
                return rounded(function, self.amount(operand))
            case Call("abs", (operand,)):
                own = self.amount(operand)
                low, high = max(own.low, -own.high, 0), max(-own.low, own.high)
                return Amount(f"abs({own.text})", low, high, own.whole, own.names) if own.names else constant(low)
            case Call("min" | "max" as function, (_, *_)):
                return _extreme(function, [self.amount(item) for own in tree.arguments for item in self._items(own)])
            case Call(function) if function in LOGICAL:
                return self._counted(tree)
        raise InvalidValue(f"{tree.function:.80} cannot be used in this way. An expression may hold {KNOWN}.")

    def _named(self, name: str) -> Amount:
        variable: Any = self._variable(name)
        spelled, names = logic.spelled(name), frozenset([name])
        if not isinstance(variable, Listed):
            return Amount(spelled, variable.low, variable.high, isinstance(variable, Integer), names)
        numbers = [constant(_numeric(level)) for level in variable.levels]
        terms = (f"{own.text} * ({spelled} == {level!r})" for own, level in zip(numbers, variable.levels, strict=True))
        low, high = min(own.low for own in numbers), max(own.high for own in numbers)
        return Amount(f"({' + '.join(terms)})", low, high, all(own.whole for own in numbers), names)

    def _counted(self, tree: Call) -> Amount:
        """A truth as 1 or 0, as in (a > 0) + (b > 0) <= 1."""
        truth = self.truth(tree)
        if logic.Activity({}).resolved(truth) != truth:
            raise InvalidValue("is.na and !(a %in% ...) cannot be part of a calculation. Join them with & or |.")
        names = logic.names_in(truth)
        return Amount(f"({logic.written(truth)})", 0, 1, True, names) if names else constant(truth == logic.ALWAYS)

    def _comparison(self, left: Tree, relation: str, right: Tree, wanted: bool) -> Logic:
        if self._choices(right) and isinstance(left, Constant):
            left, relation, right = right, MIRRORED[relation], left
        levels, other_levels = self._choices(left), self._choices(right)
        if isinstance(left, Name) and levels and isinstance(right, Constant):
            if relation in ("==", "!="):
                return self._membership(left, [right], wanted == (relation == "=="))
            test = logic.among(left.name, [level for level in levels if _is_ordered(level, relation, right.value)])
        elif (
            isinstance(left, Name) and isinstance(right, Name) and levels and other_levels and relation in ("==", "!=")
        ):
            names = [left.name, right.name]
            test = logic.compared(logic.spelled(left.name), relation, logic.spelled(right.name), names)
        else:
            first, second = self.amount(left), self.amount(right)
            if not first.names | second.names:
                return _certain(COMPARISONS[relation](first.low, second.low) == wanted)
            test = logic.compared(first.text, relation, second.text, first.names | second.names)
        return test if wanted else ~test

    def _membership(self, left: Tree, items: list[Tree], wanted: bool) -> Logic:
        levels = self._choices(left)
        if not (isinstance(left, Name) and levels and all(isinstance(item, Constant) for item in items)):
            return (any_of if wanted else all_of)(self._comparison(left, "==", item, wanted) for item in items)
        chosen = []
        for item in items:
            assert isinstance(item, Constant)
            matches = _matching(levels, item.value)
            if not matches and len(items) == 1:
                warnings.warn(f"{left.name} is never {item.value!r}. Its values are {levels!r:.200}.", stacklevel=1)
            elif matches and _spelled_by_r(item.value) not in matches:
                warnings.warn(
                    f"{left.name}={matches[0]} counts as equal to {item.value!r}. irace would compare it with the text "
                    f"{_spelled_by_r(item.value)}, and find no match.",
                    stacklevel=1,
                )
            chosen += matches
        test = logic.among(left.name, list(dict.fromkeys(chosen)))
        return test if wanted else ~test

    def _items(self, tree: Tree) -> Iterable[Tree]:
        match tree:
            case Call("c", operands):
                items = list(itertools.islice(itertools.chain(*map(self._items, operands)), MOST_LISTED + 1))
                if len(items) > MOST_LISTED:
                    raise logic.too_involved()
                return items
            case Call(":", (Constant(int(first)), Constant(int(last)))) if abs(last - first) < MOST_LISTED:
                return map(Constant, range(min(first, last), max(first, last) + 1))
        return [tree]

    def _choices(self, tree: Tree) -> list[Any]:
        return list(getattr(self._variable(tree.name), "levels", ())) if isinstance(tree, Name) else []

    def _names(self, tree: Tree) -> list[str]:
        return [name for name in dict.fromkeys(names_in(tree)) if self._variable(name)]

    def _missing(self, tree: Tree) -> Logic:
        return any_of(map(Inactive, self._names(tree)))


def rounded(function: str, amount: Amount) -> Amount:
    if amount.whole:
        return amount
    rounding, form = ROUNDINGS["floor" if function == "trunc" and amount.low >= 0 else function]
    if not amount.names:
        return constant(rounding(amount.low))
    low, high = (rounding(bound) if math.isfinite(bound) else bound for bound in (amount.low, amount.high))
    return Amount(form.format(amount.text), low, high, True, amount.names)


def _calculated(left: Amount, sign: str, right: Amount) -> Amount:
    """The bounds follow by interval arithmetic."""
    try:
        corners = [ARITHMETIC[sign](float(a), b) for a in (left.low, left.high) for b in (right.low, right.high)]
    except ArithmeticError:
        corners = [math.nan]
    if not left.names | right.names:
        return constant(corners[0])
    divides_by_zero = sign in ("/", "//") and right.low <= 0 <= right.high
    if sign == "%":
        corners = [0, right.low, right.high]
    elif divides_by_zero or (sign == "**" and left.low < 0) or any(map(math.isnan, corners)):
        corners = [-math.inf, math.inf]
    whole = left.whole and right.whole and sign not in ("/", "**")
    text = f"({left.text} {sign} {right.text})"
    return Amount(text, min(corners), max(corners), whole, left.names | right.names)


def _extreme(function: str, amounts: list[Amount]) -> Amount:
    if not amounts:
        raise InvalidValue(f"{function} has no arguments. Give it some.")
    extreme = min if function == "min" else max
    low, high = extreme(own.low for own in amounts), extreme(own.high for own in amounts)
    names = frozenset().union(*(own.names for own in amounts))
    if not names or len(amounts) == 1:
        return amounts[0] if names else constant(low)
    text = f"{function}({', '.join(own.text for own in amounts)})"
    return Amount(text, low, high, all(own.whole for own in amounts), names)


def _matching(levels: list[Any], value: Any) -> list[Any]:
    """A number matches a choice by its value, as the file's author means. R would miss "0.0001", for 1e-04."""
    if value is None:
        raise InvalidValue("A comparison with NA is never true. Use is.na(name).")
    spelled = _spelled_by_r(value)
    return [level for level in levels if level == spelled or value == as_number(level)]


def _spelled_by_r(value: Any) -> str:
    if isinstance(value, bool | str):
        return value if isinstance(value, str) else str(value).upper()
    plain = np.format_float_positional(float(value), trim="-")
    return min(plain, np.format_float_scientific(float(value), trim="-", exp_digits=2), key=len)


def _is_ordered(level: str, relation: str, value: Any) -> bool:
    """Numbers go by their value, and words by the alphabet."""
    numbers = as_number(level), as_number(str(value))
    sides = (level.casefold(), str(value).casefold()) if None in numbers else numbers
    return COMPARISONS[relation](*sides)


def _numeric(value: Any) -> float:
    number = value if isinstance(value, int | float) else as_number(value)
    if number is None:
        shown = "NA" if value is None else repr(value)
        raise InvalidValue(f"{shown:.200} is used as a number. Compare a list of words with == or %in%.")
    return number


def _certain(truth: bool) -> Logic:
    return logic.ALWAYS if truth else logic.NEVER
