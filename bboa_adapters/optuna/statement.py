"""What was learned about an objective, stated as a space with conditions and as rules."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bboa import Space
from bboa.space.language.text import MOST_CHARACTERS
from bboa.space.variables import Listed, Variable
from bboa_adapters.optuna.ranges import Line, Sliding
from bboa_adapters.optuna.shape import Shape
from bboa_adapters.optuna.tree import Test, Tree
from bboa_adapters.optuna.trials import code
from bboa_adapters.values import ends, is_numeric, same_values, takes


class Unspeakable(Exception):
    """No text can name this choice."""


@dataclass
class InRanges:
    """The rule that values lie in the ranges which their trees predict."""

    trees: dict[str, Tree]
    variables: dict[str, Variable]

    def __call__(self, x: Mapping[str, Any]) -> bool:
        codes = {name: code(self.variables[name], value) for name, value in x.items() if name in self.variables}
        offers = ((tree.predict(codes), name) for name, tree in self.trees.items() if name in x)
        return all(offered is None or self._holds(offered, name, x[name]) for offered, name in offers)

    def _holds(self, offered: Variable, name: str, value: Any) -> bool:
        if isinstance(value, float) and is_numeric(offered) and not takes(offered, value):
            low, high = ends(offered)  # a continuous variable cannot be expected to hit a step
            return self.variables[name].continuous and low <= value <= high
        return takes(offered, value)


def state(shape: Shape, declared: Mapping[str, Variable]) -> tuple[Space, list[Any]]:
    """The space and the rules. A declared variable keeps its own values."""
    variables: dict[str, Any] = {**declared, **{n: v for n, v in shape.variables.items() if n not in declared}}
    for name, variable in variables.items():
        if name in shape.presence:
            with contextlib.suppress(Unspeakable):
                variables[name] = replace(variable, when=_condition(shape.presence[name], shape.variables))
        elif name not in shape.variables and shape.taken:
            variables[name] = replace(variable, when="False")
    rules: list[Any] = []
    trees = {}
    for name, law in shape.ranges.items():
        if isinstance(law, Sliding):
            rules += _bounds(name, law, variables[name])
        elif law.test or not same_values(law.label, variables[name]):
            trees[name] = law
    causes = {name: own if isinstance(own, Listed) else variables[name] for name, own in shape.variables.items()}
    return Space(variables), rules + ([InRanges(trees, causes)] if trees else [])


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def literal(variable: Variable, value: Any) -> str:
    """A value as a rule's text has it."""
    plain = value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))
    if not plain or sum((level == value) is True for level in getattr(variable, "levels", ())) > 1:
        raise Unspeakable
    return repr(value)


def _condition(tree: Tree, variables: Mapping[str, Variable]) -> str | None:
    cases = [
        " and ".join(_test(test, passed, variables[test.name]) for test, passed in path)
        for path, present in tree.leaves()
        if present
    ]
    text = " or ".join(cases)
    if len(text) > MOST_CHARACTERS:
        raise Unspeakable
    return text or None


def _test(test: Test, passed: bool, variable: Variable) -> str:
    if test.among is None:
        return f"{quoted(test.name)} {'<=' if passed else '>'} {test.limit!r}"
    values = [variable.value(own) if isinstance(variable, Listed) else own for own in sorted(test.among)]
    listed = ", ".join(literal(variable, value) for value in values)
    return f"{quoted(test.name)} {'in' if passed else 'not in'} [{listed}]"


def _bounds(name: str, law: Sliding, variable: Variable) -> list[str]:
    """Where the lines would leave no value, one is left: only a trial can show what the objective does there."""
    least, most = ends(variable)
    low, high = _sum(law.low), _sum(law.high)
    rules = [f"{quoted(name)} >= min({low}, {most!r})"] if law.low.weights else []
    floor = f"{low}, {least!r}" if law.low.weights else repr(least)
    return rules + ([f"{quoted(name)} <= max({high}, {floor})"] if law.high.weights else [])


def _sum(line: Line) -> str:
    return " + ".join([repr(line.offset), *(f"{weight!r} * {quoted(name)}" for name, weight in line.weights.items())])
