"""Runs every family with both commits on the same seeds, and gives each paired difference with its error."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bboa.benchmark.meter import Run
from bboa.benchmark.output import mean_and_error, table, write_csv
from bboa.benchmark.problems.table_file import read_tables
from bboa.benchmark.problems.tables import check_optimum
from bboa.errors import InvalidValue, require
from bboa_experiments.commits.families import FAMILIES, TABLE_FAMILIES, Family
from bboa_experiments.commits.remote import CLONE, RemoteSolver, SolverError, digest, unpack

CLEAR = 2  # standard errors, beyond which a difference is seldom chance


class Side:
    """One commit's runs. They are kept under a digest of its code, so an edit makes new ones."""

    def __init__(self, commit: str, folder: Path, out: Path) -> None:
        unpack(commit, folder)
        self._store = out / "runs" / "commits" / digest(folder)
        self.commit, self.solver = commit, RemoteSolver(folder)

    def run(self, key: str, family: Family, problem: str, seed: int) -> Run:
        """A solver's exception is kept in the run, which is then not stored."""
        path = self._store / key / f"{problem}.{seed}.json"
        with contextlib.suppress(FileNotFoundError, ValueError):
            return Run(**json.loads(path.read_text()))
        try:
            run = dataclasses.replace(family.run(self.solver, problem, seed), seconds=self.solver.seconds)
        except SolverError as error:
            return Run("", problem, 0, [], 0, seed, error=f"{self.commit} failed on {problem}, seed {seed}: {error}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(dataclasses.asdict(run)))
        return run


def compare_commits(
    *,
    out: Path,
    old: str,
    new: str,
    families: Sequence[str] | None,
    tables: Sequence[Path],
    seeds: int,
    first_seed: int,
) -> str:
    """Run what is missing, write the CSV, and return the summary."""
    chosen, rows, records, errors = _choose(families, tables), [], [], []
    tqdm = require("tqdm", "peers").tqdm
    out.mkdir(parents=True, exist_ok=True)  # a bad path fails now, and not after the runs
    with contextlib.ExitStack() as stack:
        sides = []
        for commit in (old, new):
            sides.append(Side(commit, Path(stack.enter_context(tempfile.TemporaryDirectory())), out))
            stack.callback(sides[-1].solver.close)
        for name, (key, family) in chosen.items():
            jobs = [(problem, first_seed + k) for k in range(seeds) for problem in family.problems]
            pairs = [[side.run(key, family, *job) for side in sides] for job in tqdm(jobs, name, disable=None)]
            if error := next((run.error for pair in pairs for run in pair if run.error), None):
                rows.append([name, len(pairs), "–", "–", "–", "failed", "–"])
                errors.append(f"\n{name}: {error}\n")
                continue
            scores = np.array([family.scores(pair) for pair in pairs])
            rows.append([name, *_cells(scores, pairs)])
            records += [[name, *job, *own] for job, own in zip(jobs, scores, strict=True)]
    write_csv(out / "commits.csv", ["family", "problem", "seed", "old", "new"], records)
    caption = (
        f"Scores of {old} (old) and {new} (new) from 0 to 100, and the mean and standard error of their difference "
        f"over pairs of runs. A verdict needs {CLEAR} standard errors. The time is new over old, for an evaluation."
    )
    return table(caption, ["family", "pairs", "old", "new", "difference", "verdict", "time"], rows) + "".join(errors)


def _choose(names: Sequence[str] | None, folders: Sequence[Path]) -> dict[str, tuple[str, Family]]:
    """By name, each family with a key for its stored runs, which changes with the problems' code and data."""
    tables = [each for folder in folders for each in read_tables(folder)]
    if len({each.name for each in tables}) < len(tables):
        raise InvalidValue("Two of the --tables have the same name. Rename one.")
    for each in tables:
        check_optimum(each)
    if tables and names and not set(names) & set(TABLE_FAMILIES):
        raise InvalidValue(f"No family would use the --tables. Add {' or '.join(TABLE_FAMILIES)} to --families.")
    code, chosen = digest(CLONE / "bboa" / "benchmark", CLONE / "bboa_experiments"), {}
    for name in names or [*FAMILIES, *TABLE_FAMILIES]:
        if name in FAMILIES:
            chosen[name] = f"{name}.{code}", FAMILIES[name]()
        elif (family := TABLE_FAMILIES[name](tables)).problems:
            data = sum(int(each.digest, 16) for each in tables)
            chosen[name] = f"{name}.{code}.{data:x}", family
        elif names:
            raise InvalidValue(f"The family {name} has no problems. Give a folder of tables that suit it in --tables.")
    return chosen


def _cells(scores: np.ndarray, pairs: Sequence[Sequence[Run]]) -> list[object]:
    """For one family, from its scores and runs by pair and side."""
    differences = scores[:, 1] - scores[:, 0]
    is_clear = len(pairs) > 1 and abs(differences.mean()) > CLEAR * differences.std(ddof=1) / len(pairs) ** 0.5
    verdict = "level" if not is_clear else "better" if differences.mean() > 0 else "WORSE"
    seconds, counts = np.sum([[(run.seconds, run.nfev) for run in pair] for pair in pairs], axis=0).T
    old, new = seconds / counts
    means = (f"{mean:.1f}" for mean in scores.mean(axis=0))
    return [len(pairs), *means, mean_and_error(differences), verdict, f"{new / old:.2f}"]
