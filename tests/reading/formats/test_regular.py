"""The quick reader of long plain files gives what the careful one gives, or declines."""

import io

import numpy as np
import pandas as pd
import pytest

import msnb_pymc as ms
from msnb_pymc.notes import diverted
from msnb_pymc.reading.formats import opening, regular
from msnb_pymc.reading.options import ReadOptions

ROWS = 600
ODD_CELLS = [
    *(
        "",
        "NA",
        "007",
        "-",
        "n/a",
        "none",
        "1,5",
        "1.234",
        "1e3",
        "inf",
        "nan",
        "0x1F",
        " 5 ",
        "+3",
    ),
    *("Total", "# note", "true", "5%", "12345678901234567890", "é", '"a,b"', "=1", "aadt", "-0"),
]


def lines(separator=","):
    rng = np.random.default_rng(0)
    table = {
        "site": np.repeat([f"S{n}" for n in range(ROWS // 3)], 3),
        "year": np.tile([2019, 2020, 2021], ROWS // 3),
        "aadt": rng.integers(0, 9000, ROWS),
        "length": rng.normal(0, 3, ROWS).round(2),
        "width": [f"{value:.3f}" for value in rng.uniform(1, 9, ROWS)],
    }
    return pd.DataFrame(table).to_csv(index=False, sep=separator).splitlines()


def outcome(text, **options):
    try:
        with diverted() as said:
            return ms.read_table(io.BytesIO(text.encode()), **options), said
    except ms.InputError as error:
        return pd.DataFrame(), [str(error)]


@pytest.fixture
def check_alike(monkeypatch):
    monkeypatch.setattr(regular, "LEAST_BYTES", 4000)

    def check(rows, **options):
        text = "\n".join(rows) + "\n"
        quick, said = outcome(text, **options)
        with monkeypatch.context() as patch:
            patch.setattr(opening, "read_regular", lambda *_: None)
            careful, wanted = outcome(text, **options)
        pd.testing.assert_frame_equal(quick, careful)
        assert said == wanted

    return check


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_plain_file_is_read_quickly_and_alike(separator, check_alike):
    rows = lines(separator)
    assert regular.read_regular("\n".join(rows).encode(), ReadOptions(), []) is not None
    check_alike(rows)
    check_alike(rows, unit="site", period="year", count="aadt", missing=["S4", 2020])


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_an_odd_cell_in_the_middle_is_read_alike(cell, check_alike):
    for column in range(4):
        rows = lines()
        cells = rows[300].split(",")
        rows[300] = ",".join([*cells[:column], cell, *cells[column + 1 :]])
        check_alike(rows, period="year" if column == 1 else None)


@pytest.mark.parametrize("at", [0, 300, ROWS + 1])
@pytest.mark.parametrize(
    "line", ["", ",,,,", "Source: a survey", "site,year,aadt,length,width", "a,1,2,3,4,5", "total"]
)
def test_an_odd_line_is_read_alike(at, line, check_alike):
    rows = lines()
    if line == "total":
        line = f",,{sum(int(row.split(',')[2]) for row in rows[1:])},,"
    check_alike([*rows[:at], line, *rows[at:]])
