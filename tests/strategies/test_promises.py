"""The five promises, for every strategy, on random spaces and random orders of ask and tell."""

import functools
import itertools
import math
import pickle
import random
import zlib

import pytest
from scipy.optimize import LinearConstraint

import bboa
from bboa import Categorical, Exhausted, Integer, Ordinal, Real, Solver, Status

pytestmark = pytest.mark.filterwarnings("error")
every_strategy = pytest.mark.parametrize("strategy", bboa.STRATEGIES)

# Each variable, with some of its values; for the finite ones, all of them.
FINITE = [
    (Integer(-1, 2), [-1, 0, 1, 2]),
    (Integer(0, 1), [0, 1]),
    (Integer(3, 12, step=4), [3, 7, 11]),
    (Integer(1, 5, log=True), [1, 2, 3, 4, 5]),
    (Integer(4, 4), [4]),
    (Real(0, 0.3, step=0.1), [0.0, 0.1, 0.2, 0.3]),
    (Real(2.5, 2.5), [2.5]),
    (Ordinal([8, 16, 32]), [8, 16, 32]),
    (Categorical(["fifo", "triage", "lifo", None]), ["fifo", "triage", "lifo", None]),
    (Categorical(["only"]), ["only"]),
]
WIDE = [
    (Integer(0, 100), [0, 17, 50, 100]),
    (Integer(0, 10**12), [0, 12345, 10**12]),
    (Integer(1, 10**6, log=True), [1, 30, 10**6]),
    (Integer(None, None), [-40, 0, 7]),
    (Integer(5, None, step=5), [5, 10, 500]),
    (Real(-1, 1), [-1.0, 0.25, 1.0]),
    (Real(1e-6, 10, log=True), [1e-6, 0.1, 10.0]),
    (Real(None, 3), [-20.0, 0.5, 3.0]),
    (Real(None, None), [-2.0, 0.0, 1e3]),
]


def noise(*key):
    """A number in [0, 1) that depends on the key alone."""
    return zlib.crc32(repr(key).encode()) * 0.6180339887498949 % 1


def has_value(variable, value):
    if isinstance(variable, Ordinal | Categorical):
        return value in variable.levels
    low, high = (-math.inf if variable.low is None else variable.low), variable.high
    if not low <= value <= (math.inf if high is None else high):
        return False
    if isinstance(variable, Integer):
        return type(value) is int and (value - (variable.low or 0)) % variable.step == 0
    return type(value) is float and (not variable.step or value in (0.0, 0.1, 0.2, 0.3))


def values_of(x):
    return tuple(x.values() if isinstance(x, dict) else x)


def passes_sieve(seed, witness, x):
    return values_of(x) == witness or noise("rule", seed, values_of(x)) < 0.7


def sums_to(total, x):
    return sum(values_of(x)[-2:]) == total


class Case:
    """A random problem. Its known rule, if any, allows at least `witness`."""

    def __init__(self, seed, *, finite):
        rng, self.seed = random.Random(seed), seed
        chosen = rng.choices(FINITE if finite else FINITE + WIDE, k=rng.randint(1, 3 if finite else 4))
        # Finding an equality that hides in a predicate is slow, so that case is rare.
        rule = ("none", "sieve", "none", "inequality", "equality")[seed % 5] if seed % 29 else "hidden equality"
        if rule not in ("none", "sieve"):
            chosen = chosen[:2] + [(Integer(0, 3 if finite else 30), [0, 1, 2, 3])] * 2
            chosen = chosen[1:] if finite else chosen
        self.variables, self.samples = zip(*chosen, strict=True)
        self.names = [f"v{i}" for i in range(len(chosen))] if rng.random() < 0.5 else None
        witness = tuple(rng.choice(values) for values in self.samples)
        weights = [0] * (len(chosen) - 2) + [1, 1]
        self.rules, self.allows = [], lambda x: True
        if rule == "sieve":
            self.allows = functools.partial(passes_sieve, seed, witness)
            self.rules = [self.allows]
        elif rule == "inequality":
            self.allows = lambda x: sum(values_of(x)[-2:]) <= sum(witness[-2:])
            self.rules = [LinearConstraint([weights], ub=sum(witness[-2:]))]
        elif rule != "none":
            self.allows = functools.partial(sums_to, sum(witness[-2:]))
            total = sum(witness[-2:])
            self.rules = [LinearConstraint([weights], total, total) if rule == "equality" else self.allows]
        self.x0 = self.pack(witness) if rng.random() < 0.5 or rule == "sieve" else None
        self.maximize, self.measured = rng.random() < 0.4, rng.random() < 0.4
        self.roughness = rng.choice([0, 0.3, 100])

    def pack(self, values):
        return dict(zip(self.names, values, strict=True)) if self.names else list(values)

    def solver(self, strategy):
        space = self.pack(self.variables)
        return Solver(space, self.x0, strategy=strategy, seed=self.seed, maximize=self.maximize, constraints=self.rules)

    def answer(self, x):
        values = values_of(x)
        if noise("fails", self.seed, values) < 0.1:
            return None, None
        numbers = [math.asinh(v) if isinstance(v, int | float) else noise(v) for v in values]
        value = sum((number - 1.3) ** 2 for number in numbers) + self.roughness * noise(self.seed, values)
        constraints = [numbers[0] - 2, noise("g", self.seed, values) - 0.8] if self.measured else None
        return -value if self.maximize else value, constraints


