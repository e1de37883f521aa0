"""Dominance among rows of outputs, every column of which is to be minimised."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np


def dominates(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each row of `first` and each of `second`, whether it is nowhere worse and somewhere better."""
    no_worse, better = np.ones((len(first), len(second)), bool), np.zeros((len(first), len(second)), bool)
    for own, other in zip(first.T, second.T, strict=True):
        no_worse &= own[:, None] <= other
        better |= own[:, None] < other
    return no_worse & better


def undominated(outputs: np.ndarray) -> np.ndarray:
    """Which rows no other dominates. Equal rows stand or fall together, and one with a NaN does not count."""
    outputs = np.asarray(outputs, float)
    mask, left = np.zeros(len(outputs), bool), np.flatnonzero(~np.isnan(outputs).any(axis=1))
    left = left[np.lexsort(outputs[left].T[::-1])]
    # In this order only an earlier row can dominate, so a block needs no later one.
    while len(left):
        block, left = left[:64], left[64:]
        block = block[~dominates(outputs[block], outputs[block]).any(axis=0)]
        mask[block] = True
        left = left[~dominates(outputs[block], outputs[left]).any(axis=0)]
    return mask


class Front:
    """The undominated rows of a table. Only rows that have changed are compared anew, and only when it is read."""

    def __init__(self, width: int, changed: Iterable[int] = ()) -> None:
        self._rows, self._outputs = np.empty(0, int), np.empty((0, width))
        self._changed = set(changed)

    def touch(self, row: int) -> None:
        self._changed.add(row)

    def rows(self, outputs: np.ndarray, eligible: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """In ascending order. `eligible` says which of some rows take part."""
        if self._changed:
            new = np.fromiter(self._changed, int)
            moved = np.isin(self._rows, new)
            kept = self._rows[~moved]
            if moved.any():  # a member that got worse lets in what it had kept out
                new = np.union1d(new, np.flatnonzero(dominates(self._outputs[moved], outputs).any(axis=0)))
            new = new[eligible(new)]
            new = new[undominated(outputs[new])]
            new = new[~dominates(outputs[kept], outputs[new]).any(axis=0)]
            self._rows = np.union1d(kept[~dominates(outputs[new], outputs[kept]).any(axis=0)], new)
            self._rows.flags.writeable = False
            self._outputs, self._changed = outputs[self._rows], set()
        return self._rows
