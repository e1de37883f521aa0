"""Finds the run that a user's point stands for, though the space may have changed since it was handed out."""

from __future__ import annotations

import contextlib
from typing import Any

from bboa.errors import BBOAError, InvalidValue
from bboa.evidence.evaluation import TOLD, Request
from bboa.evidence.history import History
from bboa.space.configuration import Configuration, Settings, alike, by_label


def locate(history: History, x: Any, *, outside: bool, known: bool, setting: bool) -> Configuration:
    """A point of the space, or a pending one as it was handed out before a change.

    With `outside` it may lie anywhere, with `known` wherever an answer does, and with `setting` lack its context.
    """
    space = history.space

    def read(outside: bool) -> Configuration:
        config = x if isinstance(x, Configuration) else Configuration.read(space, x, outside=outside)
        return config if setting or not config.lacking else _in_its_context(history, config)

    try:
        return read(False)
    except BBOAError as error:
        refusal = error
    with contextlib.suppress(BBOAError):
        settings = by_label(space, x)
        others = (e.config for answers in history.beyond.values() for e in answers[:1] if known)
        for request in [*history.requests(), *(Request(TOLD, 0, config) for config in others)]:
            if _is_request(settings, request):
                return request.config
    if outside:
        return read(True)
    raise refusal


def _in_its_context(history: History, config: Configuration) -> Configuration:
    """A run that names no cap had that of its request, or else none but the cutoff."""
    space = history.space
    if config.lacks_case:
        raise InvalidValue(f"x lacks {space.labels[space.case_position]}. Say which case the run had.")
    if space.cap is None:
        raise InvalidValue(f"x lacks {space.labels[space.fidelity_position]}. Say which level the run had.")
    if not config.point:
        return config
    pending = history.in_slot(config.point, config.context.slot)[1]
    cap = pending[0].config.context.cap if pending else space.cap.cutoff
    return config.in_context(config.context._replace(cap=cap))


def _is_request(settings: Settings, request: Request) -> bool:
    """Whether settings are those of a request, but for the variables that have joined the space since."""
    config = request.config
    own = config.settings
    lacking = own.keys() - settings.keys() - config.dormant.keys()
    if not lacking.issubset(request.added) or not settings.keys() <= {*own, *config.space.labels}:
        return False
    same_dormant = all(settings.get(k) is None or alike(settings[k], value) for k, value in config.dormant.items())
    return same_dormant and Configuration.fit(config.space, {**own, **settings}).key == config.key
