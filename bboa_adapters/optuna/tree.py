"""A decision tree that tells, from a trial's other values, what the objective does about one parameter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bboa.space.variables import Variable

# Time explains a change better than values do if those need TESTS tests, both sides of it have WITNESSES
# different settings, and chance would put them in that order less than once in ODDS times.
TESTS, WITNESSES, ODDS = 3, 4, 200


class Example(NamedTuple):
    number: int  # of the trial
    codes: Mapping[str, Any]
    label: Any
    place: tuple[float, ...]  # the label as numbers, which are close for labels that are alike
    sure: bool = True


class Test(NamedTuple):
    """Whether a parameter's code is among some, or else at most a limit."""

    name: str
    among: frozenset[Any] | None = None
    limit: float = 0

    def passes(self, code: Any) -> bool:
        return code <= self.limit if self.among is None else code in self.among


Path = list[tuple[Test, bool]]


class Outdated(Exception):
    """An edit of the objective lies between these examples and the later trial `since`."""

    def __init__(self, examples: Sequence[Example], since: int) -> None:
        self.examples, self.since = examples, since


@dataclass
class Tree:
    """A label, or a test and the trees for failing and for passing it."""

    label: Any = None
    test: Test | None = None
    branches: tuple[Tree, ...] = ()

    def __setstate__(self, state: Any) -> None:
        """Release 0.1 pickled a tuple of trials under this name. They are read again from the study."""
        vars(self).update(state if isinstance(state, dict) else {})

    def predict(self, codes: Mapping[str, Any]) -> Any:
        """None if a parameter that it tests is absent."""
        node = self
        while node.test is not None:
            if node.test.name not in codes:
                return None
            node = node.branches[node.test.passes(codes[node.test.name])]
        return node.label

    def leaves(self) -> Iterator[tuple[Path, Any]]:
        if self.test is None:
            yield [], self.label
            return
        for passed, branch in enumerate(self.branches):
            for path, label in branch.leaves():
                yield [(self.test, bool(passed)), *path], label


def grow(examples: Sequence[Example], causes: Mapping[str, Variable]) -> Tree:
    """A tree that fits all examples, which come oldest first. Among causes that are as good, it takes the first."""
    last = examples[-1]
    others = [example for example in examples if example.label != last.label]
    if not others:
        return Tree(last.label)
    test = _best_test(examples, causes)
    if test is None:
        sure = [example for example in examples if example.sure]
        if 0 < len(sure) < len(examples):
            return grow(sure, causes)
        raise Outdated(others, last.number)
    sides = ([e for e in examples if test.passes(e.codes[test.name]) == passed] for passed in (False, True))
    tree = Tree(None, test, tuple(grow(side, causes) for side in sides))
    if _changed_once(examples, others, causes) and len(list(tree.leaves())) > TESTS:
        raise Outdated(others, last.number)
    return tree


def _changed_once(examples: Sequence[Example], others: Sequence[Example], causes: Mapping[str, Variable]) -> bool:
    if examples[len(others) - 1] is not others[-1] or any(other.label != others[0].label for other in others):
        return False
    sides = others, examples[len(others) :]
    before, after = (len({tuple(map(example.codes.get, causes)) for example in side}) for side in sides)
    witnessed = min(before, after) >= WITNESSES and math.comb(before + after, before) >= ODDS
    return witnessed and all(example.sure for example in examples)


def _best_test(examples: Sequence[Example], causes: Mapping[str, Variable]) -> Test | None:
    """The test that explains most of the labels' variance."""
    places = np.array([example.place for example in examples], float)
    places = (places - places.mean(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-300)
    best, most = None, -1.0
    for name, variable in causes.items():
        if not all(name in example.codes for example in examples):
            continue
        codes, rows, counts = np.unique([e.codes[name] for e in examples], return_inverse=True, return_counts=True)
        if len(codes) < 2:
            continue
        sums = np.column_stack([np.bincount(rows, column) for column in places.T])
        order = np.arange(len(codes)) if variable.ordered else np.argsort(-sums.sum(axis=1) / counts, kind="stable")
        gains = _gains(sums[order].cumsum(axis=0)[:-1], counts[order].cumsum()[:-1], len(examples))
        k = int(gains.argmax())
        if not variable.ordered:
            tests = [(gains[k], Test(name, frozenset(codes[order[: k + 1]].tolist())))]
        else:
            low, high = codes[k : k + 2].tolist()
            middle = (low + high) // 2 if isinstance(low, int) else (low + high) / 2
            tests = [(gains[k], Test(name, None, middle if middle < high else low))]
            if not variable.continuous:
                gains = _gains(sums, counts, len(examples))
                tests.append((gains.max(), Test(name, frozenset([codes[gains.argmax()].item()]))))
        for gain, test in tests:
            if gain > most + 1e-9:
                best, most = test, gain
    return best


def _gains(sums: np.ndarray, counts: np.ndarray, total: int) -> np.ndarray:
    return (sums**2).sum(axis=1) * total / (counts * (total - counts))
