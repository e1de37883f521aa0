"""The rows of a form that describe a study, read into the actions' arguments and written from them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from bboa.errors import BBOAError, InvalidValue
from bboa.evidence.limits import Limit
from bboa.formats.markup import shown
from bboa.sheets import cells
from bboa.sheets.lists import read_list
from bboa.sheets.specs import check_name, read_variable
from bboa.space.variables import Categorical, Integer, Ordinal, Real, Variable
from bboa_adapters.app.forms import Form
from bboa_adapters.app.rows import setting

Row = dict[str, str]  # by the name of a field

SHAPE = ("variable-kind", "variable-low", "variable-high", "variable-step", "variable-choices")
TYPED = {
    "goal": ("goal", "goal-unit"),
    "variable": ("variable", *SHAPE[1:], "variable-unit", "variable-value"),
    "limit": ("limit", "limit-bound", "limit-unit"),
    "rule": ("rule",),
}
# The field in which each argument of the actions has its items.
FIELDS = {"objectives": "goal", "variables": "variable", "limits": "limit", "rules": "rule"}


class Plan:
    """Reads a form's rows. Each mistake becomes an error of its field, and its row is left out.

    Attributes:
        units: By name, of all the rows that were read. An empty text is no unit.
        values: Each variable's value today, or so far, where one is given.
    """

    def __init__(self, form: Form) -> None:
        self._form = form
        self.units: dict[str, str] = {}
        self.values: dict[str, Any] = {}
        self._places: dict[tuple[str, str | None], tuple[str, int]] = {}  # by argument and item

    def goals(self) -> dict[str, str]:
        goals = {name: self._form.text("goal-sense", k) for k, name in self._named("goal", "objectives")}
        if not any(self._filled("goal")):
            self._form.refuse("goal" if self._form.count("goal") else "goals", 0, "Name a goal, such as yield.")
        return goals

    def variables(
        self, before: Mapping[str, Variable] | None = None, known: Mapping[str, list[Any]] | None = None
    ) -> dict[str, Variable]:
        """Those that are new or changed. `before` has a study's own, and `known` the values that they have had."""
        form, variables = self._form, {}
        for k, name in self._named("variable", "variables"):
            old = (before or {}).get(name)
            if old and not form.text("variable-old", k):
                form.refuse("variable", k, f"The study has {name} already. Choose another name.")
            elif old and all(_lines(form.text(field, k)) == _lines(row_of(old).get(field, "")) for field in SHAPE):
                continue
            elif variable := self._variable(k, name, old, (known or {}).get(name, ())):
                variables[name] = variable
                if form.text("variable-value", k):
                    with form.at("variable-value", k):
                        self.values[name] = setting(form.text("variable-value", k), variable)
            self._places["start", name] = self._places["was", name] = "variable-value", k
        return variables

    def limits(self) -> list[str]:
        form, limits = self._form, []
        for k, name in self._named("limit", "limits", once=False):
            if bound := form.number("limit-bound", k, f"Give the limit for {name}."):
                row = {"limit": name, "limit-relation": form.text("limit-relation", k), "limit-bound": bound}
                limits.append(limit_text(row))
                self._places["limits", limits[-1]] = "limit", k
        return limits

    def rules(self) -> list[str]:
        rows = {self._form.text("rule", k): k for k in range(self._form.count("rule")) if self._form.text("rule", k)}
        self._places |= {("rules", rule): ("rule", k) for rule, k in rows.items()}
        return list(rows)

    def place(self, error: BBOAError) -> None:
        """Put an action's error at the field that it is about, or at its section, or else over the whole form."""
        argument = error.argument or ""
        section = f"{FIELDS[argument]}s" if argument in FIELDS else "variables" if argument in ("start", "was") else ""
        section = argument if argument in self._form.uploads else section
        self._form.refuse(*self._places.get((argument, error.item), (section, 0)), error)

    def _filled(self, kind: str) -> list[bool]:
        return [any(self._form.text(name, k) for name in TYPED[kind]) for k in range(self._form.count(kind))]

    def _named(self, kind: str, argument: str, *, once: bool = True) -> Iterator[tuple[int, str]]:
        """The rows that are not blank, with their names."""
        form, seen = self._form, set()
        for k, filled in enumerate(self._filled(kind)):
            name, unit = form.text(kind, k), form.text(f"{kind}-unit", k)
            if filled and not name:
                form.refuse(kind, k, f"Give this {kind} a name.")
            elif once and name in seen:
                form.refuse(kind, k, f"{name} is there twice. Give each {kind} once.")
            elif name:
                seen.add(name)
                self._places[argument, name] = kind, k
                if unit or name not in self.units:  # two limits, or a limit and a goal, can share a name
                    self.units[name], self._places["units", name] = unit, (f"{kind}-unit", k)
                yield k, name

    def _variable(self, k: int, name: str, old: Variable | None, known: Iterable[Any]) -> Variable | None:
        form = self._form
        if not old:
            with form.at("variable", k):
                check_name(name)
        if form.text("variable-kind", k) == "choices":
            with form.at("variable-choices", k):
                return _listed(form.text("variable-choices", k), old, known)
        elif spec := self._range(k, old):
            with form.at("variable-step", k):
                return read_variable(spec)
        return None

    def _range(self, k: int, old: Variable | None) -> str | None:
        form = self._form
        low = form.number("variable-low", k, "Give the lowest value under “From”.")
        high = form.number("variable-high", k, "Give the highest value under “To”.")
        if low and high and float(low) >= float(high):
            form.refuse("variable-high", k, "“To” must be above “From”.")
            return None
        if isinstance(old, Integer | Real) and (old.log or old.continuous) and not form.text("variable-step", k):
            ends = low and high and (f"{float(low)}..{float(high)}" if old.continuous else f"{low}..{high}")
            return ends and ends + ":log" * old.log
        step = form.number("variable-step", k, "Give the step: the smallest change worth making, such as 5 or 0.1.")
        if not (low and high and step):
            return None
        if not 0 < float(step) <= (float(high) - float(low)) * (1 + 1e-9):
            form.refuse("variable-step", k, "The step must be above 0, and no larger than the range.")
            return None
        return f"{low}..{high}:{float(step) if isinstance(old, Real) else step}"


