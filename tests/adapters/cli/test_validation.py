"""`bboa validate`, and what `status` and the report keep of it."""

import json
import os
import re
from pathlib import Path

import pytest

from bboa import Cap, Cases, Study, validate

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

PRODUCT = "echo {a} {n} >> calls; echo $(( {a} * {n} ))"


@pytest.fixture
def tuned(cli):
    """The answer a=1 against the start a=3."""
    cli("init s.db --var a=1..3 --cases n=1,2 --start a=3")
    cli("run s.db --budget 6 -- sh -c", PRODUCT)
    Path("calls").unlink()
    return cli


def calls():
    return sorted(Path("calls").read_text().splitlines())


def test_the_gain_on_test_cases_is_stated_kept_and_drawn(tuned, unpainted):
    before = Study("s.db").result().history
    said = tuned("validate s.db --cases n=10,11,12,13 --workers 3 -- sh -c", PRODUCT).out
    assert calls() == [f"{a} {n}" for a in (1, 3) for n in (10, 11, 12, 13)]
    assert re.search(r"the answer gave 11.50 ± \S+, and the start 34.5.\nThe gain is 23.0 ± \S+, or 67%", said)
    assert said in tuned("status s.db").out and Study("s.db").result().history == before
    kept = json.loads(tuned("status s.db --json").out)["validation"]
    assert kept["gain_stderr"] == validate(lambda x: x["a"] * x["n"], Study("s.db"), [10, 11, 12, 13]).gain_stderr
    assert (kept["gain"], kept["shown"], kept["current"], kept["pairs"][0]) == (23, True, True, [10, 10, 30])
    tuned("report s.db -o s.html")
    section = re.search("Validation</h2>(.*?)<h2", Path("s.html").read_text(), re.DOTALL)[1]
    assert "The gain is 23.0" in section and "<img" in section and ">39<" in section


@pytest.mark.parametrize(
    ("script", "words"),
    [("echo $(( {a} * ({n} % 2 * 2 - 1) + {n} ))", "may be chance"), ("echo $(( {n} - {a} ))", "start did better")],
)
def test_a_gain_that_is_not_shown_is_called_so(tuned, script, words):
    said = tuned("validate s.db --cases 10,11,13 -- sh -c", script).out
    assert "No gain is shown" in said and words in said


def test_an_interrupted_validation_goes_on_and_a_finished_one_runs_nothing(tuned):
    stop = '[ "{a} {n}" != "1 12" ] || [ -e stopped ] || { touch stopped; kill -INT $PPID; sleep 9; }; '
    tuned("validate s.db --cases 10,11,12 -- sh -c", stop + PRODUCT, code=130)
    assert "Validation" not in tuned("status s.db").out
    first = tuned("validate s.db --cases 10,11,12 --json -- sh -c", stop + PRODUCT)
    assert "has made 4 runs" in first.err and json.loads(first.out)["gain"] == 22 and len(calls()) == 6
    assert tuned("validate s.db --cases 10,11,12 --json -- sh -c", PRODUCT).out == first.out and len(calls()) == 6
    tuned("validate s.db --cases 10,11,12 --fresh -- sh -c", PRODUCT)
    assert len(calls()) == 12


def test_failures_are_counted_and_tried_again_and_a_broken_command_keeps_nothing(tuned):
    assert "Every run failed" in tuned("validate s.db --cases 10..99 -- false {a} {n}", code=1).err
    assert "Validation" not in tuned("status s.db").out
    said = tuned("validate s.db --cases 10,11,12 -- sh -c", '[ "{a} {n}" != "3 11" ] || exit 1; ' + PRODUCT).out
    assert "0 for the answer, 1 for the start" in said
    assert "Failed" not in tuned("validate s.db --cases 10,11,12 -- sh -c", PRODUCT).out and len(calls()) == 6


def test_time_outs_are_counted_for_each_with_the_whole_cutoff(cli):
    Study("s.db", {"a": (1, 3), "n": Cases([1, 2]), "cap": Cap(35, penalty=10)}, {"a": 3})
    cli("run s.db --budget 8 -- sh -c", PRODUCT)
    found = json.loads(cli("validate s.db --cases 10,12,40 --json -- sh -c", f"[ {{cap}} = 35 ] && {PRODUCT}").out)
    assert found["timeouts"] == {"answer": 1, "start": 2} and found["pairs"][1] == [12, 12, 350]
    assert "Time-outs at 35: 1 for the answer, 2 for the start." in cli("status s.db").out


def test_fresh_seeds_are_shared_by_both_and_new_to_the_search(cli):
    cli("init s.db --var a=1..2 --cases n=1,2 --seeds seed --start a=2")
    script = """echo {a} {n} {seed} >> calls; echo '{"loss": {a}, "other": 0}'"""
    cli("run s.db --budget 8 --json loss -- sh -c", script)
    searched = {line.split()[2] for line in calls()}
    Path("calls").unlink()
    assert "The gain is 1" in cli("validate s.db --runs 6 -- sh -c", script).out
    answer, start = ({line[2:] for line in calls() if line[0] == a} for a in "12")
    assert answer == start and len(answer) == 6 and searched.isdisjoint(pair.split()[1] for pair in answer)


def test_status_says_when_the_answer_has_changed_since(tuned):
    tuned("validate s.db --cases 10,11 -- sh -c", PRODUCT)
    tuned("change s.db --var a=0..3")
    tuned("run s.db --count 2 -- sh -c", PRODUCT)
    assert "an earlier answer gave" in tuned("status s.db").out


def test_a_scenario_gives_its_test_instances(cli):
    Path("parameters.txt").write_text('a "" i (1, 3)')
    Path("first.txt").write_text("a\n3")
    Path("target-runner").write_text("#!/bin/sh\necho $(( $4 * $5 ))")
    Path("target-runner").chmod(0o755)
    Path("scenario.txt").write_text("instances = 1:2; testInstances = c(10, 20); configurationsFile = 'first.txt'")
    cli("init s.db --from scenario.txt"), cli("run s.db --budget 12 --from scenario.txt")
    assert json.loads(cli("validate s.db --json --from scenario.txt").out)["pairs"] == [["10", 10, 30], ["20", 20, 60]]


def test_what_cannot_be_validated_is_refused_before_any_run(tuned):
    assert "Give others as --cases" in tuned("validate s.db -- sh -c", PRODUCT, code=2).err
    assert "are called n" in tuned("validate s.db --cases m=5,6 -- sh -c", PRODUCT, code=2).err
    assert "No file matches" in tuned("validate s.db --cases *.cnf -- sh -c", PRODUCT, code=2).err
    tuned("init t.db --var a=1..3 n=1..2")
    assert "no answer" in tuned("validate t.db -- sh -c", PRODUCT, code=2).err
    assert not Path("calls").exists()
    assert "has seen 1 case" in tuned("validate s.db --cases 2,5 -- sh -c", PRODUCT).err
