import csv
import io
import math
import unicodedata
from pathlib import Path

import pytest

from bboa import Categorical, Study
from bboa.sheets import workbook as workbooks

OLD = "n,größe,rule,value\n1500,0.25,tríage,1250.5\n7,1.0,fifo,-3.125\n12,0.1,fifo,failed\n13,0.1,fifo,\n"
TOLD = [((1500, 0.25, "tríage"), 1250.5), ((7, 1.0, "fifo"), -3.125), ((12, 0.1, "fifo"), None)]
GERMAN = OLD.replace(",", ";").replace(".", ",")
HEAD = "n,größe,rule,value\n"


@pytest.fixture
def tell(cli):
    cli("init s.db --var n=2..4000 --var größe=0..1:0.05 --var rule=fifo,tríage --seed 0")

    def run(content, *options, code=0):
        Path("sheet").write_bytes(content.encode() if isinstance(content, str) else content)
        before = Path("s.db").read_bytes()
        ran = cli("tell s.db sheet", *options, code=code)
        assert code == 0 or Path("s.db").read_bytes() == before
        return ran

    return run


def told(path="s.db"):
    return [(e.values, None if e.failed else e.value) for e in Study(path).result().history]


def rows(text):
    return list(csv.reader(io.StringIO(text)))


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-be cp1252 mac_roman cp850 cp1250"
FORMS = {
    **{encoding: OLD.encode(encoding) for encoding in ENCODINGS.split()},
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1250,5", "1.250,5").replace("1500", "1.500"),
    "spaced thousands": GERMAN.replace("1250,5", "1\xa0250,5"),
    "quoted commas": "\n".join(",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.splitlines()),
    "sep line": "sep=;\r\n" + GERMAN.replace("\n", "\r\n"),
    "tabs": OLD.replace(",", "\t").encode("utf-16"),
    "carriage returns": OLD.replace("\n", "\r"),
    "upper case": OLD.upper(),
    "padding": OLD.replace(",", " , "),
    "column order": "\n".join(",".join(reversed(line.split(","))) for line in OLD.splitlines()),
    "extra columns": "\n".join(f'note,{line},"two\nlines; here"' for line in OLD.splitlines()),
    "title and empty rows": "Week 3, value; by Ann\n\n,,,\n" + OLD.replace("\n", "\n,,,\n\n"),
    "joined sheets": OLD + "\ufeff" + OLD,
    "split accents": unicodedata.normalize("NFD", OLD),
    "typographic": OLD.replace("-3.125", "\u22123125e-3").replace("1500", "\uff11500"),
    "stray bytes": OLD.replace("value", "value,note").replace("failed", "failed,?").encode().replace(b"?", b"\xff\0"),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_sheet_is_read_as_people_save_it_and_only_once(tell, form):
    tell(FORMS[form])
    assert told() == TOLD
    before = Path("s.db").read_bytes()
    assert "0 new" in tell(FORMS[form]).out
    assert Path("s.db").read_bytes() == before


def test_a_code_page_is_recognised_by_the_studys_own_words(cli):
    for page, words in {"cp1251": "вода,спирт", "cp932": "水,表面", "gbk": "水,乙醇"}.items():
        cli(f"init {page}.db --var solvent={words}")
        Path("sheet").write_bytes(f"solvent,value\n{words.split(',')[1]},2\n".encode(page))
        cli(f"tell {page}.db sheet")
        assert told(f"{page}.db") == [((words.split(",")[1],), 2)]


def test_workbooks(tell):
    table = [
        ["Results"],
        [],
        ["VALUE", "n", "größe", "rule"],
        [1250.5, 1500, 0.25, "tríage"],
        ["-3,1250", 7.0, 1, "Fifo"],
    ]
    assert "--sheet" in tell(workbook(one=table, two=table), code=2).err
    assert "cell A6" in tell(workbook(one=[*table, ["=1+1", 9, 1, "fifo"]]), code=2).err
    assert "damaged" in tell(workbook(one=table)[:900], code=2).err
    tell(workbook(notes=[["hello"]], results=table))
    tell(workbook(one=table[:4], two=table), "--sheet", "one")
    assert told() == TOLD[:2]


def test_ask_fill_in_and_tell(cli, tell):
    header, *asked = rows(cli("ask s.db -n 3").out)
    assert header == ["id", "n", "größe", "rule", "value"]
    assert [(row[0], row[-1]) for row in asked] == [("1", ""), ("2", ""), ("3", "")]
    sheet = "\n".join(
        ",".join(row) + value for row, value in zip([header, *asked], ["", "2.5", "", "nan"], strict=True)
    )
    assert "2 new, 0 known already, 1 left empty" in tell(sheet).out
    assert rows(cli("ask s.db --pending").out) == [header, asked[1]]
    assert "id 1 already has value 2.5" in tell(sheet.replace(",2.5", ",2.6"), code=2).err
    assert "row 2, column 'n'" in tell(f"id,n,value\n2,{int(asked[1][1]) + 1},1", code=2).err
    tell(HEAD + ",".join(asked[1][1:]) + "7")  # without its id, a row still answers its request
    assert [value for _, value in told()] == [2.5, None, 7]
    assert "1 known" in tell("id,value\n2,7").out


def test_a_workbook_from_ask_comes_back(cli, tell):
    openpyxl = pytest.importorskip("openpyxl")
    cli("ask s.db -n 2 -o week.xlsx")
    assert "exists" in cli("ask s.db -n 2 -o week.xlsx", code=2).err
    book = openpyxl.load_workbook("week.xlsx")
    book.active["E3"] = 1.234
    book.save("week.xlsx")
    cli("tell s.db week.xlsx")
    assert ([value for _, value in told()], len(Study("s.db").pending)) == ([1.234], 1)


def test_a_continuous_value_may_come_back_rounded(cli):
    cli("init c.db --var r=0.0..1.0 --seed 0")
    exact = float(rows(cli("ask c.db -n 2").out)[2][1])
    Path("sheet").write_text(f"id,r,value\n2,{exact + 0.001:.5f},1\n")
    cli("tell c.db sheet", code=2)
    Path("sheet").write_text(f"id,r,value\n2,{exact:.5f},1\n")
    cli("tell c.db sheet")
    assert told("c.db") == [((exact,), 1)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('9,0.1,fifo,"1,234"', "row 3, column 'value' (cell D3): '1,234' is ambiguous"),
        ("9,0.1,fifo,1,5", "row 3, column E"),
        ("9,0.1,fifo,12 kg", "row 3, column 'value'"),
        ("9,0.1,fifo,10²", "row 3, column 'value'"),
        ("9,0.1,fifo,#DIV/0!", "row 3, column 'value'"),
        ("9,0.12,fifo,1", "row 3, column 'größe'"),
        ("9000,0.1,fifo,1", "row 3, column 'n'"),
        (",0.1,fifo,1", "row 3, column 'n'"),
        ("9,0.1,lifo,1", "row 3, column 'rule'"),
        ("8,0.1,fifo,3", "row 3, column 'value' (cell D3): '3' conflicts"),
        ('9,0.1,fifo,1,"open\n10,0.1,fifo,2', "row 3: A quotation mark"),
    ],
)
def test_one_bad_cell_is_named_and_nothing_is_taken(tell, row, message):
    assert message in tell(f"{HEAD}8,0.1,fifo,2.5\n{row}\n", code=2).err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("n,rule,value\n", "lacks the column 'größe'"),
        ("id,value,Value\n", "columns B and C"),
        ("id,value\n99,1\n", "no id '99'"),
        (b"\xd0\xcf\x11\xe0" + bytes(range(256)), "Save it as CSV or .xlsx"),
    ],
)
def test_a_file_that_is_no_sheet_of_this_study(tell, content, message):
    assert message in tell(content, code=2).err


