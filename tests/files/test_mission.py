import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from jtabu import problems
from jtabu.base.errors import InputError
from jtabu.files import ascii_grid
from jtabu.files.mission import read_mission
from jtabu.problems import terrain

EXAMPLES = Path(__file__).parents[2] / "problems"
ENDS = "start = [1, 1]\nend = [39, 1]\n"
CIRCLE = "[[threats]]\ncentre = [20, 1]\nradius = 3\n"
TABLE = 'threats_file = "t.csv"\n'
TERRAIN = '[terrain]\nfile = "g.asc"\naltitude = 100\n'
GRID = "ncols 4\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -1\n1 200 -1 4.5\n5 6 7 8\n"


@pytest.fixture
def read(tmp_path):
    def save_and_read(mission, other=""):
        for name, text in (("m.toml", mission), ("t.csv", other), ("g.asc", other)):
            (tmp_path / name).write_text(text, "utf-8")
        return read_mission(tmp_path / "m.toml")

    return save_and_read


def facts(mission):
    threats = [(t.points.tolist(), t.radius, t.weight) for t in mission.threats]
    ground = mission.terrain and [np.asarray(part).tolist() for part in vars(mission.terrain).values()][:4]
    return mission.start.tolist(), mission.end.tolist(), mission.max_turn_deg, mission.min_leg, threats, ground


def test_the_papers_missions_are_the_catalogues():
    assert facts(read_mission(EXAMPLES / "mission2.toml")) == facts(problems.routing(8))
    first, second = facts(read_mission(EXAMPLES / "mission1.toml")), facts(problems.routing(2))
    assert (first[:2], first[3:]) == (second[:2], second[3:])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_examples_saved_on_windows_give_the_same_missions(tmp_path, encoding):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    for name in ("mission2.toml", "terrain.toml", "threats.csv", "hills.asc"):
        text = (EXAMPLES / name).read_text().replace("# ", "# é ")
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    for name in ("mission2.toml", "terrain.toml"):
        assert facts(read_mission(tmp_path / name)) == facts(read_mission(EXAMPLES / name))


def test_a_spreadsheets_threats_join_those_in_the_file(read):
    mission = read(
        ENDS + TABLE + CIRCLE, "Menaces, été\n\n X ;Y;Radius;Weight;Name\n9,5;2;1,25;;Nord\n;;;;\n30;1;2;0,5;\n"
    )
    assert facts(mission)[4] == [([[20, 1]], 3, None), ([[9.5, 2]], 1.25, None), ([[30, 1]], 2, 0.5)]
    assert [threat.label for threat in mission.threats] == ["threat 1", "Nord", "threat 3"]


@pytest.mark.parametrize(
    "grid",
    [
        GRID,
        GRID.upper().replace(" ", "\t") + "\n\n",
        GRID.replace("llcorner 0", "llcenter 5"),
        GRID.replace("cellsize 10", "dx 10\ndy 10"),
        GRID.replace("4.5\n", "\n4,5 ").replace("7 ", "7\n"),
        GRID.replace("NODATA_value -1\n", "").replace("-1", "-9999"),
        GRID.replace("-1", "nan"),
    ],
)
def test_grids_have_their_first_row_in_the_north(read, grid):
    mission = read(ENDS + TERRAIN, grid)
    assert facts(mission)[5] == [[[5, 6, 7, 8], [1, 200, np.inf, 4.5]], [0, 0], [10, 10], 100]
    assert mission.bounds[:2].tolist() == [[0, 40], [0, 20]]


def test_a_threat_that_is_a_sum_by_chance_is_kept(read):
    assert len(read(ENDS + TABLE, "x,y,radius\n5,5,1\n10,10,1\n15,15,2\n").threats) == 3


def test_missing_heights_can_be_given_a_value(read):
    assert read(ENDS + TERRAIN + "nodata_height = 0", GRID).terrain.heights[1].tolist() == [1, 200, 0, 4.5]