class User:
    """Uses a solver in a random order, and checks the first three promises at every step."""

    def __init__(self, case, strategy, reload=None):
        self.case, self.solver, self.reload = case, case.solver(strategy), reload
        self.rng, self.moments = random.Random(case.seed), random.Random(-case.seed)
        self.taken, self.waiting, self.lost, self.told, self.log = set(), [], [], [], []

    def act(self):
        if self.reload and self.moments.random() < 0.05:
            self.solver = self.reload(self.solver)
        action = self.rng.choices(["step", "batch", "tell", "cancel", "foreign", "lose"], [50, 6, 30, 4, 4, 2])[0]
        if action == "step" and self.ask(None):
            self.tell(self.waiting.pop())
        elif action == "batch":
            self.ask(self.rng.randint(1, 8))
        elif action == "foreign":
            x = self.case.pack([self.rng.choice(values) for values in self.case.samples])
            if values_of(x) not in self.taken:
                self.tell(x)
        elif self.waiting:
            x = self.waiting.pop(self.rng.randrange(len(self.waiting)))
            {"cancel": self.cancel, "lose": self.lost.append}.get(action, self.tell)(x)

    def ask(self, count):
        try:
            points = [self.solver.ask()] if count is None else self.solver.ask(count)
        except Exhausted:
            return False
        for x in points:
            assert all(map(has_value, self.case.variables, values_of(x))), f"promise 1: {x} is not in the space"
            assert self.case.allows(x), f"promise 1: {x} breaks the rule"
            assert values_of(x) not in self.taken, f"promise 2: {x} again"
            self.taken.add(values_of(x))
        self.waiting += points
        self.log += points
        return True

    def cancel(self, x):
        self.solver.cancel(x)
        self.taken.remove(values_of(x))

    def tell(self, x):
        value, constraints = self.case.answer(x)
        self.solver.tell(x, value, constraints)
        self.taken.add(values_of(x))
        if value is not None and self.case.allows(x):
            violation = sum(max(0, g) for g in constraints or ())
            self.told.append((violation, -value if self.case.maximize else value))
        result = self.solver.result()
        self.log.append(result.status)
        if self.told:
            violation, lowest = min(self.told)
            assert result.fun == (-lowest if self.case.maximize else lowest), "promise 3"
            assert result.fun == self.case.answer(result.x)[0]
            assert result.feasible == (violation == 0)
        else:
            assert not result.feasible


def seeds(strategy, count):
    """Different cases for each strategy, so that together they cover many."""
    first = zlib.crc32(strategy.encode()) % 10**6
    return range(first, first + count * (3 if strategy == "auto" else 1))


@every_strategy
def test_points_are_allowed_and_new_and_the_run_survives_saving(strategy, tmp_path):
    def reload(case, solver):
        if solver.nfev % 2:
            return pickle.loads(pickle.dumps(solver))
        solver.save(tmp_path / "solver.json")
        return Solver.load(tmp_path / "solver.json", constraints=list(filter(callable, case.rules)) or None)

    for seed in seeds(strategy, 5):
        print("seed", seed)
        case = Case(seed, finite=False)
        plain, interrupted = User(case, strategy), User(case, strategy, functools.partial(reload, case))
        for _ in range(50):
            plain.act()
            interrupted.act()
            assert interrupted.log == plain.log, "promise 4"


@every_strategy
def test_a_finite_search_ends_and_says_why(strategy):
    for seed in seeds(strategy, 5):
        print("seed", seed)
        case = Case(seed, finite=True)
        allowed = {values for values in itertools.product(*case.samples) if case.allows(values)}
        user = User(case, strategy)
        for _ in range(15):
            user.act()
        while user.waiting or user.lost:
            user.tell((user.waiting or user.lost).pop())
        while not user.solver.done:
            assert user.ask(None)
            user.tell(user.waiting.pop())
        assert user.solver.status is (Status.EXHAUSTED if allowed <= user.taken else Status.CONVERGED)
        while user.ask(3):
            while user.waiting:
                user.tell(user.waiting.pop())
        assert allowed <= user.taken
        assert user.solver.status is Status.EXHAUSTED


@every_strategy
def test_an_answer_that_never_comes_does_not_hold_up_the_search(strategy):
    solver = Solver([(0, 60), (0, 60)], [2, 3], strategy=strategy, seed=0, target=0)
    for count in range(400):
        x = solver.ask()
        if count not in (0, 3, 4):
            solver.tell(x, (x[0] - 41) ** 2 + (x[1] - 17) ** 2)
        if solver.done:
            break
    assert solver.status is Status.TARGET
