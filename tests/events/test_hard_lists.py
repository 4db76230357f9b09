"""Lists of events as agencies keep them: moving segments, totals, lost digits, odd dates."""

import re

import numpy as np
import pandas as pd
import pytest
from support import warned

import msnb_pymc as ms

PLACING = {"period": "year", "route": "route", "at": "post", "from_": "begin", "to": "end"}
KEYS = {"unit": "segment", "period": "year", "model": "nb", "method": "mle", "seed": 0}


def warnings_of(table):
    return " ".join(table.attrs["warnings"])


@pytest.fixture
def redrawn():
    """A road of 24 miles with 48 crashes a year. In 2003 the miles of its first half are halved."""
    rows = [
        (year, begin, begin + step)
        for year in range(2001, 2005)
        for first, step in ((0, 0.5 if year > 2002 else 1), (12, 1))
        for begin in first + np.arange(0, 12, step)
    ]
    units = pd.DataFrame(rows, columns=["year", "begin", "end"]).eval("length = end - begin")
    rng = np.random.default_rng(0)
    events = pd.DataFrame(
        {"year": np.repeat(range(2001, 2005), 48), "post": rng.uniform(0, 24, 192)}
    )
    return ms.count(events.assign(route="A"), units=units.assign(route="A"), **PLACING)


def test_a_total_covers_the_road_once(redrawn, tmp_path):
    assert "no longer lists 12 of the 48 units" in warnings_of(redrawn)
    ms.fit("count ~ offset(log(length))", redrawn, **KEYS).save(tmp_path / "fit.nc")
    fit = ms.load(tmp_path / "fit.nc")
    forecast = ms.forecast(fit, total="All").set_index("segment")["mean"]
    assert forecast["All"] == pytest.approx(48, rel=0.01) and len(forecast) == 36 + 1
    assert set(ms.screen(fit)["segment"]) == set(redrawn.query("year == 2004")["segment"])


@pytest.mark.parametrize(("where", "units"), [("year < 2003", 24), ("year != 2002", 36)])
def test_a_segment_is_forecast_as_long_as_it_is_listed(redrawn, where, units):
    forecast = ms.forecast(ms.fit("count ~ offset(log(length))", redrawn, where=where, **KEYS))
    assert len(forecast) == units and forecast["mean"].sum() == pytest.approx(48, rel=0.01)


def test_auto_leaves_retired_units_out_too(redrawn):
    fits = ms.fit_many(
        "count ~ log(length)",
        redrawn,
        models="auto",
        unit="segment",
        period="year",
        seed=0,
        draws=100,
    )
    assert len(ms.forecast(fits, 2)) == 2 * 36


def test_a_unit_that_stopped_reporting_is_still_forecast(redrawn):
    silent = redrawn.drop(redrawn.query("segment == 'A_20_21' and year > 2002").index)
    forecast = ms.forecast(ms.fit("count ~ 1", silent, **KEYS))
    assert len(forecast) == 36 and "1 unit had no count" in warnings_of(forecast)


def test_a_steady_inventory_gets_no_mark():
    events = pd.DataFrame({"site": [1, 2, 1], "year": [2001, 2001, 2002]})
    units = pd.DataFrame({"site": [1, 2, 1, 2, 3], "year": [2001, 2001, 2002, 2002, 2002]})
    assert list(ms.count(events, unit="site", period="year", units=units)) == [
        "site",
        "year",
        "count",
    ]


def with_totals(seed=0):
    index = pd.MultiIndex.from_product(
        [list("NESW"), ["young", "old"], range(2001, 2009)], names=["region", "age", "year"]
    )
    parts = pd.DataFrame(
        {"cases": np.random.default_rng(seed).poisson(9, len(index))}, index
    ).reset_index()
    table = parts
    for column, label in (("region", "Country"), ("age", "0+")):
        rest = [name for name in ("region", "age", "year") if name != column]
        table = pd.concat(
            [table, table.groupby(rest, as_index=False)["cases"].sum().assign(**{column: label})]
        )
    return table.reset_index(drop=True), parts


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (None, "year > 0"),
        ("age == '0+'", "year > 0"),
        ("age == 'old'", "age == 'old'"),
        ("region != 'N'", "region != 'N'"),
    ],
)
def test_totals_are_never_added_to_their_parts(where, kept, tmp_path):
    table, parts = with_totals()
    truth = parts.query(kept)["cases"].sum()
    assert (
        ms.count(table, unit="region", period="year", sum="cases", where=where)["count"].sum()
        == truth
    )
    table.to_csv(tmp_path / "cases.csv", index=False)
    read = ms.read_table(
        tmp_path / "cases.csv", unit="region,age", period="year", count="cases", where=where
    )
    assert read["cases"].sum() == truth


