import json
import re

import pytest

import bboa
from bboa import Categorical, Integer, Ordinal, Real
from bboa.errors import InvalidType, InvalidValue
from bboa_adapters import read_space

cs = pytest.importorskip("ConfigSpace")

OLD = """\
@1:pick-rule {first, 2nd, 0.50} [first]  # a comment
depth [1, 1e3] [10]il
decay [0.5,1][0.95]

Conditionals:
depth | @1:pick-rule in {2nd, 0.5}
depth | decay in {1}
Forbidden:
{@1:pick-rule=2nd, depth=1}
"""
NEW = """\
@1:pick-rule categorical {"first", '2nd', 0.50} ["first"]
depth\tinteger [1, 1000] [10] log
decay real [0.5, 1] [0.95]
depth | @1:pick-rule in {2nd, 0.50} && decay == 1
{ @1:pick-rule = 2nd , depth = 1 }
"""


@pytest.mark.parametrize(("text", "name"), [(OLD, "a.pcs"), (NEW, "a.pcs"), (NEW.replace("\n", "\r\n"), "params.txt")])
def test_both_forms_of_pcs_give_the_same_space(read, text, name):
    assert read(text, name) == {
        "space": {
            "@1:pick-rule": Categorical(["first", "2nd", "0.50"]),
            "depth": Integer(1, 1000, log=True, when="`@1:pick-rule` in ('2nd', '0.50') and decay == 1"),
            "decay": Real(0.5, 1),
        },
        "constraints": ["not (`@1:pick-rule` == '2nd' and depth == 1)"],
        "x0": {"@1:pick-rule": "first", "decay": 0.95},
    }


def test_pcs_compares_an_ordinal_by_its_order_and_reads_clauses_with_operators(read):
    arguments = read(
        "heat ordinal {cold, warm, hot} [cold]\na integer [1, 9] [5]\nb integer [1, 9] [2]\n"
        "b | heat > cold && a < 7 || a==9\n{ (a < b) && (heat == hot) }",
        "a.pcs",
    )
    assert arguments["space"]["heat"] == Ordinal(["cold", "warm", "hot"])
    assert arguments["space"]["b"].when == "(heat in ('warm', 'hot') and a < 7) or a == 9"
    assert arguments["constraints"] == ["not (a < b and heat == 'hot')"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b [1, 2]", "no parameter with its default"),
        ("b {u, v} [w]", "not a value of b"),
        ("b [1, 2] [3]", "not a value"),
        ("b [0, 2] [1]l", "above zero"),
        ("b [1, x] [1]", "two numbers"),
        ("b | a in {x}", "b is not a parameter"),
        ("a | a in {z}", "not a value of a"),
        ("a | a > x", "no order"),
        ('a | "" != x', "not a condition"),
        ("a | a is x", "not a condition"),
        ("{a=x", "closing brace"),
        ("{a=y, b}", "lacks a name or a value"),
        ("{=x}", "lacks a name"),
    ],
)
def test_a_malformed_line_of_pcs_gets_one_error_that_names_it(read, line, message):
    with pytest.raises(InvalidValue, match=rf"a.pcs, line 2: .*{message}"):
        read("a {x, y} [x]\n" + line, "a.pcs")


def test_forbidden_defaults_are_refused(read):
    with pytest.raises(InvalidValue, match="start is forbidden"):
        read("a {x, y} [x]\n{a=x}", "a.pcs")


