import pytest

import bboa
from bboa.views import words
from bboa.views.progress import progress


def told(answers, space=((0, 9),), **arguments):
    solver = bboa.Solver(space, **arguments)
    for x, *answer in answers:
        solver.tell([x], *answer)
    return solver.result()


def test_the_gain_and_its_age():
    assert progress(told([(1, 8), (2, 6), (3, 6), (4, None)])) == [
        "This result is 2 (25%) lower than the first evaluation, which gave 8.",
        "The best value last improved 2 evaluations ago.",
    ]
    assert progress(told([(0, None), (1, 9, [1]), (2, -1), (3, 3)], maximize=True)) == [
        "This result is 4 higher than the first evaluation that was complete and feasible, which gave -1.",
        "The best value last improved with the latest evaluation.",
    ]
    assert progress(told([(1, 0), (2, 6)]))[0] == "This result is no gain over the first evaluation."
    assert progress(told([(1, 0, [1])])) == []


def test_polishing_is_told_from_progress():
    assert progress(told([(1, 8), (2, 2.01), (3, 5), (4, 2), (5, 9)]))[1] == (
        "The best value last improved 1 evaluation ago, but 99% of the gain was there 3 evaluations ago."
    )


def test_choices_without_a_result_are_named():
    space = [bboa.Categorical(["p", "q", "r"])]
    assert words.untried_warning(told([("p", 1), ("q", None)], space)).endswith(": x[0] = q and x[0] = r.")
    assert words.untried_warning(told([("p", 1), ("q", 2), ("r", 3)], space)) is None


def test_a_front_has_a_gain_in_each_objective():
    result = told([(1, [4, 4]), (2, [2, 1]), (3, [5, 6]), (4, [9, 0])], objectives={"time": "min", "yield": "max"})
    assert progress(result) == [
        "The best time, 2, is 2 (50%) lower than the first evaluation, which gave 4.",
        "The best yield, 6, is 2 (50%) higher than the first evaluation, which gave 4.",
        "The front last gained a point 1 evaluation ago.",
    ]


def test_under_noise_the_story_is_that_of_the_best_mean():
    result = told([(1, 9), (5, 2), (1, 0), (5, 2), (1, 9), (5, 2)], noisy=True)
    assert progress(result)[1] == "The best point was first tried 4 evaluations ago."


@pytest.mark.parametrize(
    ("variable", "value", "bound"),
    [
        (bboa.Integer(0, 10, step=3), 9, "upper bound of 9"),
        (bboa.Integer(2, None), 2, "lower bound of 2"),
        (bboa.Real(0, 1), 0.99999, "upper bound of 1"),
        (bboa.Ordinal([32, 16, 8]), 32, "upper bound of 32"),
        (bboa.Real(0, None), 5.0, None),
        (bboa.Integer(0, 9), 8, None),
        (bboa.Integer(0, 1), 1, None),
        (bboa.Categorical([1, 2, 3]), 3, None),
    ],
)
def test_only_a_bound_that_could_be_widened_is_warned_of(variable, value, bound):
    warning = words.bound_warning(told([(value, 1)], [variable]))
    assert f"x[0] at its {bound}." in warning if bound else warning is None


def test_the_answer_is_compared_with_the_users_start_whenever_that_finished():
    assert progress(told([(1, 9), (7, 8), (2, 6)], x0=[7]))[0] == (
        "This result is 2 (25%) lower than the given start, which gave 8."
    )
