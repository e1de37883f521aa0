"""Results: telling them, correcting them and withdrawing them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bboa.actions.reading import Reading
from bboa.errors import InvalidValue, about, term
from bboa.sheets.reading import Source
from bboa.sheets.sheet import Given, Sheet
from bboa.sheets.stored import keep_units
from bboa.sheets.telling import Telling, Told


class _Rehearsed(Exception):
    """Leaves a transaction, so that it is undone."""

    def __init__(self, told: Told) -> None:
        self.told = told


class Recording(Reading):
    def tell(
        self,
        source: Source,
        *,
        notes: Sequence[str] = (),
        ignore_ids: bool = False,
        replace: bool = False,
        keep_outside: bool = False,
        as_run: bool = False,
        afresh: bool = False,
        preview: bool = False,
    ) -> Told:
        """Record a sheet, whole or not at all. Telling it again changes nothing.

        Args:
            notes: The columns to keep as notes, whatever they are called.
            ignore_ids: The sheet's ids are not this study's.
            replace: Where the study has another answer, this one is right.
            keep_outside: Take settings that are off the grid or beyond the bounds.
            as_run: Where a row has other settings than its id, it was run at those.
            afresh: Under noise, each row without an id is a further measurement, even if it was told before.
            preview: Return or raise the same, and record nothing. It cannot stand inside `together`.
        """
        if preview and self._ledger.in_transaction:
            raise RuntimeError("A preview is undone with its transaction, so it cannot stand inside another.")

        def tell() -> Told:
            sheet = Sheet(self._study, source.decimal)
            sheet.load(source, notes, ignore_ids=ignore_ids)
            told = self._tell(sheet, replace=replace, keep_outside=keep_outside, as_run=as_run, afresh=afresh)
            if preview:
                raise _Rehearsed(told)
            return told

        try:
            with about("source"):
                return self._ledger.atomically(tell, write=True)
        except _Rehearsed as rehearsal:
            return rehearsal.told

    def tell_one(
        self,
        number: int | str,
        values: Sequence[Any] | Mapping[str, Any],
        *,
        decimal: str | None = None,
        replace: bool = False,
        keep_outside: bool = False,
        as_run: bool = False,
        **parts: Any,
    ) -> Told:
        """Record the result of one id. `values` and `parts` are as `Given` has them, and the rest as for `tell`."""
        given = Given(number, values, **parts)

        def tell() -> Told:
            sheet = Sheet(self._study, decimal)
            sheet.give(given)
            return self._tell(sheet, replace=replace, keep_outside=keep_outside, as_run=as_run or bool(given.settings))

        return self._ledger.atomically(tell, write=True)

    def correct(self, number: int, values: Sequence[Any] | Mapping[str, Any], **parts: Any) -> Told:
        """Replace the result of an id. The old one is kept among the withdrawn."""
        with self.together(write=True):
            self._positions([number], "corrected")
            return self.tell_one(number, values, replace=True, **parts)

    def withdraw(self, ids: Collection[int]) -> int:
        """Take results out of the search, so that their points can run again. Return how many."""
        with self.together(write=True):
            positions = self._positions(ids, "forgotten")
            self._ledger.revise(dict.fromkeys(positions), self._study.state.history.constraint_names)
        return len(positions)

    def withdraw_failed(self) -> int:
        with self.together(write=True):
            return self.withdraw([run.id for run in self.results() if run.evaluation.failed])

    def _tell(self, sheet: Sheet, **options: bool) -> Told:
        told = Telling(self._study, sheet, **options).tell()
        keep_units(self._study, sheet.units)
        return told

    def _positions(self, ids: Collection[int], verb: str) -> list[int]:
        """In the history."""
        positions = {run.id: position for position, run in enumerate(self.results())}
        unknown = set(ids) - positions.keys()
        if unknown:
            raise InvalidValue(
                f"id {min(unknown)} has no result, so nothing was {verb}. {term('export')} lists those that have, "
                f"and {term('cancel')} gives a pending point back.",
                argument="ids",
            )
        return sorted({positions[number] for number in ids})
