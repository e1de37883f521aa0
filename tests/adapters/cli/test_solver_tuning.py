"""What a solver tuner brings: parameter files, instances, exit codes, caps and irace's scenarios."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest

from bboa import Cap, Fidelity, Study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the programs are shell scripts")

PARAMETERS = """\
mode  "--"         c     (fast, "very slow")
depth "-x --depth " i    (1, 9)  | mode == "fast"
rate  "--rate="    r,log (0.001, 1)
extra ""           c     ("", "-a 1 -b")
[global]
digits = 3
"""
RECORD = 'printf "%s|" "$@" >> calls; echo >> calls; echo 1'


def write(name, text, mode=0o644):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    Path(name).chmod(mode)


def history():
    return Study("s.db").result().history


def calls(name="calls"):
    return [line.split("|")[:-1] for line in Path(name).read_text().splitlines()]


def test_options_are_the_switches_of_the_active_variables(cli):
    write("p.txt", PARAMETERS)
    cli("init s.db --from p.txt --start mode=fast depth=3 rate=0.01234 extra=")
    cli("enqueue s.db --at", "mode=very slow", "rate=1", "extra=-a 1 -b")
    cli("run s.db --budget 2 -- sh -c", RECORD, "-", "{options}", "last")
    assert sorted(calls()) == [
        ["--fast", "-x", "--depth", "3", "--rate=0.012", "last"],
        ["--very slow", "--rate=1", "-a", "1", "-b", "last"],
    ]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["{options}"], ["--a=7", "--fast", "--order=i,j"]),
        (["{options:-NAME VALUE}"], ["-a", "7", "--fast", "-order", "i,j"]),
        (["run {options};"], ["run --a=7 --fast --order=i,j;"]),
        (["{a}{flag}{order}", "{b}", "{b?}", "x{b?}", "{a?}", "in {options}"], ["7--fasti,j", "", "7", "in {options}"]),
    ],
)
def test_options_without_a_file_and_arguments_that_are_left_out(cli, words, expected):
    cli("init s.db --var a=7..7 flag=,--fast b=1..2 order=i,j:order --when b=a>7 --start flag=--fast order=i,j")
    cli("run s.db --budget 1 -- sh -c", RECORD, "-", *words)
    assert calls() == [expected]


def test_a_pcs_file_starts_at_its_defaults_and_status_gives_a_command_to_paste(cli):
    write("a.pcs", "rule {a b, c} [a b]\ndecay [0.01, 1] [0.3]l\nn [1, 9] [2]i\nn | rule in {c}\n")
    cli("init s.db --from a.pcs")
    assert "no answer yet" in cli("status s.db --command", code=2).err
    assert "unchanged" in cli("init s.db --from a.pcs").err
    cli("run s.db --budget 1 -- sh -c", RECORD, "-", "{options}")
    assert calls() == [["-rule", "a b", "-decay", "0.3"]] == [shlex.split(cli("status s.db --command").out)]
    assert cli("status s.db --command", "solve {options:--NAME=VALUE}").out == "solve '--rule=a b' --decay=0.3\n"
    assert "As options: -rule 'a b' -decay 0.3\n" in cli("status s.db").out


def test_options_of_init_take_the_place_of_the_files(cli):
    write("a.pcs", "rule {a, c} [a]\nm [1, 9] [4]i\nn [1, 9] [2]i\nm | rule in {a}\nn | rule in {c}\n")
    cli("init s.db --from a.pcs --start rule=c --var n=5..5")
    assert Study("s.db").ask() == {"rule": "c", "n": 5}


def test_a_malformed_file_creates_nothing(cli):
    write("p.txt", PARAMETERS.replace("(1, 9)", "(1, 9"))
    said = cli("init s.db --from p.txt", code=2).err
    assert said.count("\n") == 1 and "p.txt, line 2" in said and os.listdir() == ["p.txt"]


def test_cases_come_from_a_pattern_or_a_list(cli):
    names = ["in/a, b.cnf", "in/deep/c #1.cnf"]
    for name in [*names, "in/other.txt"]:
        write(name, "")
    write("list.txt", f'\ufeff# train\r\n{names[0]}\r\n\r\n"{names[1]}" \r\n')
    cli("init s.db --var a=0..1 --cases file=in/**/*.cnf")
    assert "unchanged" in cli("init s.db --var a=0..1 --cases file=@list.txt").err
    cli("run s.db --budget 4 -- sh -c", 'test -f "$0" && echo {a}', "{file}")
    assert {e.x["file"] for e in history() if not e.failed} == set(names)
    write("twice.txt", "a\nb\na\n")
    for spec, words in [("*.gz", "No file matches"), ("@absent", "Check the path"), ("@twice.txt", "line 3")]:
        assert words in cli(f"init t.db --var a=0..1 --cases file={spec}", code=2).err
    assert not Path("t.db").exists()


@pytest.mark.parametrize("workers", [1, 3])
def test_each_setting_meets_the_seeds_of_an_instance_in_turn(cli, workers):
    cli("init s.db --var a=0..2 --cases file=p,q --seeds seed --seed 0")
    for budget in (5, 12):
        cli(f"run s.db --budget {budget} --workers {workers} -- sh -c", "echo {seed}.{id}1 # {a} {file}")
    seeds = defaultdict(list)
    for e in history():
        assert int(e.value) == e.notes["seed"]
        seeds[e.x["a"], e.x["file"]].append(e.notes["seed"])
    assert max(map(len, seeds.values())) > 1 and all(
        sorted(own) == list(range(1, len(own) + 1)) for own in seeds.values()
    )


def test_seeds_alone_are_the_cases_and_go_with_no_other_seeds(cli):
    cli("init s.db --var a=0..1 --seeds seed")
    assert Study("s.db").space.cases.cases is None
    assert "seeds already" in cli("init t.db --var a=0..1 --cases run --seeds seed", code=2).err
    assert "no variable has" in cli("init t.db --var a=0..1 --cases f=p,q --seeds a", code=2).err


@pytest.mark.parametrize(("codes", "failed"), [("10,20", {3}), ("10,20:only", {0, 3})])
def test_other_exit_codes_can_mean_success(cli, codes, failed):
    cli("init s.db --var a=0,3,10,20")
    cli(f"run s.db --budget 4 --ok-exit {codes} -- sh -c", "echo 1; exit {a}")
    assert {e.x["a"] for e in history() if e.failed} == failed


def test_count_makes_so_many_more_whatever_others_do(cli):
    cli("init s.db --var a=0..99")
    cli("run s.db --count 2 -- echo {a}")
    other = f"{shlex.quote(sys.executable)} -m bboa_adapters.cli run s.db --count 3 -- echo 7"
    cli("run s.db --count 5 --workers 2 -- sh -c", f"[ {{id}} != 3 ] || {other}; echo >> calls; echo {{a}}")
    assert (len(history()), len(calls())) == (10, 5)


def test_a_failure_is_tried_again(cli):
    cli("init s.db --var a=0..9")
    said = cli("run s.db --budget 2 --retries 2 -- sh -c", "echo >> n{id}; [ $(wc -l < n{id}) = 3 ] && echo {a}")
    assert [e.failed for e in history()] == [False, False] and "failed" not in said.err
    cli("run s.db --budget 3 --retries 1 -- sh -c", "echo >> calls; false {a}")
    assert history()[2].failed and len(calls()) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "needs an end"),
        ("--count 0", "--count must be at least 1"),
        ("--max-cost=-1", "--max-cost must be a positive"),
        ("--count 1 --retries -1", "--retries must be at least 0"),
        ("--count 1 --ok-exit ten", "List codes"),
        ("--count 1 --time cpu --value (.)", "Leave out --value"),
        ("--count 1 --from scenario.txt", "Leave out the command"),
    ],
)
def test_a_slip_in_the_options_of_run_costs_nothing(cli, options, words):
    cli("init s.db --var a=0..9")
    assert words in cli(f"run s.db {options} -- echo {{a}}", code=2).err and not history()


@pytest.mark.parametrize(
    ("options", "output"),
    [
        (["--json"], '{"loss": 5, "purity": 97.5, "stderr": 0.25, "cost": 40}'),
        (["--json"], '{"value": 5, "constraints": {"purity": 97.5}, "stderr": 0.25, "cost": 40}'),
        ([], "5 97.5 stderr=0.25 cost=40"),
        ([], "cost=40, purity=97.5, stderr = 0.25, 5"),
        (["--value", r"(?P<purity>\S+)%", "--value", r"loss (\S+)"], "loss 5 at 97.5%"),
    ],
)
def test_an_output_gives_readings_an_error_and_a_cost(cli, options, output):
    Study("s.db", {"a": (0, 9)}, limits=["purity >= 96"], noisy=True)
    cli("run s.db --budget 1", *options, "--", "sh", "-c", f"echo '{output}' # {{a}}")
    (run,) = history()
    assert (run.value, run.outputs["purity"], run.feasible) == (5, 97.5, True)
    assert "--value" in options or (run.stderr, run.cost) == (0.25, 40)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ('{"value": 5}', "has no purity"),
        ('{"value": 5, "purity": 1, "cost": -1}', "cost is not a number from 0 up"),
        ('{"value": 5, "purity": 1, "stderr": 1}', "no --noisy"),
    ],
)
def test_a_part_that_is_missing_or_unusable_is_named_and_costs_no_value(cli, output, words):
    Study("s.db", {"a": (0, 9)}, limits=["purity >= 96"])
    assert words in cli("run s.db --budget 1 --json -- sh -c", f"echo '{output}' # {{a}}").err
    assert history()[0].value == 5 and not history()[0].feasible


def test_an_output_that_lacks_the_cost_of_earlier_ones_is_kept_with_a_warning(cli):
    cli("init s.db --var a=0..9")
    said = cli("run s.db --budget 2 -- sh -c", "[ {id} = 1 ] && echo {a} cost=500 || echo {a}").err
    assert "has no cost" in said and history()[0].cost == 500 > history()[1].cost and not history()[1].failed


def test_the_cost_counts_over_all_calls_and_a_level_is_a_placeholder(cli):
    Study("s.db", {"a": (0, 99), "epochs": Fidelity([1, 3, 9])})
    assert "lacks {epochs}" in cli("run s.db --max-cost 30 -- echo {a}", code=2).err
    for most in (30, 30, 50):
        said = cli(f"run s.db --max-cost {most} -- echo {{a}}.{{epochs}}").out
        assert most <= sum(e.fidelity for e in history()) < most + 9
    assert all(e.value == float(f"{e.x['a']}.{e.x['epochs']}") for e in history()) and " of 50] id" in said
    assert "counts levels" in cli("run s.db --max-cost 40s -- echo {a}.{epochs}").err


BURN = "while :; do :; done"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "script"),
    [("--time wall", "sleep 60"), ("--time cpu", f"({BURN}) & sleep 60"), ("", "sleep 60"), ("", "sleep {cap}; false")],
)
def test_a_program_is_ended_at_its_cap_and_that_is_no_failure(cli, options, script):
    Study("s.db", {"a": (0, 9), "limit": Cap(0.2, penalty=10)})
    said = cli(f"run s.db --budget 1 {options} -- sh -c", script, "{a}").out
    (run,) = history()
    assert run.timed_out and not run.failed and 0.2 <= run.cost < 30
    assert re.match(r"\[1/1, spent \S+\] id 1: at least 0.2 \(time-out\)", said)


def test_a_program_gets_its_cap_and_a_censored_run_shows_in_the_log(cli):
    Study("s.db", {"a": (1, 50), "cap": Cap(100.5)}, seed=0)
    said = cli(
        "run s.db --budget 8 -- sh -c", 'printf "%s|" "$@" >> calls; echo >> calls; echo {a}', "-", "{cap}", "{cap:d}"
    )
    assert all(
        float(exact) == e.cap <= int(whole) < e.cap + 1 for (exact, whole), e in zip(calls(), history(), strict=True)
    )
    assert said.out.count("(capped)") == sum(e.censored for e in history()) > 0


@pytest.mark.slow
def test_the_time_is_the_value_with_that_of_the_children(cli):
    cli("init s.db --var a=0..9")
    spin = f"{shlex.quote(sys.executable)} -S -c 'import time\nwhile time.process_time() < 0.2: pass'"
    cli("run s.db --count 1 --time cpu -- sh -c", f"{spin}; {spin}; echo done {{a}}")
    cli("run s.db --count 1 --time cpu -- sh -c", "sleep 0.4 # {a}")
    cli("run s.db --count 1 --time wall -- sh -c", "sleep 0.4 # {a}")
    busy, idle, wall = (e.value for e in history())
    assert 0.39 < busy < 0.8 and idle < 0.2 and wall >= 0.4


@pytest.mark.parametrize(("options", "output"), [("", "700"), ("--json", '{"memory": 700, "value": 9}')])
def test_a_timed_program_can_still_give_readings(cli, options, output):
    cli("init s.db --var a=0..9 --objective seconds=min --limit memory<=512")
    cli(f"run s.db --count 1 --time wall {options} -- sh -c", f"echo '{output}' # {{a}}")
    (run,) = history()
    assert 0 < run.outputs["seconds"] < 9 and run.outputs["memory"] == 700 and not run.feasible


KILLED_AT_ONCE = """
import os, signal, subprocess, sys
from bboa_adapters.cli import main

