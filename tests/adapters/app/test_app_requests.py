"""The page's server, without a browser: its guards, its forms, and requests that come twice or late."""

import html
import io
import re
from pathlib import Path

import pytest

import bboa
from bboa_adapters.app import server, wording
from bboa_adapters.app.studies import Folder
from bboa_adapters.cli import main

SECRET = "/s3cret"
OVEN = f"{SECRET}/study/oven.db"
NEW = {
    "token": "one",
    "title": "Suzuki coupling",
    "goal": ["yield"],
    "goal-sense": ["max"],
    "goal-unit": ["%"],
    "variable": ["reaction time", "solvent", ""],
    "variable-kind": ["numbers", "choices", "numbers"],
    "variable-low": ["0,5", "", ""],
    "variable-high": ["4", "", ""],
    "variable-step": ["0,5", "", ""],
    "variable-choices": ["", "THF\r\n1,4-dioxane\r\n", ""],
    "variable-unit": ["h", "", ""],
    "variable-value": ["1,5", "thf", ""],
    "limit": ["purity"],
    "limit-relation": [">="],
    "limit-bound": ["96"],
    "limit-unit": ["%"],
    "rule": ["solvent != 'THF' or `reaction time` <= 3"],
    "noisy": "yes",
}


@pytest.fixture
def start(tmp_path):
    """Starts the server anew, with nothing in its memory."""
    return lambda: server.create_app(Folder(tmp_path), SECRET[1:]).test_client()


@pytest.fixture
def client(start):
    return start()


def words(response):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def marked(response):
    """The message of each field that is marked as wrong."""
    messages = dict(re.findall(r'<p class="error" id="(.*?)">(.*?)</p>', response.text, re.DOTALL))
    fields = re.findall(r'name="([^"]*)"[^>]* aria-invalid="true" aria-describedby="(.*?)"', response.text)
    return {name: html.unescape(messages[key]) for name, key in fields}


def filled_in(response):
    """What a browser would send of a page's one form."""
    text, fields = re.sub(r"<template.*?</template>", "", response.text, flags=re.DOTALL), {}
    for tag, attributes, content in re.findall(
        r"<(input|select|textarea)([^>]*)>(?:((?:(?!<input).)*?)</\1>)?", text, re.S
    ):
        name, value = (re.search(rf' {key}="(.*?)"', attributes) for key in ("name", "value"))
        if tag == "select":
            value = re.search(r'value="([^"]*)" selected', content) or re.search(r'value="([^"]*)"', content)
        if name and (" checked" in attributes or not re.search("radio|checkbox|file", attributes)):
            fields.setdefault(html.unescape(name[1]), []).append(html.unescape(value[1] if value else content.strip()))
    return fields


def record(client, response):
    assert response.status_code == 303, words(response)
    return client.post(response.location.partition("?")[0] + "/record", follow_redirects=True)


def values(study):
    return [evaluation.value for evaluation in study.result().history]


def test_only_the_printed_address_opens_it(client, oven):
    oven(waiting=1)
    assert client.get(f"{OVEN}/", headers={"Host": "127.0.0.1:8642"}).status_code == 200
    for path in ("/", "/study/oven.db/", "/s3cre/study/oven.db/", "/static/app.js", "/sécret/"):
        response = client.get(path)
        assert response.status_code == 403 and "Oven" not in response.text and SECRET not in response.text
    for host in ("example.test", "127.0.0.1.example.test", "localhost.example.test:8642"):
        assert client.get(f"{OVEN}/", headers={"Host": host}).status_code == 403


@pytest.mark.parametrize("origin", ["http://example.test", "http://localhost:9", "null", "https://localhost"])
def test_a_form_of_another_site_changes_nothing(client, oven, origin):
    study = oven()
    assert client.post(f"{OVEN}/experiments/ask", data={"count": 2}, headers={"Origin": origin}).status_code == 403
    assert not study.pending
    client.post(f"{OVEN}/experiments/ask", data={"count": 2}, headers={"Origin": "http://localhost"})
    assert len(study.pending) == 2


