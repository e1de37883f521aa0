"""bboa in the form of scikit-optimize's `Optimizer`."""

from __future__ import annotations

import array
import copy
import functools
import math
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from bboa import Candidates, Categorical, DirectionSet, Integer, Permutation, Real, Result, Solver, Space, Status
from bboa.errors import InvalidType, InvalidValue, require, whole_number
from bboa.evidence.history import History, split_answer
from bboa.space.variables import Listed, Variable
from bboa.strategies.base import Strategy
from bboa_adapters.link import HostCertificate, Link, as_list, checked, in_host_order
from bboa_adapters.skopt.result import SkoptResult, Surrogate

skopt = require("skopt", "skopt")

BATCH_STRATEGIES = ("cl_min", "cl_mean", "cl_max")


class Optimizer:
    """Runs an ask-and-tell loop that was written for `skopt.Optimizer`, and never proposes a point twice.

    >>> opt = Optimizer([(2, 40)], random_state=0)
    >>> for _ in range(20):
    ...     x = opt.ask()
    ...     res = opt.tell(x, abs(x[0] - 11))
    >>> res.x
    [11]

    The arguments up to `avoid_duplicates` are skopt's, in its order. Those that set up its model have no effect.

    Args:
        dimensions: skopt's dimensions and their shorthands, bboa's variables, or `Candidates`.
            With `solver` it can be left out.
        random_state: The seed: an integer, a RandomState or a Generator.
        space_constraint: Takes a point as a list, and returns whether it is allowed.
        strategy, noisy, target, directions: As for `bboa.Solver`.
        constraints: More known rules, as for `bboa.Solver`.
        solver: A `bboa.Solver` to go on with, in place.

    Attributes:
        Xi, yi: The points and values that the solver holds, in the order told. A failed evaluation is NaN.
        space: The dimensions as a `skopt.space.Space`.
    """

    _history: weakref.ref[History] | None = None  # which `_points` and `_values` were read from

    def __init__(
        self,
        dimensions: Iterable[Any] | Space | Candidates | None = None,
        base_estimator: Any = "gp",
        n_random_starts: int | None = None,
        n_initial_points: int = 10,
        initial_point_generator: Any = "random",
        n_jobs: int = 1,
        acq_func: str = "gp_hedge",
        acq_optimizer: str = "auto",
        random_state: Any = None,
        model_queue_size: int | None = None,
        space_constraint: Callable[[list[Any]], Any] | None = None,
        acq_func_kwargs: Any = None,
        acq_optimizer_kwargs: Any = None,
        avoid_duplicates: bool = True,
        *,
        strategy: str | Strategy = "auto",
        noisy: bool = False,
        target: float | None = None,
        constraints: Any = (),
        directions: DirectionSet | None = None,
        solver: Solver | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name not in ("self", "solver", "directions")}
        if acq_func in ("EIps", "PIps"):
            raise InvalidValue(f"acq_func={acq_func!r} weighs values by their time, which bboa does not. Leave it out.")
        if space_constraint is None and isinstance(dimensions, skopt.Space):
            space_constraint = dimensions.constraint
        if space_constraint is not None and not callable(space_constraint):
            raise InvalidType(f"space_constraint must be a function of a point, not {space_constraint!r:.200}.")
        space, native = read_dimensions(dimensions, solver)
        single = isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)
        rules = [] if constraints is None else [constraints] if single else list(constraints)
        rules += [] if space_constraint is None else [functools.partial(_allows, space_constraint, names=space.names)]
        settings: dict[str, Any] = {"strategy": strategy, "noisy": noisy, "target": target, "directions": directions}
        self._link = Link(space, solver, seed=random_state, constraints=rules, **settings)
        self.space = skopt.Space(native, constraint=space_constraint)
        self.specs = {"args": {**arguments, "dimensions": native}, "function": "Optimizer"}
        own_state = isinstance(random_state, np.random.RandomState)
        self.rng = random_state if own_state else np.random.RandomState(self.solver.seed % 2**32)
        self.base_estimator_, self.n_initial_points_ = None, n_initial_points
        self._points: list[list[Any]] = []
        self._values = array.array("d")  # which numpy copies at once, for the result of every tell

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_history": None}

    @property
    def solver(self) -> Solver:
        return self._link.solver

    @property
    def directions(self) -> DirectionSet:
        return self.solver.directions

    @property
    def done(self) -> bool:
        """Whether the target is reached, or no point is left to ask for."""
        return not self.solver.can_ask or self.solver.status is Status.TARGET

    @property
    def Xi(self) -> list[list[Any]]:
        self._catch_up()
        return self._points

    @property
    def yi(self) -> list[float]:
        self._catch_up()
        return self._values.tolist()

    @property
    def models(self) -> list[Surrogate]:
        return self.get_result().models if self.solver.nfev else []

    def ask(self, n_points: int | None = None, strategy: str = "cl_min") -> list[Any]:
        """A new point, or a list of up to `n_points`. It raises `bboa.Exhausted` if none is left.

        A point stays pending until it is told or cancelled, so asking again gives another. `strategy` has no effect.
        """
        if strategy not in BATCH_STRATEGIES:
            raise InvalidValue(f"Unknown strategy {strategy!r} for a batch. Choose one of {BATCH_STRATEGIES}.")
        return self._link.ask(1)[0] if n_points is None else self._link.ask(whole_number(n_points, "n_points", 1))

    def tell(self, x: Any, y: Any, fit: bool = True, *, constraints: Any = None) -> OptimizeResult:
        """Record one point and its value, or a list of each. Nothing is recorded if any of them is unusable.

        Args:
            y: None, NaN or an infinity is a failed evaluation.
            fit: Has no effect.
            constraints: Measured values, each satisfied when <= 0; for a list of points, one entry for each.
        """
        if _is_list(y) and _is_list(x) and all(map(_is_list, x)):
            measured = [None] * len(y) if constraints is None else constraints
            if not _is_list(measured) or not len(x) == len(y) == len(measured):
                raise InvalidValue(f"x has {len(x)} points. Give y, and any constraints, one entry for each of them.")
            answers = list(zip(x, y, measured, strict=True))
        else:
            answers = [(x, y, constraints)]
        answers = [(self._to_solver(point), value, measured) for point, value, measured in answers]
        if len(answers) > 1:
            self._check(answers)
        for answer in answers:
            self.solver.tell(*answer)
        return self.get_result()

    def cancel(self, x: Any) -> None:
        """Give a pending point back unevaluated. It may be proposed again."""
        self.solver.cancel(self._to_solver(x))

    def run(self, func: Callable[[list[Any]], Any], n_iter: int = 1) -> OptimizeResult:
        """Evaluate up to `n_iter` points, fewer if it is `done`. `func` may return `(value, constraints)`."""
        for _ in range(whole_number(n_iter, "n_iter", 0)):
            if self.done:
                break
            x = self.ask()
            try:
                self.solver.tell(self._to_solver(x), *split_answer(func(list(x))))
            except BaseException:
                self.cancel(x)
                raise
        return self.get_result()

    def get_result(self) -> OptimizeResult:
        """The search so far, with skopt's fields and `feasible`, `message`, `stderr`, `certificate`, `solver`."""
        result = self.solver.result()
        if not result.nfev:
            raise InvalidValue("There is no result yet. Tell at least one point first.")
        points, values = list(self.Xi), np.array(self._values)
        # skopt's plots and callbacks take the least of func_vals, which a NaN would spoil.
        values[np.isnan(values)] = math.inf
        # skopt's space cannot transform an inactive variable or an order.
        modelled = result.x is not None and not (result.space.conditions or result.space.permutations)
        return SkoptResult(
            functools.partial(_certificate, result, self._link.positions),
            x=None if result.x is None else self._link.to_host(result.x),
            fun=result.fun,
            x_iters=points,
            func_vals=values,
            space=self.space,
            models=[Surrogate(self.space, points, values)] if modelled else [],
            random_state=self.rng,
            specs=self.specs,
            feasible=result.feasible,
            message=result.message,
            stderr=result.stderr,
            solver=self.solver,
        )

    def copy(self, random_state: Any = None) -> Optimizer:
        """An independent optimizer with the same history. Without `random_state` it goes on just as this one."""
        twin, link = copy.copy(self), copy.copy(self._link)
        vars(twin).update(_link=link, rng=copy.deepcopy(self.rng))
        if random_state is None and type(self.solver) is Solver:  # the copy of a study would share its file
            link.solver = copy.deepcopy(self.solver)
        else:
            arguments: dict[str, Any] = self.solver.state.arguments() | {"directions": copy.deepcopy(self.directions)}
            link.solver = Solver(**arguments | ({} if random_state is None else {"seed": random_state}))
            for old in self.solver.result().history:
                more = {name: getattr(old, name) for name in ("reason", "notes", "stopped_at")}
                twin.solver.tell(old.spot, old.value, dict(enumerate(old.constraints)), **more)
            for request in self.solver.state.history.requests():
                twin.solver.reserve(request.spot)
        return twin

    def update_next(self) -> None:
        """Does nothing: no proposal is cached."""

    def _to_solver(self, x: Any) -> list[Any]:
        link, own = self._link, self.solver.space
        if own.conditions and _is_list(x) and len(x) == len(own):  # the dimensions may not know the conditions
            return list(own.read(link.to_solver(x))[1])
        return link.to_solver(link.space.read(x)[1])

    def _check(self, answers: list[tuple[Any, Any, Any]]) -> None:
        """Raise what telling the answers one by one would."""
        rehearsal = Solver(self.solver.space, strategy="m-fs", seed=0)
        for old in self.solver.result().history[::-1]:
            if old.constraints:
                rehearsal.tell(old.spot, old.value, old.constraints)
                break
        for answer in answers:
            rehearsal.tell(*answer)

    def _catch_up(self) -> None:
        """skopt takes the least value for the best, and cannot place a point outside its space."""
        self._link.follow()
        count, history = self.solver.nfev, self.solver.state.history
        if self._history is None or self._history() is not history:  # the solver was edited
            self._history, self._seen, self._points, self._values = weakref.ref(history), 0, [], array.array("d")
        for evaluation in history.evaluations[self._seen : count]:
            if not evaluation.outside:
                self._points.append(self._link.to_host(evaluation.x))
                self._values.append(evaluation.value if evaluation.stopped_at is None else math.nan)
        self._seen = count


