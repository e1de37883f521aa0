"""Modules that earlier releases had under other names. Pickles and programs that name them go on working."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PUBLISHED = ("axes", "bfo", "dfl", "mads", "miso", "penalty", "primitive", "sequential", "somi", "surrogate")
_COMMANDS = ("answers", "comparison", "fronts")
_EXPERIMENTS = ("in_flight", "noise", "overhead", "pruning", "thesis", "workers")
_SHEETS = "catalogue cells columns grid header reading rows sheet table telling units workbook writing"
MOVED = {
    "bboa_adapters.cli.sheets": "bboa.sheets",
    "bboa_adapters.cli.summary": "bboa.actions.summary",
    **{f"bboa_adapters.cli.sheets.{name}": f"bboa.sheets.{name}" for name in _SHEETS.split()},
    **{f"bboa_adapters.cli.{name}": f"bboa.sheets.{name}" for name in ("lists", "specs")},
    **{f"bboa.{name}": f"bboa.space.{name}" for name in ("lattice", "rules", "variables")},
    **dict.fromkeys(("bboa.domain", "bboa.space.domain"), "bboa.space.feasible"),
    **{f"bboa.space.{name}": f"bboa.space.language.{name}" for name in ("formula", "intervals", "text")},
    **{f"bboa.{name}": f"bboa.evidence.{name}" for name in ("certificate", "directions", "history")},
    **{f"bboa.{name}": f"bboa.storage.{name}" for name in ("study", "study_file")},
    **{f"bboa.{name}": f"bboa.running.{name}" for name in ("loop", "workers")},
    **{f"bboa.strategies.{name}": f"bboa.strategies.published.{name}" for name in _PUBLISHED},
    **{
        f"bboa_adapters.{host}_{name}": f"bboa_adapters.{host}.{name}"
        for host, names in {
            "optuna": ("mirror", "sampler", "trials"),
            "scipy": ("method", "problem"),
            "skopt": ("optimizer", "result"),
        }.items()
        for name in names
    },
    **{f"bboa.benchmark.{name}": f"bboa_experiments.{name}" for name in _EXPERIMENTS},
    "bboa.benchmark.experiments": "bboa_experiments",
    **{f"bboa.benchmark.experiments.{name}": f"bboa.benchmark.{name}" for name in _COMMANDS},
    **{
        f"bboa.benchmark.experiments.{name}": f"bboa_experiments.{name}"
        for name in (*_EXPERIMENTS, "feasible_sets", "picture", "sampler_overhead")
    },
    **{f"bboa.benchmark.{name}": f"bboa.benchmark.problems.{name}" for name in ("formulas", "tradeoffs")},
    **{f"bboa.{name}": f"bboa.search.{name}" for name in ("editing", "proposing", "snapshot", "state")},
    "bboa.strategies.auto.front": "bboa.strategies.auto.multiobjective",
    "bboa.running.limits": "bboa.running.budget",
    "bboa.earlier": "bboa.search.warm_start",
    "bboa.standing": "bboa.search.summary",
    "bboa.learning.lessons": "bboa.learning.analysis",
    "bboa.benchmark.measured": "bboa.benchmark.comparison",
    "bboa.benchmark.tables": "bboa.benchmark.problems.table_file",
    "bboa.benchmark.peers": "bboa.benchmark.solvers.peers",
    "bboa.space.spots": "bboa.space.configuration",
    **{f"bboa_adapters.optuna{n}": "bboa_adapters.optuna.stored" for n in ("_tree", ".tree", ".ranges", ".statement")},
    "bboa_adapters.search_cv": "bboa_adapters.skopt.search_cv",
}


class _Redirect:
    """An import hook that gives the new module, itself, for an old name."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        try:
            sys.modules[old] = importlib.import_module(MOVED[old])
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] != "bboa_experiments":
                raise
            remedy = f"{old} is {MOVED[old]}, which is not in the wheel. Run this in a clone of bboa's repository."
            raise ModuleNotFoundError(remedy, name=old) from None


def redirect_old_names() -> None:
    sys.meta_path.insert(0, _Redirect())  # first, or a module of a moved package would be loaded a second time
    for old, new in MOVED.items():  # `import bboa` alone gave `bboa.loop` and its like
        package, _, name = old.rpartition(".")
        if new in sys.modules and package in sys.modules:
            setattr(sys.modules[package], name, sys.modules[new])