@pytest.mark.slow
def test_no_get_changes_a_file(client, oven, tmp_path):
    oven(results=12, waiting=2, limits=["moisture >= 20"])
    key = client.post(f"{OVEN}/experiments/paste", data={"pasted": "id,taste,moisture\n13,5,30"}).location.split("/")[
        -1
    ]
    before, rules = {file: file.read_bytes() for file in tmp_path.iterdir()}, client.application.url_map
    given = {"name": "oven.db", "key": key, "number": 1, "form": "csv", "filename": "app.css"}
    for rule in rules.iter_rules():
        path = rule.build({name: given[name] for name in rule.arguments})[1]
        response = client.get(SECRET + path, query_string={"count": 1, "id": 13})
        readable = any("GET" in other.methods for other in rules.iter_rules() if other.rule == rule.rule)
        assert response.status_code == (200 if readable else 405), path
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_it_opens_only_the_studies_in_its_folder(oven, tmp_path):
    oven()
    (folder := tmp_path / "shown").mkdir()
    (folder / "link.db").symlink_to(tmp_path / "oven.db")
    (folder / "notes.db").write_text("no study")
    bboa.Study(folder / "own study #1", [(0, 9)])
    client = server.create_app(Folder(folder), SECRET[1:]).test_client()
    assert re.findall(r'<h2><a href="(.*?)"', client.get(f"{SECRET}/").text) == [f"{SECRET}/study/own%20study%20%231/"]
    for name in ("link.db", "notes.db", "..%2Foven.db", "../oven.db", "..", "%00", "x" * 300):
        assert client.get(f"{SECRET}/study/{name}/").status_code == 404
    client.post(f"{SECRET}/new", data=NEW | {"title": "../../escape"})
    assert (folder / "escape.db").exists()


def test_an_upload_is_capped(client, oven):
    oven()
    for size in (server.MOST_UPLOADED + 1, server.MOST_SENT + 1):
        response = client.post(f"{OVEN}/experiments/upload", data={"sheet": (io.BytesIO(bytes(size)), "big.csv")})
        assert response.status_code == 413 and "10 MB" in words(response)


def test_the_form_makes_the_study_that_it_describes(client, tmp_path):
    assert "The study is ready" in words(client.post(f"{SECRET}/new", data=NEW, follow_redirects=True))
    study = bboa.Study(tmp_path / "suzuki-coupling.db")
    assert study.space.variables == (bboa.Real(0.5, 4, 0.5), bboa.Categorical(["THF", "1,4-dioxane"]))
    assert (study.objectives, study.noisy, study.actions.limits()) == ({"yield": "max"}, True, ["purity >= 96"])
    assert study.actions.labels() == ("Suzuki coupling", {"yield": "%", "reaction time": "h", "purity": "%"})
    assert study.ask() == {"reaction time": 1.5, "solvent": "THF"}
    assert not study.allows({"reaction time": 4, "solvent": "THF"})
    assert client.post(f"{SECRET}/new", data=NEW).status_code == 303  # a double click
    assert "already" in marked(client.post(f"{SECRET}/new", data=NEW | {"token": "two"}))["title"]
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("field", "k", "text", "said"),
    [
        ("goal", 0, "", "Give this goal a name"),
        ("goal", 0, "solvent", "column of its own"),
        ("goal-unit", 0, "(%", "brackets"),
        ("variable", 1, "reaction time", "twice"),
        ("variable", 1, "id", "another name"),
        ("variable-low", 0, "some", "not a number"),
        ("variable-high", 0, "0.1", "must be above"),
        ("variable-step", 0, "", "Give the step"),
        ("variable-step", 0, "5", "no larger than the range"),
        ("variable-choices", 1, "THF", "at least two"),
        ("variable-value", 0, "1.7", "0.5 to 4, in steps of 0.5"),
        ("limit-bound", 0, "", "Give the limit"),
        ("rule", 0, "solvnt == 'THF'", "solvnt"),
    ],
)
def test_a_mistake_is_shown_at_its_field_and_nothing_typed_is_lost(client, tmp_path, field, k, text, said):
    sent = NEW | {field: [*NEW[field][:k], text, *NEW[field][k + 1 :]]}
    response = client.post(f"{SECRET}/new", data=sent)
    assert response.status_code == 422 and not list(tmp_path.iterdir())
    assert list(marked(response)) == [field] and said in marked(response)[field]
    kept = filled_in(response)
    assert all(kept[name] == [own.strip() for own in typed] for name, typed in sent.items() if isinstance(typed, list))