@pytest.mark.parametrize(
    ("separator", "cells", "options", "value"),
    [
        (";", ["1,234"], [], 1.234),
        (";", ["1.234"], [], None),
        (";", ["1.234"], ["--decimal", "comma"], 1234),
        (";", ["1.234", "2.5"], [], 1.234),
        (";", ["1.234", "2,5"], [], None),
        (";", ["1.234", "5.678,9"], [], 1234),
        ("\t", ["1.234"], [], 1.234),
        ("\t", ["1,234"], [], None),
        ("\t", ["1,234", "0,125"], [], 1.234),
    ],
)
def test_a_thousands_mark_is_never_guessed(tell, separator, cells, options, value):
    text = HEAD.replace(",", ";") + "".join(f"{n};1;fifo;{cell}\n" for n, cell in enumerate(cells, 2))
    ran = tell(text.replace(";", separator), *options, code=2 if value is None else 0)
    assert "--decimal" in ran.err if value is None else told()[0][1] == value


def test_foreign_ids_can_be_ignored(tell):
    sheet = f"ID,{HEAD}A17,8,0.1,fifo,2\n"
    assert "--ignore-ids" in tell(sheet, code=2).err
    tell(sheet, "--ignore-ids")
    assert told() == [((8, 0.1, "fifo"), 2)]


