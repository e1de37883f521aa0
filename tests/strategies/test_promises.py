"""The five promises, for every strategy, on random spaces and random orders of ask and tell."""

import dataclasses
import functools
import itertools
import math
import pickle
import random
import zlib

import pytest
from scipy.optimize import LinearConstraint

import bboa
from bboa import Candidates, Categorical, Exhausted, Integer, Ordinal, Permutation, Real, Solver, Status

pytestmark = pytest.mark.filterwarnings("error")
every_strategy = pytest.mark.parametrize("strategy", bboa.STRATEGIES)

FAMILIES = [[name for name, own in bboa.STRATEGIES.items() if isinstance(own, bboa.BBOA)], ["dfl", "dfl-ord", "sdfl"]]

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

    def key(self, x):
        return values_of(x)

    def holds(self, x):
        return all(map(has_value, self.variables, values_of(x)))

    def foreign(self, rng):
        return self.pack([rng.choice(values) for values in self.samples])

    def allowed(self):
        return {values for values in itertools.product(*self.samples) if self.allows(values)}

    def space(self):
        return self.pack(self.variables)

    def solver(self, strategy):
        space = self.space()
        return Solver(space, self.x0, strategy=strategy, seed=self.seed, maximize=self.maximize, constraints=self.rules)

    def answer(self, x):
        values = values_of(x)
        if noise("fails", self.seed, values) < 0.1:
            return None, None
        numbers = [math.asinh(v) if isinstance(v, int | float) else noise(v) for v in values]
        value = sum((number - 1.3) ** 2 for number in numbers) + self.roughness * noise(self.seed, values)
        constraints = [numbers[0] - 2, noise("g", self.seed, values) - 0.8] if self.measured else None
        return -value if self.maximize else value, constraints


class Shaped(Case):
    """A random problem with conditions, an order, text rules with gaps, or candidates, by the seed."""

    def __init__(self, seed, *, finite):
        rng, self.seed, self.names, self.rows = random.Random(seed), seed, list("abcd"), None
        top = 5 if finite else rng.choice([40, 10**6])
        self.variables = [Categorical(["p", "q", None]), Integer(0, top), Integer(1, 3), Ordinal([8, 32])]
        self.when, self.rules, self.allows = {}, [], lambda x: True
        if seed % 4 == 0 or rng.random() < 0.3:
            self.variables[2], self.variables[3] = Permutation(list("ijk" if finite else "ijklm")), Ordinal([8])
        if seed % 4 == 1 or rng.random() < 0.3:
            self.when = {"b": ("a != 'q'", lambda x: x["a"] != "q"), "c": ("b > 2", lambda x: x.get("b", 0) > 2)}
        if seed % 4 == 2 or rng.random() < 0.3:
            self.rules = ["240 % b == 0 and (a != 'p' or b * d < 100)"]
            self.allows = lambda x: (
                "b" not in x or (x["b"] and not 240 % x["b"] and (x["a"] != "p" or x["b"] * x["d"] < 100))
            )
        self.samples = [["p", "q", None], list(range(6)), [1, 2, 3], list(self.variables[3].levels)]
        if isinstance(self.variables[2], Permutation):
            self.samples[2] = list(map(list, itertools.permutations(self.variables[2].items)))
        if seed % 4 == 3:
            self.when, self.samples[2], self.samples[1] = {}, [1, 2, 3], list(range(min(top, 60)))
            rows = [self.foreign(rng) for _ in range(30 if finite else 200)] + [self.pack(["q", 1, 1, 8])]
            self.rows, self.samples = rows, [list({row[name]: 0 for row in rows}) for name in self.names]
            self.allows = lambda x, rule=self.allows: x in rows and rule(x)
        self.x0 = self.foreign(rng) if rng.random() < 0.5 else None
        self.maximize, self.measured = rng.random() < 0.4, rng.random() < 0.4
        self.roughness = rng.choice([0, 0.3, 100])

    def pack(self, values):
        x = {}
        for name, value in zip(self.names, values, strict=True):
            if name not in self.when or self.when[name][1](x):
                x[name] = value
        return x

    def key(self, x):
        return repr(x)

    def holds(self, x):
        if self.rows or x != self.pack([x.get(name) for name in self.names]):
            return x in (self.rows or ())
        variables = dict(zip(self.names, self.variables, strict=True))
        return all(
            value in self.samples[2] if name == "c" else has_value(variables[name], value) for name, value in x.items()
        )

    def allowed(self):
        return {repr(x) for x in map(self.pack, itertools.product(*self.samples)) if self.allows(x)}

    def space(self):
        if self.rows:
            return Candidates(self.rows)
        pairs = zip(self.names, self.variables, strict=True)
        return {name: dataclasses.replace(variable, when=self.when.get(name, [None])[0]) for name, variable in pairs}


