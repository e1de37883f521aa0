"""What a study needs from the place where it is kept."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Set
from pathlib import Path
from typing import Any, TypeVar

from bboa.errors import BBOAError, InvalidValue
from bboa.formats.address import Address
from bboa.storage.tables import VERSION, Contents, Row, Tables

T = TypeVar("T")
PATIENCE = 600.0  # seconds to wait for another process's transaction
MOST_REPEATS = 20  # of one transaction whose connection drops every time


class StorageError(BBOAError, OSError):
    """A study cannot be read or written."""


class ConnectionLost(StorageError):
    """A transaction was cut off and has changed nothing, so it can be run again."""


class ServerAway(StorageError):
    """A server that had answered before did not come back in time."""


def repeating(action: Callable[[], T]) -> T:
    """Run an action that commits at most once, and again whenever its connection is lost."""
    for _ in range(MOST_REPEATS):
        with contextlib.suppress(ConnectionLost):
            return action()
    return action()


class Store(ABC):
    """The tables of one study, their transactions, and the knowledge of which runs are alive.

    Attributes:
        name: For messages.
        location: What opens the same study from any working folder.
        stem: The path to which an ending is added, for local files that belong to the study.
        is_remote: Whether a transaction can end in `ConnectionLost`.
    """

    name: str
    location: Path | Address
    stem: str
    is_remote = False

    @abstractmethod
    def exists(self) -> bool:
        """Whether there is anything at the location."""

    def is_blank(self) -> bool:
        """Whether a study can be created there."""
        return not self.exists()

    @abstractmethod
    def create(self, contents: Contents) -> bool:
        """Make the study, whole or not at all, if the place is blank. Return whether it was made."""

    @abstractmethod
    def transaction(self, *, write: bool) -> contextlib.AbstractContextManager[Tables]:
        """The block sees one state of the study. Its changes are on disk when it ends, or none is if it raises.

        Writers take turns. A reader waits for no more than a commit.
        """

    @abstractmethod
    def now(self) -> float:
        """The Unix time by a clock that all users of the study share."""

    @abstractmethod
    def begin_run(self) -> str:
        """The name of a new run, which is alive until `end_run`, or until its process ends in any way."""

    @abstractmethod
    def end_run(self, run: str) -> None:
        """It never fails."""

    @abstractmethod
    def dead(self, runs: Set[str]) -> set[str]:
        """Those of some runs that have ended. Call it outside a transaction, since it may wait to be sure."""

    def select(self, table: str, **conditions: Any) -> list[Row]:
        """`Tables.select` in a transaction of its own."""

        def attempt() -> list[Row]:
            with self.transaction(write=False) as tables:
                return tables.select(table, **conditions)

        return repeating(attempt)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """If the block stumbles over what the tables hold, the study is damaged."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
            if isinstance(error, BBOAError):
                raise InvalidValue(f"{self.name} cannot be opened. {error.marked}") from error
            raise self.damaged() from error

    def absence(self) -> str:
        """The start of a message for when the study does not exist."""
        return f"There is no study at {self.name}. Check the path"

    def missing(self) -> StorageError:
        return StorageError(f"{self.absence()}, or create it with its variables.")

    def damaged(self) -> InvalidValue:
        return InvalidValue(f"{self.name} is not a bboa study, or is damaged. Check the path, or restore a copy.")

    def check_not_newer(self, version: int) -> None:
        if version > VERSION:
            raise InvalidValue(
                f"{self.name} has format version {version}, and this bboa reads up to version {VERSION}. "
                "Upgrade bboa to open a newer format."
            )
