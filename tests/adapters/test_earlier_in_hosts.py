"""`earlier=` through each real host. Kernel Tuner's is with its other tests."""

import pickle

import optuna
import pytest
from scipy.optimize import minimize
from sklearn.datasets import load_iris
from sklearn.svm import SVC
from skopt.space import Integer

import bboa
from bboa_adapters import BBOASampler, BBOASearchCV, Optimizer, bboa_method

optuna.logging.set_verbosity(optuna.logging.ERROR)

BOX = {"a": (0, 40), "b": (0, 40)}


def cost(a, b):
    return (a - 33) ** 2 + (b - 6) ** 2


def objective(trial):
    return cost(trial.suggest_int("a", 0, 40), trial.suggest_int("b", 0, 40))


def related(space=BOX):
    """A study of the same bowl on another scale, and in the other direction."""
    solver = bboa.Solver(space, maximize=True)
    for a in range(0, 41, 5):
        for b in range(0, 41, 5):
            solver.tell([a, b], 7 - 3 * cost(a, b))
    return solver


def through_scipy(earlier, budget, **more):
    options = {"seed": 0, "maxfev": budget, "earlier": earlier, **more}
    return minimize(lambda x: cost(*x), [20, 20], method=bboa_method, bounds=list(BOX.values()), options=options)


def through_skopt(earlier, budget, **more):
    optimizer = Optimizer([Integer(*BOX[name], name=name) for name in BOX], random_state=0, earlier=earlier, **more)
    optimizer.run(lambda x: cost(*x), budget)
    return optimizer


def through_optuna(earlier, budget, **more):
    study = optuna.create_study(sampler=BBOASampler(seed=0, earlier=earlier, **more))
    study.optimize(objective, n_trials=budget)
    return study.sampler


each_adapter = pytest.mark.parametrize(
    ("through", "space"), [(through_scipy, list(BOX.values())), (through_skopt, BOX), (through_optuna, BOX)]
)


@each_adapter
def test_an_earlier_study_is_trusted_and_counts_in_no_result(through, space):
    host = pickle.loads(pickle.dumps(through([related(space)], 8)))
    result = host.solver.result()
    assert (result.nfev, result.trust[0] > 0.5) == (8, True)
    assert len(through(host, 3).solver.result().trust) == 1  # what an adapter returns is an earlier study too


def test_the_hosts_own_results_give_the_trust():
    results = through_scipy([related(list(BOX.values()))], 4), through_skopt([related()], 4).get_result()
    for res in (*results, *pickle.loads(pickle.dumps(results))):
        assert res.trust == res.solver.result().trust and len(res.trust) == 1


@each_adapter
def test_what_cannot_go_with_an_earlier_study_is_refused_by_the_first_result(through, space):
    for earlier, more, cause in [
        (related({"p": (0, 40), "q": (0, 40)}), {}, "no variable in common"),
        (bboa.Solver(space), {}, "no complete result"),
        (related(space), {"strategy": "mads"}, "published method"),
        (related(space), {"solver": bboa.Solver(space)}, "handed in"),
        (3, {}, "must list results"),
    ]:
        with pytest.raises(bboa.BBOAError, match=cause):
            through(earlier, 1, **more)


def test_any_of_optunas_studies_can_be_an_earlier_one():
    def branched(trial):
        if trial.suggest_categorical("kind", ["bowl", "none"]) == "none":
            raise optuna.TrialPruned
        return -objective(trial)

    old = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0), direction="maximize")
    with pytest.raises(bboa.BBOAError, match="no complete result"):
        BBOASampler(earlier=old)
    old.optimize(branched, n_trials=100)
    solver = through_optuna([old], 8).solver
    complete = [trial for trial in old.trials if trial.value is not None]
    assert solver.state.earlier[0][1:] == ([trial.params for trial in complete], [-trial.value for trial in complete])
    assert solver.result().trust[0] > 0.5


def test_an_earlier_study_of_optunas_under_cases_gives_its_means():
    old = optuna.create_study(sampler=BBOASampler({"b": bboa.Cases([0, 40])}, seed=0))
    old.optimize(lambda t: cost(t.suggest_int("a", 0, 2), t.suggest_categorical("b", [0, 40])), n_trials=6)
    (copy,) = through_optuna(old, 1).solver.state.earlier
    means = {settings["a"]: value for settings, value in zip(copy.settings, copy.values, strict=True)}
    assert means == pytest.approx({a: (cost(a, 0) + cost(a, 40)) / 2 for a in range(3)})


def test_skopts_copy_and_its_search_by_cross_validation_keep_earlier_studies():
    assert len(through_skopt(related(), 3).copy(1).solver.result().trust) == 1
    earlier = bboa.minimize(lambda x: -x["C"], {"C": (1, 30)}, maxfev=6, seed=0)
    search = BBOASearchCV(SVC(), {"C": (1, 30)}, n_iter=3, cv=2, optimizer_kwargs={"earlier": [earlier]})
    assert len(search.fit(*load_iris(return_X_y=True)).optimizer_results_[0].solver.result().trust) == 1
