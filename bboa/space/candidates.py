"""A list of points: the whole space, or the combinations that some of its variables may take."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from bboa.errors import InvalidType, InvalidValue
from bboa.space.variables import Categorical, Listed, Ordinal, lookup_key

FORMS = "Give a list of dicts, such as [{'metal': 'iron', 'mm': 3}], a list of lists, or a DataFrame."


class Candidates:
    """Only these points exist. A column of numbers has an order and distances; any other is a category.

    Among the `constraints`, it leaves the variables that it names only these combinations, and the others free.

    >>> len(Candidates([{"metal": "iron", "mm": 3}, {"metal": "zinc", "mm": 4.5}]))
    2

    Args:
        rows: Dicts with the same keys, or a DataFrame; or lists of one length, for points that are lists.
            Equal rows are one point.

    Attributes:
        names, variables: The columns, as a `Space` has them.
        points: Each distinct row as lattice coordinates, sorted.
    """

    def __init__(self, rows: Any) -> None:
        names, columns = _columns(rows)
        labels = names or [f"x[{position}]" for position in range(len(columns))]
        variables, codes = zip(*map(_coded, labels, columns), strict=True)
        self.__setstate__((names, variables, codes))

    @classmethod
    def from_codes(cls, names: Sequence[str] | None, variables: Sequence[Listed], codes: Any) -> Candidates:
        """From each variable's coordinates, as a file holds them."""
        candidates = cls.__new__(cls)
        candidates.__setstate__((names, variables, codes))
        return candidates

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Candidates):
            return NotImplemented
        same = (self.names, self.variables) == (other.names, other.variables)
        return same and np.array_equal(self.points, other.points)

    def __repr__(self) -> str:
        return f"<Candidates of {len(self)} rows and {len(self.variables)} columns>"

    def __getstate__(self) -> tuple[Any, Any, Any]:
        return self.names, self.variables, self.points.T

    def __setstate__(self, state: tuple[Any, Any, Any]) -> None:
        names, variables, codes = state
        self.names, self.variables = None if names is None else tuple(names), tuple(variables)
        codes = np.array(codes, np.int32)
        if codes.min() < 0 or codes.max(axis=1).tolist() != [variable.last for variable in variables]:
            raise ValueError("The codes do not fit the variables.")
        points = codes.T[np.lexsort(codes[::-1])]
        self.points = points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]]


def _columns(rows: Any) -> tuple[list[str] | None, list[Sequence[Any]]]:
    columns: list[Sequence[Any]]
    if hasattr(rows, "columns"):
        names = list(rows.columns)
        if len(set(names)) < len(names):
            raise InvalidValue(f"Candidates has two columns of one name in {names!r:.200}. Rename or drop one.")
        columns = [list(rows[name]) for name in names]
        names = [] if names == list(range(len(names))) else names
    elif isinstance(rows, str | bytes | Mapping | Set) or not isinstance(rows, Iterable):
        raise InvalidType(f"Candidates cannot take a {type(rows).__name__}. {FORMS}")
    else:
        rows = rows.tolist() if isinstance(rows, np.ndarray) else list(rows)
        named = bool(rows) and isinstance(rows[0], Mapping)
        _check_rows(rows, named)
        names = list(rows[0]) if named else []
        columns = [[row[name] for row in rows] for name in names] if named else list(zip(*rows, strict=True))
    if not columns or not columns[0]:
        raise InvalidValue("Candidates is empty. Give at least one row, with at least one column.")
    if not all(isinstance(name, str) for name in names):
        raise InvalidType(f"The names in Candidates must be strings, not {names!r:.200}.")
    return names or None, columns


def _check_rows(rows: list[Any], named: bool) -> None:
    form: Any = Mapping if named else list | tuple | np.ndarray
    for number, row in enumerate(rows):
        if not isinstance(row, form):
            raise InvalidType(f"Candidates has {row!r:.200} as row {number}. {FORMS}")
        if row.keys() != rows[0].keys() if named else len(row) != len(rows[0]):
            raise InvalidValue(
                f"Candidates has {row!r:.200} as row {number}, but {rows[0]!r:.200} as row 0. "
                "Give every row the same columns."
            )


def _coded(label: str, column: Sequence[Any]) -> tuple[Listed, list[int]]:
    """A column as a variable, and each row's coordinate."""
    if any(issubclass(kind, np.generic) for kind in set(map(type, column))):
        column = [value.item() if isinstance(value, np.generic) else value for value in column]
    kinds = set(map(type, column))
    for number, value in enumerate(() if kinds <= {int, str, bool} else column):
        if (isinstance(value, float) and not math.isfinite(value)) or type(value).__name__ in ("NAType", "NaTType"):
            raise InvalidValue(f"Candidates has {value} for {label} in row {number}. Fill it in, or drop the row.")
    numeric = all(issubclass(kind, numbers.Real) and kind is not bool for kind in kinds)
    if numeric or kinds == {str}:
        keys, levels = column, {value: value for value in sorted(set(column))}
    else:
        keys = [lookup_key(value) or repr(value) for value in column]
        levels = dict(zip(keys, column, strict=True))
    codes = {key: code for code, key in enumerate(levels)}
    return (Ordinal if numeric else Categorical)(list(levels.values())), [codes[key] for key in keys]
