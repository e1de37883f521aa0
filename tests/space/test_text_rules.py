import itertools
import math
import random

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from bboa import BBOAError, Categorical, Integer, Ordinal, Permutation, Real, Solver, Space, Status, minimize
from bboa.space.feasible import FeasibleSet

pytestmark = pytest.mark.filterwarnings("error")
DIVISORS = {"work": (1, 4096), "group": (1, 4096)}, ["4096 % work == 0", "(4096 // work) % group == 0"]


def verdicts(variables, rule):
    """Every point of a small box, with the rule's verdict at one point at a time and on arrays."""
    space = Space(variables)
    domain = FeasibleSet(space, rule)
    points = list(
        itertools.product(*(range(low, high + 1) for low, high in zip(space.lower, space.upper, strict=True)))
    )
    on_arrays = domain.allows(np.array(points, float)).tolist()
    assert on_arrays == [domain.allows(point) for point in points]
    return [(space.decode(point), verdict) for point, verdict in zip(points, on_arrays, strict=True)]


def allowed(variables, rule):
    return [x for x, verdict in verdicts(variables, rule) if verdict]


def number(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(["a", "b", "c", "a", "b", "c", "0", "1", "2", "-3", "7", rng.choice(["10", "2**62"])])
    left, right = number(rng, depth - 1), number(rng, depth - 1)
    forms = [f"({left} {sign} {right})" for sign in ("+", "-", "*", "*", "/", "//", "%")]
    forms += [f"abs({left})", f"min({left}, {right})", f"max({left}, {right}, 1)", f"-{left}", f"({left} < {right})"]
    return rng.choice([*forms, f"({left}) ** {rng.choice(['2', '3', '-1', '0', 'c'])}", f"({left} or {right})"])


def claim(rng, depth):
    a, b, c = (number(rng, rng.randint(0, 3)) for _ in range(3))
    forms = [f"{a} {sign} {b}" for sign in ("<", "<=", ">", ">=", "==", "!=")]
    forms += [f"{a} < {b} <= {c}", f"{a} in ({b}, {c}, 4)", f"{a} not in [{b}]", f"({a}) % 7 < 3"]
    if depth and rng.random() < 0.5:
        first, second = claim(rng, depth - 1), claim(rng, depth - 1)
        forms = [f"({first}) and ({second})", f"({first}) or ({second})", f"not ({first})"]
    return rng.choice(forms)


@pytest.mark.slow
def test_arithmetic_on_arrays_is_that_of_python():
    outcomes = set()
    for seed in range(200):
        rng = random.Random(seed)
        wide = rng.choice([1, 1, 1, 1000, 2**26, 2**31, 2**40, 10**20])
        space = {"a": Integer(-2 * wide, 2 * wide + 1, wide), "b": Integer(wide - 2, wide + 1)}
        space["c"] = rng.choice([Integer(-1, 2), Ordinal([0, 5, -2])])
        rule = claim(rng, 2)
        for x, verdict in verdicts(space, rule):
            try:
                expected = outcome = bool(eval(rule, {}, x))
            except (ZeroDivisionError, OverflowError):
                expected, outcome = False, "undefined"
            assert verdict == expected, (seed, rule, x)
            outcomes.add(outcome)
    assert outcomes == {True, False, "undefined"}


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("a * z <= 4", "'z' is unknown.*a, kind, `two words`"),
        ("kind == tree", "quotation marks"),
        ("a.real > 1", "attribute"),
        ("__import__('os').getcwd() == 1", "a call"),
        ("len(kind) > 1", "a call"),
        ("min(a, 2, key=abs) > 1", "a call"),
        ("[a for a in (1, 2)] == 1", "may not hold"),
        ("(lambda: 1) == 1", "may not hold"),
        ("f'{a}' == '1'", "may not hold"),
        ("a ^ 2 < 9", "may not hold"),
        ("a[0] == 1", "only a Permutation"),
        ("a = 3", "not an expression"),
        ("", "not an expression"),
        ("`two words > 1", "not an expression"),
        ("a > 1\0", "not an expression"),
        ("a > 1 # and a < 5", "no meaning"),
        ("10 - a", "not true or false"),
        ("kind", "says nothing"),
        ("kind == 'tree' or 'net'", "says nothing"),
        ("kind * 10**9 == 1", "never a number"),
        ("kind < 3", "no order"),
        ("'t' in kind", "needs a list"),
        ("a is 3", "Use =="),
        ("a < 9**9**9", "3000 digits"),
        ("a ** a ** a > 1", "3000 digits"),
        ("2 ** `two words` > 1", "3000 digits"),
        (" * ".join(["9**999"] * 9) + " > a", "3000 digits"),
        ("a" + " + 1" * 3000 + " > 1", "too long"),
        ("-" * 50 + "a > 1", "nested too deeply"),
        ("-" * 9000 + "a > 1", "nested too deeply"),
        ("(" * 300 + "a" + ")" * 300 + " > 1", "nested"),
        ("(0 < " * 30 + "a" + " < 2)" * 30, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_what_the_language_lacks_is_named(rule, words):
    with pytest.raises(BBOAError, match=f"(?s)The rule .*{words}") as caught:
        Solver({"a": (0, 9), "kind": Categorical(["tree", "net"]), "two words": (0, None)}, constraints=rule)
    assert len(str(caught.value)) < 600


def test_a_long_sum_is_not_nesting():
    solver = Solver([(0, 9)] * 200, constraints=" + ".join(f"x[{i}]" for i in range(200)) + " <= 30")
    assert sum(solver.ask()) <= 30


def test_any_name_and_any_plain_choice_can_be_written():
    space = {"max depth": Categorical([None, 3, 8]), "a`b": Categorical([True, 1, "`#", (1, 2)]), "µ": (0, 1)}
    assert len(allowed(space, "`max depth` is None or `max depth` > 3")) == 16
    assert {x["max depth"] for x in allowed(space, "`max depth` + µ > 3")} == {3, 8}
    assert [repr(x["a`b"]) for x in allowed(space, "`a``b` is True and µ and not `max depth`")] == ["True"]
    assert {x["a`b"] for x in allowed(space, "`a``b` in {'`#',\n (1, 2)}")} == {"`#", (1, 2)}
    assert allowed([(0, 2), (0, 2)], "x[0] > x1 > 0") == [[2, 1]]


def test_two_categories_and_the_places_of_an_order_can_be_compared():
    space = {"first": Categorical(["i", "j"]), "loops": Permutation(["i", "j", "k"])}
    found = allowed(space, ["first == loops[0]", "loops[-1] != 'k'", "loops != ['j', 'k', 'i']"])
    assert found == [{"first": "i", "loops": ["i", "k", "j"]}]


def test_a_choice_that_does_not_exist_gives_a_warning():
    with pytest.warns(UserWarning, match="kind is never 'Tree'"):
        Solver({"kind": Categorical(["tree", "net"])}, constraints="kind != 'Tree'")


@pytest.mark.parametrize(("sign", "count"), [("<=", 10), ("<", 6), ("==", 4), ("!=", 117), (">", 111), (">=", 115)])
def test_a_linear_rule_allows_for_the_rounding_of_fractions(sign, count):
    space, rule = {"a": Real(0, 1, step=0.1), "b": Real(0, 1, step=0.1)}, f"a + b {sign} 0.3"
    assert len(allowed(space, rule)) == len(list(FeasibleSet(Space(space), rule))) == count


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("1.1 * a + 2.2 * b <= 3.3", True),
        ("1.1 * a + 2.2 * b == 3.3", True),
        ("1.1 * a + 2.2 * b > 3.3", False),
        ("1.1 * a + 2.2 * b <= 3.299999999999", False),
        ("0.1 * a * b + 0.2 <= 0.3", True),
        ("a / 10 + b / 5 <= 3 / 10", True),
        ("0.1 * (a > 0) + 0.2 * (b > 0) <= 0.3", True),
        ("a == 0 or 0.1 * a + 0.2 * b != 0.3", False),
        ("0.1 * a + 0.2 * b in (0.3, 0.6)", True),
        ("abs(100.4 * a - 100.3 * b) <= 0.1", True),
        ("3 * a <= 0.3 / 0.1", True),
        ("a <= 0.3 / 0.1 - 2", True),
    ],
)
def test_any_comparison_that_calculates_with_fractions_allows_for_rounding(rule, holds):
    space = {"a": (0, 3), "b": (0, 3)}
    assert ({"a": 1, "b": 1} in allowed(space, rule)) == ((1, 1) in list(FeasibleSet(Space(space), rule))) == holds


