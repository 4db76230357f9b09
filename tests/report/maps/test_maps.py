import base64
from pathlib import Path

import drawn
import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import msnb_pymc as ms

MODEL = ("counts.csv", "--unit", "site", "--period", "t", "--formula", "y ~ 1", "--method", "map")


def plot(*arguments, **options):
    return ms.plot_map(*arguments, ax=Figure(), **options)


def colours_at(ax, points):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform(shapely.get_coordinates(points)).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x] / 255


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


@pytest.fixture
def mapped(run):
    """Runs a command with shapes for all units but f, and for one more."""
    drawn.counts().to_csv("counts.csv", index=False)
    drawn.squares().assign(name=list("edcbaz")).to_file("shapes.gpkg")
    return lambda *arguments: run(*arguments, "--shapes", "shapes.gpkg")


@pytest.mark.parametrize("kind", ["areas", "lines", "points"])
def test_each_unit_has_the_colour_of_its_value_in_all_its_parts(kind):
    shapes = drawn.squares().assign(name=list("cabdab"))
    middles = shapes.centroid
    bars = shapely.linestrings(shapely.get_coordinates(middles)[:, None] + [[-300, 0], [300, 0]])
    shapes = shapes.set_geometry({"areas": "geometry", "lines": bars, "points": middles}[kind])
    values = pd.Series({"d": 8.0, "a": 10.0, "b": 2.0, "c": 5.0, "total": 25.0}, name="mean")
    wanted = colormaps["viridis_r"](values[shapes["name"]].to_numpy() / 10)
    np.testing.assert_allclose(colours_at(plot(values, shapes), middles), wanted, atol=0.02)


def test_probabilities_run_to_1_and_signs_diverge_from_0():
    table = pd.DataFrame({"site": list("abc"), "p_count_state": 0.5, "excess": [-1, 0, 4]})
    middles = drawn.squares().centroid[:3]
    found = colours_at(plot(table, drawn.squares(), "p_count_state"), middles)
    np.testing.assert_allclose(found, colormaps["viridis_r"]([0.5] * 3), atol=0.02)
    found = colours_at(plot(table, drawn.squares(), "excess"), middles)
    np.testing.assert_allclose(found, colormaps["RdBu_r"]([0.375, 0.5, 1]), atol=0.02)


def test_a_town_shows_inside_its_county_and_a_census_is_no_probability():
    shapes = drawn.placed([shapely.box(400, 400, 600, 600), shapely.box(0, 0, 999, 999)], n=[1, 2])
    found = colours_at(plot(pd.Series({1: 300, 2: 600}, name="pop10"), shapes), shapes.centroid[:1])
    np.testing.assert_allclose(found, colormaps["viridis_r"]([0.5]), atol=0.02)


def test_units_without_data_and_categories_are_in_the_legend():
    table = pd.DataFrame({"site": list("abcdef"), "kind": ["$x$", "_y"] * 3, "mean": 1.0})
    assert plot(table, drawn.squares()).get_legend() is None
    assert legend(plot(table.assign(mean=[np.nan, *range(5)]), drawn.squares())) == ["No data"]
    assert legend(plot(table[1:], drawn.squares(), "kind")) == [r"\$x\$", "_y", "No data"]


def test_one_period_is_drawn_and_named():
    table = drawn.counts()
    assert plot(table, drawn.squares(), "y").get_title() == "y, t 11"
    assert plot(table[::-1], drawn.squares(), "y").get_title() == "y, t 11"
    assert plot(table, drawn.squares(), "y", period=3).get_title() == "y, t 3"
    assert plot(table.assign(horizon=table["t"]), drawn.squares(), "y").get_title() == "y, t 0"
    months = table.assign(t=pd.Period("2020-01") + table["t"]).iloc[:-1, [2, 1, 0]]
    for own in (months, months.assign(t=months["t"].astype(str))):
        assert plot(own, drawn.squares(), "y", unit="site").get_title() == "y, t 2020-12"
    with pytest.raises(ms.InputError, match="Unknown t '99'"):
        plot(table, drawn.squares(), "y", period=99)
    with pytest.raises(ms.InputError, match="one row for each site"):
        plot(pd.concat([table, table]), drawn.squares(), "y")


