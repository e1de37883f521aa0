import json
from pathlib import Path

import pytest

from bboa import Study

INIT = "init s.db --var a=0..2 b=0..1 --objective time=min --objective yield=max --seed 0"
FRONT = [{"x": {"a": a, "b": 0}, "outputs": {"time": a, "yield": a}} for a in range(3)]


def facts(cli, study="s.db"):
    return json.loads(cli(f"status {study} --json").out)


def tell(cli, text, options="", code=0):
    Path("sheet.csv").write_text(text)
    return cli(f"tell s.db sheet.csv {options}", code=code)


def test_each_objective_is_a_column_and_status_lists_the_front(cli):
    cli(INIT)
    header, *rows = cli("ask s.db -n 6").out.splitlines()
    assert header == "id,a,b,time,yield"
    cells = [list(map(int, row.split(",")[:3])) for row in rows]
    sheet = "Yield (%),id,time\n" + "".join(f"{a - b},{number},{a}\n" for number, a, b in cells)
    assert "Points on the front: 3." in tell(cli, sheet).out
    assert "0 new, 6 known" in tell(cli, sheet).out
    found = facts(cli)
    assert (found["front"], found["best"], found["value"]) == (FRONT, {"a": 0, "b": 0}, 0)
    assert found["objectives"] == {"time": "min", "yield": "max"}
    status = cli("status s.db").out
    assert "  time=2, yield=2% at a=2, b=0\n" in status and "this is the whole front" in status


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "json", "xlsx"])
def test_an_export_carries_every_objective_to_another_study(cli, ending):
    cli(INIT), cli(INIT.replace("s.db", "t.db"))
    tell(cli, "a,b,time,yield,status\n0,0,1.5,2,\n1,0,3,failed,\n2,0,,,failed\n0,1,4,5,crashed\n1,1,2,7,ok\n")
    cli("ask s.db"), cli(f"export s.db -o h.{ending}"), cli(f"tell t.db h.{ending}")
    assert facts(cli) == facts(cli, "t.db") and (facts(cli)["failed"], facts(cli)["pending"]) == (3, 1)
    notes = [e.notes for e in Study("t.db").result().history]
    assert notes == [{}, {"reading_time": 3}, {}, {"reading_time": 4, "reading_yield": 5}, {}]
    assert "0 new, 5 known" in cli(f"tell s.db h.{ending}").out


def test_a_wrong_second_objective_is_a_conflict_that_replace_mends(cli):
    cli(INIT)
    tell(cli, "a,b,time,yield\n0,0,1,855\n1,0,2,9\n")
    mended = "a,b,time,yield\n0,0,1,8.55\n"
    assert "already has yield 855" in tell(cli, mended, code=2).err
    tell(cli, mended, "--replace")
    assert [member["outputs"]["yield"] for member in facts(cli)["front"]] == [8.55, 9]
    assert "1,0,0,1.0,855.0,replaced" in cli("export s.db --withdrawn").out


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("id,time,yeild\n1,3,4\n", "lacks the column 'yield'"),
        ("id,value\n1,3\n", "lacks the column 'time', 'yield'"),
    ],
)
def test_a_misspelt_objective_is_refused(cli, sheet, words):
    cli(INIT), cli("ask s.db")
    assert words in tell(cli, sheet, code=2).err
    assert facts(cli)["pending"] == 1


def test_an_objective_that_is_missing_can_be_told_later(cli):
    cli(INIT), cli("ask s.db -n 2")
    assert "lack an output" in tell(cli, "id,time,yield\n1,3,\n2,,5\n").err
    assert (facts(cli)["failed"], facts(cli)["front"]) == (0, [])
    cli("tell s.db --id 1 --value yield=4"), tell(cli, "id,time\n2,6\n")
    assert [e.vector for e in Study("s.db").result().history] == [(3, 4), (6, 5)]


def test_one_answer_goes_in_order_or_by_name(cli):
    cli(INIT), cli("ask s.db -n 3")
    for wrong, words in {"3": "each of time, yield", "x=1 time=2": "x=1"}.items():
        assert words in cli(f"tell s.db --id 1 --value {wrong}", code=2).err
    for number, value in enumerate(["1 -2", "yield=4 time=3", "failed"], 1):
        cli(f"tell s.db --id {number} --value {value}")
    assert repr([e.vector for e in Study("s.db").result().history]) == "[(1.0, -2.0), (3.0, 4.0), (nan, nan)]"


def test_one_value_may_still_stand_before_the_study(cli):
    cli("init s.db --var a=0..2"), cli("ask s.db"), cli("tell --id 1 --value -3 s.db")
    assert facts(cli)["value"] == -3 and "front" not in facts(cli)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "output"),
    [
        ([], "$a $y -1"),
        (["--json"], '{\\"yield\\": $y, \\"host\\": 7, \\"time\\": $a, \\"constraint_heat\\": -1}'),
        (["--value", r"took (\S+)", "--value", r"gave (\S+)"], "gave $y took $a"),
        (["--value", r"took (\S+) gave (\S+)"], "took $a gave $y"),
        (["--value", r"gave (?P<yield>\S+) took (\S+)"], "gave $y took $a"),
    ],
)
def test_a_program_prints_every_objective(cli, options, output):
    cli(INIT)
    cli("run s.db --budget 9 --workers 2", *options, "--", "sh", "-c", f'a={{a}} y=$(({{a}} - {{b}})); echo "{output}"')
    assert (facts(cli)["front"], facts(cli)["failed"]) == (FRONT, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "output", "code", "words"),
    [
        ([], "{a}.{b}", 1, "needs a number for each of ['time', 'yield']"),
        ([], "{a}.{b} nan", 1, "nan"),
        (["--json"], '{"time": {a}, "yeild": {b}}', 1, "has no 'yield'"),
        (["--json", "time"], "{a} {b}", 2, "takes no KEY"),
        (["--value", r"(\d)"], "{a} {b}", 2, "once for each of time, yield"),
    ],
)
def test_a_program_that_lacks_an_objective_spends_nothing(cli, options, output, code, words):
    cli(INIT)
    assert words in cli("run s.db --budget 6", *options, "--", "echo", output, code=code).err
    assert facts(cli)["nfev"] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("time", "NAME=VALUE"),
        ("time=low", "'min' or 'max'"),
        ("time=min time=max", "at most once"),
        ("A=min time=min", "a column of its own"),
        ("time=min cost=min --strategy mads", "takes one objective"),
        ("time=min cost=min --maximize", "maximize cannot go"),
        ("time=min cost=min --target 3", "target is one value"),
    ],
)
def test_wrong_objectives_create_nothing(cli, options, words):
    assert words in cli(f"init s.db --var a=0..2 --objective {options}", code=2).err
    assert not Path("s.db").exists()


def test_a_study_keeps_its_objectives(cli):
    cli(INIT), cli("change s.db --var a=0..5"), cli(INIT)
    for other in (INIT.replace("yield=max", "yield=min"), "init s.db --var a=0..2 b=0..1"):
        assert "another --objective" in cli(other, code=2).err
    assert "a column of its own" in cli("change s.db --var time=1..3", code=2).err


def test_names_from_python_get_columns_of_their_own(cli):
    Study("s.db", {"time": (0, 3)}, objectives={"time": "min", "status": "max"})
    assert cli("ask s.db").out.startswith("id,time,bboa_time,status\n")
    tell(cli, "id,bboa_time,status\n1,5,6\n")
    assert facts(cli)["front"][0]["outputs"] == {"time": 5, "status": 6}
    assert cli("export s.db").out.startswith("id,time,bboa_time,status,bboa_status,")
