"""Keeps BLAS to one thread while the models work: on small matrices more threads only wait for each other."""

from __future__ import annotations

import ctypes
import functools
import importlib
import itertools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple


class _Library(NamedTuple):
    get_num_threads: Callable[[], int]
    set_num_threads: Callable[[int], Any]


@functools.cache
def _libraries() -> list[Any]:
    """The BLAS libraries of numpy and scipy: through threadpoolctl if it is there, which knows more kinds."""
    modules = [importlib.import_module(name) for name in ("numpy.linalg._umath_linalg", "scipy.linalg.cython_blas")]
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return [library for module in modules if (library := _openblas_of(module.__file__))]
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _openblas_of(extension: str | None) -> _Library | None:
    """The OpenBLAS that a compiled module links to, under any of the names that wheels give its functions."""
    try:
        linked = ctypes.CDLL(extension)
    except OSError:
        return None
    for prefix, suffix in itertools.product(("scipy_", ""), ("64_", "")):
        names = [f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set")]
        if all(hasattr(linked, name) for name in names):
            return _Library(*(getattr(linked, name) for name in names))
    return None


class _OneThread:
    """A context that any number of threads may be in. The last one to leave puts the user's setting back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._changed: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                counts = [(library, library.get_num_threads()) for library in _libraries()]
                self._changed = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._changed:
                    library.set_num_threads(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for library, count in self._changed:
                    library.set_num_threads(count)


one_blas_thread = _OneThread()
