"""Limits, errors, costs, caps and levels in `init`, `change`, sheets and `status`."""

import csv
import json
from pathlib import Path

import pytest

from bboa import Cap, Cases, Fidelity, Study

LAB = "init s.db --var a=0..9 --objective yield=max --limit purity>=96"


@pytest.fixture
def tell(cli):
    def run(text, *more, code=0):
        Path("t.csv").write_text(text.replace(" | ", "\n"))
        return cli("tell s.db t.csv", *more, code=code)

    return run


def facts(cli, path="s.db"):
    return json.loads(cli(f"status {path} --json").out, parse_constant=pytest.fail)


def history(path="s.db"):
    return Study(path).result().history


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def assert_export_is_whole(cli, init):
    """It changes nothing here, and gives another study the same runs."""
    for form in ("csv", "json", "xlsx"):
        stamp = Study("s.db").actions.stamp()
        cli(f"export s.db -o all.{form}"), cli(f"tell s.db all.{form}")
        assert Study("s.db").actions.stamp() == stamp
        cli(init.replace("s.db", f"{form}.db")), cli(f"tell {form}.db all.{form}")
        here, there = (
            [(e.status, e.values, repr(e.vector), e.outputs.get("purity"), e.stderr, e.cost) for e in history(path)]
            for path in ("s.db", f"{form}.db")
        )
        assert here == there


def test_a_limit_has_a_column_with_the_plain_reading(cli, tell):
    assert "Limits: purity>=96" in cli(LAB, "--unit", "purity=%").err
    assert cli("ask s.db").out.startswith("id,a,yield,purity (%)\n")
    tell("a,Yield,Purity (%) | 1,90,95.5% | 2,80,97 | 3,70,99")
    found = facts(cli)
    assert (found["best"], found["chance"], found["limits"]) == ({"a": 2}, 1, ["purity>=96"])
    assert [(e["x"]["a"], e["outputs"]["purity"], e["feasible"]) for e in found["estimates"]] == [
        (2, 97, True),
        (3, 99, True),
        (1, 95.5, False),
    ]
    assert list(Study("s.db").result().to_frame()["purity"]) == [95.5, 97, 99]
    assert_export_is_whole(cli, LAB)


@pytest.mark.parametrize(
    "words", ["--value 81 purity=97", "--value purity=97 yield=81", "--value 81 --constraints purity=97"]
)
def test_one_answer_takes_readings_by_name(cli, words):
    cli(LAB), cli("ask s.db"), cli(f"tell s.db --id 1 {words}")
    assert history()[0].outputs == {"yield": 81, "purity": 97}


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--value 81 --constraints 97", "--value V purity=READING"),
        ("--value 81 purty=97", "one of purity"),
        ("--value 81 purity=high", "--value purity: 'high'"),
        ("--value 81 --stderr 1", "--stderr needs --noisy"),
        ("--value 81 --cost -1", "--cost: '-1'"),
        ("--value 81 --cost nan", "--cost: 'nan'"),
    ],
)
def test_a_bad_answer_names_its_option_and_records_nothing(cli, words, said):
    cli(LAB), cli("ask s.db")
    assert said in cli(f"tell s.db --id 1 {words}", code=2).err and not history()


@pytest.mark.parametrize("noisy", ["", " --noisy"])
@pytest.mark.parametrize("first", ["90.5,", ",97"])
def test_a_known_output_is_kept_until_the_other_comes(cli, tell, first, noisy):
    cli(LAB + noisy), cli("ask s.db")
    assert "lack an output" in tell(f"id,yield,purity | 1,{first}").err
    assert (history()[0].status, facts(cli)["feasible"], facts(cli)["failed"]) == ("incomplete", False, 0)
    assert_export_is_whole(cli, LAB + noisy)
    tell("id,purity | 1,97" if first == "90.5," else "id,yield | 1,90.5")
    assert "1 known" in tell(f"id,yield,purity | 1,{first}").out
    assert [(e.status, e.outputs) for e in history()] == [("ok", {"yield": 90.5, "purity": 97})]
    assert "already has purity 97" in tell("id,yield,purity | 1,90.5,95", code=2).err
    tell("id,yield,purity | 1,90.5,95", "--replace")
    assert history()[0].status == "infeasible"


def test_a_failed_run_keeps_its_reading_and_its_other_objective(cli):
    init = "init s.db --var a=0..9 --objective yield=max time=min --limit purity>=96"
    cli(init), Study("s.db").tell({"a": 1}, [None, 7], {"purity": 97})
    assert_export_is_whole(cli, init)


def test_yes_and_no_are_readings_of_a_chance(cli, tell):
    cli("init s.db --var a=0..9 --noisy --limit late<=0.1"), tell("a,value,late | 1,5,no | 1,5,TRUE")
    assert [e.outputs["late"] for e in history()] == [0, 1]


