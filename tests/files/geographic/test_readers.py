import json
import sys
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from experiments.missions import Written
from jtabu import Mission, read_mission
from jtabu.base.errors import InputError
from jtabu.files.geographic import kml as kml_module
from jtabu.files.geographic.zones import read_features
from tests.conftest import ROOT

ENDS = 'crs = "EPSG:4326"\nstart = [8.4, 47.5]\nend = [8.6, 47.5]\n'
RING = [[8.48, 47.48], [8.52, 47.48], [8.52, 47.53], [8.48, 47.53], [8.48, 47.48]]
HOLE = [[8.49, 47.49], [8.5, 47.5], [8.51, 47.49], [8.49, 47.49]]
POINT = {"type": "Point", "coordinates": [8.55, 47.49, 400]}


def geojson(*features):
    entries = [{"type": "Feature", "geometry": shape, "properties": properties} for shape, properties in features]
    return json.dumps({"type": "FeatureCollection", "features": entries})


def kml(*placemarks):
    return f'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>\n{"".join(placemarks)}</Folder></kml>'


def ring(side, corners):
    text = "\n".join(f"{x}, {y},0" for x, y in corners)
    return f"<{side}BoundaryIs><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}BoundaryIs>"


def plan(inclusion=False):
    polygon = {"inclusion": inclusion, "polygon": [corner[::-1] for corner in RING], "version": 1}
    circle = {"inclusion": False, "circle": {"center": [47.49, 8.55], "radius": 900}, "version": 1}
    return json.dumps({"fileType": "Plan", "geoFence": {"version": 2, "polygons": [polygon], "circles": [circle]}})


GEOJSON = geojson(({"type": "MultiPolygon", "coordinates": [[RING, HOLE]]}, {"name": "é"}), (POINT, {"radius_km": 0.9}))
POLYGON = f"<Placemark><name>é</name><Polygon>{ring('outer', RING)}{ring('inner', HOLE)}</Polygon></Placemark>"
KML = kml(
    POLYGON,
    '<Placemark><ExtendedData><Data name="Radius"><value>900</value></Data></ExtendedData>'
    "<MultiGeometry><Point><coordinates>8.55,47.49</coordinates></Point></MultiGeometry></Placemark>",
)


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, ends=ENDS):
        (tmp_path / "m.toml").write_text(ends + text)
        return read_mission(tmp_path / "m.toml")

    return save_and_read


@pytest.fixture
def zones(read, tmp_path):
    def save_and_read(name, text, encoding="utf-8"):
        if name.endswith(".kmz"):
            with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("doc.kml", text)
        else:
            (tmp_path / name).write_text(text, encoding, newline="\r\n")
        return read(f'threats_file = "{name}"')

    return save_and_read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_format_gives_the_same_zones(zones, encoding):
    for name, text in {"z.geojson": GEOJSON, "z.kml": KML, "z.kmz": KML, "z.plan": plan()}.items():
        polygon, circle = zones(name, text, encoding).threats
        assert [each.tolist() for each in polygon.rings] == [RING, HOLE][: 1 if name == "z.plan" else 2]
        assert (circle.rings[0].tolist(), circle.radius) == ([[8.55, 47.49]], 900)
        assert polygon.label in ("é", "fence polygon 1")
    (circle,) = zones("z.csv", "Lat (deg);Lon (deg);Radius (m)\n47,49;8,55;900\n", encoding).threats
    assert (circle.rings[0].tolist(), circle.radius) == ([[8.55, 47.49]], 900)


