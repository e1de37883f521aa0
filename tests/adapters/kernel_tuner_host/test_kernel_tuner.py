"""The real Kernel Tuner, in simulation mode and on a C function."""

import itertools
import json
import math
import shutil

import numpy as np
import pytest

import bboa

kernel_tuner = pytest.importorskip("kernel_tuner")
pytestmark = pytest.mark.filterwarnings("ignore:None of the tunable parameters", "ignore:Kernel .1. and host")

from bboa_adapters import KernelTunerStrategy  # noqa: E402

PARAMETERS = {"tile": [2**k for k in range(12)][::-1], "unroll": list(range(1, 13)), "layout": ["rows", "columns", "z"]}
RULE = "tile * unroll <= 2048"


def time_of(tile, unroll, layout):
    return 1.0 + (math.log2(tile) - 7) ** 2 + abs(unroll - 9) + 3 * (layout != "z")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    spent = dict.fromkeys(["compile_time", "verification_time", "benchmark_time"], 1000.0)
    cache = {
        ",".join(map(str, values)): {
            **dict(zip(PARAMETERS, values, strict=True)),
            **spent,
            "time": "RuntimeFailedConfig" if values[1] % 3 == 0 and values[0] <= 32 else time_of(*values),
        }
        for values in itertools.product(*PARAMETERS.values())
    }
    head = {"device_name": "d", "kernel_name": "k", "problem_size": 1, "objective": "time"}
    path = tmp_path_factory.mktemp("recording") / "cache.json"
    path.write_text(
        json.dumps({**head, "tune_params_keys": list(PARAMETERS), "tune_params": PARAMETERS, "cache": cache})
    )
    return path


def simulate(recording, options, strategy=None, **arguments):
    arguments = {"restrictions": [RULE], "strategy": strategy or KernelTunerStrategy(seed=0), **arguments}
    settings = {"cache": recording, "simulation_mode": True, "lang": "CUDA", "quiet": True, "strategy_options": options}
    return kernel_tuner.tune_kernel("k", "__global__ void k() {}", 1, [], PARAMETERS, **settings, **arguments)


def tried(results, names=PARAMETERS):
    return [tuple(result[name] for name in names) for result in results]


@pytest.mark.slow
@pytest.mark.parametrize("restrictions", [[RULE], None])
def test_the_best_is_found_within_the_budget_and_the_restrictions(recording, restrictions):
    results, env = simulate(recording, {"max_fevals": 60, "x0": [4, 3, "rows"]}, restrictions=restrictions)
    assert len(results) == len(set(tried(results))) == 60
    assert not restrictions or max(tile * unroll for tile, unroll, _ in tried(results)) <= 2048
    assert (tried(results)[0], "__error__" in results[0]) == ((4, 3, "rows"), True)
    assert env["best_config"]["time"] == 1


@pytest.mark.slow
def test_every_form_of_budget(recording):
    assert len(simulate(recording, None)[0]) == 100
    assert len(simulate(recording, {"max_fevals": 0.4 * 31})[0]) == 13  # as many as its own strategies make
    assert len(simulate(recording, {"time_limit": 60})[0]) <= 20  # each takes three simulated seconds
    results, _ = simulate(recording, {"max_fevals": 50}, restrictions=["tile * unroll <= 3"])
    assert len(results) == len(set(tried(results))) == 12


def test_a_seed_fixes_the_run_and_the_recording_is_not_looked_at(recording):
    ours = simulate(recording, {"max_fevals": 15}, KernelTunerStrategy(seed=3))[0]
    assert tried(ours) == tried(simulate(recording, {"max_fevals": 15}, KernelTunerStrategy(), seed=3)[0])
    assert ours[0]["time"] != 1


@pytest.mark.slow
def test_a_metric_is_maximised_and_several_give_a_front(recording):
    metrics = {"speed": lambda p: 1 / p["time"], "size": lambda p: float(p["tile"])}
    _, env = simulate(
        recording, {"max_fevals": 60}, metrics=metrics, objective="speed", objective_higher_is_better=True
    )
    assert env["best_config"]["speed"] == 1
    _, env = simulate(recording, {"max_fevals": 100}, metrics=metrics, objectives={"speed": True, "size": False})
    assert {1, 128} <= {member["tile"] for member in env["best_config"]}


