"""Editing from the command line, and sheets of which nothing is ignored."""

import csv
import io
import json
from pathlib import Path

import pytest

from bboa import Study


@pytest.fixture
def tell(cli):
    """To a study of temp=0..100:5 with the ids 1 and 2 pending at 50 and 15."""
    cli("init s.db --var temp=0..100:5 --seed 0")
    Study("s.db").reserve([50]), Study("s.db").reserve([15])

    def run(text, *options, code=0, study="s.db"):
        Path("sheet.csv").write_text(text, "utf-8")
        before = Path(study).read_bytes()
        ran = cli(f"tell {study} sheet.csv", *options, code=code)
        if not code:
            before = Path(study).read_bytes()
            assert "Results: 0 new" in cli(f"tell {study} sheet.csv", *options).out
        assert Path(study).read_bytes() == before
        return ran

    return run


def exported(cli, *keys, line="export s.db"):
    return [tuple(row.get(key) for key in keys) for row in json.loads(cli(f"{line} --json").out)]


def best(cli):
    facts = json.loads(cli("status s.db --json").out)
    return facts["best"], facts["value"]


def test_a_slip_is_replaced_and_what_it_was_is_kept(cli, tell):
    tell("id,value,constraint_1\n1,855,-1\n2,9,-1\n")
    error = tell("id,value\n1,8.55\n", code=2).err
    assert "id 1 already has value 855" in error and "--replace" in error and "`correct`" in error
    assert "in this file too" in tell("id,value\n1,8.55\n1,85.5\n", "--replace", code=2).err
    assert "Replaced" in cli("tell s.db --id 1 --value 8.55 --replace").out
    tell("temp,value\n15,7\n", "--replace")
    assert exported(cli, "id", "value", "constraint_1") == [(1, 8.55, -1), (2, 7, -1)]
    old = exported(cli, "id", "value", "status", "told", "withdrawn", line="export s.db --withdrawn")
    assert [row[:3] for row in old] == [(1, 855, "replaced"), (2, 9, "replaced")]
    assert all("2000" < told <= withdrawn for *_, told, withdrawn in old)


def test_a_failed_id_takes_its_value_and_the_old_sheet_does_not_undo_that(cli, tell):
    sheet = "id,value,reason\n1,failed,spilt\n"
    tell(sheet), cli("tell s.db --id 1 --value 4"), tell(sheet)
    assert exported(cli, "id", "value", "reason")[0] == (1, 4, None)


def test_forget_frees_points_and_ids_are_not_given_out_again(cli, tell):
    sheet = "id,value\n1,failed\n2,7\n"
    tell(sheet)
    assert "id 3 has no result" in cli("forget s.db --id 2 3", code=2).err
    cli("forget s.db --failed"), cli("forget s.db --id 2")
    assert "were forgotten; --replace takes them again: 2" in tell(sheet).err
    assert (Study("s.db").nfev, exported(cli, "id", "temp", line="ask s.db")) == (0, [(3, 50)])
    tell("id,value\n2,7.5\n")
    assert exported(cli, "id", "temp", "value") == [(2, 15, 7.5), (3, 50, None)]


def test_change_keeps_every_id_and_result(cli, tell):
    tell("temp,value\n90,1\n20,2\n")
    assert "--was" in cli("change s.db --var fan=off,on", code=2).err
    said = cli("change s.db --var temp=0..40 fan=off,on --was fan=off --rule", "temp != 7").out
    assert "no longer fit, and are kept: 1" in said and "stay pending: 1" in said
    assert exported(cli, "id", "temp", "fan", line="ask s.db --pending") == [(1, 50, "off"), (2, 15, "off")]
    tell("id,temp,value\n1,50,0.5\n")
    assert best(cli) == ({"temp": 20, "fan": "off"}, 2)
    assert "0 new, 3 known" in tell(cli("export s.db").out).out
    assert "no such rule" in cli("change s.db --drop-rule temp!=8", code=2).err
    assert "fit again: 2" in cli("change s.db --var temp=0..100 --drop-var fan --drop-rule temp!=7").out
    assert (best(cli), Study("s.db").allows([7])) == (({"temp": 50}, 0.5), True)
    assert "unchanged" in cli("change s.db --var temp=0..100").err
    assert "as `bboa change` has left it" in cli("init s.db --var temp=0..100:5 --seed 0").err
    assert "bboa change" in cli("init s.db --var temp=0..3", code=2).err


