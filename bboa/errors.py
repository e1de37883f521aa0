"""The errors that bboa raises, and the checks on plain arguments that raise them.

An argument has one name in Python, another on the command line and a third on the page. So a message marks it as a
`term`, and a front end puts in its own words with `worded`.
"""

from __future__ import annotations

import contextlib
import contextvars
import importlib
import math
import numbers
import re
import warnings
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

# What pip calls a module's package, where that is another name.
PACKAGES = {
    "skopt": "scikit-optimize",
    "PyNomad": "PyNomadBBO",
    "pySOT": "pySOT six",
    "yaml": "PyYAML",
    "psycopg": "'psycopg[binary]'",
}
# A term's name, its words in Python and its detail, between characters that Unicode leaves to private use.
TERM = re.compile("\ue000([^\ue001]*)\ue001([^\ue001]*)\ue001([^\ue002]*)\ue002")
_collected: contextvars.ContextVar[list[Message]] = contextvars.ContextVar("warnings")


def term(name: str, words: str | None = None, *, detail: str = "") -> str:
    """An argument or an action, to go into the text of an error or a `Message`.

    Args:
        words: How Python says it, if that is not its name and then the detail.
        detail: A front end's words may hold this, in place of {}.
    """
    if TERM.search(name):
        return name
    words = f"{name} {detail}".strip() if words is None else words
    return f"\ue000{name}\ue001{words}\ue001{detail}\ue002"


def jargon(words: str) -> str:
    """Words of our trade, which a front end for other readers may replace as it does a `term`."""
    return term(words, words)


class Message(str):
    """A text in Python's words. `marked` still has its terms, and is what to build a longer message from."""

    marked: str

    def __new__(cls, text: str) -> Message:
        marked = getattr(text, "marked", text)
        message = super().__new__(cls, TERM.sub(lambda match: match[2], marked))
        message.marked = marked
        return message


class BBOAError(Exception):
    """Base of every error that bboa raises on purpose.

    Attributes:
        argument: The name of the argument that is at fault, where one is.
        item: The part of it, such as a variable's name or a rule's text.
    """

    argument: str | None = None
    item: str | None = None
    marked = ""  # as a `Message` has it

    def __init__(self, *args: Any, argument: str | None = None, item: str | None = None) -> None:
        if len(args) == 1 and isinstance(args[0], str):
            message = Message(args[0])
            args, self.marked = (str(message),), message.marked
        super().__init__(*args)
        self.argument, self.item = argument and str(Message(argument)), item


class InvalidValue(BBOAError, ValueError):
    """An argument or a file has the right type and an unusable value."""


class InvalidType(BBOAError, TypeError):
    """An argument has the wrong type."""


class Exhausted(BBOAError):
    """There is no point left to propose."""


class MissingExtra(BBOAError, ImportError):
    """A feature needs an optional package that is not installed."""


def worded(message: str | BaseException, words: Mapping[str, str]) -> str:
    """A message, or an error's, with a front end's `words` for the terms that it has words for."""

    def said(match: re.Match[str]) -> str:
        name, in_python, detail = match.groups()
        return words[name].replace("{}", detail) if name in words else in_python

    return TERM.sub(said, getattr(message, "marked", "") or str(message))


@contextlib.contextmanager
def about(argument: str, item: str | None = None) -> Iterator[None]:
    """Say which argument an error in this block is about. The outermost block knows the caller's name for it."""
    try:
        yield
    except BBOAError as error:
        error.argument, error.item = argument, error.item if item is None else item
        raise


def warn(text: str) -> None:
    """Give a warning to `collecting_warnings`, or else to Python."""
    if (collected := _collected.get(None)) is None:
        warnings.warn(UserWarning(Message(text)), stacklevel=2)
    else:
        collected.append(Message(text))


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[Message]]:
    """What this thread gives to `warn` inside the block. Python's `catch_warnings` is not safe among threads."""
    collected: list[Message] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        top = module.partition(".")[0]
        raise MissingExtra(
            f"This needs {module}, which could not be imported ({error}). Install the extra in a clone of bboa, with "
            f"pip install '.[{extra}]', or from anywhere: pip install {PACKAGES.get(top, top)}"
        ) from error


def whole_number(value: Any, name: str, least: int | None = None) -> int:
    """Return `value` as an int; 3.0 passes, 3.5 and "3" do not."""
    if not isinstance(value, numbers.Real):
        raise InvalidType(f"{term(name)} must be a whole number, not {value!r}.", argument=name)
    if not isinstance(value, numbers.Integral) and not (math.isfinite(value) and value == math.floor(value)):
        raise InvalidValue(f"{term(name)} must be a whole number, not {value!r}.", argument=name)
    whole = int(value)  # type: ignore[call-overload]
    if least is not None and whole < least:
        raise InvalidValue(f"{term(name)} must be at least {least}, not {value!r}.", argument=name)
    return whole


def finite_number(value: Any, name: str) -> float:
    """Return `value` as a float that is neither NaN nor infinite."""
    if not isinstance(value, numbers.Real):
        raise InvalidType(f"{term(name)} must be a number, not {value!r}.", argument=name)
    with contextlib.suppress(OverflowError):
        if math.isfinite(value):
            return float(value)
    raise InvalidValue(f"{term(name)} must be a finite number, not {value!r:.200}.", argument=name)
