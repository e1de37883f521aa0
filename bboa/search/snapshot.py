"""What a search has come to, as plain data, and back. Files, pickles and studies store this beside the settings."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from bboa.formats import plain
from bboa.search.state import State
from bboa.space.configuration import Configuration


def contents(state: State) -> dict[str, Any]:
    """The evaluations, the earlier studies and the progress."""
    evaluations = [plain.describe_evaluation(evaluation) for evaluation in state.history.evaluations]
    return {
        "evaluations": evaluations,
        "earlier": list(map(plain.describe_earlier, state.earlier)),
        "progress": progress(state) | {"queue": queue(state)},
    }


def fill(state: State, contents: dict[str, Any], *, directions: bool) -> None:
    """Take up `contents` in a new state."""
    state.add_earlier(map(plain.read_earlier, contents.get("earlier", ())), stored=True)
    add_evaluations(state, contents["evaluations"])
    restore_progress(state, contents["progress"], directions=directions)
    restore_queue(state, contents["progress"].get("queue", ()))


def queue(state: State) -> list[Any]:
    return [plain.describe_values(state.space, values.settings) for values in state.queue]


def restore_queue(state: State, stored: Iterable[Any]) -> None:
    state.queue.clear()
    state.queue.restore({number: plain.read_values(state.space, values) for number, values in enumerate(stored)})


def add_evaluations(state: State, records: Iterable[dict[str, Any]]) -> None:
    """Append described evaluations to the history. `restore_progress` must follow."""
    for record in records:
        evaluation = plain.read_evaluation(state.space, record, functools.partial(_judge, state))
        if (
            tuple(name for name in evaluation.outputs if name not in evaluation.readings)
            != state.history.objectives.names
        ):
            raise ValueError("The record does not fit the objectives.")
        state.history.add(evaluation)


def progress(state: State) -> dict[str, Any]:
    """All that changes during a search, except the evaluations and the queue."""
    state.directions.align(state.space)
    return {
        "pending": list(map(plain.describe_request, state.history.requests())),
        "reference": state.reference and plain.describe_config(state.reference),
        "constraint_names": list(state.history.constraint_names),
        "directions": state.directions.state(),
        "rng": state.context.rng.bit_generator.state,
        "spread": state.context.unvisited.position,
        "search": {"revision": state.strategy.revision, "state": state.search.state()},
    }


def restore_progress(state: State, stored: dict[str, Any], *, directions: bool = True) -> None:
    """Bring a state whose evaluations are up to date to the stored `progress`."""
    restore_stores(state, stored, directions=directions)
    context = state.context
    state.search = state.strategy.search(context)
    context.rng.bit_generator.state = stored["rng"]
    context.unvisited.position = stored["spread"]
    # After another revision of the strategy, the new search starts from the history and the directions.
    if stored["search"]["revision"] == state.strategy.revision:
        state.search.restore(stored["search"]["state"])


def restore_stores(state: State, stored: dict[str, Any], *, directions: bool = True) -> None:
    """The part of `restore_progress` that reading needs: all but the strategy's search and its random streams."""
    history = state.history
    history.release_all()
    for request in stored["pending"]:
        history.hold(plain.read_request(state.space, request, functools.partial(_judge, state)))
    state.reference = plain.read_config(state.space, stored["reference"]) if stored.get("reference") else state.x0
    history.constraint_names = list(stored["constraint_names"])
    if directions:
        state.directions.restore(stored["directions"])


def _judge(state: State, config: Configuration, allowed_then: bool) -> bool:
    """Today's rules decide. A file's word counts only for the rules that are functions, where those are missing."""
    return state.allows(config) and (allowed_then or not state.lacks_code)
