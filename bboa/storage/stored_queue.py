"""A study's queue, with a row for each entry, so that a write costs as much as it changes."""

from __future__ import annotations

import json
import uuid
from typing import Any

from bboa.formats import plain
from bboa.search import snapshot
from bboa.search.queue import Queue
from bboa.search.state import State
from bboa.storage.tables import Tables


class StoredQueue:
    """Keeps a queue in memory and the table in step.

    Attributes:
        stamp: What the progress says of the queue: a text that is new with each change of the table. Until a study
            is first written to in this format, it is the list of the entries instead.
    """

    def __init__(self) -> None:
        self.stamp: Any = []
        self._rows: dict[int, str] = {}
        self._of: Queue | None = None  # the queue that has those rows, but for the ones that it lists as changed

    def read(self, tables: Tables, state: State, stamp: Any) -> None:
        """Changes that were not written are undone."""
        queue = state.queue
        if queue is self._of and stamp == self.stamp and not queue.changed:
            return
        known, self._of = self._rows if queue is self._of else {}, None
        rows: dict[int, str] = {}
        if isinstance(stamp, list):
            snapshot.restore_queue(state, stamp)
        else:
            rows = dict(tables.select("queue"))
            entries: dict[int, Any] = dict.fromkeys(queue.entries.keys() - rows.keys())
            for number, text in rows.items():
                if number in queue.changed or known.get(number) != text:
                    entries[number] = plain.read_values(state.space, json.loads(text))
            queue.restore(entries)
        queue.changed.clear()
        self._of, self._rows, self.stamp = queue, rows, stamp

    def write(self, tables: Tables, state: State) -> None:
        queue = state.queue
        whole = queue is not self._of or isinstance(self.stamp, list)
        if not (whole or queue.changed):
            return
        self._of = None  # until all is written
        if whole:
            tables.delete("queue")
            self._rows = {}
        numbers = list(queue.entries if whole else queue.changed)
        for number in numbers:
            if self._rows.pop(number, None):
                tables.delete("queue", number=number)
        kept = ((number, queue.entries[number].settings) for number in numbers if number in queue.entries)
        rows = {number: plain.as_json(plain.describe_values(state.space, settings)) for number, settings in kept}
        tables.insert("queue", *rows.items())
        self._rows |= rows
        queue.changed.clear()
        self._of, self.stamp = queue, uuid.uuid4().hex
