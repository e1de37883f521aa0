"""Variables as `--var NAME=SPEC` and `--when NAME=TEXT` write them."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

from bboa.errors import BBOAError, InvalidValue
from bboa.space.variables import Categorical, Integer, Ordinal, Permutation, Real, Variable

NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
RANGE = re.compile(rf"({NUMBER})\s*\.\.\s*((?!\.){NUMBER})(?:\s*:\s*(log|{NUMBER}))?")
ORDER = re.compile(r"\s*:\s*order$")
FORMS = "Write it like 2..40, 3..51:2, 0..1:0.05, 1..1000000:log, 0.0..1.0, 8,16,32, fifo,triage or i,j,k:order."


def read_space(specs: list[str], conditions: list[str]) -> dict[str, Variable]:
    space: dict[str, Any] = {}
    for given in specs:
        name, _, spec = (part.strip() for part in given.partition("="))
        try:
            if not (name and spec and name.isprintable()) or set(name) & set("{}"):
                raise InvalidValue("Write NAME=SPEC, such as nurses=2..40, with no braces in the name.")
            if name.casefold() in ("id", "value"):
                raise InvalidValue("A sheet has columns of its own called id and value. Choose another name.")
            if name in space:
                raise InvalidValue(f"{name} is given twice. Give each variable once.")
            space[name] = _variable(spec)
        except (BBOAError, ValueError, OverflowError) as error:
            raise InvalidValue(f"--var {given:.200}: {error}") from None
    for given in conditions:
        name, _, text = (part.strip() for part in given.partition("="))
        if name not in space or not text or text.startswith("="):
            raise InvalidValue(
                f"--when {given:.200}: Write NAME=TEXT with a variable's name, as in \"depth=model == 'tree'\"."
            )
        if space[name].when is not None:
            raise InvalidValue(f"--when is given twice for {name}. Join the conditions with `and` or `or`.")
        space[name] = dataclasses.replace(space[name], when=text)
    return space


def _variable(spec: str) -> Variable:
    if match := RANGE.fullmatch(spec):
        log = match[3] == "log"
        numbers = [_number(text) for text in match.groups()[: 2 if log else 3] if text]
        kind = Integer if all(isinstance(number, int) for number in numbers) else Real
        return kind(*numbers, log=log)  # type: ignore[arg-type, misc]
    spec, orders = ORDER.subn("", spec)
    items = [item.strip() for item in spec.split(",")]
    if len(items) < 2 or not all(items) or re.search(r"\d\s*\.\.+\s*[+-]?\d", spec):
        raise InvalidValue(f"This is neither a range nor a list. {FORMS}")
    if not all(re.fullmatch(NUMBER, item) for item in items):
        return Permutation(items) if orders else Categorical(items)
    if len(set(map(float, items))) < len(items):
        raise InvalidValue("A number is listed twice. List each one once.")
    codes = any(re.match(r"0\d", item) for item in items)  # a program that wants 007 must not get 7
    return (Permutation if orders else Ordinal)(items if codes else [_number(item) for item in items])


def _number(text: str) -> int | float:
    return int(text) if text.lstrip("+-").isdigit() else float(text)
