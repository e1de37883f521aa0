"""`bboa run` with real programs: their output, their files, and failures that are not a point's fault."""

import json
import os
import re
import shlex
import sys
import zlib
from pathlib import Path

import pytest

from bboa import Study

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")


def history():
    return Study("s.db").result().history


@pytest.mark.slow
def test_the_fixed_command_tries_the_points_that_the_broken_one_failed(cli):
    cli("init s.db --var a=0..10 --seed 0")
    assert "stay open" in cli("run s.db --budget 11 -- echo score {a}", code=1).err
    said = cli("run s.db --budget 11 -- sh -c", "echo $(( ({a} - 5) * ({a} - 5) ))").out
    assert "Best value 0 at a=5\nEvaluations: 11, of which 0 failed" in said
    assert [number for number, _ in Study("s.db").ledger.told] == list(range(1, 12))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
def test_an_outage_stops_the_run_and_costs_none_of_the_budget(cli, workers):
    cli("init s.db --var a=0..999 --seed 0")
    script = "echo >> calls; [ {id} -le 3 ] || { echo no licence >&2; exit 1; }; echo {a}"
    assert "no licence" in cli(f"run s.db --budget 60 --workers {workers} -- sh -c", script, code=1).err
    assert ([e.failed for e in history()], Study("s.db").pending) == ([False] * 3, [])
    assert workers > 1 or len(Path("calls").read_text()) == 13


@pytest.mark.slow
@pytest.mark.parametrize(
    "works", [lambda a: a == 49 or zlib.crc32(bytes([a])) % 5 < 2, lambda a: 40 <= a < 60], ids=["scattered", "region"]
)
def test_a_search_in_which_failures_are_common_goes_on(cli, works):
    cli("init s.db --var a=0..99 --seed 100")
    pattern = "|".join(str(a) for a in range(100) if works(a))
    cli("run s.db --budget 70 -- sh -c", f"case {{a}} in {pattern}) echo $(( ({{a}} - 47) * ({{a}} - 47) ));; esac")
    assert len(history()) == 70 and sum(e.failed for e in history()) > 30
    assert "global optimum" not in cli("run s.db --budget 100 -- echo {a}").out + cli("status s.db").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "script", "answer"),
    [
        (["--value", r"time: (\S+) ms"], r"printf 'time: 9 ms\r\ntime: 3.8 ms\r\ndone\n'", 3.8),
        (["--value", r"^real ([\d.]+)$"], "echo 5; echo real 0.25 >&2", 0.25),
        (["--value", r"loss=([\d.]+)"], "echo loss=1.5e-03", "only part of the number"),
        (["--value", r"([\d.]+) ms"], "echo -3.8 ms", "only part of the number"),
        (["--value", r"elapsed ([\d.]+)"], "echo elapsed 1:02.5", "only part of the number"),
        (["--value", r"([\d.]+)elapsed"], "echo 1:02.5elapsed", "only part of the number"),
        (["--value", r"real ([\d.]+)"], "echo real 1m2.5s", "only part of the number"),
        (["--value", r"([\d.]+) s"], "echo 1 min 2.5 s", "only part of the number"),
        (["--value", r"took (\d+)"], "echo took 3,8", "only part of the number"),
        (["--value", r"^(\d+)"], "echo 3,8,9", 3),
        (["--value", r"elapsed (\S+)"], "echo elapsed 1:02.5", 62.5),
        (["--value", r"elapsed (\S+)"], "echo elapsed 1-01:00:05", 90005),
        (["--value", r"real (\S+)"], "echo real 1m2.5s", 62.5),
        (["--json", "metrics.p99"], """echo '{"metrics": {"p50": 1, "p99": 7}}'""", 7),
        (["--json", "metrics.p99"], """echo '{"metrics.p99": 8, "metrics": {"p99": 7}}'""", 8),
        (["--json", "jobs[1].lat.99.9"], """echo '{"jobs": [{}, {"lat": {"99.9": 6}}]}'""", 6),
        (["--json", "metrics.p99"], """echo '{"metrics": {"p50": 1}}'""", "has no 'metrics.p99'"),
        (["--json"], """echo '{"error": "memory", "code": 12}'""", "memory"),
        (["--value", r"time: (\S+)"], "echo time: 3,8", "not a number"),
        (["--value", r"time: (\S+)"], "echo 3.8", "matches nothing"),
        ([], r"printf '\377\3767\000\n\000'", 7),
        (["--json"], """echo '{"loss": 5}'""", 5),
        (["--json"], """printf '{"value": 9}\nlog {\n{\n "value": 2,\n "fit": {"value": 7}\n}\nbye\n'""", 2),
        (["--json", "loss"], """echo 'result: {"loss": 5, "epochs": 3}'""", 5),
        (["--json"], """echo '{"loss": 5, "epochs": 3}'""", "--json loss"),
        (["--json"], """echo '{"loss": null, "epochs": 3}'""", "--json loss"),
        (["--json"], """echo '{"value": 0, "status": "failed"}'""", "the output is"),
        (["--json"], """echo '{"value": 9}'; echo '{"fit": {"value": 7}, "value": 2'""", "does not end in a JSON"),
    ],
)
def test_the_value_is_found_in_the_output_or_the_evaluation_fails(cli, options, script, answer):
    cli("init s.db --var a=0..9")
    cli("run s.db --budget 1", *options, "--", "sh", "-c", script, "{a}", code=isinstance(answer, str))
    assert answer in history()[0].reason if isinstance(answer, str) else history()[0].value == answer


