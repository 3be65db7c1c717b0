"""Whatever is done to a file, its reader gives a result or an InputError that names the file."""

import random
import re
import shutil

import numpy as np
import pytest

from jtabu.base.errors import InputError
from jtabu.files.dataset import read_dataset
from jtabu.files.lp import read_lp
from jtabu.files.mission import read_mission
from jtabu.files.mps import read_mps
from jtabu.files.polytope_json import read_polytope_json
from tests.conftest import ROOT

TRIALS = 200
WORDS = ["", "0", "-1", "1e308", "-1e308", "1e-320", "1e999", "9" * 5000, "nan", "inf", "1,234", "²", "٣", "é", "?"]
WORDS += ["true", "null", '""', '"a"', "[]", "[[]]", "[1]", "{}", "2020-01-01", "[" * 2000]
MARKS = [bytes([byte]) for byte in b" \t\n\r\0\"',;|#*=.-[]{}\\\xa0\xff"] + [b"\xff\xfe", b"\xef\xbb\xbf"]


def mangled(data, draw):
    lines, words = data.splitlines(keepends=True) or [b""], list(re.finditer(rb'"[^"\n]*"|\[[^][]*\]|[\w.+-]+', data))
    line, at = draw.randrange(len(lines)), draw.randrange(len(data) + 1)
    if words and draw.random() < 0.6:
        word = draw.choice(words if draw.random() < 0.5 else list(re.finditer(rb"[\d.]+|$", data)))
        other = draw.choice(WORDS).encode() if draw.random() < 0.8 else draw.choice(words)[0]
        return data[: word.start()] + other + data[word.end() :]
    return draw.choice(
        [
            data[:at],
            data[:at] + draw.choice(MARKS) + data[at + draw.randrange(2) :],
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[:line] + [draw.choice(lines)] + lines[line:]),
        ]
    )


def mission(name):
    return lambda path: read_mission(path.with_name(name)).bounds


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("polygons.toml", mission("polygons.toml")),
        ("terrain.toml", mission("terrain.toml")),
        ("threats.csv", mission("mission2.toml")),
        ("hills.asc", mission("terrain.toml")),
        ("bakes.csv", lambda path: read_dataset(path).X),
        ("plants.mps", lambda path: read_mps(path).polyhedron.A_ub),
        ("plants.lp", lambda path: read_lp(path).polyhedron.A_ub),
        ("farthest.json", lambda path: read_polytope_json(path).polyhedron.A_ub),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mangled_file_is_read_or_refused(tmp_path, name, read):
    shutil.copytree(ROOT / "problems", tmp_path, dirs_exist_ok=True)
    path, draw, refused = tmp_path / name, random.Random(0), 0
    # Short, so that the changes often fall in a header.
    clean = {
        "hills.asc": b"ncols 3\nnrows 2\nxllcorner 5e5\nyllcorner 41e5\ncellsize 6000\nNODATA_value -1\n1 2 3\n4 5 6\n",
        "bakes.csv": b"".join(path.read_bytes().splitlines(keepends=True)[:7]),
    }.get(name, path.read_bytes())
    for _ in range(TRIALS):
        data = clean
        for _ in range(draw.randint(1, 3)):
            data = mangled(data, draw)
        path.write_bytes(data)
        try:
            assert np.isfinite(read(path)).all(), data
        except InputError as error:
            assert str(tmp_path) in str(error), data
            refused += 1
    assert 0 < refused < TRIALS
