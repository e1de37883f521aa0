"""What a model of a study's results expects at settings that a user names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bboa.actions.reading import Reading
from bboa.errors import about
from bboa.result import Result
from bboa.sheets.columns import by_column
from bboa.sheets.rows import read_settings
from bboa.space.configuration import Configuration


class Interval(NamedTuple):
    """Four results in five should lie between `low` and `high`."""

    value: float
    low: float
    high: float


class Predicted(NamedTuple):
    settings: dict[str, Any]  # of the active variables, by column
    outputs: dict[str, Interval]  # by column
    chance: float | None  # that the limits are kept; None if there are none
    risk: float | None  # that the evaluation fails; None if none has
    allowed: bool  # by the rules


class Predicting(Reading):
    def predict(self, points: Sequence[Mapping[str, Any]], result: Result | None = None) -> list[Predicted]:
        """A `result` of this study keeps its models, so give the same one while the study is unchanged."""
        with self.together():
            result, columns = result or self._study.result(), self.columns()
        space = result.space
        with about("settings"):
            configs = [Configuration.fit(space, read_settings(space, point, "settings")) for point in points]
        xs = [config.x for config in configs]
        found = [result.predict(xs, name) for name in result.objectives or [None]]
        return [
            Predicted(
                by_column(space, x),
                {
                    name: Interval(*(float(part[k]) for part in own))
                    for name, own in zip(columns.values, found, strict=True)
                },
                None,
                None,
                self._study.allows(x),
            )
            for k, x in enumerate(xs)
        ]
