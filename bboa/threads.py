"""Keeps BLAS to one thread while the models work: on small matrices more threads only wait for each other."""

from __future__ import annotations

import functools
import importlib
import threading
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    """The BLAS libraries of numpy and scipy, if threadpoolctl is there to steer them. scikit-learn brings it."""
    importlib.import_module("scipy.linalg")
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return []
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneThread:
    """A context that any number of threads may be in. The last one to leave puts the user's setting back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._changed: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._changed = [(library, count) for library in _libraries() if (count := library.num_threads) != 1]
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
