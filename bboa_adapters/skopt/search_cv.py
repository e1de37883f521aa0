"""scikit-optimize's `BayesSearchCV`, searching with bboa. Every use of what skopt does not publish is here."""

from __future__ import annotations

import copy
import functools
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bboa import Space
from bboa.errors import InvalidValue
from bboa.evidence.earlier import EarlierStudy
from bboa.formats.address import has_password, hidden
from bboa.search.warm_start import read_earlier
from bboa.space.variables import ContextVariable, Variable
from bboa_adapters.link import as_rules
from bboa_adapters.skopt.dimensions import has_unhashable, read_dimensions, skopt
from bboa_adapters.skopt.optimizer import Optimizer

ALL_FAILED = re.compile(r"\s*All the \d+ fits failed")
WAYS = {"Cases": "Widen cv.", "Cap": "Use Optimizer.", "Fidelity": "Use Optimizer."}


class BBOASearchCV(skopt.BayesSearchCV):  # type: ignore[name-defined]
    """Tunes a scikit-learn estimator by cross-validation, and never fits the same candidate twice.

    It takes the arguments of `skopt.BayesSearchCV`. A search space may also hold bboa's variables, and
    `optimizer_kwargs` goes to bboa's `Optimizer`. The search ends before `n_iter` if every candidate has been fitted.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        """A repr and a pickle show the arguments, so a study's URL hides its password. `clone` needs all else as is."""
        if name == "optimizer_kwargs" and isinstance(value, dict) and has_password(value.get("earlier")):
            value = value | {"earlier": hidden(value["earlier"])}
        super().__setattr__(name, value)

    def _check_search_space(self, search_space: Any) -> None:
        def checkable(part: Any) -> Any:
            if isinstance(part, dict):
                ours = [name for name, given in part.items() if isinstance(given, Variable) or has_unhashable(given)]
                return part | dict.fromkeys(ours, (0, 1))
            return type(part)(map(checkable, part)) if isinstance(part, list | tuple) else part

        super()._check_search_space(checkable(search_space))

    def _make_optimizer(self, params_space: dict[str, Any]) -> Optimizer:
        names = sorted(params_space)
        dimensions = [params_space[name] for name in names]
        for own in dimensions:
            if isinstance(own, ContextVariable):
                kind = type(own).__name__
                raise InvalidValue(
                    f"{kind} cannot go with BayesSearchCV, whose best_params_ would be one run. {WAYS[kind]}"
                )
        if self.optimizer_kwargs_.get("limits"):
            raise InvalidValue(
                "limits cannot go with BayesSearchCV, whose best_params_ would ignore them. Use Optimizer."
            )
        given: dict[str, Any] = dict(self.optimizer_kwargs_)
        earlier = read_earlier(given.get("earlier"), given.get("objectives"))
        given["earlier"] = [_by_name(study, names) for study in earlier]
        rules = as_rules(given.get("constraints"))
        if not any(isinstance(text, str) for text in [*rules, *(getattr(own, "when", None) for own in dimensions)]):
            rules = [functools.partial(_on_a_row, rule) if callable(rule) else rule for rule in rules]
        space, native = read_dimensions(dimensions, None, names)
        given["constraints"] = rules
        optimizer = Optimizer(space, **given)
        optimizer.space = skopt.Space(list(map(copy.copy, native)), constraint=optimizer.space.constraint)
        for dimension, name in zip(optimizer.space.dimensions, names, strict=True):
            dimension.name = dimension.name or name
        return optimizer

    def _run_search(self, evaluate_candidates: Any) -> None:
        self._fitted_any = False
        super()._run_search(evaluate_candidates)
        failure = self.__dict__.pop("_failure", None)
        if failure is not None and not self._fitted_any:
            raise failure

    def _step(
        self,
        search_space: dict[str, Any],
        optimizer: Optimizer,
        score_name: str | None,
        evaluate_candidates: Callable[[list[dict[str, Any]]], dict[str, Any]],
        n_points: int = 1,
    ) -> tuple[Any, str | None]:
        # Unlike skopt's, this step can find the space used up, and hands on choices such as tuples as they are.
        if optimizer.done:
            return optimizer.get_result(), score_name
        points = optimizer.ask(n_points)
        try:
            results = evaluate_candidates([_parameters(sorted(search_space), point, optimizer) for point in points])
        except ValueError as error:
            # Whatever error_score says, scikit-learn raises if every fit of one call fails, here often one candidate's.
            if self.error_score == "raise" or not ALL_FAILED.match(str(error)):
                raise
            from sklearn.exceptions import FitFailedWarning

            self._failure = error
            warnings.warn(f"The candidates {points} are left out of cv_results_. {error}", FitFailedWarning, 2)
            return optimizer.tell(points, [None] * len(points)), score_name
        self._fitted_any = True
        if score_name is None:
            metrics = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
            if len(metrics) > 1:
                self._check_refit_for_multimetric(metrics)
            score_name = f"mean_test_{self.refit if len(metrics) > 1 else metrics[0]}"
        return optimizer.tell(points, -np.asarray(results[score_name][-len(points) :])), score_name


def _by_name(study: EarlierStudy, names: list[str]) -> EarlierStudy:
    """A study whose space was a list matches the sorted names by position, if it has as many variables."""
    known = {label for settings in study.settings for label in settings}
    labels = Space([(0, 1)] * max(len(known), 1)).labels
    if known != set(labels):
        return study
    if len(labels) != len(names):
        raise InvalidValue(
            f"An earlier study has {len(labels)} variables without names, so they cannot be matched with {names}. "
            "Give one whose variables have names, such as the fitted search itself."
        )
    new = dict(zip(labels, names, strict=True))
    return study._replace(settings=[{new[label]: value for label, value in own.items()} for own in study.settings])


class _Row(list[Any]):
    """A point for a predicate: a list in the order of the sorted names, which can also be read by name."""

    def __init__(self, x: dict[str, Any]) -> None:
        super().__init__(x.values())
        self._named, self.get = x, x.get

    def __getitem__(self, key: Any) -> Any:
        return self._named[key] if isinstance(key, str) else super().__getitem__(key)


def _on_a_row(rule: Callable[[Any], Any], x: dict[str, Any]) -> Any:
    return rule(_Row(x))


def _parameters(names: list[str], point: list[Any], optimizer: Optimizer) -> dict[str, Any]:
    """An inactive parameter keeps the estimator's own value."""
    inactive = optimizer.solver.space.inactive(point)
    return {name: value for i, (name, value) in enumerate(zip(names, point, strict=True)) if i not in inactive}


BayesSearchCV = BBOASearchCV
