"""A variable in one line of text, such as 2..40 or fifo,triage."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from bboa.errors import BBOAError, InvalidValue
from bboa.sheets.levels import NUMBER, Item, read_levels
from bboa.sheets.lists import HOW, Quoted, read_list, write_list
from bboa.space.variables import (
    Cap,
    Cases,
    Categorical,
    Fidelity,
    Integer,
    Listed,
    Ordinal,
    Permutation,
    Real,
    Variable,
)
from bboa.views.words import counted

RANGE = re.compile(rf"({NUMBER})\s*\.\.\s*((?!\.){NUMBER})(?:\s*:\s*(log|{NUMBER}))?")
ENDING = re.compile(r"\s*:\s*(order|text|ordered|unordered)$")
KINDS: dict[str, Callable[[list[Any]], Variable]] = {"order": Permutation, "ordered": Ordinal, "unordered": Categorical}
OTHER_KIND = re.compile(r"(?i):\s*(log\w*|(un)?ord\w*|text|perm\w*|cat\w*|choices?|int\w*|float|str\w*|step\S*)$")
SPAN = re.compile(r"\d+\s*(-|\u2013|to)\s*\d+")
DOTS = r"\.{3,}|\u2026"
FORMS = "Write it like 2..40, 3..51:2, 0..1:0.05, 1..1000000:log, 0.0..1.0, 8,16,32, fifo,triage or i,j,k:order."
SUMMARIES = {
    "mean": "over which values are averaged",
    "geometric": "over which the geometric mean is taken",
    "worst": "of which the worst counts",
}
MOST_TERMS = 10_000
MOST_ITEMS = 30  # that are echoed


def check_name(name: str) -> None:
    """That of a new variable must suit a sheet's heading and a command's placeholder."""
    if not (name.strip() and name.isprintable()) or set(name) & set("{}"):
        raise InvalidValue("A variable needs a name, on one line and with no braces.")
    if name.casefold() in ("id", "value"):
        raise InvalidValue("A sheet has columns of its own called id and value. Choose another name.")


def read_variable(spec: str, earlier: Iterable[Any] = ()) -> Variable:
    """`earlier` has the values that the variable has had in a study. An item written like one of them is that one."""
    try:
        return _variable(spec.strip(), {str(value): value for value in earlier})
    except BBOAError:
        raise
    except (ValueError, ArithmeticError) as error:
        raise InvalidValue(str(error)) from None


def described(variable: Variable) -> str:
    """In words. Choices are counted and set apart, so that a slip shows."""
    items: Sequence[Any]
    where = f", where {variable.when}" if variable.when else ""
    if isinstance(variable, Cap):
        penalty = f", and a time-out counts {variable.penalty:g} times" * (variable.penalty != 1)
        return f"how long a run may take, up to {variable.cutoff:g}{penalty}"
    if isinstance(variable, Fidelity):
        kind, items = f"{counted(len(variable.levels), 'level')} of effort", variable.levels
    elif isinstance(variable, Cases):
        if variable.cases is None:
            return f"the cases 0, 1, 2 and so on, {SUMMARIES[variable.summary]}"
        items = list(variable.cases)
        kind = f"{counted(len(items), 'case')}, {SUMMARIES[variable.summary]}"
    elif isinstance(variable, Permutation):
        kind, items = f"every order of {counted(len(variable.items), 'item')}", variable.items
    elif isinstance(variable, Listed):
        items, numeric = variable.levels, all(type(level) in (int, float) for level in variable.levels)
        kind = counted(len(items), "number" if numeric else "choice")
        if variable.ordered != all(re.fullmatch(NUMBER, str(item)) for item in items):
            kind += " in this order" if variable.ordered else " with no order"
    else:
        return spec_of(variable) + (" (continuous)" if variable.continuous else "") + where
    texts = [f"{write_list([item]) or '(empty)':.80}" for item in items[:MOST_ITEMS]]
    return f"{kind}: {' | '.join(texts)}{' | …' * (len(items) > MOST_ITEMS)}{where}"


def spec_of(variable: Any) -> str:
    """A variable as `read_variable` takes it."""
    if isinstance(variable, Integer | Real):
        low, high = ("" if bound is None else bound for bound in (variable.low, variable.high))
        plain = variable.step is None or (isinstance(variable, Integer) and variable.step == 1)
        return f"{low}..{high}" + (":log" if variable.log else "" if plain else f":{variable.step}")
    if isinstance(variable, Permutation):
        return write_list(variable.items) + ":order"
    return write_list(variable.levels)


def _variable(spec: str, earlier: Mapping[str, Any]) -> Variable:
    endings = set()
    while spec not in earlier and (match := ENDING.search(spec)):
        spec = spec[: match.start()]
        endings.add(match[1])
    kinds = [KINDS[ending] for ending in endings if ending in KINDS]
    if len(kinds) > 1:
        raise InvalidValue("A list takes only one of :order, :ordered and :unordered.")
    if RANGE.fullmatch(spec) and not endings:
        return _range(spec)
    if RANGE.fullmatch(spec) and endings == {"unordered"}:
        numbers = _range(spec)
        if numbers.size > MOST_TERMS:
            raise InvalidValue(f"A range with no order needs a step, and at most {MOST_TERMS:,} values.")
        return Categorical([numbers.value(index) for index in range(numbers.size)])
    texts = _items(spec, earlier)
    numeric = all(re.fullmatch(NUMBER, text) for text in texts)
    as_text = "text" in endings or (numeric and any(isinstance(text, Quoted) for text in texts))
    items = [Item(str(text), None if as_text or isinstance(text, Quoted) else _number(text)) for text in texts]
    levels = read_levels(items, earlier.values())
    numbers_listed = [level for level in levels if not isinstance(level, str)]
    if numeric and len(set(numbers_listed)) < len(numbers_listed):
        raise InvalidValue("A number is listed twice. List each one once.")
    return (kinds[0] if kinds else Ordinal if numeric else Categorical)(levels)


def _range(spec: str) -> Variable:
    low, high, step = RANGE.fullmatch(spec).groups()  # type: ignore[union-attr]
    numbers = [_number(text) for text in (low, high, step) if text not in (None, "log")]
    kind = Integer if all(isinstance(number, int) for number in numbers) else Real
    return kind(*numbers, log=step == "log")  # type: ignore[arg-type, misc]


def _items(listed: str, earlier: Mapping[str, Any]) -> list[str]:
    items = read_list(listed, earlier)
    bare = [item for item in items if not isinstance(item, Quoted) and item not in earlier]
    numbers = sum(bool(re.fullmatch(NUMBER, item)) for item in items)
    if any(re.search(rf"^({DOTS})|({DOTS})$", item) or (item == ".." and numbers) for item in bare):
        return _series(items)
    if numbers and (span := next(filter(SPAN.fullmatch, bare), None)):
        raise InvalidValue(f"{span!r} is one item among numbers. List each value. {HOW}")
    if items[-1] in bare and ":" not in "".join(items[:-1]) and (ending := OTHER_KIND.search(items[-1])):
        raise InvalidValue(f"A list can end in :order, :ordered, :unordered or :text, and not in {ending[0]}. {FORMS}")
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


def _number(text: str) -> int | float | None:
    if not re.fullmatch(NUMBER, text):
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)
