"""What the columns of a study's sheets are called."""

from __future__ import annotations

import functools
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from bboa.evidence.evaluation import Evaluation
from bboa.formats import plain
from bboa.formats.flat import Column
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.variables import ContextVariable, Variable
from bboa.storage.study import Study

# temp (C), temp [C], temp / C, yield %
UNIT = re.compile(r"(?s)(.{1,200}?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|(?:/|,|\sin\s)\s*(\S+)|(%|°\w))")
COST_OR_ERROR = re.compile(r"(cost|stderr(?: \w[\w ]*?)?)\s*(?:[(\[/%].*)?")  # folded, perhaps with a unit
CONSTRAINT = re.compile(r"(?is)'?(?:bboa_)*constraints?(?:[\s_:.-]+(.+)|(\d+))?")


def constraint_name(heading: str) -> str | None:
    """'purity' for the heading constraint_purity; None if the heading names no constraint."""
    match = CONSTRAINT.fullmatch(heading)
    return match and (match[1] or match[2] or "1")


def column_names(space: Space) -> list[str]:
    """Those of the variables. One without a name is x0 in a sheet, where its label in the core is x[0]."""
    return list(space.names or (f"x{position}" for position in range(len(space))))


def column_labels(space: Space) -> dict[str, str]:
    """The core's label for each variable's column."""
    return dict(zip(column_names(space), space.labels, strict=True))


def column_variables(space: Space) -> dict[str, Variable]:
    """The variables by their columns' names. A run's case, cap and level are read as any other is."""
    variables = (own.as_variable if isinstance(own, ContextVariable) else own for own in space.variables)
    return dict(zip(column_names(space), variables, strict=True))


def by_column(space: Space, x: Any) -> dict[str, Any]:
    """The active variables of a point, by their columns' names."""
    if space.names:
        return x
    inactive = space.inactive(x)
    return {
        label: value for i, (label, value) in enumerate(zip(column_names(space), x, strict=True)) if i not in inactive
    }


def fold(text: str) -> str:
    """Text without what people and spreadsheets change freely: case, spacing and the form of accents."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip().removeprefix("'")


def unit_of(heading: object) -> str | None:
    match = UNIT.fullmatch(str(heading))
    return (match and next(filter(None, match.groups()[1:]), "").strip()) or None


def note_called(evaluation: Evaluation, name: str) -> str | None:
    """The heading of the note of that name, which may have a unit."""
    for heading in evaluation.notes:
        match = UNIT.fullmatch(heading)
        if fold(name) in (fold(heading), match and fold(match[1])):
            return heading
    return None


def noted_setting(evaluation: Evaluation, name: str) -> Any:
    """What an evaluation's notes say that a variable was: in a note of that name, or as in "base=CsF"."""
    heading = note_called(evaluation, name)
    if heading is not None:
        return evaluation.notes[heading]
    texts = (text for text in [evaluation.reason, *evaluation.notes.values()] if isinstance(text, str))
    pattern = re.compile(rf"(?i)(?<!\w){re.escape(name)}\s*=\s*([^\s;]+?)[,.]?(?:[\s;]|$)")
    return next((match[1] for match in map(pattern.search, texts) if match), None)


