import html
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from bboa import Categorical, Integer, Ordinal, Permutation, Real, Study, __version__
from bboa_adapters.cli.commands import COMMANDS

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
BBOA = [sys.executable, "-m", "bboa_adapters.cli"]


def history():
    return Study("s.db").result().history


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def pids():
    return list(map(int, Path("pids").read_text().split())) if Path("pids").exists() else []


def is_running(pid):
    psutil = pytest.importorskip("psutil")
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "variable"),
    [
        ("2..40", Integer(2, 40)),
        ("-9..-1:2", Integer(-9, -1, 2)),
        ("0..1:0.05", Real(0, 1, 0.05)),
        ("1..1000000:log", Integer(1, 10**6, log=True)),
        ("1e-6..1:log", Real(1e-6, 1, log=True)),
        ("0.0..1.0", Real(0, 1)),
        ("8,16,32.5", Ordinal([8, 16, 32.5])),
        ("007,010", Ordinal(["007", "010"])),
        ("3.9,3.10,3.11", Ordinal(["3.9", "3.10", "3.11"])),
        ("3.10,3.11", Ordinal(["3.10", "3.11"])),
        ("3.10,3.15:text", Ordinal(["3.10", "3.15"])),
        ("0.25,0.50,1.0", Ordinal([0.25, 0.5, 1.0])),
        ("1,2,4,...,64", Ordinal([1, 2, 4, 8, 16, 32, 64])),
        ("0.3,0.2,…,0", Ordinal([0.3, 0.2, 0.1, 0.0])),
        (",--fast", Categorical(["", "--fast"])),
        ("fifo, triage", Categorical(["fifo", "triage"])),
        ('THF,"1,4-dioxane"', Categorical(["THF", "1,4-dioxane"])),
        (r"THF, 1\,4-dioxane", Categorical(["THF", "1,4-dioxane"])),
        ("['a', 'b;c']", Categorical(["a", "b;c"])),
        ("{a,b}", Categorical(["a", "b"])),
        ("(1, 2, 4)", Ordinal([1, 2, 4])),
        ("a;b", Categorical(["a", "b"])),
        ("a | b", Categorical(["a", "b"])),
        ("\u201ca\u201d\uff0cb", Categorical(["a", "b"])),
        ("(R)-A,(S)-A,B(1,2),5'", Categorical(["(R)-A", "(S)-A", "B(1,2)", "5'"])),
        ("[i,j]:order", Permutation(["i", "j"])),
        ("../a,../b", Categorical(["../a", "../b"])),
    ],
)
def test_specs(cli, spec, variable):
    cli("init s.db --var", f"x={spec}")
    assert repr(Study("s.db").space.variables[0]) == repr(variable)


@pytest.mark.parametrize(
    "bad",
    [
        "x",
        "x=",
        "=1..2",
        "x=2-40",
        "x=9..1",
        "x=1...5",
        "x=0,5..1,5",
        "x=0..9:log",
        "x=a,,b",
        "x=1,1.0",
        "Value=1..2",
        "x=2,4,...,64",
        "x=1,2,4,...,60",
        "x=1,2,...",
        "x=a,b,...,z",
        "x=1,2,4...64",
        "x=a,b,",
        "x=,",
        "x=(1,10)",
        "x=[a,b",
        "x=range(1,10)",
        "x=a,b;c",
        "x=a,b and c",
        "x=a, b, or c",
        "x=8,16 32",
        "x=1-5,8",
        "x=8,16,32:log",
        'x="a,b',
    ],
)
def test_a_bad_spec_is_named_and_creates_nothing(cli, bad):
    assert f"--var {bad}:" in cli("init s.db --var", bad, code=2).err
    assert not Path("s.db").exists()


def test_init_echoes_the_choices(cli):
    said = cli("init s.db --var solvent=THF,1,4-dioxane").err
    assert "solvent: 3 choices: THF | 1 | 4-dioxane" in said and "is read as two items" in said


def test_options_may_stand_anywhere(cli):
    cli("init --var a=0..9 b=0..1 s.db"), Path("t.csv").write_text("a,b,value\n1,1,5\n")
    cli("tell s.db --replace t.csv"), cli("tell --replace s.db --decimal point t.csv"), cli("forget --id 1 s.db")
    assert "after --" in cli("run s.db --budget 1 echo {a}", code=2).err


