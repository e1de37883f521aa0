import math

import numpy as np
import pytest

import bboa


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_count_of_variables_does_not_stay_where_its_first_point_was_best(seed):
    units = {f"u{i}": bboa.Integer(4, 128, log=True, when=f"n > {i}") for i in range(4)}
    best = np.random.default_rng(seed).uniform(2.5, 6.5, 4)

    def loss(x):
        misses = sum((math.log2(x[f"u{i}"]) - best[i]) ** 2 for i in range(x["n"]))
        return (4 - x["n"] + misses) / 2 + (math.log10(x["rate"]) + 2.3) ** 2

    space = {"n": (1, 4), **units, "rate": bboa.Real(1e-5, 0.1, log=True)}
    assert bboa.minimize(loss, space, maxfev=80, seed=seed).x["n"] == 4


@pytest.mark.slow
def test_a_branch_that_is_poor_in_the_middle_is_not_given_up_for_one_with_many_variables():
    many = {f"m{i}": bboa.Real(0, 1, when="learner == 'many'") for i in range(9)}
    few = {f"f{i}": bboa.Real(0, 1, when="learner == 'few'") for i in range(2)}

    def loss(x):
        if x["learner"] == "many":
            return 0.3 + sum((x[name] - 0.3) ** 2 for name in many) / 2
        return 2.0 if x["learner"] == "none" else 3 * sum((x[name] - 0.9) ** 2 for name in few)

    space = {"learner": bboa.Categorical(["few", "many", "none"]), **many, **few}
    assert sum(bboa.minimize(loss, space, maxfev=50, seed=seed).fun < 0.1 for seed in range(5)) >= 4
