"""What stands round a table, and what a workbook shows: `tell` and `--candidates` read both in one way."""

import datetime
import json
from pathlib import Path

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

from bboa import Ordinal, Study

TABLE = "base,value\nKOH,12\nCsF,7.5\nDBU,30\n"
ROWS = [("CsF", 7.5), ("DBU", 30), ("KOH", 12)]
SURROUNDED = {
    "a label": "Owner:,lab 3\n" + TABLE,
    "labels and a gap": "Screen of May\nOwner,Ann\nDate,2024-05-02\nPlate,7\n\n" + TABLE,
    "a wide label": "Owner:,lab 3,Date:,May\n" + TABLE,
    "comments": "# one, two\n" + TABLE.replace("CsF", "# skipped, 3\nCsF") + "# end\n",
    "units": TABLE.replace("KOH", ",(g)\nKOH"),
    "dashes": TABLE.replace("KOH", "-,-\nKOH").replace("DBU", "---,---\nDBU"),
    "totals": TABLE + "Total,49.5\nMean,16.5\n",
    "a footnote": TABLE + "* weighed twice\n",
    "a signature": TABLE + "\nChecked by:,Ann\nDate:,3\n",
    "a legend below": TABLE + "\nAbbreviations\nK,potassium\n",
    "a section": TABLE.replace("CsF", "\nTuesday\nCsF"),
    "a legend beside": "base,value,,Legend,\nKOH,12,,K,potassium\nCsF,7.5,,,\nDBU,30,,,\n,,,see the notebook,\n",
    "a table beside": "base,value,,base,value\nKOH,12,,NaH,1\nCsF,7.5,,,\nDBU,30,,,\n",
    "a remark beside": TABLE.replace("7.5", "7.5,new bottle"),
    "a column of remarks": "base,value,Remarks\nKOH,12,dry\nCsF,7.5,new\nDBU,30,dry\n",
    "colours": TABLE.replace("KOH", "\x1b[32mKOH\x1b[0m"),
    "a margin": ",,\n,Screen,\n" + "".join(f",{line}\n" for line in TABLE.splitlines()),
}


def save(rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save("t.xlsx")


def formats(**by_cell):
    return lambda sheet: [setattr(sheet[name], "number_format", form) for name, form in by_cell.items()]


def told():
    return sorted((*e.values, e.value) for e in Study("s.db").result().history)


def listed():
    return sorted(tuple(x.values()) for x in Study("c.db").ask(99))


@pytest.mark.slow
@pytest.mark.parametrize("form", SURROUNDED)
def test_both_readers_find_the_table(cli, form):
    Path("t.csv").write_text(SURROUNDED[form])
    cli("init s.db --var base=KOH,CsF,DBU,NaH"), cli("tell s.db t.csv"), cli("init c.db --candidates t.csv")
    assert told() == listed() == ROWS


@pytest.mark.parametrize("above", ["Owner:,lab 3\n", "Owner,lab 3\n", "Group,lab 3\n\n", "Owner: lab 3\n"])
def test_a_table_of_words_is_told_from_a_line_above_it(cli, above):
    Path("t.csv").write_text(above + "ligand,base\nXPhos,KOH\nSPhos,koh\nXPhos,CsF\nXPhos,KOH\nXPhos,KOH.\n")
    said = cli("init c.db --candidates t.csv").err
    assert "Row 1 stands above" in said and "'koh' is read as 'KOH'" in said
    assert listed() == [("SPhos", "KOH"), ("XPhos", "CsF"), ("XPhos", "KOH")]


def test_choices_that_only_look_like_remarks_or_slips_stay(cli):
    Path("t.csv").write_text("pool,gas,net\nnone,Co,2D\nmean,CO,3D\nmax,Co,3D\n")
    cli("init c.db --candidates t.csv")
    assert listed() == [("max", "Co", "3D"), ("mean", "CO", "3D"), ("none", "Co", "2D")]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("Solvents in stock\n\nsolvent\nTHF\ntert butyl methyl ether\n\nPrices are from May\n", 2),
        ("name,x\nBest buy,1\nC: D,2\nMean field,3\n", 3),
        ("#,base\n1,KOH\n2,CsF\n3,KOH\n", 3),
    ],
)
def test_no_candidate_is_taken_for_a_remark(cli, text, count):
    Path("t.csv").write_text(text), cli("init c.db --candidates t.csv")
    space = Study("c.db").space
    assert (space.size, ",".join(space.names)) == (count, text.removeprefix("Solvents in stock\n\n").split("\n")[0])


def test_a_first_row_of_slips_is_no_row_of_units(cli):
    Path("t.csv").write_text("a,b,value\nthree,z,five\n1,x,5\n"), cli("init s.db --var a=0..9 b=x,y")
    assert "3 cells need mending" in cli("tell s.db t.csv", code=2).err


