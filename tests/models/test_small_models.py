import itertools

import numpy as np
import pytest

from bboa.models.acquisition import NODES, expected_hypervolume_improvement
from bboa.models.case_effects import CaseEffects
from bboa.models.quadratic import lattice_steps


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_lattice_point_in_a_narrow_valley_is_among_the_steps(seed):
    rng = np.random.default_rng(seed)
    root = np.logspace(0, -2, 4)[:, None] * np.linalg.qr(rng.normal(size=(4, 4)))[0]
    target, bound = rng.uniform(-2, 2, 4), np.full(4, 4.0)

    def least(points):
        return (((points - target) @ np.linalg.inv(root)) ** 2).sum(axis=1).min()

    steps = lattice_steps(target, root, -bound, bound)
    assert steps == pytest.approx(np.clip(np.rint(steps), -4, 4), abs=1e-9)
    box = np.array(list(itertools.product(range(-4, 5), repeat=4)))
    assert least(steps) <= min(2 * least(box), least(np.rint(target)[None]) + 1e-6)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_volume_that_a_certain_point_adds_is_that_of_the_cells_it_wins(size):
    rng = np.random.default_rng(size)
    front, points = rng.integers(0, 8, (2, 6, size)).astype(float)
    cells = np.array(list(itertools.product(range(8), repeat=size)))
    free = cells[~(front <= cells[:, None]).all(axis=2).any(axis=1)]
    draws = np.repeat(points.T[:, :, None], len(NODES), axis=2)
    won = (points[:, None] <= free).all(axis=2).sum(axis=1)
    assert won.any()
    assert expected_hypervolume_improvement(front, np.full(size, 8.0), draws, rng) == pytest.approx(won)


def test_a_case_that_only_a_poor_setting_has_had_is_not_taken_for_a_large_one():
    sizes, factors = np.array([10.0, 10, 10, 30]), np.array([3, 1, 1.1, 1.2])
    settings, cases = np.array([(0, 0), (0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (3, 3)]).T
    effects = CaseEffects(settings, cases, factors[settings] * sizes[cases], scaled=True, sifted=True)
    assert effects.scales == pytest.approx(sizes / sizes.mean(), rel=0.05)
    assert effects.levels / effects.levels.mean() == pytest.approx(sizes / sizes.mean(), rel=0.05)