def test_the_condition_that_a_fit_advises_against_totals_works():
    (table, parts), keys = with_totals(), KEYS | {"unit": "region,age"}
    [where] = re.findall(r'--where "(.*?)"', " ".join(ms.fit("cases ~ 1", table, **keys).warnings))
    fit = ms.fit("cases ~ 1", table, where=where, **keys)
    assert fit.units()["total"].sum() == parts["cases"].sum() and not warned(fit, "more than once")


@pytest.mark.parametrize("rate", [0.3, 1, 3, 30])
def test_a_category_with_half_of_the_cases_is_no_total(rate):
    rows = pd.MultiIndex.from_product(
        [["city", "a", "b"], range(2001, 2021)], names=["area", "year"]
    ).to_frame(index=False)
    for seed in range(15):
        rows["cases"] = np.random.default_rng(seed).poisson(rate * np.repeat([2, 1, 1], 20))
        assert (
            ms.count(rows, unit="area", period="year", sum="cases")["count"].sum()
            == rows["cases"].sum()
        )


def test_the_sum_of_all_goes_with_the_subtotals(tmp_path):
    states = np.random.default_rng(0).poisson(20, (2, 3, 4))
    lines = [("Country", states.sum(axis=(0, 1)))]
    for number, region in enumerate(states):
        lines += [
            (f"R{number}", region.sum(axis=0)),
            *((f"S{number}{k}", one) for k, one in enumerate(region)),
        ]
    pd.DataFrame(dict(lines), range(2001, 2005)).T.rename_axis("area").to_csv(tmp_path / "wide.csv")
    assert ms.read_table(tmp_path / "wide.csv", wide=True)["count"].sum() == states.sum()


@pytest.mark.parametrize(
    "ids", [["2.023E+11"] * 4, [2.02301e11] * 4, [202301000000, 202301000000, 1, 2]]
)
def test_ids_that_lost_their_digits_are_refused(ids):
    events = pd.DataFrame({"id": ids, "area": list("ABAB"), "year": 2023})
    with pytest.raises(ms.InputError, match="lost their last digits"):
        ms.count(events, unit="area", period="year", distinct="id")


def test_merged_rows_are_reported_and_whole_ids_pass():
    events = pd.DataFrame(
        {"id": 202301000000 + np.array([0, 0, 1, 2]), "area": list("AAAB"), "year": 2023}
    )
    assert "counted 4 rows as 3 events" in warnings_of(
        ms.count(events, unit="area", period="year", distinct="id")
    )
    with pytest.raises(ms.InputError, match="lost their last digits"):
        ms.count(events.assign(area="3.60610E+11"), unit="area", period="year")


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/London", "Asia/Tokyo", "America/Chicago", "UTC"]
)
@pytest.mark.parametrize("as_text", [True, False])
def test_local_midnights_in_utc_keep_their_day(zone, as_text):
    days = pd.Series(pd.date_range("2024-01-01", "2024-12-31", tz=zone)).dt.tz_convert("UTC")
    events = pd.DataFrame(
        {"area": "A", "onset": days.dt.strftime("%Y-%m-%dT%H:%M:%SZ") if as_text else days}
    )
    panel = ms.count(events, unit="area", period="onset", by="month")
    assert panel["count"].tolist() == [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]


def test_months_in_utc_are_read_as_local_or_else_doubted(tmp_path):
    months = pd.date_range("2024-01-01", periods=12, freq="MS", tz="Europe/Paris").tz_convert("UTC")
    table = pd.DataFrame({"month": months.strftime("%Y-%m-%dT%H:%M:%SZ"), "y": np.arange(12) % 5})
    assert warned(
        ms.fit("y ~ 1", table, period="month", model="nb", method="mle"), "local midnights"
    )
    table.to_csv(tmp_path / "months.csv", index=False)
    assert ms.read_table(tmp_path / "months.csv", period="month")["month"][0] == "2024-01-01"


@pytest.mark.parametrize(
    ("own", "listed"), [([1, 6, 12], ["01", "06", "12"]), (["01", "06", "12"], [1, 6, 12])]
)
@pytest.mark.parametrize("unit", ["state", "state,county"])
def test_leading_zeros_do_not_part_an_event_from_its_unit(own, listed, unit):
    events = pd.DataFrame({"state": own, "county": own, "year": 2020})
    units = pd.DataFrame({"state": listed, "county": listed})
    assert ms.count(events, unit=unit, period="year", units=units)["count"].tolist() == [1, 1, 1]


def test_units_that_are_listed_with_and_without_a_zero_stay_apart():
    events, units = (
        pd.DataFrame({"id": ["1", "01", "01"], "year": 2020}),
        pd.DataFrame({"id": ["1", "01"]}),
    )
    assert ms.count(events, unit="id", period="year", units=units)["count"].tolist() == [1, 2]