def test_one_json_object_gives_the_value_named_constraints_and_notes(cli):
    cli("init s.db --var a=0..2")
    answers = [
        {"value": 3, "constraints": {"mass": -1}, "constraint_heat": -2, "host": "n1", "notes": {"curve": [1, 2]}},
        {"value": 1, "constraints": {"heat": 0, "mass": 4}, "stopped_at": 7},
        {"value": 0, "constraints": {"heat": 0, "size": 0}},
    ]
    for number, answer in enumerate(answers, 1):
        Path(f"{number}.json").write_text(json.dumps(answer))
    cli("run s.db --budget 3 --json -- cat {id}.json")
    first, second, third = json.loads(cli("export s.db --json").out)
    assert [first[key] for key in ("constraint_mass", "constraint_heat", "host", "curve")] == [-1, -2, "n1", [1, 2]]
    assert (second["constraint_mass"], second["stopped_at"], first["duration"] > 0) == (4, 7, True)
    assert "earlier answers had ['mass', 'heat']" in third["reason"]


def test_parallel_runs_each_get_their_own_files(cli):
    cli("init s.db --var a=0..5")
    Path("app.conf").write_bytes(b"\xe9 {other} ${id}\r\nid={id} a={a}")
    script = 'echo note >&2; sed -n "s/.*a=//p" "$0"'
    cli("run s.db --budget 6 --workers 3 --template app.conf -- sh -c", script, "{dir}/app.conf")
    for (number, _), e in zip(Study("s.db").ledger.told, history(), strict=True):
        files = {path.name: path.read_bytes() for path in Path(f"s.db.runs/{number}").iterdir()}
        assert files == {
            "app.conf": b"\xe9 {other} ${id}\r\nid=%d a=%d" % (number, e.x["a"]),
            "stdout.txt": b"%d" % e.value,
            "stderr.txt": b"note\n",
        }
        assert e.value == e.x["a"]


def test_a_second_attempt_gets_a_fresh_folder_and_the_first_is_kept(cli):
    cli("init s.db --var a=0..5")
    cli("run s.db --budget 1 --give-up 1 --folder out -- echo oops {a}", code=1)
    cli("run s.db --budget 1 --folder out -- echo {a}")
    assert [Path(f"out/{name}/stdout.txt").read_text() for name in ("1.1", "1")] == ["oops 2\n", "2\n"]


def test_a_flag_that_is_off_is_no_argument_and_a_variable_keeps_its_placeholder(cli):
    cli("init s.db --var flag=,--fast dir=7..7")
    cli("run s.db --budget 2 -- sh -c", 'id=x; echo "$# $* ${id}" >> calls; echo 1', "-", "{flag}", "{dir}")
    assert sorted(Path("calls").read_text().splitlines()) == ["1 7 x", "2 --fast 7 x"]
    assert not Path("s.db.runs").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--value time -- echo {a}", "needs a group"),
        ("--value ( -- echo {a}", "not a regular expression"),
        ("--value (.) --json -- echo {a}", "either"),
        ("--template absent -- echo {a} {dir}", "--template absent"),
        ("--template t -- cat t", "{dir}/t"),
        ("--template t --template ./t -- cat {dir}/t", "name of its own"),
        ("--template t -- cat {dir}/t", "{b} is not a variable"),
    ],
)
def test_a_slip_in_the_options_costs_no_evaluation(cli, options, words):
    cli("init s.db --var a=0..9")
    Path("t").write_text("{b}")
    assert words in cli(f"run s.db --budget 3 {options}", code=2).err
    assert history() == ()


@pytest.mark.parametrize(("choices", "warned"), [("off,on", False), ("off,on,fast", True)])
def test_a_switch_needs_no_placeholder_if_the_program_gets_what_it_turns_on(cli, choices, warned):
    made = cli(f"init s.db --var a=0..9 mode={choices} b=1..4 --when b=mode=='on' --rule a>1")
    assert "Rules: a>1" in made.err
    assert ("lacks {mode}" in cli("run s.db --budget 1 -- sh -c", "echo {a}", "-", "{b}").err) == warned


