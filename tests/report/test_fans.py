"""Fan charts from a forecast's table."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import WEEKLY, waves

import msnb_pymc as ms

DATA = waves(5)


@pytest.fixture(scope="module")
def fit():
    return ms.fit("y ~ 1", DATA, model="nb", method="map", spread="lag(y)", seed=0, **WEEKLY)


def line(ax, label):
    return next(one for one in ax.lines if one.get_label() == label)


@pytest.mark.parametrize(
    ("options", "bands"),
    [
        ({}, 1),
        ({"quantiles": "hub"}, 3),
        ({"samples": 500}, 3),
        ({"hub": "flu", "samples": 10, "reference_date": "2023-08-05"}, 3),
    ],
)
def test_every_layout_is_drawn_after_the_counts(fit, options, bands):
    table, plain = (ms.forecast(fit, 2, total="all", **own) for own in (options, {}))
    total, *_ = ms.plot_forecast(table, ax=Figure())
    assert total.get_title() == "site all" and len(total.patches) == 2 * bands
    assert line(total, "observed").get_ydata().tolist() == DATA.groupby("date")["y"].sum().tolist()
    assert total.lines[-1].get_xdata().tolist() == [30, 31]
    tops = [bar.get_y() + bar.get_height() for bar in total.patches[:2]]
    np.testing.assert_allclose(tops, plain["upper"][-2:], rtol=0.15)


def test_a_table_from_a_file_is_drawn_without_the_counts(fit, tmp_path):
    ms.forecast(fit, 2).to_csv(tmp_path / "forecast.csv", index=False)
    table = pd.read_csv(tmp_path / "forecast.csv", dtype={"site": str})
    [ax] = ms.plot_forecast(table, units="02", ax=Figure())
    assert line(ax, "mean").get_ydata().tolist() == table.query("site == '02'")["mean"].tolist()
    assert ax.xaxis.get_major_formatter()(0) == table["date"][0]


def test_another_table_is_refused():
    with pytest.raises(ms.InputError, match="rows of forecast"):
        ms.plot_forecast(DATA)