def test_under_noise_repeats_are_kept_but_a_file_counts_once(cli):
    cli("init n.db --var a=0..9 --noisy")
    Path("sheet").write_text("a,value\n3,1\n3,1\n3,2\n")
    cli("tell n.db sheet"), cli("tell n.db sheet")
    Path("sheet").write_text("a,value\n3,1\n3,1\n3,2\n3,1\n")
    cli("tell n.db sheet")
    assert [value for _, value in told("n.db")] == [1, 1, 2, 1]


def test_constraints_in_sheets_and_an_export_that_reads_back(cli, tell):
    tell("n,größe,rule,value,Constraint 2,constraint_1\n8,0.1,fifo,1,0.5,-1\n9,0.1,fifo,2,0,-2\n10,0.1,fifo,failed,,\n")
    assert (Study("s.db").result().fun, Study("s.db").result().constraints) == (2, (-2, 0))
    assert rows(cli("ask s.db").out)[0][-2:] == ["constraint_1", "constraint_2"]
    assert "constraint is missing" in cli("tell s.db --id 4 --value 1", code=2).err
    history = cli("export s.db").out
    assert [row[7] for row in rows(history)] == ["status", "infeasible", "ok", "failed", "pending"]
    assert "0 new, 3 known" in tell(history).out
    cli("init other.db --var n=2..4000 --var größe=0..1:0.05 --var rule=fifo,tríage")
    cli("ask other.db"), cli("tell other.db sheet")
    assert told("other.db") == told()


def test_exported_text_stays_text(cli):
    choices = ["=1+1", "+x", "-", "@cmd", "a;=b", "'q"]
    study = Study("t.db", {"=name": Categorical(choices), "status": (-5, -5)})
    for choice in choices:
        study.tell([choice, -5], -1.5 if choice != "-" else math.nan, reason="=HYPERLINK(1)")
    history = cli("export t.db").out
    header, *body = rows(history)
    assert header[:5] == ["id", "'=name", "status", "value", "bboa_status"]
    assert [row[1] for row in body] == ["'=1+1", "'+x", "'-", "'@cmd", "a;=b", "''q"]
    assert body[0][2:6] == ["-5", "-1.5", "ok", "'=HYPERLINK(1)"]
    assert '"a;=b"' in history
    Path("sheet").write_text(history)
    assert "6 known" in cli("tell t.db sheet --ignore-ids").out
    openpyxl = pytest.importorskip("openpyxl")
    cli("export t.db -o t.xlsx")
    assert [(c.value, c.data_type) for c in openpyxl.load_workbook("t.xlsx").active["B"][1:]] == [
        (c, "s") for c in choices
    ]


@pytest.mark.slow
def test_limits(cli, tell, monkeypatch):
    with open("huge", "wb") as file:
        file.truncate(10**10)
    assert "limit is 50 MB" in cli("tell s.db huge", code=2).err
    assert "limit is 200,000 rows" in tell("id,value\n" + "1,1\n" * 200_001, code=2).err
    assert "limit is 2000" in cli("init wide.db --var", *(f"x{i}=0..1" for i in range(2001)), code=2).err
    assert "limit is 10000" in cli("ask s.db -n 1000000000", code=2).err
    monkeypatch.setattr(workbooks, "MOST_UNPACKED_BYTES", 1000)
    assert "unpacked" in tell(workbook(one=[["id", "value"]]), code=2).err
