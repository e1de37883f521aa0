"""Variables as `--var NAME=SPEC` and `--when NAME=TEXT` write them."""

from __future__ import annotations

import dataclasses
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from typing import Any

from bboa.errors import BBOAError, InvalidValue
from bboa.sheets.lists import HOW, Quoted, read_list, write_list
from bboa.space.variables import Cases, Categorical, Integer, Ordinal, Permutation, Real, Variable

NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
RANGE = re.compile(rf"({NUMBER})\s*\.\.\s*((?!\.){NUMBER})(?:\s*:\s*(log|{NUMBER}))?")
KIND = re.compile(r"(?s)(.*?)(?:\s*:\s*(order|text))?")
OTHER_KIND = re.compile(r"(?i):\s*(log\w*|ord\w*|text|perm\w*|cat\w*|choices?|int\w*|float|str\w*|step\S*)$")
SPAN = re.compile(r"\d+\s*(-|\u2013|to)\s*\d+")
DOTS = r"\.{3,}|\u2026"
FORMS = "Write it like 2..40, 3..51:2, 0..1:0.05, 1..1000000:log, 0.0..1.0, 8,16,32, fifo,triage or i,j,k:order."
MOST_TERMS = 10_000


def read_variables(specs: list[str], earlier: Mapping[str, Iterable[Any]], flag: str = "--var") -> dict[str, Variable]:
    """`earlier` has the values that each variable of a study has had. An item written like one of them is that one."""
    space: dict[str, Variable] = {}
    for given in specs:
        name, _, spec = (part.strip() for part in given.partition("="))
        try:
            if not (name and spec and name.isprintable()) or set(name) & set("{}"):
                raise InvalidValue("Write NAME=SPEC, such as nurses=2..40, with no braces in the name.")
            if name.casefold() in ("id", "value") and name not in earlier:
                raise InvalidValue("A sheet has columns of its own called id and value. Choose another name.")
            if name in space:
                raise InvalidValue(f"{name} is given twice. Give each variable once.")
            space[name] = _variable(spec, {str(value): value for value in earlier.get(name, ())})
        except (BBOAError, ValueError, ArithmeticError) as error:
            raise InvalidValue(f"{flag} {given:.200}: {error}") from None
    return space


def read_cases(given: str, earlier: Mapping[str, Iterable[Any]]) -> dict[str, Variable]:
    """NAME for 0, 1, 2, ... without end; or NAME=SPEC with a list, or a range that has a step."""
    name, equals, _ = given.partition("=")
    ((name, variable),) = read_variables([given if equals else f"{name}=0..1"], earlier, "--cases").items()
    if not equals:
        return {name: Cases()}
    if isinstance(variable, Permutation) or variable.size > MOST_TERMS:
        raise InvalidValue(
            f"--cases {given:.200}: Give a list, or a range of at most {MOST_TERMS:,} values. For seeds without end, "
            f"write --cases {name}."
        )
    return {name: Cases([variable.value(index) for index in range(variable.size)])}


def with_conditions(space: Mapping[str, Any], conditions: list[str]) -> dict[str, Variable]:
    """NAME= with no text takes a variable's condition away."""
    space, seen = dict(space), set()
    for given in conditions:
        name, equals, text = (part.strip() for part in given.partition("="))
        if name not in space or not equals or not (text or space[name].when) or text.startswith("="):
            raise InvalidValue(
                f"--when {given:.200}: Write NAME=TEXT with a variable's name, as in \"depth=model == 'tree'\"."
            )
        if name in seen:
            raise InvalidValue(f"--when is given twice for {name}. Join the conditions with `and` or `or`.")
        seen.add(name)
        space[name] = dataclasses.replace(space[name], when=text or None)
    return space


def pairs(flag: str, given: list[str], names: Collection[str] | None = None) -> dict[str, str]:
    """Options of the form NAME=VALUE, where a name may have to be one of `names`."""
    found: dict[str, str] = {}
    for pair in given:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals) or name in found:
            raise InvalidValue(f"{flag} {pair:.200}: Write NAME=VALUE, at most once for each name.")
        if names is not None and name not in names:
            raise InvalidValue(f"{flag} {pair:.200}: The name must be one of {', '.join(names):.300}.")
        found[name] = text
    return found


def spec_of(variable: Any) -> str:
    """A variable as `--var` takes it."""
    if isinstance(variable, Integer | Real):
        low, high = ("" if bound is None else bound for bound in (variable.low, variable.high))
        plain = variable.step is None or (isinstance(variable, Integer) and variable.step == 1)
        return f"{low}..{high}" + (":log" if variable.log else "" if plain else f":{variable.step}")
    if isinstance(variable, Permutation):
        return write_list(variable.items) + ":order"
    return write_list(variable.levels)