def read_dimensions(dimensions: Any, solver: Solver | None, names: list[str] | None = None) -> tuple[Space, list[Any]]:
    """The space, and the same as skopt's dimensions."""
    if dimensions is None and solver is None:
        raise InvalidType("Optimizer needs dimensions, such as [(0, 10)], or a solver.")
    if dimensions is None or isinstance(dimensions, Space | Candidates | Mapping):
        space = checked(solver).space if dimensions is None else Space(dimensions)
        return space, list(map(_dimension, space.variables, space.names or [None] * len(space)))
    if isinstance(dimensions, str) or not isinstance(dimensions, Iterable):
        raise InvalidType(f"dimensions must be a list, such as [(0, 10)], not {dimensions!r:.200}.")
    variables, native = [], []
    for i, given in enumerate(dimensions):
        try:
            native.append(_dimension(given) if isinstance(given, Variable) else skopt.space.check_dimension(given))
            variables.append(given if isinstance(given, Variable) else _variable(native[-1]))
        except (ValueError, TypeError) as error:
            raise InvalidValue(f"dimensions[{i}] is unusable: {error}") from None
    names = names or [dimension.name for dimension in native]
    named = None not in names and len(set(names)) == len(names)
    return Space(dict(zip(names, variables, strict=True)) if named else variables), native


