import random

import pytest

from jtabu.base.errors import InputError
from jtabu.files.dimacs import read_dimacs

CLAUSES = [[1, -2, 3], [-1, 4], [2]]
PLAIN = "c one\np cnf 4 3\n1 -2 3 0\n-1 4 0\n2 0\n"


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "f.cnf").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_dimacs(tmp_path / "f.cnf")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "c\nc caf\u00e9 1 2 0\ncomment\np cnf 4  3 \n 1 -2 3 0\n-1 4 0\n2 0\n%\n0\n\n",
        "p cnf 4 3\r\n1\t-2\r\nc between\r\n\r\n+3\r\n0 -1 4 0 2 0",
        "P CNF 4 3 c sizes\n1 -2 3 0 c 7 0\n-1 4 0\n2 0\n0\n",
        "p cnf 4 3\n1 -2 3 0\n-1 4 0\n2",
    ],
)
def test_files_as_they_are_really_written(read, text, encoding):
    formula = read(text, encoding)
    assert (formula.clauses, formula.n) == (CLAUSES, 4)


def test_unused_variables_empty_clauses_and_no_clauses(read):
    assert read("p cnf 9 2\n1 0\n0\n").clauses == [[1], []]
    assert read("p cnf 9 0\n").evaluate([0] * 9) == 1


def test_an_unclosed_last_clause_brings_a_warning(read, caplog):
    read(PLAIN.removesuffix("0\n"))
    assert "no closing 0" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "needs the line 'p cnf"),
        ("1 2 0\n", "line 1: .*needs the line 'p cnf"),
        ("p wcnf 2 1 9\n9 1 2 0\n", "found 'p wcnf"),
        ("p cnf 0 0\n", "from 1 to 10,000 variables"),
        ("p cnf 99999999999 1\n1 0\n", "from 1 to 10,000 variables"),
        ("p cnf 2 1\n1 3 0\n", "line 2: there is no variable 3"),
        ("p cnf 2 1\n\n1 x2 0\n", "line 3: 'x2' is no literal"),
        ("p cnf 2 2\n1 2\n-1 -2\n", "declares 2 clauses, but there are 1; end each clause with 0"),
        ("p cnf 2 1\n1 0\n2 0\n", "declares 1 clause.*there are 2"),
        pytest.param(f"p cnf 1 1\n{'1 ' * 1001} 0\n", "too many", id="long clause"),
    ],
)
def test_faults_are_named(read, text, words):
    with pytest.raises(InputError, match=f"f.cnf.*{words}"):
        read(text)


def test_a_mangled_file_is_read_consistently_or_refused(read):
    rng, accepted = random.Random(0), 0
    pieces = [b"", b"0", b"-", b" ", b"\n", b"%", b"c", b"p", b"9" * 5000, b"\xff", b"\0", b"1e3", "\u0663".encode()]
    for _ in range(1000):
        data = bytearray(PLAIN.encode())
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data))
            data[start : start + rng.randint(0, 3)] = rng.choice(pieces)
        try:
            formula = read(bytes(data))
        except InputError as error:
            assert "f.cnf" in str(error)
            continue
        accepted += 1
        assert all(1 <= abs(literal) <= formula.n for clause in formula.clauses for literal in clause)
        assert len(formula.clauses) == 3  # no edit above can turn the declared 3 into another small count
    assert 50 < accepted < 950