def test_change_knows_choices_by_their_spelling_and_keeps_conditions(cli):
    cli("init s.db --var py=3.8,3.9 jit=no,yes tier=1,2 --when", "tier=jit == 'yes'")
    Study("s.db").tell([3.9, "no", None], 1.0)
    cli("change s.db --var py=3.9,3.10 tier=1,2,max")
    assert best(cli) == ({"py": 3.9, "jit": "no"}, 1)
    cli("change s.db --when tier= --was tier=2 --var jit=no")
    assert best(cli) == ({"py": 3.9, "jit": "no", "tier": 2}, 1)
    assert {x["py"] for x in Study("s.db").ask(9)} == {3.9, "3.10"}


def test_change_takes_a_new_list_of_candidates(cli):
    Path("a.csv").write_text("metal,mm\nzinc,1\niron,2\n"), Path("b.csv").write_text("metal,mm\niron,2\ntin,2.5\n")
    cli("init s.db --candidates a.csv"), Study("s.db").tell(["iron", 2], 1.0)
    assert "--candidates" in cli("change s.db --var mm=1..3", code=2).err
    cli("change s.db --candidates b.csv")
    assert (best(cli)[1], Study("s.db").ask(9)) == (1, [{"metal": "tin", "mm": 2.5}])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["all.csv", "all.tsv", "all.xlsx", "all.json"])
def test_an_export_carries_ids_pending_points_and_notes_to_another_study(cli, tell, name):
    if name.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    study = Study("s.db")
    study.tell([15], 2.0, {"mass": -1}, notes={"who": "=A", "value": 1.5, "temp": "007"}, reason="late")
    study.tell([201], 1.0, outside=True), study.tell([20], 0.0, stopped_at=3), study.tell([25], None)
    study.reserve([30]), study.cancel([30])
    cli(f"export s.db -o {name}"), cli("init t.db --var temp=0..200:5")
    assert "taken over with their ids: 1" in cli(f"tell t.db {name}").out
    keys = "id", "temp", "value", "constraint_mass", "status", "reason", "stopped_at", "who", "note_value", "note_temp"
    assert exported(cli, *keys, line="export t.db") == exported(cli, *keys)
    assert exported(cli, "id", line="ask t.db") == [(7,)]
    assert "0 new, 4 known" in cli(f"tell s.db {name}").out
    cli("tell t.db --id 1 --value -3 --constraints 0")
    assert Study("t.db").result().x == {"temp": 50}


def test_an_export_whose_pending_id_is_another_point_here_is_refused(cli, tell):
    cli("init t.db --var temp=0..200:5"), cli("ask t.db")
    assert "late result would land" in tell(cli("export s.db").out, study="t.db", code=2).err


def test_a_file_is_of_the_kind_that_its_name_says(cli, tell):
    cli("export s.db -o h.json")
    assert [row["temp"] for row in json.loads(Path("h.json").read_text())] == [50, 15]
    for options in ("-o h.parquet", "-o h.xls", "-o h.csv --json"):
        cli(f"ask s.db {options}", code=2)
    assert len(Study("s.db").pending) == 2


def test_a_run_off_the_grid_is_kept_as_measured_only_when_asked(cli, tell):
    sheet = "id,temp,value\n1,51,1\n,201,0\n2,15,3\n"
    error = tell(sheet, code=2).err
    assert "--keep-outside" in error and "50" not in error
    tell(sheet, "--keep-outside"), tell(sheet)
    assert exported(cli, "id", "temp", "status", "asked") == [
        (1, 51, "outside", "temp=50"),
        (2, 15, "ok", None),
        (3, 201, "outside", None),
    ]
    assert (best(cli), [50] in Study("s.db")) == (({"temp": 15}, 3), False)


def test_an_id_was_run_at_other_settings(cli, tell):
    sheet = "id,temp,value\n1,55,1\n"
    assert "--as-run" in tell(sheet, "--keep-outside", code=2).err
    tell(sheet, "--as-run")
    cli("tell s.db --id 2 --value 2 --at temp=20 --note who=B")
    assert "--replace" in cli("tell s.db --id 2 --value 2 --at temp=25", code=2).err
    cli("tell s.db --id 2 --value 2 --at temp=25 --replace")
    assert exported(cli, "id", "temp", "value", "who") == [(1, 55, 1, None), (2, 25, 2, "B")]