def test_a_text_and_a_matrix_allow_the_same_points():
    for seed in range(30):
        rng = random.Random(seed)
        tenths, space = rng.choices(range(-30, 30), k=3), [(0, 4), Integer(-6, 6, 3), Ordinal([1, 2, 5])]
        bound = np.dot(tenths, [rng.randrange(5), 3, 2]).item()
        text = " + ".join(f"{weight / 10} * x[{i}]" for i, weight in enumerate(tenths)) + f" <= {bound / 10}"
        exact = [x for x in allowed(space, ()) if np.dot(tenths, x) <= bound]
        assert allowed(space, text) == exact == allowed(space, LinearConstraint([np.divide(tenths, 10)], ub=bound / 10))


def test_a_linear_equality_gives_the_directions_that_keep_it():
    def f(x):
        return sum(w / (1 + v) for w, v in zip((9, 7, 5, 3, 2), x.values(), strict=True))

    rules = "a + b + c == 7 - (d + e) and 2 * a < 200"
    result = minimize(f, dict.fromkeys("abcde", (0, 100)), maxfev=100, constraints=rules, seed=0, target=10.334)
    assert result.fun == pytest.approx(31 / 3)
    assert all(sum(direction) == 0 for direction in result.directions)


def test_continuous_shares_keep_a_total_given_as_text():
    space = dict.fromkeys("abc", Real(0, 1))
    result = minimize(lambda x: (x["a"] - 0.7) ** 2, space, maxfev=40, constraints="a + b + c == 1", seed=0)
    assert result.fun < 1e-6
    assert all(math.isclose(sum(evaluation.x.values()), 1) for evaluation in result.history)


