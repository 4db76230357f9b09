import drawn
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import msnb_pymc as ms

GEOD = pyproj.Geod(ellps="WGS84")
FLAGS = ("--longitude", "lon", "--latitude", "lat", "--period", "year")


def count(events, shapes, **options):
    options = {"period": "year", "longitude": "lon", "latitude": "lat"} | options
    return ms.count(events, units=shapes, **options)


def totals(panel):
    return panel[panel["count"] > 0].groupby(panel.columns[0])["count"].sum().to_dict()


def warned(panel):
    return " ".join(panel.attrs["warnings"])


def each_unit(events, shapes, **options):
    """Each event has a period of its own."""
    panel = count(events.assign(year=range(len(events))), shapes, **options)
    units = panel[panel["count"] > 0].set_index("year").iloc[:, 0]
    return units.reindex(range(len(events))).fillna("").tolist()


@pytest.mark.parametrize("form", ["zip", "gpkg", "geojson", 25832, 3857, 31467])
def test_real_districts_agree_with_sf(real_data, form):
    points = ms.read_table(real_data / "shapes/points.csv")
    points = points.rename(columns={"longitude": "lon", "latitude": "lat"})
    shapes = real_data / f"shapes/weser_ems.{form}"
    if isinstance(form, int):
        shapes = geopandas.read_file(real_data / "shapes/weser_ems.gpkg").to_crs(form)
    assert each_unit(points, shapes) == points["district_by_sf"].fillna("").tolist()


@pytest.mark.parametrize("system", drawn.SYSTEMS)
def test_the_nearest_road_is_that_of_a_search_of_all(system):
    rng = np.random.default_rng(0)
    walks = rng.uniform(0, 2000, (30, 1, 2)) + rng.normal(0, 30, (30, 50, 2)).cumsum(axis=1)
    lines = [shapely.linestrings(walk[:size]) for size, walk in enumerate(walks, 15)]
    xy, names = rng.uniform(0, 2000, (400, 2)), np.array([f"r{at}" for at in range(30)])
    metres = shapely.distance(shapely.points(xy)[:, None], np.array(lines)) / 0.99963  # UTM's scale
    wanted = np.where(metres.min(axis=1) <= 60, names[metres.argmin(axis=1)], "")
    roads = drawn.placed(lines, road=names).to_crs(system)
    assert each_unit(drawn.events(xy), roads, within=60) == wanted.tolist()
    lengths = count(drawn.events(xy), roads).set_index("road")["length_km"][names]
    np.testing.assert_allclose(lengths, shapely.length(lines) / 999.63, rtol=1e-4)


@pytest.mark.parametrize("system", [4326, 3857])
def test_metres_are_those_on_the_ground_across_a_continent_and_the_date_line(system):
    sites = np.array([(-80.2, 25.8), (-156.8, 71.3), (179.9995, 51.5), (-157.9, 21.3), (-68, 47)])
    shapes = geopandas.GeoSeries(shapely.points(sites), list("abcde"), 4326).to_crs(system)
    for bearing in (0, 90):
        near, far = (GEOD.fwd(*sites.T, [bearing] * 5, [m] * 5)[:2] for m in (99.7, 100.3))
        events = pd.DataFrame(dict(zip(("lon", "lat"), np.hstack([near, far]), strict=True)))
        assert each_unit(events, shapes, within=100) == [*"abcde", *[""] * 5]


def test_a_long_straight_road_is_where_its_file_draws_it():
    road = geopandas.GeoSeries([shapely.LineString([(-120, 49), (-118, 49)])], ["a"], 4326)
    events = pd.DataFrame({"lon": [-119, -119], "lat": [49, 49.004]})
    assert each_unit(events, road, within=10) == ["a", ""]


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_tie_goes_to_the_id_that_sorts_first(order):
    ends = [[(0, 0), (100, 0)], [(100, 0), (200, 0)]]
    roads = drawn.placed(shapely.linestrings(ends), road=[10, 9])[order]
    panel = count(drawn.events([(100, 0), (100, 20), (99, 0)]), roads)
    assert totals(panel) == {9: 2, 10: 1}
    assert "Ties: 2 events" in warned(panel)
    areas = geopandas.GeoSeries(shapely.box([8, 9], 50, [9, 10], 51), ["b", "a"], 4326)[order]
    on_and_off = pd.DataFrame({"lon": [9, 9 - 1e-8, 8], "lat": 50.5})
    assert each_unit(on_and_off, areas) == ["a", "b", "b"]
    assert each_unit(on_and_off, areas, within=5) == ["a", "b", "b"]


def test_a_hole_is_outside_and_within_reaches_over_the_coast():
    ring = shapely.box(0, 0, 1000, 1000).difference(shapely.box(200, 200, 800, 800))
    shapes = drawn.placed([ring, shapely.box(400, 400, 600, 600)], name=["ring", "town"])
    events = drawn.events([(100, 100), (500, 500), (300, 300), (-30, 500), (-70, 500)])
    assert each_unit(events, shapes) == ["ring", "town", "", "", ""]
    assert each_unit(events, shapes, within=50) == ["ring", "town", "", "ring", ""]


def test_unmatched_events_are_written_with_their_reasons(run):
    drawn.squares().to_file("areas.gpkg")
    lon, lat = drawn.events([(500, 500)]).iloc[0, :2]
    rows = [(lon, lat), (0, 0), (lat, lon), (-lon, lat), (777.7777, 77.7777), (None, lat), (3, 4)]
    pd.DataFrame(rows, columns=["lon", "lat"]).assign(year=2020).to_csv("events.csv", index=False)
    status, _, err = run("count", "events.csv", *FLAGS, "--units", "areas.gpkg", "--out", "out")
    assert status == 0
    assert "6 of 7 events went unmatched" in err
    assert pd.read_csv("out/panel.csv")["count"].tolist() == [1, 0, 0, 0, 0, 0]
    assert pd.read_csv("out/panel_unmatched.csv")["reason"].tolist() == [
        "at 0,0",
        "whose longitude and latitude look swapped",
        "whose longitude seems to have the wrong sign",
        "with impossible coordinates",
        "with no lon",
        "in no area",
    ]


