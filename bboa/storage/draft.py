"""Points that were proposed outside the lock, and what becomes of them when others have written meanwhile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

from bboa.evidence.evaluation import ENQUEUED, Request
from bboa.search import snapshot
from bboa.search.state import State


class Draft:
    """Requests that are pending in one process's memory, and not yet in the study.

    Attributes:
        requests: Those that nobody else has taken.
        is_void: Whether others have changed the queue from which some of them came.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self.requests: list[Request] = []
        self.is_void = False
        self._note_stored()

    def rebase(self, progress: dict[str, Any], evaluations: Iterable[dict[str, Any]]) -> None:
        """Take in the stored progress and the new evaluations.

        The strategy keeps its own state, which has made the proposals, and observes what was told meanwhile.
        """
        state, history = self._state, self._state.history
        own_reference = state.reference
        known, waiting_before = len(history), self._waiting
        snapshot.restore_stores(state, progress, directions=False)
        for record in evaluations:
            snapshot.add_evaluations(state, [record])
            if not history.evaluations[-1].outside:
                state.search.observe(history.evaluations[-1])
        self._note_stored()
        state.reference = state.reference or own_reference

        touched = {evaluation.point for evaluation in history.evaluations[known:]}
        touched.update(history.waiting[key][0].config.point for key in self._waiting - waiting_before)
        proposed, self.requests = self.requests, []
        for request in proposed:
            if request.config.point not in touched or self._is_open(request):
                history.hold(request)
                self.requests.append(request)

    def _note_stored(self) -> None:
        self._waiting = Counter(request.config.key for request in self._state.history.requests())

    def _is_open(self, request: Request) -> bool:
        history, config = self._state.history, request.config
        if request.source == ENQUEUED:
            return history.noisy or not history.is_settled(config)
        return history.may_propose(config.point, config.context)
