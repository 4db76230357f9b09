import pickle

import drawn
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import msnb_pymc as ms
from msnb_pymc.panel.unit_names import of_neighbours
from msnb_pymc.reading.neighbours.adjacency import read_neighbours

QUEEN = {"ab", "bc", "de", "ef", "ad", "be", "cf", "ae", "bd", "bf", "ce"}


def found(given, units="abcdef", shape_id=None, name="site"):
    return of_neighbours(read_neighbours(given, shape_id), pd.Series(list(units), name=name))


def pairs(*arguments, **options):
    neighbours = found(*arguments, **options)
    assert not (neighbours.weights != neighbours.weights.T).nnz
    own, other = (neighbours.ids[at] for at in neighbours.weights.nonzero())
    return {a + b for a, b in zip(own, other, strict=True) if a < b}


@pytest.mark.parametrize("suffix", ["zip", "gpkg", "geojson", "graph"])
def test_real_shapes_give_the_fit_of_their_list(real_data, suffix):
    data = ms.read_table(real_data / "measles_weser_ems.csv")
    model = {"model": "nb", "method": "mle", "unit": "district", "period": "t"}
    model["spread"] = ["lag(cases)", "neighbour_sum(lag(cases))"]
    listed, shaped = (
        ms.fit("cases ~ season(52)", data, neighbours=real_data / name, **model).summary()
        for name in ("measles_weser_ems_neighbours.csv", f"shapes/weser_ems.{suffix}")
    )
    pd.testing.assert_frame_equal(shaped, listed, rtol=1e-6)


@pytest.mark.parametrize("system", drawn.SYSTEMS)
def test_areas_adjoin_across_a_sliver_and_not_across_a_street(system):
    assert pairs(drawn.squares(gap=0.3).to_crs(system)) == QUEEN
    with pytest.raises(ms.InputError, match="No two shapes"):
        pairs(drawn.squares(gap=8).to_crs(system))


def test_a_small_area_adjoins_the_middle_of_a_long_edge():
    boxes = [shapely.box(-120, 45, -110, 49), shapely.box(-115, 49, -114.9, 49.1)]
    boxes.append(shapely.box(-115, 44.9, -114.9, 45))
    assert pairs(geopandas.GeoSeries(boxes, list("abc"), 4326), "abc") == {"ab", "ac"}


def test_a_false_unit_does_not_make_all_adjoin():
    mislabelled = drawn.squares().to_crs(4326).set_crs(drawn.UTM, allow_override=True)
    assert pairs(mislabelled) == QUEEN


def test_areas_adjoin_over_the_date_line():
    boxes = shapely.box([179, -180, 10], 0, [180, -179, 11], 1)
    assert pairs(geopandas.GeoSeries(boxes, list("abc"), 4326), "abc") == {"ab"}


def test_lines_adjoin_where_they_meet():
    ends = [[(0, 0), (500, 0)], [(500.4, 0), (900, 0)], [(200, 0), (200, 90)], [(0, -9), (900, -9)]]
    roads = drawn.placed(shapely.linestrings(ends), site=list("abcd"))
    assert pairs(roads, "abcd") == {"ab", "ac"}


@pytest.mark.parametrize("centre", [(10, 70), (179.9, -17)])
def test_points_have_their_nearest_on_the_ground_among_the_units(centre):
    degrees = centre + np.random.default_rng(0).normal(0, 0.3, (26, 2))
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    names = [chr(97 + at) for at in range(26)]
    one, other = np.broadcast_arrays(degrees[:20, None], degrees[None, :20])
    metres = pyproj.Geod(ellps="WGS84").inv(*one.T, *other.T)[2]
    nearest = np.argsort(metres)[:, 1:5]
    wanted = {"".join(sorted(names[i] + names[j])) for i in range(20) for j in nearest[i]}
    given = geopandas.GeoSeries(shapely.points(degrees), names, 4326)
    assert {pair for pair in pairs(given, names[:20]) if max(pair) <= names[19]} == wanted


def test_only_points_need_a_coordinate_system():
    bare = drawn.squares().set_crs(None, allow_override=True)
    assert pairs(bare) == QUEEN
    with pytest.raises(ms.InputError, match="no coordinate system"):
        pairs(bare.set_geometry(bare.centroid))


def test_shapes_with_one_id_are_one_unit():
    assert pairs(drawn.squares().assign(name=list("abcdaf")), "abcdf") == {
        *("ab", "ac", "ad", "af", "bc", "bd", "bf", "cf")
    }


def test_joined_shapes_are_named_since_they_may_be_namesakes():
    assert "no namesakes: a." in found(drawn.squares().assign(name=list("abcdaf"))).notes[1]


def test_what_either_side_lacks_is_named_and_a_bow_tie_is_repaired():
    shapes = drawn.squares()
    corners = shapely.get_coordinates(shapes.geometry[0])
    shapes.loc[0, "geometry"] = shapely.Polygon(corners[[0, 2, 1, 3]])
    shapes.loc[4, "geometry"] = None
    notes = " ".join(found(shapes, "abcdez").notes)
    assert "Repaired 1 invalid polygon, such as one that crosses itself: a." in notes
    assert "no shape for 2 units: e, z." in notes
    assert "no unit for 1 shape of the GeoDataFrame: f." in notes


def test_mixed_kinds_are_refused():
    shapes = drawn.squares()
    shapes.loc[2, "geometry"] = shapes.centroid[2]
    with pytest.raises(ms.InputError, match=r"mixes points \(c\) and areas"):
        pairs(shapes)


