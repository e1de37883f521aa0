"""The certificate of a result, made so that it pickles whatever the user's functions and `args` are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from bboa import Certificate
from bboa.errors import InvalidValue
from bboa.running.portable import pickles_small
from bboa_adapters.link import HostCertificate
from bboa_adapters.scipy.problem import Objective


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
        return Calling, (self.objective, *(part if pickles_small(part) else None for part in (self.args, self.costly)))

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