@pytest.fixture
def theirs():
    space = cs.ConfigurationSpace(
        {"model": ["tree", "net", None], "low": (1, 4), "high": (1, 4), "bias": [True, False]}
    )
    space.add(cs.OrdinalHyperparameter("size", ["small", "medium", "large"]), cs.Constant("jobs", 2))
    space.add(cs.Float("rate", (1e-4, 1), log=True, default=0.01))
    model, low, high, bias, size, rate = (space[name] for name in ("model", "low", "high", "bias", "size", "rate"))
    space.add(
        cs.InCondition(size, model, ["net", "tree"]),
        cs.NotEqualsCondition(bias, size, "small"),
        cs.OrConjunction(
            cs.AndConjunction(cs.GreaterThanCondition(rate, size, "small"), cs.EqualsCondition(rate, model, "net")),
            cs.EqualsCondition(rate, low, 1),
        ),
        cs.ForbiddenLessThanRelation(high, low),
        cs.ForbiddenAndConjunction(cs.ForbiddenInClause(size, ["large", "medium"]), cs.ForbiddenEqualsClause(high, 4)),
    )
    return space


def test_a_configuration_space_and_ours_accept_each_others_points(theirs):
    arguments = read_space(theirs)
    assert arguments["x0"] == dict(theirs.get_default_configuration())
    assert arguments["space"]["rate"].log and arguments["space"]["size"].ordered
    solver = bboa.Solver(**arguments, seed=0)
    for x in solver.ask(60):
        cs.Configuration(theirs, values=x).check_valid_configuration()
    theirs.seed(0)
    assert all(solver.allows(dict(configuration)) for configuration in theirs.sample_configuration(200))


@pytest.mark.parametrize("form", ["json", "yaml"])
def test_a_saved_configuration_space_gives_the_same_under_any_name(theirs, read, tmp_path, form):
    getattr(theirs, f"to_{form}")(tmp_path / "saved")
    text = (tmp_path / "saved").read_text()
    assert read("\ufeff" + text.replace("\n", "\r\n"), f"space.{form}") == read(text, "space") == read_space(theirs)
    assert read("# mine\n" + text.replace("\n  ", "\n\t"), f"space.{form}") == read_space(theirs)


@pytest.mark.parametrize("form", ["json", "yaml"])
def test_an_entry_that_the_library_refuses_is_found_in_the_file(theirs, read, tmp_path, form):
    getattr(theirs, f"to_{form}")(tmp_path / "saved", indent=2)
    text = (tmp_path / "saved").read_text().replace("NEQ", "other")
    with pytest.raises(InvalidValue, match="cannot read this") as raised:
        read(text, f"space.{form}")
    line = int(re.search(r"line (\d+)", str(raised.value))[1])
    assert "other" in "".join(text.splitlines()[line - 1 : line + 3])


def test_a_prior_is_named_as_unused():
    space = cs.ConfigurationSpace({"a": cs.Float("a", (0, 1), distribution=cs.Normal(0.3, 0.1))})
    with pytest.warns(UserWarning, match="distributions of a are not used"):
        assert read_space(space)["space"] == {"a": Real(0, 1)}


ALIASES = "hyperparameters: []\nk0: &k0 [1, 1]\n" + "".join(f"k{k + 1}: &k{k + 1} [*k{k}, *k{k}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ('{\n"hyperparameters": [,]}', "a.json", "line 2: This is not JSON"),
        ("[1]", "a.json", "no list of hyperparameters"),
        ("[" * 100_000, "a.json", "too deeply"),
        (json.dumps({"hyperparameters": [{"name": "a", "type": "other"}]}), "a.json", "cannot read this"),
        ("a: 1\nhyperparameters: [}", "a.yaml", "line 2: This is not plain YAML"),
        ("hyperparameters: !!python/object/apply:os.getcwd []", "a.yaml", "not plain YAML"),
        (ALIASES, "a.yaml", "holds too much"),
    ],
    ids=lambda text: text[:20],
)
def test_a_malformed_configuration_space_gets_one_error(read, text, name, message):
    with pytest.raises(InvalidValue, match=message):
        read(text, name)


def test_what_is_no_source_is_refused(tmp_path):
    with pytest.raises(InvalidType, match="path of a file"):
        read_space({"a": (1, 2)})
    with pytest.raises(InvalidValue, match="Check the path"):
        read_space(tmp_path / "absent.pcs")
