"""Two-column periods, one series and week calendars, from the fit to its file and its forecast."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import support
from writers import read

import msnb_pymc as ms
from msnb_pymc.inference.results.fit import posterior_of
from msnb_pymc.periods.steps import read_calendar

MLE = {"model": "nb", "method": "mle"}
SAVED = Path(__file__).parents[1] / "inference"


def weekly(units=4):
    """Simulated counts in weeks 45 to 52 of 2024 and 1 to 4 of 2025, which `t` numbers."""
    frame = support.panel("pooled", units, 12)[["site", "year", "x", "y"]]
    t = frame.pop("year") - 2000
    return frame.assign(t=t, year=2024 + (t > 8), week=(t + 43) % 52 + 1)


def fit(data, formula="y ~ x", **options):
    return ms.fit(formula, data, **{"unit": "site", "period": "t", "seed": 0, **MLE, **options})


def assert_same_panel(*fits):
    one, other = (posterior_of(each).model.panel for each in fits)
    for name in ("counts", "known", "row_unit", "row_period"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("period", ["year,week", "week, Year"])
def test_two_columns_fit_as_the_numbered_periods_do(period, tmp_path):
    options = {"formula": "y ~ x + log1p(lag(y))", "model": "msnb", "transitions": "pooled"}
    numbered = fit(weekly(20), **options)
    fit(weekly(20), period=period, **options).save(tmp_path / "fit.nc")
    paired = ms.load(tmp_path / "fit.nc")
    assert_same_panel(paired, numbered)
    pd.testing.assert_frame_equal(paired.summary(), numbered.summary())
    assert paired.states()[period].tolist()[7:9] == ["2024-W52", "2025-W01"]
    future = pd.DataFrame({"site": [1], "year": 2025, "week": 6, "t": 14, "x": 0.5})
    ahead = ms.forecast(paired, future=future)
    assert ahead[[period, "horizon"]].values.tolist() == [["2025-W06", 2]]
    pd.testing.assert_series_equal(ahead["mean"], ms.forecast(numbered, future=future)["mean"])
    pd.testing.assert_frame_equal(ms.forecast(paired, future=ahead.assign(x=0.5)), ahead)


def test_a_column_really_named_with_a_comma_comes_first():
    data = weekly().rename(columns={"t": "year,week"})
    assert fit(data, period="year,week").states()["year,week"].tolist()[:2] == [1, 2]


@pytest.mark.parametrize(
    ("name", "parts", "options", "following"),
    [
        ("mes", [11, 12, 1], {}, "2021-02"),
        ("m", ["nov", "dic", "ene"], {}, "2021-02"),
        ("p", [3, 4, 1], {}, "2021Q2"),
        ("p", ["Q3", "Q4", "Q1"], {}, "2021Q2"),
        ("MMWR WEEK", ["52", "53", "01"], {}, "2021-W02"),
        ("p", [9, 10, 1], {"period_format": "month"}, "2021-02"),
    ],
)
def test_what_the_second_column_counts(name, parts, options, following):
    data = pd.DataFrame({"year": [2020, 2020, 2021], name: parts, "y": [1, 0, 4]})
    panel = support.model_of(data, "y ~ 1", unit=None, period=f"year,{name}", **options).panel
    periods = len(panel.periods)
    assert panel.period_labels(periods, periods + 1)[0] == following


@pytest.mark.parametrize(
    ("changes", "period", "message"),
    [
        ({"biweek": lambda d: d["t"] + 14}, "year,biweek", "weeks, months or quarters"),
        ({"month": lambda d: d["week"]}, "year,month", "a month from 1 to 12"),
        ({"week": lambda d: d["week"] - 1}, "year,week", r"from 1, but does not in rows 8 \(0\)"),
        ({"year": 24}, "year,week", "years such as 2021"),
        ({}, "year,wek", "Did you mean 'week'"),
    ],
)
def test_two_columns_that_are_no_period(changes, period, message):
    with pytest.raises(ms.InputError, match=message):
        fit(weekly().assign(**changes), period=period)


def test_one_series_is_a_panel_of_one_unit(tmp_path):
    named, options = weekly(1), {"period": "year,week", "model": "msnb", "transitions": "pooled"}
    alone = named.drop(columns="site")
    fit(alone, unit=None, **options).save(tmp_path / "fit.nc")
    one, other = ms.load(tmp_path / "fit.nc"), fit(named, **options)
    assert (one.to_dict()["units"], one.to_dict()["periods"]) == (1, 12)
    assert_same_panel(one, other)
    pd.testing.assert_frame_equal(one.summary(), other.summary())
    future = pd.DataFrame({"year": [2025], "week": 5, "x": 0.5})
    ahead = ms.forecast(one, future=future)
    by_name = ms.forecast(other, future=future.assign(site=1))
    pd.testing.assert_series_equal(ahead["mean"], by_name["mean"])

    shared = {"period": "year,week", "seed": 0}
    scores = [
        ms.backtest("y ~ x", data, holdout=2, **shared, **MLE, **keys).table
        for data, keys in ((weekly(), {"where": "site == 2"}), (weekly()[12:24], {"unit": "site"}))
    ]
    pd.testing.assert_frame_equal(*scores)
    drawn = [
        ms.simulate("y ~ x", data, support.COUNT_PART, **shared, **keys)["y"]
        for data, keys in ((alone, {}), (named, {"unit": "site"}))
    ]
    assert drawn[0].equals(drawn[1])
    assert ms.msnb("y ~ x", alone, period="year,week").coords["period"][-1] == "2025-W04"


def test_several_series_still_need_their_unit():
    assert fit(weekly(), unit=None).to_dict()["units"] == 48
    with pytest.raises(ms.InputError, match="--unit"):
        fit(weekly(), unit=None, model="msnb")


def test_the_readers_period_format_reaches_the_fit_and_its_file(tmp_path):
    text = weekly().assign(t=lambda data: 202540 + data["t"]).to_csv(index=False)
    fit(read(text, period="t", period_format="mmwr")).save(tmp_path / "fit.nc")
    assert ms.forecast(ms.load(tmp_path / "fit.nc"), 2)["t"].tolist()[:2] == [202553, 202601]
    iso = fit(read(text))
    assert support.warned(iso, "--period-format mmwr")
    with pytest.raises(ms.InputError, match=r"no week 53.*--period-format mmwr"):
        ms.forecast(iso, future=pd.DataFrame({"site": [1], "t": 202553, "x": 0}))


@pytest.mark.parametrize(
    ("name", "size", "last"),
    [("serial", (4, 153), 43983), ("weeks", (4, 8), "2021-W03"), ("rows", (6, 6), 202206)],
)
def test_a_format_1_fit_keeps_its_units_and_periods(name, size, last, tmp_path):
    """Fits to made-up counts by the first release, whose periods now read otherwise.

    Never regenerate them. They had 153 daily steps for 6 months, no 2020-W53, and a unit a row.
    """
    ms.load(SAVED / f"format1_{name}.nc").save(tmp_path / "again.nc")
    for opened in map(ms.load, (SAVED / f"format1_{name}.nc", tmp_path / "again.nc")):
        assert (opened.to_dict()["units"], opened.to_dict()["periods"]) == size
        assert opened.states()["epiweek"].iloc[-1] == last


def warnings_of(data, **options):
    options = {"period": "t", "model": "nb", **options}
    return " ".join(support.model_of(data, "y ~ 1", **options).panel.notes)


def with_total(data):
    return pd.concat([data, data.groupby("t", as_index=False)["y"].sum().assign(site=99)])


@pytest.mark.parametrize(
    ("change", "options", "advice"),
    [
        (lambda d: d[d["y"] > 0], {}, "--absent zero"),
        (lambda d: d.assign(y=d["y"].replace(0, np.nan)), {}, "--blank zero"),
        (lambda d: d.assign(y=d.groupby("site")["y"].cumsum()), {}, "--cumulative"),
        (lambda d: d.sample(frac=1, random_state=0), {"period": "week"}, "--period year,week"),
        (lambda d: d.drop(columns="year"), {"period": "week"}, "--period year,week"),
        (lambda d: d.assign(year=2024), {"period": "year,week"}, "that of a season"),
        (with_total, {}, "site 99 are the sum"),
        (lambda d: d.assign(f=np.where(d["t"] > 6, "a", None)), {"where": "f != 'N'"}, "isna"),
    ],
)
def test_a_likely_misreading_names_its_remedy(change, options, advice):
    assert warnings_of(weekly(8)) == ""
    assert advice in warnings_of(change(weekly(8)), **options)


def test_holes_that_were_explained_bring_no_warning():
    text = weekly().query("y > 0").to_csv(index=False)
    assert warnings_of(read(text, absent="missing")) == ""


@pytest.mark.parametrize(
    ("names", "alike"),
    [
        (["Köln", "KÖLN"], True),
        (["St. Louis", "St Louis"], True),
        (["Ａ１", "A1"], True),
        (["D.C.", "DC"], True),
        (["1.10", "110"], False),
        (["Route 1.1", "Route 11"], False),
    ],
)
def test_units_spelled_two_ways(names, alike):
    data = weekly(2).replace({"site": dict(enumerate(names, 1))})
    assert ("kept apart" in warnings_of(data)) == alike


@pytest.mark.parametrize(
    ("name", "unit", "period", "count"),
    [
        ("washington_roads.csv", "ID", "Year", "Total_crashes"),
        ("wa_interstates_monthly.csv", "segment", "year,month", "crashes"),
        ("measles_weser_ems.csv", "district", "year,week", "cases"),
        ("lgpif.csv", "PolicyNum", "Year", "Freq"),
        ("dengue_rio.csv", "district", "t", "cases"),
        ("signals_before_after.csv", "site", "period", "crashes"),
    ],
)
def test_real_panels_raise_no_false_alarm(real_data, name, unit, period, count):
    data = ms.read_table(real_data / name).assign(y=lambda table: table[count])
    assert warnings_of(data, unit=unit, period=period) == ""


def seasonal(days, **periods):
    """Simulated without noise: 100 at the new year, and steeply rising."""
    phase = 2 * np.pi * (days.day_of_year - 1) / 365.25
    return pd.DataFrame({"site": 1, "y": np.round(100 * np.exp(np.sin(phase))), **periods})


def weeks_from_new_year(long_until=2023):
    days = pd.date_range("2001-01-01", "2023-12-31")
    days = days[
        (days.day_of_year % 7 == 1) & ((days.day_of_year < 365) | (days.year <= long_until))
    ]
    return seasonal(days, year=days.year, week=days.day_of_year // 7 + 1)


def serial_weeks(first="1990-01-01", day_zero="1899-12-30"):
    days = pd.date_range(first, periods=1200, freq="7D")
    return seasonal(days, t=(days - pd.Timestamp(day_zero)).days)


@pytest.mark.parametrize("term", ["season()", "season(52)", "season(52) + season(26)"])
@pytest.mark.parametrize("long_until", [2023, 2012])
def test_a_season_stays_in_phase_with_weeks_53_of_no_calendar(term, long_until):
    fitted = fit(weeks_from_new_year(long_until), f"y ~ {term}", period="year,week")
    ahead = ms.forecast(fitted, 54).set_index("year,week")["mean"]
    assert ahead["2024-W01"] == pytest.approx(100, rel=0.02)
    assert ahead["2024-W14"] == pytest.approx(100 * np.e, rel=0.02)
    assert ("2024-W53" in ahead) == (long_until == 2023)


@pytest.mark.parametrize(
    "options", [{}, {"first": "2017-01-02"}, {"first": "2001-01-01", "day_zero": "1970-01-01"}]
)
def test_a_season_stays_in_phase_with_weekly_serial_dates(options, tmp_path):
    fit(serial_weeks(**options), "y ~ season(52)").save(tmp_path / "fit.nc")
    ahead = ms.forecast(ms.load(tmp_path / "fit.nc"))
    day = pd.DatetimeIndex([pd.Timestamp(options.get("first", "1990")) + pd.Timedelta(weeks=1200)])
    assert ahead["mean"].item() == pytest.approx(seasonal(day)["y"].item(), rel=0.02)


@pytest.mark.parametrize(
    "values", [range(1960, 2030, 7), range(7, 700, 7), range(33000, 33100), [3001, 3008, 3022]]
)
def test_years_and_numbered_periods_are_no_serial_dates(values):
    assert read_calendar(pd.Series(values, name="t")).year_length is None


@pytest.mark.parametrize(("name", "drifted"), [("week_53", 223.164), ("serial", 127.269)])
def test_a_fit_saved_in_format_3_keeps_its_season(name, drifted, tmp_path):
    """The two series above, saved and forecast by the release of that format. Never regenerate."""
    ms.load(SAVED / f"format3_{name}.nc").save(tmp_path / "again.nc")
    for path in (SAVED / f"format3_{name}.nc", tmp_path / "again.nc"):
        assert ms.forecast(ms.load(path))["mean"].item() == pytest.approx(drifted, rel=1e-4)
