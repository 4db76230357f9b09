"""Who has reported must not move a forecast, and neither must a unit that left long ago."""

import numpy as np
import pandas as pd
import pytest
import support
import sweep
from support import KEYS, ring

import msnb_pymc as ms
from msnb_pymc.models.simulating.simulation import panel_feed

SIZES = np.geomspace(2, 2000, 20)
SPREAD = ["recent(y, 1)", "neighbour_mean(lag(y))", "overall(lag(y)) ~ offset(log(size))"]
OPTIONS = {"model": "nb", "method": "map", "spread": SPREAD, "neighbours": ring(20)}
FORMULA = "y ~ offset(log(size))"


@pytest.fixture(scope="module")
def waves():
    """Simulated: units of very different sizes share one level, which peaks in 2010 and 2050."""
    rows = support.covariates(20, 70).assign(size=np.repeat(SIZES, 70))
    level = np.exp(2 * np.cos(2 * np.pi * (rows["year"] - 2010) / 40))
    return rows.assign(y=np.random.default_rng(0).poisson(rows["size"] * level))


def ahead(rows, horizon=1, formula=FORMULA, **options):
    return ms.forecast(support.fit(rows, formula, **(options or OPTIONS)), horizon)


@pytest.mark.parametrize("reporters", [range(1, 4), range(18, 21), range(1, 21, 2)])
def test_who_reports_the_last_period_does_not_move_the_level(waves, reporters):
    whole = ahead(waves)["mean"]
    ragged = ahead(waves[(waves["year"] < 2070) | waves["site"].isin(reporters)])
    np.testing.assert_allclose(ragged["mean"], whole, rtol=0.15, atol=1)
    assert "its own share" in " ".join(ragged.attrs["warnings"])


def test_good_reporters_overrule_a_model_that_is_wrong_by_a_factor(waves):
    ragged = waves.assign(y=waves["y"].mask((waves["year"] == 2070) & (waves["site"] < 19)))
    feed = panel_feed(support.model_of(ragged, "y ~ 1", spread="lag(y)").panel).after(69)
    true = waves.query("year == 2070 and site < 19")["y"].to_numpy(float)[None]
    high, low = (feed.nowcast(np.arange(18), k * true, k * true).sum() for k in (30, 1 / 30))
    assert np.sqrt(high * low) == pytest.approx(true.sum(), rel=0.1)
    assert 1 < high / low < 2


def test_a_late_report_widens_the_interval():
    data = support.epidemic(12, 60).eval("y = y + 5 * (year == 2060)")
    options = {"model": "nb", "method": "mle", "spread": "lag(y)"}
    fit = support.fit(data.query("year < 2060 or site > 1"), "y ~ 1", **options)
    late = ms.forecast(fit).iloc[0]
    background, slope, alpha = fit.summary()["estimate"]
    at_its_mean = support.count_pmf(0, late["mean"], alpha)
    assert late["mean"] > np.exp(background) + 3 * np.exp(slope)
    assert late["p_zero"] > at_its_mean + 0.01


@pytest.mark.parametrize("reporters", [range(1, 6), range(16, 21)])
def test_nor_does_it_move_a_backtest(waves, reporters):
    ragged = waves[(waves["year"] != 2069) | waves["site"].isin(reporters)]
    a, b = (
        ms.backtest(FORMULA, rows, holdout=1, seed=0, **KEYS, **OPTIONS).scores["mean"]
        for rows in (waves, ragged)
    )
    np.testing.assert_allclose(b, a, rtol=0.15, atol=1)


@pytest.mark.parametrize(
    "options",
    [
        OPTIONS,
        {"model": "nb", "method": "map", "spread": "lag(y)"},
        {"model": "nb", "method": "map", "formula": "y ~ lag(log(0.1 + y)) + lag(log(size))"},
        {"model": "nb", "method": "map", "formula": "y ~ log(overall(lag(y) / size) * size)"},
    ],
)
def test_a_unit_that_left_at_the_peak_stands_at_its_share(waves, options):
    whole = ahead(waves, 3, **options)
    table = ahead(waves.query("site != 19 or year <= 2010"), 3, **options)
    left = table["site"] == 19
    np.testing.assert_allclose(table["mean"][left], whole["mean"][left], rtol=0.3)
    totals = (one[~left].groupby("horizon")["mean"].sum() for one in (table, whole))
    np.testing.assert_allclose(*totals, rtol=0.05)


def test_a_unit_that_returns_is_not_fitted_on_its_old_counts(waves):
    rows = waves.query("site != 19 or year <= 2010 or year >= 2030")
    whole, gapped = (support.model_of(d, "y ~ recent(y, 1)", model="nb") for d in (waves, rows))
    back = rows.query("site == 19 and year == 2030").index
    key = "recent(y, 1)"
    assert gapped.panel.frame[key][back].item() == pytest.approx(
        whole.panel.frame[key][back].item(), rel=0.15
    )


@pytest.mark.slow
def test_seeds_agree_on_a_mean_under_a_lag_and_a_random_intercept():
    case = sweep.PANELS["late-entry"]()
    fits = (support.fit(case.data, case.formula, model="nb+ri", seed=seed) for seed in range(8))
    means = pd.DataFrame([ms.forecast(fit, 2)["mean"] for fit in fits])
    assert (means / means.mean() - 1).abs().max(axis=None) < 0.15


def test_the_shared_sample_of_a_stale_unit(real_data):
    data = ms.read_table(real_data / "wrong/stale_unit.csv")
    options = {"unit": "area", "period": "t", "model": "nb", "spread": "lag(cases)", "seed": 0}
    table = ms.forecast(ms.fit("cases ~ 1", data, **options)).set_index("area")
    assert 3 < table.loc["Area H", "mean"] < 4.5


def dengue_totals(real_data, rows, horizon, without=None):
    options = {"unit": "district", "period": "t", "models": "auto", "seed": 0}
    links = real_data / "dengue_rio_neighbours.csv"
    fits = ms.fit_many("cases ~ log(population) + season(12)", rows, neighbours=links, **options)
    table = ms.forecast(fits, horizon)
    return table[table["district"] != without].groupby("horizon")["mean"].sum().to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("month", [40, 52, 63])
def test_dengue_with_five_districts_reporting(real_data, month):
    data = ms.read_table(real_data / "dengue_rio.csv").query("t <= @month")
    ends = [dengue_totals(real_data, data[data["t"] <= month - k], k + 1)[-1] for k in (0, 1)]
    by_size = data.groupby("district")["population"].first().sort_values().index
    for reporters in (by_size[:5], by_size[-5:]):
        rows = data[(data["t"] < month) | data["district"].isin(reporters)]
        assert 0.75 * min(ends) < dengue_totals(real_data, rows, 1).item() < 1.25 * max(ends)


@pytest.mark.slow
def test_dengue_with_a_district_that_left(real_data):
    data = ms.read_table(real_data / "dengue_rio.csv")
    tables = data.query("district != 141 or t <= 16"), data.query("district != 141")
    np.testing.assert_allclose(*(dengue_totals(real_data, one, 3, 141) for one in tables), 0.15)