def test_a_changed_limit_judges_every_result_again(cli, tell):
    cli(LAB), tell("a,yield,purity | 1,90,95.5 | 2,80,97")
    assert "now keep every limit: 1" in cli("change s.db --limit purity>=95").out
    assert (facts(cli)["best"], facts(cli)["limits"]) == ({"a": 1}, ["purity>=95"])
    assert "unchanged" in cli("change s.db --limit", "95 <= purity").err and "goes on as" in cli(LAB).err
    cli("change s.db --limit 90<=purity<=99"), cli("change s.db --limit purity>=96 --confidence 80%")
    assert (facts(cli)["limits"], facts(cli)["confidence"]) == (["purity <= 99.0", "purity>=96"], 0.8)
    assert "no such limit" in cli("change s.db --drop-limit purity>=1", code=2).err
    cli("change s.db --drop-limit purity<=99"), cli("change s.db --drop-limit purity")
    assert facts(cli)["best"] == {"a": 1} and rows(cli("export s.db").out)[0]["purity"] == "95.5"


def test_a_new_limit_finds_its_readings_in_the_notes(cli, tell):
    sheet = "a,value,Purity (%) | 1,9,95.5 | 2,8,97% | 3,1,"
    cli("init s.db --var a=0..9 --maximize"), tell(sheet)
    said = cli("change s.db --limit purity>=96").out
    assert "notes give a reading: 2" in said and "lack a reading" in said and facts(cli)["best"] == {"a": 2}
    assert "3 known" in tell(sheet).out


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("--limit purity=96", "cannot be read"),
        ("--limit a<=3", "in --rule"),
        ("--objective yield=max --limit Yield>=3", "column of its own"),
        ("--confidence 90", "--confidence must lie between 0 and 1"),
        ("--summary worst", "--summary needs --cases"),
        ("--cases seed --summary worst", "no worst one"),
        ("--penalty 10", "--penalty needs --cap"),
        ("--cap 300", "NAME=TIME"),
        ("--cap cap=-3", "positive number of seconds"),
        ("--cap cap=3 --maximize", "cannot go with --maximize"),
        ("--cap a=3", "with --var and with --cap"),
        ("--fidelity e=6,2", "rise"),
        ("--fidelity e=low,high", "rising numbers"),
        ("--fidelity e=2,6 --cases seed", "--fidelity cannot go with --cases"),
    ],
)
def test_a_bad_setting_is_named_and_creates_nothing(cli, more, said):
    assert said in cli(f"init s.db --var a=0..9 {more}", code=2).err and not Path("s.db").exists()


@pytest.mark.parametrize("more", ["", "--limit p>=2", "--limit p>=1 --confidence 0.8"])
def test_an_init_with_other_limits_is_refused(cli, more):
    cli("init s.db --var a=0..9 --limit p>=1")
    assert "`bboa change`" in cli(f"init s.db --var a=0..9 {more}", code=2).err


def test_errors_and_costs_are_told_and_then_asked_for(cli, tell):
    init = f"{LAB} --noisy --start a=1"
    cli(init), cli("ask s.db"), cli("tell s.db --id 1 --value 70 purity=99 --stderr 0.5 --cost 2")
    assert cli("ask s.db").out.startswith("id,a,yield,purity,stderr,cost\n")
    tell("a,yield,purity,stderr,stderr_purity,cost ($) | 7,80,98,0.5,0.1,$3")
    assert [(e.stderr, e.cost) for e in history()] == [(0.5, 2), ({"yield": 0.5, "purity": 0.1}, 3)]
    assert "row 2, column 'cost'" in tell("a,yield,purity,cost | 8,1,1,-2", code=2).err
    assert "already has stderr 0.5" in tell("id,yield,stderr_yield | 1,70,0.9", code=2).err
    assert "already has cost 2" in tell("id,yield,cost | 1,70,5", code=2).err
    found, result = facts(cli), Study("s.db").result()
    assert (found["cost"], found["gain"], found["gain_stderr"]) == (5, result.gain, result.gain_stderr)
    assert found["gain"] == pytest.approx(10, abs=1) and found["chance"] > 0.9
    (best, _) = rows(cli("export s.db --means").out)
    assert (best["a"], float(best["mean_purity"]), float(best["chance"])) == (
        "7",
        pytest.approx(98, abs=0.2),
        result.chance,
    )
    assert_export_is_whole(cli, init)


def test_a_column_called_cost_or_stderr_may_be_something_else(cli, tell):
    cli("init s.db --var a=0..9")
    assert "stderr is kept as notes" in tell("a,value,cost,stderr | 1,5,high,0.1").err
    tell("a,value,cost | 2,6,12"), tell("a,value | 3,7")
    assert [e.notes for e in history()] == [{"cost": "high", "stderr": 0.1}, {"cost": 12}, {}]
    assert cli("export s.db").out.splitlines()[0].endswith(",cost,stderr")


