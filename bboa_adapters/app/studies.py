"""The studies that the page shows, each kept open, and read again only when its file has changed."""

from __future__ import annotations

import contextlib
import re
import threading
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from bboa.actions import Actions, open_study
from bboa.actions.reading import Run
from bboa.actions.summary import Summary
from bboa.errors import InvalidValue
from bboa.evidence.evaluation import Evaluation
from bboa.evidence.limits import read_limits
from bboa.result import Result
from bboa.sheets.writing import Record, run_record
from bboa.storage.study import Study
from bboa.storage.study_file import is_study
from bboa.views import words
from bboa.views.amounts import Amounts
from bboa.views.terms import LABORATORY


class Snapshot:
    """What the pages read of a study, as it was at one `stamp`.

    Attributes:
        variables: By column. `searched` lacks the cases and the others that the solver sets by itself.
        lists: The candidates that are the space, or that bind some of its variables.
        measured: The columns that a result fills in.
        drawn: What took long to make, by name.
        modelling: Held while a model is fitted, so that no two requests fit the same one.
    """

    def __init__(self, name: str, study: Study) -> None:
        actions = study.actions
        self.name, self.stem, self.actions = name, Path(name).stem, actions
        with actions.together():
            self.stamp, self.title = actions.stamp(), actions.labels().title or name
            self.columns, self.variables, self.shape = actions.columns(), actions.variables(), actions.shape()
            self.rules, self.limits, self.noisy = actions.rules(), read_limits(study.limits), study.noisy
            self.runs, self.pending = actions.results(), actions.pending()
            self.measured = actions.sheet([]).columns[1 + len(self.variables) :]
            self.queued, self.senses = (
                len(study.enqueued),
                study.objectives or {"value": "max" if study.maximize else "min"},
            )
        self.searched = {name: self.variables[name] for name in self.columns.searched}
        self.lists = [own for own in [self.shape.space.candidates, *self.shape.lists] if own]
        self.heading = self.columns.with_unit
        self.drawn: dict[str, Any] = {}
        self.modelling = threading.Lock()

    @cached_property
    def summary(self) -> Summary:
        return self.actions.summary()

    @property
    def result(self) -> Result:
        return self.summary.result

    @cached_property
    def amounts(self) -> Amounts:
        return Amounts(self.result, self.summary.units, LABORATORY)

    @cached_property
    def choice(self) -> Evaluation | None:
        """The best recipe, or a balanced one among the best trade-offs."""
        return None if self.result.x is None else words.choice(self.amounts)

    def record(self, run: Run) -> Record:
        """As an export has it."""
        return run_record(self.columns, self.columns.constraints, run.id, run.evaluation, run.told)


class OpenStudy:
    """Reading and writing each have their own copy in memory, so that a page need not wait for a long `ask`."""

    def __init__(self, name: str, location: Path | str) -> None:
        self._name, self._location, self._reader = name, location, open_study(location, read_only=True)
        self._writer: Actions | None = None
        self._writing = threading.Lock()
        self._snapshot = Snapshot(name, self._reader)

    def snapshot(self) -> Snapshot:
        if self._snapshot.stamp != self._reader.actions.stamp():
            self._snapshot = Snapshot(self._name, self._reader)
        return self._snapshot

    @contextlib.contextmanager
    def writing(self) -> Iterator[Actions]:
        """Requests take turns, so the second of a double click is answered only once the first is done."""
        with self._writing:
            self._writer = self._writer or open_study(self._location).actions
            yield self._writer


class Studies:
    """Those that the page may open, by name."""

    def __init__(self, locations: Mapping[str, Path | str]) -> None:
        self._locations = locations
        self._open: dict[str, OpenStudy] = {}
        self._opening = threading.Lock()

    def names(self) -> list[str]:
        return list(self._locations)

    def locate(self, name: str) -> Path | str | None:
        return self._locations.get(name)

    def open(self, name: str) -> tuple[OpenStudy, Snapshot] | None:
        """A study and how it stands now; None if there is none of that name."""
        location, study = self.locate(name), self._open.get(name)
        if location is None:
            return None
        if study:
            with contextlib.suppress(InvalidValue):  # another study may have taken its place
                return study, study.snapshot()
        with self._opening:
            if self._open.get(name) is study:
                self._open[name] = OpenStudy(name, location)
        return self._open[name], self._open[name].snapshot()


class Folder(Studies):
    """The studies' files in a folder, to which the page can add."""

    def __init__(self, path: Path) -> None:
        super().__init__({})
        self.path = path.resolve()
        self.creating = threading.Lock()

    def names(self) -> list[str]:
        """Those of the studies' files, the last changed first."""
        files = [file for file in self.path.iterdir() if self.locate(file.name)]
        return [file.name for file in sorted(files, key=lambda file: -file.stat().st_mtime)]

    def locate(self, name: str) -> Path | None:
        """Only in the folder itself. A link that leads out of it is not followed."""
        file = self.path / name
        try:
            inside = name.isprintable() and file.name == name and file.resolve().parent == self.path
            return file if inside and is_study(file) else None
        except (OSError, RuntimeError):  # a name that is too long, or links in a circle
            return None

    def file_for(self, title: str) -> Path:
        """Where a study of this title belongs."""
        stem = "-".join(re.findall(r"[^\W_]+", title.casefold()))[:60].strip("-")
        return self.path / f"{stem or 'study'}.db"
