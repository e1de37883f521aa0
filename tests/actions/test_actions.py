"""The actions, as a front end calls them."""

import json
import pickle
import re
import threading
from collections import Counter
from pathlib import Path

import pytest

import bboa
from bboa import BBOAError, Categorical, Integer, Study
from bboa.actions import create, open_study
from bboa.errors import InvalidValue, collecting_warnings, term, warn, worded
from bboa.sheets import writing
from bboa.sheets.reading import Source
from bboa_adapters.cli import wording

VARIABLES = {"a": Integer(0, 9), "b": Categorical(["x", "y"])}


@pytest.fixture
def actions(tmp_path):
    return create(tmp_path / "s.db", VARIABLES, noisy=True, seed=0, units={"value": "g"}, title="T").study.actions


def sheet(text):
    return Source(text.encode(), None, None)


def test_a_preview_says_what_a_telling_does_and_records_nothing(actions):
    first, second = actions.ask(2)
    source, before = sheet(f"id,value (g),day\n{first.id},5,Mon\n{second.id},failed,\n"), actions.stamp()
    preview = actions.tell(source, preview=True)
    assert (actions.results(), actions.pending(), actions.stamp()) == ([], [first, second], before)
    assert repr(actions.tell(source)) == repr(preview) and actions.stamp() != before
    assert [(row.row, row.id, row.settings, row.fate) for row in preview.rows] == [
        (2, first.id, first.x, "new"),
        (3, second.id, second.x, "new"),
    ]
    assert [(row.record["status"], row.record.get("day")) for row in preview.rows] == [("ok", "Mon"), ("failed", None)]
    assert [row.fate for row in actions.tell(source, preview=True).rows] == ["known", "known"]


def test_a_preview_cannot_stand_in_a_block_that_would_keep_it(actions):
    with pytest.raises(RuntimeError, match="preview"), actions.together(write=True):
        actions.tell(sheet("a,b,value\n1,x,5\n"), preview=True)
    assert actions.results() == []


def test_a_bad_sheet_names_each_cell_and_records_nothing(actions):
    with pytest.raises(InvalidValue) as caught:
        actions.tell(sheet("a,b,value\n1,x,5\n77,x,1\n2,y,much\n"))
    assert [(problem.row, problem.column) for problem in caught.value.problems] == [(3, "a"), (4, "value")]
    assert "the box" in worded(caught.value.problems[0].message, {"keep_outside": "the box"})
    assert actions.results() == []


def test_a_result_is_corrected_and_withdrawn_by_its_id(actions):
    (ticket,) = actions.ask()
    with pytest.raises(InvalidValue, match="has no result"):
        actions.correct(ticket.id, [5])
    actions.tell_one(ticket.id, [855]), actions.correct(ticket.id, {"value": "8,55"})
    assert [(run.id, run.evaluation.value) for run in actions.results()] == [(ticket.id, 8.55)]
    assert actions.withdraw([ticket.id]) == 1
    assert [(old.action, old.evaluation.value) for old in actions.withdrawn()] == [
        ("replaced", 855),
        ("forgotten", 8.55),
    ]


def test_replicates_come_shuffled_and_keep_their_order(actions):
    tickets = actions.ask(4, replicates=3)
    points = [str(ticket.x) for ticket in tickets]
    assert sorted(Counter(points).values()) == [3] * 4 and tickets == actions.pending()
    assert points != points[:4] * 3 and points != sorted(points, key=points.index)
    rows = json.loads(writing.content(actions.sheet(tickets), "json"))
    assert actions.tell(sheet(json.dumps([row | {"value": 1} for row in rows]))).counts["new"] == 12


def test_a_token_is_spent_only_with_its_action(actions):
    with pytest.raises(InvalidValue), actions.together(write=True):
        assert actions.once("t")
        actions.cancel([99])
    assert (actions.once("t"), actions.once("t")) == (True, False)


@pytest.mark.parametrize(
    ("given", "argument", "item"),
    [
        ({"variables": {"id": Integer(0, 1)}}, "variables", "id"),
        ({"start": {"a": "77"}}, "start", "a"),
        ({"start": {"a": 7}, "rules": ["a != 7"]}, "start", None),
        ({"conditions": {"c": "a > 1"}}, "conditions", "c"),
        ({"conditions": {"b": "c > 1"}}, "conditions", "b"),
        ({"rules": ["a > 1", "c < 2"]}, "rules", "c < 2"),
        ({"rules": ["a > 99"]}, "rules", None),
        ({"limits": ["p >= 1", "q = 2"]}, "limits", "q = 2"),
        ({"confidence": 90}, "confidence", None),
        ({"units": {"c": "g"}}, "units", "c"),
        ({"objectives": {"A": "max"}}, "objectives", "A"),
        ({"candidates": sheet("c,d\n1,\n2,3\n")}, "candidates", None),
        ({"earlier": ["gone.db"]}, "earlier", "gone.db"),
    ],
)
def test_an_error_carries_its_argument_and_creates_nothing(tmp_path, given, argument, item):
    with pytest.raises(BBOAError) as caught:
        create(tmp_path / "s.db", **{"variables": VARIABLES, **given})
    assert (caught.value.argument, caught.value.item, list(tmp_path.iterdir())) == (argument, item, [])


def test_a_change_is_made_whole_or_not_at_all(actions, tmp_path):
    with pytest.raises(InvalidValue):
        actions.change({"a": Integer(0, 20)}, rules=["a < 15"], units={"nothing": "g"})
    assert (actions.variables(), actions.rules()) == (VARIABLES, [])
    assert actions.change({"a": Integer(0, 20)}, rules=["a < 15"], title="").reshaped
    assert Study(tmp_path / "s.db").actions.labels() == ("", {"value": "g"})


def test_an_error_has_each_front_ends_words_and_keeps_them_in_a_pickle():
    error = pickle.loads(pickle.dumps(InvalidValue(f"Use {term('label', detail='t=h')} on {{t}}.", argument="units")))
    assert (str(error), error.argument) == ("Use label t=h on {t}.", "units")
    assert worded(error, {"label": "--unit {}"}) == "Use --unit t=h on {t}."


def test_warnings_are_collected_by_thread():
    with collecting_warnings() as found, pytest.warns(UserWarning, match="theirs"):
        thread = threading.Thread(target=warn, args=["theirs"])
        thread.start(), thread.join(), warn("ours")
    assert found == ["ours"]


def test_the_command_line_has_words_for_every_term():
    source = "".join(path.read_text("utf-8") for path in Path(bboa.__file__).parent.rglob("*.py"))
    terms = set(re.findall(r"""(?<![\w.])term\(["'](\w+)""", source))
    assert len(terms) > 30 and terms - wording.WORDS.keys() == set()


def test_a_study_whose_rules_are_code_is_refused_in_the_front_ends_words(tmp_path):
    Study(tmp_path / "s.db", VARIABLES, constraints=[lambda x: True])
    with pytest.raises(InvalidValue, match="constraints=") as caught:
        open_study(tmp_path / "s.db")
    assert wording.in_flags(caught.value).endswith("Only Python can go on with it.")
