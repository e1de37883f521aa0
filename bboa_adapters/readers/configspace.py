"""ConfigSpace's objects, and its JSON and YAML, which the library itself decodes."""

from __future__ import annotations

import bisect
import contextlib
import copy
import json
import re
import warnings
from typing import Any

import numpy as np

from bboa.errors import InvalidValue, require
from bboa.space.language.text import MOST_NESTING
from bboa.space.space import MOST_VARIABLES
from bboa.space.variables import Categorical, Integer, Ordinal, Real, Variable
from bboa_adapters.readers import logic
from bboa_adapters.readers.description import Description, Parameters
from bboa_adapters.readers.logic import Logic
from bboa_adapters.readers.text_file import Place, TextFile

MOST_ENTRIES = 1_000_000  # with YAML's aliases written out
COMMENT = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)
# By what a class's name holds; the longer names come first.
RELATIONS = {
    "LessThanEquals": "<=",
    "GreaterThanEquals": ">=",
    "LessThan": "<",
    "GreaterThan": ">",
    "NotEquals": "!=",
    "Equals": "==",
}
PARTS = ("hyperparameters", "conditions", "forbiddens")
REMEDY = "Write it with ConfigurationSpace.to_json or to_yaml."


def read_serialized(file: TextFile, *, is_json: bool) -> Parameters:
    require("ConfigSpace", "configspace")
    try:
        content = _json(file) if is_json else _yaml(file)
    except RecursionError:
        raise _too_deep(file.place) from None
    if not (isinstance(content, dict) and isinstance(content.get("hyperparameters"), list)):
        raise file.place.error(f"There is no list of hyperparameters. {REMEDY}")
    _check_size(content, file.place)
    try:
        space = _decoded(content)
    except Exception as error:  # the library lets through whatever a wrong entry raises
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        place = file.place._replace(line=_line_at_fault(file, content))
        raise place.error(f"ConfigSpace cannot read this ({cause:.300}). {REMEDY}") from None
    return read_object(space, file.place)


def _decoded(content: dict[str, Any]) -> Any:
    with warnings.catch_warnings(action="ignore"):  # about the names of fields in older files
        return require("ConfigSpace", "configspace").ConfigurationSpace.from_serialized_dict(copy.deepcopy(content))


def _line_at_fault(file: TextFile, content: dict[str, Any]) -> int:
    """That of the first entry with which the library fails, found by bisection; 0 if that does not tell."""
    entries = [(part, entry) for part in PARTS if isinstance(content.get(part), list) for entry in content[part]]

    def fails(last: int) -> bool:
        try:
            _decoded({part: [entry for own, entry in entries[: last + 1] if own == part] for part in PARTS})
        except Exception:
            return True
        return False

    with contextlib.suppress(Exception):  # JSON is YAML too, whose parser knows the lines
        nodes = {key.value: node.value for key, node in require("yaml", "configspace").compose(_spaced(file)).value}
        marks = [node.start_mark for part in PARTS if isinstance(content.get(part), list) for node in nodes[part]]
        return marks[bisect.bisect_left(range(len(entries)), True, key=fails)].line + 1
    return 0


def _spaced(file: TextFile) -> str:
    """YAML takes no tabs for indenting."""
    return re.sub(r"(?m)^\t+", lambda tabs: tabs[0].expandtabs(2), file.text)


def _json(file: TextFile) -> Any:
    try:
        return json.loads(COMMENT.sub("", file.text))
    except ValueError as error:
        place = file.place._replace(line=getattr(error, "lineno", 0))
        raise place.error(f"This is not JSON ({getattr(error, 'msg', error)}). {REMEDY}") from None


