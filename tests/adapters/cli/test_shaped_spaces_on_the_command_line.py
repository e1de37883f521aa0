import csv
import io
import json
import re
import sys
from pathlib import Path

import openpyxl
import pytest

from bboa import Study

INIT = "init s.db --var model=tree,net depth=1..6 loops=i,j,k:order --seed 0"
SHAPE = "--when", "depth=model == 'tree'", "--rule", "6 % depth == 0", "--rule", "loops[0] != 'k'"
PARTS = [
    {"part": "007", "métal": "fér", "mm": 12.5, "count": 1200},
    {"part": "12", "métal": "zinc", "mm": 7.0, "count": 30},
    {"part": "13", "métal": "zinc", "mm": 0.25, "count": 4},
]
SHEET = "part,métal,mm,count\n007,fér,12.5,1200\n12,zinc,7,30\n13,zinc,0.25,4\n"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def candidates():
    return sorted(Study("s.db").ask(99), key=repr)


@pytest.mark.slow
def test_sheets_hold_orders_and_leave_inactive_variables_empty(cli, unpainted):
    cli(INIT, *SHAPE)
    asked = rows(cli("ask s.db -n 99").out)
    assert len(asked) == 20
    assert {(row["model"], row["depth"]) for row in asked} == {("net", ""), *(("tree", d) for d in "1236")}
    with open("sheet.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, asked[0])
        writer.writeheader()
        writer.writerows({**row, "value": int(row["depth"] or 0) + (row["loops"] != "j, k, i")} for row in asked)
    assert "20 new" in cli("tell s.db sheet.csv").out
    facts = json.loads(cli("status s.db --json").out)
    assert (facts["best"], facts["status"]) == ({"model": "net", "loops": ["j", "k", "i"]}, "exhausted")
    cli("export s.db -o all.xlsx")
    cli(INIT.replace("s.db", "t.db"), *SHAPE)
    assert "20 new" in cli("tell t.db all.xlsx").out
    assert "global optimum" in cli("status t.db").out
    cli("report s.db -o s.html")
    answer = Path("s.html").read_text("utf-8").partition("<h2>")[0]
    assert "<td>loops" in answer and "<td>depth" not in answer


@pytest.mark.slow
@pytest.mark.parametrize("order", ["j i k", '"j,i,k"', "J > I > K", "j->i->k", "\"['j', 'i', 'k']\"", "j; i; k"])
def test_an_old_result_may_spell_its_order_freely(cli, order):
    cli(INIT, *SHAPE)
    Path("old.csv").write_text(f"model,depth,loops,value\nnet,n/a,{order},1\n")
    cli("tell s.db old.csv")
    assert Study("s.db").result().x == {"model": "net", "loops": ["j", "i", "k"]}


@pytest.mark.parametrize(
    ("row", "words"), [("tree,,i j k", "B2.*empty"), ("net,,i j", "C2.*not an order"), ("net,,i j k l", "C2.*not an")]
)
def test_a_row_without_an_active_variable_or_a_whole_order_is_refused(cli, row, words):
    cli(INIT, *SHAPE)
    Path("old.csv").write_text(f"model,depth,loops,value\n{row},1\n")
    assert re.search(words, cli("tell s.db old.csv", code=2).err)


def test_a_result_that_breaks_a_rule_is_kept_with_a_warning(cli):
    cli(INIT, *SHAPE)
    Path("old.csv").write_text("model,depth,loops,value\ntree,5,i j k,1\n")
    assert "break a rule" in cli("tell s.db old.csv").err


def test_a_program_gets_an_order_and_no_option_for_an_inactive_variable(cli):
    cli("init s.db --var on=0..1 k=7..7 jobs=1,10:order --when k=on --rule", "jobs[0] == 10")
    program = "import sys; print(sys.argv[1:], file=open('calls', 'a')); print(1)"
    cli("run s.db --budget 9 --", sys.executable, "-S", "-c", program, "{k}", "--k={k}", "-o{on}{k}", "{jobs}")
    assert sorted(Path("calls").read_text().splitlines()) == ["['', '-o0', '10,1']", "['7', '--k=7', '-o17', '10,1']"]


def test_init_again_must_have_the_same_rules_and_conditions(cli):
    cli(INIT, *SHAPE)
    assert "unchanged" in cli(INIT, *SHAPE).err
    assert "another --rule" in cli(INIT, *SHAPE[:4], code=2).err
    assert "different space" in cli(INIT, *SHAPE[2:], code=2).err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--rule", "depth * width < 9"], "'width' is unknown"),
        (["--rule", "depth > 6"], "No point"),
        (["--when", "model == 'tree'"], "NAME=TEXT"),
        (["--when", "width=depth > 1"], "NAME=TEXT"),
        (["--when", "depth=model == 'net'", "--when", "model=depth > 1"], "circle"),
        (["--when", "depth=model == 'net'"] * 2, "twice"),
        (["--var", "jobs=a,b,a:order"], "twice"),
        (["--candidates", "parts.csv"], "No such file"),
        (["--decimal", "comma"], "Give either"),
    ],
)
def test_a_bad_shape_creates_nothing(cli, more, words):
    assert words in cli(INIT, *more, code=2).err
    assert not Path("s.db").exists()


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode(),
        SHEET.replace(",", ";").replace(".", ",").encode("utf-16"),
        ("Stock, in May\n\n" + SHEET.replace("\n", ",,\r\n") + "\nTotal,,19.75,1234\n").encode("utf-8-sig"),
        SHEET.replace(",", " \t").replace("1200", "1 200").encode("cp1252"),
        "".join(f"{k},{line}\n" for k, line in zip(["", 0, 1, 2], SHEET.splitlines(), strict=True)).encode(),
        (SHEET + SHEET).encode(),
    ],
    ids=["plain", "decimal commas", "title and total", "code page", "row numbers", "joined"],
)
def test_candidates_are_read_as_people_save_them(cli, content):
    Path("parts.csv").write_bytes(content)
    assert "3 candidates" in cli("init s.db --candidates parts.csv").err
    assert repr(candidates()) == repr(PARTS)
    assert "unchanged" in cli("init s.db --candidates parts.csv").err


