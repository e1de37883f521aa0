import itertools
import random
import re
import warnings

import pytest

import bboa
from bboa import Categorical, Integer, Ordinal, Real
from bboa.errors import InvalidValue

FILE = """\
# name  switch      type   values
method  "--"        c      (tabu, anneal, "late acceptance")
tenure  "--tenure " i,log  (1, 500)     | method == "tabu"   # it's short
heat    "--heat="   r,log  (0.01, 10)   | method %in% c("anneal")
share   "-s "       r      (0, 0.5)
effort  "--effort " o      (1, 2, 4)
fixed   "--mode="   c      (quiet)

[forbidden]
method == "anneal" & effort == 4

[global]
digits = 2
"""


def test_a_parameter_file_gives_its_variables_and_rules(read):
    assert read(FILE) == {
        "space": {
            "method": Categorical(["tabu", "anneal", "late acceptance"]),
            "tenure": Integer(1, 500, log=True, when="method == 'tabu'"),
            "heat": Real(0.01, 10, log=True, when="method == 'anneal'"),
            "share": Real(0, 0.5, step=0.01),
            "effort": Ordinal(["1", "2", "4"]),
            "fixed": Categorical(["quiet"]),
        },
        "constraints": ["not (method == 'anneal' and effort == '4')"],
        "x0": None,
    }


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: "\ufeff" + text,
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: ("# José\n" + text).encode("latin-1"),
    "tabs": lambda text: re.sub("  +", "\t", text),
    "single quotes": lambda text: text.replace('"', "'"),
    "curly quotes": lambda text: re.sub('"([^"]*)"', "\u201c\\1\u201d", text),
    "all quoted": lambda text: text.replace("(tabu, anneal", '("tabu" ,"anneal"').replace("(1, 2, 4)", '("1","2","4")'),
    "indented": lambda text: text.replace("\n", " \n  ").rstrip(),
    "doubled signs": lambda text: text.replace(" & ", " && "),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_gives_the_same_space_however_it_was_saved(read, way):
    assert read(SAVED[way](FILE)) == read(FILE)


def allowed(arguments):
    """Every point of a small space."""
    solver = bboa.Solver(**arguments)
    return {frozenset(solver.space.decode(point).items()) for point in solver.state.domain}


def points(*dicts):
    return {frozenset(x.items()) for x in dicts}


CHAIN = 'a "" c (x, y)\nb "" c (1, 2) | a == "x"\n'


@pytest.mark.parametrize(
    ("condition", "active"),
    [
        ("b != 1", ["2"]),
        ("!(b == 1)", ["2"]),
        ("!b %in% c(1)", ["2", None]),  # in R, NA is in no list
        ("is.na(b)", [None]),
        ("!is.na(b)", ["1", "2"]),
        ('b == 1 | a == "y"', ["1", None]),
        ('!(b == 1 & a == "x")', ["2", None]),  # NA & FALSE is FALSE
        ("as.numeric(b) * 2 > 3", ["2"]),
        ("1 < b", ["2"]),
        ("b %in% 2:5", ["2"]),
        ("b == 1.0", ["1"]),
        ("TRUE", ["1", "2", None]),
        ("FALSE", []),
    ],
)
def test_a_condition_treats_an_inactive_parameter_as_r_does(read, condition, active):
    found = map(dict, allowed(read(f'{CHAIN}c "" c (on) | {condition}')))
    assert {x.get("b") for x in found if "c" in x} == set(active)


def test_a_number_finds_its_choice_where_r_would_miss_it(read):
    with pytest.warns(UserWarning, match="with the text 1e-04"):
        space = read('a "" o (0, 0.0001, 0.001)\nb "" i (1, 2) | a %in% c(0.0001, 0.001)')["space"]
    assert space["b"].when == "a in ('0.0001', '0.001')"