@pytest.mark.parametrize(
    "prices", [("$12.5", "$100", "$9"), ("12.5 €", "100 €", "9"), ("12.5%", "100 %", "9%"), ("12.5 g", "100 g", "9 g")]
)
def test_numbers_with_a_unit_keep_their_order(cli, prices):
    Path("t.csv").write_text("part,price\n" + "".join(f"p{k},{price}\n" for k, price in enumerate(prices)))
    cli("init c.db --candidates t.csv")
    assert Study("c.db").space.variables[1] == Ordinal([9, 12.5, 100])
    assert cli("ask c.db").out.startswith("id,part,price (")


def test_a_workbook_is_read_as_it_shows(cli):
    def dress(sheet):
        formats(C2="0%", B4='0.0 "min"')(sheet)
        for cell in sheet[5]:
            cell.font = Font(strike=True)
        sheet.row_dimensions[6].hidden = sheet.column_dimensions["D"].hidden = True
        sheet.merge_cells("A2:A4")
        sheet["C4"] = CellRichText(TextBlock(InlineFont(strike=True), "85"), "58")

    header = ["base", "time", "Value (%)", "Value (%)"]
    save([header, ["KOH", 1, 0.853, 1], [None, 2, 71], [None, 3, 0], ["CsF", 4, 99], ["CsF", 5, 98]], dress)
    cli("init s.db --var base=KOH,CsF time=1..9")
    for said in (cli("tell s.db t.xlsx").err, cli("init c.db --candidates t.xlsx").err):
        assert "Row 5 is struck out" in said and "Row 6 is hidden" in said
    assert told() == listed() == [("KOH", 1, 85.3), ("KOH", 2, 71), ("KOH", 3, 58)]
    assert cli("ask s.db").out.startswith("id,base,time (min),value (%)\n")


def test_a_result_that_is_struck_out_later_is_named(cli):
    cli("init s.db --var a=0..9")
    rows = [["a", "value", "day"], [1, 5, datetime.datetime(2024, 5, 2)], [2, 6]]
    save(rows), cli("tell s.db t.xlsx")
    save(rows, lambda sheet: setattr(sheet["B3"], "font", Font(strike=True)))
    assert "struck-out results with the ids 2" in cli("tell s.db t.xlsx").err
    assert Study("s.db").result().history[0].notes == {"day": "2024-05-02"}
    save([["a", "value"], [3, 5], [4, None]], lambda sheet: sheet.merge_cells("B2:B3"))
    assert "B3): The cell is merged" in cli("tell s.db t.xlsx", code=2).err


def test_per_cent_is_never_mixed_with_fractions(cli):
    cli("init s.db --var share=0..1:0.05")
    save([["share", "value"], [0.25, 0.85], [0.5, 0.71]], formats(A2="0%", B2="0%"))
    assert "beside results such as 0.71" in cli("tell s.db t.xlsx", code=2).err
    Path("t.csv").write_text("share,value\n25%,85%\n0.5,71\n")
    cli("tell s.db t.csv"), cli("ask s.db"), cli("tell s.db --id 3 --value 60%")
    assert {(0.25, 85), (0.5, 71)} < set(told()) and Study("s.db").result().fun == 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "code"),
    [
        ("time (min),value\n2,1", 2),
        ("time [min],value\n2,1", 2),
        ("time,value\nmin,\n2,1", 2),
        ("time,value\n2 min,1", 2),
        ("time,value (mm)\n2,1", 2),
        ("time (h),value\n2,1\ntime (min),value\n3,1", 2),
        ("TIME / hours,value (mM)\n2 h,1", 0),
        ("time,value\n2,1", 0),
    ],
)
def test_a_column_keeps_its_unit(cli, later, code):
    cli("init s.db --var time=1..9")
    Path("a.csv").write_text("time (h),value (mM)\n1,5\n"), Path("b.csv").write_text(later)
    cli("tell s.db a.csv"), cli("tell s.db b.csv", code=code)
    assert told() == [(1, 5), (2, 1)][: 1 if code else 2]
    assert cli("ask s.db").out.startswith("id,time (h),value (mM)\n")
    assert set(json.loads(cli("ask s.db --json").out)[0]) == {"id", "time", "value"}


def test_a_wrong_unit_can_be_relabelled(cli):
    cli("init s.db --var time=1..9 --unit time=h"), Path("a.csv").write_text("time (min),value\n1,5\n")
    assert "bboa change --unit 'time=min'" in cli("tell s.db a.csv", code=2).err
    cli("change s.db --unit time=min"), cli("init s.db --var time=1..9 --unit time=h"), cli("tell s.db a.csv")


def test_every_bad_cell_is_listed_up_to_a_limit(cli):
    cli("init s.db --var a=0..9 b=x,y")
    Path("t.csv").write_text("a,b,value\n1,x,5\n1,x,6\nq,z,w\n77,x,1\n")
    said = cli("tell s.db t.csv", code=2).err
    assert [line.split("cell ")[1][:2] for line in said.splitlines()[1:-1]] == ["C3", "A4", "B4", "C4", "A5"]
    Path("t.csv").write_text("a,b,value\n" + "1,x,?\n" * 30 + "2,x,1\n" * 31)
    for line in ("tell s.db t.csv", "init c.db --candidates t.csv"):
        said = cli(line, code=2).err
        assert (said.count("(cell C"), "and 10 more" in said) == (20, True)