def _yaml(file: TextFile) -> Any:
    yaml = require("yaml", "configspace")

    class Loader(yaml.SafeLoader):  # type: ignore[name-defined]
        def flatten_mapping(self, node: Any) -> None:
            super().flatten_mapping(node)
            if len(node.value) > MOST_ENTRIES // 100:  # each merge of two aliases can double it
                raise ValueError("a mapping is too long")

    # to_yaml marks the values of an ordinal as a tuple, which from_yaml then refuses.
    Loader.add_constructor("tag:yaml.org,2002:python/tuple", lambda loader, node: loader.construct_sequence(node))
    try:
        return yaml.load(_spaced(file), Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = file.place._replace(line=mark.line + 1 if mark else 0)
        raise place.error(f"This is not plain YAML ({getattr(error, 'problem', error)}). {REMEDY}") from None


def _check_size(content: dict[str, Any], place: Place) -> None:
    if len(content["hyperparameters"]) > MOST_VARIABLES:
        raise place.error(f"There are too many parameters; the limit is {MOST_VARIABLES}. Leave some out.")
    level: list[Any] = [content]
    for _ in range(MOST_NESTING):
        holders = [entry for entry in level if isinstance(entry, dict | list)]
        if sum(map(len, holders)) > MOST_ENTRIES:
            raise place.error(f"The file holds too much; the limit is {MOST_ENTRIES:,} entries. {REMEDY}")
        level = [entry for holder in holders for entry in (holder.values() if isinstance(holder, dict) else holder)]
    if level:
        raise _too_deep(place)


def _too_deep(place: Place) -> InvalidValue:
    return place.error(f"The file is nested too deeply; the limit is {MOST_NESTING} levels. {REMEDY}")


def read_object(space: Any, place: Place) -> Parameters:
    description = Description(place)
    with place.blamed():
        for name, parameter in space.items():
            description.add(name, _variable(parameter))
            description.defaults[name] = _plain(parameter.default_value)
        for condition in space.conditions:
            description.require(condition.child.name, _logic(description, condition), place)
        for clause in space.forbidden_clauses:
            description.forbid(_logic(description, clause), place)
    if weighted := [name for name, parameter in space.items() if _has_prior(parameter)]:
        warnings.warn(
            f"{place}: the weights or distributions of {', '.join(weighted):.200} are not used.", stacklevel=1
        )
    return description.finish()


def _variable(parameter: Any) -> Variable:
    if hasattr(parameter, "choices"):
        return Categorical(parameter.choices)
    if hasattr(parameter, "sequence"):
        return Ordinal(parameter.sequence)
    if hasattr(parameter, "value"):
        return Categorical([parameter.value])
    if not hasattr(parameter, "lower"):
        raise InvalidValue(f"{parameter.name} is a {type(parameter).__name__}. Use one of ConfigSpace's own kinds.")
    is_whole = isinstance(parameter, require("ConfigSpace.hyperparameters", "configspace").IntegerHyperparameter)
    return (Integer if is_whole else Real)(_plain(parameter.lower), _plain(parameter.upper), log=parameter.log)


def _has_prior(parameter: Any) -> bool:
    weights = getattr(parameter, "weights", None)
    return hasattr(parameter, "mu") or hasattr(parameter, "alpha") or (weights is not None and len(set(weights)) > 1)


def _logic(description: Description, clause: Any) -> Logic:
    """Of a condition or a forbidden clause, whose classes are named alike."""
    kind = type(clause).__name__
    if hasattr(clause, "components"):
        parts = (_logic(description, part) for part in clause.components)
        return logic.any_of(parts) if "OrConjunction" in kind else logic.all_of(parts)
    relation = next((sign for words, sign in RELATIONS.items() if words in kind), None)
    if relation and hasattr(clause, "left"):
        names = [clause.left.name, clause.right.name]
        return logic.compared(logic.spelled(names[0]), relation, logic.spelled(names[1]), names)
    name = (clause.parent if hasattr(clause, "parent") else clause.hyperparameter).name
    if hasattr(clause, "values"):
        return logic.among(name, sorted(map(_plain, clause.values), key=repr))
    if relation is None:
        raise InvalidValue(f"bboa does not know a {kind}. Use ConfigSpace's own conditions and clauses.")
    return description.condition(name, relation, _plain(clause.value))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
