import pytest

from jtabu.files.dataset import read_dataset


@pytest.fixture
def read(tmp_path):
    def read(text, *label, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_dataset(tmp_path / "data.csv", *label, **options)

    return read


def test_a_spreadsheet_export(read):
    text = "Survey 2024;;\r\n\r\nKind;Größe;b\r\nja;1,5;2\r\n;;\r\nnein;-2,25;3\r\n"
    data = read(text, "kind", encoding="utf-16")
    assert (data.X.tolist(), data.y.tolist(), data.names) == ([[1.5, 2], [-2.25, 3]], ["ja", "nein"], ["Größe", "b"])


def test_labels_that_look_the_same_are_one_class(read, tmp_path):
    assert read("x,y\n1,été\n2,e\u0301te\u0301\n3,b\n").y.tolist() == ["été", "été", "b"]
    (tmp_path / "mixed.csv").write_bytes("x,y\n1,été\n".encode() + "2,été\n3,b\n".encode("cp1252"))
    assert read_dataset(tmp_path / "mixed.csv").y.tolist() == ["été", "été", "b"]


def test_no_header(read):
    data = read("7,?,1,a\n8,1,2,a\n9,3,4,b\n", ignore=["1"])
    assert (data.X.tolist(), data.names, data.label) == ([[1, 2], [3, 4]], ["column 2", "column 3"], "column 4")
    assert read("0,1,2\n5,6,0\n7,8,1\n", header=True).X.tolist() == [[5, 6], [7, 8]]


def test_what_is_dropped_is_said(read):
    data = read(",who,x,same,gap,y\n0,ann,1,5,,a\n1,bo,?,5,,b\n2,cy,,5,,b\n3,di,4,5,,\n4,ed,6,5,,b\n")
    assert (data.X.tolist(), data.y.tolist()) == ([[1], [6]], ["a", "b"])
    said = " ".join(data.notes)
    for words in ("gap: no values", "who: text", "3 of 5 rows", "lines 3, 4, 5", "same: the same", "row numbers"):
        assert words in said


def test_one_label_against_the_rest(read):
    text = "x,y\n1,0\n2,1\n3,2\n"
    with pytest.raises(ValueError, match="two classes, but y has 3.*--versus-rest"):
        read(text)
    assert read(text, versus_rest="0").y.tolist() == ["0", "not 0", "not 0"]


@pytest.mark.parametrize(
    ("text", "label", "cause"),
    [
        ("x,z,y\n1,1,a\n2,2,b\n3x,3,a\n", None, "line 4: x must be a number"),
        ("x,z,y\n1,1,a\n2,2,5,b\n", None, "line 3: this row has 4 cells"),
        ("x,kind\n1,a\n2,b\n", "kinb", "Did you mean 'kind'"),
        ("x,y\n1,a\n1,b\n", None, "no numeric feature"),
        ("x,y\n", None, "no row of numbers"),
    ],
)
def test_a_bad_table_is_refused(read, text, label, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, label)


def test_a_missing_label_is_no_class(read):
    assert read("x,y\n1,a\n2,NA\n3,b\n4,nan\n").y.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="y has 1.*Dropped 1 of 3 rows with no value in y"):
        read("x,y\n1,EU\n2,NA\n3,EU\n")
    assert read("x,y\n1,EU\n2,NA\n", versus_rest="NA").y.tolist() == ["not NA", "NA"]


@pytest.mark.parametrize(
    "text",
    [
        "name,z,y\n# 9,9,a\n1.5,2,a\n#9,9,b\n2.5,1,b\n",
        "# made by me, today, at home, by hand\nname,z,y\n1.5,2,a\n2.5,1,b\n",
        "# name,z,y\n1.5,2,a\n2.5,1,b\n",
        '"name" "z" "y"\n"1" 1.5 2 "a"\n"2" 2.5 1 "b"\n',
        '"name","z","y"\n"Fiat 128",1.5,2,"a"\n"Volvo",2.5,1,"b"\n',
        "name,patientID,z,y\n1.5,107,2,a\n2.5,31,1,b\n",
    ],
)
def test_comments_row_names_and_ids_are_not_data(read, text):
    data = read(text)
    assert (data.names, data.X.tolist(), data.y.tolist()) == (["name", "z"], [[1.5, 2], [2.5, 1]], ["a", "b"])


def test_a_heading_may_look_like_a_missing_value(read):
    assert read("Na,y\n1,a\n3,b\n").names == ["Na"]
    assert read("NA,a\n1,a\n3,b\n").names == ["column 1"]


def test_a_column_that_may_be_an_id_is_pointed_out(read):
    data = read("x,serial,y\n" + "".join(f"{i % 3},{100 + 2 * i},{i % 2}\n" for i in range(12)))
    assert data.notes == ["Used serial as a feature, but it looks like an id; if it is, pass --ignore 2."]
