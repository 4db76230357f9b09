"""Backtests by release, and submissions to a hub."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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
FLAGS = "--as-of as_of --unit site --period date --model nb --method map --spread lag(y) --seed 1"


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


def test_a_folder_has_the_submission_the_nowcast_and_every_fan(run):
    snapshots(waves(70)).to_csv("cases.csv", index=False)
    command = ["forecast", "cases.csv", "--formula", "y~1", *FLAGS.split(), "--hub", "flu"]
    assert run(*command, "--hub-name", "us-ours", "--total", "US", "--out", "out")[0] == 0
    names = "2023-08-05-us-ours.csv forecast.csv forecast.png forecast_2.png nowcast.csv"
    assert sorted(path.name for path in Path("out").iterdir()) == names.split()
    table = pd.read_csv("out/2023-08-05-us-ours.csv", dtype=str)
    assert ",".join(table.iloc[23, :-1]) == "2023-08-05,flu,1,2023-08-12,01,quantile,0.01"
    assert len(table) == 71 * 4 * 23
    for flags, message in {
        "--hub-name ../up": "TEAM-MODEL",
        "--total 01": "both a sum and a unit",
        "--sum-by date": "changes within",
        "--cumulative": "cannot go with --as-of",
    }.items():
        status, _, errors = run(*command, *flags.split())
        assert status == 2 and message in errors


@pytest.mark.parametrize(
    ("spelling", "period_format", "reference"),
    [
        ("%G-W%V", "isoweek", "2023-08-06"),
        ("%Y%U", "mmwr", "2023-08-05"),
        ("%d.%m.%Y", None, "2023-08-05"),
    ],
)
def test_a_hub_gets_the_last_day_of_each_week(spelling, period_format, reference):
    data = waves().assign(date=lambda rows: pd.to_datetime(rows["date"]).dt.strftime(spelling))
    fit = ms.fit("y ~ 1", data, **PLAIN | {"as_of": None, "period_format": period_format})
    table = ms.forecast(fit, hub="flu")
    assert set(table["reference_date"]) == {reference}
    assert ("Sunday" in " ".join(table.attrs["warnings"])) == (period_format == "isoweek")


def test_a_hub_needs_dates():
    fit = ms.fit(
        "crashes ~ 1", ms.example(), unit="segment", period="year", model="nb", method="mle"
    )
    with pytest.raises(ms.InputError, match="needs periods that are dates"):
        ms.forecast(fit, hub="crashes")


def check_submission(table, rules):
    """Against the hubverse's statement of a round."""
    [target] = table["target"].unique()
    [task] = [
        one for one in rules["model_tasks"] if target in one["task_ids"]["target"]["optional"]
    ]
    ids = list(task["task_ids"])
    assert set(table) == {*ids, "output_type", "output_type_id", "value"}
    assert table.notna().all(axis=None) and not table.drop(columns="value").duplicated().any()
    for name, allowed in task["task_ids"].items():
        assert set(table[name]) <= set(map(str, allowed["optional"]))
    assert table[rules["round_id"]].nunique() == 1
    days = pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])
    assert (days.dt.days == 7 * table["horizon"].astype(int)).all()
    assert table["value"].str.fullmatch(r"\d+").all()
    kinds = dict(list(table.groupby("output_type")))
    assert set(kinds) == set(task["output_type"])
    levels = list(map(str, task["output_type"]["quantile"]["output_type_id"]["required"]))
    for _, rows in kinds["quantile"].groupby(ids):
        assert rows["output_type_id"].tolist() == levels
        assert rows["value"].astype(int).is_monotonic_increasing
    samples, limits = kinds["sample"], task["output_type"]["sample"]["output_type_id_params"]
    sizes = samples.groupby(ids).size()
    assert sizes.between(limits["min_samples_per_task"], limits["max_samples_per_task"]).all()
    assert samples["output_type_id"].str.len().max() <= limits["max_length"]
    paths = samples.groupby([*limits["compound_taskid_set"], "output_type_id"])["horizon"]
    assert set(paths.agg("".join)) == {"0123"}


def test_flusight_would_accept_a_submission(real_data, run):
    hub = real_data / "hub"
    flags = "--as-of as_of --unit location --period date --model auto --samples 100 --total US"
    more = ["--formula", "admissions ~ log(population) + season(52)", "--hub", "wk inc flu hosp"]
    more += ["--where", "as_of <= '2025-01-15'", "--hub-name", "team-model", "--out", "out"]
    assert run("forecast", hub / "flu_2024.csv.gz", *flags.split(), *more)[0] == 0
    table = pd.read_csv("out/2025-01-18-team-model.csv", dtype=str)
    check_submission(table, json.loads((hub / "flusight_tasks.json").read_text())["rounds"][0])
    assert table["location"].nunique() == 53