def test_candidates_come_from_a_workbook_and_keep_a_rule(cli):
    book = openpyxl.Workbook()
    for row in [["Stock"], [], list(PARTS[0]), *(list(part.values()) for part in PARTS)]:
        book.active.append(row)
    book.save("parts.xlsx")
    cli("init s.db --candidates parts.xlsx --rule", "mm * count < 1000")
    assert candidates() == PARTS[1:]


@pytest.mark.slow
def test_candidates_bind_their_own_variables_and_the_others_stay_free(cli, unpainted):
    (
        Path("a.csv").write_text("metal,mm\nzinc,1\niron,2\n"),
        Path("b.csv").write_text("metal,mm\niron,2\niron,1\nzinc,2\n"),
    )
    for _ in range(2):
        cli("init s.db --candidates a.csv --var heat=0..1")
    assert "a column of the candidates" in cli("init t.db --candidates a.csv --var mm=0..1", code=2).err
    assert "another --candidates" in cli("init s.db --candidates b.csv --var heat=0..1", code=2).err
    assert {tuple(x.values()) for x in candidates()} == {
        (*part, h) for part in [("zinc", 1), ("iron", 2)] for h in (0, 1)
    }
    cli("tell s.db --id 1 --value 1"), cli("report s.db -o s.html")
    assert "Only 2 listed combinations of metal and mm exist" in Path("s.html").read_text("utf-8")
    cli("cancel s.db --all"), cli("forget s.db --id 1"), cli("change s.db --candidates b.csv --var heat=5,6")
    cli("change s.db --rule heat>5"), cli("init s.db --candidates a.csv --var heat=0..1")
    assert {tuple(x.values()) for x in candidates()} == {("iron", 2, 6), ("iron", 1, 6), ("zinc", 2, 6)}


def test_a_list_of_candidates_can_gain_a_free_variable(cli):
    Path("a.csv").write_text("metal,mm\nzinc,1\niron,2\n")
    cli("init s.db --candidates a.csv"), Study("s.db").tell(["iron", 2], 1.0)
    cli("change s.db --var heat=0..1 --was heat=0")
    assert {tuple(x.values()) for x in candidates()} == {("iron", 2, 1), ("zinc", 1, 0), ("zinc", 1, 1)}


def test_one_column_with_decimal_commas_is_one_column(cli):
    Path("doses.csv").write_text("dose\n1,5\n2,25\n3,5\n")
    cli("init s.db --candidates doses.csv")
    assert candidates() == [{"dose": 1.5}, {"dose": 2.25}, {"dose": 3.5}]


def test_numbers_beside_a_word_are_choices_and_init_says_so(cli):
    Path("sizes.csv").write_text("size,kind\n8,a\n16,b\nauto,a\n")
    assert "'auto', so that column's numbers have no order" in cli("init s.db --candidates sizes.csv").err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("1,2\n3,4\n", "no header"),
        ("a,a\n1,2\n", "column B: 'a' cannot name"),
        ("a,b\n1,2\n3,\n4,5\n", "B3.*empty"),
        ("a,b\n1,2\n3,n/a\n", "B3.*not a number"),
        ("a,b\n1,2\n3,12 kg\n", "B3.*not a number"),
        ("dose,time\nsmall,long\n1,2\n3,4\n", "A2.*between the header and numbers"),
        ('a,b\n1,"1,234"\n3,4\n', "B2.*--decimal"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3.*more cells"),
    ],
)
def test_a_sheet_of_candidates_that_is_unclear_is_refused(cli, text, words):
    Path("parts.csv").write_text(text)
    assert re.search(f"parts.csv: .*{words}.*Nothing was created", cli("init s.db --candidates parts.csv", code=2).err)
    assert not Path("s.db").exists()
