"""Tells a study the answers in a sheet, leaving out those that it has already."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from bboa.errors import InvalidValue
from bboa.evidence.history import Evaluation
from bboa.space import Point
from bboa.storage.study import Study
from bboa_adapters.cli import cells
from bboa_adapters.cli.sheet import Row, Sheet

AS_NEW = "To record a row as a result of its own, clear its id; for all rows, pass --ignore-ids."


class Answers:
    """Use it inside a writing transaction of the study, so that a bad row undoes those before it."""

    def __init__(self, study: Study, sheet: Sheet, ignore_ids: bool) -> None:
        self._study, self._sheet, self._columns, self._ignore_ids = study, sheet, sheet.columns, ignore_ids
        self._told = dict(
            zip((number for number, _ in study.ledger.told), study.state.history.evaluations, strict=True)
        )
        self._open = {request.id: request for request in study.ledger.unanswered()}
        self._matched: set[int] = set()  # under noise, each evaluation accounts for one row with no id

    def tell(self) -> Counter[str]:
        """Return how many rows were "new", "known" and "empty", and how many of the new ones are "forbidden"."""
        rows = [row for row in self._sheet.rows if row.cells[self._columns.value] != ""]
        counts = Counter(empty=len(self._sheet.rows) - len(rows))
        numbered = [(self._number(row), row) for row in rows]
        before = len(self._study.state.history)
        # Rows with an id go first, so that one without cannot take their request.
        counts.update(self._tell(number, row) for number, row in sorted(numbered, key=lambda pair: pair[0] is None))
        counts["forbidden"] = sum(not new.allowed for new in self._study.state.history.evaluations[before:])
        return counts

    def _tell(self, number: int | None, row: Row) -> str:
        study = self._study
        value, constraints = self._answer(row)
        x = self._point(row) if number is None else self._values(number)
        if number is None:
            known = self._is_known(row, study.space.read(x)[0], value, constraints)
            number = study.ledger.waiting(x)
        elif known := number in self._told:
            self._check_same(row, self._told[number], value, constraints, f"id {number}", "")
            self._matched.add(id(self._told[number]))
        if known:
            return "known"
        reason = str(row.cells.get(self._columns.reason, "")).removeprefix("'") if math.isnan(value) else ""
        names = study.state.history.constraint_names
        with self._sheet.at(row, self._columns.value):
            measured = dict(zip(names, constraints, strict=True)) if names and constraints else constraints or None
            study.ledger.tell(number, x, value, measured, reason or None)
        self._told[study.ledger.told[-1][0]] = evaluation = study.state.history.evaluations[-1]
        self._matched.add(id(evaluation))
        return "new"

    def _number(self, row: Row) -> int | None:
        """The row's id, once it is clear that the row is about that point."""
        cell = row.cells.get(self._columns.id, "")
        if (cell == "" and row.number is not None) or self._ignore_ids:
            return None
        try:
            with self._sheet.at(row, self._columns.id):
                whole = {int(n) for n in cells.readings(cell).values() if n == int(n)}
                known = [number for number in whole if number in self._told or number in self._open]
                if not known:
                    remedy = "`bboa ask --pending` lists those that wait." if row.number is None else AS_NEW
                    raise InvalidValue(f"The study has no id {cell!r:.80}. {remedy}")
            number = max(known)
            space, values = self._study.space, self._values(number)
            inactive = space.inactive(values)
            for i, (name, variable, value) in enumerate(
                zip(self._columns.variables, space.variables, values, strict=True)
            ):
                if (
                    (cell := row.cells.get(name, "")) != ""
                    and i not in inactive
                    and not cells.shows(cell, variable, value)
                ):
                    with self._sheet.at(row, name):
                        raise InvalidValue(f"id {number} has {name}={value}, not {cell!r:.80}. {AS_NEW}")
        except InvalidValue:
            if self._is_history(row):
                return None
            raise
        return number

    def _is_history(self, row: Row) -> bool:
        """Whether `export` wrote the row with its answer. If its id does not fit, it is from another study."""
        return self._sheet.exported and row.cells[self._columns.own("told")] != ""

    def _values(self, number: int) -> list[Any]:
        if number in self._told:
            return list(self._told[number].values)
        return list(self._study.space.read(self._open[number].x)[1])

    def _point(self, row: Row) -> list[Any]:
        space = self._study.space

        def setting(position: int) -> Any:
            with self._sheet.at(row, name := self._columns.variables[position]):
                return cells.setting(row.cells.get(name, ""), space.variables[position], self._sheet.mark(name))

        return space.conditions.settle(len(space), setting)

    def _answer(self, row: Row) -> tuple[float, list[float]]:
        """The value and the constraints; NaN and none if the evaluation failed."""
        names = self._sheet.constraints
        if not self._columns.constraints and all(row.cells.get(name, "") == "" for name in names):
            names = []
        numbers: list[float] = []
        for name in [self._columns.value, *names]:
            cell = row.cells.get(name, "")
            if cell == "" and self._is_history(row):
                return numbers[0], []  # told before the study had constraints
            with self._sheet.at(row, name):
                if cell == "":
                    raise InvalidValue("This constraint is missing. Give its measured value, <= 0 where it is kept.")
                numbers.append(cells.measurement(cell, self._sheet.mark(name)))
            if math.isnan(numbers[-1]) or math.isinf(numbers[0]):
                return math.nan, []
        return numbers[0], numbers[1:]

    def _is_known(self, row: Row, point: Point, value: float, constraints: list[float]) -> bool:
        """For a row with no id. A point that has only failed so far may still get a value."""
        history = self._study.state.history
        earlier = history.answers[history.rows[point]] if point in history.rows else []
        for evaluation in earlier:
            if _differs(evaluation, value, constraints) is None and not (
                history.noisy and id(evaluation) in self._matched
            ):
                self._matched.add(id(evaluation))
                return True
        succeeded = [evaluation for evaluation in earlier if not evaluation.failed]
        if succeeded and not history.noisy:
            remedy = " Repeated measurements need a study made with --noisy."
            self._check_same(row, succeeded[0], value, constraints, "this point", remedy)
        return False

    def _check_same(
        self, row: Row, earlier: Evaluation, value: float, constraints: list[float], subject: str, remedy: str
    ) -> None:
        position = _differs(earlier, value, constraints)
        if position is not None:
            name = [self._columns.value, *self._sheet.constraints][position]
            had = "failed" if earlier.failed else f"has {name} {(earlier.value, *earlier.constraints)[position]}"
            with self._sheet.at(row, name):
                raise InvalidValue(
                    f"{row.cells[name]!r} conflicts with an earlier answer: {subject} already {had}. "
                    f"Correct or remove this one.{remedy}"
                )


def _differs(earlier: Evaluation, value: float, constraints: list[float]) -> int | None:
    """The position of the first number that differs, beyond the digits that a spreadsheet drops on saving."""
    if earlier.failed or math.isnan(value):
        return None if earlier.failed and math.isnan(value) else 0
    pairs = zip((earlier.value, *earlier.constraints), (value, *constraints), strict=False)
    return next((k for k, (old, new) in enumerate(pairs) if not math.isclose(old, new, rel_tol=1e-13)), None)