def test_other_columns_and_a_reason_are_kept_and_tell_says_so(cli, tell):
    said = tell("date,id,Value (g),reason,batch,humidity,\nMay 2,1,5,door open,007,41.5,odd\n").out
    assert "Columns read: id, Value (g) as value, reason. Kept as notes: date, batch, humidity, column G." in said
    assert "not kept until" in tell("id,value,batch,checked\n1,5,007,yes\n2,,008,\n").err
    (row, _) = csv.DictReader(io.StringIO(cli("export s.db").out))
    assert [row[key] for key in ("reason", "date", "batch", "checked")] == ["door open", "May 2", "007", "yes"]
    assert Study("s.db").result().history[0].notes["humidity"] == 41.5


def test_notes_in_a_code_page_are_not_guessed_in_silence(cli, tell):
    def who():
        return Study("s.db").result().history[0].notes["who"]

    Path("old.csv").write_bytes("id,value,who\n1,5,Юля\n".encode("cp1251"))
    assert "--encoding" in cli("tell s.db old.csv").err
    assert (cli("tell s.db old.csv --encoding cp1251").err, who()) == ("", "Юля")
    Path("old.csv").write_bytes("id,value,who,more\n1,5,Söté 👨\u200d🔬,".encode() + b"\xff")
    assert "read as utf-8" in cli("tell s.db old.csv").err and who() == "Söté 👨\u200d🔬"


@pytest.mark.slow
@pytest.mark.parametrize("column", ["constraint_1", "constraint_purity", "Constraint Purity (%)", "constraint"])
@pytest.mark.parametrize("late", [False, True])
def test_a_constraint_counts_whatever_it_is_called_and_whenever_it_comes(cli, tell, column, late):
    if late:
        tell("id,value\n1,5\n2,7\n")
    tell(f"id,value,{column}\n1,5,3\n2,7,-1\n")
    assert best(cli) == ({"temp": 15}, 7)
    assert "conflicts" in tell(f"id,value,{column}\n1,5,-3\n", code=2).err


def test_a_late_constraint_or_note_needs_no_second_copy_of_the_value(cli, tell):
    tell("id,value,stopped_at\n1,5,\n2,7,4\n")
    assert not tell("id,value,constraint_purity,operator\n1,,3,A\n2,,-1,\n").err
    found = exported(cli, "value", "constraint_purity", "operator", "status")
    assert found == [(5, 3, "A", "infeasible"), (7, -1, None, "stopped")]
    assert "conflicts" in tell("id,value,constraint_purity\n1,,-3\n", code=2).err


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("id,a,value\n1,50,1.5\n2,15,2.5\n", "another study's"),
        ("id,solvent,value\n1,water,1.5\n", "another study's"),
        ("id,temp (C),value\n1,55,5\n", "id 1 has temp=50"),
        ("id,Temp [°C],value\n1,55,5\n", "id 1 has temp=50"),
        ("id,temp / C,value\n1,55,5\n", "id 1 has temp=50"),
        ("id,value,status\n1,5,contaminated\n", "whether the value counts"),
        ("id,value,status\n1,5,infeasible\n", "Give the constraint"),
        ("id,value,status\n1,5,stopped\n", "stopped_at"),
        ("id,temp,value\n1,50,n/a\n", "not a number"),
        ("id,temp,value\nTotal,65,12\n1,50,5\n", "no id 'Total'"),
    ],
)
def test_a_sheet_that_may_mean_something_else_is_refused(tell, sheet, words):
    assert words in tell(sheet, code=2).err


def test_a_column_can_be_declared_notes(cli, tell):
    tell("id,a,value,status\n1,3,5,checked\n", "--note", "a", "--note", "Status")
    assert exported(cli, "value", "a", "note_status")[0] == (5, 3, "checked")


def test_a_row_whose_status_is_failed_has_failed(cli, tell):
    assert "by their status" in tell("id,value,status\n1,0,Failed\n2,7,ok\n").err
    assert (best(cli), exported(cli, "status", "reading")[0]) == (({"temp": 15}, 7), ("failed", 0))
    assert "Clear one" in tell(cli("export s.db").out.replace("nan", "4"), code=2).err