@pytest.mark.parametrize(
    ("mission", "other", "message"),
    [
        (ENDS + "max_turn = 3", "", "m.toml, line 3: unknown key 'max_turn'. Did you mean 'max_turn_deg'"),
        ("start = [1, 1]", "", "m.toml: 'end' is missing"),
        ("start = [1, 1]\nend = [1, 1]", "", "line 2: start and end are the same"),
        ("start = [1,5, 2,5]\nend = [9, 9]", "", "line 1: start must be two numbers"),
        ("start = [nan, 2]\nend = [9, 9]", "", "line 1: each coordinate of start must be a finite"),
        (ENDS + "min_leg = 1,5", "", "line 3: .* not valid TOML .* decimals with a point"),
        (ENDS + "waypoints = 1000000000", "", "line 3: waypoints .* from 1 to 500"),
        (ENDS + "waypoints = true", "", "line 3: waypoints"),
        (ENDS + "max_turn_deg = 200", "", "line 3: max_turn_deg must be .* at most 180"),
        (ENDS + CIRCLE + CIRCLE.replace("3", "-3"), "", "line 8: threat 2: radius must be .* above 0"),
        (ENDS + CIRCLE + "wieght = 1", "", "line 6: threat 1: unknown key 'wieght'. Did you mean 'weight'"),
        (ENDS + CIRCLE + "weight = -1", "", "line 6: threat 1: weight must be .* at least 0"),
        (ENDS + CIRCLE + "center = [1, 2]", "", "line 3: threat 1: give either"),
        (ENDS + CIRCLE + "min_leg = 1", "", "line 6: min_leg belongs to the whole mission"),
        (ENDS + "[threats]\nradius = 1", "", r"line 3: threats must be a list, each under \[\[threats"),
        (ENDS + CIRCLE.replace("20", "2"), "", r"line 1: start \[1.0, 1.0\] is inside 'threat 1'"),
        (ENDS + "[[threats]]\npolygon = [[5,0],[9,4],[9,0],[5,5]]", "", "line 4: threat 1: the polygon's sides"),
        (ENDS + "[[threats]]\npolygon = [[5,0],[6,1],[7,2]]", "", "line 4: threat 1: the polygon has no area"),
        (ENDS + 'threats_file = "none.csv"', "", "line 3: cannot read .*none.csv: No such file"),
        (ENDS + 'threats_file = "data\\threats.csv"', "", "line 3: .* a backslash"),
        (ENDS + TABLE + CIRCLE, "x,y,radius\n9,9,1\n\n8,8,-1\n", "t.csv, line 4: threat 3: radius must be"),
        (ENDS + TABLE, "x,y,radius\n9,9,big\n", "t.csv, line 2: radius must be a number"),
        (ENDS + TABLE, "x,y,radius\n", "t.csv: there are no threats below the header"),
        (ENDS + TABLE, "name,x,y,r\na,9,9,1\nb,8,8,2\nTotal,17,17,3\n", "t.csv, line 4: this row holds the totals"),
        (ENDS + "min_leg =\u00a01", "", "line 3: .* no-break spaces"),
        (ENDS + TABLE, "9,9,1\n", "t.csv, line 1: the header must name the columns x, y, radius"),
        (ENDS + TERRAIN.replace("altitude", "altitud"), GRID, "line 5: terrain: unknown key 'altitud'"),
        (ENDS + TERRAIN.replace("100", "5"), GRID, "line 1: the ground at start .* reaches the altitude of 5"),
        (ENDS.replace("39", "41") + TERRAIN, GRID, "line 2: end .* is off the terrain grid"),
        (ENDS + TERRAIN, GRID.replace(" 8", ""), "g.asc, line 8: this row has 3 heights"),
        (ENDS + TERRAIN, GRID.replace("5 6 7 8\n", ""), "g.asc, line 7: the heights end after 4"),
        (ENDS + TERRAIN, GRID + "1 2 3 4", "g.asc, line 9: there are too many heights"),
        (ENDS + TERRAIN, GRID.replace(" 6", " six"), "g.asc, line 8: heights must be numbers .* 'six'"),
        (ENDS + TERRAIN, GRID.replace("4.5", "1,250"), "g.asc, line 7: a comma here may mark decimals or thousands"),
        (ENDS + TERRAIN, GRID.replace("cellsize 10\n", ""), "g.asc, line 6: .* must give cellsize"),
        (ENDS + TERRAIN, GRID.replace("size 10", "size 0"), "g.asc, line 5: cellsize must be a number above 0"),
        (ENDS + TERRAIN, GRID.replace("nrows 2", "nrows 99999999"), "g.asc, line 2: .* more than 25,000,000 cells"),
    ],
)
def test_faults_name_the_file_the_place_and_the_cause(read, mission, other, message):
    with pytest.raises(InputError, match=message):
        read(mission, other)