class SheetColumns:
    """Variables and objectives keep their names. One of our own columns with the same name gets the prefix `bboa_`.

    Args:
        results: Whether a sheet needs the objectives' columns.

    Attributes:
        values: The column of each objective. `value` is the first.
        readings: The column of each other output that a limit names, or once did. Those in `limited` have one now.
        outputs: By each of those columns, the core's name for that output.
        errors: The same, by the column of an output's standard error. `stderr` is that of the first one too.
        averaged: Whether a value can have an error.
        needed: The variables that a row with no id must have.
        searched: The variables but for a run's case, cap and level.
        units: By column, as the study keeps them.
    """

    def __init__(self, study: Solver, *, results: bool = True) -> None:
        self._study, self.results = study, results
        self._ledger = study.ledger if isinstance(study, Study) else None
        self.variables = column_names(study.space)
        self.searched = [n for n, v in zip(self.variables, study.space.variables, strict=True) if v.width]
        self.units: dict[str, str] = self._ledger.remarks().get("units", {}) if self._ledger else {}
        self._taken = set(map(fold, self.variables))
        self.values = list(map(self.own, study.objectives or ["value"]))
        self.value = self.values[0]
        self._taken |= set(map(fold, self.values))
        history = study.state.history
        limited = [limit.name for limit in history.limits if limit.name in history.readings]
        self.readings: list[str] = []
        self.outputs = dict(zip(self.values, study.objectives or ["value"], strict=True))
        for name in dict.fromkeys([*limited, *sorted(history.readings)]):
            self.readings.append(self.own(name))
            self.outputs[self.readings[-1]] = name
            self._taken.add(fold(self.readings[-1]))
        self.limited = [column for column in self.readings if self.outputs[column] in limited]
        # A study that has kept such a column as notes goes on doing so.
        noted = {name for run in history.evaluations for name in run.notes}
        self._taken |= {match[1] for match in map(COST_OR_ERROR.fullmatch, map(fold, noted)) if match}
        self.cost, self.stderr = self.own("cost"), self.own("stderr")
        self.errors = {self.own(f"stderr_{column}"): name for column, name in self.outputs.items()}
        self.averaged = history.averaged
        self.needed = [name for k, name in enumerate(self.variables) if k != study.space.cap_position]
        own = list(map(self.own, ("id", "status", "reason", "source", "told", "stopped_at", "last_id")))
        self.id, self.status, self.reason, self.source, self.told, self.stopped_at, self.last_id = own
        self.constraints = self.named(history.constraint_names) or self.numbered(history.constraint_count)
        self.known = {*own, *self.outputs, *self.variables, *self.constraints, self.cost, self.stderr, *self.errors}
        self._folded: dict[str, str | None] = {}
        for name in self.known:  # variables such as t and T must be written exactly
            self._folded[fold(name)] = None if fold(name) in self._folded else name

    @property
    def with_units(self) -> list[str]:
        """The columns that can have a unit."""
        return [*self.variables, *self.outputs, *self.constraints, self.cost]

    def own(self, name: str) -> str:
        """The name of one of bboa's own columns, with a prefix if the user has taken it."""
        return self.own(f"bboa_{name}") if fold(name) in self._taken else name

    def named(self, constraints: Iterable[object]) -> list[str]:
        return [self.own(f"constraint_{name}") for name in constraints]

    def numbered(self, count: int) -> list[str]:
        return self.named(range(1, count + 1))

    def heading(self, cell: object) -> str | None:
        """Our name for a column; it may be that of a constraint which the study does not have yet."""
        text = str(cell)
        if text in self.known:
            return text
        if (folded := fold(text)) in self._folded:
            return self._folded[folded]
        name = None if UNIT.fullmatch(text) else constraint_name(text)
        return None if name is None else self.named([name])[0]

    def of(self, column: Column) -> str:
        """Our name for a column of a history. A constraint's is that already."""
        kind, name = column
        if kind == "note":
            return self.of_note(name)
        if kind in ("reading", "stderr"):
            output = next((own for own, core in self.outputs.items() if core == name), None) or self.own(name)
            return output if kind == "reading" else self.own(f"stderr_{output}")
        return self.own(name) if kind == "own" else name

    def with_unit(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if name in self.units else name

    def heading_with_unit(self, cell: object) -> str | None:
        match = UNIT.fullmatch(str(cell))
        return self.heading(match[1]) if match else None

    def header_score(self, row: Iterable[object]) -> tuple[bool, int]:
        """Whether a row is a whole header, and how many of its cells are headings."""
        found = {self.heading(cell) or self.heading_with_unit(cell) for cell in row} - {None}
        return bool(found) and not self.lacking(found), len(found)

    def lacking(self, found: Collection[str | None]) -> list[str]:
        """The columns that a header needs, and that are not among those `found`."""
        if not self.results:
            return [] if set(self.variables) & set(found) else self.variables
        settings = [] if self.id in found else [name for name in self.needed if name not in self.added]
        values = self.values if self.outputs.keys().isdisjoint(found) else []
        return [name for name in [*values, *settings] if name not in found]

    @functools.cached_property
    def added(self) -> dict[str, Any]:
        """The variables that a change has added or made active, with the value that they had in the earlier points."""
        space, history = self._study.space, self._study.state.history
        found: dict[str, Any] = {}
        spaces = list(map(plain.read_space, self._ledger.earlier_settings() if self._ledger else ()))
        conditions = [{label: v.when for label, v in zip(old.labels, old.variables, strict=True)} for old in spaces]
        for name, label, variable in zip(self.variables, space.labels, space.variables, strict=True):
            if any(old.get(label, "") != variable.when for old in conditions):
                unnoted = (e.config for e in history.evaluations if noted_setting(e, name) is None)
                configs = itertools.chain(unnoted, (request.config for request in history.requests()))
                found |= next(({name: c.active[label]} for c in configs if label in c.active), {})
        return found

    def of_note(self, name: str) -> str:
        """A note's column. One that could be taken for another gets the prefix `note_`."""
        return f"note_{name}" if self._is_reserved(name) else name

    def note_in(self, column: str) -> str:
        """The inverse of `of_note`."""
        name = column.removeprefix("note_")
        return name if self._is_reserved(name) else column

    def _is_reserved(self, name: str) -> bool:
        bare = re.sub("^(note_)+", "", name)
        return bool(self.heading(bare) or self.heading_with_unit(bare)) or fold(bare) == "withdrawn"