class User:
    """Uses a solver in a random order, and checks the first three promises at every step."""

    def __init__(self, case, strategy, reload=None):
        self.case, self.solver, self.reload = case, case.solver(strategy), reload
        self.rng, self.moments = random.Random(case.seed), random.Random(-case.seed)
        self.taken, self.waiting, self.lost, self.told, self.log = set(), [], [], [], []

    def act(self):
        if self.reload and self.moments.random() < 0.08:
            self.solver = self.reload(self.solver)
        action = self.rng.choices(["step", "batch", "tell", "cancel", "foreign", "lose"], [50, 6, 30, 4, 4, 2])[0]
        if action == "step" and self.ask(None):
            self.tell(self.waiting.pop())
        elif action == "batch":
            self.ask(self.rng.randint(1, 8))
        elif action == "foreign":
            x = self.case.foreign(self.rng)
            if self.case.key(x) not in self.taken:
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
            assert self.case.holds(x), f"promise 1: {x} is not in the space"
            assert self.case.allows(x), f"promise 1: {x} breaks the rule"
            assert self.case.key(x) not in self.taken, f"promise 2: {x} again"
            self.taken.add(self.case.key(x))
        self.waiting += points
        self.log += points
        return True

    def cancel(self, x):
        self.solver.cancel(x)
        self.taken.remove(self.case.key(x))

    def tell(self, x):
        value, constraints = self.case.answer(x)
        self.solver.tell(x, value, constraints)
        self.taken.add(self.case.key(x))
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


def cases(strategy, *, finite):
    """Five `Case`s or four `Shaped` ones in a row cover every kind. The variants of one method share theirs out."""
    family = next((own for own in FAMILIES if strategy in own), [strategy])
    first = zlib.crc32(family[0].encode()) % 10**6
    counts = (10, 4) if strategy == "auto" else (10, 8) if len(family) > 3 else (5, 4)
    problems = [(kind, seed) for kind, count in zip((Case, Shaped), counts, strict=True) for seed in range(count)]
    for kind, seed in problems[family.index(strategy) :: len(family)]:
        print(kind.__name__, "seed", first + seed)
        yield kind(first + seed, finite=finite)


@pytest.mark.slow
@every_strategy
def test_points_are_allowed_and_new_and_the_run_survives_saving(strategy, tmp_path):
    def reload(case, solver):
        if solver.nfev % 2:
            return pickle.loads(pickle.dumps(solver))
        solver.save(tmp_path / "solver.json")
        return Solver.load(tmp_path / "solver.json", constraints=list(filter(callable, case.rules)) or None)

    for case in cases(strategy, finite=False):
        plain, interrupted = User(case, strategy), User(case, strategy, functools.partial(reload, case))
        for _ in range(30):
            plain.act()
            interrupted.act()
            assert interrupted.log == plain.log, "promise 4"


@pytest.mark.slow
@every_strategy
def test_a_finite_search_ends_and_says_why(strategy):
    for case in cases(strategy, finite=True):
        allowed = case.allowed()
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
        result = user.solver.result()
        assert result.certificate.level == ("global" if result.feasible else "none")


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
