"""Periods in a second file or column, columns that follow the calendar, and advice on both."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import msnb_pymc as ms
from msnb_pymc.periods.steps import read_calendar

QUICK = {"model": "nb", "method": "mle", "seed": 0}
WEEKS = pd.date_range("2024-10-05", "2025-01-11", freq="7D")


@pytest.mark.parametrize(
    ("known", "spelling", "given", "positions"),
    [
        (WEEKS.strftime("%Y-%m-%d"), None, ["1/18/2025", "2/1/2025"], [15, 17]),
        (WEEKS.strftime("%Y-%m-%d"), None, ["18.01.2025", "01.02.2025"], [15, 17]),
        (WEEKS, None, ["1/2/2025"], [17]),  # 2 January is no Saturday
        (WEEKS.strftime("%d.%m.%Y"), "%d.%m.%Y", ["2025-01-18"], [15]),
        (["2008-01", "2008-02"], None, ["2008-06-15", "2008-06-30", "2007-12-31"], [5, 5, -1]),
        (["2008Q1", "2008Q2"], None, ["15/06/2008"], [1]),
        (["2021-W01", "2021-W02"], "isoweek", ["2021-01-10", "2021-01-11"], [0, 1]),
        (["2021-W01", "2021-W02"], "mmwr", ["2021-01-09", "2021-01-10"], [0, 1]),
    ],
)
def test_a_date_in_another_spelling_finds_its_period(known, spelling, given, positions):
    calendar = read_calendar(pd.Series(known, name="t"), spelling)
    assert calendar.positions(pd.Series(given, name="t")).tolist() == positions


def test_the_order_of_day_and_month_is_not_guessed_in_a_second_file():
    calendar = read_calendar(pd.Series(["2025-01-01", "2025-01-02"], name="t"))
    with pytest.raises(ms.InputError, match="day/month or month/day"):
        calendar.positions(pd.Series(["1/3/2025"], name="t"))


def test_future_rows_as_excel_saves_them():
    data = pd.DataFrame({"date": WEEKS.strftime("%Y-%m-%d"), "y": np.arange(15) % 4})
    future = pd.DataFrame({"date": ["1/18/2025", "1/25/2025"]})
    forecast = ms.forecast(ms.fit("y ~ 1", data, period="date", **QUICK), future=future)
    assert forecast["date"].tolist() == ["2025-01-18", "2025-01-25"]


def test_the_day_of_the_works_in_a_monthly_panel():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2008-01-01") + pd.to_timedelta(rng.integers(0, 366, 3000), "D")
    events = pd.DataFrame({"site": rng.integers(0, 30, 3000), "day": days})
    units = pd.DataFrame({"site": range(30), "built": ["2008-06-15"] * 5 + [None] * 25})
    panel = ms.count(events, unit="site", period="day", by="month", units=units)
    result = ms.evaluate(
        "count ~ 1", panel, unit="site", period="month", built="built", wander=False, **QUICK
    )
    assert result.sites["first_treated"].tolist() == ["2008-07"] * 5


@pytest.mark.parametrize("odd", ["1900-01-01", "2024-11-04", "2025-01-15"])
def test_the_date_that_is_out_of_step_is_the_one_named(odd):
    dates = pd.Series([*WEEKS.strftime("%Y-%m-%d"), odd], name="date")
    with pytest.raises(ms.InputError) as caught:
        read_calendar(dates)
    assert re.findall(r"\d{4}-\d\d-\d\d", str(caught.value)) == [odd]


@pytest.mark.parametrize(
    ("step", "column"),
    [
        ("D", lambda days: days.day_name()),
        ("D", lambda days: (days.dayofweek > 4) * 1),
        ("MS", lambda days: days.month_name()),
        ("7D", lambda days: "Q" + days.quarter.astype(str)),
        ("D", lambda days: np.arange(len(days)) - 50),
    ],
)
def test_a_column_that_follows_the_calendar_runs_on(step, column):
    days = pd.date_range("2020-01-01", periods=135, freq=step)
    rows = pd.DataFrame({"date": days, "x": column(days)}).merge(
        pd.Series([1, 2], name="site"), how="cross"
    )
    rows["y"] = np.random.default_rng(0).poisson(20, len(rows))
    past, coming = rows[:240], rows[240:]
    fit = ms.fit("y ~ x", past, unit="site", period="date", **QUICK)
    np.testing.assert_allclose(
        ms.forecast(fit, 15)["mean"], ms.forecast(fit, future=coming)["mean"]
    )


def test_the_month_after_december_is_january():
    months = pd.date_range("2020-01-01", periods=14, freq="MS")
    rows = pd.DataFrame({"date": months, "month": months.month, "y": 30 + 3 * months.month})
    fit = ms.fit("y ~ month", rows[:12], period="date", **QUICK)
    np.testing.assert_allclose(
        ms.forecast(fit, 2)["mean"], ms.forecast(fit, future=rows[12:])["mean"]
    )


@pytest.mark.parametrize(
    "values",
    [
        np.isin(np.arange(40), [3, 23]) * 1,  # two strikes
        np.isin(np.arange(12), [2, 3, 8, 9]) * 1,  # two spells of roadworks
        np.arange(1, 11) / 10,  # a share that was phased in
    ],
)
def test_a_pattern_that_is_not_the_calendars_is_not_continued(values):
    rows = pd.DataFrame({"t": range(len(values)), "x": values})
    rows["y"] = (20 + 40 * rows["x"]).astype(int) + rows["t"] % 3
    means = ms.forecast(ms.fit("y ~ x", rows, period="t", **QUICK), 25)["mean"]
    np.testing.assert_allclose(means, means[0], rtol=1e-6)


def test_a_column_that_changed_once_is_carried_forward():
    rows = pd.DataFrame({"t": range(40), "ban": [0] * 25 + [1] * 15})
    rows["y"] = np.where(rows["ban"], 5, 20) + rows["t"] % 3 - 1
    forecast = ms.forecast(ms.fit("y ~ ban", rows, period="t", **QUICK), 30)
    np.testing.assert_allclose(forecast["mean"], 5, rtol=0.01)


@pytest.mark.parametrize(
    ("other", "values", "flags"),
    [
        ("age", ["0-14", "15+"], ["--unit", "--where"]),
        ("age group", [1, 2], ["--unit", "--where"]),
        ("year", [2021, 2022], ["--period"]),
    ],
)
@pytest.mark.parametrize("filling", [(), ("--absent", "zero")])
def test_advice_on_repeated_rows_names_the_column_and_runs(run, other, values, flags, filling):
    index = pd.MultiIndex.from_product(
        [list("ABC"), values, range(1, 53)], names=["district", other, "week"]
    )
    pd.DataFrame({"y": np.random.default_rng(0).poisson(3, len(index))}, index).to_csv("cases.csv")
    given = {
        "--unit": "district",
        "--period": "week",
        "--model": "nb",
        "--method": "mle",
        "--formula": "y ~ 1",
    }

    def fit(options):
        return run(
            "fit", "cases.csv", *filling, *(word for pair in options.items() for word in pair)
        )

    advice = fit(given)[2].partition(f"They differ in {other!r}.")[2]
    assert re.findall(r"--\w+", advice) == flags
    for flag in flags:
        value = shlex.split(
            advice.partition(flag)[2].replace("(", "\n").splitlines()[0].rstrip(". ")
        )
        assert len(value) == 1 and fit(given | {flag: value[0]})[0] == 0