def test_a_column_of_costs_with_a_gap_can_be_kept_as_notes(cli, tell):
    cli("init s.db --var a=0..9")
    assert "--note cost" in tell("a,value,cost | 1,5,2 | 2,6,-3", code=2).err
    tell("a,value,cost | 1,5,2 | 2,6,", "--note", "cost")
    assert [(e.notes, e.cost) for e in history()] == [({"cost": 2}, None), ({}, None)]


def test_a_row_without_a_cost_is_charged_the_average_with_a_word(cli, tell):
    cli("init s.db --var a=0..9")
    assert "charged the average" in tell("a,value,cost | 1,5,2 | 2,6,").err
    assert Study("s.db").result().cost == 4


def test_an_objective_may_be_called_cost(cli, tell):
    cli("init s.db --var a=0..9 --objective cost=min"), tell("a,cost,bboa_cost | 1,5,2")
    assert (history()[0].value, history()[0].cost) == (5, 2)


def test_a_run_that_reached_its_cap_is_no_failure_and_is_marked_in_an_export(cli, tell):
    init = "init s.db --var a=0..9 --cap cap=1m --penalty 10"
    cli(init)
    assert Study("s.db").space.cap == Cap(60, 10) and rows(cli("ask s.db").out)[0]["cap"] == "60.0"
    sheet = "id,a,cap,value,status | 1,,,12 | ,7,20,20.3 | ,8,,timeout | ,9,15,14.98,timed out | ,0,,30"
    tell(sheet)
    assert "5 known" in tell(sheet).out
    assert [(row["value"], row["status"]) for row in rows(cli("export s.db").out)] == [
        ("12.0", "ok"),
        ("20.3", "censored"),
        ("60.0", "timeout"),
        ("15.0", "censored"),
        ("30.0", "ok"),
    ]
    assert (facts(cli)["value"], facts(cli)["failed"], facts(cli)["cost"]) == (12, 0, pytest.approx(137.3))
    assert_export_is_whole(cli, init)
    cli("init plain.db --var a=0..9"), cli("tell plain.db all.csv", code=2)


def test_a_row_without_its_cap_has_that_of_its_request_each_time(cli, tell):
    cli("init s.db --var a=0..9 --cap cap=60"), Study("s.db").reserve({"a": 3, "cap": 5})
    tell("a,value | 3,5"), tell("a,value | 3,5")
    assert [(e.cap, e.censored) for e in history()] == [(5, True)]


def test_levels_have_a_column_and_the_answer_says_its_own(cli, tell):
    init = "init s.db --var a=0..9 --fidelity epochs=2,6,17 --start a=1"
    cli(init)
    assert Study("s.db").space.fidelity == Fidelity([2, 6, 17]) and "unchanged" in cli(init).err
    assert rows(cli("ask s.db").out)[0]["a"] == "1"
    cli("cancel s.db --all"), tell("a,epochs,value,cost | 2,2,0.1, | 3,6,0.5,4")
    assert [facts(cli)[key] for key in ("best", "fidelity", "cost")] == [{"a": 3}, 6, 6]
    tell("a,value | 4,1", code=2), assert_export_is_whole(cli, init)


def test_a_change_keeps_the_summary_and_the_penalty_that_it_does_not_name(cli):
    cli("init s.db --var a=0..9 --cases f=p,q --summary geometric --cap cap=10 --penalty 2")
    cli("change s.db --cases f=p,q,r --cap cap=20")
    assert Study("s.db").space.variables[1:] == (Cases(list("pqr"), "geometric"), Cap(20, 2))
    cli("change s.db --summary mean --penalty 1")
    assert Study("s.db").space.variables[1:] == (Cases(list("pqr")), Cap(20))
    assert "with --cap, not --var" in cli("change s.db --var cap=1..9", code=2).err


def test_a_study_can_gain_a_cap_or_levels(cli, tell):
    cli("init s.db --var a=0..9"), tell("a,value | 1,5"), Study("s.db").copy("e.db")
    cli("change s.db --cap cap=20"), tell("a,value | 1,5 | 2,6")
    cli("change e.db --fidelity epochs=2,6 --was epochs=6")
    assert [e.cap for e in history()] == [20, 20] and history("e.db")[0].fidelity == 6


def test_a_correction_can_take_a_reason_away(cli):
    cli(LAB), cli("ask s.db"), cli("tell s.db --id 1 --value 81 purity=97 --reason cloudy")
    Study("s.db").actions.correct(1, [82], reason="")
    assert (history()[0].reason, history()[0].outputs) == (None, {"yield": 82, "purity": 97})
