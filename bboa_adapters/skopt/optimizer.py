"""bboa in the form of scikit-optimize's `Optimizer`."""

from __future__ import annotations

import contextlib
import copy
import functools
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from bboa import Candidates, DirectionSet, Exhausted, Result, Solver, Space, Status, Study
from bboa.errors import InvalidType, InvalidValue, whole_number
from bboa.evidence.limits import CONFIDENCE
from bboa.running.loop import drive
from bboa.strategies.base import Strategy
from bboa_adapters.link import (
    HostCertificate,
    Link,
    Unusable,
    as_list,
    as_rules,
    enforce,
    estimated,
    in_host_order,
    rehearse,
    retell,
)
from bboa_adapters.skopt.dimensions import has_unhashable, read_dimensions, skopt
from bboa_adapters.skopt.log import Log
from bboa_adapters.skopt.result import SkoptResult, Surrogate

BATCH_STRATEGIES = ("cl_min", "cl_mean", "cl_max")
NOT_IN_SPECS = ("self", "solver", "directions", "earlier")  # too large: `specs` is pickled with each result


@contextlib.contextmanager
def _value_errors() -> Iterator[None]:
    """skopt raises ValueError for an argument of the wrong type too."""
    try:
        yield
    except InvalidType as error:
        raise Unusable(*error.args) from None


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
        strategy, noisy, target, directions, objectives, earlier, limits, confidence: As for `bboa.Solver`.
        constraints: More known rules, as for `bboa.Solver`.
        solver: A `bboa.Solver` to go on with, in place.
        allow_repeats: On a used-up space, propose old points as skopt does, where `ask` would raise.

    Attributes:
        Xi, yi: The points and values that the solver holds, in the order told. A failed evaluation is NaN.
            An edit of them reaches the solver.
        space: The dimensions as a `skopt.space.Space`.
    """

    @_value_errors()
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
        objectives: Mapping[str, str] | None = None,
        allow_repeats: bool = False,
        earlier: Any = None,
        limits: Any = (),
        confidence: float = CONFIDENCE,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name not in NOT_IN_SPECS}
        if acq_func in ("EIps", "PIps"):
            raise InvalidValue(
                f"Leave out acq_func={acq_func!r}, and tell each time as bboa.Outcome(value, cost=time)."
            )
        if space_constraint is None and isinstance(dimensions, skopt.Space):
            space_constraint = dimensions.constraint
        if space_constraint is not None and not callable(space_constraint):
            raise InvalidType(f"space_constraint must be a function of a point, not {space_constraint!r:.200}.")
        space, native = read_dimensions(dimensions, solver)
        rules = as_rules(constraints)
        if space_constraint is not None:
            rules.append(functools.partial(_allows, space_constraint, names=space.names))
        settings: dict[str, Any] = {"strategy": strategy, "noisy": noisy, "target": target, "directions": directions}
        settings.update(seed=random_state, constraints=rules, objectives=objectives, earlier=earlier)
        settings.update(limits=limits, confidence=confidence)
        self._link = Link(space, solver, **settings)
        self.space = skopt.Space(native, constraint=space_constraint)
        self.specs = {"args": {**arguments, "dimensions": native}, "function": "Optimizer"}
        own_state = isinstance(random_state, np.random.RandomState)
        self.rng = random_state if own_state else np.random.RandomState(self._link.solver.seed % 2**32)
        self.base_estimator_, self.n_initial_points_ = None, n_initial_points
        self._log, self._allow_repeats = Log(), allow_repeats

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_log": Log(), "_allow_repeats": False, **state})  # a stored optimizer may lack them

    @property
    def solver(self) -> Solver:
        if self._log.is_edited:
            self._synced(strict=False)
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
        return self._synced(strict=False).points

    @Xi.setter
    def Xi(self, points: Iterable[list[Any]]) -> None:
        self.Xi[:] = points

    @property
    def yi(self) -> list[Any]:
        return self._synced(strict=False).values

    @yi.setter
    def yi(self, values: Iterable[Any]) -> None:
        self.yi[:] = values

    @property
    def models(self) -> list[Surrogate]:
        return self.get_result().models if self.solver.nfev else []

    @_value_errors()
    def ask(self, n_points: int | None = None, strategy: str = "cl_min") -> list[Any]:
        """A new point, or a list of up to `n_points`. It raises `bboa.Exhausted` if none is left.

        A point stays pending until it is told or cancelled, so asking again gives another. `strategy` has no effect.
        """
        if strategy not in BATCH_STRATEGIES:
            raise InvalidValue(f"Unknown strategy {strategy!r} for a batch. Choose one of {BATCH_STRATEGIES}.")
        count = 1 if n_points is None else whole_number(n_points, "n_points", 1)
        self._synced()
        try:
            points = self._link.ask(count)
        except Exhausted as error:
            if not self._allow_repeats:
                raise Exhausted(f"{error} To get old points again, as in skopt, pass allow_repeats=True.") from None
            points = []
        if self._allow_repeats and len(points) < count:
            warnings.warn("Every allowed point has been proposed, so old ones are repeated.", stacklevel=3)
            points += itertools.islice(self._old_points(), count - len(points))
        return points[0] if n_points is None else points

    @_value_errors()
    def tell(self, x: Any, y: Any, fit: bool = True, *, constraints: Any = None) -> OptimizeResult:
        """Record one point and its value, or a list of each. Nothing is recorded if any of them is unusable.

        Args:
            y: With `objectives`, a dict by name or a list in their order.
                None, NaN or an infinity is a failed evaluation. A `bboa.Outcome` adds an error or a cost.
            fit: Has no effect.
            constraints: Measured values, each satisfied when <= 0, or the limits' readings by name; for a list of
                points, one entry for each.
        """
        if self._is_batch(x, y):
            measured = [None] * len(y) if constraints is None else constraints
            if not _is_list(measured) or not len(x) == len(y) == len(measured):
                raise InvalidValue(f"x has {len(x)} points. Give y, and any constraints, one entry for each of them.")
            answers = list(zip(x, y, measured, strict=True))
        else:
            answers = [(x, y, constraints)]
        self._synced()
        answers = [(self._link.read(point), value, measured) for point, value, measured in answers]
        if len(answers) > 1:
            rehearse(self.solver, answers)
        for answer in answers:
            self._link.solver.tell(*answer)
        return self.get_result()

    def cancel(self, x: Any) -> None:
        """Give a pending point back unevaluated. It may be proposed again."""
        self.solver.cancel(self._link.read(x))

    def run(
        self, func: Callable[[list[Any]], Any], n_iter: int = 1, *, retries: int = 0, max_cost: float | None = None
    ) -> OptimizeResult:
        """Evaluate up to `n_iter` points, fewer if it is `done`. `func`, `retries` and `max_cost` are `minimize`'s."""
        if (retries or max_cost is not None) and whole_number(n_iter, "n_iter", 0):
            self._synced()
            evaluate = functools.partial(_evaluate, self._link, func)
            drive(self.solver, evaluate, count=n_iter, retries=retries, max_cost=max_cost, progress=False)
            return self.get_result()
        for _ in range(whole_number(n_iter, "n_iter", 0)):
            if self.solver.status is Status.TARGET or not (self._allow_repeats or self.solver.can_ask):
                break
            x = self.ask()
            try:
                self.solver.tell(self._link.read(x), *self.solver.state.history.objectives.split(func(list(x))))
            except BaseException:
                with contextlib.suppress(InvalidValue):  # a repeat is not pending
                    self.cancel(x)
                raise
        return self.get_result()

    def get_result(self) -> OptimizeResult:
        """The search so far, as skopt's result with the further fields that docs/skopt.md lists."""
        log, result = self._synced(), self._link.solver.result()
        if not result.nfev:
            raise InvalidValue("There is no result yet. Tell at least one point first.")
        points, values = list(log.points), np.array(log.values, float)
        # skopt's plots and callbacks take the least of func_vals, which a NaN would spoil.
        values[np.isnan(values)] = math.inf
        # skopt's space cannot transform an inactive variable, an order or an unhashable choice, and x has no context.
        unhashable = any(has_unhashable(getattr(variable, "levels", ())) for variable in result.space.variables)
        modelled = (
            result.x is not None
            and values.ndim == 1
            and not (result.space.conditions or result.space.permutations or result.space.contexts or unhashable)
        )
        positions = self._link.positions
        return SkoptResult(
            {
                "certificate": lambda: _certificate(result, positions),
                "trust": lambda: result.trust,
                "estimates": lambda: result.estimates,
            },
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
            **estimated(result),
            **({"front": result.front} if result.objectives else {}),
        )

    def copy(self, random_state: Any = None) -> Optimizer:
        """An independent optimizer with the same history. Without `random_state` it goes on just as this one."""
        self._synced()
        twin, link, solver = copy.copy(self), copy.copy(self._link), self.solver
        vars(twin).update(_link=link, _log=Log(), rng=copy.deepcopy(self.rng))
        if random_state is None and not isinstance(solver, Study):  # the copy of a study would share its file
            link.solver = copy.deepcopy(solver)
        else:
            arguments: dict[str, Any] = solver.state.arguments()
            arguments.update(directions=copy.deepcopy(self.directions), earlier=solver.state.earlier)
            link.solver = retell(solver, Solver(**arguments | ({} if random_state is None else {"seed": random_state})))
        return twin

    def update_next(self) -> None:
        """Does nothing: no proposal is cached."""

    def _synced(self, strict: bool = True) -> Log:
        self._log.sync(self._link, strict=strict)
        return self._log

    def _is_batch(self, x: Any, y: Any) -> bool:
        if not (_is_list(y) and _is_list(x) and all(map(_is_list, x))):
            return False
        # A point's values can all be tuples, and its answer a list.
        numbers_only = len(y) and all(isinstance(value, numbers.Real) and math.isfinite(value) for value in y)
        return not (numbers_only and len(self.solver.objectives or ()) > 1)

    def _old_points(self) -> Iterator[list[Any]]:
        """The allowed points from the best to the worst, and then the pending ones, again and again."""
        history = self.solver.state.history
        ranked = sorted((evaluation for evaluation in history.evaluations if evaluation.allowed), key=history.rank)
        configs = dict.fromkeys(
            [*(old.config for old in ranked), *(own.config for own in history.requests() if own.allowed)]
        )
        return (self._link.to_host(config.x) for config in itertools.cycle(configs))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _allows(space_constraint: Callable[[list[Any]], Any], x: Any, names: Iterable[str] | None = None) -> bool:
    return bool(space_constraint(as_list(x, names)))


def _evaluate(link: Link, func: Callable[[list[Any]], Any], x: Any) -> Any:
    enforce(link.rules, point := link.to_host(x))
    return func(point)


def _certificate(result: Result, positions: list[int]) -> HostCertificate:
    return HostCertificate.of(result.certificate, functools.partial(_as_function, positions, names=result.space.names))


def _as_function(
    positions: list[int], func: Callable[[list[Any]], Any], names: Iterable[str] | None = None
) -> Callable[[Any], Any]:
    return lambda x: func(in_host_order(as_list(x, names), positions))
