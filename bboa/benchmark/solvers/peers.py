"""Other packages' solvers, with their defaults. Each is restarted when it ends early.

A peer takes an ordered variable as its rank, a category as a category if it has them, and `Problem.scaled` outputs.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bboa.benchmark.meter import Meter, Solve
from bboa.benchmark.problems import Problem
from bboa.benchmark.solvers.nomad import nomad
from bboa.errors import require

HUGE = 1e300  # stands for a failed evaluation where a peer needs a finite number
DESIGN = 10  # points before a model is fitted: Optuna's default. SMAC's would take a quarter of its trials
POPULATION = 10  # NSGA-II's default of 50 would leave it two generations in 100 evaluations


def random_search(f: Meter, problem: Problem, seed: int) -> None:
    """Uniform points."""
    for x in problem.shuffled(np.random.default_rng(seed)):
        f(x)


def differential_evolution(f: Meter, problem: Problem, seed: int) -> None:
    """scipy's, without its continuous polish."""
    from scipy import optimize

    rng, bounds = np.random.default_rng(seed), optimize.Bounds(problem.lower, problem.upper)
    measured = optimize.NonlinearConstraint(lambda x: f.measure(x)[1], -np.inf, 0) if problem.constraints else ()
    while True:
        optimize.differential_evolution(
            lambda x: min(problem.scaled(f(x)), HUGE),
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
    f(problem.x0)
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
            told = [(raw, min(problem.scaled(f(x)), HUGE)) for x, raw in [search.ask() for _ in range(population)]]
            lowest = min(value for _, value in told)
            best, stale = (lowest, 0) if lowest < best else (best, stale + 1)
            search.tell(told)
        mean, population = rng.uniform(problem.lower, problem.upper), 2 * population


@contextlib.contextmanager
def optuna_study(sampler: Any, objectives: int = 1, **settings: Any) -> Iterator[Any]:
    """A study that minimises and logs nothing. `settings` go to the sampler if that is a name, else to the study."""
    optuna = require("optuna", "peers")
    if isinstance(sampler, str):
        sampler, settings = getattr(optuna.samplers, sampler)(**settings), {}
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield optuna.create_study(sampler=sampler, directions=["minimize"] * objectives, **settings)
    finally:
        optuna.logging.set_verbosity(verbosity)


def optuna_sampler(sampler: str, f: Meter, problem: Problem, seed: int, **settings: Any) -> None:
    """Told the constraints where there are any. From x0, it has at most twice the budget in trials."""
    variables, rng = _variables(problem), np.random.default_rng(seed)

    def objective(trial: Any) -> Any:
        x = [
            trial.suggest_categorical(name, range(high + 1))
            if kind == "Categorical"
            else (trial.suggest_int if kind == "Integer" else trial.suggest_float)(name, low, high)
            for name, (kind, low, high) in variables.items()
        ]
        if problem.levels:
            return _filled(f, x)
        value, measured = f.measure(x)
        if measured:
            trial.set_user_attr("measured", measured)
        return value

    if problem.constraints:
        settings["constraints_func"] = lambda trial: trial.user_attrs.get("measured", ())
    with optuna_study(sampler, problem.objectives, seed=seed, **settings) as study:
        # Allowed points take the place of its own random start, which would meet forbidden ones.
        for start in [problem.draw(rng) for _ in range(DESIGN)] if problem.levels else [problem.x0]:
            study.enqueue_trial(dict(zip(variables, start.tolist(), strict=True)))
        study.optimize(objective, n_trials=None if problem.levels else 2 * f.budget)


def smac_forest(f: Meter, problem: Problem, seed: int) -> None:
    """SMAC3's random forest for hyperparameters, with x0 added to its design unless the search starts cold."""
    smac, spaces = require("smac", "slow-peers"), require("ConfigSpace", "slow-peers")
    names, space = [f"x{i:02}" for i in range(problem.n)], spaces.ConfigurationSpace(seed=seed)
    for name, (kind, low, high) in zip(names, _variables(problem).values(), strict=True):
        space.add(getattr(spaces, kind)(name, range(high + 1) if kind == "Categorical" else (low, high)))
    start = [] if problem.levels else [spaces.Configuration(space, dict(zip(names, problem.x0.tolist(), strict=True)))]
    trials = f.most_calls if problem.levels else 4 * max(f.budget, DESIGN)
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
                (value,) = _filled(f, [trial.config[name] for name in names])
                search.tell(trial, smac.runhistory.TrialValue(value), save=False)
    finally:
        logging.disable(disabled)


def dycors(f: Meter, problem: Problem, seed: int) -> None:
    """pySOT's DYCORS on a cubic RBF, with x0 added to its design."""
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant, median_capping

    def objective(x: np.ndarray) -> float:
        return _filled(f, x)[0]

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


def _variables(problem: Problem) -> dict[str, tuple[str, Any, Any]]:
    """By name, a variable's kind as ConfigSpace calls it, and its bounds. Two levels are a switch, ordered or not."""
    kinds = {f"x{i}": "Integer" if whole else "Float" for i, whole in enumerate(problem.integrality)}
    if levels := problem.levels.items():
        kinds = {name: "Categorical" if len(own) <= 2 or isinstance(own[0], str) else "Integer" for name, own in levels}
    bounds = zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)
    return {name: (kind, *ends) for (name, kind), ends in zip(kinds.items(), bounds, strict=True)}


def _filled(f: Meter, x: Any) -> list[float]:
    """The outputs for a model that cannot learn from a failed or forbidden point: there it gets the worst so far."""
    outputs = np.atleast_1d(f(x)).tolist()
    if math.inf in outputs:
        outputs = np.max(f.successes or [list(f.problem.worst)], axis=0).tolist()
    return [min(f.problem.scaled(output), 1e100) for output in outputs]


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
FRONT_PEERS = {
    "nsga2": Peer(functools.partial(optuna_sampler, "NSGAIISampler", population_size=POPULATION), "optuna", True),
    **{name: PEERS[name] for name in ("tpe", "optuna-gp", "random")},
}
QUICK_PEERS = [name for name, peer in PEERS.items() if not peer.slow]
