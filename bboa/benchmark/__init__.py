"""Test problems, profiles and comparisons of solvers (`python -m bboa.benchmark`). It may import all of the core."""

from bboa.benchmark.figures import plot_data_profiles, plot_performance_profiles
from bboa.benchmark.meter import Run, record
from bboa.benchmark.problems import (
    Problem,
    bbob_problems,
    box_problems,
    constrained_problems,
    hard_problems,
    mixed_problems,
)
from bboa.benchmark.profiles import data_profile, evaluations_to_solve, performance_profile, score

__all__ = [
    "Problem",
    "Run",
    "bbob_problems",
    "box_problems",
    "constrained_problems",
    "data_profile",
    "evaluations_to_solve",
    "hard_problems",
    "mixed_problems",
    "performance_profile",
    "plot_data_profiles",
    "plot_performance_profiles",
    "record",
    "score",
]