def test_what_is_not_used_is_named(zones, caplog):
    line = {"type": "LineString", "coordinates": RING[:2]}
    styled = {"radius": 900, "weight": 2, "color": "red"}
    mission = zones("z.json", geojson((POINT, styled), (POINT, {"name": "mast"}), (line, None), (None, {})))
    assert mission.unused == ("'mast' (a point with no radius)", "'feature 3' (a line)", "'feature 4' (no geometry)")
    assert all(name in caplog.text for name in mission.unused)
    assert mission.threats[0].weight is None


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("z.geojson", GEOJSON[:-9], "z.geojson, line 1: this is not valid JSON"),
        ("z.geojson", "[" * 100_000, "nests too deeply"),
        ("z.geojson", GEOJSON.replace("47.53", "147.53"), "z.geojson: threat 'é': .* latitude beyond 90"),
        ("z.geojson", GEOJSON.replace("47.53", "NaN"), "'é': in its MultiPolygon, a position must be"),
        ("z.geojson", GEOJSON.replace("MultiPolygon", "Polygon"), "'é': in its Polygon, a position must be"),
        ("z.geojson", GEOJSON.replace("MultiPolygon", "Circle"), "'Circle' is not a type"),
        ("z.geojson", GEOJSON.replace("0.9", '"1,5"'), "must be a plain number"),
        ("z.geojson", GEOJSON.replace("radius_km", "radius_mi"), "its radius or the unit of it is unclear"),
        ("z.geojson", GEOJSON[:-1] + ', "crs": {"properties": {"name": "EPSG:2056"}}}', "save it in EPSG:4326"),
        ("z.geojson", geojson((POINT, {"name": "mast"})), "no polygon and no point with a radius, only 'mast'"),
        ("z.kml", KML[:-3], "not valid XML"),
        ("z.kml", KML.replace("8.52, 47.48", "8,52, 47,48"), "z.kml, line 3: 'é': each point must be"),
        ("z.kml", KML.replace("900", "-900"), r"z.kml, line \d+: threat 'feature 2': radius must be"),
        ("z.plan", plan(inclusion=True), "start .* is outside 'fence polygon 1', which the route must stay inside"),
        ("z.plan", plan(inclusion=None), 'fence polygon 1: it needs .* "inclusion"'),
        ("z.csv", "lon,lat,radius_km\n8.5,47.5,1\n", "a radius is in metres"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_of_zones_is_refused_by_its_cause(zones, name, text, message):
    with pytest.raises(InputError, match=message):
        zones(name, text)


def test_links_and_entities_are_refused(zones, read, tmp_path):
    (other := tmp_path / "other.kml").write_text(KML)
    link = f"<NetworkLink><name>more</name><Link><href>{other.as_uri()}</href></Link></NetworkLink>"
    with pytest.raises(InputError, match="'more': it links to another file"):
        zones("z.kmz", kml(POLYGON, link))
    for declared in (f'[<!ENTITY a SYSTEM "{other.as_uri()}">]', '[<!ENTITY a "b">]', f'SYSTEM "{other.as_uri()}"'):
        with pytest.raises(InputError, match="line 2: its DOCTYPE"):
            zones("z.kml", KML.replace("<kml", f"<!DOCTYPE kml {declared}><kml").replace("é", "&a;"))
    for name in (other.as_uri(), f"/vsizip/{other}"):
        with pytest.raises(InputError, match="only local files"):
            read(f'threats_file = "{name}"')
    source = f"<SimpleSource><SourceFilename>{other}</SourceFilename></SimpleSource>"
    for name, message in (("g.tif", "not a TIFF"), ("g.vrt", "points to other sources")):
        (tmp_path / name).write_text(f"<VRTDataset><VRTRasterBand>{source}</VRTRasterBand></VRTDataset>")
        with pytest.raises(InputError, match=message):
            read(f'[terrain]\nfile = "{name}"\naltitude = 900')


def test_an_archive_has_a_limit(zones, monkeypatch):
    monkeypatch.setattr(kml_module, "MOST_BYTES", 5000)
    with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
        zones("z.kmz", KML + " " * 5000)


def test_a_boundary_may_come_from_a_file_cut_at_the_antimeridian(read, tmp_path):
    halves = [[[[side * x, y] for x, y in ((179, 0), (180, 0), (180, 1), (179, 1))]] for side in (1, -1)]
    (tmp_path / "b.geojson").write_text(json.dumps({"type": "MultiPolygon", "coordinates": halves}))
    mission = read('boundary = "b.geojson"', 'crs = "EPSG:4326"\nstart = [179.2, 0.5]\nend = [-179.2, 0.5]\n')
    assert not mission.route(mission.x0).faults
    assert mission.route(mission.x0 + np.array([0, 6e4])).faults == ("leaves the boundary",)


def hill(longitude, latitude):
    return 1500 * np.exp(-(((longitude - 8.5) / 0.03) ** 2) - ((latitude - 47.505) / 0.02) ** 2)


def write_tiff(path, crs, transform, size=200, unit=1.0, **tags):
    x, y = np.reshape(rasterio.transform.xy(transform, *np.indices((size, size)).reshape(2, -1)), (2, size, size))
    heights = hill(*pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)) / unit
    with rasterio.open(path, "w", "GTiff", size, size, 1, crs, transform, "float32") as file:
        file.write(heights.astype("float32"), 1)
        for name, value in tags.items():
            setattr(file, name, value)