class TestIds:
    units, shuffled = range(1, 7), (1, 3, 5, 2, 4, 6)

    def test_two_numberings_are_an_error_until_one_is_named(self):
        shapes = drawn.squares().assign(code=self.shuffled, rank=self.units)
        with pytest.raises(ms.InputError, match="code, rank all fit"):
            pairs(shapes, self.units)
        wanted = pairs(shapes[["code", "geometry"]], self.units)
        assert "13" in wanted
        assert pairs(shapes, self.units, "CODE") == pairs(shapes, self.units, name="code") == wanted

    def test_row_numbers_give_way_even_to_a_column_that_fits_less(self, tmp_path):
        shapes = drawn.squares().assign(OBJECTID=self.units, code=(1, 3, 5, 2, 4, 99))
        shapes.to_file(tmp_path / "a.gpkg")
        assert "13" in pairs(tmp_path / "a.gpkg", self.units)

    def test_the_name_id_settles_nothing(self, tmp_path):
        shapes = drawn.squares().assign(code=self.shuffled)
        (tmp_path / "a.json").write_text(shapes.set_axis(self.units).to_json())
        assert "13" in pairs(tmp_path / "a.json", self.units, name="ID")
        with pytest.raises(ms.InputError, match="all fit"):
            pairs(shapes.assign(Id=self.units), self.units, name="ID")

    def test_a_column_that_fits_by_chance_is_no_id(self):
        with pytest.raises(ms.InputError, match=r"No column.*lanes \(2, 4\) holds 2"):
            pairs(drawn.squares().assign(lanes=[2, 4] * 3), self.units)

    def test_positions_from_0_are_not_units_from_1(self):
        with pytest.raises(ms.InputError, match="shifted by one"):
            pairs(drawn.squares().assign(FID=range(6)), self.units)

    def test_lost_zeros_still_match(self):
        shapes = drawn.squares().assign(name=[f"0{unit}" for unit in self.units])
        assert "12" in pairs(shapes, self.units)
        assert "'01' is '1'" in " ".join(found(shapes, self.units).notes)

    def test_a_unit_may_be_two_columns(self):
        shapes = drawn.squares().assign(state=list("XXXYYY"), county=list("abcabc"))
        units = [f"{state}, {county}" for state in "XY" for county in "abc"]
        assert "X, aY, b" in pairs(shapes, units, name="state,county")

    def test_the_layer_that_fits_is_taken(self, tmp_path):
        path = tmp_path / "a.gpkg"
        drawn.squares().assign(name="all").dissolve().to_file(path, layer="state")
        drawn.squares().to_file(path, layer="county")
        assert pairs(path) == QUEEN
        drawn.squares(gap=50).to_file(path, layer="shrunk")
        with pytest.raises(ms.InputError, match=r"--shape-id county\.name"):
            pairs(path)
        assert pairs(path, shape_id="county.name") == QUEEN


class TestGraph:
    @pytest.fixture
    def graph(self, tmp_path):
        path = tmp_path / "map.graph"
        path.write_bytes(b"\xef\xbb\xbf# made by hand\r\n4\r\n1 0\r\n3 2 2 4\r\n2 1 3\r\n4 1 3\r\n")
        return path

    @pytest.mark.parametrize(
        ("units", "wanted"),
        [("dcba", {"bc", "cd"}), ([100, 9, 10, 8], {"109", "10100"}), ([2, 3], {"23", "34"})],
    )
    def test_nodes_are_the_sorted_units_or_their_own_numbers(self, graph, units, wanted):
        assert pairs(graph, units) == wanted

    def test_it_is_known_by_its_content_and_may_count_from_0(self, tmp_path):
        (tmp_path / "map.adj").write_text("3\n0 1 1\n1 1 0\n2 0\n")
        assert pairs(tmp_path / "map.adj", "abc") == {"ab"}
        assert pairs(tmp_path / "map.adj", [1, 2, 3]) == {"12"}

    @pytest.mark.parametrize(
        ("units", "cause"),
        [("abc", "4 nodes and no ids"), (["DeKalb", "Decatur", "x", "y"], "no one order")],
    )
    def test_no_pairing_is_guessed(self, graph, units, cause):
        with pytest.raises(ms.InputError, match=cause):
            pairs(graph, units)

    @pytest.mark.parametrize("text", ["3\n1 1 2\n2 1 1\n", "2\n1 1 2\n2 2 1 7\n", "2\n1 x", ""])
    def test_a_damaged_one_is_refused(self, graph, text):
        graph.write_text(text)
        with pytest.raises(ms.InputError, match="damaged"):
            pairs(graph, "ab")


def test_a_fit_keeps_the_links_and_not_the_shapes(tmp_path):
    model = {"unit": "site", "period": "t", "method": "map", "seed": 1, "shape_id": "name"}
    formula = "y ~ neighbour_mean(lag(y)) + spatial()"
    fit = ms.fit(formula, drawn.counts(), model="poisson", neighbours=drawn.squares(), **model)
    assert b"geopandas" not in pickle.dumps(fit)
    fit.save(tmp_path / "fit.nc")
    listed = pd.DataFrame(map(list, sorted(QUEEN, reverse=True)))
    wanted = ms.fit(formula, drawn.counts(), model="poisson", neighbours=listed, **model)
    pd.testing.assert_frame_equal(ms.load(tmp_path / "fit.nc").summary(), wanted.summary())
