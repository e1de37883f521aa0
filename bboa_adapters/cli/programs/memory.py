"""What a study remembers about its program. That is never a command, so opening a study runs no code."""

from __future__ import annotations

from typing import Any

from bboa.storage.study import Study


class Memory:
    """The switches, the name of the seed, and how the output is read, so that every run reads it alike."""

    def __init__(self, study: Study) -> None:
        self._ledger, self._known = study.ledger, study.ledger.remarks()
        self.seed_name: str = (study.space.cases and self.recall("seeds")) or ""

    def recall(self, key: str) -> Any:
        return self._known.get(key)

    def keep(self, key: str, value: Any, *, replace: bool = False) -> Any:
        """Return what the study has there from now on: without `replace`, the first value that any run gave."""

        def write() -> dict[str, Any]:
            if replace or key not in self._ledger.remarks():
                self._ledger.remark(key, value)
            return self._ledger.remarks()

        if key not in self._known or (replace and self._known[key] != value):
            self._known = self._ledger.atomically(write, write=True)
        return self._known[key]