def _variable(spec: str, earlier: Mapping[str, Any]) -> Variable:
    if match := RANGE.fullmatch(spec):
        log = match[3] == "log"
        numbers = [_number(text) for text in match.groups()[: 2 if log else 3] if text]
        kind = Integer if all(isinstance(number, int) for number in numbers) else Real
        return kind(*numbers, log=log)  # type: ignore[arg-type, misc]
    listed, suffix = KIND.fullmatch(spec).groups()  # type: ignore[union-attr]
    items = _items(listed, earlier)
    numeric = all(re.fullmatch(NUMBER, item) for item in items)
    values: list[Any] = list(map(str, items))
    was_text = bool(earlier) and all(isinstance(value, str) for value in earlier.values())
    if numeric and not (
        suffix == "text" or was_text or _are_codes(items) or any(isinstance(item, Quoted) for item in items)
    ):
        values = list(map(_number, items))
        if len(set(values)) < len(values):
            raise InvalidValue("A number is listed twice. List each one once.")
        if item := next(filter(re.compile(r"[1-9]\d*\.[1-9]\d*0").fullmatch, items), None):
            warnings.warn(
                f"{item} is taken as {float(item)}. To keep its spelling, end the list with :text.", stacklevel=1
            )
    values = [earlier.get(item, value) for item, value in zip(items, values, strict=True)]
    return (Permutation if suffix == "order" else Ordinal if numeric else Categorical)(values)


def _items(listed: str, earlier: Mapping[str, Any]) -> list[str]:
    items = read_list(listed, earlier)
    bare = [item for item in items if not isinstance(item, Quoted) and item not in earlier]
    numbers = sum(bool(re.fullmatch(NUMBER, item)) for item in items)
    if any(re.search(rf"^({DOTS})|({DOTS})$", item) or (item == ".." and numbers) for item in bare):
        return _series(items)
    if numbers and (span := next(filter(SPAN.fullmatch, bare), None)):
        raise InvalidValue(f"{span!r} is one item among numbers. List each value. {HOW}")
    if items[-1] in bare and ":" not in "".join(items[:-1]) and (ending := OTHER_KIND.search(items[-1])):
        raise InvalidValue(f"A list can end in :order or :text, and not in {ending[0]}. {FORMS}")
    # An empty choice stands first, or last of two; any other is more likely a stray comma.
    filled = items[1:] if not items[0] else items[:1] if items[1:] == [""] else items
    is_list = len(items) > 1 or items[0] in earlier
    is_whole = filled and all(item or isinstance(item, Quoted) for item in filled)
    if not (is_list and is_whole) or any(re.search(r"\d\s*\.\.+\s*[+-]?\d", item) for item in bare):
        raise InvalidValue(f"This is neither a range nor a list. {FORMS}")
    return items


def _series(items: list[str]) -> list[str]:
    """1,2,4,...,64 and 5,10,...,50 written out, where only one rule leads from the first numbers to the last."""
    *first, dots, last = items if len(items) > 3 else ["", "", ""]
    found = []
    if re.fullmatch(rf"{DOTS}|\.\.", dots) and all(re.fullmatch(NUMBER, item) for item in [*first, last]):
        known, end = list(map(Decimal, first)), Decimal(last)
        a, b = known[:2]
        for following in (lambda term: term + b - a, lambda term: term * b / (a or 1)):
            terms = [a]
            while len(terms) < MOST_TERMS and terms[-1] != end and min(a, end) <= terms[-1] <= max(a, end):
                terms.append(following(terms[-1]))
            if terms[-1] == end and terms[: len(known)] == known and terms not in found:
                found.append(terms)
    if len(found) != 1 or any(re.match(r"0\d", item) for item in first):
        raise InvalidValue("It is not clear what the dots stand for. List every value, or give more of the first ones.")
    whole = all(isinstance(_number(item), int) for item in [*first, last]) and all(t == int(t) for t in found[0])
    return [str(int(term) if whole else float(term)) for term in found[0]]


def _are_codes(items: list[str]) -> bool:
    """A program that wants 007 or version 3.10 must not get 7 or 3.1. Rising decimals such as 0.25,0.50 are numbers."""
    if any(re.match(r"0\d", item) for item in items):
        return True
    if not all(re.fullmatch(r"\d+(\.(0|[1-9]\d*))?", item) for item in items):
        return False
    rising = list(map(float, items)) == sorted(set(map(float, items)))
    round_decimals = rising and all(item[-1] in "05" for item in items if "." in item)
    return any(re.search(r"\.\d+0$", item) for item in items) and not round_decimals


def _number(text: str) -> int | float:
    return int(text) if text.lstrip("+-").isdigit() else float(text)