def row_of(variable: Variable) -> Row:
    """The fields that give a variable. It is empty for one that the form cannot describe."""
    if isinstance(variable, Integer | Real) and None not in (variable.low, variable.high):
        step = None if variable.log else variable.step
        texts = ["numbers", *(shown(number, 15) for number in (variable.low, variable.high, step)), ""]
        return dict(zip(SHAPE, texts, strict=True))
    if isinstance(variable, Categorical | Ordinal):
        lines = "\n".join(map(str, variable.levels))
        plain = all(type(level) in (str, int, float) for level in variable.levels)
        if plain and len(variable.levels) > 1 and _lines(lines) == list(map(str, variable.levels)):
            return dict(zip(SHAPE, ["choices", "", "", "", lines], strict=True))
    return {}


def limit_row(limit: Limit, units: Mapping[str, str]) -> Row:
    return {
        "limit": limit.name,
        "limit-relation": "<=" if limit.sign > 0 else ">=",
        "limit-bound": f"{Decimal(shown(limit.bound, 15)):f}",
        "limit-unit": units.get(limit.name, ""),
    }


def limit_text(row: Row) -> str:
    name = row["limit"]
    return f"{name if name.isidentifier() else f'`{name}`'} {row['limit-relation']} {row['limit-bound']}"


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _listed(text: str, old: Variable | None, known: Iterable[Any]) -> Variable:
    """Choices, one on each line or all between commas. One that is written like a `known` value is that value."""
    items, by_text = _lines(text), {str(value): value for value in known}
    if len(items) == 1:
        items = read_list(items[0], by_text)
    if len(items) < 2:
        raise InvalidValue("Give at least two choices, one on each line.")
    if len(set(items)) < len(items):
        raise InvalidValue(f"{max(items, key=items.count)} is there twice. Give each choice once.")
    variable: Any = Categorical([by_text.get(item, str(item)) for item in items])
    if all(map(cells.readings, items)):
        numbers = (f"{cells.number(item, None):f}" if "," in item else item for item in items)
        variable = read_variable(",".join(numbers), by_text.values())
    return type(old)(variable.levels) if isinstance(old, Categorical | Ordinal) else variable
