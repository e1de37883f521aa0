import math
import tracemalloc

import numpy as np
import pytest

from bboa import BBOAError, Categorical, Integer, Ordinal, Real, Solver, Space, minimize


def all_values(variable):
    solver = Solver([variable], seed=0)
    return sorted(x for (x,) in solver.ask(1000))


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 0.3, step=0.1), [0.0, 0.1, 0.2, 0.3]),
        (Real(0.1, 0.75, step=0.2), [0.1, 0.3, 0.5, 0.7]),
        (Real(-1e-9, 1e-9, step=1e-9), [-1e-9, 0.0, 1e-9]),
        (Real(2.5, 2.5), [2.5]),
        (Integer(0, 10, step=3), [0, 3, 6, 9]),
        (Integer(1, 12, log=True), list(range(1, 13))),
        (Integer(10**18, 10**18 + 2), [10**18, 10**18 + 1, 10**18 + 2]),
        ((np.int64(3), 3.0), [3]),
        (Ordinal(np.array([32, 8, 16])), [8, 16, 32]),
        (Categorical(["b", "a"]), ["a", "b"]),
    ],
)
def test_a_variable_has_exactly_its_values_as_plain_python(variable, values):
    found = all_values(variable)
    assert found == values
    assert [type(value) for value in found] == [type(value) for value in values]


@pytest.mark.parametrize(
    "variable",
    [
        Real(0, 1),
        Real(-math.pi, math.e),
        Real(1e-8, 1e3, log=True),
        Real(1e9, 1e9 + 1e-3),
        Real(-1e300, 1e300),
        Real(None, None),
        Real(2.5, None),
        Real(None, 7.0, step=0.25),
        Real(0, 1, step=1 / 3),
        Integer(None, 5, step=4),
        Integer(0, 2**53),
    ],
)
def test_values_lead_back_to_their_coordinates(variable):
    first, last = max(variable.first, -(2**40)), min(variable.last, 2**53 if variable.high else 2**40)
    indices = sorted({first, first + 1, last - 1, last, *np.random.default_rng(0).integers(first, last, 200).tolist()})
    values = [variable.value(index) for index in indices]
    assert values == sorted(set(values))
    assert [variable.index(value) for value in values] == indices


def test_a_sum_of_decimal_steps_is_on_the_lattice():
    solver = Solver([Real(0, 0.3, step=0.1)])
    solver.tell([0.1 + 0.1 + 0.1], 1.0)
    assert solver.result().x == [0.3]


def test_a_continuous_value_is_kept_as_it_was_told():
    solver = Solver([Real(0, 1)], x0=[1 / 3])
    assert solver.ask() == [1 / 3]
    solver.tell([math.pi / 10], 0.0)
    assert solver.result().x == [math.pi / 10]


def test_choices_that_compare_equal_or_cannot_be_hashed_stay_apart():
    choices = [1, 1.0, True, None, math.nan, [1, 2], (1, 2)]
    solver = Solver([Categorical(choices)])
    for x in solver.ask(10):
        solver.tell(x, 0 if x[0] is True else 1)
    assert solver.done
    assert solver.nfev == len(choices)
    assert solver.result().x[0] is True


@pytest.mark.slow
def test_a_huge_range_takes_little_memory():
    minimize(sum, [(0, 10**12)] * 2, maxfev=30, seed=0)  # imports happen here
    tracemalloc.start()
    minimize(lambda x: abs(x[0] - 5) + x[1], [(0, 10**12)] * 2, maxfev=30, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["auto", "nm-bboa"])
def test_open_sides_reach_far_minima(strategy):
    space = [(None, None), (0, None), Integer(None, 0, step=5)]
    result = minimize(
        lambda x: abs(x[0] + 1234) + abs(x[1] - 567) + abs(x[2] + 890),
        space,
        maxfev=800,
        target=0,
        strategy=strategy,
        seed=0,
    )
    assert result.x == [-1234, 567, -890]


def test_a_log_scale_starts_and_samples_by_ratio():
    start, *others = (x for (x,) in Solver([Integer(1, 10**6, log=True)], seed=0).ask(33))
    assert start == 1000
    assert 12 <= sum(x < 1000 for x in others) <= 20


@pytest.mark.parametrize(
    ("make", "kind", "words"),
    [
        (lambda: Space([(5, 1)]), ValueError, "reversed"),
        (lambda: Space([]), ValueError, "empty"),
        (lambda: Space({}), ValueError, "empty"),
        (lambda: Space([(0.5, 2)]), ValueError, "Real"),
        (lambda: Space([(0, 5, 1)]), TypeError, "pair"),
        (lambda: Space((0, 5)), TypeError, "pair"),
        (lambda: Space({1: (0, 5)}), TypeError, "strings"),
        (lambda: Space([(0, 1)] * 2001), ValueError, "limit"),
        (lambda: Integer(0, 10**17), ValueError, "too wide"),
        (lambda: Integer(0, math.nan), ValueError, "whole"),
        (lambda: Integer(0, 5, step=0), ValueError, "at least 1"),
        (lambda: Integer(0, 5, log=True), ValueError, "above zero"),
        (lambda: Integer("0", 5), TypeError, "whole"),
        (lambda: Real(1, 0), ValueError, "reversed"),
        (lambda: Real(0, 1, step=1e-20), ValueError, "too wide"),
        (lambda: Real(1e9, 1e9 + 1, step=1e-9), ValueError, "too small"),
        (lambda: Real(1, 2, step=0.5, log=True), ValueError, "both"),
        (lambda: Ordinal([]), ValueError, "empty"),
        (lambda: Ordinal([1, 2, 1]), ValueError, "twice"),
        (lambda: Categorical("abc"), TypeError, "list"),
        (lambda: Categorical({"a", "b"}), TypeError, "list"),
    ],
)
def test_a_bad_space_is_refused_with_its_cause(make, kind, words):
    with pytest.raises(kind, match=words) as caught:
        make()
    assert isinstance(caught.value, BBOAError)
