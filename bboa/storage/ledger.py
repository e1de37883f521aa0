"""The store of a study's requests and answers: their ids, their states, and what edits took away."""

from __future__ import annotations

import datetime
import json
import sqlite3
import uuid
from collections.abc import Set
from typing import Any, NamedTuple

from bboa.evidence.answers import Answer
from bboa.evidence.evaluation import ENQUEUED, TOLD, Evaluation, Request
from bboa.formats import plain
from bboa.search import proposing
from bboa.search.editing import Change, Changes
from bboa.search.state import Revisions
from bboa.space.configuration import Configuration
from bboa.storage.replica import Replica, earlier_texts


class Ticket(NamedTuple):
    """A request under its id, as long as that has no answer."""

    id: int
    config: Configuration
    source: str
    state: str  # "pending"; "cancelled"; or "interrupted": given back by a run, for the next run to take first
    run: str | None  # the run that evaluates it; None if it was asked for by hand

    @property
    def x(self) -> Any:
        return self.config.x


class Withdrawn(NamedTuple):
    """An evaluation as it was before an edit, in the space of that time."""

    id: int
    told: str
    withdrawn: str
    action: str  # "replaced"; "forgotten"; or "given up", by a run
    evaluation: Evaluation
    constraint_names: list[str]


class Ledger(Replica):
    """Requests and answers by id, since under noise one point can be out several times. No id is given out twice."""

    def pending(self) -> list[Ticket]:
        return self._requests("state = 'pending'")

    def unanswered(self) -> list[Ticket]:
        """The pending requests, those that were given back, and those whose answer was withdrawn."""
        return self._requests("1")

    def of_runs(self) -> list[Ticket]:
        """The requests that a run holds, or has left for the next one."""
        return self._requests("run IS NOT NULL AND state != 'cancelled'")

    def request(self, number: int | None) -> Ticket | None:
        return next(iter(self._requests("id = ?", number)), None)

    def waiting(self, config: Configuration) -> int | None:
        """The id of the oldest pending request for a configuration; one asked for by hand comes before a run's."""
        texts = {_text(request.config) for request in self._history.waiting.get(config.key, ())}
        requests = [request for text in texts for request in self._requests("point = ? AND state = 'pending'", text)]
        if texts and not requests:  # format 2 wrote some points in another way
            requests = [request for request in self.pending() if request.config.key == config.key]
        return min(requests, key=lambda request: (request.run is not None, request.id)).id if requests else None

    def _requests(self, condition: str, *values: Any) -> list[Ticket]:
        with self.transaction() as db, self._file.reading():
            rows, space = db.execute(f"SELECT * FROM requests WHERE {condition} ORDER BY id", values), self._state.space
            return [Ticket(number, plain.read_config(space, json.loads(point)), *rest) for number, point, *rest in rows]

    def last_id(self) -> int:
        with self.transaction() as db, self._file.reading():
            return int(db.execute("SELECT last FROM ids").fetchone()[0])

    def skip_ids(self, last: int) -> None:
        """Give out no id up to `last`."""
        with self.transaction(write=True) as db:
            db.execute("UPDATE ids SET last = ? WHERE last < ?", [last, last])

    def _new_id(self) -> int:
        self.skip_ids(number := self.last_id() + 1)
        return number

    def ask(self, count: int, run: str | None = None, *, fixed: Any = None, same: Any = None) -> list[Ticket]:
        with self.transaction(write=True):
            self.settings.check_rules()
            return [self._insert(held, "pending", run) for held in proposing.hand_out(self._state, count, fixed, same)]

    def enqueue(self, x: Any) -> bool:
        with self.transaction(write=True):
            self.settings.check_rules()
            return proposing.enqueue(self._state, x)

    def add_request(self, config: Configuration, number: int | None = None, state: str = "pending") -> None:
        """A request that the solver did not make, under a new id or under one that is not in use."""
        with self.transaction(write=True):
            request = Request(TOLD, len(self._history), config, self._state.allows(config))
            if state == "pending":
                self._history.hold(request)
            self._insert(request, state, None, number)

    def _insert(self, held: Request, state: str, run: str | None, number: int | None = None) -> Ticket:
        with self.transaction(write=True) as db:
            request = Ticket(self._new_id() if number is None else number, held.config, held.source, state, run)
            self.skip_ids(request.id)
            db.execute("INSERT INTO requests VALUES (?, ?, ?, ?, ?)", request._replace(config=_text(held.config)))  # type: ignore[arg-type]
            return request

    def tell(self, number: int | None, config: Configuration, answer: Answer) -> int:
        """Answer a request, even a cancelled one, or one that was run elsewhere. Return the evaluation's id.

        With no request, or one that is answered already, that is a new id.
        """
        with self.transaction(write=True) as db:
            request = self.request(number)
            self._state.record(config, answer, request.config if request and request.state == "pending" else None)
            self.told.append((request.id if request else self._new_id(), _now()))
            self._store_evaluations(db, len(self.told) - 1)
            db.execute("DELETE FROM requests WHERE id = ?", [number])
            return self.told[-1][0]

    def withdraw(self, number: int, state: str) -> None:
        with self.transaction(write=True) as db:
            for request in self._requests("id = ? AND state != 'cancelled'", number):
                if request.state == "pending":
                    self._history.release(request.config)
                db.execute("UPDATE requests SET state = ? WHERE id = ?", [state, number])

    def resume(self, request: Ticket, run: str) -> bool:
        """Hand a run what another one left undone, unless it has been evaluated, handed out or ruled out since."""
        with self.transaction(write=True) as db:
            self.settings.check_rules()
            config, told = request.config, self._history.told_at(request.config)
            known = any(e.status in ("ok", "infeasible") or request.source != ENQUEUED for e in told)
            known |= request.state != "pending" and config.key in self._history.waiting
            if (known and not self.solver.noisy) or not self._state.allows(config):
                self.withdraw(request.id, "cancelled")
                return False
            if request.state != "pending":
                self._history.hold(Request(request.source, len(self._history), request.config))
            db.execute("UPDATE requests SET state = 'pending', run = ? WHERE id = ?", [run, request.id])
            return True

    def revise(self, revisions: Revisions, names: list[str]) -> None:
        """`State.revise`. What it takes away is kept, and an id that loses its answer can get another."""
        self._revise(revisions, names, "forgotten", "cancelled", None)

    def give_up(self, numbers: Set[int]) -> None:
        """Withdraw answers that were not their points' fault. The next run takes those points first."""
        with self.transaction(write=True):
            revisions = {position: None for position, (number, _) in enumerate(self.told) if number in numbers}
            self._revise(revisions, self._history.constraint_names, "given up", "interrupted", "")

    def _revise(self, revisions: Revisions, names: list[str], action: str, state: str, run: str | None) -> None:
        if not revisions:
            return
        with self.transaction(write=True) as db:
            before, now, self._edition = self._history, _now(), uuid.uuid4().hex
            (changes,) = db.execute("SELECT count(*) FROM changes").fetchone()
            for position in sorted(revisions):
                old, (number, told) = before.evaluations[position], self.told[position]
                record = plain.describe_evaluation(old) | {"changes": changes, "names": before.constraint_names}
                row = number, told, now, "replaced" if revisions[position] else action, plain.as_json(record)
                db.execute("INSERT INTO withdrawn VALUES (?, ?, ?, ?, ?)", row)
                if revisions[position] is None:
                    self._insert(Request(old.source, 0, old.config), state, run, number)
            self._state.revise(revisions, names)
            self.told = [row for position, row in enumerate(self.told) if revisions.get(position, True)]
            self._store_evaluations(db, min(revisions))

    def change(self, changes: Changes) -> None:
        with self.transaction(write=True) as db:
            if changes.constraints is None:
                self.settings.check_rules(stored=self._state)
            requests = self.unanswered()
            change = Change(self._state, changes, [request.config for request in requests])
            moved = [(_text(change.move(request.config)), request.id) for request in requests]
            before, self._edition = self.settings.text, uuid.uuid4().hex
            self.settings.change(change.state, new_rules=changes.constraints is not None)
            self._built_from, self.solver.state = self.settings.text, change.state
            db.execute("INSERT INTO changes VALUES (?, ?)", [_now(), before])
            db.execute("UPDATE settings SET settings = ?", [self.settings.text])
            db.executemany("UPDATE requests SET point = ? WHERE id = ?", moved)
            self._store_evaluations(db, 0)
            db.executemany("INSERT OR IGNORE INTO earlier VALUES (?, ?)", enumerate(earlier_texts(change.state)))

    def remarks(self) -> dict[str, Any]:
        """What a front end keeps with the study, such as a title or the columns' units. The search reads none of it."""
        with self.transaction() as db, self._file.reading():
            return {key: json.loads(text) for key, text in db.execute("SELECT * FROM remarks ORDER BY key")}

    def remark(self, key: str, value: Any) -> None:
        """Keep JSON data under a key; None removes it."""
        with self.transaction(write=True) as db:
            db.execute("DELETE FROM remarks WHERE key = ?", [key])
            if value is not None:
                db.execute("INSERT INTO remarks VALUES (?, ?)", [key, plain.as_json(value)])

    def earlier_settings(self) -> list[dict[str, Any]]:
        """The settings before each change, oldest first."""
        with self.transaction() as db, self._file.reading():
            return [json.loads(text) for (text,) in db.execute("SELECT settings FROM changes ORDER BY rowid")]

    def withdrawn(self) -> list[Withdrawn]:
        with self.transaction() as db, self._file.reading():
            rows = [(*row, json.loads(text)) for *row, text in db.execute("SELECT * FROM withdrawn ORDER BY rowid")]
            settings, needed = self.earlier_settings(), {record["changes"] for *_, record in rows}
            spaces = {k: self._state.space if k == len(settings) else plain.read_space(settings[k]) for k in needed}
            return [
                Withdrawn._make([*row, plain.read_evaluation(spaces[record["changes"]], record), record["names"]])
                for *row, record in rows
            ]

    def _store_evaluations(self, db: sqlite3.Connection, first: int) -> None:
        """Write those in memory, from a position on."""
        db.execute("DELETE FROM evaluations WHERE position > ?", [first])
        texts = (plain.as_json(plain.describe_evaluation(e)) for e in self._history.evaluations[first:])
        rows = ((k + 1, *self.told[k], record) for k, record in enumerate(texts, first))
        db.executemany("INSERT INTO evaluations VALUES (?, ?, ?, ?)", rows)


def _text(config: Configuration) -> str:
    return plain.as_json(plain.describe_config(config))


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")
