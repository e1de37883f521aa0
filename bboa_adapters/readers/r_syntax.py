"""Parses the part of R that irace's files use, by precedence climbing. Nothing is ever executed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from bboa.errors import InvalidValue
from bboa.space.language.text import MOST_NESTING

MOST_TOKENS = 20_000  # of one expression
TOKEN = re.compile(
    r"""(?P<blank>[^\S\n]+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?
    |(?P<name>(?:[^\W\d]|\.)[\w.]*|`[^`\n]+`)
    |(?P<text>"(?:\\.|[^\\"\n])*"|'(?:\\.|[^\\'\n])*')
    |(?P<sign>%[^%\s]{0,9}%|<-|[<>=!]=|&&?|\|\|?|\*\*|.|\n)""",
    re.VERBOSE,
)
# How tightly each operator binds, as ?Syntax in R lists them.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SPECIAL, RANGE, SIGN, POWER = range(1, 11)
BINDING = {
    "|": OR,
    "&": AND,
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], COMPARISON),
    **dict.fromkeys("+-", SUM),
    **dict.fromkeys("*/", PRODUCT),
    **dict.fromkeys(["%in%", "%%", "%/%"], SPECIAL),
    ":": RANGE,
    "^": POWER,
}
SYNONYMS = {"||": "|", "&&": "&", "**": "^"}
WORDS = {"TRUE": True, "FALSE": False, "NA": None, "NULL": None}
ESCAPES = {"n": "\n", "t": "\t"}


class Constant(NamedTuple):
    value: bool | int | float | str | None


class Name(NamedTuple):
    name: str


class Call(NamedTuple):
    """A function or an operator. `|` and `&` take any number of arguments."""

    function: str
    arguments: tuple[Tree, ...]
    depth: int


Tree = Constant | Name | Call


class Token(NamedTuple):
    kind: str
    text: str
    line: int


def parse(text: str) -> Tree:
    """One expression."""
    parser = Parser(text)
    tree = parser.expression()
    parser.end()
    return tree


def names_in(tree: Tree) -> Iterator[str]:
    if isinstance(tree, Name):
        yield tree.name
    for argument in tree.arguments if isinstance(tree, Call) else ():
        yield from names_in(argument)


class Parser:
    """Reads expressions and assignments. As in R, a line's end closes one if it is whole."""

    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self._next, self._open, self._taken = next(self._tokens), 0, 0

    @property
    def line(self) -> int:
        return self._next.line

    def assigned(self) -> str | None:
        """Read up to the `=` of the next assignment, and return its name. None at the end of the text."""
        self._skip("\n", ";")
        self._taken = 0
        if self._next.kind == "end":
            return None
        if self._next.kind == "name":
            name = self._take().text.strip("`")
            if self._accept("=") or self._accept("<-"):
                return name
        raise InvalidValue('This is not a setting. Write one such as maxExperiments = 1000 or execDir = "./runs".')

    def end(self) -> None:
        if self._next.kind != "end" and self._next.text not in ("\n", ";"):
            raise self._unexpected("an operator or the end of the line")

    def expression(self, least: int = OR, depth: int = 0) -> Tree:
        """One whose operators bind at least so tightly."""
        if depth > 2 * MOST_NESTING:
            raise _too_deep()
        left = self._operand(depth)
        while self._next.kind == "sign" and (binding := BINDING.get(self._next.text, 0)) >= least:
            sign = self._take().text
            operands = [left, self.expression(SIGN if sign == "^" else binding + 1, depth + 1)]
            while binding in (OR, AND) and self._accept(sign):
                operands.append(self.expression(binding + 1, depth + 1))
            if binding == COMPARISON == BINDING.get(self._next.text):
                raise InvalidValue("Comparisons cannot follow each other. Join them with &, as in a < b & b < c.")
            left = _call(sign, operands)
        return left

    def _operand(self, depth: int) -> Tree:
        self._skip("\n")
        if self._accept("!"):
            return _call("!", [self.expression(NOT, depth + 1)])
        if self._accept("+"):
            return self.expression(SIGN, depth + 1)
        if self._accept("-"):
            operand = self.expression(SIGN, depth + 1)
            if isinstance(operand, Constant) and isinstance(operand.value, int | float):
                return Constant(-operand.value)
            return _call("-", [Constant(0), operand])
        if self._next.text == "(":
            inside = self._arguments(depth)
            if len(inside) != 1:
                raise InvalidValue("Brackets hold one expression. Write a list as c(1, 2).")
            return inside[0]
        if self._next.kind not in ("number", "text", "name"):
            raise self._unexpected("a name, a number or a quoted text")
        kind, text, _ = self._take()
        if kind == "number":
            return Constant(_number(text))
        if kind == "text":
            return Constant(re.sub(r"\\(.)", lambda match: ESCAPES.get(match[1], match[1]), text[1:-1]))
        if text == "function":
            raise InvalidValue("bboa runs no R code, so it cannot use a function. Put that work into a program.")
        if self._next.text == "(":
            return _call(text, self._arguments(depth))
        return Constant(WORDS[text]) if text in WORDS else Name(text.strip("`"))

    def _arguments(self, depth: int) -> list[Tree]:
        self._open += 1
        self._take()
        arguments = [] if self._next.text == ")" else [self.expression(OR, depth + 1)]
        while self._accept(","):
            arguments.append(self.expression(OR, depth + 1))
        self._open -= 1
        if not self._accept(")"):
            raise self._unexpected("a closing bracket")
        return arguments

    def _take(self) -> Token:
        self._taken += 1
        if self._taken > MOST_TOKENS:
            raise InvalidValue(f"The expression is too long; the limit is {MOST_TOKENS:,} words and signs. Shorten it.")
        taken, self._next = self._next, next(self._tokens, self._next)
        while self._open and self._next.text == "\n":
            self._next = next(self._tokens)
        return taken

    def _accept(self, sign: str) -> bool:
        return self._next.text == sign and bool(self._take())

    def _skip(self, *signs: str) -> None:
        while self._next.text in signs:
            self._next = next(self._tokens)

    def _unexpected(self, wanted: str) -> InvalidValue:
        text = self._next.text
        found = f"{text:.80}" if text.strip() else "the end"
        hints = {"=": "Compare with ==.", "<-": "Put a space between < and -.", "in": "Write %in% c(1, 2)."}
        hint = "Close the quotation." if text in ("'", '"') else hints.get(text, "Write it as in R.")
        return InvalidValue(f"Expected {wanted}, and found {found}. {hint}")


def _tokens(text: str) -> Iterator[Token]:
    line = 1
    for match in TOKEN.finditer(text):
        kind = match.lastgroup or ""
        if kind != "blank":
            yield Token(kind, SYNONYMS.get(match[kind], match[kind]), line)
        line += match[0] == "\n"
    yield Token("end", "", line)


def _number(text: str) -> int | float:
    number = float(text)
    if number > 1e300:
        raise InvalidValue(f"The number {text:.40} is too large. Use a smaller one.")
    return int(number) if number.is_integer() and number <= 2**53 else number


def _call(function: str, arguments: list[Tree]) -> Call:
    depth = 1 + max((argument.depth for argument in arguments if isinstance(argument, Call)), default=0)
    if depth > 4 * MOST_NESTING:  # a long sum leans to the left
        raise _too_deep()
    return Call(function, tuple(arguments), depth)


def _too_deep() -> InvalidValue:
    return InvalidValue(
        f"The expression is nested too deeply; the limits are {MOST_NESTING} levels of brackets and "
        f"{4 * MOST_NESTING} terms. Simplify it."
    )