def test_sheets_given_with_a_new_study_outlast_a_mistake(client, tmp_path):
    old = b"ligand,reaction time,solvent,yield,purity\nXPhos,1,THF,50,97\nSPhos,9,THF,lots,95\n"
    files = {"results": (io.BytesIO(old), "old.csv"), "candidates": (io.BytesIO(b"ligand\nXPhos\nSPhos\n"), "l.csv")}
    response = client.post(f"{SECRET}/new", data=NEW | files)
    assert "cell D3" in marked(response)["results"] and not list(tmp_path.iterdir())
    mended = {"results": (io.BytesIO(old.replace(b"lots", b"60")), "old.csv")}
    assert "Recorded 2 results" in words(
        record(client, client.post(f"{SECRET}/new", data=filled_in(response) | mended))
    )
    study = bboa.Study(tmp_path / "suzuki-coupling.db")
    assert [(e.x["ligand"], e.status) for e in study.result().history] == [("XPhos", "ok"), ("SPhos", "outside")]


def test_a_request_that_comes_twice_acts_once_even_after_a_restart(start, oven):
    study = oven(noisy=True)
    own = {"token": "a", ":celsius": "200", ":minutes": "30", ":rack": "low", ":taste": "7"}
    for client in (start(), start()):
        for _ in range(2):
            client.post(f"{OVEN}/experiments/ask", data={"token": "b", "count": 3, "replicates": 2})
            record(client, client.post(f"{OVEN}/experiment", data=own))
    assert (values(study), len(study.pending)) == ([7], 6)
    record(client, client.post(f"{OVEN}/experiment", data=own | {":taste": "8"}))  # another tab with the same draft
    record(client, client.post(f"{OVEN}/experiment", data=own | {"token": "c"}))  # a repeat that gave the same
    assert values(study) == [7, 8, 7]


def test_a_second_tab_cannot_overwrite_a_result_unseen(client, oven):
    study = oven(waiting=2)
    typed = [{"token": tab, "id": [1, 2], "1:taste": tab, "2:taste": tab and "9"} for tab in ("5", "6")]
    first, second = (client.post(f"{OVEN}/experiments/results", data=form) for form in typed)
    assert not study.nfev
    record(client, first)
    again = client.post(second.location + "/record")
    said = words(client.get(again.location))
    assert "has changed since you checked" in said and "6 was 5" in said and values(study) == [5, 9]
    study.actions.correct(1, [4])
    assert "6 was 4" in words(record(client, again)) and values(study) == [4, 9]


def test_a_sheet_that_conflicts_is_refused_until_its_box_is_ticked(client, oven):
    study = oven(results=1)
    before, refused = values(study), client.post(f"{OVEN}/experiments/paste", data={"pasted": "id\ttaste\n1\t3"})
    assert "the box “Replace earlier results”" in words(record(client, refused)) and values(study) == before
    record(client, client.post(refused.location, data={"replace": "yes"}))
    assert values(study) == [3]


def test_a_bad_cell_is_marked_and_the_others_stay(client, oven):
    study = oven(waiting=3)
    sent = {"id": [1, 2, 3], "1:taste": "7,5", "3:taste": "good", "2-failed": "yes", "2-note": "burnt"}
    response = client.post(f"{OVEN}/experiments/results", data=sent)
    assert list(marked(response)) == ["3:taste"] and filled_in(response)["1:taste"] == ["7,5"]
    record(client, client.post(f"{OVEN}/experiments/results", data=sent | {"3:taste": ""}))
    assert [(e.status, e.reason) for e in study.result().history] == [("ok", None), ("failed", "burnt")]
    assert (study.result().fun, len(study.pending)) == (7.5, 1)


def test_a_withdrawn_result_can_be_brought_back(client, oven):
    study = oven(results=2)
    before = values(study)
    for _ in range(2):
        assert client.post(f"{OVEN}/experiment/1/withdraw", data={"token": "a"}).status_code == 303
    assert values(study) == before[1:] and "Withdrawn" in words(client.get(f"{OVEN}/results"))
    record(client, client.post(f"{OVEN}/experiment/1", data=filled_in(client.get(f"{OVEN}/experiment/1"))))
    assert values(study) == before[::-1]


