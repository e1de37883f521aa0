"""Keeps BLAS to one thread while the models work: on small matrices more threads only wait for each other."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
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
    """A context that any number of threads may be in. The first sets the limit, and puts the user's setting back.

    The setting is often the whole process's, so there is no limit while an objective runs on another thread.
    """

    _owner: int | None  # the thread that has set the limit
    _depth: int
    _changed: list[tuple[Any, int]]

    def __init__(self) -> None:
        self._forget()
        if hasattr(os, "register_at_fork"):  # a forked worker has none of the other threads
            os.register_at_fork(after_in_child=self._forget)

    def __enter__(self) -> None:
        with self._changes:
            thread = threading.get_ident()
            if self._owner is None and set(self._evaluating) <= {thread}:
                counts = [(library, library.get_num_threads()) for library in _libraries()]
                self._owner, self._changed = thread, [(library, count) for library, count in counts if count != 1]
                for library, _ in self._changed:
                    library.set_num_threads(1)
            self._depth += self._owner == thread

    def __exit__(self, *_: object) -> None:
        with self._changes:
            if self._owner != threading.get_ident():
                return
            self._depth -= 1
            if not self._depth:
                for library, count in self._changed:
                    library.set_num_threads(count)
                    # threadpoolctl would go on ignoring every other thread's limits.
                    getattr(library, "clear_controlling_thread", lambda: None)()
                self._owner = None
                self._changes.notify_all()

    @contextlib.contextmanager
    def lifted(self) -> Iterator[None]:
        """For the time that an objective runs. It waits for a limit that is set to end."""
        thread, evaluating = threading.get_ident(), self._evaluating
        try:
            with self._changes:
                evaluating.append(thread)
                self._changes.wait_for(lambda: self._owner in (None, thread) or not self._changed)
            yield
        finally:
            with self._changes, contextlib.suppress(ValueError):  # Ctrl-C may have come first
                evaluating.remove(thread)

    def _forget(self) -> None:
        self._changes = threading.Condition()
        self._owner, self._depth, self._changed = None, 0, []
        self._evaluating: list[int] = []


one_blas_thread = _OneThread()
