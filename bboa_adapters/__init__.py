"""bboa inside scipy, Optuna, scikit-optimize and Kernel Tuner. Each host is imported on first use."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bboa import moved as _moved  # noqa: F401  (old pickles name modules of this package)

if TYPE_CHECKING:
    from bboa_adapters.export import to_optuna as to_optuna
    from bboa_adapters.kernel_tuner.strategy import KernelTunerStrategy as KernelTunerStrategy
    from bboa_adapters.optuna.sampler import BBOASampler as BBOASampler
    from bboa_adapters.readers.sources import read_space as read_space
    from bboa_adapters.scipy.method import bboa as bboa
    from bboa_adapters.scipy.method import bboa_method as bboa_method
    from bboa_adapters.skopt.optimizer import Optimizer as Optimizer
    from bboa_adapters.skopt.search_cv import BayesSearchCV as BayesSearchCV
    from bboa_adapters.skopt.search_cv import BBOASearchCV as BBOASearchCV

_MODULES = {
    "bboa_method": "scipy.method",
    "bboa": "scipy.method",
    "BBOASampler": "optuna.sampler",
    "to_optuna": "export",
    "Optimizer": "skopt.optimizer",
    "BBOASearchCV": "skopt.search_cv",
    "BayesSearchCV": "skopt.search_cv",
    "KernelTunerStrategy": "kernel_tuner.strategy",
    "read_space": "readers.sources",
}

# `import *` must work without the extras, and must not hide the package bboa.
__all__ = ["bboa_method"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