def _variable(dimension: Any) -> Variable:
    if isinstance(dimension, skopt.space.Categorical):
        return Categorical(dimension.categories)
    kind = Integer if isinstance(dimension, skopt.space.Integer) else Real
    return kind(dimension.low, dimension.high, log=dimension.prior == "log-uniform")


def _dimension(variable: Any, name: str | None = None) -> Any:
    """The skopt dimension that holds a variable's values. skopt has no steps, open sides or ranges of one value."""
    if isinstance(variable, Permutation):  # a stand-in: skopt has no such dimension
        return skopt.space.Categorical([repr(variable)], name=name)
    if isinstance(variable, Listed) or variable.first == variable.last:
        return skopt.space.Categorical([variable.value(i) for i in range(variable.last + 1)], name=name)
    kind = skopt.space.Integer if isinstance(variable, Integer) else skopt.space.Real
    low, high = variable.value(variable.first), variable.value(variable.last)
    return kind(low, high, prior="log-uniform" if variable.log else "uniform", name=name)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _allows(space_constraint: Callable[[list[Any]], Any], x: Any, names: Iterable[str] | None = None) -> bool:
    return bool(space_constraint(as_list(x, names)))


def _certificate(result: Result, positions: list[int]) -> HostCertificate:
    return HostCertificate.of(result.certificate, functools.partial(_as_function, positions, names=result.space.names))


def _as_function(
    positions: list[int], func: Callable[[list[Any]], Any], names: Iterable[str] | None = None
) -> Callable[[Any], Any]:
    return lambda x: func(in_host_order(as_list(x, names), positions))