@pytest.mark.parametrize("total", ["Total,,12,", ",Sum:,12,", ",,12,total", "Total,65,12,\nMean,32.5,6,"])
def test_units_and_a_closing_total_are_left_out_and_named(cli, tell, total):
    said = tell(f"id,temp,value,note\n,°C,g/m2,\n1,50,5,\n2,15,7,total\n{total}\n").out
    assert "Row 2 holds units" in said and "Row 5 is a total" in said
    assert exported(cli, "id", "value") == [(1, 5), (2, 7)]


def test_an_empty_choice_goes_through_a_sheet(cli):
    cli("init s.db --var flag=,--fast n=1..1")
    Path("sheet.csv").write_text(cli("ask s.db -n 2").out.replace(",1,\n", ",1,4\n"))
    cli("tell s.db sheet.csv --ignore-ids")
    assert sorted(exported(cli, "flag", "value")) == [("", 4), ("--fast", 4)]
    Path("sheet.csv").write_text("id,n,value\n,1,4\n")
    assert "needs every active variable" in cli("tell s.db sheet.csv", code=2).err


@pytest.mark.parametrize(
    "form", ["```json\n%s\n```\n", "// Monday\r\n%s", "# Monday\n~~~\n%s\n~~~", "/* Monday */\n%s"]
)
def test_json_is_read_inside_a_code_fence_and_beside_comment_lines(cli, form):
    cli("init s.db --var a=0..9")
    Path("sheet.json").write_text(form % '[\n  // the first\n  {"a": 3, "value": 2.5, "remark": "# 1 // ```"}\n]')
    cli("tell s.db sheet.json")
    assert exported(cli, "a", "value", "remark") == [(3, 2.5, "# 1 // ```")]


@pytest.mark.parametrize("text", ['{"a": 3, "value": 2}', '{"a": 3}\n{"a": 4}', "[{'a': 3}]", '```\n[{"a": 3},]\n```'])
def test_other_json_is_refused_as_json(cli, text):
    cli("init s.db --var a=0..9")
    Path("sheet.json").write_text(text)
    assert "not a JSON list of objects" in cli("tell s.db sheet.json", code=2).err


def test_a_title_that_is_json_leaves_a_sheet_a_sheet(cli):
    cli("init s.db --var a=0..9")
    Path("sheet.csv").write_text('{"day": 1}\na,value\n3,2.5\n')
    cli("tell s.db sheet.csv")
    assert exported(cli, "a", "value") == [(3, 2.5)]


def test_under_noise_other_notes_mark_another_measurement(cli, tell):
    cli("init n.db --var a=0..9 --noisy")

    def days(text):
        tell("a,value,date\n" + text, study="n.db")
        return exported(cli, "a", "date", line="export n.db")

    days("3,85,2024-05-02\n4,70,2024-05-02\n")
    assert days("3,85,2024-02-05\n") == [(3, "2024-05-02"), (4, "2024-05-02"), (3, "2024-02-05")]
    assert len(days("3,85,2/5/24\n4,70,2/5/24\n3,85,5/2/24\n")) == 3  # as a spreadsheet saves them again
    assert days("3,85,2/5/24\n4,70,3/5/24\n3,85,5/2/24\n")[1:2] == [(4, "3/5/24")] and Study("n.db").nfev == 3
    cli("forget n.db --id 2")
    assert days("4,70,9/9/24\n")[2:] == [(4, "9/9/24")]


def test_ignored_ids_are_notes(cli, tell):
    tell("id,temp,value\nA-14-01,20,5\nA-14-02,25,6\nA-14-03,25,6\n", "--ignore-ids")
    assert exported(cli, "temp", "note_id")[:2] == [(20, "A-14-01"), (25, "A-14-02; A-14-03")]


def test_rows_from_before_a_new_variable_may_leave_it_out(cli, tell):
    old = "temp,value,Base,comment\n20,5,,\n25,6,csf,\n30,7,,with base=NaH.\n"
    tell(old)
    assert "id 5 has base=NaH" in cli("change s.db --var base=KOH,CsF --was base=KOH", code=2).err
    assert "another setting than --was" in cli("change s.db --var base=KOH,CsF,NaH --was base=KOH").out
    assert exported(cli, "temp", "base")[:3] == [(20, "KOH"), (25, "CsF"), (30, "NaH")]
    grown = old.replace("7,,", "7,NaH,") + "50,8,,\n20,9,CsF,\n"
    assert "2 new, 3 known" in tell(grown).out and "1 known" in tell("temp,value\n20,5\n").out
    assert "C7): The cell is empty" in tell(grown + "35,1,,\n", code=2).err
