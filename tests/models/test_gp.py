import numpy as np
import pytest

from bboa import Cases, Solver
from bboa.models.ard import Prior, fit_process
from bboa.models.gp import GaussianProcess, Hyperparameters, Inputs, Kernel, matern32, two_scales
from bboa.models.warping import Warp


def test_the_one_feature_that_matters_is_learned():
    known, new = np.random.default_rng(0).random((2, 40, 12))
    prior = Prior(Kernel(two_scales), Hyperparameters(np.full(12, 0.5), 0.008), np.arange(12))
    process = fit_process(prior, known, 1.4 * np.sin(6 * known[:, 3]))
    assert abs(process.mean(Inputs(new)) - 1.4 * np.sin(6 * new[:, 3])).mean() < 0.25


@pytest.mark.parametrize("kernel", [Kernel(matern32), Kernel(two_scales, linear=0.7)])
@pytest.mark.parametrize("with_cases", [False, True])
def test_the_gradient_is_that_of_the_likelihood(kernel, with_cases):
    rng = np.random.default_rng(0)
    settings = np.arange(24) // 3
    features, targets = rng.random((8, 3))[settings], rng.normal(size=24)
    cases = {"shares": np.eye(3)[np.arange(24) % 3], "settings": settings} if with_cases else {}
    inputs, logs = Inputs(features, noise=rng.uniform(0.5, 1, 24), **cases), np.log([2, 1, 0.5, 0.1, 0.3, 0.2])

    def at(logs):
        return GaussianProcess(kernel, Hyperparameters(np.exp(logs[:3]), *np.exp(logs[3:])), inputs).fit(targets)

    def likelihood(logs):
        precision = at(logs).precision  # one of its eigenvalues is 0, for the constant
        return np.log(np.linalg.eigvalsh(precision)[1:]).sum() / 2 - targets @ precision @ targets / at_start.height / 2

    at_start = at(logs)
    slopes = [(likelihood(logs + step) - likelihood(logs - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    assert np.hstack(at_start.gradient()) == pytest.approx(slopes, rel=1e-4, abs=1e-6)


def test_a_setting_that_has_had_every_case_has_a_known_mean():
    rng = np.random.default_rng(0)
    settings, cases = np.array([0, 0, 0, 1]), np.eye(3)[[0, 1, 2, 0]]
    features, targets = rng.random((2, 2)), rng.normal(size=4)
    inputs = Inputs(features[settings], shares=cases, settings=settings)
    process = GaussianProcess(Kernel(two_scales), Hyperparameters(1, 0.2, 0.3, 0.4), inputs).fit(targets)
    means = process.predict(Inputs(features, shares=np.full((2, 3), 1 / 3), settings=np.arange(2)))
    assert means.mean[0] == pytest.approx(targets[:3].mean())
    assert means.variance[0] < 1e-9 < 0.01 < means.variance[1]


@pytest.mark.parametrize("rank_share", [0, 0.45, 1])
def test_a_warp_keeps_the_order_and_can_be_undone(rank_share):
    values = np.random.default_rng(0).lognormal(0, 3, 30) - 2
    warp = Warp(values, 1.5, rank_share)
    assert np.array_equal(warp.scores.argsort(), values.argsort())
    assert warp.inverse(warp.scores) == pytest.approx(values)


@pytest.mark.parametrize(("levels", "sizes"), [([-50, 0, 70], [1, 1, 1]), ([0, 0, 0], [1, 20, 300])])
def test_settings_that_met_different_cases_are_put_in_their_true_order(levels, sizes):
    effects, (settings, cases) = np.array([3.0, 3.3, 2.7, 3.6]), np.array([[0, 0, 0, 1, 2, 3], [0, 1, 2, 0, 2, 0]])
    values = np.array(levels)[cases] + np.array(sizes)[cases] * effects[settings]
    solver = Solver([(0, 3), Cases(range(3))])
    for setting, case, value in zip(settings.tolist(), cases.tolist(), values, strict=True):
        solver.tell([setting, case], value)
    means = solver.state.history.values
    assert means.argsort().tolist() == effects.argsort().tolist()
    assert means[0] == pytest.approx(values[:3].mean())