def test_settings_change_only_what_was_edited(client, tmp_path):
    space = {
        "rate": bboa.Real(1e-3, 1, log=True),
        "size": bboa.Ordinal(["S", "M"]),
        "depth": bboa.Integer(1, 9, when="size == 'M'"),
        "loops": bboa.Permutation(["i", "j"]),
        "fast": bboa.Categorical([True, False]),
        "seed": bboa.Cases(),
    }
    study = bboa.Study(tmp_path / "oven.db", space, limits=["1 < wait <= 20", "cost<=5"], constraints=["rate<0.9 "])
    study.tell(study.ask(), 1, {"wait": 3, "cost": 2})
    before = study.state.settings()
    form = filled_in(client.get(f"{OVEN}/settings"))
    assert client.post(f"{OVEN}/settings", data=form).status_code == 303 and study.state.settings() == before
    form |= {
        "variable-high": ["10", "", "12"],
        "variable-choices": ["", "S\nM\nL", ""],
        "limit-bound": ["1", "20", "1"],
    }
    assert client.post(f"{OVEN}/settings", data=form).status_code == 303
    wider = bboa.Real(1e-3, 10, log=True), bboa.Ordinal(["S", "M", "L"]), bboa.Integer(1, 12, when="size == 'M'")
    assert study.space.variables == (*wider, *list(space.values())[3:])
    assert study.actions.limits() == ["1 < wait <= 20", "cost <= 1"] and not study.result().feasible
    stale = client.post(f"{OVEN}/settings", data=form | {"token": "other", "variable-high": ["1", "", "9"]})
    assert "changed elsewhere" in words(stale) and study.space.variables[:3] == wider


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"space": [(0, 9), bboa.Real(0, 1), bboa.Integer(0, None)]},
        {"space": {"a": (0, 99), "order": bboa.Permutation([1, 2, 3]), "seed": bboa.Cases()}},
        {"space": {"a": (0, 99), "b": bboa.Categorical([None, True, ""]), "c": bboa.Integer(0, 5, when="a > 50")}},
        {"space": bboa.Candidates([{"a": k, "name": f"n{k}"} for k in range(40)]), "noisy": True},
        {"space": {"a": (0, 99), "epochs": bboa.Fidelity([1, 3])}},
        {"space": {"a": (0, 99), "cap": bboa.Cap(50)}},
        {"space": {"a": (0, 99)}, "constraints": [lambda x: x["a"] != 5]},
    ],
    ids=["nameless", "cases", "conditions", "candidates", "fidelity", "cap", "function"],
)
def test_every_page_shows_a_study_that_was_made_in_python(client, tmp_path, settings):
    study = bboa.Study(tmp_path / "oven.db", seed=0, **settings)
    for count in (0, 14):
        for x in (study.ask() for _ in range(count)):
            study.tell(x, 1 + (x["a"] if isinstance(x, dict) else x[0]) / 10)
        study.ask()
        for page in ["", "card", "experiments", "experiment", "experiment/1", "results?order=best", "settings"]:
            assert client.get(f"{OVEN}/{page}").status_code == 200, page
        for page in ("", "what-if"):
            for part in re.findall(r'data-load="(.*?)"', client.get(f"{OVEN}/{page}").text):
                response = client.get(html.unescape(part))
                assert response.status_code == 200 and "notice warn" not in response.text, words(response)


def test_a_new_variable_needs_its_earlier_value_and_is_added_once(client, oven):
    study, row = oven(results=2), {"variable": "fan", "variable-kind": "choices", "variable-choices": "off, on"}
    form = filled_in(client.get(f"{OVEN}/settings"))
    form |= {name: [*texts, row.get(name, "")] for name, texts in form.items() if name.startswith("variable")}
    for _ in range(2):
        assert list(marked(client.post(f"{OVEN}/settings", data=form))) == ["variable-value"]
    form["variable-value"][-1] = "off"
    for _ in range(2):
        assert client.post(f"{OVEN}/settings", data=form).status_code == 303
    assert [evaluation.x["fan"] for evaluation in study.result().history] == ["off", "off"]


def test_the_page_has_words_for_all_jargon():
    source = "".join(path.read_text("utf-8") for path in Path(bboa.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"""jargon\(["'](.*?)["']\)""", source)) == wording.JARGON.keys()


@pytest.mark.filterwarnings("ignore:The rule")  # opening the study says so again
def test_a_slip_in_a_rules_choice_is_pointed_out(client):
    response = client.post(f"{SECRET}/new", data=NEW | {"rule": ["solvent != 'TFH'"]}, follow_redirects=True)
    assert "solvent is never 'TFH'" in words(response)


def test_the_command_refuses_what_it_cannot_open(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("no study")
    for words, said in [
        ([str(tmp_path / "nowhere")], "no study or folder"),
        ([str(tmp_path / "notes.txt")], "not a bboa study"),
        ([str(tmp_path), "--port", "70000"], "--port"),
    ]:
        assert main(["app", *words, "--no-browser"]) == 2 and said in capsys.readouterr().err