def test_a_run_that_brings_the_first_constraints_says_what_lacks_them(cli):
    cli("init s.db --var a=0..9")
    assert not cli("run s.db --budget 2 -- echo {a}").err
    assert "count as keeping them: 2." in cli("run s.db --budget 3 -- echo {a} -1").err


def answer_with(*outputs):
    for number, output in enumerate(outputs, 1):
        Path(f"{number}.out").write_text(output)


def test_a_resumed_run_reads_the_key_that_the_first_one_found(cli):
    cli("init s.db --var a=0..9")
    answer_with('{"latency": 105}', '{"code": 12}', '{"latency": 99, "threads": 4}', '{"ms": 98}')
    for budget in (1, 3):
        cli(f"run s.db --budget {budget} --json -- cat {{id}}.out")
    assert "earlier values were read from latency" in cli("run s.db --budget 4 --json ms -- cat {id}.out").err
    assert [None if e.failed else e.value for e in history()] == [105, None, 99, 98]


def test_each_objective_can_have_its_own_key(cli):
    cli("init s.db --var a=0..9 --objective time=min cost=min")
    answer_with('{"m": {"p99": 7}, "usd": 2}')
    cli("run s.db --budget 1 --json m.p99 --json usd -- cat {id}.out")
    assert (history()[0].outputs, set(history()[0].notes)) == ({"time": 7, "cost": 2}, {"duration"})


@pytest.mark.parametrize("depth", [19, 600, 5000])
def test_a_deep_note_does_not_cost_the_value(cli, depth):
    cli("init s.db --var a=0..9")
    answer_with(f'{{"tree": {"[" * depth}"]"{"]" * depth}, "value": 3, "big": {"9" * 5000}}}')
    cli("run s.db --budget 1 --json -- cat {id}.out")
    assert history()[0].value == 3 and str(history()[0].notes["tree"]).count("[") == depth


def test_a_value_stays_in_the_unit_of_the_first(cli):
    cli("init s.db --var a=0..9")
    answer_with("took 950 ms", "took 1.2 s", "took 3 MB")
    for budget in (1, 3):
        cli(f"run s.db --budget {budget} --value", r"took ([\d.]+)", "--", "cat", "{id}.out")
    assert [e.value for e in history()[:2]] == [950, 1200] and "earlier values were in ms" in history()[2].reason


@pytest.mark.parametrize(
    ("script", "value"),
    [
        ("echo ${threads}", 21),
        ("threads=${threads}; echo $threads", 21),
        ("threads=$(({threads} * 2)); echo ${threads}", 42),
        ("echo 1{threads:04d}.${threads:x}", 10021.15),
        ("echo ${threads:-{threads:.1f}}", 21),
    ],
)
def test_placeholders_after_a_dollar_sign_and_with_formats(cli, script, value):
    cli("init s.db --var threads=21..21")
    Path("job.sh").write_text(script)
    cli("run s.db --budget 1 --template job.sh -- sh {dir}/job.sh")
    assert history()[0].value == value


@pytest.mark.parametrize(
    ("word", "words"), [("{x:d}", "cannot write"), ("{x:.1f}", "would turn 0.05 into"), ("{x:%.2f}", "no known format")]
)
def test_a_format_that_would_change_the_setting_is_refused(cli, word, words):
    cli("init s.db --var x=0..1:0.05")
    assert words in cli("run s.db --budget 1 -- echo", word, code=2).err


@pytest.mark.slow
def test_two_live_studies_cannot_share_a_folder(cli):
    cli("init s.db --var a=0..9"), cli("init t.db --var a=0..9")
    inner = f"{shlex.quote(sys.executable)} -m bboa_adapters.cli run t.db --budget 1 --folder out -- echo 7"
    cli("run s.db --budget 1 --folder out -- sh -c", f"{inner} 2> said; echo {{a}}")
    assert "its own --folder" in Path("said").read_text() and Study("t.db").nfev == 0
    cli("run t.db --budget 1 --folder out -- echo {a}")
    assert sorted(os.listdir("out")) == ["1", "1.1"]


def test_a_log_gets_a_line_for_each_evaluation(cli):
    cli("init s.db --var a=0..8")
    answer_with("5", "oops", "3")
    first, second, third, *_ = cli("run s.db --budget 3 -- sh -c", "cat {id}.out # {a}").out.splitlines()
    assert re.fullmatch(r"\[1/3\] id 1: 5 at a=4, in \S+ s; best so far 5", first)
    assert re.fullmatch(r"\[2/3\] id 2: failed at a=\d, .*'oops'.*", second) and third.endswith("best so far 3")
