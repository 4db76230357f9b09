"""Sites drawn by milepost on the lines of whole routes."""

import json
import shlex

import geopandas
import numpy as np
import pandas as pd
import pyarrow
import pyogrio
import pytest
import shapely

from msnb_pymc.notes import diverted
from msnb_pymc.report.maps import subjects
from msnb_pymc.report.maps.atlas import Atlas

CRS, MILE = "EPSG:32610", 1609.344
EAST, NORTH = 500_000, 5_000_000


def line(*vertices):
    """Write (miles east, M) or miles east alone as a line's text."""
    points = [np.atleast_1d(one) for one in vertices]
    texts = (" ".join(map(str, [EAST + MILE * one[0], NORTH, *one[1:]])) for one in points)
    return f"({', '.join(texts)})"


def drawn(text, names, path):
    """Give the miles east at which each site begins and ends, and what was said."""
    shape = shapely.to_wkb(shapely.from_wkt(text), flavor="iso", output_dimension=4)
    table = pyarrow.table({"ROUTE": ["007"], "geometry": [shape]})
    pyogrio.write_arrow(table, path, geometry_name="geometry", geometry_type="Unknown", crs=CRS)
    with diverted() as said:
        subject = subjects.of_result(pd.DataFrame({"segment": names, "expected": 1.0}))
        bounds = Atlas(path, None).outlines(subject)[0].bounds
    return ((bounds[["minx", "maxx"]] - EAST) / MILE).to_numpy(), " ".join(said)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
@pytest.mark.parametrize("step", [1, -1])
def test_m_values_place_the_sites(suffix, step, tmp_path):
    vertices = [(0, 10), (1, 12), (5, 13)][::step]
    names = ["7_10_11", "7_11_12.5", "7_20_21"]
    ends, said = drawn(f"LINESTRING M {line(*vertices)}", names, tmp_path / f"routes{suffix}")
    assert ends == pytest.approx(np.array([[0, 0.5], [0.5, 3]]), abs=1e-6)
    assert "approximate" not in said
    assert "no shape for 1 unit: 7_20_21" in said


def test_without_them_the_road_is_shared_out_over_the_parts_in_their_order(tmp_path):
    text = f"MULTILINESTRING ({line(5, 6)}, {line(0, 2)})"
    ends, said = drawn(text, ["7_0_1", "7_1_1.5", "7_1.5_2.5", "7_40_40.5"], tmp_path / "a.gpkg")
    assert ends == pytest.approx(np.array([[0, 1], [1, 1.5], [1.5, 5.5], [5.5, 6]]), abs=1e-3)
    assert "approximate" in said
    assert "wrong places" not in said


def test_a_line_much_longer_than_its_sites_is_named(tmp_path):
    said = drawn(f"LINESTRING {line(0, 9)}", ["7_0_1", "7_1_2"], tmp_path / "a.gpkg")[1]
    assert "route 7 is much longer or shorter" in said


@pytest.mark.slow
def test_two_commands_take_the_highways_to_a_ranking_and_a_map(run, real_data):
    folder = real_data / "highways"
    kinds = ["KA=severity >= 2 and severity <= 5", "other=severity < 2 or severity > 5"]
    flags = "--period accyr --route rd_inv=road_inv --at milepost --from begmp --to endmp --json"
    flags += f" --window 0.5 --kind '{kinds[0]}' --kind '{kinds[1]}' --out panel.csv"
    files = [folder / "crashes_*", "--units", folder / "inventory_*"]
    counted = json.loads(run("count", *files, *shlex.split(flags))[1])
    assert counted["unmatched"] < 0.01 * counted["events"]
    crashes = pd.concat(map(pd.read_csv, folder.glob("crashes_*")))
    crashes = crashes[~crashes["caseno"].isin(pd.read_csv("panel_unmatched.csv")["caseno"])]
    keys = [crashes["rd_inv"], (crashes["milepost"] * 100).round() // 50 / 2, crashes["accyr"]]
    wanted = crashes["severity"].between(2, 5).groupby(keys).agg(["size", "sum"])
    panel = pd.read_csv("panel.csv").set_index(["road_inv", "begmp", "accyr"]).sort_index()
    assert np.array_equal(panel.loc[panel["count"] > 0, ["count", "KA"]], wanted)

    formula = "mvbind(KA, other) ~ log(aadt) + spd_limt + offset(log(length))"
    flags = "--unit segment --period accyr --route road_inv --at begmp --weight KA=1 --out sites"
    shapes = ["--shapes", folder / "routes.gpkg"]
    assert run("screen", "panel.csv", "--formula", formula, *shapes, *flags.split())[0] == 0
    sites = geopandas.read_file("sites/map.gpkg")
    assert len(sites) == len(panel.xs(2011, level="accyr"))
    assert ((sites.length / 5280 / sites["length"] - 1).abs() < 0.1).mean() > 0.99
