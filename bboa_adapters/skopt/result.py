"""A result that skopt's plots, callbacks, `dump` and `load` accept."""

from __future__ import annotations

import functools
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

MODEL_POINTS = 300  # a Gaussian process costs the cube of this


class Surrogate:
    """The model behind `plot_objective` and `expected_minimum`. The search never uses it, so it is fitted on demand."""

    def __init__(self, space: Any, points: list[list[Any]], values: np.ndarray) -> None:
        self._space, self._points, self._values = space, points, values

    @property
    def y_train_std_(self) -> float:
        return float(np.std(self._values[np.isfinite(self._values)]))

    def predict(self, transformed: Any, return_std: bool = False) -> Any:
        """The value expected at points that `space.transform` has been applied to."""
        return self._fitted.predict(np.asarray(transformed, float), return_std=return_std)

    @functools.cached_property
    def _fitted(self) -> Any:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import MinMaxScaler

        ranked = np.argsort(self._values)[: np.isfinite(self._values).sum()]
        rows = ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), MODEL_POINTS)).astype(int)]
        inputs = np.asarray(self._space.transform([self._points[row] for row in rows]), float)
        kernel = ConstantKernel() * Matern(np.ones(inputs.shape[1]), (1e-2, 1e2), nu=2.5) + WhiteKernel(1e-3)
        model = make_pipeline(MinMaxScaler(), GaussianProcessRegressor(kernel, normalize_y=True))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a length scale on its bound is no news to a user
            return model.fit(inputs, self._values[rows])


class SkoptResult(OptimizeResult):
    """Every `tell` returns one, so the `lazy` fields, which read the whole history, are worked out on first use."""

    def __init__(self, lazy: dict[str, Callable[[], Any]], **fields: Any) -> None:
        super().__init__(**fields)
        self.__dict__["_lazy"] = lazy  # plain assignment would make it a key

    def __missing__(self, key: str) -> Any:
        return self.setdefault(key, self._lazy[key]())

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {**self, **{key: self[key] for key in self._lazy}}
        try:
            pickle.dumps(self.solver)
        except (pickle.PicklingError, AttributeError, TypeError):  # a rule that is a lambda must not cost a checkpoint
            del fields["solver"]
        return OptimizeResult, (fields,)
