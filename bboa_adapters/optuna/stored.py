"""The classes that stored samplers name, and that nothing else uses. Such a sampler reads its study again."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Mapping
from typing import Any

from bboa.space.configuration import takes
from bboa.space.variables import Listed
from bboa_adapters.values import ends

Line = namedtuple("Line", "offset weights")
Test = namedtuple("Test", "name among limit")


class Tree:
    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {})


Sliding = Tree


class InRanges:
    """A stored solver's rule: each value lies in the range at the leaf of its decision tree."""

    trees: dict[str, Any]
    variables: dict[str, Any]

    def __call__(self, x: Mapping[str, Any]) -> bool:
        return all(self._holds(tree, x, name) for name, tree in self.trees.items() if name in x)

    def _holds(self, node: Any, x: Mapping[str, Any], name: str) -> bool:
        while (test := node.test) and test.name in x:
            cause, value = self.variables[test.name], x[test.name]
            code = cause.index(value) if isinstance(cause, Listed) else value
            node = node.branches[code <= test.limit if test.among is None else code in test.among]
        if not test and self.variables[name].continuous:
            return ends(node.label)[0] <= x[name] <= ends(node.label)[1]
        return bool(test) or takes(node.label, x[name])
