"""What must hold of a nowcast from a line list."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import WEEKLY, line_list, snapshots, waves

import msnb_pymc as ms

SUNDAY = "2024-03-10"  # the 70th day


def versions(cases, day=SUNDAY, **options):
    known = cases[cases["reported"] <= day]
    keys = {"period": "onset", "by": "day", "as_of": "reported", "until": day}
    return ms.count(known, **keys | options)


def nowcast(table, **options):
    return ms.nowcast("count ~ 1", table, period="day", as_of="reported", seed=0, **options)


def with_truth(rows, cases):
    return rows.assign(
        final=cases["onset"].value_counts().reindex(rows["day"], fill_value=0).values
    )


def test_intervals_cover_and_means_are_unbiased():
    parts = []
    for seed in range(14):
        cases = line_list(growth=0.02 * (seed % 3 - 1), weekends=0.3, seed=seed)
        day = f"2024-03-{4 + seed % 7:02d}"
        parts.append(with_truth(nowcast(versions(cases, day)), cases).tail(7))
    rows = pd.concat(parts)
    assert rows["final"].between(rows["lower"], rows["upper"]).mean() > 0.9
    assert rows["mean"].sum() == pytest.approx(rows["final"].sum(), rel=0.04)
    assert (rows["upper"] - rows["lower"]).mean() < 0.8 * rows["final"].mean()


def test_a_weekend_without_reports_is_no_weekend_without_cases():
    rows = nowcast(versions(line_list(100, weekends=0))).tail(3)
    assert rows["reported"].tolist()[1:] == [0, 0]
    np.testing.assert_allclose(rows["mean"], 100, rtol=0.2)


def test_the_weekdays_of_cases_are_learned():
    cases = line_list(200, weekends=0)
    is_weekend = pd.to_datetime(cases["onset"]).dt.day_of_week >= 5
    rows = nowcast(versions(cases[~is_weekend | (cases.index % 4 == 0)])).tail(3)
    np.testing.assert_allclose(rows["mean"], [200, 50, 50], rtol=0.25)


@pytest.mark.parametrize(("growth", "least", "most"), [(0.06, 0.9, 1), (-0.06, 0, 0.1)])
def test_the_chance_of_a_rise_sees_through_the_fall_in_reports(growth, least, most):
    rows = nowcast(versions(line_list(300 if growth > 0 else 60, 42, growth=growth), "2024-02-11"))
    assert rows["reported"].iloc[-1] < rows["reported"].iloc[-7]
    assert least <= next(iter(rows.attrs["p_rising"].values())) <= most


def test_nothing_reported_later_changes_a_nowcast():
    cases, day = line_list(10, 80, units=3), "2024-03-07"
    cut = {"where": f"reported <= '{day}'"}
    keys = {"unit": "site", "period": "onset", "by": "day", "as_of": "reported"}
    then = nowcast(versions(cases, day, unit="site"), unit="site")
    pd.testing.assert_frame_equal(nowcast(ms.count(cases, **keys), unit="site", **cut), then)
    pd.testing.assert_frame_equal(nowcast(ms.count(cases, **keys, **cut), unit="site"), then)


def test_sums_add_up_and_sparse_units_borrow_from_the_total():
    cases = line_list(0.4, units=60, growth=0.02)
    table = versions(cases, unit="site").assign(
        region=lambda rows: "R" + (rows["site"] % 2).astype(str)
    )
    rows = nowcast(table, unit="site", total="All", sum_by="region").query("day >= '2024-03-04'")
    means = rows.groupby(rows["site"].map(lambda name: str(name)[0] * isinstance(name, str)))[
        "mean"
    ]
    assert means.sum().tolist() == pytest.approx([means.sum()["A"]] * 3)
    total = with_truth(rows[rows["site"] == "All"], cases)
    assert total["mean"].sum() == pytest.approx(total["final"].sum(), rel=0.25)
    assert (total["reported"] <= total["lower"]).all() and (total["mean"] < total["upper"]).all()


def test_weeks_that_are_reported_day_by_day():
    cases, thursday = line_list(3, units=20), "2024-03-07"
    table = versions(cases, thursday, unit="site", by="week")
    rows = ms.nowcast("count ~ 1", table, unit="site", period="week", as_of="reported", total="All")
    week = rows.iloc[-1]
    assert week["week"] == "2024-W10" and week["reported"] < 120
    assert week["mean"] == pytest.approx(3 * 7 * 20, rel=0.15)


@pytest.mark.parametrize("is_a_habit", [True, False])
def test_a_unit_that_holds_its_reports_back_still_has_cases(is_a_habit):
    cases = line_list(30, units=4)
    days = pd.to_datetime(cases["reported"])
    mondays = (days + pd.to_timedelta(-days.dt.day_of_week % 7, "D")).dt.strftime("%F")
    waits = (cases["site"] == 1) & (is_a_habit | (cases["reported"] > "2024-03-04"))
    table = versions(cases.assign(reported=cases["reported"].mask(waits, mondays)), unit="site")
    rows = nowcast(table, unit="site")
    np.testing.assert_allclose(
        rows.query("day >= '2024-03-04'").groupby("site")["mean"].mean(), 30, 0.25
    )
    assert ("No reports have come from 1" in " ".join(rows.attrs["warnings"])) != is_a_habit


def test_an_outbreak_that_has_faded_is_over():
    cases = line_list(0.01, 45, growth=-0.2)
    rows = nowcast(versions(cases))
    assert rows["mean"].tail(7).sum() < 2


@pytest.mark.parametrize(("by", "delay"), [("year", 90), ("month", 10)])
def test_long_periods_that_are_reported_day_by_day(by, delay):
    cases = line_list(10, 1500, mean_delay=delay)
    table = versions(cases, "2028-01-10", by=by, since="2024-01-01")
    rows = ms.nowcast("count ~ 1", table, period=by, as_of="reported")
    assert rows["mean"].iloc[-2] == pytest.approx({"year": 3650, "month": 310}[by], rel=0.1)


@pytest.mark.parametrize("day", ["2025-02-28", "2025-03-31"])
def test_a_long_month_is_no_rise(day):
    days = pd.date_range("2024-01-01", day).strftime("%F")
    rows = pd.DataFrame({"onset": days, "reported": days, "new": 1000})
    table = ms.count(rows, period="onset", by="month", as_of="reported", sum="new")
    found = ms.nowcast("count ~ 1", table, period="month", as_of="reported")
    assert 0.05 < next(iter(found.attrs["p_rising"].values())) < 0.95


def test_releases_may_be_numbered_from_anywhere():
    data = snapshots(waves()).assign(
        **{k: lambda t, k=k: t[k].rank(method="dense") for k in ("date", "as_of")}
    )
    first, second = (
        ms.nowcast("y ~ 1", data.assign(as_of=data["as_of"] + n), as_of="as_of", **WEEKLY)["mean"]
        for n in (0, 500)
    )
    np.testing.assert_allclose(first, second)


def test_a_backlog_that_is_being_cleared_gives_a_bounded_nowcast_and_a_warning():
    cases = line_list(20, 20)
    waiting = pd.date_range("2024-01-17", periods=12).strftime("%Y-%m-%d")[cases.index % 12]
    cases["reported"] = np.maximum(cases["reported"].to_numpy(object), waiting.to_numpy(object))
    cases.loc[0, "reported"] = "2024-01-10"
    rows = nowcast(versions(cases, "2024-01-20"))
    assert "cannot show how long the delays run" in " ".join(rows.attrs["warnings"])
    assert rows["mean"].sum() < 5 * rows["reported"].sum()


@pytest.mark.parametrize("factor", [1.2, 0.7])
@pytest.mark.parametrize("ago", [1, 4])
def test_one_restatement_teaches_no_delay(factor, ago):
    data = snapshots(waves(), releases=14)
    is_restated = (data["as_of"] >= data["as_of"].unique()[-ago]) & (data["date"] < "2023-06-01")
    restated = data.assign(y=data["y"].mask(is_restated, (factor * data["y"]).round()))
    before, after = (
        ms.nowcast("y ~ 1", table, as_of="as_of", total="All", **WEEKLY)["mean"].iloc[-1]
        for table in (data, restated)
    )
    assert after == pytest.approx(before, rel=0.03)


def test_counts_that_always_fall_are_expected_to():
    final = waves(20)
    data = snapshots(final, (1,), 12)
    is_first = data["date"] == data.groupby("as_of")["date"].transform("max")
    data["y"] += is_first * np.random.default_rng(0).poisson(0.2 * data["y"])
    last = ms.nowcast("y ~ 1", data, as_of="as_of", total="All", **WEEKLY).iloc[-1]
    assert last["mean"] == pytest.approx(final.groupby("date")["y"].sum().iloc[-1], rel=0.03)
    assert last["upper"] < last["reported"]


@pytest.mark.parametrize("days", [-2, 2])
def test_a_release_a_little_early_or_late_is_about_as_complete(days):
    data = snapshots(waves(), (0.93,), 12)
    last = data["as_of"].max()
    moved = data.replace({"as_of": {last: f"{pd.Timestamp(last) + pd.Timedelta(days=days):%F}"}})
    usual, found = (
        ms.nowcast("y ~ 1", table, as_of="as_of", total="All", **WEEKLY)["mean"].iloc[-1]
        for table in (data, moved)
    )
    assert found == pytest.approx(usual, rel=0.03)


def test_a_total_has_an_estimate_for_a_unit_that_is_late():
    final = waves()
    data = snapshots(final, releases=12)
    data = data[(data["site"] > "03") | (data["date"] < data["date"].max())]
    rows = ms.nowcast("y ~ 1", data, as_of="as_of", total="All", **WEEKLY)
    assert "no count for 2023-07-29 yet from 01, 02, 03" in " ".join(rows.attrs["warnings"])
    assert rows["mean"].iloc[-1] == pytest.approx(final.groupby("date")["y"].sum().iloc[-1], 0.1)


def test_a_fit_gives_the_nowcast_of_its_table():
    data, keys = snapshots(waves()), {"as_of": "as_of", **WEEKLY}
    of_fit = ms.nowcast(ms.fit("y ~ 1", data, model="nb", method="map", **keys), total="A", seed=1)
    pd.testing.assert_frame_equal(of_fit, ms.nowcast("y ~ 1", data, total="A", seed=1, **keys))


def test_a_single_case_is_too_few():
    data = snapshots(waves()).assign(y=0)
    data.loc[len(data) - 1, "y"] = 1
    rows = ms.nowcast("y ~ 1", data, as_of="as_of", total="All", **WEEKLY)
    assert rows["mean"].between(rows["reported"], rows["reported"] + 1).all()
    assert "from only 1 report" in " ".join(rows.attrs["warnings"])


def test_two_commands_from_a_line_list(run):
    line_list(units=2).to_csv("list.csv", index=False)
    keys = ["--unit", "site", "--as-of", "reported"]
    cut = ["--where", f"reported <= '{SUNDAY}'", "--out", "v.csv"]
    advice = run("count", "list.csv", *keys, "--period", "onset", "--by", "day", *cut)[1]
    assert (
        'To nowcast them: --unit site --period day --as-of reported --formula "count ~ 1"' in advice
    )
    command = ["nowcast", "v.csv", *keys, "--period", "day", "--formula", "count ~ 1"]
    status, text, _ = run(*command, "--total", "All", "--out", "out")
    assert status == 0 and "The chance that cases are rising is" in text
    facts = json.loads(run(*command, "--total", "All", "--json")[1])
    rows = pd.DataFrame(facts["nowcast"])
    assert list(rows) == ["site", "day", "first_report", "reported", "mean", "lower", "upper"]
    assert rows["day"].is_monotonic_increasing and rows["site"].iloc[-1] == "All"
    np.testing.assert_allclose(pd.read_csv("out/nowcast.csv")["mean"], rows["mean"])
    assert (
        facts["completeness"][0]["completeness"] > 0.9 > facts["completeness"][-1]["completeness"]
    )
    assert [row["site"] for row in facts["rising"]] == [1, 2, "All"]
    assert Path("out/nowcast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"as_of": None}, "use count with --as-of"), ({"where": "as_of > '2023-08'"}, "Give earlier")],
)
def test_a_nowcast_needs_several_releases(options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.nowcast("y ~ 1", snapshots(waves()), **{"as_of": "as_of", **WEEKLY} | options)
