import sys

import openpyxl
import pytest

from jtabu.base.errors import InputError
from jtabu.files.table import is_number, read_table
from jtabu.files.text import read_text

CLEAN = "x,y,name\n1.5,-2,Café\n1234.5,0.25,b\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def records(path):
    table = read_table(path)
    at, rows = table.under_header(["x", "y"], ["name", "weight"])
    return [(table.number(r, at["x"], "x"), table.number(r, at["y"], "y"), r.cell(at.get("name"))) for r in rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(saved, caplog, encoding, line_end):
    assert read_text(saved(CLEAN.replace("\n", line_end).encode(encoding))) == CLEAN
    assert ("line 2: not UTF-8" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "x;y;name\n1,5;-2;Café\n1234,5;0,25;b",
        "x;y;name\n1,500;-2;Café\n1.234,5;0,250;b",
        "sep=;\nx;y;name\n1,5;\u22122;Café\n1\u00a0234,5;2,5E-1;b",
        'x,y,name\n"1,5",-2,Café\n"1234,5","0,25",b',
        '"x", "y", "name"\n1.500, -2, "Café"\n"1,234.5", .25, b',
        "x\ty\tname\n1,5\t-2\tCafé\n1234,5\t0,25\tb",
        "x|y|name\n1.5|-2|Café\n1234.5|0.25|b",
        "# x   y  name\n  1.5  -2 Café\n1234.5 0.25 b ",
        "Sites, north, 2020\nBy A, B and C\n\n X ; Y ;NAME;\n;;\n1,5;-2;Café;\n\n# moved\n1234,5;0,25;b;\n;;;\n",
        'name,id,y,x,notes\nCafé,1,-2,1.5,"two\nlines"\nb,2,0.25,1234.5',
    ],
)
def test_dialects_give_the_same_records(saved, text):
    assert records(saved(text)) == [(1.5, -2, "Café"), (1234.5, 0.25, "b")]


def test_raw_rows_keep_text_gaps_and_line_numbers(saved):
    table = read_table(saved("\n5,?,yes\n\n,1.5,no\n"))
    assert table.rows == [(2, ("5", "?", "yes")), (4, ("", "1.5", "no"))]
    assert [is_number(cell) for cell in ("5", "1,5", "?", "", "nan", "1e999", "1_0")] == [True] * 2 + [False] * 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1.234;2\n", "line 2: x is '1.234', which may mean 1.234 or 1234"),
        ("x;y\n1.234;2,5\n", "line 2: x is '1.234', which may mean"),
        ('x,y\n1,"2,500"\n', "line 2: y is '2,500', which may mean 2.5 or 2500"),
        ("x,y\n1,2\n\n3,4 km\n", "line 4: y must be a number; got '4 km'"),
        ("x,y\n1\n", "line 2: y is empty"),
        ("x,y\n1,5,2,5\n", "line 2: this row has more cells"),
        ("Title\nx,z\n1,2\n", "line 2: the header must name the columns x, y, but 'y'"),
        ("x (km),y (m)\n1,2\n", "line 1: .* differ in unit"),
        ("x (°),y (°)\n1,2\n", "line 1: .* is in degrees"),
        ("x,y,X\n1,2,3\n", "line 1: two columns stand for 'x'"),
        ("x,y,wieght\n1,2,3\n", "line 1: unknown column 'wieght'. Did you mean 'weight'"),
        ("3,4\nx,y\n1,2\n", "line 1: this row of numbers is above the header"),
        ('x,y,name\n1,2,"a\n3,4,b\n', "line 2: a quoted cell runs on"),
        (" \n\n", "the file is empty"),
        (b"PK\x03\x04abc", "a spreadsheet"),
        (bytes(range(256)) + bytes(64), "not a text file"),
        (b"\xef\xbb\xbfx,y\n\xff", "line 2: the text is not valid UTF-8"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        records(saved(content))


def test_limits_and_missing_files(saved, tmp_path):
    with pytest.raises(InputError, match="line 3: .* limit of 2 rows"):
        read_table(saved(CLEAN), most_rows=2)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(saved(CLEAN), most_bytes=10)
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_table(path)


def workbook(path, *rows):
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path, monkeypatch):
    path = workbook(tmp_path / "t.xlsx", ["Sites"], [], ["x", "y", "name"], [1.234, -2, "Café"], ["2,5", 1e-7, 7])
    assert records(path) == [(1.234, -2, "Café"), (2.5, 1e-7, "7")]
    with pytest.raises(InputError, match="line 3: y must be a number; got '#DIV/0!'"):
        records(workbook(path, ["x", "y"], [], [1, "#DIV/0!"]))
    with pytest.raises(InputError, match="formula in C2 has no value"):
        records(workbook(path, ["x", "y", "weight"], [1, 2, "=A2"]))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        records(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="needs the excel extra"):
        records(path)
