"""Random mixtures of noise, cases, caps, levels, limits and mishaps. Whatever is told, one table gives the answer."""

import math
import pickle

import numpy as np
import pytest

from bboa import Cap, Cases, Categorical, Exhausted, Fidelity, Outcome, Real, Solver

CONTEXTS = [
    {},
    {"case": Cases()},
    {"case": Cases(range(4))},
    {"case": Cases(range(3), "geometric")},
    {"case": Cases(range(3), "worst")},
    {"cap": Cap(30, penalty=10)},
    {"cap": Cap(30), "case": Cases(range(5))},
    {"cap": Cap(30), "case": Cases(summary="geometric")},
    {"level": Fidelity([1, 3, 9])},
]
SPACES = [
    {"a": (0, 3)},
    {"a": (0, 60), "b": (0, 60)},
    {"a": (0, 9), "c": Categorical([1, 2, 3]), "b": Real(0, 9, when="c > 1")},
]


def campaign(seed):
    rng = np.random.default_rng(seed)
    context = CONTEXTS[seed % len(CONTEXTS)]
    noisy, is_timed = bool(rng.random() < 0.5 or not context), "cap" in context
    several = bool(rng.random() < 0.25) and not (is_timed or "level" in context)
    limits = [[], ["wait <= 12"], ["late <= 0.3", "3 <= wait <= 40"]][rng.integers(3)]
    arguments = (
        {"objectives": {"t": "min", "y": "max"}} if several else {"maximize": not is_timed and rng.random() < 0.3}
    )
    space, mishaps, size = SPACES[rng.integers(3)], rng.choice([0, 0.1, 0.4]), rng.choice([1, 1, 1, 1e-200, 1e200])
    solver = Solver(space | context, noisy=noisy, limits=limits, seed=seed, **arguments)
    if rng.random() < 0.5:
        solver.enqueue({"a": 1})

    def run(x):
        value = (1 + abs(x["a"] - 2) + x.get("b", 1) / 9) * (1 + x.get("case", 0) % 3) * rng.lognormal(0, 0.1 * noisy)
        value = min(value, x["cap"]) if is_timed else size * (value + 5 / x.get("level", 5))
        readings = {"wait": 20 - x["a"] + noisy * rng.normal(), "late": rng.random() < 0.2}
        readings = {name: own for name, own in readings.items() if name in str(limits) and rng.random() > mishaps / 3}
        told = {"t": value, "y": None if rng.random() < mishaps / 3 else 1 + x["a"]} if several else value
        if rng.random() < mishaps:
            return [Outcome(None), Outcome(told, stopped_at=2)][rng.integers(2)]
        return Outcome(told, readings, stderr=0.1 * size if noisy and seed % 4 == 0 else None)

    for _ in range(14):
        try:
            batch = solver.ask(int(rng.integers(1, 4)))
        except Exhausted:
            break
        for x in batch:
            solver.tell(x, run(x))
        yield solver


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(36))
def test_the_answer_is_the_first_estimate(seed):
    for solver in campaign(seed):
        result = solver.result()
        assert 0 <= result.chance <= 1 and result.feasible == (result.chance >= 0.9) and not (result.stderr or 0) < 0
        assert result.x is None or (math.isfinite(result.fun) and str(result))
    for again in (result, pickle.loads(pickle.dumps(result)), pickle.loads(pickle.dumps(solver)).result()):
        assert len(again.estimates) == len({run.point for run in result.history})
        first = again.estimates[0]
        assert result.x is None or (first.x, first.value, first.chance) == (result.x, result.fun, result.chance)
        assert not (result.x and first.censored)
    assert solver.noisy or len({repr(run.x) for run in result.history}) == result.nfev
