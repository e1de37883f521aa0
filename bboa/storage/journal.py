"""A search's progress as a whole text and the deltas since, so that a write costs about as much as it changes.

The text is JSON, cut into pieces at each closing bracket. A delta is a JSON list of the next text's pieces, in which
`[start, stop]` stands for a run of the pieces before. It knows nothing of what the text says.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

from bboa.formats import plain
from bboa.storage.tables import Row, Tables

CUT = "]"
# The text is stored whole again once its deltas are so many times its size, and at least so many characters.
FOLDING_RATIO, LEAST_FOLDED = 8, 100_000


class Journal(NamedTuple):
    """The progress at one revision.

    Attributes:
        stamp: New with every write, since an older copy that was put back goes through the same revisions again.
        weight: The size of the deltas since the whole text.
    """

    revision: int = 0
    stamp: str = ""
    pieces: Sequence[str] = ()
    weight: int = 0

    @property
    def text(self) -> str:
        return CUT.join(self.pieces)

    def followed(self, tables: Tables) -> Journal | None:
        """The latest revision; None if the stored rows no longer lead there from this one."""
        rows = tables.select("progress", since=self.revision)
        if self.revision:
            if not rows or rows[0][:2] != (self.revision, self.stamp):
                return None
            del rows[0]
        journal = self
        for row in rows:
            journal = journal._after(row)
        return journal

    def write(self, tables: Tables, text: str) -> Journal:
        """Store the next revision."""
        pieces = text.split(CUT)
        entry = plain.as_json(delta(self.pieces, pieces))
        weight = self.weight + len(entry)
        if weight > max(FOLDING_RATIO * len(text), LEAST_FOLDED):
            tables.delete("progress")
            entry, weight = text, 0
        journal = Journal(self.revision + 1, uuid.uuid4().hex, pieces, weight)
        tables.insert("progress", (journal.revision, journal.stamp, entry))
        return journal

    def _after(self, row: Row) -> Journal:
        revision, stamp, entry = row
        if entry.startswith("{"):
            return Journal(revision, stamp, entry.split(CUT))
        if not self.revision or revision != self.revision + 1:
            raise ValueError("A revision is missing.")
        return Journal(revision, stamp, patched(self.pieces, json.loads(entry)), self.weight + len(entry))


def first_row(text: str) -> Row:
    return 1, uuid.uuid4().hex, text


def delta(old: Sequence[str], new: Sequence[str]) -> list[Any]:
    """What `patched` needs to make the new pieces from the old."""
    places = dict(zip(old, range(len(old)), strict=True))
    steps: list[Any] = []
    position = 0
    while position < len(new):
        start = places.get(new[position])
        if start is None:
            steps.append(new[position])
            position += 1
        else:
            length = _common_length(old, start, new, position)
            steps.append([start, start + length])
            position += length
    return steps


def patched(old: Sequence[str], steps: list[Any]) -> list[str]:
    new: list[str] = []
    for step in steps:
        new += [step] if isinstance(step, str) else old[step[0] : step[1]]
    return new


def _common_length(old: Sequence[str], start: int, new: Sequence[str], position: int) -> int:
    """Runs are thousands of pieces long, so they are compared in slices that double while they match."""
    length, stride, most = 0, 1, min(len(old) - start, len(new) - position)
    while stride := min(stride, most - length):
        if old[start + length : start + length + stride] == new[position + length : position + length + stride]:
            length += stride
            stride *= 2
        else:
            stride //= 2
    return length
