"""What must hold of outbreak alarms, on simulated counts."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import WEEKLY, snapshots

import msnb_pymc as ms
from msnb_pymc.analysis.alarming import outbreak_state

FORMULA, WEEKS = "y ~ season(52)", 160


def quiet(units=20, level=5.0, weeks=WEEKS, spread=0.0, seed=0):
    rng, dates = np.random.default_rng(seed), pd.date_range("2020-01-04", periods=weeks, freq="7D")
    season = 0.5 * np.sin(2 * np.pi * np.arange(weeks) / 52.18)
    rate = level * np.exp(rng.normal(0, 0.3, (units, 1)) + season)
    noise = rng.gamma(1 / spread, spread, rate.shape) if spread else 1
    rows = pd.DataFrame({"site": range(units)}).merge(
        pd.DataFrame({"t": range(weeks)}), how="cross"
    )
    counts = rng.poisson(rate * noise).ravel()
    return rows.assign(date=dates.strftime("%F")[rows["t"]], rate=rate.ravel(), y=counts)


def with_outbreak(data, sites, sds, weeks=(WEEKS - 1,)):
    """Put those counts so many Poisson sds above their rates."""
    chosen = data["site"].isin(sites) & data["t"].isin(weeks)
    return data.assign(y=data["y"].mask(chosen, (data["rate"] + sds * data["rate"] ** 0.5).round()))


def alarms(data, formula=FORMULA, **options):
    return ms.alarms(formula, data, **WEEKLY | options)


def newest(data, **options):
    return alarms(data, last=1, **options).set_index("site")


@pytest.mark.parametrize(("level", "spread"), [(0.02, 0), (2, 0.3), (500, 0.02)])
def test_quiet_panels_alarm_no_more_than_asked(level, spread):
    table = alarms(quiet(400, level, spread=spread), last=16, false_alarms=0.05)
    units = table[table["site"] != "total"]
    assert 0.01 < units["alarm"].mean() < 0.06
    assert units["alarm"].sum() == pytest.approx(table.attrs["by_chance"], rel=0.3)
    assert (table["alarm"] == (table["observed"] >= table["threshold"])).all()
    assert (table["threshold"] > table["expected"]).all()


def test_an_outbreak_is_found_and_its_threshold_is_the_least_count_that_alarms():
    data = with_outbreak(quiet(), [3], 6)
    table = newest(data)
    assert (
        table["score"].idxmax() == 3 and table.loc[3, "alarm"] and table.loc[3, "p_outbreak"] > 0.9
    )
    is_last = (data["site"] == 3) & (data["t"] == WEEKS - 1)
    for change in (-1, 0):
        edge = data.assign(y=data["y"].mask(is_last, table.loc[3, "threshold"] + change))
        assert newest(edge).loc[3, "alarm"] == (change == 0)


def test_the_score_never_falls_as_the_count_rises():
    rng = np.random.default_rng(0)
    mean = np.exp(rng.uniform(-6, 7, 200))
    variance = mean * (1 + rng.exponential(3, 200)) + rng.exponential(0.3, 200) * mean**2
    counts = np.unique(np.geomspace(1, 1e5, 300).round() - 1)[:, None]
    assert np.diff(outbreak_state.log_ratio(counts, mean, variance), axis=0).min() > -1e-6


def test_nothing_after_a_period_changes_its_row():
    data = with_outbreak(quiet(6), [1, 2], 9, range(150, WEEKS))
    data = data.assign(x=np.random.default_rng(0).normal(50, 9, len(data)), side=data["site"] % 2)
    options = {"formula": f"{FORMULA} + scale(x)", "sum_by": "side", "farrington": True}
    data = data[(data["site"] > 0) | (data["t"] > 152)]  # a unit that begins later
    options["neighbours"] = pd.DataFrame({"a": range(5), "b": range(1, 6)})
    then = alarms(data[data["t"] < 150], last=3, **options)
    now = alarms(data, last=20, **options)
    pd.testing.assert_frame_equal(then[["site", "date"]].merge(now), then, atol=1e-6)


def test_a_rise_everywhere_is_the_totals_alarm():
    table = newest(with_outbreak(quiet(), range(20), 1.8))
    assert table.loc["total", "alarm"]
    assert table["expected"].iloc[:-1].sum() < 0.9 * table.loc["total", "observed"]


def test_neighbours_that_rise_together_are_one_cluster():
    grid = np.arange(49).reshape(7, 7)
    links = pd.DataFrame(
        {"a": [*grid[:, 1:].flat, *grid[1:].flat], "b": [*grid[:, :-1].flat, *grid[:-1].flat]}
    )
    five = [17, 23, 24, 25, 31]
    data = with_outbreak(with_outbreak(quiet(49, 30), five, 0, [WEEKS - 2]), five, 2.2)
    assert not newest(data).loc[five, "alarm"].any()
    table = newest(data, neighbours=links)
    assert table.loc[five, "alarm"].all() and table.loc[five, "cluster"].nunique(dropna=False) == 1
    rows = alarms(data, neighbours=links)
    assert "The strongest is the cluster of" in repr(ms.describe(rows))
    (chart,) = ms.plot_alarms(rows, five[:1], ax=Figure())
    marks = {line.get_label(): line.get_ydata() for line in chart.lines}
    assert marks["Alarm with its neighbours"][-1] == table.loc[five[0], "observed"]


def test_past_outbreaks_raise_the_baseline_little_and_ignored_ones_not_at_all():
    data = quiet(1, 10)
    spoiled = with_outbreak(data, [0], 12, [*range(105, 109), *range(140, 144)])
    before, after = (newest(one).iloc[0] for one in (data, spoiled))
    assert (
        after["expected"] < 1.25 * before["expected"]
        and after["threshold"] < 1.5 * before["threshold"]
    )
    ignore = {"ignore": "(t >= 105 and t < 109) or (t >= 140 and t < 144)"}
    assert newest(spoiled, **ignore)["expected"].iloc[0] == pytest.approx(
        newest(data, **ignore)["expected"].iloc[0]
    )


def test_an_offset_and_a_covariate_explain_a_rise():
    data = quiet(8, 20)
    rng = np.random.default_rng(1)
    data["tests"], data["rain"] = np.where(data["t"] == WEEKS - 1, 3, 1), rng.normal(size=len(data))
    mean = data["rate"] * data["tests"] * np.exp(0.4 * data["rain"])
    table = newest(
        data.assign(y=rng.poisson(mean)), formula=f"{FORMULA} + rain + offset(log(tests))"
    )
    np.testing.assert_allclose(table["expected"].iloc[:-1], mean[data["t"] == WEEKS - 1], rtol=0.2)


def test_the_least_number_of_cases():
    data = quiet(30, 0.02).assign(y=lambda rows: rows["y"].mask(rows["site"] == 0, 0))
    data.loc[[WEEKS - 3, WEEKS - 1], "y"] = 1, 3
    found = [newest(data, min_cases=least).loc[0] for least in (4, 5)]
    assert [row["alarm"] for row in found] == [True, False] and found[1]["threshold"] == 4


def test_a_unit_that_cannot_be_judged_is_never_quiet():
    data = quiet(6)
    is_new, has_stopped = (
        (data["site"] == 0) & (data["t"] < 155),
        (data["site"] == 1) & (data["t"] > 150),
    )
    table = alarms(data[~is_new & ~has_stopped & (data["t"] != 157)])
    is_blank = table["site"].isin([0, 1]) | (table["date"] == data["date"][157])
    assert table["alarm"].isna().equals(is_blank) and table.loc[is_blank, "score"].isna().all()
    text = " ".join(table.attrs["warnings"])
    assert "no count for 2023-01-21 from 1" in text and "0 could not be judged" in text
    assert "2 more could not be judged" in repr(ms.describe(table))


def test_a_new_unit_is_judged_once_it_has_twelve_earlier_weeks():
    data = with_outbreak(quiet(6), [0], 12)
    table = alarms(data[(data["site"] > 0) | (data["t"] >= WEEKS - 13)], last=2).query("site == 0")
    assert table["alarm"].tolist() == [pd.NA, True]


def test_the_first_cases_of_a_disease_alarm_wherever_they_are():
    data = quiet(5).assign(y=0)
    data.loc[[WEEKS - 1, 2 * WEEKS - 1], "y"] = 30, 5
    table = newest(data)
    assert table["alarm"].tolist() == [True, True, False, False, False, True]
    assert table["expected"].max() < 1


def test_sums_and_their_rates_are_of_the_units_that_reported(tmp_path):
    data = quiet(4, 20).assign(people=1000)
    table = alarms(data.iloc[:-1], last=1, farrington=True)
    total, rate = table.iloc[-1], data.query(f"t == {WEEKS - 1} and site < 3")["rate"].sum()
    assert total[["expected", "farrington_expected"]].tolist() == pytest.approx([rate] * 2, rel=0.2)
    ms.describe(table, data, population="people").save(tmp_path / "alarms.xlsx")
    per_100k = pd.read_excel(tmp_path / "alarms.xlsx")["observed_per_100k"].iloc[-1]
    assert per_100k == pytest.approx(1e5 * total["observed"] / 3000)


def test_each_group_is_judged_as_if_alone():
    parts = {"flu": quiet(4), "rsv": quiet(4, 1, seed=1), "none": quiet(4).assign(y=0)}
    both = pd.concat([rows.assign(disease=name) for name, rows in parts.items()], ignore_index=True)
    with ThreadPoolExecutor(2) as pool:
        table = alarms(both, by="disease", executor=pool)
    own = table[table["disease"] == "rsv"].drop(columns="disease").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alarms(parts["rsv"]))
    assert "none failed and is left out" in " ".join(table.attrs["warnings"])


def test_an_unfinished_week_is_held_against_what_should_be_in():
    data = with_outbreak(quiet(12, 60), [4], 9)
    table = newest(snapshots(data, (0.3, 0.8), 12), as_of="as_of")
    rates = data.query(f"t == {WEEKS - 1}")["rate"]
    np.testing.assert_allclose(table["expected"].iloc[:-1], 0.3 * rates, rtol=0.25)
    assert table.loc[4, "alarm"] and table.loc[4, "observed"] < rates.iloc[4]


@pytest.mark.parametrize(("step", "formula"), [("D", "y ~ weekday()"), ("MS", "y ~ season()")])
def test_one_series_of_days_or_months(step, formula):
    dates = pd.date_range("2015-01-01", periods=90, freq=step)
    rate = 40 * (1 - 0.7 * (dates.day_of_week >= 5) * (step == "D"))
    data = pd.DataFrame({"date": dates, "y": np.random.default_rng(0).poisson(rate)})
    data.loc[89, "y"] = 85
    table = alarms(data, formula, unit=None).query("series == 'total'")
    np.testing.assert_allclose(table["expected"], rate[-6:], rtol=0.25)
    assert table["alarm"].iloc[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "t < 10"}, "history is too short"),
        ({"formula": "y ~ log1p(lag(y))"}, "terms of past counts"),
        ({"formula": "y ~ bs(t, df=4)"}, "later ones would change"),
        ({"false_alarms": 1}, "such as 0.01 for 1%"),
        ({"last": 0}, "last"),
        ({"ignore": "t"}, "--ignore needs a condition"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ms.InputError, match=message):
        alarms(quiet(3), **options)


def test_the_chart_shows_the_rows():
    table = alarms(with_outbreak(quiet(), [3], 6))
    first, *_ = ms.plot_alarms(table, ax=Figure())
    lines, rows = (
        {one.get_label(): one.get_data().values for one in first.patches},
        table.query("site == 3"),
    )
    assert first.get_title("left") == "3"
    np.testing.assert_array_equal(lines["Observed"][-6:], rows["observed"])
    np.testing.assert_array_equal(lines["Alarm threshold"], rows["threshold"])


def test_the_command(run):
    with_outbreak(quiet(), [3], 6).to_csv("cases.csv", index=False)
    command = ["alarms", "cases.csv", "--unit", "site", "--period", "date", "--formula", FORMULA]
    text = run(*command, "--total", "All", "--out", "out")[1]
    assert "The strongest is 3," in text and "would alarm by chance" in text
    assert "The strongest is 3," in Path("out/alarms.html").read_text()
    rows = pd.DataFrame(json.loads(run(*command, "--json")[1])["alarms"])
    assert list(rows)[2:] == [
        "observed",
        "expected",
        "threshold",
        "excess",
        "score",
        "p_outbreak",
        "alarm",
    ]
    assert len(rows) == 21 * 6 and rows["site"].iloc[-1] == "total"
    np.testing.assert_allclose(pd.read_csv("out/alarms.csv")["score"], rows["score"])


@pytest.mark.parametrize("formula", [FORMULA, "y ~ season()"])
def test_a_season_that_was_not_seen_twice_gets_a_warning(formula):
    def is_warned(weeks):
        warnings = alarms(quiet(units=3, weeks=weeks), formula, last=1).attrs["warnings"]
        return "less than two full seasons" in " ".join(warnings)

    assert is_warned(70)
    assert not is_warned(110)