def test_a_forecasts_geopackage_has_its_rows_on_the_right_shapes(mapped):
    status, _, err = mapped("forecast", *MODEL, "--horizon", 2, "--total", "all", "--out", "out")
    assert status == 0
    assert "no shape for 1 unit: f." in err
    assert "no unit for 1 shape of shapes.gpkg: z." in err
    assert Path("out/map.png").read_bytes().startswith(b"\x89PNG")
    assert pyogrio.list_layers("out/map.gpkg")[:, 0].tolist() == ["t 12", "t 13"]
    layer = geopandas.read_file("out/map.gpkg", layer="t 13")
    table = pd.read_csv("out/forecast.csv").query("t == 13 and site != 'all'")
    np.testing.assert_allclose(layer["mean"], table["mean"])
    assert layer["site"].tolist() == table["site"].tolist()
    assert layer.crs == drawn.UTM
    assert layer.geometry.tolist() == [*drawn.squares().geometry[4::-1], None]


def test_a_saved_fit_is_mapped_beside_a_named_table(mapped):
    assert mapped("fit", *MODEL, "--model", "msnb+pooled+ri", "--out", "out")[0] == 0
    last = pd.read_csv("out/states.csv").query("t == 11")["p_count_state"]
    np.testing.assert_allclose(geopandas.read_file("out/map.gpkg")["p_count_state"], last)
    assert mapped("screen", "out/fit.nc", "--out", "sites.csv")[0] == 0
    assert Path("sites_map.png").exists()
    wanted = pd.read_csv("sites.csv")["excess"]
    np.testing.assert_allclose(geopandas.read_file("sites_map.gpkg")["excess"], wanted)


@pytest.mark.parametrize(
    ("command", "page"),
    [
        (("report", "--models", "nb,poisson"), "report.html"),
        (("evaluate", "--treated", "site == 'e' and t > 6"), "evaluation.html"),
    ],
)
def test_pages_show_the_map_and_its_warnings(mapped, command, page):
    assert mapped(*command, *MODEL, "--out", "out")[0] == 0
    text = Path("out", page).read_text()
    assert base64.b64encode(Path("out/map.png").read_bytes()).decode() in text
    assert "no shape for 1 unit: f." in text
    assert len(geopandas.read_file("out/map.gpkg")) == (6 if page == "report.html" else 1)


@pytest.mark.parametrize("name", ["fid", "geom", "Total"])
def test_a_unit_column_may_have_any_name(mapped, name):
    drawn.counts(name=name).to_csv("counts.csv", index=False)
    assert mapped("fit", *MODEL, "--unit", name, "--model", "poisson", "--out", "out")[0] == 0
    layer = pyogrio.read_dataframe("out/map.gpkg")
    assert layer[name].tolist() == list("abcdef")
    assert layer.geometry.notna().sum() == 5


def test_what_would_stop_the_map_is_found_before_the_fit(mapped, run, monkeypatch):
    monkeypatch.setattr("msnb_pymc.inference.fitting.estimate_posterior", pytest.fail)
    assert "needs --out" in mapped("fit", *MODEL)[2]
    assert "Did you mean 'name'" in mapped("fit", *MODEL, "--shape-id", "nam", "--out", "o")[2]
    Path("shapes.gpkg").rename("map.gpkg")
    assert "it is an input" in run("fit", *MODEL, "--shapes", "map.gpkg", "--out", ".")[2]


def test_a_specs_shapes_lie_beside_it_and_serve_only_commands_that_draw(run):
    Path("study").mkdir()
    drawn.counts().to_csv("counts.csv", index=False)
    drawn.squares().to_file("study/shapes.geojson")
    Path("study/spec.toml").write_text('shapes = "shapes.geojson"\nshape_id = "name"\nmodel = "nb"')
    for command in ("fit", "compare"):
        assert run(command, *MODEL, "--spec", "study/spec.toml", "--out", command)[0] == 0
        assert Path(command, "map.png").exists() == (command == "fit")
