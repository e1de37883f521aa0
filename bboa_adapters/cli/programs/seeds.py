"""The seeds that a study pairs with its cases."""

from __future__ import annotations

import itertools

from bboa.storage.study import Study


def seed_of(study: Study, name: str, number: int) -> int:
    """The first of 1, 2, 3, ... that a request's setting has not had on its case, so that all settings share them."""

    def choose() -> int:
        request = study.ledger.request(number)
        if request is None:  # it was told by hand just now
            return 1
        config = request.config
        runs = (run for run in study.state.history.evaluations if run.point == config.point)
        noted = {str(run.notes.get(name)) for run in runs if run.case == config.case and not run.censored}
        alike = (other for other in study.ledger.pending() if other.config.point == config.point)
        ahead = sum(other.id < number and other.config.case == config.case for other in alike)
        free = (seed for seed in itertools.count(1) if str(seed) not in noted)
        return next(itertools.islice(free, ahead, None))

    return study.ledger.atomically(choose, write=False)
