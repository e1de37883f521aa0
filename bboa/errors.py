"""The errors that bboa raises, and the checks on plain arguments that raise them."""

from __future__ import annotations

import contextlib
import importlib
import math
import numbers
from types import ModuleType
from typing import Any

# What pip calls a module's package, where that is another name.
PACKAGES = {"skopt": "scikit-optimize", "PyNomad": "PyNomadBBO", "pySOT": "pySOT six"}


class BBOAError(Exception):
    """Base of every error that bboa raises on purpose."""


class InvalidValue(BBOAError, ValueError):
    """An argument or a file has the right type and an unusable value."""


class InvalidType(BBOAError, TypeError):
    """An argument has the wrong type."""


class Exhausted(BBOAError):
    """There is no point left to propose."""


class MissingExtra(BBOAError, ImportError):
    """A feature needs an optional package that is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        top = module.partition(".")[0]
        raise MissingExtra(
            f"This needs {module}, which could not be imported ({error}). Install the extra in a clone of bboa, with "
            f"pip install '.[{extra}]', or from anywhere: pip install {PACKAGES.get(top, top)}"
        ) from error


def whole_number(value: Any, name: str, least: int | None = None) -> int:
    """Return `value` as an int; 3.0 passes, 3.5 and "3" do not."""
    if not isinstance(value, numbers.Real):
        raise InvalidType(f"{name} must be a whole number, not {value!r}.")
    if not isinstance(value, numbers.Integral) and not (math.isfinite(value) and value == math.floor(value)):
        raise InvalidValue(f"{name} must be a whole number, not {value!r}.")
    whole = int(value)  # type: ignore[call-overload]
    if least is not None and whole < least:
        raise InvalidValue(f"{name} must be at least {least}, not {value!r}.")
    return whole


def finite_number(value: Any, name: str) -> float:
    """Return `value` as a float that is neither NaN nor infinite."""
    if not isinstance(value, numbers.Real):
        raise InvalidType(f"{name} must be a number, not {value!r}.")
    with contextlib.suppress(OverflowError):
        if math.isfinite(value):
            return float(value)
    raise InvalidValue(f"{name} must be a finite number, not {value!r:.200}.")