@pytest.mark.parametrize("period", ["year,month,day", "day,month,year", "month,day,year"])
def test_a_date_in_three_columns(period):
    days = pd.Series(pd.date_range("2024-01-01", "2024-03-31")).dt
    events = pd.DataFrame(
        {"area": "A", "year": days.year, "month": days.month_name(), "day": days.day}
    )
    assert ms.count(events, unit="area", period=period, by="week")["count"].tolist() == [7] * 13
    events.loc[40, "day"] = 30
    with pytest.raises(ms.InputError, match=r"make no date in row 40 \(.*February"):
        ms.count(events, unit="area", period=period, by="week")


@pytest.mark.parametrize("by", ["week", "month", "year"])
@pytest.mark.parametrize(
    ("odd", "way_out"),
    [
        ("9999-12-31", {"until": "2024-12-31"}),
        ("1900-01-01", {"since": "2024-01-01"}),
        ("0001-01-01", {"since": "2024-01-01"}),
    ],
)
def test_a_code_for_an_unknown_date_is_named_and_the_way_out_works(by, odd, way_out):
    days = [*pd.date_range("2024-01-01", "2024-12-29").strftime("%Y-%m-%d"), odd]
    events = pd.DataFrame({"area": "A", "onset": days})
    with pytest.raises(ms.InputError, match=rf"row 364 \('{odd}'\).*--{next(iter(way_out))}"):
        ms.count(events, unit="area", period="onset", by=by)
    assert ms.count(events, unit="area", period="onset", by=by, **way_out)["count"].sum() == 364
    with pytest.raises(ms.InputError, match="Cannot place --until"):
        ms.count(events[:-1], unit="area", period="onset", by=by, until="9999-12-31")


def test_a_table_of_points_serves_as_shapes():
    sites = pd.DataFrame({"site": [7, 8], "x": [0.1, 0.2], "y": [52.0, 52.0]})
    events = pd.DataFrame({"lon": [0.1001, 0.2, 0.2, 0.3], "lat": 52.0, "year": 2020})
    with pytest.raises(ms.InputError, match="--longitude lon=x --latitude lat=y"):
        ms.count(events, period="year", units=sites, longitude="lon", latitude="lat")
    panel = ms.count(events, period="year", units=sites, longitude="lon=x", latitude="lat=y")
    assert panel[["site", "count"]].to_numpy().tolist() == [[7, 1], [8, 2]]


def test_zeros_are_not_added_outside_the_inventory(redrawn, tmp_path):
    busy = redrawn.assign(count=redrawn["count"] + 1)
    assert not warned(ms.fit("count ~ 1", busy, **KEYS), "absent")
    busy.to_csv(path := tmp_path / "panel.csv", index=False)
    with pytest.raises(ms.InputError, match="zeros are there already"):
        ms.read_table(path, unit="segment", period="year", count="count", absent="zero")


def test_a_condition_on_the_events_retires_no_unit():
    units = pd.DataFrame({"route": ["A", "B"], "begin": 0, "end": 1})
    events = units.merge(pd.Series(range(2018, 2023), name="year"), how="cross").assign(post=0.5)
    events = events.drop(columns=["begin", "end"])
    panel = ms.count(events, units=units, where="route == 'A' or year < 2020", **PLACING)
    assert len(panel) == 7 and "left_inventory" not in panel


def test_an_id_with_and_without_its_leading_zero_is_named():
    events = pd.DataFrame({"fips": ["01001", "1001", "01003"] * 4, "year": [2020, 2021] * 6})
    panel = ms.count(events, unit="fips", period="year")
    assert "'01001' and '1001'" in warnings_of(panel)
    assert warned(ms.fit("count ~ 1", panel, **KEYS | {"unit": "fips"}), "'01001' and '1001'")


def test_a_site_that_cannot_be_ranked_is_named(redrawn):
    site = redrawn["segment"].iloc[-1]
    gappy = redrawn.assign(length=redrawn["length"].mask(redrawn["segment"] == site))
    ranking = ms.screen(ms.fit("count ~ offset(log(length))", gappy, **KEYS))
    assert f"for lack of length in every period: {site}." in warnings_of(ranking)


def test_a_total_that_is_not_quite_the_sum_is_named_by_its_label():
    cells = pd.MultiIndex.from_product([["N", "S"], ["child", "adult", "All ages"], range(8)])
    rows = cells.to_frame(index=False, name=["region", "age", "week"])
    rows["cases"] = np.where(rows["age"] == "All ages", 23, 10) + rows["week"] % 3
    fit = ms.fit("cases ~ 1", rows, **KEYS | {"unit": "region,age", "period": "week"})
    assert warned(fit, "'All ages' was fitted as a unit but looks like a total")
