"""irace's parameter files, with their forbidden combinations and their tables of configurations."""

from __future__ import annotations

import graphlib
import math
import re
import warnings
from decimal import Decimal
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.space.variables import Categorical, Integer, Listed, Ordinal, Real, Variable
from bboa_adapters.readers import logic, r_syntax
from bboa_adapters.readers.description import Description, Parameters, Switch, check_known, check_new
from bboa_adapters.readers.r_meaning import Amount, Meaning, rounded
from bboa_adapters.readers.r_syntax import Tree
from bboa_adapters.readers.text_file import QUOTED, Place, TextFile, as_number, split_list

DIGITS, MOST_DIGITS = 4, 15  # decimal places of a real parameter: irace's default, and its limit
MOST_STEPS = 1e12  # a finer range is continuous
HEAD = re.compile(r"""([\w.]+)\s*(?:"([^"]*)"|'([^']*)')\s*""")
KIND = re.compile(r"([ir](?:\s*,\s*log)?|[co])\s*\(")
SECTION = re.compile(r"\[\s*(\w+)\s*\]")
EXAMPLE = 'as in: ants "--ants " i (5, 100) | algorithm == "acs"'


class Entry(NamedTuple):
    """One parameter's line. `domain` holds the choices of a list, or the two bounds of a range as trees."""

    place: Place
    switch: str
    kind: str
    log: bool
    domain: list[Any]
    condition: Tree | None

    @property
    def needs(self) -> list[str]:
        """The parameters that its bounds depend on."""
        bounds = self.domain if self.kind in "ir" else []
        return list(dict.fromkeys(name for bound in bounds for name in r_syntax.names_in(bound)))


def read_parameters(file: TextFile, digits: int = DIGITS, forbidden_file: TextFile | None = None) -> Parameters:
    """`digits` and `forbidden_file` are what a scenario of irace 3 says in place of [global] and [forbidden]."""
    entries: dict[str, Entry] = {}
    forbidden = list(forbidden_file.lines()) if forbidden_file else []
    section = ""
    for place, line in file.lines():
        with place.blamed():
            if heading := SECTION.fullmatch(line):
                section = heading[1].lower()
                if section not in ("forbidden", "global"):
                    raise InvalidValue(f"There is no section {line:.80}. Use [forbidden] or [global].")
            elif section == "forbidden":
                forbidden.append((place, line))
            elif section == "global":
                digits = _digits(line)
            else:
                name, entry = _entry(place, line)
                check_new(name, entries)
                entries[name] = entry
    description = _described(file.place, entries, digits)
    for place, line in forbidden:
        with place.blamed():
            description.forbid(Meaning(description.variable).truth(r_syntax.parse(line)), place)
    return description.finish()


def _digits(line: str) -> int:
    match = re.fullmatch(r"digits\s*(?:=|<-)\s*([0-9]{1,2})L?", line)
    if not (match and 1 <= int(match[1]) <= MOST_DIGITS):
        raise InvalidValue(f"[global] takes only digits, from 1 to {MOST_DIGITS}. Write it as in: digits = 4")
    return int(match[1])


def _entry(place: Place, line: str) -> tuple[str, Entry]:
    head = HEAD.match(line)
    if not head:
        raise InvalidValue(f"A parameter begins with its name and its switch. Put that in quotation marks, {EXAMPLE}")
    kind = KIND.match(line, head.end())
    if not kind:
        raise InvalidValue(f"After the switch come a type (c, o, i, r, i,log or r,log) and values. Write it {EXAMPLE}")
    items, rest = _bracketed(line[kind.end() :])
    if rest and not rest.startswith("|"):
        raise InvalidValue(f"{rest:.80} follows the values. Put | before a condition, and # before a comment.")
    domain: list[Any] = split_list(items) if kind[1] in "co" else _bounds(items)
    condition = r_syntax.parse(rest[1:]) if rest else None
    return head[1], Entry(place, head[2] or head[3] or "", kind[1][0], kind[1].endswith("log"), domain, condition)


def _bracketed(text: str) -> tuple[str, str]:
    """What comes before the bracket that closes the values, and what comes after it."""
    depth = 1
    for match in re.finditer(rf"{QUOTED}|[()]", text):
        depth += {"(": 1, ")": -1}.get(match[0], 0)
        if not depth:
            return text[: match.start()], text[match.end() :].strip()
    raise InvalidValue("The values lack their closing bracket. Add it, on the same line.")


def _bounds(items: str) -> list[Tree]:
    """A bound is a number or an expression, in quotation marks or not."""
    listed = r_syntax.parse(f"c({items})")
    bounds = listed.arguments if isinstance(listed, r_syntax.Call) else ()
    if len(bounds) != 2:
        raise InvalidValue(f"A range has two bounds, not ({items:.80}). Write it as in (0.5, 10), or use the type o.")
    texts = (bound.value if isinstance(bound, r_syntax.Constant) else None for bound in bounds)
    return [r_syntax.parse(text) if isinstance(text, str) else own for text, own in zip(texts, bounds, strict=True)]


