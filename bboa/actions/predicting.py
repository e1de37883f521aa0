"""What a model of a study's results expects at settings that a user names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bboa.actions.reading import Reading
from bboa.errors import InvalidValue, about, warn
from bboa.learning.model import Inconclusive
from bboa.result import Result
from bboa.sheets import writing
from bboa.sheets.columns import by_column, column_labels
from bboa.sheets.reading import Source
from bboa.sheets.rows import read_points, read_settings
from bboa.sheets.sheet import Sheet
from bboa.space import Space
from bboa.space.configuration import Configuration, MissingValue


class Interval(NamedTuple):
    """Four results in five should lie between `low` and `high`."""

    value: float
    low: float
    high: float


class Predicted(NamedTuple):
    settings: dict[str, Any]  # of the active variables, by column
    outputs: dict[str, Interval]  # by column, for each objective and limited output that the results can predict
    chance: float | None  # that the limits are kept; None if there are none
    risk: float | None  # that the evaluation fails; None if none has
    allowed: bool  # by the rules


class Predicting(Reading):
    def predict(self, points: Sequence[Mapping[str, Any]], result: Result | None = None) -> list[Predicted]:
        """A `result` of this study keeps its models, so give the same one while the study is unchanged."""
        result = result or self._study.result()
        with about("settings"):
            configs = [_whole(result.space, read_settings(result.space, point, "settings")) for point in points]
        return self._predict(configs, result)

    def predict_sheet(self, source: Source, notes: Sequence[str] = ()) -> list[Predicted]:
        """For each row. `notes` names the columns that are no variables."""
        with self.together(), about("source"):
            result, sheet = self._study.result(), Sheet(self._study, source.decimal, results=False)
            sheet.load(source, notes)
            configs = read_points(sheet, self._study, lambda settings: _whole(result.space, settings))
        return self._predict(configs, result)

    def predictions_as_sheet(self, predictions: Sequence[Predicted]) -> writing.NewSheet:
        """It has no column that `tell` would take for a result."""
        columns, records = self.columns(), []
        for own in predictions:
            record = writing.settings_record(self._study.space, own.settings)
            for name, interval in own.outputs.items():
                parts = zip(("predicted", "low", "high"), interval, strict=True)
                record |= {columns.own(f"{part}_{name}"): number for part, number in parts}
            others = {"chance": own.chance, "risk": own.risk, "allowed": own.allowed}
            records.append(record | {columns.own(name): part for name, part in others.items() if part is not None})
        names = dict.fromkeys([*columns.searched, *(name for record in records for name in record)])
        return writing.NewSheet(list(names), records)

    def _predict(self, configs: list[Configuration], result: Result) -> list[Predicted]:
        with self.together():
            columns, allowed = self.columns(), list(map(self._study.state.allows, configs))
        points = [config.x for config in configs]
        named = {column: name for column, name in columns.outputs.items() if column in columns.values + columns.limited}
        found, doubts = {}, {}
        for column, name in named.items():
            try:
                found[column] = result.predict(points, name if result.objectives or column != columns.value else None)
            except Inconclusive as error:
                doubts[column] = error
        if not found:
            raise doubts[columns.value]
        for column, doubt in doubts.items():
            warn(f"{column} is not predicted. {doubt.marked}")
        first = next(iter(found.values()))
        is_limited, can_fail = bool(result.limits or columns.constraints), any(run.failed for run in result.history)
        return [
            Predicted(
                settings=by_column(result.space, x),
                outputs={column: Interval(*(float(part[k]) for part in own)) for column, own in found.items()},
                chance=float(first.chance[k]) if is_limited else None,
                risk=float(first.failure[k]) if can_fail else None,
                allowed=allowed[k],
            )
            for k, x in enumerate(points)
        ]


def _whole(space: Space, settings: Mapping[str, Any]) -> Configuration:
    """A prediction is of a setting, in no one case and at the highest level."""
    try:
        return Configuration.fit(space, settings).setting
    except MissingValue as error:
        name = next(name for name, label in column_labels(space).items() if label == error.label)
        raise InvalidValue(f"{name!r} has no value. A prediction needs every active variable.", item=name) from None
