"""What one call of a program is about."""

from __future__ import annotations

from decimal import ROUND_CEILING, Decimal
from pathlib import Path
from typing import Any, NamedTuple

from bboa.space import Space


class Run(NamedTuple):
    """A point under its id. `seed` is None unless the study pairs its cases with seeds."""

    id: int
    space: Space
    x: Any
    seed: int | None = None
    folder: Path | None = None

    @property
    def case(self) -> Any:
        return self._value(self.space.case_position) if self.space.cases else None

    @property
    def cap(self) -> float | None:
        return self._value(self.space.cap_position) if self.space.cap else None

    def _value(self, position: int) -> Any:
        return self.x[self.space.names[position] if self.space.names else position]


def rounded_up(cap: float, places: int) -> float:
    """A program that got less time than its cap would seem to have finished within it."""
    return float(Decimal(repr(cap)).scaleb(places).to_integral_value(ROUND_CEILING).scaleb(-places))
