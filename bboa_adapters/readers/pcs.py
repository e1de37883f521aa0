"""The .pcs files of ParamILS and SMAC, in the older form and in the one that names each parameter's type.

ConfigSpace can read most of them, but it has deprecated its readers, which also pass over a broken line in silence.
"""

from __future__ import annotations

import re
from typing import Any

from bboa.errors import InvalidValue
from bboa.space.language.formula import COMPARISONS
from bboa.space.variables import Categorical, Integer, Listed, Ordinal, Real, Variable
from bboa_adapters.readers import logic, r_syntax
from bboa_adapters.readers.description import Description, Parameters, Switch
from bboa_adapters.readers.logic import Logic
from bboa_adapters.readers.r_meaning import Meaning
from bboa_adapters.readers.text_file import TextFile, as_number, split_list

NAME = r"""(?:"[^"]+"|'[^']+'|[^\s{}\[\]|,="']+)"""
LIST = re.compile(rf"({NAME})(?:\s+(categorical|ordinal))?\s*\{{([^{{}}]*)\}}\s*\[([^\[\]]*)\]\s*[il]{{0,2}}")
RANGE = re.compile(rf"({NAME})(?:\s+(integer|real))?\s*\[([^\[\]]*)\]\s*\[([^\[\]]*)\]\s*(log|i\s*l|l\s*i|[il]|)")
CONDITION = re.compile(rf"({NAME})\s*\|(.*)")
MEMBERSHIP = re.compile(rf"({NAME})\s+in\s*\{{([^{{}}]*)\}}")
COMPARISON = re.compile(rf"""("[^"]+"|[^\s="]{{1,300}}?)\s*(==|!=|<=|>=|<|>)\s*({NAME})""")
HEADING = re.compile(r"(?i)(conditionals|forbidden)\s*:")
FORMS = "Write it like: depth [1, 9] [3]i, or rule {a, b} [a], or depth | rule in {a}, or {rule=b, depth=1}"


def read_pcs(file: TextFile) -> Parameters:
    description, later = Description(file.place), []
    for place, line in file.lines():
        with place.blamed():
            if line.startswith("{") or CONDITION.match(line):
                later.append((place, line))
            elif not HEADING.fullmatch(line):
                _add_parameter(description, line)
    for place, line in later:
        with place.blamed():
            if condition := CONDITION.match(line):
                description.require(_bare(condition[1]), _condition(description, condition[2]), place)
            else:
                description.forbid(_forbidden(description, line), place)
    return description.finish()


def _add_parameter(description: Description, line: str) -> None:
    variable: Variable
    if match := LIST.fullmatch(line):
        variable = (Ordinal if match[2] == "ordinal" else Categorical)(split_list(match[3]))
    elif match := RANGE.fullmatch(line):
        bounds: list[Any] = list(map(as_number, split_list(match[3])))
        if len(bounds) != 2 or None in bounds:
            raise InvalidValue(f"A range has two numbers, not [{match[3]:.80}]. Write it as in [0.5, 10].")
        kind = Integer if match[2] == "integer" or "i" in match[5] else Real
        variable = kind(bounds[0], bounds[1], log="l" in match[5])
    else:
        raise InvalidValue(f"{line!r:.80} is no parameter with its default, condition or forbidden clause. {FORMS}")
    name = _bare(match[1])
    description.add(name, variable)
    description.defaults[name] = _value(description, name, match[4])
    description.switches[name] = Switch(f"-{name} ")


def _value(description: Description, name: str, text: str, *, in_range: bool = True) -> Any:
    variable, text = description.variable(name), _bare(text)
    number = as_number(text)
    if isinstance(variable, Listed):
        alike = [level for level in variable.levels if number is not None and as_number(level) == number]
        if text not in variable.levels and not alike:
            raise InvalidValue(f"{text!r:.80} is not a value of {name}. Use one of {', '.join(variable.levels):.200}.")
        return text if text in variable.levels else alike[0]
    if number is None:
        raise InvalidValue(f"{text!r:.80} is not a value of {name}. Use a number.")
    if in_range:
        variable.index(number)
    return number


def _condition(description: Description, text: str) -> Logic:
    """&& binds more tightly than ||, and there are no brackets."""
    return logic.any_of(
        logic.all_of(_test(description, test.strip()) for test in part.split("&&")) for part in text.split("||")
    )


def _test(description: Description, text: str) -> Logic:
    if match := MEMBERSHIP.fullmatch(text):
        name = _bare(match[1])
        return logic.among(name, [_value(description, name, item) for item in split_list(match[2])])
    if not (match := COMPARISON.fullmatch(text)):
        raise InvalidValue(f"{text!r:.80} is not a condition. Write it like rule in {{a, b}}, rule == a or depth > 3.")
    name = _bare(match[1])
    return description.condition(name, match[2], _value(description, name, match[3], in_range=False))


def _forbidden(description: Description, line: str) -> Logic:
    if not line.endswith("}"):
        raise InvalidValue("A forbidden clause lacks its closing brace. Add it, on the same line.")
    if re.search(r"[=!<>]=|&&|\|\|", line) or "=" not in line:
        return _expression(description, r_syntax.parse(line[1:-1]))
    tests = []
    for part in line[1:-1].split(","):
        name, equals, text = part.partition("=")
        if not (equals and name.strip()):
            raise InvalidValue(
                f"{part.strip()!r:.80} lacks a name or a value. Write a forbidden clause like {{rule=b, depth=1}}."
            )
        tests.append(logic.among(_bare(name), [_value(description, _bare(name), text)]))
    return logic.all_of(tests)


def _expression(description: Description, tree: r_syntax.Tree) -> Logic:
    """SMAC's clauses with operators, such as { a > b && rule == fast }, in which a choice has no quotation marks."""
    match tree:
        case r_syntax.Call("&" | "|" as sign, parts):
            return (logic.all_of if sign == "&" else logic.any_of)(_expression(description, part) for part in parts)
        case r_syntax.Call(relation, (r_syntax.Name(name), r_syntax.Name(word) | r_syntax.Constant(word))):
            if relation in COMPARISONS and word not in description.variables:
                return description.compared(name, relation, _value(description, name, str(word), in_range=False))
    return Meaning(description.variable).truth(tree)


def _bare(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
