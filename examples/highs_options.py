"""Configure a real solver: the options of HiGHS, for the least mean time over a dozen integer programs.

The instances differ in size, so single times do not compare. With `Cases` the search compares settings on the instances
that they share, and drops a poor one after few runs. With a `Cap` it ends a run that can no longer win. Give another
budget as the first argument.
"""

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


SIZES, OTHER_SIZES = range(10, 34, 2), range(11, 33, 2)
CUTOFF = 3000  # milliseconds
HEURISTICS = ["rins", "rens", "root_reduced_cost", "feasibility_jump"]
SPACE = {
    "presolve": bboa.Categorical([True, False]),
    **{f"mip_heuristic_run_{name}": bboa.Categorical([True, False]) for name in HEURISTICS},
    "mip_pscost_minreliable": (0, 16),
    "mip_pool_soft_limit": bboa.Integer(1, 10_000, log=True),
    "items": bboa.Cases(SIZES),
    "cap": bboa.Cap(CUTOFF),
}
DEFAULTS = dict.fromkeys(list(SPACE)[:5], True) | {"mip_pscost_minreliable": 8, "mip_pool_soft_limit": 10_000}
OUT_OF_TIME = 1  # the status that milp then returns


def milliseconds(x):
    """The time in which HiGHS proves one instance's optimum; or the cap, if that ran out first."""
    options = dict(x)
    profits, weights = knapsack(options.pop("items"))
    options["time_limit"] = options.pop("cap") / 1000
    capacities = LinearConstraint(weights, ub=weights.sum(axis=1) // 2)
    start = time.perf_counter()
    solved = milp(-profits, integrality=1, bounds=Bounds(0, 1), constraints=capacities, options=options)
    taken = 1000 * (time.perf_counter() - start)
    if solved.status == OUT_OF_TIME:
        return max(taken, x["cap"])
    return taken if solved.success else None


budget = int(sys.argv[1]) if len(sys.argv) > 1 else 100
result = bboa.minimize(milliseconds, SPACE, DEFAULTS, noisy=True, maxfev=budget, seed=0)
print(
    f"{result.nfev} runs tried {len(result.estimates)} settings in {result.cost / 1000:.1f} s. The best is {result.x}."
)
print(f"Its mean time, from {result.cases} of {len(SIZES)} instances: {result.fun:.0f} ± {result.stderr:.0f} ms")

# What the caps saved is measured, by letting each capped run go on to its end.
capped = [run for run in result.history if run.censored]
spent = sum(run.value for run in capped) / 1000
in_full = sum(milliseconds(run.x | {"cap": CUTOFF}) or 0 for run in capped) / 1000
print(f"{len(capped)} runs were capped after {spent:.1f} s in all. Run in full, they took {in_full:.1f} s.")
print(f"So the caps saved {in_full - spent:.1f} s.")

check = bboa.validate(milliseconds, result, OTHER_SIZES)
print(
    f"On {len(OTHER_SIZES)} other instances it takes {check.fun:.0f} ms, and HiGHS's defaults {check.start_fun:.0f} ms."
)
print(f"The gain there is {check.gain:.0f} ± {check.gain_stderr:.0f} ms.")
