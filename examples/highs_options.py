"""Configure a real solver: the options of HiGHS, for the least mean time over a dozen integer programs.

The instances differ in size, so single times do not compare. With `Cases` the search compares settings on the instances
that they share, and drops a poor one after few runs. Give another budget as the first argument.
"""

import statistics
import sys
import time
import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import bboa

# scipy warns of the options that it only hands on to HiGHS. An older HiGHS has no switches for its heuristics.
warnings.filterwarnings("ignore", "Unrecognized options")


def knapsack(items):
    """The profits of some items, and their weights in three resources."""
    rng = np.random.default_rng(items)
    weights = rng.integers(1, 100, (3, items))
    return weights.mean(axis=0).round() + rng.integers(1, 60, items), weights


INSTANCES = {f"{items} items": knapsack(items) for items in range(10, 34, 2)}
HEURISTICS = ["rins", "rens", "root_reduced_cost", "feasibility_jump"]
SPACE = {
    "presolve": bboa.Categorical([True, False]),
    **{f"mip_heuristic_run_{name}": bboa.Categorical([True, False]) for name in HEURISTICS},
    "mip_pscost_minreliable": (0, 16),
    "mip_pool_soft_limit": bboa.Integer(1, 10_000, log=True),
    "instance": bboa.Cases(list(INSTANCES)),
}


def milliseconds(x):
    """The CPU time in which HiGHS proves one instance's optimum. An option that x lacks keeps its default."""
    options = dict(x)
    profits, weights = INSTANCES[options.pop("instance")]
    capacities = LinearConstraint(weights, ub=weights.sum(axis=1) // 2)
    start = time.process_time()
    solved = milp(-profits, integrality=1, bounds=Bounds(0, 1), constraints=capacities, options=options)
    return 1000 * (time.process_time() - start) if solved.success else None


def mean_over_instances(options):
    return statistics.mean(milliseconds({**options, "instance": name}) for name in INSTANCES)


budget = int(sys.argv[1]) if len(sys.argv) > 1 else 100
result = bboa.minimize(milliseconds, SPACE, maxfev=budget, seed=0)
settings = len({evaluation.point for evaluation in result.history})
print(f"{result.nfev} runs tried {settings} settings. The best is {result.x}.")
print(f"Its mean time, from {result.cases} of {len(INSTANCES)} instances: {result.fun:.0f} ± {result.stderr:.0f} ms")
print(f"Run again on all instances: {mean_over_instances(result.x):.0f} ms")
print(f"HiGHS's defaults on all instances: {mean_over_instances({}):.0f} ms")