@pytest.mark.parametrize("kind", ["degrees", "turned", "feet", "scaled", "hgt"])
def test_terrain_in_any_reference_system_is_cleared(read, tmp_path, kind):
    path, swiss = (
        tmp_path / ("n47e008.hgt" if kind == "hgt" else "g.tif"),
        Affine(100, 0, 2_670_000, 0, -100, 1_271_000),
    )
    if kind == "hgt":
        hill(*np.meshgrid(np.linspace(8, 9, 1201), np.linspace(48, 47, 1201))).astype(">i2").tofile(path)
    elif kind == "degrees":
        write_tiff(path, "EPSG:4326", Affine(0.0015, 0, 8.35, 0, -0.001, 47.6))
    elif kind == "turned":
        write_tiff(path, "EPSG:32632", Affine(100, 10, 451_300, 10, 100, 5_250_000))
    else:
        tags = {"units": ["ft"]} if kind == "feet" else {"scales": [0.3048]}
        write_tiff(path, "EPSG:2056", swiss, unit=0.3048, **tags)
    mission = read(f'[terrain]\nfile = "{path.name}"\naltitude = 900\nclearance = 200')
    route = mission.route(mission.x0)
    assert not route.faults
    assert 500 < hill(*Written(route.waypoints, None).track().T).max() < 700
    places = np.array([[8.48, 47.5], [8.52, 47.52], [8.5, 47.49]])
    assert mission.survey.ground.height(places) == pytest.approx(hill(*places.T), abs=35)
    assert mission.survey.ground.cells.heights.size < 150_000
    assert mission.route(np.zeros(mission.n)).faults == ("meets high or unknown ground",)


def test_tiles_join_across_the_antimeridian_and_voids_are_avoided(read, tmp_path):
    heights = np.full((1201, 1201), 10, ">i2")
    heights.tofile(tmp_path / "S17E179.hgt")
    heights[590:615, 20:30] = -32768
    heights.tofile(tmp_path / "S17W180.hgt")
    ends = 'crs = "EPSG:4326"\nstart = [179.95, -16.5]\nend = [-179.95, -16.5]\naltitude = 100\n'
    mission = read('[terrain]\nfile = ["S17E179.hgt", "S17W180.hgt"]', ends)
    route = mission.route(mission.x0)
    assert not route.faults
    assert route.waypoints[:, 1].max() > -16 - 589.5 / 1200
    with pytest.raises(InputError, match="line 3: end .* is off the terrain grid"):
        read('[terrain]\nfile = "S17E179.hgt"', ends)


def test_bad_terrain_is_refused_by_its_cause(read, tmp_path):
    write_tiff(tmp_path / "far.tif", "EPSG:4326", Affine(0.001, 0, 20, 0, -0.001, 40))
    write_tiff(tmp_path / "g.tif", "EPSG:4326", Affine(0.0015, 0, 8.35, 0, -0.001, 47.6))
    (tmp_path / "cut.tif").write_bytes((tmp_path / "g.tif").read_bytes()[:50_000])
    for name in ("N47E008.hgt", "tile.hgt"):
        (tmp_path / name).write_bytes(bytes(1000))
    causes = {
        "far.tif": "off the terrain grid",
        "cut.tif": "cut short",
        "N47E008.hgt": "cut short",
        "tile.hgt": "its name",
    }
    for name, cause in (causes | {"none.tif": "cannot read"}).items():
        with pytest.raises(InputError, match=cause):
            read(f'[terrain]\nfile = "{name}"\naltitude = 900')


def test_flat_missions_need_no_extra_and_the_earth_says_what_to_install(read, monkeypatch):
    for name in ("pyproj", "shapely", "rasterio"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "jtabu.problems.aircraft.planning.earth", raising=False)
    with pytest.raises(InputError, match=r"line 1: .* needs the geo extra: pip install"):
        read("")
    assert len(read_mission(ROOT / "problems/crossing.toml").aircraft) == 4
    assert len(read_features(ROOT / "problems/zones.kml").zones) == 3
    terrain = (
        (ROOT / "problems/terrain.toml").read_text().replace("hills.asc", (ROOT / "problems/hills.asc").as_posix())
    )
    lowered = read(terrain.replace("altitude = 650", "altitude = 750\nclearance = 100"), "")
    assert (type(lowered), lowered.terrain.altitude) == (Mission, 650)
    timed = read(terrain, "speed = 20\n")
    assert not timed.route(timed.x0).incursion
