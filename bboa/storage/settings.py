"""A study's settings as one object sees them: the stored ones, with its own rules and target."""

from __future__ import annotations

import json
import uuid
from typing import Any, NamedTuple

from bboa.errors import InvalidValue, term
from bboa.formats import plain
from bboa.search.state import State
from bboa.storage.store import Store
from bboa.storage.tables import Tables

RULES = ("rules_hold_code", "text_rules", "linear_rules", "listed_rules")


class _Version(NamedTuple):
    arguments: dict[str, Any]
    rules_stamp: str | None  # new whenever the rules are given, since a change of functions does not show otherwise
    lacks_code: bool


class StoredSettings:
    """Follows the changes that any process makes. It remembers each version, so a failed change is cheap to undo.

    Attributes:
        text: The settings as they are stored.
    """

    def __init__(self, store: Store, constraints: Any, *, without_code: bool = False) -> None:
        self._store = store
        rows = store.select("settings")
        with store.reading():
            ((self.text,),) = rows
            stored = json.loads(self.text)
            arguments = plain.read_settings(stored, plain.read_rules(stored) if without_code else constraints)
            first = _Version(arguments, stored.get("rules_stamp"), without_code and stored["rules_hold_code"])
        self._versions: dict[str, _Version] = {self.text: first}

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of `Solver` that these settings stand for."""
        return self._versions[self.text].arguments

    @property
    def lacks_code(self) -> bool:
        """Whether the study has rules that are functions, which this object was not given."""
        return self._versions[self.text].lacks_code

    def follow(self, tables: Tables) -> None:
        """Take up the stored settings. Rules that another process has given replace this object's own."""
        with self._store.reading():
            ((text,),) = tables.select("settings")
        if text not in self._versions:
            if not tables.select("changes", settings=next(iter(self._versions))):
                raise InvalidValue(f"{self._store.name} was replaced by another study. Open it again.")
            with self._store.reading():
                stored = json.loads(text)
                stamp = stored["rules_stamp"]
                same = next((old for old in self._versions.values() if old.rules_stamp == stamp), None)
                arguments = plain.read_settings(
                    stored, same.arguments["constraints"] if same else plain.read_rules(stored)
                )
                lacks_code = same.lacks_code if same else stored["rules_hold_code"]
            self._versions[text] = _Version(arguments | {"target": self.arguments["target"]}, stamp, lacks_code)
        self.text = text

    def change(self, state: State, *, new_rules: bool) -> None:
        """Become the settings of a changed search. The file keeps its own target."""
        stamp = uuid.uuid4().hex if new_rules else self._versions[self.text].rules_stamp
        text = plain.as_json(state.settings() | {"target": json.loads(self.text)["target"], "rules_stamp": stamp})
        self._versions[text], self.text = _Version(state.arguments(), stamp, False), text

    def rules_to_pass_on(self, state: State) -> list[Any] | None:
        """What a copy must be given as `constraints`. With None it reads the file's, which may change meanwhile."""
        rules = state.domain.rules
        return rules.given if not self.lacks_code and (rules.holds_code or self._has_other_rules(state)) else None

    def _has_other_rules(self, state: State) -> bool:
        own, stored = state.settings(), json.loads(self.text)
        return any(own.get(name) != stored.get(name) for name in RULES)

    def check_rules(self, stored: State | None = None) -> None:
        """Refuse to go on without the study's rules; with a state, also if that has others than the file."""
        if self.lacks_code:
            raise InvalidValue(
                f"The rules of {self._store.name} now include functions. "
                f"{term('with_code', 'Open it again with constraints=')}."
            )
        if stored and self._has_other_rules(stored):
            raise InvalidValue(
                f"{self._store.name} was opened with other rules than it holds. Give constraints, to say which go on."
            )
