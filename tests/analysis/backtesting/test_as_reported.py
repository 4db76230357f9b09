"""Backtests by release."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import WEEKLY, snapshots, waves

import msnb_pymc as ms
from msnb_pymc.analysis.backtesting.baseline import no_change
from msnb_pymc.analysis.forecasting.quantiles import HUB

OPTIONS = {"as_of": "as_of", "seed": 0, **WEEKLY}
PLAIN = {"model": "nb", "method": "map", "spread": "lag(y)", **OPTIONS}
FORECAST = ["model", "site", "date", "horizon", "mean", "lower", "upper", "lower_50", "upper_50"]


def test_nothing_released_later_changes_a_forecast():
    data = snapshots(waves(5, 14), releases=4).assign(x=lambda rows: np.cos(rows["y"].index % 7))
    day = data["as_of"].unique()[1]
    later, rng = data[data["as_of"] > day], np.random.default_rng(0)
    later = later.assign(y=rng.poisson(50, len(later)), x=rng.normal(size=len(later)))
    joined = later[later["site"] == "01"].assign(site="00")
    older = later[later["date"] == "2023-01-07"].assign(date="2022-12-31")
    changed = pd.concat([data[data["as_of"] <= day], later, joined, older])
    a, b = (
        ms.backtest("y ~ x", rows, model="auto", horizon=2, total="all", **OPTIONS)
        for rows in (data, changed)
    )
    assert {"auto", "auto-growth", "auto-direct"} <= set(a.scores["model"])
    for name in ("scores", "totals"):
        first, second = (getattr(one, name).query(f"as_of <= '{day}'") for one in (a, b))
        assert (
            first["as_of"].nunique() == 2
            and (first["count"].values != second["count"].values).any()
        )
        pd.testing.assert_frame_equal(
            *(one[FORECAST].reset_index(drop=True) for one in (first, second)), check_exact=True
        )


def test_a_release_is_scored_as_it_would_have_been_forecast():
    data = snapshots(waves(), releases=5)
    result = ms.backtest("y ~ 1", data, horizon=2, **PLAIN)
    day = data["as_of"].unique()[1]
    then = ms.forecast(ms.fit("y ~ 1", data[data["as_of"] <= day], **PLAIN), 2)
    scored = result.scores[result.scores["as_of"] == day].merge(
        then, on=["site", "date", "horizon"]
    )
    assert len(scored) == 24 and result.horizons["rows"].tolist() == [48, 36]
    np.testing.assert_allclose(scored["mean_x"], scored["mean_y"])
    np.testing.assert_allclose(scored["upper_x"], scored["upper_y"], rtol=0.08)
    last = data.drop_duplicates(["site", "date"], keep="last")
    assert scored.merge(last, on=["site", "date"]).eval("count == y").all()
    with ThreadPoolExecutor(2) as pool:
        spread = ms.backtest("y ~ 1", data, horizon=2, holdout=2, executor=pool, **PLAIN)
    recent = result.scores[result.scores["as_of"] >= data["as_of"].unique()[2]]
    pd.testing.assert_frame_equal(spread.scores, recent.reset_index(drop=True))


def test_a_truth_that_is_incomplete_is_named():
    result = ms.backtest("y ~ 1", snapshots(waves(30)), holdout=2, **PLAIN)
    assert "will still change" in result.verdict[0] and "2023-07-29 6" in result.verdict[0]


def test_an_empty_last_report_sends_no_forecast_up(real_data):
    data = ms.read_table(real_data / "hub/flu_2024.csv.gz").query("as_of <= '2025-01-15'")
    data = data.drop_duplicates(["location", "date"], keep="last")
    data.loc[(data["location"] == "06") & (data["date"] == "2025-01-11"), "admissions"] = 0
    options = {"unit": "location", "period": "date", "models": "auto", "seed": 0}
    fits = ms.fit_many("admissions ~ log(population) + season(52)", data, **options)
    table = ms.forecast(fits, 4, total="US")
    assert (
        table.query("location == '06'")["mean"].max()
        < data.query("location == '06'")["admissions"].max()
    )
    assert "in 06 (" in " ".join(table.attrs["warnings"])
    widths = [
        (one["upper"] - one["lower"])[one["location"] == "US"].iloc[0]
        for one in (table, ms.forecast(fits, 2, total="US"))
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)


def test_a_total_among_the_units_is_named_though_its_counts_are_corrected():
    data = snapshots(waves(5, 14), releases=4)
    total = data.groupby(["as_of", "date"], as_index=False)["y"].sum().assign(site="US")
    with pytest.warns(ms.MsnbWarning, match="site US are the sum of all the others"):
        ms.fit_many("y ~ 1", pd.concat([data, total]), models="auto", **OPTIONS)


def test_one_release_cannot_be_backtested():
    with pytest.raises(ms.InputError, match="no forecast to score"):
        ms.backtest("y ~ 1", snapshots(waves(), releases=1), **PLAIN)


def test_too_short_a_holdout_says_how_long_it_must_be():
    data = snapshots(waves(), releases=4)
    days = data["as_of"].unique()
    far_apart = data[data["as_of"].isin([days[0], days[-1]])]
    with pytest.raises(ms.InputError, match="Give --holdout 3 or more"):
        ms.backtest("y ~ 1", far_apart, holdout=2, **PLAIN)
    assert len(ms.backtest("y ~ 1", far_apart, holdout=3, **PLAIN).scores)


def test_the_verdict_compares_the_models_that_were_named():
    options = {"models": ["auto", "nb"], "holdout": 3, "method": "map", "seed": 0, **WEEKLY}
    result = ms.backtest("y ~ 1", waves(5, 30), **options)
    assert "auto-direct" in result.table.index
    assert result.best in ("auto", "nb")
    assert "forecasts best" in " ".join(result.verdict)
    assert "auto-" not in " ".join(result.verdict)


def test_the_baseline_is_the_last_count_with_its_past_changes():
    past = np.random.default_rng(0).poisson(9, (3, 42)).astype(float)
    past[0, -1], past[2] = np.nan, np.nan
    found = no_change(past, 2)
    for unit, last in ((0, past[0, -2]), (1, past[1, -1])):
        changes = pd.Series(past[unit]).diff(2).dropna()
        upper = last + np.quantile([*changes, *-changes], HUB[12:] - 1e-9, method="inverted_cdf")
        np.testing.assert_array_equal(
            found[unit], [*(2 * last - upper[::-1]).clip(0), last, *upper]
        )
    assert not found[2].any()


def test_every_horizon_is_judged_and_large_counts_apart():
    rng, data = np.random.default_rng(0), waves(200, 14, level=0.2)
    busy = data["site"].isin([f"{number:02d}" for number in range(1, 9)])
    data["x"], surge = busy * 1.0, np.where(data["date"] > "2023-03-15", 3, 1)
    data["y"] = rng.poisson(np.where(busy, 40 * surge, 0.2))
    options = {"model": "poisson", "method": "mle", "holdout": 4, "horizon": 2, **WEEKLY}
    result = ms.backtest("y ~ x", data, **options)
    assert result.horizons["coverage"].min() > 0.93
    assert result.horizons[["rows_large", "coverage_large"]].to_numpy().tolist() == [
        [32, 0],
        [24, 0],
    ]
    for horizon, scores in result.scores.groupby("horizon"):
        assert f"0% of the counts forecast above 10 at horizon {horizon}" in " ".join(
            result.verdict
        )
        ratio = scores["wis_log"].sum() / scores["baseline_wis_log"].sum()
        assert result.horizons["relative_wis_log"][horizon - 1] == pytest.approx(ratio)


def test_a_date_in_place_of_the_column_of_releases_is_explained():
    data = snapshots(waves())
    day = data["as_of"].unique()[-2]
    with pytest.raises(ms.InputError, match="takes the column of release dates") as caught:
        ms.fit("y ~ 1", data, **PLAIN | {"as_of": day})
    where = str(caught.value).split('"')[1].replace("COLUMN", "as_of")
    then = ms.fit("y ~ 1", data, where=where, **PLAIN)
    assert ms.forecast(then)["date"][0] == data["date"].max()
