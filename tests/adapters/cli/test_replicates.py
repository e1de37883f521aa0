"""Under noise, a row that was copied within a sheet is a further measurement."""

from pathlib import Path

import pytest

from bboa import Study


@pytest.fixture
def tell(cli):
    """Ids 1 and 2 are pending at one point."""
    cli("init s.db --var a=0..9 --noisy --start a=4"), cli("ask s.db --replicates 2")

    def run(rows, *more, code=0):
        Path("t.csv").write_text("id,a,value,day\n" + rows.replace(" ", "\n"))
        return cli("tell s.db t.csv", *more, code=code)

    return run


def told():
    return {run.id: run.evaluation.value for run in Study("s.db").actions.results()}


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ("1,4,85 1,4,85", [85, 85]),
        ("1,4,85 1,4,86 1,4,85", [85, 85, 86]),
        ("1,4,85,Mon 1,4,85,Tue", [85, 85]),
        ("1,4,85 ,4,85", [85, 85]),
        (",7,85 ,7,85", [85, 85]),
        ("1,4,failed 1,4,85", [85]),
    ],
)
def test_each_row_counts_once_however_often_and_in_whatever_order_it_is_told(tell, rows, values):
    assert f"{len(rows.split())} new" in tell(rows).out
    first, stamp = told(), Study("s.db").actions.stamp()
    assert sorted(value for value in first.values() if value == value) == values
    tell(rows), tell(" ".join(reversed(rows.split())))
    assert Study("s.db").actions.stamp() == stamp


def test_a_copy_takes_no_other_id_and_is_not_taken_for_its_result(tell):
    tell("1,4,85 1,4,85")
    assert [ticket.id for ticket in Study("s.db").actions.pending()] == [2]
    tell("2,4,85 2,4,85")
    assert told() == {1: 85, 3: 85, 2: 85, 4: 85}


def test_a_sheet_may_gain_a_copy_later_even_above_its_original(tell):
    tell("1,4,85")
    assert "1 new, 1 known" in tell("1,4,90 1,4,85").out and told() == {1: 85, 3: 90}


def test_an_edit_of_either_row_is_a_conflict_until_it_replaces(tell):
    tell("1,4,85 1,4,860")
    assert "id 3 already has value 860" in tell("1,4,85 1,4,86", code=2).err
    tell("1,4,85 1,4,86", "--replace"), tell("1,4,86 1,4,84", "--replace")
    assert told() == {1: 84, 3: 86}


@pytest.mark.parametrize(("forgotten", "left"), [(1, {3: 86}), (3, {1: 85})])
def test_what_was_forgotten_stays_so(cli, tell, forgotten, left):
    tell("1,4,85 1,4,86"), cli("forget s.db --id", forgotten), tell("1,4,86 1,4,85")
    assert told() == left


def test_an_export_with_copies_is_known_here_and_whole_elsewhere(cli, tell):
    tell("1,4,85 1,4,85"), cli("export s.db -o all.csv"), cli("init t.db --var a=0..9 --noisy")
    assert "0 new, 2 known" in cli("tell s.db all.csv").out and "2 new" in cli("tell t.db all.csv").out