@pytest.mark.parametrize(
    "table",
    [
        "x (km),y (km),Radius [kilometres],height,site name\n9,8,2,30,a\n20,5,1,40,b\n",
        "x_m;y_m;r_m\n9;8;2\n20;5;1\n",
        "x (km) y (km) radius (km) z w\n9 8 2 0 0\n20 5 1 0 0\n",
        '"x..km." "y..km." "radius"\n"3" 9 8 2\n"7" 20 5 1\n',
        "x\ty\tradius\n1\t9\t8\t2\n2\t20\t5\t1\n",
        'name,x,y,radius\nA,9,8,2\n# B,30,1,1\n# a 5" gun\nC,20,5,1\n',
        "x,y,radius\n9,8,2\n#30,1,1\n20,5,1\n",
        "name,x,y,radius\n#1,9,8,2\n#2,20,5,1\n",
    ],
)
def test_tables_as_people_write_them_give_the_same_threats(read, caplog, table):
    assert facts(read(ENDS + TABLE, table))[4] == [([[9, 8]], 2, None), ([[20, 5]], 1, None)]
    assert ("Skipped line 3" in caplog.text) == ("30,1,1" in table)


@pytest.mark.parametrize(
    ("declared", "written"),
    [
        ("-9999.9", "-9999.900390625"),
        ("-9999.900390625", "-9999.9"),
        ("-0.1", "-0.10000000149011612"),
        ("-3.4028234663852886e+38", "-3.40282e+38"),
        ("-9999", "-32768"),
    ],
)
def test_a_marker_of_no_data_is_never_ground(read, declared, written):
    grid = GRID.replace("value -1", f"value {declared}").replace(" -1 ", f" {written} ")
    assert read(ENDS + TERRAIN, grid).terrain.heights[1].tolist() == [1, 200, np.inf, 4.5]


def test_a_grid_in_degrees_is_pointed_out(read, caplog, tmp_path):
    read(ENDS + TERRAIN, GRID)
    assert not caplog.text
    small = GRID.replace("llcorner 0", "llcorner 46").replace("size 10", "size 0.01")
    read("start = [46.001, 46.001]\nend = [46.039, 46.001]\n" + TERRAIN, small)
    (tmp_path / "g.prj").write_text('GEOGCS["GCS_WGS_1984"]')
    read(ENDS + TERRAIN, GRID)
    assert caplog.text.count("in degrees") == 2


@pytest.mark.parametrize("separator", ["\n", " "])
def test_a_grid_takes_memory_in_proportion_however_it_is_laid_out(tmp_path, monkeypatch, separator):
    monkeypatch.setattr(ascii_grid, "_BLOCK", 1000)
    heights = np.random.default_rng(0).integers(100, 999, (400, 500))
    header = "ncols 500\nnrows 400\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    (tmp_path / "g.asc").write_text(header + separator.join(map(str, heights.flat)))
    tracemalloc.start()
    try:
        grid, (_, peak) = ascii_grid.read_ascii_grid(tmp_path / "g.asc"), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(grid["heights"], heights)
    assert peak < 3 * heights.nbytes


def test_high_ground_does_not_depend_on_the_bands_it_is_found_in(monkeypatch):
    heights = np.random.default_rng(0).random((11, 7))
    whole = terrain._high_quarters(heights, 0.7)
    for cells in (1, 21):
        monkeypatch.setattr(terrain, "_BAND", cells)
        np.testing.assert_array_equal(terrain._high_quarters(heights, 0.7), whole)