class Fatal(subprocess.Popen):
    def __init__(self, words, **more):
        super().__init__(words, **more)
        if "sleep" in words:
            print(self.pid, flush=True)
            os.kill(os.getpid(), signal.SIGKILL)

subprocess.Popen = Fatal
main(["run", "s.db", "--count", "1", "--", *sys.argv[1:], "sleep", "{a}"])
"""


@pytest.mark.slow
@pytest.mark.parametrize("before", [[], ["env", "-i"]])
def test_a_kill_just_as_a_program_starts_does_not_leave_it_running(cli, before):
    cli("init s.db --var a=20..21")
    pid = int(subprocess.run([sys.executable, "-c", KILLED_AT_ONCE, *before], stdout=subprocess.PIPE).stdout)
    deadline = time.monotonic() + 10
    while subprocess.run(["grep", "-qs", "State:.[RSD]", f"/proc/{pid}/status"]).returncode == 0:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def scenario(settings, script="echo 5"):
    write("my job/parameters.txt", PARAMETERS)
    write("my job/target-runner", f'#!/bin/sh\nprintf "%s|" "$@" >> calls; echo >> calls\n{script}\n', 0o755)
    for name in ("train/a 1.tsp", "train/b.tsp", "train/.hidden", "test/c.tsp", "test/d.tsp"):
        write(f"my job/{name}", "")
    write("my job/scenario.txt", f'trainInstancesDir = "./train"\n{settings}\n')
    return "--from", "my job/scenario.txt"


def test_a_scenario_is_tuned_as_irace_would_call_it(cli):
    write("my job/first.txt", 'mode depth rate extra\nfast 3 0.5 ""\n"very slow" 7 1 "-a 1 -b"  # depth is inactive\n')
    source = scenario("configurationsFile <- 'first.txt'; execDir = 'arena'\nmaxExperiments = 2 * 6\nfirstTest = 3")
    assert "does not use firstTest" in cli("init s.db", *source).err
    cli("run s.db", *source)
    made = calls("my job/arena/calls")
    assert len(made) == len(history()) == 12 and b"target-runner" not in Path("s.db").read_bytes()
    options = {configuration: rest for configuration, _, _, _, *rest in made}
    assert ["--fast", "-x", "--depth", "3", "--rate=0.5"] in options.values()
    assert ["--very", "slow", "--rate=1", "-a", "1", "-b"] in options.values()
    assert all(options[call[0]] == call[4:] and 0 < int(call[2]) < 2**31 for call in made)
    folder = Path("my job/train").absolute()
    assert {(call[1], call[3]) for call in made} == {("1", f"{folder}/a 1.tsp"), ("2", f"{folder}/b.tsp")}
    assert len({tuple(call[:3]) for call in made}) == 12


def test_a_scenario_with_a_time_budget_passes_its_bound_and_counts_the_printed_time(cli):
    script = 'case "$6" in --fast) t=2;; *) t=50;; esac; [ $t -lt $5 ] && echo $t $t || echo 999 $5'
    source = scenario("maxTime = 60\nboundMax = 20\nboundPar = 10\ndeterministic = 1\nseed = 1", script)
    cli("init s.db", *source), cli("run s.db", *source)
    runs, bounds = history(), [int(call[4]) for call in calls("my job/calls")]
    assert Study("s.db").space.cap == Cap(20, 10) and not Study("s.db").noisy
    assert [e.value for e in runs] == [
        min(b, 2 if e.x["mode"] == "fast" else 50) for e, b in zip(runs, bounds, strict=True)
    ]
    assert 60 <= sum(e.value for e in runs) == Study("s.db").result().cost < 80 and min(bounds) < 20


def test_a_list_of_instances_a_launcher_and_another_command_line(cli):
    write("my job/list.txt", "# first\nb.tsp --size 3  # with its own arguments\n")
    settings = 'trainInstancesFile = "list.txt"\ntargetRunnerLauncher = "sh"\n'
    source = scenario(settings + 'targetCmdline = "-i {instance} --seed={seed} {targetRunnerArgs}"')
    Path("my job/target-runner").chmod(0o644)
    cli("init s.db", *source), cli("run s.db --count 1", *source)
    (call,) = calls("my job/calls")
    assert call[:4] == ["-i", os.path.abspath("my job/train/b.tsp"), "--size", "3"] and call[4].startswith("--seed=")


@pytest.mark.parametrize(("script", "words"), [("echo Inf", "rejected"), ("echo log; echo 5", "only its cost")])
def test_what_irace_would_not_take_as_a_cost_is_a_failure(cli, script, words):
    source = scenario("maxExperiments = 1", script)
    cli("init s.db", *source)
    assert words in cli("run s.db", *source, code=1).err


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('targetEvaluator = "./judge"', "targetEvaluator: bboa does not support"),
        ("repairConfiguration = function(x) {\n x }", "repairConfiguration: bboa does not support"),
        ("targetRunner = function(a, b) 1", "targetRunner: bboa runs no R code"),
        ('seed = system("touch made")', "cannot call system"),
        ("maxExperiment = 10", "Did you mean maxExperiments"),
        ("maxExperiments = -1", "whole number of at least 0"),
        ("seed = 2 * c(1, 2)", "cannot build this list"),
        ("capping = 1", "boundMax"),
        ('parameterFile = "absent"', "There is no file"),
        ('trainInstancesDir = "absent"', "no instances"),
        ('source("other.txt")', "not a setting"),
    ],
)
def test_a_setting_that_cannot_be_followed_is_named_with_its_line(cli, setting, words):
    said = cli("init s.db", *scenario(setting), code=2).err
    assert "scenario.txt, line 2: " in said and words in said and os.listdir() == ["my job"]


def test_a_run_refuses_a_scenario_that_does_not_fit_or_cannot_start(cli):
    source = scenario("maxExperiments = 5")
    cli("init t.db --var a=0..1"), cli("init s.db", *source)
    assert "does not fit" in cli("run t.db", *source, code=2).err
    Path("my job/target-runner").chmod(0o644)
    assert "chmod +x" in cli("run s.db", *source, code=2).err
    assert json.loads(cli("status s.db --json").out)["pending"] == 0