@pytest.mark.slow
def test_help_and_exit_codes(cli):
    for name, *_ in COMMANDS:
        assert name in cli("--help").out
        assert "exit codes" in cli(f"{name} --help").out
    cli("", code=2)
    assert cli("--version").out == f"bboa {__version__}\n"
    assert "bboa init" in cli("status s.db", code=2).err
    cli("init s.db --var a=0..1 --maximize"), cli("ask s.db -n 5"), cli("init s.db --var a=0..1 --maximize")
    assert "another --maximize" in cli("init s.db --var a=0..1", code=2).err
    assert "different space" in cli("init s.db --var a=0..2 --maximize", code=2).err
    assert "Tell or cancel" in cli("ask s.db", code=3).err
    cli("tell s.db", code=2), cli("tell s.db missing.csv", code=2), cli("run s.db --budget 3", code=2)
    cli("run s.db --budget 3 --timeout 0 -- echo {a}", code=2)


def test_tell_cancel_and_status(cli):
    def status(*keys):
        facts = json.loads(cli("status s.db --json").out)
        return [facts[key] for key in keys]

    cli("init s.db --var a=0..99 --var rule=x,y")
    assert status("best", "value", "nfev") == [None, None, 0]
    _, a, rule, _ = cli("ask s.db -n 5").out.splitlines()[1].split(",")
    cli("tell s.db --id 1 --value -1e-3"), cli("tell s.db --id 2 --value failed --reason spilt")
    cli("cancel s.db --id 3 1", code=2), cli("cancel s.db --id 3")
    assert status("best", "value", "nfev", "pending", "failed") == [{"a": int(a), "rule": rule}, -0.001, 2, 2, 1]
    assert "spilt" in cli("status s.db").out
    cli("cancel s.db --all"), cli("tell s.db --id 3 --value -2,5")
    assert status("value", "pending") == [-2.5, 0]
    assert cli("ask s.db").out.splitlines()[1].startswith("6,")


@pytest.mark.slow
def test_run_finds_the_minimum_and_counts_the_budget_in_total(cli):
    cli("init s.db --var a=0..20 --var b=-5..5 --seed 0")
    program = [
        "sh",
        "-c",
        "echo starting; echo $(( ({a} - 13) * ({a} - 13) + $1 * $1 )) $(( {a} - 11 )); echo",
        "--",
        "{b}",
    ]
    cli("run s.db --budget 10 --workers 3 --", *program)
    assert len(history()) == 10
    assert "Best value 4 at a=11, b=0\n" in cli("run s.db --budget 60 --", *program).out
    assert all(e.constraints == (e.x["a"] - 11,) for e in history())


def test_values_reach_the_program_as_they_are(cli):
    choices = ["$(touch hacked); x", "{a} 'b'"]
    Study("s.db", {"a": Categorical(choices)})
    cli("run s.db --budget 9 -- sh -c", 'echo "$0" >> seen; echo 1', "<{a}>")
    assert sorted(Path("seen").read_text().splitlines()) == [f"<{choice}>" for choice in choices]
    assert not Path("hacked").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo 1; echo no licence >&2; exit 3", "exit code 3; stderr: no licence"),
        ("kill -9 $$", "ended by signal 9"),
        ("true", "no output"),
        ("echo 1; echo done", "the last line of output is not a number: 'done'"),
        ("echo 3,5", "unclear comma"),
        ("echo nan", "the output is 'nan'"),
        (r"printf '\377\000'", "the last line of output is not a number"),
    ],
)
def test_failures_keep_their_reason_and_five_stop_the_run(cli, script, reason):
    cli("init s.db --var a=0..99")
    assert reason in cli("run s.db --budget 50 -- sh -c", script, "{a}", code=1).err
    withdrawn = json.loads(cli("export s.db --withdrawn --json").out)
    assert [(row["status"], row["reason"].startswith(reason)) for row in withdrawn] == [("given up", True)] * 5
    assert history() == ()


@pytest.mark.slow
def test_quick_failures_do_not_stop_a_run_whose_first_points_are_still_going(cli):
    cli("init s.db --var a=0..98")
    script = (
        "[ {a} = 49 ] || { echo >> failed; exit 1; }; until [ $(wc -l < failed) = 11 ]; do sleep 0.05; done; echo 1"
    )
    Path("failed").touch()
    assert "11 of this run's" in cli("run s.db --budget 12 --workers 2 --timeout 300 -- sh -c", script).err


def test_an_answer_with_other_constraints_fails(cli):
    cli("init s.db --var a=0..2")
    cli("run s.db --budget 3 -- sh -c", "[ {a} = 2 ] && echo 5 || echo '1.5D0, -2'")
    assert {e.x["a"]: e.reason or (e.value, *e.constraints) for e in history()} == {
        0: (1.5, -2),
        1: (1.5, -2),
        2: "the output has 0 constraints, but earlier answers had 1",
    }


