"""NOMAD 4, with the progressive barrier for constraints. It can crash, so it runs in a child process."""

from __future__ import annotations

import contextlib
import faulthandler
import math
import multiprocessing
import os
import sys
import time
from typing import Any

import numpy as np

from bboa.benchmark.meter import Meter
from bboa.benchmark.problems import Problem
from bboa.errors import require

SILENCE = 600  # seconds on the clock after which a NOMAD that asks for nothing counts as hung


def nomad(f: Meter, problem: Problem, seed: int) -> None:
    """Restarted from a random point when it ends or crashes."""
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    rng, x0 = np.random.default_rng(seed), problem.x0
    options = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * len(f.measure(x0)[1]),
        f"BB_INPUT_TYPE ( {' '.join('I' if whole else 'R' for whole in problem.integrality)} )",
        f"MAX_BB_EVAL {f.budget + 1}",
        f"MAX_EVAL {5 * f.budget}",
        "DISPLAY_DEGREE 0",
    ]
    while True:
        ours, theirs = context.Pipe()
        box = [vector.astype(float).tolist() for vector in (x0, problem.lower, problem.upper)]
        seeded = [*options, f"SEED {rng.integers(1, 999)}"]
        child = context.Process(target=_nomad_child, args=(theirs, ours, box, seeded, f.cap - f.seconds))
        before, charged = _children_seconds(), 0.0
        child.start()
        theirs.close()
        try:
            with contextlib.suppress(EOFError, ConnectionError):
                while ours.poll(SILENCE):
                    x, spent = ours.recv()
                    f.charge(spent - charged)
                    charged = spent
                    value, measured = f.measure(np.clip(x, problem.lower, problem.upper))
                    ours.send((problem.scaled(value), measured))
        finally:
            child.kill()
            child.join()
            ours.close()
            f.charge(max(0.0, _children_seconds() - before - charged))
        x0 = problem.draw(rng)
        f(x0)


def _nomad_child(pipe: Any, other_end: Any, box: list[list[float]], options: list[str], seconds: float) -> None:
    other_end.close()  # so that the child sees its parent die
    faulthandler.disable()  # a crash is expected and handled, and the parent's stack says nothing about it
    if sys.platform != "win32" and seconds < math.inf:
        import resource

        limit = max(0, math.ceil(seconds)) + 1  # NOMAD can think for minutes between two points
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    def blackbox(point: Any) -> int:
        try:
            pipe.send(([point.get_coord(i) for i in range(point.size())], time.process_time()))
            value, measured = pipe.recv()
        except (EOFError, ConnectionError, KeyboardInterrupt):
            os._exit(0)  # NOMAD would swallow an exception and go on
        if value == math.inf:
            return 0
        point.setBBO(" ".join(map(repr, [value, *measured])).encode())
        return 1

    require("PyNomad", "peers").optimize(blackbox, *box, options)


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system