def _described(place: Place, entries: dict[str, Entry], digits: int) -> Description:
    variables: dict[str, Variable] = {}
    bounds: dict[str, list[Amount]] = {}
    meaning, description = Meaning(variables.__getitem__), Description(place)
    for name in _bounds_first(entries):
        entry = entries[name]
        with entry.place.blamed():
            if entry.kind in "co":
                variables[name] = (Categorical if entry.kind == "c" else Ordinal)(entry.domain)
                description.switches[name] = Switch(entry.switch)
            else:
                bounds[name] = list(map(meaning.amount, entry.domain))
                if entry.kind == "i":  # irace drops the fraction of a dependent bound
                    bounds[name] = [rounded("trunc", bound) if bound.names else bound for bound in bounds[name]]
                variables[name], description.switches[name] = _range(name, entry, bounds[name], digits)
    for name in entries:
        description.add(name, variables[name])
    for name, entry in entries.items():
        with entry.place.blamed():
            if entry.condition is not None:
                description.require(name, Meaning(description.variable).truth(entry.condition), entry.place)
            for other in entry.needs:  # a parameter is inactive where its bounds are unknown
                if entries[other].condition is not None or entries[other].needs:
                    description.require(name, logic.is_active(other), entry.place)
            for relation, bound in zip("<>", bounds.get(name, ()), strict=False):
                if bound.names:
                    beyond = logic.compared(logic.spelled(name), relation, bound.text, {name, *bound.names})
                    description.forbid(beyond, entry.place)
    return description


def _bounds_first(entries: dict[str, Entry]) -> list[str]:
    """The names, each after those that its bounds depend on."""
    for entry in entries.values():
        with entry.place.blamed():
            for name in entry.needs:
                check_known(name, entries)
    try:
        return list(graphlib.TopologicalSorter({name: entry.needs for name, entry in entries.items()}).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        message = f"The bounds go in a circle: {' needs '.join(circle):.500}. Make one of them a number."
        raise entries[circle[0]].place.error(message) from None


def _range(name: str, entry: Entry, bounds: list[Amount], digits: int) -> tuple[Variable, Switch]:
    """A range that holds every value of the dependent bounds, which rules then narrow."""
    lower, upper = bounds
    low, high = lower.low, upper.high
    if not max(abs(low), abs(high)) <= 1e300:
        raise InvalidValue(f"The bounds of {name} have no limit. Give them one with min or max.")
    if low > high:
        raise InvalidValue(f"The lower bound of {name}, {low:g}, is above its upper one, {high:g}. Swap them.")
    if entry.log and low <= 0:
        raise InvalidValue(f"{name} has a log scale, and its range reaches {low:g}. Raise that above 0, or drop ,log.")
    if entry.kind == "i":
        if not (lower.whole and upper.whole):
            raise InvalidValue(f"{name} has the type i, so its bounds must be whole. Round them, or use the type r.")
        return Integer(int(low), int(high), log=entry.log), Switch(entry.switch)
    needed = max((_places(bound.low) for bound in (lower, upper) if not bound.names), default=0)
    if needed > digits:
        if digits < MOST_DIGITS:
            warnings.warn(f"{entry.place}: {name} gets {needed} digits, which its bounds need.", stacklevel=1)
        digits = needed
    if digits >= MOST_DIGITS:
        return Real(low, high, log=entry.log), Switch(entry.switch)
    if lower.names or upper.names:
        scale = 10**digits
        low, high = (
            ends(round(min(x, 1e290) * scale, 6)) / scale for ends, x in ((math.ceil, low), (math.floor, high))
        )
    if entry.log or max(abs(low), abs(high)) * 10**digits > MOST_STEPS:  # a log scale has no step
        return Real(low, high, log=entry.log), Switch(entry.switch, digits)
    return Real(low, high, step=float(f"1e-{digits}")), Switch(entry.switch)


def _places(number: float) -> int:
    return max(0, -int(Decimal(f"{number:.15g}").normalize().as_tuple().exponent))


def read_configurations(file: TextFile, parameters: Parameters) -> None:
    """Add the rows of a table to the starts. Its first line names the columns, and NA stands for no value."""
    rows = [(place, re.findall(rf"{QUOTED}|\S+", line)) for place, line in file.lines()]
    if len(rows) < 2:
        raise file.place.error("There is no configuration. Give a line of names, and a line of values under it.")
    (place, names), *rows = rows
    names = list(map(_unquoted, names))
    with place.blamed():
        for position, name in enumerate(names):
            check_known(name, parameters.variables)
            check_new(name, names[:position])
    starts = []
    for place, cells in rows:
        if len(cells) == len(names) + 1:  # R writes each row's name first
            cells = cells[1:]
        if len(cells) != len(names):
            raise place.error(f"There are {len(cells)} values for {len(names)} names. Write NA for an inactive one.")
        given = {name: _unquoted(cell) for name, cell in zip(names, cells, strict=True) if cell not in ("NA", "<NA>")}
        starts.append((place, {name: _setting(parameters.variables[name], cell) for name, cell in given.items()}))
    parameters.add_starts(starts)


def _unquoted(cell: str) -> str:
    return cell[1:-1] if re.fullmatch(QUOTED, cell) else cell


def _setting(variable: Variable, cell: str) -> Any:
    number = as_number(cell)
    if number is None or (isinstance(variable, Listed) and cell in variable.levels):
        return cell
    if isinstance(variable, Listed):
        return next((level for level in variable.levels if as_number(level) == number), cell)
    return round(number, _places(variable.step)) if isinstance(variable, Real) and variable.step else number
