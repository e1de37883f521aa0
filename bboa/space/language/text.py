"""Reads a rule or a condition from text. It is parsed and checked, and never executed."""

from __future__ import annotations

import ast
import contextlib
import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from bboa.errors import InvalidValue, jargon, term, warn
from bboa.space.language.formula import UNDEFINED, Node, Scope, at_point
from bboa.space.variables import Listed, Permutation

MOST_CHARACTERS = 10_000
MOST_NESTING = 40
MOST_DIGITS = 3000  # of any whole number that a rule can reach within the variables' bounds
ROUNDING = 1e-14  # of the size of a comparison's terms, so that 0.1 + 0.2 <= 0.3
EQUALITY_TOLERANCE = 1e-9

WHOLE, REAL = frozenset({"whole"}), frozenset({"real"})
NUMBERS = WHOLE | REAL
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
RELATIONS = {
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.In: "in", ast.NotIn: "in", ast.Is: "is", ast.IsNot: "is"},
}
TOKEN = re.compile(r"""'(?:\\.|[^\\'])*'|"(?:\\.|[^\\"])*"|`((?:``|[^`])*)`|(\s)|(#)""", re.DOTALL)
LANGUAGE = "Use variables, numbers, strings, + - * / // % **, comparisons, in, and, or, not, abs, min and max."


def parse(text: str, scope: Scope, subject: str, *, rounding: bool = False) -> Node:
    """The expression in `text`, which errors call `subject`. With `rounding`, its comparisons allow for that."""
    subject = f"{subject} {text[:120] + '...' * (len(text) > 120)!r}"
    try:
        return _Reader(scope, subject, rounding).read(text)
    except InvalidValue as error:
        raise InvalidValue(f"{subject} cannot be used: {error.marked}") from None


def constant(value: Any) -> Node:
    return _leaf("constant", value, [value])


def variable(scope: Scope, position: int, place: int | None = None) -> Node:
    """A variable, or the item at a place of an order."""
    own = scope.variables[position]
    if not own.width:
        kind = term(type(own).__name__)
        raise InvalidValue(f"it names the {kind} variable. Rules and conditions are about settings, and do not see it.")
    if isinstance(own, Permutation):
        values: Iterable[Any] = [own.items] if place is None else own.items
    else:
        values = own.levels if isinstance(own, Listed) else [own.value(own.first), own.value(own.last)]
    return _leaf("variable", (position, place), values)


def chain(operands: Sequence[Node], signs: Sequence[str]) -> Node:
    """Arithmetic from left to right. A long sum is one node, so it does not count as nesting."""
    kinds, size = operands[0].kinds & NUMBERS, operands[0].size
    peak = size
    for sign, operand in zip(signs, operands[1:], strict=True):
        whole = "whole" in kinds & operand.kinds and sign != "/"
        real = "real" in kinds | operand.kinds or sign in ("/", "**")
        kinds = frozenset(["whole"] * whole + ["real"] * real)
        size = _bound(size, sign, operand.size) if whole else 0
        peak = max(peak, size, operand.size)
    return _folded(Node("chain", tuple(operands), tuple(signs), kinds, size, peak))


def applied(operation: str, *operands: Node) -> Node:
    """A function, a comparison or a logical operation."""
    kinds, size = WHOLE, 1
    if operation in ("abs", "min", "max", "and", "or"):
        kinds = frozenset().union(*(operand.kinds for operand in operands))
        size = max(operand.size for operand in operands)
    if operation == "list":
        return Node(operation, operands, None, frozenset({"other"}), 0, 0)
    return _folded(Node(operation, operands, None, kinds, size, size))


def rounded(relation: str, left: Node, right: Node, tolerance: float) -> Node:
    """A comparison whose sides count as equal where they differ only by rounding, or by less than the tolerance."""
    slack = chain([_magnitude(left), _magnitude(right), constant(ROUNDING), constant(float(tolerance))], "+*+")
    return applied(relation, left, right, slack)


