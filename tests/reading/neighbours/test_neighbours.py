"""Every form of neighbours gives the same matrix, or says what is odd."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import support
import writers

import msnb_pymc as ms
from msnb_pymc.reading.neighbours.adjacency import read_neighbours

IDS = pd.Index(["01", "02", "03", "04"])
PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]], float)
LISTS = {"01": ["02"], "02": ["01", "03"], "03": ["02", "04"], "04": ["03"]}
MATRIX = pd.DataFrame(PATH, IDS, IDS)
FILES = {
    "once.csv": "district,neighbour\n01,02\n02,03\n04,03\n",
    "both.csv": "from;to\n01;02\n02;01\n02;03\n03;02\n03;04\n04;03\n",
    "bare.txt": "01 02\n02 03\n03 04\n",
    "weights.tsv": "a\tb\tw\n01\t02\t1\n02\t03\t1,0\n03\t04\t1\n01\t04\t0\n",
    "numbered.csv": '"","from","to"\n"1","01","02"\n"2","02","03"\n"3","03","04"\n',
    "pandas.csv": ",from,to\n0,01,02\n1,02,03\n5,03,04\n",
    "titled.csv": "Adjoining districts\n\nweight,a,b\n1,01,02\n1,02,03\n1,03,04\n",
    "matrix.csv": MATRIX.to_csv(),
    "shuffled.csv": MATRIX.iloc[[2, 0, 3, 1]].to_csv(index_label="id"),
    "r.txt": MATRIX.astype(int).to_csv(sep=" ", index_label=False),
    "renamed.csv": MATRIX.add_prefix("X").to_csv(),
    "unnamed_rows.csv": MATRIX.astype(bool).to_csv(index=False),
    "queen.gal": "0 4 map id\n01 1\n02\n02 2\n01 03\n03 2\n02 04\n04 1\n03\n",
    "mac.gal": "4\r01 1\r02\r02 2\r01 03\r03 2\r02 04\r04 1\r03\r",
    "old_gal.txt": "4\r\n01 1\r\n02\r\n02 2\r\n01 03\r\n03 2\r\n02 04\r\n04 1\r\n03\r\n",
}


def from_text(tmp_path, text, name="links.csv"):
    (tmp_path / name).write_bytes(text.encode())
    return read_neighbours(tmp_path / name)


@pytest.mark.parametrize("name", FILES)
def test_files(tmp_path, name):
    found = from_text(tmp_path, FILES[name], name)
    np.testing.assert_array_equal(found.among(IDS).toarray(), PATH)
    assert list(found.findings(IDS)) == []


@pytest.mark.parametrize(
    "given",
    [
        MATRIX,
        MATRIX.reset_index(),
        MATRIX.stack(),
        pd.DataFrame({"a": ["01", "02", "03"], "b": ["02", "03", "04"]}),
        LISTS,
        SimpleNamespace(neighbors=LISTS, weights={k: [1] * len(v) for k, v in LISTS.items()}),
    ],
)
def test_objects(given):
    np.testing.assert_array_equal(read_neighbours(given).among(IDS).toarray(), PATH)


def test_adjacency_orders_are_not_taken_for_weights():
    found = read_neighbours(pd.DataFrame(abs(np.subtract.outer(range(4), range(4))), IDS, IDS))
    np.testing.assert_array_equal(found.among(IDS).toarray(), PATH)
    assert "adjacency orders" in found.notes[0]
    assert read_neighbours(MATRIX * [1, 2, 3, 2]).among(IDS).sum() == 13


def test_unknown_ids_islands_and_one_way_links_are_reported(tmp_path):
    found = from_text(tmp_path, "a,b\n01,02\n02,01\n02,03\n03,02\n01,03\n02,4\n4,02\n03,03\n")
    loop, unknown, island, one_way = found.findings(IDS)
    assert (
        "to itself" in loop and "1 id that the data lack" in unknown and "leading zeros" in unknown
    )
    assert island.endswith("are 0: 04.") and "01 has 03" in one_way
    with pytest.raises(ms.InputError, match=r"No two.*leading zeros"):
        support.fit(support.epidemic(), neighbours=LISTS, **support.EPIDEMIC)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,w\n1,2,-1\n", "0 or more, and is not for 1 to 2"),
        ("a,b,w\n1,2,\n2,3,1\n", "0 or more"),
        ("a,b,w\n1,2,1\n1,2,3\n", "two different weights"),
        ("a,b,c,d\n1,2,1,1\n", "1 rows and 4 columns"),
        ("a,b,km,adjoin\n1,2,9,1\n1,3,8,0\n1,4,7,0\n2,3,9,1\n2,4,8,0\n3,4,9,1\n", "every pair"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", "same ids, once each"),
        ("id,a,b,c\na,0,1,0\nb,1,0,1\nd,0,1,0\n", "in only one: c, d"),
        ("3\n1 1\n2\n2 1\n1\n", "declares 3 units and lists 2"),
        ("a,b\n1,1\n", "no link"),
        ("p,q,r,s\nid,a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "4 rows and 4 columns"),
        ("a,b,c,id\n0,1,2,a\n1,0,1,b\n2,1,0,c\n", "3 rows and 4 columns"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(ms.InputError, match=message):
        from_text(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("OBJECTID,src_ID,nbr_ID,LENGTH,NODES\n1,01,02,7.5,0\n2,02,03,2.5,0\n3,03,04,1,0\n", 1),
        ("st,a,name,st2,b,name2,weight\nX,01,p,X,02,q,2\nX,02,q,Y,03,r,2\nY,03,r,Y,04,s,2\n", 2),
        ("a,b,border,kind\n01,02,5,land\n02,03,6,land\n03,04,7,river\n", 1),
        ("fid,a,b,weight\n1,01,02,2\n2,02,03,2\n3,03,04,2\n4,01,04,0\n", 2),
        ("fid,a,b\n1,01,02\n2,02,03\n3,03,04\n", 1),
    ],
)
def test_a_list_with_other_columns(tmp_path, text, weight):
    np.testing.assert_array_equal(from_text(tmp_path, text).among(IDS).toarray(), weight * PATH)


@pytest.mark.parametrize("text", ["a,b\nKöln,Bonn\n", "2\nKöln 1\nBonn\nBonn 1\nKöln\n"])
def test_a_guessed_code_page_is_said(tmp_path, text):
    (tmp_path / "links.txt").write_bytes(text.encode("cp1252"))
    [note] = read_neighbours(tmp_path / "links.txt").findings(pd.Index(["Köln", "Bonn"]))
    assert "guessed the encoding cp1252" in note


@pytest.mark.parametrize(("first", "units"), [(0, [1, 2, 3]), (1, [0, 1, 2])])
def test_positions_that_would_shift_every_link_are_refused(first, units):
    found = read_neighbours({first: [first + 1], first + 1: [first + 2]})
    with pytest.raises(ms.InputError, match="shifted by one"):
        found.check_matched(pd.Index(units))
    found.check_matched(pd.Index([first + 1, first + 2]))


def test_a_no_break_space_or_a_decimal_point_makes_no_second_unit(tmp_path):
    assert list(from_text(tmp_path, "a,b\n1,2.0\n2,3.0\n4,\n").ids) == ["1", "2", "4", "3"]
    assert list(from_text(tmp_path, "a,b\nX,Le\xa0Mans\nLe Mans,Y\n").ids) == ["X", "Le Mans", "Y"]


def test_an_sts_object_gives_its_neighbours(tmp_path):
    found = from_text(tmp_path, writers.sts(), "panel.rds")
    np.testing.assert_array_equal(found.among(pd.Index([*"ABC"])).toarray(), PATH[:3, :3])
    with pytest.raises(ms.InputError, match="no neighbourhood"):
        from_text(tmp_path, writers.sts(neighbourhood=["NA"] * 9), "panel.rds")


def test_a_saved_fit_holds_its_neighbours(tmp_path):
    links = support.ring(12).assign(weight=np.arange(1, 13) / 4)
    fit = support.fit(support.epidemic(), neighbours=links, method="map", **support.EPIDEMIC)
    fit.save(tmp_path / "fit.nc")
    tables = [ms.forecast(one, 3, quantiles=[0.9]) for one in (fit, ms.load(tmp_path / "fit.nc"))]
    pd.testing.assert_frame_equal(*tables)


def test_the_flu_matrix_equals_its_list(real_data):
    listed = read_neighbours(real_data / "flu_bybw_neighbours.csv")
    matrix = read_neighbours(real_data / "as_saved" / "neighbourhood_BYBW.txt")
    assert len(listed.ids) == 140 and (listed.weights != matrix.among(listed.ids)).nnz == 0