def test_0_0_is_no_place_even_inside_an_area():
    gulf = geopandas.GeoSeries([shapely.box(-1, -1, 1, 1)], ["gulf"], 4326)
    assert each_unit(pd.DataFrame({"lon": [0, 0], "lat": [0, 0.5]}), gulf) == ["", "gulf"]


def test_a_list_that_matches_nothing_is_an_error_with_the_cause():
    events = drawn.events([(500, 500), (600, 600)])
    with pytest.raises(ms.InputError, match="2 whose longitude and latitude look swapped"):
        count(events, drawn.squares(), longitude="lat", latitude="lon")
    with pytest.raises(ms.InputError, match=r"2 with impossible coordinates.*decimal degrees"):
        count(events.assign(lon=450_500, lat=5_800_500), drawn.squares())


@pytest.mark.parametrize("claimed", [None, 4326])
def test_shapes_with_no_system_or_a_false_one_are_refused(claimed):
    shapes = drawn.squares().set_crs(claimed, allow_override=True)
    with pytest.raises(ms.InputError, match="no coordinate system"):
        count(drawn.events([(500, 500)]), shapes)


def test_pieces_are_one_unit_and_keep_only_the_columns_that_they_share():
    ends = [[(0, 0), (100, 0)], [(100, 0), (400, 0)], [(0, 500), (100, 500)]]
    roads = drawn.placed(shapely.linestrings(ends), road=list("aab"), lanes=2, miles=[1, 3, 1])
    panel = count(drawn.events([(50, 0), (100, 0), (300, 0)]), roads, unit="road")
    assert list(panel.columns) == ["road", "year", "count", "lanes", "length_km"]
    assert panel["count"].tolist() == [3, 0]
    assert panel["length_km"].tolist() == pytest.approx([0.4, 0.1], rel=1e-3)
    assert "those that differ: miles" in warned(panel)
    assert "Ties" not in warned(panel)


def test_an_event_goes_to_a_road_of_its_own_year():
    ends = [[(0, 0), (100, 0)]] * 2 + [[(0, 20), (100, 20)]]
    roads = drawn.placed(shapely.linestrings(ends), road=list("aab"), year=[2019, 2020, 2020])
    panel = count(drawn.events([(50, 18)] * 2, year=[2019, 2020]), roads, shape_id="road")
    assert panel.iloc[:, :3].to_numpy().tolist() == [["a", 2019, 1], ["a", 2020, 0], ["b", 2020, 1]]


def test_years_do_not_pass_for_pieces_nor_row_numbers_for_ids(tmp_path):
    ends = [[(0, 0), (100, 0)]] * 2 + [[(0, 20), (100, 20)]]
    roads = drawn.placed(shapely.linestrings(ends), road=list("aab"), held=[2019, 2020, 2020])
    roads.to_file(path := tmp_path / "roads.gpkg")
    events = drawn.events([(50, 18)] * 2, year=[2019, 2020])
    with pytest.raises(ms.InputError, match="with --shape-id"):
        count(events, path)
    with pytest.raises(ms.InputError, match="--period year=held"):
        count(events, path, shape_id="road")
    panel = count(events, path, period="year=held")
    assert panel["road"].tolist() == list("aab")
    assert panel["length_km"].tolist() == pytest.approx([0.1] * 3, rel=1e-3)


def test_a_units_length_is_that_of_its_distinct_pieces():
    ends = [[(0, 0), (100, 0)], [(100, 0), (0, 0)], [(100, 0), (200, 0)]]
    roads = drawn.placed(shapely.linestrings(ends), road=["a", "a ", "a"], length_km=0.1)
    panel = count(drawn.events([(50, 0)]), roads.assign(ways=[[1, 2], 3, [4]]), shape_id="road")
    assert panel.to_numpy().tolist() == [["a", 2020, 1, pytest.approx(0.2, rel=1e-3)]]


def test_an_area_that_clipping_left_with_a_stray_line_is_an_area():
    clipped = shapely.GeometryCollection([shapely.box(0, 0, 99, 99), shapely.Point(500, 500)])
    events = drawn.events([(50, 50), (-20, 50), (500, 500)])
    assert each_unit(events, drawn.placed([clipped], name=["a"]), within=30) == ["a", "a", ""]


def test_a_unit_with_an_empty_shape_gets_no_false_zeros():
    shapes = drawn.squares()
    shapes.loc[1, "geometry"] = None
    panel = count(drawn.events([(500, 500)]), shapes)
    assert panel["name"].tolist() == list("acdef")
    assert "are left out: b" in warned(panel)


def test_shapes_that_the_list_does_not_cover_are_named():
    rng = np.random.default_rng(0)
    one_town = drawn.events(rng.uniform(100, 900, (50, 2)))
    assert "by 5 units with none: b, c" in warned(count(one_town, drawn.squares(gap=1)))
    everywhere = drawn.events(rng.uniform((0, -1000), (3000, 1000), (50, 2)))
    assert "true zeros" not in warned(count(everywhere, drawn.squares()))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"latitude": None}, "needs all of"),
        ({"within": -1}, "takes metres"),
        ({"within": float("nan")}, "takes metres"),
        ({"route": "r"}, "not both"),
        ({"shape_id": "nam"}, "Did you mean 'name'"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ms.InputError, match=cause):
        count(drawn.events([(500, 500)]), drawn.squares(), **options)
