"""What is solved: test functions, measured tables, simulations and feasible sets."""

from bboa.benchmark.problems.problem import Problem
from bboa.benchmark.problems.suites import (
    SUITES,
    bbob_problems,
    box_problems,
    constrained_problems,
    hard_problems,
    mixed_problems,
)

__all__ = [
    "SUITES",
    "Problem",
    "bbob_problems",
    "box_problems",
    "constrained_problems",
    "hard_problems",
    "mixed_problems",
]
