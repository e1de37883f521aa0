import gzip
import math

import numpy as np
import pytest

from bboa import BBOAError
from bboa.benchmark.problems.table_file import read_table, read_tables

PLAIN = "threads,rate,method,time-,yield+\n10,0.5,fast,12.5,0.25\n2,0.5,café,-3,1\n2,1.5,fast,nan,nan\n"


def read(folder, content, name="kernel.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(folder / name)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace("\n", "\r\n"),
        "\n" + PLAIN.replace(",", " , ").replace("\n", ",\r") + ",,,\n",
        PLAIN.replace("-", "\N{MINUS SIGN}").replace("é", "e\N{COMBINING ACUTE ACCENT}"),
        PLAIN.replace("nan,nan", ",NA").replace("\n2,1.5", "\n2.0,15e-1"),
        PLAIN.replace("nan,nan", "-inf,inf"),
    ],
    ids=["plain", "gzip", "bom", "utf-16", "semicolons", "padded", "typeset", "spelled", "infinite"],
)
def test_a_table_is_the_same_however_it_was_saved(content, tmp_path):
    table = read(tmp_path, content)
    assert (table.name, table.names, table.remarks) == ("kernel", ["threads", "rate", "method"], [])
    assert table.levels == [[2, 10], [0.5, 1.5], ["café", "fast"]]
    assert table.codes.tolist() == [[1, 0, 1], [0, 0, 0], [0, 1, 1]]
    np.testing.assert_equal(table.outputs, [[12.5, -0.25], [-3, -1], [math.nan, math.nan]])
    assert table.digest == read(tmp_path, PLAIN).digest != read(tmp_path, PLAIN.replace("12.5", "12.6")).digest


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,t-\n1,2\n", "fewer than two"),
        ("a,t\n1,2\n2,3\n", "has no output"),
        ("t-,a\n1,2\n2,3\n", "no variable in front"),
        ("a,t-,b\n1,2,3\n2,3,4\n", "'b' comes after the output 't-'"),
        ("a,a,t-\n1,1,2\n2,2,3\n", "two columns are called 'a'"),
        (",a,t-\n0,1,2\n1,2,3\n", "column 1 has no name"),
        ("a,t-\n1,2\n\n2\n", "line 4 has 1 cells"),
        ("a,t-\n1,2\n2,3,4\n", "line 3 has 3 cells"),
        ("a,t-\n1,2\n2,3\n1.0,4\n", "lines 2 and 4 have the same setting"),
        ("a,t-\n1,2\n,3\n", "line 3 has no value for 'a'"),
        ("a,t-\n1,2\n2,3 ms\n", "line 3 has '3 ms' for 't-'"),
        ("a;t-\n1;2\n1,5;3\n", "line 3 has '1,5' for 'a'"),
        ("a,t-\n1,2\n1e999,3\n", "line 3 has no value for 'a'"),
        (PLAIN.encode("cp1252"), "not UTF-8"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
)
def test_a_bad_table_is_refused_with_its_name_and_the_cause(content, message, tmp_path):
    with pytest.raises(BBOAError, match=f"kernel.csv: .*{message}"):
        read(tmp_path, content)


def test_what_may_be_a_slip_is_remarked_on(tmp_path):
    table = read(tmp_path, "site,size,mode,t-\nx,1,on,1\nx,auto,ON,2\n")
    assert (table.names, table.levels) == (["size", "mode"], [["1", "auto"], ["ON", "on"]])
    assert all(map(str.__contains__, table.remarks, ["one value", "'auto' is no number", "upper and lower"]))
    assert len(table.remarks) == 3


def test_a_folder_gives_its_tables_and_nothing_else(tmp_path):
    for source, message in ((tmp_path, "holds no"), (tmp_path / "absent", "does not exist")):
        with pytest.raises(BBOAError, match=message):
            read_tables(source)
    for name in ("b.1.CSV", "a.csv.gz", "._a.csv", "notes.txt"):
        read(tmp_path, PLAIN, name)
    assert [table.name for table in read_tables(tmp_path)] == ["a", "b.1"]
    assert len(read_tables(tmp_path / "a.csv.gz")) == 1
    read(tmp_path, PLAIN, "a.csv")
    with pytest.raises(BBOAError, match="two tables called a"):
        read_tables(tmp_path)