def test_one_side_of_an_or_forbids_although_the_other_is_inactive(read):
    arguments = read(f'{CHAIN}n "" i (1, 2)\n[forbidden]\nb == 1 | n == 2')
    assert allowed(arguments) == points({"a": "x", "b": "2", "n": 1}, {"a": "y", "n": 1})


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ('1, "n"', lambda n: range(1, n + 1)),
        ("n, 2 * n", lambda n: range(n, 2 * n + 1)),
        ('"n / 2", "min(n, 4)"', lambda n: range(n // 2, min(n, 4) + 1)),
        ('"-n / 2", 0', lambda n: range(int(-n / 2), 1)),
        ('0, "round(n / 2)"', lambda n: range(round(n / 2) + 1)),
        ('"floor(n / 3)", "ceiling(n / 3) + n %% 2"', lambda n: range(n // 3, -(-n // 3) + n % 2 + 1)),
    ],
)
def test_dependent_bounds_allow_what_irace_would_sample(read, bounds, expected):
    arguments = read(f'k "" i ({bounds})\nn "" i (1, 6)')
    assert allowed(arguments) == points(*({"k": k, "n": n} for n in range(1, 7) for k in expected(n)))


def test_a_parameter_is_inactive_where_its_bound_is(read):
    arguments = read('a "" c (x, y)\nn "" i (1, 2) | a == "x"\nk "" i (1, n)')
    assert allowed(arguments) == points({"a": "y"}, *({"a": "x", "n": n, "k": k} for n, k in [(1, 1), (2, 1), (2, 2)]))


def test_bounds_that_need_more_digits_get_them_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 1: rate gets 6 digits"):
        assert read('rate "" r (0.000001, 0.1)')["space"]["rate"] == Real(1e-6, 0.1, step=1e-6)
    assert read('rate "" r (0, 1)\n[global]\ndigits = 15')["space"]["rate"] == Real(0, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("k --k i (1, 2)", "quotation marks"),
        ('k "" x (1, 2)', "a type"),
        ('k "" i (1, 2', "closing bracket"),
        ('k "" i (1, 2, 3)', "two bounds"),
        ('k "" i (2, 1)', "Swap"),
        ('k "" i (0.5, 2)', "whole"),
        ('k "" r,log (0, 2)', "above 0"),
        ('k "" c (u,, v)', "empty item"),
        ('k "" c (u, u)', "twice"),
        ('k "" c ()', "at least one"),
        ('a "" c (u)', "defined twice"),
        ('k "" c (u) a == "x"', r"Put \| before"),
        ('k "" c (u) |', "found the end"),
        ('k "" c (u) | a = "x"', "Compare with =="),
        ('k "" c (u) | aa == "x"', "Did you mean a"),
        ('k "" c (u) | a == x', "quotation marks"),
        ('k "" c (u) | a', "Compare it"),
        ('k "" c (u) | a + 1 > 2', "used as a number"),
        ('k "" c (u) | k == "u"', "circle"),
        ('k "" i (1, "k")', "circle"),
        ('k "" r (0, "1 / (b - 1)")', "no limit"),
        ('k "" c (u) | system("touch made")', "system cannot be used"),
        ('k "" c (u) | ' + "(" * 5000 + "b" + ")" * 5000, "too deeply"),
        ('k "" c (u) | ' + "!" * 5000 + "b", "too deeply"),
        ('k "" c (u) | ' + "1 + " * 5000 + "b", "too deeply"),
        ('k "" c (u) | ' + "round(" * 30 + "b / 3" + " / 3)" * 30, "too involved"),
        ('k "" c (u) | 9^9^9^9 > b', "no finite result"),
        ('k "" c (u) | is.na(a, b)', "cannot be used"),
        ('k "" c (' + ",".join(map(str, range(3000))) + ")", "list is too long"),
        ("k" * 200_000, "too long"),
        ("[other]", "no section"),
    ],
    ids=lambda text: text[:40],
)
def test_a_malformed_line_gets_one_error_that_names_it(read, line, message):
    with pytest.raises(InvalidValue, match=rf"parameters.txt, line 3: .*{message}"):
        read(CHAIN + line)


def test_files_beyond_the_limits_are_refused(read):
    with pytest.raises(InvalidValue, match="line 2001: There are too many"):
        read("".join(f'p{k} "" i (1, 2)\n' for k in range(3000)))
    with pytest.raises(InvalidValue, match="limit is 5 MB"):
        read("#" * 6_000_000)
    with pytest.raises(InvalidValue, match="not a text file"):
        read(b"PK\x03\x04\0\0")
    with pytest.raises(InvalidValue, match="no parameters"):
        read("# nothing\n")
    with pytest.raises(InvalidValue, match=r"line 4: .*too involved"):  # 2**30 alternatives
        read(CHAIN + "[forbidden]\n" + " & ".join(['(b == 1 | a == "y")'] * 30))
    ladder = "".join(f'p{k + 2} "" c (u) | is.na(p{k}) & is.na(p{k + 1})\n' for k in range(60))
    with pytest.raises(InvalidValue, match=r"too involved|too long"):  # each is written out in terms of two others
        read('a "" c (x, y)\np0 "" c (u) | a == "x"\np1 "" c (u) | a == "y"\n' + ladder)


def random_test(rng, names, depth):
    """An expression in R, and a function that gives its value there: True, False, or None for NA."""
    name, level = rng.choice(names), rng.randint(1, 2)
    if not depth or rng.random() < 0.25:
        return rng.choice(
            [
                (f"{name} == {level}", lambda x: x[name] == level if name in x else None),
                (f"{name} > {level}", lambda x: x[name] > level if name in x else None),
                (f"{name} %in% c({level}, 3)", lambda x: x.get(name) in (level, 3)),
                (f"is.na({name})", lambda x: name not in x),
            ]
        )
    (left, f), (right, g), sign = (
        random_test(rng, names, depth - 1),
        random_test(rng, names, depth - 1),
        rng.choice("!&|"),
    )
    if sign == "!":
        return f"!({left})", lambda x: None if f(x) is None else not f(x)
    decisive = sign == "|"
    return (
        f"({left}) {sign} ({right})",
        lambda x: decisive if decisive in (f(x), g(x)) else None if None in (f(x), g(x)) else not decisive,
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_conditions_and_forbidden_lines_follow_three_valued_logic(read, seed):
    rng, names = random.Random(seed), "abcd"
    conditions = {name: random_test(rng, names[:k], 2) for k, name in enumerate(names) if k}
    text, is_forbidden = random_test(rng, names, 2)
    lines = ['a "" i (1, 3)', *(f'{name} "" i (1, 3) | {own}' for name, (own, _) in conditions.items())]
    arguments = read("\n".join([*lines, 'z "" i (1, 2)', "[forbidden]", f"z == 1 & ({text})"]))
    solver = bboa.Solver(**arguments)
    for values in itertools.product((1, 2, 3), repeat=4):
        x = {"z": 1}
        for name, value in zip(names, values, strict=True):
            if name == "a" or conditions[name][1](x):
                x[name] = value
        assert solver.space.decode((*(value - 1 for value in values), 0)) == x
        assert solver.allows(x) == (not is_forbidden(x))


PIECES = [*"()[]{}\"'`,|&!=<>-+*/^:#\\\n\t .%0", "%in%", "%%", "c(", "is.na(", "min(", "round(", "NA", "1e99", "1e999"]
PIECES += ["TRUE", "share", "effort", "tenure", "heat", "method", "\u0663", "\xb2", "log", "-1", "1:3", "c()", '""']


def mutated(rng, text):
    parts = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(parts))
        parts[place : place + rng.randint(0, 2)] = rng.choices([*PIECES, *parts], k=rng.randint(0, 2))
    return "".join(parts)


FUZZED = {
    "parameters.txt": FILE.replace(
        "\n[forbidden]\n",
        'deep "" r ("share / 2", "max(heat, round(tenure * 0.3, 1))") | !is.na(heat) | as.numeric(effort) ^ 2 > 3\n'
        "[forbidden]\n(share > 0.1) + (tenure %in% 1:3) == 2 | abs(heat - share) < tenure %% 2\n",
    ),
    "space.pcs": "method ordinal {a, b, c} [a]\nshare real [0.1, 1] [0.5] log\ntenure [1, 9] [2]i\n"
    "share | method > a && tenure != 3 || method in {a}\n{method=b, tenure=1}\n{ tenure < share && method == c }\n",
    "scenario.txt": '.n <- 2\nmaxExperiments = 10 * .n\ninstances = c("a", 1:3)\nexecDir = paste0("a", "b")\nmu = 5\n',
}


def fuzz(read, name, count):
    read(FILE)
    read(FUZZED[name], name)
    for seed in range(count):
        text = mutated(random.Random(seed), FUZZED[name])
        with warnings.catch_warnings(action="ignore"):
            try:
                arguments = read(text, name)
            except InvalidValue as error:
                assert re.match(r"\S+(, line \d+)?: \S", str(error)), text
            else:
                bboa.Space(arguments["space"])


@pytest.mark.slow
@pytest.mark.parametrize("name", FUZZED)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name):
    fuzz(read, name, 500)