def test_a_slip_in_the_command_costs_no_evaluation(cli):
    cli("init s.db --var nurses=0..9")
    assert "{nurse} is not a variable" in cli("run s.db --budget 5 -- echo {nurse}", code=2).err
    assert "Cannot start './absent'" in cli("run s.db --budget 5 --workers 2 -- ./absent {nurses}", code=2).err
    assert (history(), Study("s.db").pending) == ((), [])


@pytest.mark.slow
def test_a_time_out_ends_the_children_too(cli):
    cli("init s.db --var a=0..9")
    stubborn = "(trap '' TERM; exec sleep 60) & echo $! >> pids; "
    escaped = "setsid sleep 60 & echo $! >> pids; " if sys.platform == "linux" else ""
    for budget, seconds in enumerate((1, 5, 30), 1):  # a busy machine may not even start the children in time
        cli(f"run s.db --budget {budget} --timeout {seconds} -- sh -c", stubborn + escaped + "wait", "{a}", code=1)
        assert history()[-1].reason.startswith(f"timed out after {seconds} s")
        if pids():
            break
    assert pids() and not any(map(is_running, pids()))


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "workers"), [("SIGINT", 1), ("SIGINT", 2), ("SIGTERM", 2), ("SIGKILL", 2)])
def test_a_stopped_run_leaves_no_program_behind_and_goes_on(cli, stop, workers):
    cli("init s.db --var a=0..999 --strategy mads")  # it starts without scipy
    cli("run s.db --budget 3 -- echo {a}")
    script = "echo {a} >> begun; sleep 60 & echo $! >> pids; wait"
    command = [*BBOA, "run", "s.db", "--budget", "8", "--workers", str(workers), "--", "sh", "-c", script]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: len(pids()) == workers)
            time.sleep(0.2 if stop == "SIGKILL" else 0)  # a kill cannot be held back until the watchdog has been told
        finally:
            process.send_signal(getattr(signal, stop))
        said = process.stderr.read()
    if stop != "SIGKILL":
        assert (process.returncode, Study("s.db").pending) == (130, [])
        assert said.startswith("Interrupted") and "Traceback" not in said and not any(map(is_running, pids()))
    wait_for(lambda: not any(map(is_running, pids())))
    cli("run s.db --budget 8 -- echo {a}")
    assert [e.failed for e in history()] == [False] * 8
    assert {str(e.x["a"]) for e in history()[3 : 3 + workers]} == set(Path("begun").read_text().split())


@pytest.mark.slow
def test_a_ctrl_c_that_does_not_wake_the_main_thread_still_ends_the_program(cli):
    def press():
        wait_for(pids)
        time.sleep(0.2)
        signal.raise_signal(signal.SIGINT)  # it goes to this thread

    cli("init s.db --var a=0..9")
    threading.Thread(target=press).start()
    cli("run s.db --budget 1 -- sh -c", "echo $$ >> pids; sleep 10; echo {a} > ended", code=130)
    assert not Path("ended").exists()


def test_a_ctrl_c_while_the_program_is_being_started_ends_it(cli, monkeypatch):
    started = []

    class Interrupted(subprocess.Popen):
        def __init__(self, words, **options):
            super().__init__(words, **options)
            if words[0] == "sleep":
                started.append(self)
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                time.sleep(0.05)

    cli("init s.db --var a=20..20")
    monkeypatch.setattr(subprocess, "Popen", Interrupted)
    cli("run s.db --budget 1 -- sleep {a}", code=130)
    assert started[0].poll() == -signal.SIGTERM


@pytest.mark.slow
def test_status_starts_without_the_slow_imports(cli):
    cli("init s.db --var a=0..9")
    loaded = subprocess.run([BBOA[0], "-X", "importtime", *BBOA[1:], "status", "s.db"], capture_output=True, text=True)
    assert "Evaluations: 0" in loaded.stdout
    assert not [name for name in ("scipy", "matplotlib", "optuna", "openpyxl") if f" {name}\n" in loaded.stderr]


@pytest.mark.slow
def test_a_report_keeps_names_as_text_and_replaces_only_a_report(cli):
    pytest.importorskip("matplotlib")
    name, choice = "<script>alert(1)</script>", r'"><img/src=x>$\nonsense$'
    cli("init s.html --var", f"{name}=0..9", f"$^$={choice},b")
    Study("s.html").tell([3, choice], 1.5)
    Path("old.html").write_text("older"), Path("sheet.csv").write_text("results")
    cli("report s.html -o old.html")
    page = Path("old.html").read_text("utf-8")
    assert html.escape(name) in page and html.escape(choice) in page and "<h1>s.html</h1>" in page
    assert page.count("<script") == 1 and "<img/src" not in page
    cli("report s.html -o s.html", code=2), cli("report s.html -o sheet.csv", code=2)
    assert (Study("s.html").nfev, Path("sheet.csv").read_text()) == (1, "results")
