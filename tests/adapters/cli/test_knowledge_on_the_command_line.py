"""Cases, earlier studies, known settings, given conditions and limits."""

import csv
import io
import json
import re
import shutil
from pathlib import Path

import pytest

from bboa import Cases, Study


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def asked(cli, options):
    return json.loads(cli(f"ask s.db --json {options}").out)


def report(cli):
    cli("report s.db -o s.html")
    return Path("s.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("given", "cases"),
    [("seed", None), ("seed=1..3", (1, 2, 3)), ("seed=a.cnf,b.cnf", ("a.cnf", "b.cnf")), ("seed=a\nb", ("a", "b"))],
)
def test_cases_are_a_list_a_range_or_endless(cli, given, cases):
    for _ in range(2):
        cli("init s.db --var a=0..9 --cases", given)
    assert Study("s.db").space.cases == Cases(cases)


@pytest.mark.slow
def test_a_program_is_judged_by_its_mean_over_the_cases(cli, unpainted):
    cli("init s.db --var a=0..3 --cases size=1,10,100 --start a=0 --seed 0")
    assert "cannot know which case" in cli("run s.db --budget 12 -- echo {a}", code=2).err
    said = cli("run s.db --budget 12 -- sh -c", "echo $(( {size} * (1 + ({a} - 2) * ({a} - 2)) ))").out
    assert "Best mean value 37 at a=2\nThe mean rests on all 3 cases." in said
    facts = json.loads(cli("status s.db --json").out)
    assert (facts["best"], facts["value"], facts["cases"]) == ({"a": 2}, 37, 3)
    means = rows(cli("export s.db --means").out)
    assert {row["a"]: float(row["mean_value"]) for row in means} == pytest.approx({"2": 37, "1": 74, "3": 74, "0": 185})
    assert means[0]["a"] == "2" and "size" not in means[0]
    page = report(cli)
    assert "This result is 148 (80%) lower than the given start, which gave 185" in page
    assert "<tr><td>10</td><td>10</td><td>50</td><td>10</td></tr>" in page.partition("on each case</h2>")[2]


@pytest.mark.slow
def test_a_sheet_has_a_column_for_the_case_and_a_case_can_be_added(cli, unpainted):
    cli("init s.db --var a=0..9 --cases plate=A,B")
    assert cli("ask s.db").out.startswith("id,a,plate,value\n1,4,A,")
    Path("t.csv").write_text("a,plate,value\n4,A,5\n4,b,7\n")
    assert "2 new" in cli("tell s.db t.csv").out and "2 known" in cli("tell s.db t.csv").out
    Path("t.csv").write_text("a,plate,value\n3,,5\n4,C,9\n")
    assert re.search("(?s)B2.*empty.*B3.*not clearly one", cli("tell s.db t.csv", code=2).err)
    assert "with --cases" in cli("change s.db --var plate=A,B,C", code=2).err
    assert "rests on 2 of 3 cases" in cli("change s.db --cases plate=A,B,C").out
    assert "has not yet had C" in report(cli)
    cli("export s.db -o all.csv"), cli("init t.db --var a=0..9 --cases plate=A,B,C"), cli("tell t.db all.csv")
    assert [e.x for e in Study("t.db").result().history] == [{"a": 4, "plate": "A"}, {"a": 4, "plate": "B"}]


def test_a_fixed_seed_becomes_the_cases(cli):
    cli("init s.db --var a=0..9"), Study("s.db").tell([3], 1.0)
    cli("change s.db --cases seed --was seed=1")
    assert Study("s.db").result().history[0].x == {"a": 3, "seed": 1}


def test_earlier_studies_are_copied_and_their_trust_is_shown(cli, unpainted):
    for name in ("old", "older"):
        cli(f"init {name}.db --var a=0..20")
        study = Study(f"{name}.db")
        for a in range(0, 21, 4):
            study.tell([a], abs(a - 10 - len(name)))
    assert "no such study" in cli("init s.db --var a=0..20 --earlier absent.db", code=2).err
    assert "Earlier studies: old.db" in cli("init s.db --var a=0..20 --earlier old.db").err
    said = cli("change s.db --earlier", shutil.copy("old.db", "copy.db")).err
    assert "has the results of copy.db already" in said and "unchanged" in said
    Path("old.db").unlink(), cli("init s.db --var a=0..20 --earlier ./old.db")
    assert "bboa change --earlier" in cli("init s.db --var a=0..20 --earlier older.db", code=2).err
    cli("change s.db --earlier older.db"), cli("change s.db --earlier older.db"), cli("run s.db --budget 4 -- echo {a}")
    trust = json.loads(cli("status s.db --json").out)["trust"]
    assert len(trust) == 2 and f"<td>older.db</td><td>{trust[1]:.0%}</td>" in report(cli)


def test_the_start_may_leave_variables_out_and_must_keep_the_rules(cli):
    init = "init s.db --var a=0..8 b=0..8 --rule a!=7 --start"
    assert "--start: No allowed point" in cli(init, "a=7", code=2).err and not Path("s.db").exists()
    assert "Put spaces between" in cli(init, "a=1,b=2", code=2).err
    assert "Start: a=1, b=4" in cli(init, "a=1").err and "unchanged" in cli(init, "a=1").err
    assert "another --start" in cli(init, "a=2", code=2).err
    assert asked(cli, "")[0] == {"id": 1, "a": 1, "b": 4, "value": None}