def _is_rounded(*sides: Node) -> bool:
    """Whether numbers are compared, with fractions among them, and one comes from a calculation, as 0.3 / 0.1 does."""
    numbers = all(side.kinds <= NUMBERS and side.peak < 10**300 for side in sides)
    long = (isinstance(side.detail, float) and float(f"{side.detail:.14g}") != side.detail for side in sides)
    return numbers and any(map(_has_fractions, sides)) and (any(side.operands for side in sides) or any(long))


def _has_fractions(node: Node) -> bool:
    if not node.operands:
        return "real" in node.kinds
    return "real" in node.kinds and ("/" in (node.detail or ()) or any(map(_has_fractions, node.operands)))


def _magnitude(node: Node) -> Node:
    """The size that the node's rounding error is in proportion to: its value, if no terms cancelled."""
    if _has_fractions(node) and node.operation in ("abs", "min", "max"):
        return applied("max", constant(0), *map(_magnitude, node.operands))
    if not (_has_fractions(node) and node.operation == "chain" and set(node.detail) <= set("+-*/")):
        return applied("abs", node)
    links = zip(("+", *node.detail), node.operands, strict=True)
    sizes = [applied("abs", operand) if sign == "/" else _magnitude(operand) for sign, operand in links]
    return chain(sizes, [sign.replace("-", "+") for sign in node.detail])


def _leaf(operation: str, detail: Any, values: Iterable[Any]) -> Node:
    values = list(values)
    names = {int: "whole", float: "real", str: "text", object: "other"}
    kinds = frozenset(next(names[base] for base in names if issubclass(kind, base)) for kind in set(map(type, values)))
    size = max((abs(value) for value in values if isinstance(value, int)), default=0)
    return Node(operation, (), detail, kinds, size, size)


def _folded(node: Node) -> Node:
    if not node.sources:
        with contextlib.suppress(*UNDEFINED):
            return constant(at_point(node)(()))
    return node


def _bound(left: int, sign: str, right: int) -> int:
    if sign == "**":
        too_large = left > 1 and right > MOST_DIGITS / math.log10(left)
        size = 1 if left <= 1 or too_large else left**right
    else:
        size = left * right if sign == "*" else left if sign == "//" else right if sign == "%" else left + right
        too_large = size > 0 and math.log10(size) > MOST_DIGITS
    if too_large:
        raise InvalidValue(
            f"within the variables' bounds, a power or a product in it can pass {MOST_DIGITS} digits, which is the "
            "limit. Use smaller exponents, or narrower bounds."
        )
    return size


