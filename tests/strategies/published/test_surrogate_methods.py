"""The parts that set MISO and SO-MI apart."""

import math

import numpy as np
import pytest

import bboa
from bboa import Categorical, Real, Solver
from bboa.evidence.evaluation import Request
from bboa.space.configuration import Configuration
from bboa.strategies.published import surrogate
from bboa.strategies.published.surrogate import RBFSurrogate, penalised

MIXED = [Real(0, 1), Real(0, 1), (0, 999), (0, 999)]


def bowl(x):
    return (x[0] - 0.2) ** 2 + (x[1] - 0.6) ** 2 + (x[2] / 999 - 0.7) ** 2 + (x[3] / 999 - 0.4) ** 2


def design(strategy, space, seed=0):
    history = bboa.minimize(sum, space, maxfev=2 * len(space) + 4, strategy=strategy, seed=seed).history
    return np.array([evaluation.x for evaluation in history if evaluation.source == "design"])


def told(space, answers):
    solver = Solver(space, strategy="so-mi", seed=0)
    for answer in answers:
        solver.tell(*answer)
    return solver.state.context


def test_miso_begins_with_a_symmetric_latin_hypercube():
    points = design("miso", [(0, 99)] * 4)
    assert (np.sort(points // 10, axis=0) == np.arange(10)[:, None]).all()
    assert abs(points[:5] + points[5:] - 99).max() <= 1


def test_so_mi_begins_with_a_latin_hypercube_of_full_rank():
    assert (np.sort(design("so-mi", [(0, 89)] * 4) // 10, axis=0) == np.arange(9)[:, None]).all()
    for seed in range(60):  # about one in thirty of these lies on a line when first drawn
        solver = Solver([(0, 1), (0, 1)], strategy="so-mi", seed=seed)
        points = np.array(surrogate.CandidateSampler(solver.state.context).design(5, symmetric=False))
        assert np.linalg.matrix_rank(np.c_[points, np.ones(5)]) == 3


@pytest.mark.parametrize("strategy", ["miso", "so-mi"])
def test_enough_told_points_replace_the_design(strategy):
    solver = Solver(MIXED, strategy=strategy, seed=0)
    for evaluation in bboa.minimize(bowl, MIXED, maxfev=12, strategy="mads", seed=0).history:
        solver.tell(evaluation.x, evaluation.value)
    solver.tell(solver.ask(), 1)
    assert solver.result().history[-1].source in ("surrogate", "continuous")


def test_the_weight_moves_the_choice_from_far_to_low():
    context = told([(0, 100)], [([x], (x - 21) ** 2) for x in (0, 10, 15, 20, 25, 30, 40)])
    centre, candidates = np.array([20.0]), np.arange(101.0)[:, None]
    assert RBFSurrogate(context, centre).choose(candidates[:41], 1, context.is_open) == (21,)
    assert RBFSurrogate(context, centre).choose(candidates, 0, context.is_open) == (100,)
    context.history.hold(
        Request("surrogate", 0, Configuration.at(context.domain.space, (100,)))
    )  # a pending point repels as an evaluated one does
    assert RBFSurrogate(context, centre).choose(candidates, 0, context.is_open) == (70,)


def test_the_model_reads_no_order_into_a_category():
    def chosen(choices):
        answers = [([x, kind], (x - 4) ** 2 + "abcd".index(kind)) for x in (0, 3, 9) for kind in "abcd"]
        context = told([(0, 9), Categorical(choices)], answers)
        model = RBFSurrogate(context, np.array([3.0, choices.index("a")]))
        candidates = np.array([[x, choices.index(kind)] for x in range(10) for kind in "abcd"], float)
        return [context.domain.space.decode(model.choose(candidates, 0.8, context.is_open)) for _ in range(6)]

    assert chosen(list("abcd")) == chosen(list("cadb"))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["miso", "so-mi"])
def test_the_model_is_what_makes_it_fast(strategy, monkeypatch):
    def typical():
        return np.median([bboa.minimize(bowl, MIXED, maxfev=50, strategy=strategy, seed=s).fun for s in range(3)])

    guided = typical()
    monkeypatch.setattr(surrogate.CubicRBF, "__call__", lambda self, points: np.zeros(len(points)))
    assert guided < typical() / 5


def test_miso_perturbs_fewer_variables_as_it_goes_and_begins_again_when_it_stalls():
    history = bboa.minimize(lambda x: 0, [(0, 1000)] * 6, [500] * 6, maxfev=90, strategy="miso", seed=0).history
    changed = [sum(value != 500 for value in e.values) for e in history if e.source == "surrogate"]
    assert changed[0] == 6
    assert np.mean(changed[:8]) > np.mean(changed[40:48]) + 1
    assert sum(evaluation.source == "design" for evaluation in history) == 2 * 14


def test_so_mi_hands_out_four_groups_from_one_model():
    solver = Solver(MIXED, strategy="so-mi", seed=0)
    for count in (1, 9, 4, 4, 4, 4, 4):
        best = solver.result().x
        for x in solver.ask(count):
            solver.tell(x, bowl(x))
        history = solver.result().history
        if count == 4:
            assert [evaluation.source for evaluation in history[-4:]] == ["continuous", "integer", "all", "uniform"]
            continuous, integer, _, uniform = (np.not_equal(evaluation.x, best) for evaluation in history[-4:])
            assert not continuous[2:].any() and not integer[:2].any() and uniform.all()
    # So four workers evaluate the very points that one would.
    assert bboa.minimize(bowl, MIXED, maxfev=30, strategy="so-mi", seed=0).history == history


def test_infeasible_points_are_fitted_at_the_worst_feasible_value_plus_a_penalty():
    answers = [([0], 3, [0, -1]), ([1], 7, [-2, -1]), ([2], -50, [2, -9]), ([3], 99, [1, 3]), ([4], None)]
    assert penalised(told([(0, 9)], answers).history).tolist() == [3, 7, 407, 1007, 1007]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["miso", "so-mi"])
def test_the_penalty_leads_to_a_small_feasible_region(strategy, monkeypatch):
    def f(x):
        return sum(x), [math.dist(x, (700, 800, 300, 600)) - 30]

    def cost(seed):
        return bboa.minimize(f, [(0, 999)] * 4, maxfev=150, strategy=strategy, seed=seed, target=4000).nfev

    guided = sum(map(cost, range(3)))
    monkeypatch.setattr(surrogate, "PENALTY", 0)
    assert guided < 0.7 * sum(map(cost, range(3)))