def test_the_start_may_be_an_array(recording):
    assert tried(simulate(recording, {"max_fevals": 1, "x0": np.array([4, 1, "z"], object)})[0]) == [(4, 1, "z")]


def test_bad_input_is_named(recording):
    with pytest.warns(UserWarning, match="does not use .'popsize'."):
        simulate(recording, {"max_fevals": 1, "popsize": 20})
    with pytest.raises(bboa.BBOAError, match="x0"):
        simulate(recording, {"x0": [2048, 2, "z"]})
    with pytest.raises(bboa.BBOAError, match="seed"):
        KernelTunerStrategy(seed="one")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_a_c_function_is_tuned_and_a_second_run_goes_on_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = 'extern "C" float cost(int n) { return n + (a - 3) * (a - 3) + b; }'  # what it returns is its time

    def tune(max_fevals, seed):
        options = {"strategy": KernelTunerStrategy(seed), "strategy_options": {"max_fevals": max_fevals}}
        arguments = ("cost", source, 1, [np.int32(1)], {"a": [1, 2, 3, 4], "b": [0, 1]})
        settings = {"restrictions": ["a + b < 5"], "lang": "C", "iterations": 1, "cache": "c.json", "quiet": True}
        return kernel_tuner.tune_kernel(*arguments, **settings, **options)

    first, _ = tune(4, seed=0)
    more, env = tune(20, seed=1)
    assert sorted(tried(more[:4], "ab")) == sorted(tried(first, "ab"))
    assert [result["compile_time"] > 0 for result in more] == [False] * 4 + [True] * 3
    assert tried([env["best_config"]], "ab") == tried(tune(1, seed=2)[0], "ab") == [(3, 0)]


@pytest.mark.parametrize("form", ["results", "cache", "solver"])
def test_an_earlier_tuning_is_matched_by_name_and_value(recording, form):
    results = simulate(recording, None, "brute_force")[0]
    solver = bboa.Solver({"tile": (1, 3000), "unroll": (1, 12), "layout": bboa.Categorical(["z", "rows", "other"])})
    for values in itertools.product([3, 24, 100, 700, 3000], [1, 5, 9, 12], ["z", "rows", "other"]):
        solver.tell(list(values), time_of(*values))
    before = recording.read_bytes()
    strategy = KernelTunerStrategy(seed=1, earlier={"results": results, "cache": [recording], "solver": solver}[form])
    assert len(simulate(recording, {"max_fevals": 12}, strategy)[0]) == 12
    assert (len(strategy.trust), strategy.trust[0] > 0.5, recording.read_bytes()) == (1, True, before)


@pytest.mark.parametrize(
    ("earlier", "cause"),
    [([{"size": 1, "time": 2.0}], "none of the parameters"), ([{"tile": 1}], "no complete"), ("no.json", "be read")],
)
def test_an_unusable_earlier_tuning_is_refused(recording, earlier, cause):
    with pytest.raises(bboa.BBOAError, match=cause):
        simulate(recording, {"max_fevals": 3}, KernelTunerStrategy(earlier=earlier))


def test_an_earlier_tuning_need_not_have_what_a_metric_reads(recording):
    old = [{"tile": tile, "unroll": 9, "layout": "z", "time": time_of(tile, 9, "z")} for tile in (8, 128, 1024)]
    metrics = {"wait": lambda result: result["compile_time"], "rate": lambda result: 1 / result["time"]}
    strategy = KernelTunerStrategy(seed=0, earlier=old)
    simulate(recording, {"max_fevals": 3}, strategy, metrics=metrics, objective="rate", objective_higher_is_better=True)
    assert len(strategy.trust) == 1


def test_a_limit_on_a_metric_is_kept_by_the_strategys_best(recording):
    strategy, metrics = KernelTunerStrategy(seed=0, limits="memory <= 32"), {"memory": lambda result: result["tile"]}
    with pytest.warns(UserWarning, match="strategy.best"):
        simulate(recording, {"max_fevals": 20, "x0": [128, 9, "z"]}, strategy, metrics=metrics)
    assert strategy.best["tile"] <= 32 and strategy.best["time"] < 12
    with pytest.raises(bboa.BBOAError, match="Add a metric"):
        simulate(recording, {"max_fevals": 3, "x0": [128, 9, "z"]}, strategy)
