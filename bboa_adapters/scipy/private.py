"""Every use of what scipy does not publish."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def without_cache(fun: Callable[..., Any]) -> tuple[Callable[..., Any], bool]:
    """The user's function, and whether it returns a gradient too.

    For jac=True scipy wraps it in a one-point cache, which threads would corrupt and noise would hide behind.
    """
    cached = type(fun).__name__ == "MemoizeJac"
    return vars(fun)["fun"] if cached else fun, cached
