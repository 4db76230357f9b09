import json
import sqlite3
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import drawn
import geopandas
import pandas as pd
import pytest

import msnb_pymc as ms
from msnb_pymc.geo.layers import usable
from msnb_pymc.reading.options import ReadOptions
from msnb_pymc.reading.shapes import read_shapes

NAMES = ["Müritz", "Łódź", "007", "d", "e", "f"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only_layer(path):
    [layer] = read_shapes(path).layers.values()
    return layer


def zip_up(name, pattern, folder=""):
    with zipfile.ZipFile(name, "w") as zipped:
        for path in Path().glob(pattern):
            zipped.write(path, folder + path.name.upper())
        zipped.writestr("__MACOSX/._a.shp", "x")
        zipped.writestr("readme.json", '{"about": "this"}')


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
@pytest.mark.parametrize("form", ["plain", "zipped", "oddly named"])
def test_each_format_keeps_ids_shapes_and_system(suffix, form):
    given, path = drawn.squares().assign(name=NAMES), f"a.{suffix}"
    given.set_geometry(given.force_3d(5)).to_file(path)
    if form == "zipped":
        zip_up(path := "b.zip", "a.*", "data/")
    if form == "oddly named":
        for part in Path().glob("a.*"):
            part.rename(f"zip!a [1]{part.suffix}")
        path = f"zip!a [1].{suffix}"
    table, geometry = only_layer(path)
    assert table["name"].tolist() == NAMES
    assert geometry.crs == given.crs
    assert geometry.geom_equals(given.geometry).all()


def test_a_shapefiles_text_needs_no_code_page():
    drawn.squares().assign(name=NAMES).to_file("a.shp")
    Path("a.cpg").unlink()
    assert only_layer("a.shp").table["name"].tolist() == NAMES


def test_a_features_own_id_is_a_column():
    Path("a.json").write_text(drawn.squares().set_index("name").to_json(), "utf-16")
    assert only_layer("a.json").table["id"].tolist() == list("abcdef")


def test_a_collapsed_ring_spoils_nothing_and_json_is_utf_8():
    document = drawn.squares().assign(name=NAMES).to_crs(4326).__geo_interface__
    geometry = document["features"][0]["geometry"]
    geometry["coordinates"] = [*geometry["coordinates"], geometry["coordinates"][0][:2]]
    Path("a.geojson").write_text(json.dumps(document, ensure_ascii=False), "utf-8")
    [layer] = read_shapes("a.geojson", ReadOptions(encoding="cp1252")).layers.values()
    assert layer.table["name"].tolist() == NAMES
    assert usable(layer.geometry, "", []).geometry.to_crs(drawn.UTM).area[0] == pytest.approx(1e6)


def test_shapes_are_also_a_table():
    for layer in ("first", "second"):
        drawn.squares().assign(layer=layer).to_file("a.gpkg", layer=layer)
    assert set(ms.read_table("a.gpkg", sheet="second")["layer"]) == {"second"}
    with pytest.raises(ms.InputError, match="several layers: 'first', 'second'"):
        ms.read_table("a.gpkg")


@pytest.mark.parametrize("part", ["a.shp", "a.shx", "a.dbf", "a.gpkg", "a.geojson"])
def test_a_file_that_was_cut_short_is_refused(part):
    whole = part.replace("shx", "shp").replace("dbf", "shp")
    drawn.squares().to_file(whole)
    raw = Path(part).read_bytes()
    Path(part).write_bytes(raw[: len(raw) * 4 // 5])
    with pytest.raises(ms.InputError, match=f"Cannot read {whole} as shapes"):
        read_shapes(whole)


def test_a_lone_shp_says_what_it_lacks():
    drawn.squares().to_file("a.shp")
    Path("a.dbf").unlink()
    with pytest.raises(ms.InputError, match=r"lacks its \.dbf"):
        read_shapes("a.shp")


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.vrt"])
def test_a_file_that_points_to_another_is_not_followed(name):
    drawn.squares().to_file("other.gpkg")
    source = f"<SrcDataSource>{Path('other.gpkg').resolve()}</SrcDataSource>"
    layer = f'<OGRVRTLayer name="other">{source}</OGRVRTLayer>'
    Path(name).write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    with pytest.raises(ms.InputError, match="no shapes in"):
        read_shapes(name)


def test_only_a_geopackages_stored_tables_are_read():
    for layer in ("stored", "seen"):
        drawn.squares().to_file("a.gpkg", layer=layer)
    database = sqlite3.connect("a.gpkg")
    database.executescript("DROP TABLE seen; CREATE VIEW seen AS SELECT * FROM stored;")
    database.close()
    before = Path("a.gpkg").read_bytes()
    assert list(read_shapes("a.gpkg").layers) == ["stored"]
    assert Path("a.gpkg").read_bytes() == before


def test_no_address_is_fetched():
    asked = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a.geojson"
        linked = {"crs": {"type": "link", "properties": {"href": address, "type": "proj4"}}}
        Path("a.geojson").write_text(json.dumps(drawn.squares().__geo_interface__ | linked))
        assert only_layer("a.geojson").geometry.crs is None
        for path in (address, f"/vsicurl/{address}"):
            with pytest.raises(ms.InputError, match="Check the path"):
                read_shapes(path)
        server.shutdown()
    assert asked == []


def test_without_the_extra_shapes_say_how_to_install_it_and_a_graph_works():
    drawn.squares().to_file("a.geojson")
    drawn.counts("abc").to_csv("counts.csv", index=False)
    Path("a.graph").write_text("3\n1 1 2\n2 2 1 3\n3 1 2\n")
    script = """
import sys
sys.modules.update(dict.fromkeys(["geopandas", "pyogrio", "pyproj", "shapely"]))
from msnb_pymc import plot_map, write_report
from msnb_pymc.cli.main import main
fit = "fit counts.csv --unit site --period t --model poisson --method mle --out out".split()
fit += ["--formula", "y ~ neighbour_sum(lag(y))", "--neighbours", "a.graph"]
main("count counts.csv --period t --longitude y --latitude y --units a.geojson".split())
print([main(fit + more) for more in ([], ["--neighbours", "a.geojson"], ["--shapes", "a.geojson"])])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("[0, 2, 2]\n")
    assert done.stderr.count('pip install ".[geo]"') == 3


@pytest.mark.parametrize("given", [pd.DataFrame({"a": [1]}), geopandas.GeoDataFrame({"a": [1]})])
def test_a_table_without_shapes_is_refused(given):
    with pytest.raises(ms.InputError, match="GeoDataFrame"):
        read_shapes(given)
