from pathlib import Path

import optuna
import pytest

from bboa import Study


def filled(cli):
    cli("init s.db --var a=0..9")
    study = Study("s.db")
    study.cancel(study.ask())
    for a, value in [(2, 8), (9, 2), (3, 7)]:
        study.tell([a], value)
    return study


def test_status_begins_with_the_story(cli):
    filled(cli)
    assert cli("status s.db").out.splitlines()[:5] == [
        "Best value 2 at a=9",
        "This result is 6 (75%) lower than the first evaluation, which gave 8.",
        "The best value last improved 1 evaluation ago.",
        "The best point has a at its upper bound of 9. If that range can be widened, a better result may lie beyond.",
        "Evaluations: 3, of which 0 failed. Pending: 0.",
    ]


def test_the_report_numbers_evaluations_as_the_sheets_do(cli, unpainted):
    filled(cli), cli("report s.db -o s.html")
    number = cli("export s.db").out.splitlines()[1].partition(",")[0]
    assert number != "1" and f"<tbody><tr><td>{number}</td><td>2</td><td>8</td>" in Path("s.html").read_text("utf-8")


@pytest.mark.slow
def test_an_export_to_optuna_follows_the_study(cli, tmp_path):
    study, url = filled(cli), f"sqlite:///{tmp_path / 'view.db'}"
    assert "cannot go with" in cli("export s.db --json --optuna", url, code=2).err
    assert "such as sqlite:///view.db" in cli("export s.db --optuna view.db", code=2).err
    cli("export s.db --optuna", url), study.tell([4], 1)
    assert "has 4 trials" in cli("export s.db --optuna", url).err
    assert [trial.value for trial in optuna.load_study(study_name="s.db", storage=url).trials] == [8, 2, 7, 1]


def test_units_and_a_title_reach_status_and_the_report(cli, unpainted):
    filled(cli), cli("change s.db --unit a=h --unit value=kg --title", "Oven <3")
    assert cli("status s.db").out.startswith("Best value 2 kg at a=9 h\nThis result is 6 kg (75%) lower")
    for options, title in (("", "Oven &lt;3"), ("--title May", "May")):
        cli(f"report s.db -o s.html {options}")
        assert all(text in Path("s.html").read_text("utf-8") for text in (f"<h1>{title}</h1>", "<th>value (kg)</th>"))
