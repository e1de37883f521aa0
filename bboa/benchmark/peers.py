"""Other packages' solvers: with their defaults, from the same start, and restarted when they end early."""

from __future__ import annotations

import contextlib
import faulthandler
import functools
import logging
import math
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa.benchmark.meter import Meter, Solve
from bboa.benchmark.problems import Problem
from bboa.errors import require

HUGE = 1e300  # stands for a failed evaluation where a peer needs a finite number
DESIGN = 10  # points before a model is fitted: Optuna's default. SMAC's would take a quarter of its trials
SILENCE = 600  # seconds on the clock after which a NOMAD that asks for nothing counts as hung


def random_search(f: Meter, problem: Problem, seed: int) -> None:
    """Uniform points."""
    rng = np.random.default_rng(seed)
    while True:
        f(_random_point(problem, rng))


def differential_evolution(f: Meter, problem: Problem, seed: int) -> None:
    """scipy's, without its continuous polish."""
    from scipy import optimize

    rng, bounds = np.random.default_rng(seed), optimize.Bounds(problem.lower, problem.upper)
    measured = optimize.NonlinearConstraint(lambda x: f.measure(x)[1], -np.inf, 0) if problem.constraints else ()
    while True:
        optimize.differential_evolution(
            lambda x: min(f(x), HUGE),
            bounds,
            x0=problem.x0,
            integrality=problem.integrality,
            constraints=measured,
            seed=rng,
            tol=0,
            polish=False,
        )


def cma_with_margin(f: Meter, problem: Problem, seed: int) -> None:
    """CMA-ES with margin, restarted with twice the population when it stalls."""
    cmaes, rng = require("cmaes", "peers"), np.random.default_rng(seed)
    mean, population = problem.x0.astype(float), 4 + int(3 * math.log(problem.n))
    while True:
        search = cmaes.CMAwM(
            mean=mean,
            sigma=1.0,
            cov=np.diag(((problem.upper - problem.lower) / 6) ** 2),
            steps=problem.integrality.astype(float),
            bounds=np.column_stack([problem.lower, problem.upper]).astype(float),
            population_size=population,
            seed=int(rng.integers(2**31)),
        )
        best, stale = math.inf, 0
        while stale < 30 + 30 * problem.n / population and not search.should_stop():
            told = [(raw, min(f(x), HUGE)) for x, raw in [search.ask() for _ in range(population)]]
            lowest = min(value for _, value in told)
            best, stale = (lowest, 0) if lowest < best else (best, stale + 1)
            search.tell(told)
        mean, population = rng.uniform(problem.lower, problem.upper), 2 * population


@contextlib.contextmanager
def optuna_study(sampler: str, objectives: int = 1, **settings: Any) -> Iterator[Any]:
    """A study that minimises with the sampler of this name, and logs nothing."""
    optuna = require("optuna", "peers")
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield optuna.create_study(
            sampler=getattr(optuna.samplers, sampler)(**settings), directions=["minimize"] * objectives
        )
    finally:
        optuna.logging.set_verbosity(verbosity)


def optuna_sampler(sampler: str, f: Meter, problem: Problem, seed: int) -> None:
    """Told the constraints where there are any, for at most twice the budget in trials."""
    box = list(zip(problem.lower.tolist(), problem.upper.tolist(), problem.integrality, strict=True))

    def objective(trial: Any) -> float:
        x = [
            (trial.suggest_int if whole else trial.suggest_float)(f"x{i}", low, high)
            for i, (low, high, whole) in enumerate(box)
        ]
        value, measured = f.measure(x)
        if measured:
            trial.set_user_attr("measured", measured)
        return value

    told = {"constraints_func": lambda trial: trial.user_attrs.get("measured", ())} if problem.constraints else {}
    with optuna_study(sampler, 1, seed=seed, **told) as study:
        study.enqueue_trial({f"x{i}": value for i, value in enumerate(problem.x0.tolist())})
        study.optimize(objective, n_trials=2 * f.budget)


def smac_search(
    objective: Callable[[list[Any]], float],
    variables: Sequence[tuple[str, Sequence[Any]]],
    trials: int,
    seed: int,
    x0: Sequence[Any] = (),
) -> None:
    """SMAC3's random forest for hyperparameters. A variable is the name of its kind in ConfigSpace, and its range."""
    smac, spaces = require("smac", "slow-peers"), require("ConfigSpace", "slow-peers")
    names, space = [f"x{i:02}" for i in range(len(variables))], spaces.ConfigurationSpace(seed=seed)
    space.add([getattr(spaces, kind)(name, values) for name, (kind, values) in zip(names, variables, strict=True)])
    start = [spaces.Configuration(space, dict(zip(names, x0, strict=True)))] if x0 else []
    facade, disabled = smac.HyperparameterOptimizationFacade, logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as folder:
            scenario = smac.Scenario(
                space, deterministic=True, n_trials=trials, seed=seed, output_directory=Path(folder)
            )
            design = facade.get_initial_design(scenario, n_configs=DESIGN, additional_configs=start)
            search = facade(scenario, lambda config, seed: 0.0, initial_design=design, logging_level=False)
            for _ in range(trials):
                trial = search.ask()
                value = objective([trial.config[name] for name in names])
                search.tell(trial, smac.runhistory.TrialValue(value), save=False)
    finally:
        logging.disable(disabled)