def test_enqueued_points_come_first_in_their_order(cli):
    cli("init s.db --var a=0..99 b=x,y --rule a!=7")
    Path("t.csv").write_text("Ideas\nA,b,comment\n3,x,trusted\n7,y,\n200,,\n")
    assert re.search("(?s)row 4: No allowed point.*A5", cli("enqueue s.db t.csv", code=2).err)
    Path("t.csv").write_text("Ideas\nA,b,comment\n3,x,trusted\n90,,\n")
    assert "Enqueued 2 points" in cli("enqueue s.db t.csv").out
    assert "enqueued already: 1" in cli("enqueue s.db --at a=3 b=x").err
    cli("enqueue s.db --at a=5 b=y")
    assert "Enqueued: 3.\nNext in the queue: (a=3, b=x), (a=90) and (a=5, b=y)." in cli("status s.db").out
    assert "queue still holds 3 points" in cli("ask s.db --fix a=50").err
    assert [x["a"] for x in asked(cli, "-n 3")] == [3, 90, 5]
    cli("enqueue s.db --at a=6"), cli("cancel s.db --enqueued")
    assert Study("s.db").enqueued == []


def test_an_id_runs_again_if_it_failed_or_under_noise(cli):
    cli("init s.db --var a=0..99")
    first, second = asked(cli, "-n 2")
    cli("tell s.db --id 1 --value 5"), cli("tell s.db --id 2 --value failed")
    assert "bboa change --noisy" in cli("enqueue s.db --id 2 1", code=2).err
    cli("enqueue s.db --id 2"), cli("change s.db --noisy"), cli("enqueue s.db --id 1")
    assert [x["a"] for x in asked(cli, "-n 2")] == [second["a"], first["a"]]
    cli("init s.db --var a=0..99"), cli("init s.db --var a=0..99 --noisy")


def test_a_batch_under_given_conditions(cli):
    cli("init s.db --var humidity=20..80 celsius=0..99 a=0..99")
    batch = asked(cli, "-n 4 --fix humidity=70 --same celsius")
    assert len(batch) == 4 and {(x["humidity"], x["celsius"]) for x in batch} == {(70, batch[0]["celsius"])}
    cli("run s.db --budget 3 --fix humidity=33 celsius=5 -- echo {a} {humidity} {celsius}")
    assert {e.values[:2] for e in Study("s.db").result().history} == {(33, 5)}


def test_a_run_stops_by_patience_or_by_time(cli):
    cli("init s.db --var a=0..999")
    for _ in range(2):
        assert "patience" in cli("run s.db --budget 50 --patience 3 -- sh -c", "echo 1", "{a}").out
        assert Study("s.db").nfev == 4
    assert "--max-time is 0.2" in cli("run s.db --budget 50 --max-time 0.2 -- sh -c", "sleep 0.2; echo {a}").out
    assert Study("s.db").nfev <= 5
    assert "--max-time is 0.06" in cli("run s.db --budget 50 --max-time 0.001m -- sh -c", "sleep 0.1; echo {a}").out
    assert "such as 15m" in cli("run s.db --budget 50 --timeout soon -- echo {a}", code=2).err


def test_an_option_that_has_no_effect_is_named(cli):
    cli("init s.db --var a=0..9"), cli("ask s.db")
    for line in (
        "tell s.db --id 1 --value 1 --sheet x",
        "enqueue s.db --at a=0 --note x",
        "change s.db --noisy --was a=1",
    ):
        assert f"{line.split()[-2]} has no effect" in cli(line).err


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "init t.db --var a=0..9 --rule a>20",
        "init t.db --var a=0..1e30:1",
        "init t.db --var a=9..1",
        "init t.db --var a=0..9:log",
        "init t.db --var a=0..1:-0.5",
        "init t.db --var a=0..9 --rule a[0]>1",
        "init t.db --var a=0..9 --objective y=max t=min --maximize",
        "init t.db --var a=0..9 --cases seed --rule seed>1",
        "init t.db --var a=0..9 --cases seed --when seed=a>1",
        "init t.db --var a=0..9 --cases seed --objective y=max t=min --strategy mads",
        "init t.db --var a=0..9 --cases seed --strategy mads",
        "init s.db --var a=0..8",
        "change s.db --var b=0..1",
        "change s.db --rule a>20",
        "ask s.db --fix a=7",
        "ask s.db --same b",
        "enqueue s.db --at a=7",
        "run s.db --budget 1 --workers 0 -- echo {a}",
        "run s.db --budget 1 --patience 0 -- echo {a}",
        "export s.db --means",
    ],
)
def test_no_error_advises_what_only_python_has(cli, line):
    cli("init s.db --var a=0..9 --rule a!=7"), cli("ask s.db")
    python = r"x0|None|True|Python|\w\(|Integer|Real|Ordinal|Permutation|Cases|\{|\w=[.,]|constraints|of (x|fixed)\b"
    assert not re.search(python, said := cli(line, code=2).err), said