def test_a_small_curved_region_is_found_by_how_far_the_sides_are_apart():
    ball = " + ".join(f"(x[{i}] - 777) ** 2" for i in range(6)) + " <= 20"
    assert all(((np.array(x) - 777) ** 2).sum() <= 20 for x in Solver([(0, 1000)] * 6, constraints=ball).ask(10))


@pytest.mark.parametrize("rule", ["a * b == 101", "a + b < 0", "a // (b - b) > 0", "1 > 2"])
def test_a_rule_that_nothing_satisfies_is_refused(rule):
    with pytest.raises(ValueError, match="satisfies constraints"):
        Solver({"a": (0, 99), "b": (0, 99)}, constraints=rule)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "so-mi"])
def test_rules_that_allow_few_points_are_exhausted(strategy):
    space, rules = DIVISORS
    result = minimize(lambda x: x["work"] + x["group"], space, maxfev=200, constraints=rules, strategy=strategy, seed=0)
    assert {tuple(e.x.values()) for e in result.history} == {(2**i, 2**j) for i in range(13) for j in range(13 - i)}
    assert (result.nfev, result.status, result.certificate.level) == (91, Status.EXHAUSTED, "global")


def test_a_neighbour_is_the_next_allowed_value():
    solver = Solver(DIVISORS[0], constraints=DIVISORS[1])
    for work, group in [(8, 64), (4, 64), (16, 64), (8, 32), (8, 128)]:
        assert solver.result().certificate.level == "none"
        solver.tell({"work": work, "group": group}, abs(work - 8) + abs(group - 64))
    certificate = solver.result().certificate
    assert (certificate.level, len(certificate.evidence)) == ("neighbourhood", 5)


def test_the_few_points_of_a_box_of_a_hundred_million_are_listed():
    solver = Solver(dict.fromkeys("abcd", (1, 100)), constraints="a * b * c * d == 1001")
    expected = [x for x in itertools.product([1, 7, 11, 13, 77, 91], repeat=4) if math.prod(x) == 1001]
    assert sorted(tuple(x.values()) for x in solver.ask(1000)) == expected


def test_rules_that_allow_many_points_of_a_far_larger_box_are_sampled_evenly():
    rules = [f"4096 % {name} == 0" for name in "abcdef"] + ["a * b * c * d * e * f <= 2**40"]
    solver = Solver(dict.fromkeys("abcdef", (1, 4096)), constraints=rules, seed=0)
    assert solver.state.domain.listed is None
    points = np.array([list(x.values()) for x in solver.ask(100)])
    assert not (4096 % points).any()
    assert min(len(set(column)) for column in points.T) >= 11


@pytest.mark.slow
def test_skipping_what_cannot_hold_loses_no_point():
    space = Space({"a": (-9, 12), "b": Integer(-40, 20, 3), "c": (1, 20)})
    box = np.array(list(itertools.product(*(range(last + 1) for last in space.upper))))
    for seed in range(40):
        rng = random.Random(seed)
        terms = rng.choices(
            ["a", "b", "c", "(a - c) ** 2", "b ** 3", "(7 - b)", "-a", "0.5", "c", "(a > 2)", "c % 3"], k=4
        )
        rule = "{} * {} - {} * {} ".format(*terms) + f"{rng.choice(['<', '<=', '==', '>', '>='])} {rng.randint(-9, 90)}"
        domain = FeasibleSet(space, rule)
        assert sorted(map(list, domain)) == box[domain.allows(box)].tolist() and domain.complete, rule


def test_a_limit_on_a_product_is_listed_in_a_far_larger_box():
    domain = Solver(dict.fromkeys("abcd", (1, 1000)), constraints="a * b * c * d <= 64").state.domain
    assert len(list(domain)) == sum(64 // (a * b * c) for a, b, c in itertools.product(range(1, 65), repeat=3))
