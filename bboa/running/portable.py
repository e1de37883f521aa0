"""The search that an exception carries, made so that it pickles whatever the user's rules and choices are.

Otherwise a process pool would report a failure to pickle in place of the exception itself.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import importlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from bboa.errors import InvalidValue
from bboa.result import Result
from bboa.solver import Solver
from bboa.storage.study import Study

T = TypeVar("T")
Revive = Callable[[Any], Solver]  # takes the known rules
SMALL = 10_000  # bytes


class _Meter:
    """A file that refuses to grow large, so that large data is not copied only to be measured."""

    size = 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes
        if self.size > SMALL:
            raise OverflowError


def pickles_small(part: Any, module: Any = pickle) -> bool:
    with contextlib.suppress(Exception):  # an object can fail to pickle in any way
        module.dump(part, _Meter(), protocol=5)
        return True
    return False


def carry(error: BaseException, solver: Solver, result: Result | None) -> None:
    """Give an exception its `.solver` and `.result`."""
    if not isinstance(solver, PortableSolver) and not _pickles(solver.state.arguments()):
        solver = _twin(solver, _PortableStudy if isinstance(solver, Study) else PortableSolver)
    if result is not None and not _pickles(result.space):
        result = _twin(result, _PortableResult)
    vars(error).update(solver=solver, result=result)


class PortableSolver(Solver):
    """A solver that pickles even if its known constraints do not."""

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.__getstate__()
        rules = parts["arguments"].pop("constraints")
        reduced = _with_or_without(rules, functools.partial(_rebuilt, parts), self)
        return reduced if _pickles(parts["arguments"]) else _by_value(reduced)

    def __deepcopy__(self, memo: Any) -> Solver:
        parts = copy.deepcopy(self.__getstate__(), memo)
        return _rebuilt(parts, parts["arguments"]["constraints"])


class _PortableStudy(Study):
    def __reduce__(self) -> tuple[Any, ...]:
        return _with_or_without(self.state.domain.rules.given, functools.partial(_opened, self.path, self.target), self)


class _PortableResult(Result):
    def __reduce__(self) -> tuple[Any, ...]:
        return _by_value((copy.copy, (_twin(self, Result),)))


@dataclass(frozen=True)
class SolverWithoutRules:
    """What arrives of a solver whose constraints did not pickle. It must not propose points without them."""

    revive: Revive = field(repr=False)
    found: Result = field(repr=False)

    def __repr__(self) -> str:
        return "<a solver whose constraints did not pickle: .with_rules(constraints) gives one that can go on>"

    @property
    def nfev(self) -> int:
        return self.found.nfev

    def result(self) -> Result:
        return self.found

    def with_rules(self, constraints: Any) -> Solver:
        if not constraints:
            raise InvalidValue("The constraints of this solver did not pickle. Give them again, as constraints=.")
        return copy.deepcopy(self.revive)(constraints)


def _pickles(part: Any) -> bool:
    with contextlib.suppress(Exception):
        pickle.dumps(part)
        return True
    return False


def _twin(original: object, kind: type[T]) -> T:
    """An object of another class with the very same attributes, so that a change to one is a change to both."""
    twin = object.__new__(kind)
    object.__setattr__(twin, "__dict__", vars(original))
    return twin


def _with_or_without(rules: Any, revive: Revive, solver: Solver) -> tuple[Any, ...]:
    with contextlib.suppress(Exception):
        return _revived, (revive, pickle.dumps(rules))
    with contextlib.suppress(ImportError):  # it is how joblib and Dask send a lambda
        if pickles_small(rules, cloudpickle := importlib.import_module("cloudpickle")):
            return _revived, (revive, cloudpickle.dumps(rules))
    return SolverWithoutRules, (revive, solver.result())


def _by_value(reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """Where a choice does not pickle, no point does: without cloudpickle, None arrives."""
    with contextlib.suppress(Exception):
        return _unpacked, (importlib.import_module("cloudpickle").dumps(reduced),)
    return type(None), ()


def _unpacked(packed: bytes) -> Any:
    make, arguments = pickle.loads(packed)
    return make(*arguments)


def _revived(revive: Revive, rules: bytes) -> Solver:
    return revive(pickle.loads(rules))


def _rebuilt(parts: dict[str, Any], rules: Any) -> Solver:
    solver = PortableSolver.__new__(PortableSolver)
    solver.__setstate__({**parts, "arguments": {**parts["arguments"], "constraints": rules}})
    return solver


def _opened(path: str | Path, target: float | None, rules: Any) -> Solver:
    return _PortableStudy(path, constraints=rules, target=target)
