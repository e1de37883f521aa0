"""A script that serves the `Solver` of the bboa in a folder, over its standard streams.

It uses only public names, and exchanges only built-in types, so that it can run any commit.
"""

from __future__ import annotations

import pickle
import sys
import time
import warnings
from typing import Any


class Server:
    """Each method answers a call of `RemoteSolver`."""

    def __init__(self) -> None:
        import scipy.stats  # noqa: F401 (or the first run would be charged for it)

        import bboa

        self._bboa = bboa

    def begin(self, space: Any, settings: dict[str, Any], allowed: set[tuple[Any, ...]] | None) -> None:
        if isinstance(space, dict):
            self._space: Any = {name: self._variable(*each) for name, each in space.items()}
        else:
            self._space = [self._variable(*each) for each in space]
        if allowed is not None:
            settings["constraints"] = [lambda x: tuple(x[name] for name in space) in allowed]
        self._settings = settings
        self._answers: list[tuple[Any, ...]] = []
        self.rebuild()

    def rebuild(self) -> None:
        self._solver = self._bboa.Solver(self._space, **self._settings)
        for answer in self._answers:
            self._solver.tell(*answer)

    def ask(self) -> Any:
        x = self._solver.ask()
        return dict(x) if isinstance(self._space, dict) else list(x)

    def tell(self, *answer: Any) -> None:
        self._answers.append(answer)
        self._solver.tell(*answer)

    def can_ask(self) -> bool:
        return self._solver.can_ask

    def result(self) -> dict[str, Any]:
        result = self._solver.result()
        x = dict(result.x) if isinstance(self._space, dict) else list(result.x)
        return {"x": x, "fun": result.fun, "stderr": result.stderr}

    def _variable(self, kind: str, *arguments: Any) -> Any:
        return getattr(self._bboa, kind)(*arguments)


def serve(folder: str) -> None:
    """Reply to each call with its value, its error and its CPU time, until the input ends."""
    calls, replies = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr  # a print in the commit must not garble a reply
    sys.path[0] = folder
    warnings.simplefilter("ignore")
    server = Server()
    while calls.peek():  # type: ignore[union-attr]
        name, arguments = pickle.load(calls)
        value, error, began = None, None, time.process_time()
        try:
            value = getattr(server, name)(*arguments)
        except Exception as caught:
            error = repr(caught)
        pickle.dump((value, error, time.process_time() - began), replies)
        replies.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
