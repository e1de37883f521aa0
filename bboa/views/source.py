"""Finds the `Result` in whatever a user holds."""

from __future__ import annotations

from typing import Any

from bboa.errors import InvalidType
from bboa.result import Result
from bboa.solver import Solver


def find_result(source: Any) -> Result | None:
    """That of a solver, or of an adapter's result, optimiser, sampler or Optuna study. None if it has not begun."""
    for name in ("sampler", "solver"):
        source = getattr(source, name, source)
    result = source.result() if isinstance(source, Solver) else source
    if result is not None and not isinstance(result, Result):
        raise InvalidType(f"result must come from bboa or one of its adapters, not be a {type(source).__name__}.")
    return result
