"""Which points are to be run: asking for them, giving them back, and the queue."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bboa.actions.reading import Reading
from bboa.errors import InvalidValue, Message, about, term, whole_number
from bboa.sheets.columns import column_names
from bboa.sheets.reading import Source
from bboa.sheets.rows import read_points, read_settings
from bboa.sheets.sheet import Sheet
from bboa.sheets.stored import keep_units, results_by_id
from bboa.storage.ledger import Ticket

MOST_ASKED = 10_000


class Enqueued(NamedTuple):
    joined: int
    left_out: int  # as they have a result, are pending or are in the queue already
    waiting: int  # in the queue now
    remarks: list[str]


class Asking(Reading):
    def ask(
        self,
        n: int = 1,
        *,
        fixed: Mapping[str, Any] | None = None,
        same: Sequence[str] = (),
        replicates: int = 1,
        lease: float | None = None,
    ) -> list[Ticket]:
        """Up to `n` points, each `replicates` times. Replicates come shuffled, so that a drift favours no point."""
        n, replicates = whole_number(n, "n", 1), whole_number(replicates, "replicates", 1)
        if n * replicates > MOST_ASKED:
            asked = f"{term('n')} is {n}" + f", with {replicates} replicates of each" * (replicates > 1)
            raise InvalidValue(
                f"{asked}; the limit is {MOST_ASKED}. The search learns only from answers.", argument="n"
            )
        if replicates > 1 and not self._study.noisy:
            raise InvalidValue(
                f"In this study a point has one value, so it takes no {term('replicates')}. If repeats can differ, "
                f"first use {term('change_noisy', 'change(noisy=True)')}.",
                argument="replicates",
            )
        space = self._study.space
        settings, names = read_settings(space, fixed or {}, "fixed"), column_names(space)
        for name in same:
            if name not in names:
                raise InvalidValue(
                    f"Give it once for each name, of {', '.join(names):.300}.", argument="same", item=name
                )
        shared = list(map(names.index, same))
        return self._ledger.ask(n, fixed=settings, same=shared, lease=lease, replicates=replicates)

    def cancel(self, ids: Collection[int] | None = None) -> int:
        """Give these points back unevaluated, or else all that are pending. Return how many."""
        with self.together(write=True):
            chosen = {ticket.id for ticket in self.pending()} if ids is None else set(ids)
            unknown = chosen - {ticket.id for ticket in self._ledger.unanswered()}
            if unknown:
                raise InvalidValue(
                    f"id {min(unknown)} is not pending, so nothing was cancelled. See {term('pending')}.",
                    argument="ids",
                )
            for number in chosen:
                self._ledger.withdraw(number, "cancelled")
        return len(chosen)

    def enqueue(self, settings: Mapping[str, Any]) -> Enqueued:
        """Have a point handed out next. The search chooses the variables that it leaves out."""
        with self.together(write=True), about("settings"):
            return self._enqueued([self._study.enqueue(read_settings(self._study.space, settings, "settings"))])

    def enqueue_sheet(self, source: Source, notes: Sequence[str] = ()) -> Enqueued:
        """A point for each row. `notes` names the columns that are no variables."""
        with self.together(write=True), about("source"):
            sheet = Sheet(self._study, source.decimal, results=False)
            sheet.load(source, notes)
            joined = read_points(sheet, self._study, self._study.enqueue)
            keep_units(self._study, sheet.units)
            remarks = sheet.remarks
            if any(row.cells.get(name, "") != "" for row in sheet.rows for name in sheet.columns.values):
                remarks.append(Message(f"The file's values are not recorded; {term('tell')} does that."))
            return self._enqueued(joined, remarks)

    def enqueue_again(self, ids: Sequence[int]) -> Enqueued:
        """Run failed evaluations again or, under noise, repeat good ones."""
        study = self._study
        with self.together(write=True), about("ids"):
            told = results_by_id(study)
            configs = {ticket.id: ticket.config for ticket in self._ledger.unanswered()}
            configs |= {number: evaluation.config for number, evaluation in told.items()}
            for number in ids:
                if number not in configs:
                    raise InvalidValue(f"The study has no id {number}. {term('export')} lists the ids.")
                if number in told and not (study.noisy or told[number].failed or told[number].stopped_at is not None):
                    raise InvalidValue(
                        f"id {number} has a value. To measure it again, first use "
                        f"{term('change_noisy', 'change(noisy=True)')}; or, if the value is wrong, {term('withdraw')}."
                    )
                if not study.state.allows(configs[number]):
                    raise InvalidValue(
                        f"id {number} does not fit the study's space or rules. Widen them with {term('change')}."
                    )
            return self._enqueued([study.enqueue(configs[number].active) for number in ids])

    def clear_queue(self) -> int:
        """Return how many points it held."""
        with self.together(write=True):
            count = len(self._study.state.queue)
            self._study.state.queue.clear()
        return count

    def _enqueued(self, joined: list[bool], remarks: Iterable[str] = ()) -> Enqueued:
        return Enqueued(joined.count(True), joined.count(False), len(self._study.enqueued), list(remarks))
