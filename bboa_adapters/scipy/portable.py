"""The parts of a result or an exception, made so that they pickle whatever the user's functions and `args` are."""

from __future__ import annotations

import contextlib
import copy
import importlib
import pickle
from dataclasses import dataclass, field, replace
from typing import Any

from bboa import Certificate, Result, Solver
from bboa.errors import InvalidValue
from bboa_adapters.link import HostCertificate
from bboa_adapters.scipy.problem import Objective

SMALL = 10_000  # bytes


class _Meter:
    """A file that refuses to grow large, so that large data is not copied only to be measured."""

    size = 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes
        if self.size > SMALL:
            raise OverflowError


def _pickles_small(part: Any, module: Any = pickle) -> bool:
    with contextlib.suppress(Exception):  # an object can fail to pickle in any way
        module.dump(part, _Meter(), protocol=5)
        return True
    return False


@dataclass(frozen=True)
class Calling:
    """How the objective was called, without the objective. A pickle leaves out, as None, what is not small."""

    objective: Objective
    args: tuple[Any, ...] | None
    costly: Any

    @classmethod
    def of(cls, objective: Objective) -> Calling:
        return cls(replace(objective, fun=float, args=(), costly=(), rules=None), objective.args, objective.costly)

    def __call__(self, fun: Any) -> Objective:
        if self.costly is None:
            raise InvalidValue("The costly constraints were left out of this pickled result. Verify before pickling.")
        if self.args is None:
            raise InvalidValue("args was left out of this pickled result. Give it again: verify(f, args=...).")
        return replace(self.objective, fun=fun, args=self.args, costly=self.costly)

    def __reduce__(self) -> tuple[Any, ...]:
        return Calling, (self.objective, *(part if _pickles_small(part) else None for part in (self.args, self.costly)))

    def __deepcopy__(self, memo: Any) -> Calling:
        return self


@dataclass(frozen=True)
class ScipyCertificate(HostCertificate):
    def verify(self, f: Any, args: Any = None) -> bool:
        """Evaluate the evidence again, with the `args` of the search unless others are given."""
        calling: Any = self.adapt
        if args is not None:
            calling = replace(calling, args=args if isinstance(args, tuple) else (args,))
        return Certificate.verify(self, calling(f))


class PortableSolver(Solver):
    """A solver that pickles even if its known constraints do not."""

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.__getstate__()
        rules = parts["arguments"]["constraints"]
        with contextlib.suppress(Exception):
            return _revived, (parts, pickle.dumps(parts["arguments"].pop("constraints")))
        with contextlib.suppress(ImportError):  # it is how joblib and Dask send a lambda
            if _pickles_small(rules, cloudpickle := importlib.import_module("cloudpickle")):
                return _revived, (parts, cloudpickle.dumps(rules))
        return SolverWithoutRules, (parts, self.result())

    def __deepcopy__(self, memo: Any) -> Solver:
        parts = copy.deepcopy(self.__getstate__(), memo)
        return _with_rules(parts, parts["arguments"]["constraints"])


@dataclass(frozen=True)
class SolverWithoutRules:
    """What arrives of a solver whose constraints did not pickle. It must not propose points without them."""

    parts: dict[str, Any] = field(repr=False)
    found: Result = field(repr=False)

    def __repr__(self) -> str:
        return "<a solver whose constraints did not pickle: give it to bboa_method with them to go on>"

    @property
    def nfev(self) -> int:
        return self.found.nfev

    def result(self) -> Result:
        return self.found

    def with_rules(self, rules: list[Any]) -> Solver:
        if not rules:
            raise InvalidValue("The constraints of this solver did not pickle. Give them again, as constraints=.")
        return _with_rules(copy.deepcopy(self.parts), rules)


def _revived(parts: dict[str, Any], rules: bytes) -> Solver:
    return _with_rules(parts, pickle.loads(rules))


def _with_rules(parts: dict[str, Any], rules: list[Any]) -> Solver:
    solver = PortableSolver.__new__(PortableSolver)
    solver.__setstate__({**parts, "arguments": {**parts["arguments"], "constraints": rules}})
    return solver