class _Reader:
    def __init__(self, scope: Scope, subject: str, rounding: bool) -> None:
        self._scope, self._subject, self._rounding = scope, subject, rounding
        names = scope.names or [f"x{position}" for position in range(len(scope.variables))]
        self._exact = {name: position for position, name in enumerate(names)}
        # Python's parser changes some letters of a name, such as the micro sign.
        self._positions = {unicodedata.normalize("NFKC", name): i for name, i in self._exact.items()} | self._exact
        self._quoted: dict[str, str] = {}

    def read(self, text: str) -> Node:
        if len(text) > MOST_CHARACTERS:
            raise InvalidValue(f"it is too long; the limit is {MOST_CHARACTERS:,} characters. Split it into several.")
        try:
            with warnings.catch_warnings(action="ignore"):  # about escapes in strings
                tree = ast.parse(self._unquoted(text).strip(), mode="eval").body
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        except (SyntaxError, ValueError) as error:
            if isinstance(error, InvalidValue):
                raise
            raise InvalidValue(
                f"it is not an expression ({getattr(error, 'msg', error)}). Write it like a * b <= 1024 or "
                f"model == 'tree', with backticks round a name that is no {jargon('identifier')}."
            ) from None
        node = self._truth(tree, 0)
        if isinstance(tree, ast.BinOp | ast.Call) or (node.operation == "chain"):
            raise InvalidValue("it is a number, not true or false. Compare it, as in a + b <= 10.")
        return node

    def _unquoted(self, text: str) -> str:
        """The text on one line, with an identifier in place of each name in backticks."""
        stem = "quoted"
        while stem in unicodedata.normalize("NFKC", text):
            stem += "_"

        def replace(match: re.Match[str]) -> str:
            if match[3]:
                raise InvalidValue("# has no meaning in it. Put backticks round a name that holds one.")
            if match[1] is None:
                return " " if match[2] else match[0]
            self._quoted[stand_in := f"{stem}{len(self._quoted)}"] = match[1].replace("``", "`")
            return f" {stand_in} "

        return TOKEN.sub(replace, text)

    def _node(self, tree: ast.expr, depth: int) -> Node:
        if (depth := depth + 1) > MOST_NESTING:
            raise _too_deep()
        match tree:
            case ast.Constant(value=None | int() | float() | str()):
                return constant(tree.value)
            case ast.Name():
                return variable(self._scope, self._position(tree.id))
            case ast.Subscript():
                return self._item(tree, depth)
            case ast.Tuple() | ast.List():
                return applied("list", *(self._node(element, depth) for element in tree.elts))
            case ast.BinOp() if type(tree.op) in SIGNS:
                return self._chain(tree, depth)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                sign = constant(-1 if isinstance(tree.op, ast.USub) else 1)
                return chain([sign, self._number(tree.operand, depth)], "*")
            case ast.UnaryOp(op=ast.Not()):
                return applied("not", self._truth(tree.operand, depth))
            case ast.BoolOp():
                operation = "and" if isinstance(tree.op, ast.And) else "or"
                return applied(operation, *(self._truth(value, depth) for value in tree.values))
            case ast.Compare():
                return self._comparisons(tree, depth)
            case ast.Call(func=ast.Name(id="abs"), args=[argument], keywords=[]):
                return applied("abs", self._number(argument, depth))
            case ast.Call(func=ast.Name(id="min" | "max" as name), keywords=[]):
                listed = len(tree.args) == 1 and isinstance(tree.args[0], ast.Tuple | ast.List)
                if len(arguments := tree.args[0].elts if listed else tree.args) > 1:  # type: ignore[attr-defined]
                    return applied(name, *(self._number(argument, depth) for argument in arguments))
        kind = {ast.Attribute: "an attribute", ast.Call: "a call"}.get(type(tree), "something")
        raise InvalidValue(f"{self._shown(tree)} is {kind} that it may not hold. {LANGUAGE}")

    def _number(self, tree: ast.expr, depth: int) -> Node:
        node = self._node(tree, depth)
        if not node.kinds & NUMBERS:
            raise InvalidValue(f"{self._shown(tree)} is never a number. Compare it with == or in.")
        return node

    def _truth(self, tree: ast.expr, depth: int) -> Node:
        node = self._node(tree, depth)
        levels = self._levels(node) or ([node.detail] if node.operation == "constant" else [])
        if node.operation == "list" or (node.kinds == {"text"} and all(levels)):
            raise InvalidValue(f"{self._shown(tree)} alone says nothing. Compare it, as in model == 'tree'.")
        return node

    def _chain(self, tree: ast.expr, depth: int) -> Node:
        operands, signs = [], []
        while isinstance(tree, ast.BinOp) and type(tree.op) in SIGNS:
            operands.append(self._number(tree.right, depth))
            signs.append(SIGNS[type(tree.op)])
            tree = tree.left
        return chain([self._number(tree, depth), *reversed(operands)], signs[::-1])

    def _comparisons(self, tree: ast.Compare, depth: int) -> Node:
        trees = [tree.left, *tree.comparators]
        nodes = [self._node(ast.List(side.elts) if isinstance(side, ast.Set) else side, depth) for side in trees]
        parts = []
        for relation, (left, right) in zip(tree.ops, itertools.pairwise(nodes), strict=True):
            sign = RELATIONS[type(relation)]
            if sign == "in" and right.operation != "list":
                raise InvalidValue("in needs a list after it, as in size in (8, 16, 32).")
            if sign == "is" and not (right.operation == "constant" and isinstance(right.detail, bool | None)):
                raise InvalidValue("is goes with None, True and False only. Use ==.")
            if sign[0] in "<>" and not (left.kinds & right.kinds or (left.kinds & NUMBERS and right.kinds & NUMBERS)):
                raise InvalidValue(f"the sides of {self._shown(tree)} have no order. Compare numbers with numbers.")
            for other in () if sign[0] in "<>" else right.operands if sign == "in" else [right]:
                self._check_choice(left, other)
                self._check_choice(other, left)
            part = self._rounded(sign, left, right) if self._rounding else applied(sign, left, right)
            parts.append(applied("not", part) if isinstance(relation, ast.NotIn | ast.IsNot) else part)
        node = parts[0] if len(parts) == 1 else applied("and", *parts)
        if node.length > 6 * MOST_CHARACTERS:  # each middle side of a < b < c counts twice, and again in a slack
            raise _too_deep()
        return node

    def _rounded(self, sign: str, left: Node, right: Node) -> Node:
        """A comparison, with slack if it calculates with fractions."""
        if sign == "in" and any(_is_rounded(left, item) for item in right.operands):
            return applied("or", *(self._rounded("==", left, item) for item in right.operands))
        if not _is_rounded(left, right):
            return applied(sign, left, right)
        fine = any(self._scope.variables[position].continuous for position, _ in left.sources | right.sources)
        calculated_equality = sign in ("==", "!=") and bool(left.operands or right.operands)
        return rounded(sign, left, right, EQUALITY_TOLERANCE if fine and calculated_equality else 0.0)

    def _check_choice(self, named: Node, value: Node) -> None:
        """A misspelt choice would switch a rule or a variable off for good. It may also just be out of stock."""
        if named.operation == "variable" and value.operation == "constant":
            levels, numeric = self._levels(named), named.kinds & NUMBERS and value.kinds & NUMBERS
            if not numeric and value.detail not in levels:
                name = list(self._exact)[named.detail[0]]
                known = f" Its values are {list(levels)!r:.200}." if levels else ""
                warn(f"{self._subject}: {name} is never {value.detail!r}.{known}")

    def _levels(self, node: Node) -> Sequence[Any]:
        if node.operation != "variable":
            return ()
        position, place = node.detail
        return getattr(self._scope.variables[position], "levels" if place is None else "items", ())

    def _item(self, tree: ast.Subscript, depth: int) -> Node:
        """x[2] in a space without names, or the item at a place of an order."""
        index = None if isinstance(tree.slice, ast.Slice) else self._node(tree.slice, depth).detail
        if not self._scope.names and isinstance(tree.value, ast.Name) and tree.value.id == "x":
            return variable(self._scope, self._place(tree, index, len(self._scope.variables)))
        whole = self._node(tree.value, depth)
        order = self._scope.variables[whole.detail[0]] if whole.operation == "variable" else None
        if not isinstance(order, Permutation) or whole.detail[1] is not None:
            order = term("Permutation", "a Permutation")
            raise InvalidValue(f"{self._shown(tree)} has an index, which only {order} takes. {LANGUAGE}")
        return variable(self._scope, whole.detail[0], self._place(tree, index, order.width))

    def _place(self, tree: ast.expr, index: Any, count: int) -> int:
        if type(index) is not int or not -count <= index < count:
            raise InvalidValue(f"{self._shown(tree)} needs a whole number from {-count} to {count - 1} as its index.")
        return index % count

    def _position(self, identifier: str) -> int:
        name = self._quoted.get(identifier, identifier)
        position = (self._exact if identifier in self._quoted else self._positions).get(name)
        if position is None and name == "x" and not self._scope.names:
            raise InvalidValue("only a predicate in constraints gets the whole point x. Write x[0], x[1] and so on.")
        if position is None:
            names = self._scope.names or [f"x[{position}]" for position in range(len(self._scope.variables))]
            known = ", ".join(name if name.isidentifier() or not self._scope.names else f"`{name}`" for name in names)
            raise InvalidValue(
                f"the name {name!r:.80} is unknown. The variables are {known:.300}; a choice goes in quotation marks."
            )
        return position

    def _shown(self, tree: ast.expr) -> str:
        try:
            text = ast.unparse(tree)
        except (RecursionError, ValueError):
            return "a part of it"
        shown = re.sub(r"\w+", lambda word: f"`{self._quoted[word[0]]}`" if word[0] in self._quoted else word[0], text)
        return shown[:80]


def _too_deep() -> InvalidValue:
    return InvalidValue(f"it is nested too deeply; the limit is {MOST_NESTING} levels. Split it into several.")