def smac_forest(f: Meter, problem: Problem, seed: int) -> None:
    """SMAC3, with x0 added to its design. A failed point gets the worst value seen."""
    box = zip(problem.lower.tolist(), problem.upper.tolist(), problem.integrality, strict=True)
    variables = [("Integer" if whole else "Float", (low, high)) for low, high, whole in box]
    smac_search(functools.partial(_finite, f), variables, 4 * max(f.budget, DESIGN), seed, problem.x0.tolist())


def dycors(f: Meter, problem: Problem, seed: int) -> None:
    """pySOT's DYCORS on a cubic RBF, with x0 added to its design. A failed point gets the worst value seen."""
    require("pySOT", "peers")
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant, median_capping

    objective = functools.partial(_finite, f)
    n, lower, upper = problem.n, problem.lower.astype(float), problem.upper.astype(float)
    whole = problem.integrality
    fields = {"dim": n, "lb": lower, "ub": upper, "int_var": np.flatnonzero(whole), "cont_var": np.flatnonzero(~whole)}
    box = type("Box", (OptimizationProblem,), {**fields, "__init__": lambda _: None, "eval": staticmethod(objective)})()
    state = np.random.get_state()
    np.random.seed(seed)  # pySOT draws from numpy's global generator
    try:
        while True:
            controller = SerialController(objective)
            controller.strategy = DYCORSStrategy(
                f.budget,
                box,
                SymmetricLatinHypercube(n, 2 * (n + 1)),
                RBFInterpolant(n, lower, upper, median_capping, CubicKernel(), LinearTail(n)),
                asynchronous=False,
                batch_size=1,
                extra_points=problem.x0[None].astype(float),
                extra_vals=np.array([[objective(problem.x0)]]),
            )
            controller.run()
    finally:
        np.random.set_state(state)


def nomad(f: Meter, problem: Problem, seed: int) -> None:
    """NOMAD 4, with the progressive barrier for constraints. It can crash, so it runs in a child process."""
    require("PyNomad", "peers")
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    rng, x0 = np.random.default_rng(seed), problem.x0
    options = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * len(f.measure(x0)[1]),
        f"BB_INPUT_TYPE ( {' '.join('I' if whole else 'R' for whole in problem.integrality)} )",
        f"MAX_BB_EVAL {f.budget + 1}",
        f"MAX_EVAL {5 * f.budget}",
        "DISPLAY_DEGREE 0",
    ]
    while True:
        ours, theirs = context.Pipe()
        box = [vector.astype(float).tolist() for vector in (x0, problem.lower, problem.upper)]
        seeded = [*options, f"SEED {rng.integers(1, 999)}"]
        child = context.Process(target=_nomad_child, args=(theirs, ours, box, seeded, f.cap - f.seconds))
        before, charged = _children_seconds(), 0.0
        child.start()
        theirs.close()
        try:
            with contextlib.suppress(EOFError, ConnectionError):
                while ours.poll(SILENCE):
                    x, spent = ours.recv()
                    f.charge(spent - charged)
                    charged = spent
                    ours.send(f.measure(np.clip(x, problem.lower, problem.upper)))
        finally:
            child.kill()
            child.join()
            ours.close()
            f.charge(max(0.0, _children_seconds() - before - charged))
        x0 = _random_point(problem, rng)
        f(x0)


def _nomad_child(pipe: Any, other_end: Any, box: list[list[float]], options: list[str], seconds: float) -> None:
    other_end.close()  # so that the child sees its parent die
    faulthandler.disable()  # a crash is expected and handled, and the parent's stack says nothing about it
    if sys.platform != "win32" and seconds < math.inf:
        import resource

        limit = max(0, math.ceil(seconds)) + 1  # NOMAD can think for minutes between two points
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    def blackbox(point: Any) -> int:
        try:
            pipe.send(([point.get_coord(i) for i in range(point.size())], time.process_time()))
            value, measured = pipe.recv()
        except (EOFError, ConnectionError, KeyboardInterrupt):
            os._exit(0)  # NOMAD would swallow an exception and go on
        if value == math.inf:
            return 0
        point.setBBO(" ".join(map(repr, [value, *measured])).encode())
        return 1

    require("PyNomad", "peers").optimize(blackbox, *box, options)


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _finite(f: Meter, x: Any) -> float:
    value = f(x)
    if value == math.inf:
        value = max((seen for seen, _ in f.seen.values() if seen < math.inf), default=0.0)
    return min(value, 1e100)


def _random_point(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    whole = rng.integers(problem.lower, problem.upper + 1)
    return np.where(problem.integrality, whole, rng.uniform(problem.lower, problem.upper))


class Peer(NamedTuple):
    solve: Solve
    module: str
    takes_constraints: bool
    slow: bool = False  # and large to install, so it runs only when it is named

    def load(self) -> Solve:
        require(self.module, "slow-peers" if self.slow else "peers")
        return self.solve


PEERS = {
    "nomad": Peer(nomad, "PyNomad", True),
    "tpe": Peer(functools.partial(optuna_sampler, "TPESampler"), "optuna", True),
    "cma-margin": Peer(cma_with_margin, "cmaes", False),
    "dycors": Peer(dycors, "pySOT.strategy", False),
    "scipy-de": Peer(differential_evolution, "scipy.optimize", True),
    "random": Peer(random_search, "numpy", True),
    "optuna-gp": Peer(functools.partial(optuna_sampler, "GPSampler"), "torch", True, slow=True),
    "smac": Peer(smac_forest, "smac", False, slow=True),
}
QUICK_PEERS = [name for name, peer in PEERS.items() if not peer.slow]
