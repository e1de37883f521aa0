"""bboa inside scipy, Optuna and scikit-optimize. Each host is imported on first use."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bboa_adapters.optuna_sampler import BBOASampler as BBOASampler
    from bboa_adapters.scipy_method import bboa as bboa
    from bboa_adapters.scipy_method import bboa_method as bboa_method
    from bboa_adapters.search_cv import BayesSearchCV as BayesSearchCV
    from bboa_adapters.search_cv import BBOASearchCV as BBOASearchCV
    from bboa_adapters.skopt_optimizer import Optimizer as Optimizer

_MODULES = {
    "bboa_method": "scipy_method",
    "bboa": "scipy_method",
    "BBOASampler": "optuna_sampler",
    "Optimizer": "skopt_optimizer",
    "BBOASearchCV": "search_cv",
    "BayesSearchCV": "search_cv",
}

# `import *` must work without the extras, and must not hide the package bboa.
__all__ = ["bboa_method"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
