import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.tree import DecisionTreeClassifier

import bboa
from bboa_adapters import BayesSearchCV, BBOASearchCV

X, Y = load_iris(return_X_y=True)


def search(space, estimator=None, **arguments):
    return BBOASearchCV(estimator or KNeighborsClassifier(), space, **{"cv": 2, "random_state": 0, **arguments})


@pytest.mark.slow
@pytest.mark.parametrize("n_points", [1, 4])
def test_a_small_space_is_fitted_once_and_agrees_with_a_grid(n_points):
    found = clone(search({"weights": ["uniform", "distance"], "n_neighbors": (1, 5)}, n_points=n_points)).fit(X, Y)
    grid = GridSearchCV(KNeighborsClassifier(), {"weights": ["uniform", "distance"], "n_neighbors": range(1, 6)}, cv=2)
    assert len(found.cv_results_["params"]) == 10
    assert found.best_score_ == grid.fit(X, Y).best_score_ == -found.optimizer_results_[0].fun
    assert found.optimizer_results_[0].space.dimension_names == ["n_neighbors", "weights"]
    assert pickle.loads(pickle.dumps(found)).score(X, Y) > 0.9
    assert BayesSearchCV is BBOASearchCV


def test_several_spaces_with_tuples_estimators_and_steps():
    pipeline = Pipeline([("scale", MinMaxScaler()), ("model", KNeighborsClassifier())])
    spaces = [
        (
            {"scale__feature_range": bboa.Categorical([(0, 1), (-1, 1)]), "model__n_neighbors": bboa.Integer(1, 41, 2)},
            5,
        ),
        ({"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": (1, 9)}, 3),
    ]
    tried = search(spaces, pipeline).fit(X, Y).cv_results_["params"]
    assert all(params["model__n_neighbors"] % 2 for params in tried[:5])
    assert len({params["model__max_depth"] for params in tried[5:]}) == 3


@pytest.mark.parametrize(
    "scoring", [["accuracy", "f1_macro"], lambda model, x, y: {"accuracy": model.score(x, y), "other": 0}]
)
def test_the_refit_metric_guides_the_search_and_a_callback_stops_it(scoring):
    found = search({"n_neighbors": (1, 60)}, scoring=scoring, refit="accuracy")
    found.fit(X, Y, callback=lambda res: len(res.x_iters) == 4)
    assert (-found.optimizer_results_[0].func_vals).tolist() == found.cv_results_["mean_test_accuracy"].tolist()
    assert len(found.cv_results_["params"]) == 4


def test_a_failed_fit_ends_the_search_only_if_error_score_says_so():
    with pytest.warns(FitFailedWarning):
        found = search({"n_neighbors": (-3, 2)}, error_score=float("nan")).fit(X, Y)
    assert sorted(params["n_neighbors"] for params in found.cv_results_["params"]) == [1, 2]
    with pytest.raises(ValueError, match="n_neighbors"):
        search({"n_neighbors": (-3, 2)}).fit(X, Y)
    with pytest.warns(FitFailedWarning), pytest.raises(ValueError, match="fits failed"):
        search({"n_neighbors": (-3, 0)}, error_score=0).fit(X, Y)


def test_optimizer_kwargs_reach_the_optimizer():
    found = search({"n_neighbors": (1, 9)}, optimizer_kwargs={"space_constraint": lambda x: x[0] % 3 == 0}).fit(X, Y)
    assert sorted(params["n_neighbors"] for params in found.cv_results_["params"]) == [3, 6, 9]


class Comparable(DecisionTreeClassifier):
    def __eq__(self, other):
        return type(other) is Comparable and self.get_params() == other.get_params()


def test_choices_may_be_unhashable_or_listed_twice():
    space = {
        "model": [Comparable(max_depth=1), Comparable(max_depth=3)],
        "model__class_weight": [{0: 1, 1: 1, 2: 1}, {0: 1, 1: 5, 2: 1}, None],
        "model__min_samples_leaf": np.geomspace(1, 2, 4).astype(int),
    }
    found = search(space, Pipeline([("model", Comparable())])).fit(X, Y)
    assert (len(found.cv_results_["params"]), found.best_params_["model"].max_depth) == (12, 3)
