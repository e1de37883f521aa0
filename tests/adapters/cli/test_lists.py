"""`--var` and `--candidates` read a list in one way, and a value keeps its identity when its list changes."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bboa import Candidates, Categorical, Ordinal, Real, Study


def column(items, name="c.csv"):
    Path(name).write_text("a\n" + "".join(f"{item}\n" for item in items.split(",")))
    return name


def levels(path="s.db"):
    return sorted(map(repr, Study(path).space.variables[0].levels))


def ask_all(cli):
    return json.loads(cli("ask s.db -n 99 --json").out)


def tell_all(cli):
    for row in ask_all(cli):
        cli("tell s.db --value 1 --id", row["id"])


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ("3.9,3.10,3.11", ["3.9", "3.10", "3.11"]),
        ("3.12,3.10,3.11", ["3.12", "3.10", "3.11"]),
        ("3.5,3.10", ["3.5", "3.10"]),
        ("1.1,1.10", ["1.1", "1.10"]),
        ("0.9,0.10,0.11", ["0.9", "0.10", "0.11"]),
        ("007,010", ["007", "010"]),
        ("0.25,0.50,0.75", [0.25, 0.5, 0.75]),
        ("8,16,auto", ["8", "16", "auto"]),
    ],
)
def test_both_readers_give_the_same_values(cli, items, expected):
    cli(f"init s.db --var a={items}"), cli("init c.db --candidates", column(items))
    assert levels() == levels("c.db") == sorted(map(repr, expected))


@pytest.mark.parametrize("items", ["12.50,3.10,4.99", "0.50,0.25,0.75", "0.120,0.455,0.300", "3.10,7.25,12.33"])
def test_a_column_that_a_spreadsheet_has_padded_holds_numbers(cli, items):
    cli("init s.db --candidates", column(items))
    assert Study("s.db").space.variables[0] == Ordinal(sorted(map(float, items.split(","))))


def test_a_zero_is_not_dropped_in_silence_and_can_be_kept(cli):
    assert "1.10 is taken as 1.1" in cli("init s.db --candidates", column("1.10,1.20")).err
    assert "22.10 is taken as 22.1" in cli("init u.db --candidates", column("20.04,22.10")).err
    cli("init c.db --candidates", column("'1.10,1.20"))
    assert levels("c.db") == ["'1.10'", "'1.20'"]


@pytest.mark.parametrize("as_column", [False, True])
@pytest.mark.parametrize(
    ("before", "after", "new"),
    [
        ("10,20", "10,20,20b", ["20b"]),
        ("10,20", "10,20,30,20b", [30, "20b"]),
        ("10,20,20b", "10,20,30", ["30"]),
        ("7,10", "7,10,007", ["007"]),
        ("1.25,1.50", "1.25,1.50,off", ["off"]),
        ("1.10,1.20", "1.10,1.20,1.21", ["1.21"]),
        ("3.1,3.9", "3.1,3.9,3.10", ["3.10"]),
        ("3.9,3.10", "3.9,3.12", ["3.12"]),
        ("1,2", "1.0,2.0,2.5", [2.5]),
    ],
)
def test_only_what_is_new_in_a_list_is_asked_for(cli, as_column, before, after, new):
    def option(items):
        return f"--candidates {column(items)}" if as_column else f"--var a={items}"

    cli(f"init s.db {option(before)}"), tell_all(cli), cli(f"change s.db {option(after)}")
    assert sorted((row["a"] for row in ask_all(cli)), key=repr) == sorted(new, key=repr)


def test_numbers_with_units_and_decimal_commas_keep_their_identity_beside_a_word(cli):
    Path("c.csv").write_text("a;b\n1,5 g;x\n20 g;x\n")
    cli("init s.db --candidates c.csv"), tell_all(cli)
    Path("c.csv").write_text("a;b\n1,5 g;x\n20 g;x\nplenty;x\n")
    cli("change s.db --candidates c.csv")
    assert [row["a"] for row in ask_all(cli)] == ["plenty"]


def test_a_study_that_has_a_version_as_a_number_still_matches_its_init(cli):
    Study("s.db", Candidates([{"a": 3.9}, {"a": 3.1}, {"a": 3.11}]))
    assert "unchanged" in cli("init s.db --candidates", column("3.9,3.10,3.11")).err


@pytest.mark.parametrize(
    "specs", [("8,16,32", "8,16,32,auto"), ("8,16,32,auto", "8,16,32"), ("8,16,32,auto", "8..32:8")]
)
def test_an_earlier_study_matches_whether_or_not_a_list_has_a_word(cli, specs):
    cli(f"init old.db --var a={specs[0]}")
    Path("t.csv").write_text("a,value\n8,3\n16,1\n32,2\n"), cli("tell old.db t.csv")
    cli(f"init s.db --var a={specs[1]} --earlier old.db")
    study = Study("s.db")
    places = study.state.earlier[0].placed_in(study.space).points[:, 0]
    assert [str(study.space.variables[0].value(int(place))) for place in places] == ["8", "16", "32"]


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        ("Shell,12\nBP,7\nTotal,11", 3),
        ("Shell,12\nBP,7\nTotal,19", 2),
        ("Shell,12.25\nBP,7.5\nTotal,19.8", 2),
        ("Shell,12\nBP,7\nTotal,11\nTotal,30", 3),
        ("Shell,12\nBP,7\nSum,19\nAverage,9.5\nMax,12", 2),
        ("Shell,12\nBP,7\nTotal Energies,11\nBest,9", 4),
        ("Shell,12\nBP,7\nGrand total,20", 2),
        ("Shell,12\nBP,7\nTotal,", 2),
        ("Shell,oil\nBP,gas\nTotal,oil", 3),
        ("Shell,oil\nBP,gas\nTotal,2", 2),
    ],
)
def test_a_row_is_a_total_only_if_it_sums_up_the_others(cli, rows, count):
    Path("c.csv").write_text(f"firm,price\n{rows}\n")
    cli("init s.db --candidates c.csv")
    assert Study("s.db").space.size == count


def test_one_column_that_adds_up_by_chance_makes_no_total(cli):
    Path("c.csv").write_text("firm,listed,price\nShell,1,12\nBP,0,7\nTotal,1,31\n")
    assert "'Total' is a candidate" in cli("init s.db --candidates c.csv").err


@pytest.mark.parametrize("digits", [16, 15, 7])
@pytest.mark.parametrize("more", [[], ["--ignore-ids"]])
def test_long_numbers_come_back_from_a_workbook(cli, digits, more):
    long = np.logspace(-3, 0, 7).tolist()
    Study("s.db", {"a": Ordinal(long), "b": Real(long[1], long[3])}, [long[1], long[1]])
    cli("ask s.db -n 12 -o x.xlsx")
    book = openpyxl.load_workbook("x.xlsx")
    for _, a, b, value in book.active.iter_rows(min_row=2):
        a.value, b.value, value.value = float(f"{a.value:.{digits}g}"), float(f"{b.value:.{digits}g}"), 1
    book.save("x.xlsx")
    assert "12 new" in cli("tell s.db x.xlsx", *more).out
    assert all(run.x["a"] in long and not run.outside for run in Study("s.db").result().history)


def test_a_displayed_number_is_enough_beside_its_id_and_another_level_is_not(cli):
    Study("s.db", {"a": Ordinal([10**-2.5, 0.01])}, [10**-2.5]).ask()
    Path("t.csv").write_text("id,a,value\n1,0.01,5\n"), cli("tell s.db t.csv", code=2)
    Path("t.csv").write_text("a,value\n0.00316,5\n"), cli("tell s.db t.csv", code=2)
    Path("t.csv").write_text("id,a,value\n1,3.16E-03,5\n"), cli("tell s.db t.csv")


def test_long_candidates_keep_their_identity_in_a_workbook(cli):
    long = np.logspace(-3, 0, 7).tolist()
    cli("init s.db --candidates", column(",".join(map(str, long)))), tell_all(cli)
    cli("change s.db --candidates", column(",".join(f"{number:.15g}" for number in [*long, 2.5])))
    assert [row["a"] for row in ask_all(cli)] == [2.5]


@pytest.mark.parametrize(
    ("spec", "variable", "said"),
    [
        ("3,1,2:unordered", Categorical([3, 1, 2]), "3 numbers with no order"),
        ("0..4:2:unordered", Categorical([0, 2, 4]), "3 numbers with no order"),
        ("low,mid,high:ordered", Ordinal(["low", "mid", "high"]), "3 choices in this order"),
        ("1.50,2.50:text:unordered", Categorical(["1.50", "2.50"]), "2 choices with no order"),
    ],
)
def test_a_list_can_say_whether_it_has_an_order(cli, spec, variable, said):
    assert said in cli(f"init s.db --var a={spec}").err
    assert Study("s.db").space.variables[0] == variable
    assert "unchanged" in cli(f"init s.db --var a={spec}").err


@pytest.mark.parametrize("spec", ["a,b:ordered:unordered", "0.0..1.0:unordered", "a,b:unorder", "1..5:ordered"])
def test_an_unclear_order_is_refused(cli, spec):
    assert spec in cli(f"init s.db --var a={spec}", code=2).err
