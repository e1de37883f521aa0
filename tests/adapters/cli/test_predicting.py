"""`bboa predict` and `ask --replicates`."""

import csv
import json
from collections import Counter
from pathlib import Path

import pytest

from bboa import Study


@pytest.fixture
def bowl(cli):
    cli("init s.db --var a=0..20 b=x,y --rule a!=3 --unit value=g")
    rows = [f"{a},{b},{(a - 9) ** 2 + 10 * (b == 'y')}\n" for a in range(0, 21, 2) for b in "xy"]
    Path("t.csv").write_text("a,b,value\n" + "".join(rows)), cli("tell s.db t.csv")


def test_a_prediction_is_near_the_truth_and_records_nothing(cli, bowl):
    before = Study("s.db").actions.stamp()
    assert cli("predict s.db --at a=13 b=y").out.startswith("value (g): about 2")
    Path("p.csv").write_text("b;a\ny;13\nx;3\n")
    first, second = json.loads(cli("predict s.db p.csv --json").out)
    assert first["low_value"] <= first["predicted_value"] <= first["high_value"]
    assert [first["predicted_value"], second["predicted_value"]] == pytest.approx([26, 36], abs=3)
    assert (first["allowed"], second["allowed"], Study("s.db").actions.stamp()) == (True, False, before)


def test_predictions_can_be_enqueued_and_cannot_be_told(cli, bowl):
    cli("predict s.db --at a=13 b=y -o p.csv"), cli("tell s.db p.csv", code=2), cli("enqueue s.db p.csv")
    assert Study("s.db").enqueued == [{"a": 13, "b": "y"}]


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("", "either FILE or --at"),
        ("--at a=1", "'b' has no value"),
        ("--at a=99 b=x", "--at a: 99"),
        ("no.csv", "no.csv"),
    ],
)
def test_a_bad_point_is_named(cli, bowl, more, said):
    assert said in cli(f"predict s.db {more}", code=2).err


def test_too_few_results_give_no_prediction(cli):
    cli("init s.db --var a=0..20")
    assert "10" in cli("predict s.db --at a=1", code=2).err


def test_replicates_need_noise(cli):
    cli("init s.db --var a=0..20 --seed 0")
    assert "bboa change --noisy" in cli("ask s.db --replicates 2", code=2).err and not Study("s.db").pending
    cli("change s.db --noisy"), cli("ask s.db --replicates 0", code=2)
    sheet = cli("ask s.db -n 3 --replicates 2").out
    assert sorted(Counter(row["a"] for row in csv.DictReader(sheet.splitlines())).values()) == [2, 2, 2]
    assert cli("ask s.db --pending").out == sheet


def test_a_prediction_has_each_reading_the_chance_of_the_limits_and_the_risk_of_failure(cli):
    cli("init s.db --var a=0..40 --objective yield=max --limit purity>=90")
    rows = [f"{a},{a},{100 - a}\n" if a < 30 else f"{a},failed,\n" for a in range(0, 41, 2)]
    Path("t.csv").write_text("a,yield,purity\n" + "".join(rows)), cli("tell s.db t.csv")
    Path("p.csv").write_text("a\n3\n21\n37\n")
    safe, impure, failing = json.loads(cli("predict s.db p.csv --json").out)
    assert [safe["predicted_purity"], impure["predicted_purity"]] == pytest.approx([97, 79], abs=1)
    assert safe["chance"] > 0.9 > 0.1 > impure["chance"] and safe["risk"] < 0.2 < 0.6 < failing["risk"]
    said = cli("predict s.db --at a=3").out
    assert "purity: about 9" in said and "chance of keeping the limits" in said and "risk of a failure" in said


def test_an_output_with_too_few_readings_is_left_out_with_a_warning(cli, bowl):
    cli("change s.db --limit purity>=90")
    ran = cli("predict s.db --at a=13 b=y")
    assert "purity is not predicted" in ran.err and ran.out.startswith("value (g): about 2")
