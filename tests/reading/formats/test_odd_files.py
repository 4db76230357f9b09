"""Shapes as other programs and platforms write them, and coordinate systems that name files."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas
import pyogrio
import pyproj
import pytest
import shapely

import msnb_pymc as ms
from msnb_pymc.reading.shapes import read_shapes
from msnb_pymc.report.maps.geopackage import to_geopackage

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
UTM = pyproj.CRS(25832).to_wkt("WKT1_ESRI")
NAMING_A_FILE = [
    UTM.replace("298.257222101]", '298.257222101],EXTENSION["PROJ4_GRIDS","/marked/grid.gsb"]'),
    UTM[:-1] + ',EXTENSION["PROJ4","+proj=utm +zone=32 +nadgrids=/marked/grid.gsb"]]',
    UTM[:-1] + ',extension["PROJ4","+init=/marked/file:1"]]',
    pyproj.CRS("+proj=utm +zone=32 +ellps=GRS80 +nadgrids=/marked/grid.gsb").to_wkt(),
    "+init=/marked/file:1",
]


def only_layer(path):
    [layer] = read_shapes(path).layers.values()
    return layer


def squares(crs=25832):
    return geopandas.GeoDataFrame(
        {"rank": [2, 1]}, geometry=[shapely.box(k, 0, k + 1, 1) for k in (0, 1)], crs=crs
    )


def feature_file(path, geometry, **members):
    feature = {"type": "Feature", "properties": {"id": "a"}, "geometry": geometry}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature], **members}))
    return path


@pytest.mark.parametrize(
    "geometry",
    [
        {"type": "Polygon", "coordinates": [[[*xy, 5, 9] for xy in SQUARE]]},
        {
            "type": "Polygon",
            "coordinates": [[[*xy, 5][: 2 + k % 2] for k, xy in enumerate(SQUARE)]],
        },
        {"type": "Polygon", "coordinates": [SQUARE, []]},
        {"type": "MultiPolygon", "coordinates": [[], [SQUARE], [[]]]},
        {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Point", "coordinates": []},
                {"type": "Polygon", "coordinates": [[[*xy, 0, None] for xy in SQUARE]]},
            ],
        },
    ],
)
def test_geojson_with_further_coordinates_or_empty_parts(tmp_path, geometry):
    [shape] = only_layer(feature_file(tmp_path / "a.geojson", geometry)).geometry
    assert shapely.union_all(shapely.get_parts(shape)).equals(shapely.box(0, 0, 1, 1))


@pytest.mark.parametrize(
    ("name", "system"),
    [
        ("urn:ogc:def:crs:ESRI::102003", "ESRI:102003"),
        ("urn:ogc:def:crs:OGC:1.3:CRS83", "EPSG:4269"),
        ("EPSG:999999", None),
    ],
)
def test_geojsons_named_systems(tmp_path, name, system):
    crs = {"type": "name", "properties": {"name": name}}
    path = feature_file(
        tmp_path / "a.geojson", {"type": "Polygon", "coordinates": [SQUARE]}, crs=crs
    )
    assert only_layer(path).geometry.crs == system


def test_topojson(tmp_path):
    area = {"type": "Polygon", "arcs": [[0]], "properties": {"name": "a"}}
    document = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [8, 50]},
        "arcs": [[[0, 0], [2, 0], [0, 2], [-2, 0], [0, -2]]],
        "objects": {"areas": {"type": "GeometryCollection", "geometries": [area]}},
    }
    (path := tmp_path / "areas.json").write_text(json.dumps(document))
    table, geometry = only_layer(path)
    assert table.to_dict("list") == {"name": ["a"]} and geometry[0].equals(
        shapely.box(8, 50, 9, 51)
    )
    assert geometry.crs == "EPSG:4326"


@pytest.fixture
def seen_by_gdal(monkeypatch):
    """The bytes of every file in the folders that GDAL is pointed to."""
    seen, original = [], pyogrio.read_dataframe

    def read(path, **options):
        for one in Path(path).parent.iterdir():
            if one.suffix == ".gpkg":
                with closing(sqlite3.connect(one)) as database:
                    seen.append("".join(database.iterdump()))
            else:
                seen.append(one.read_text("latin-1"))
        return original(path, **options)

    monkeypatch.setattr(pyogrio, "read_dataframe", read)
    return seen


@pytest.mark.parametrize("definition", NAMING_A_FILE)
@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
def test_a_system_that_names_a_file_never_reaches_proj(tmp_path, seen_by_gdal, definition, suffix):
    squares().to_file(path := tmp_path / f"a{suffix}")
    if suffix == ".shp":
        path.with_suffix(".prj").write_text(definition)
    else:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(
                "UPDATE gpkg_spatial_ref_sys SET organization = 'NONE', definition = ?",
                [definition],
            )
    assert only_layer(path).geometry.crs is None
    assert seen_by_gdal and not any("/marked/" in text for text in seen_by_gdal)


@pytest.mark.parametrize("code", [3857, 25832, 4326, None])
@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_ordinary_systems_are_kept(tmp_path, code, suffix):
    """GDAL's own definition of Web Mercator has +nadgrids in it."""
    squares(code).to_file(path := tmp_path / f"a{suffix}")
    if suffix == ".shp" and code:
        path.with_suffix(".prj").write_text(pyproj.CRS(code).to_wkt("WKT1_GDAL"))
    crs = only_layer(path).geometry.crs
    assert (crs and crs.to_epsg()) == code


def test_a_geopackage_opens_where_sqlite_is_defensive(tmp_path, monkeypatch):
    squares().assign(district=[5, 7]).to_file(path := tmp_path / "a.gpkg", FID="district")
    connect = sqlite3.connect

    def defensive(*arguments, **options):
        database = connect(*arguments, **options)
        database.setconfig(sqlite3.SQLITE_DBCONFIG_DEFENSIVE, True)
        return database

    monkeypatch.setattr(sqlite3, "connect", defensive)
    assert only_layer(path).table.to_dict("list") == {"district": [5, 7], "rank": [2, 1]}


def test_any_name_can_be_a_layers(tmp_path):
    table, geometry = squares()[["rank"]], squares().geometry.set_axis(["2", "1"])
    layers = dict.fromkeys(["#week 1", "gpkg 1", "sqlite_1", "a", "A", "週 1"], table)
    (path := tmp_path / "map.gpkg").write_bytes(to_geopackage(layers, "rank", geometry))
    assert len(pyogrio.list_layers(path)) == len(layers)


def test_a_geopackage_that_cannot_be_written_is_a_message(run, monkeypatch):
    def fail(*_, **__):
        raise pyogrio.errors.FeatureError("database or disk is full")

    squares().to_file("a.gpkg")
    data = squares()[["rank"]].merge(ms.example()[["year"]].drop_duplicates(), how="cross")
    data.assign(y=range(10)).to_csv("a.csv", index=False)
    monkeypatch.setattr(pyogrio, "write_dataframe", fail)
    flags = (
        "--unit rank --period year --formula y~1 --model nb --method mle --shapes a.gpkg --out out"
    )
    status, _, errors = run("fit", "a.csv", *flags.split())
    assert status == 1 and "Cannot write the GeoPackage" in errors and "disk is full" in errors
