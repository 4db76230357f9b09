"""Counting a line list by the dates of its reports."""

import numpy as np
import pandas as pd
import pytest
from support import line_list

import msnb_pymc as ms

KEYS = {"period": "onset", "as_of": "reported"}


def known_on(table, day, keys):
    rows = table[table["reported"] <= day].sort_values("reported")
    return rows.groupby(keys)["count"].last()


def warnings_of(table):
    return " ".join(table.attrs["warnings"])


@pytest.mark.parametrize("day", ["2024-01-09", "2024-01-21", "2024-03-01"])
def test_each_version_is_the_count_of_what_had_been_reported(day):
    cases = line_list(0.7, 21, units=3)
    found = known_on(ms.count(cases, unit="site", by="day", **KEYS), day, ["site", "day"])
    expected = cases[cases["reported"] <= day].groupby(["site", "onset"]).size()
    assert found[found > 0].to_dict() == expected.to_dict()
    last = min(day, cases["reported"].max())
    assert len(found) == 3 * len(pd.date_range(cases["onset"].min(), last))


def test_a_triangle_gives_the_same_as_its_line_list():
    cases = line_list(3, 20)
    triangle = cases.groupby(["onset", "reported"]).size().reset_index(name="new")
    table = ms.count(cases, **KEYS)
    assert list(table) == ["onset", "reported", "count"]
    pd.testing.assert_frame_equal(ms.count(triangle, sum="new", **KEYS), table)


def test_a_triangle_may_withdraw_reports_but_not_more_than_it_had():
    triangle = pd.DataFrame({"onset": [1, 1, 1, 2], "reported": [1, 2, 3, 3], "new": [5, 2, -1, 4]})
    assert ms.count(triangle, sum="new", **KEYS).to_numpy().tolist() == [
        [1, 1, 5],
        [1, 2, 7],
        [1, 3, 6],
        [2, 2, 0],
        [2, 3, 4],
        [3, 3, 0],
    ]
    with pytest.raises(ms.InputError, match="More is withdrawn than was reported"):
        ms.count(triangle.replace(-1, -8), sum="new", **KEYS)


def test_weekly_reports_make_no_releases_between_them():
    triangle = pd.DataFrame(
        {
            "onset": ["2024-01-06", "2024-01-06", "2024-01-13"],
            "reported": ["2024-01-10", "2024-01-17", "2024-01-24"],
        }
    )
    assert set(ms.count(triangle, **KEYS)["reported"]) == set(triangle["reported"])


def test_reports_that_cannot_be_right_are_left_out_and_named():
    cases = line_list(5, 10)
    cases.loc[[3, 9], "reported"] = None
    cases.loc[20, "reported"] = "2023-12-25"
    cases.loc[21, "onset"] = "2024-06-01"
    table = ms.count(cases, by="day", **KEYS)
    assert "Left out 2 rows with no reported: rows 3, 9." in warnings_of(table)
    assert "2 rows with a reported before the case's own date: rows 20, 21." in warnings_of(table)
    assert table.attrs["unmatched"] == [3, 9, 20, 21]
    assert known_on(table, "2025", "day").sum() == len(cases) - 4


def test_a_report_in_the_week_of_its_case_but_before_it_is_left_out():
    cases = line_list(5, 14)
    cases.loc[len(cases) - 1, "reported"] = "2024-01-10"
    assert ms.count(cases, by="week", **KEYS).attrs["unmatched"] == [len(cases) - 1]


def test_a_case_with_several_rows_counts_from_its_first_report():
    rows = {
        "id": [7, 7, 8],
        "onset": "2024-01-01",
        "reported": ["2024-01-05", "2024-01-02", "2024-01-03"],
    }
    table = ms.count(pd.DataFrame(rows), by="day", distinct="id", **KEYS)
    first = table[table["day"] == "2024-01-01"]
    assert first.set_index("reported")["count"].to_dict() == {"2024-01-02": 1, "2024-01-03": 2}


@pytest.mark.parametrize("spelling", ["%d.%m.%Y", "%m/%d/%Y %H:%M", "%Y%m%d"])
def test_dates_may_be_spelled_in_any_way(spelling):
    cases, cut = line_list(3, 20), {"where": "reported <= '2024-01-18'", "by": "day"}
    spelled = cases.assign(
        **{k: pd.to_datetime(cases[k]).dt.strftime(spelling) for k in KEYS.values()}
    )
    table = ms.count(spelled, **cut, **KEYS)
    pd.testing.assert_frame_equal(table, ms.count(cases, **cut, **KEYS))
    assert table["day"].max() == table["reported"].max() == "2024-01-18"


def test_a_list_that_ends_before_its_reports_do_is_named():
    cases = line_list(20, 30)
    assert "give --until 2024-01-30" in warnings_of(ms.count(cases, by="day", **KEYS))
    assert ms.count(cases, by="day", until="2024-01-30", **KEYS)["day"].max() == "2024-01-30"


def test_mistaken_columns_and_years():
    cases = line_list(5, 10).query("reported > onset")
    with pytest.raises(ms.InputError, match="swap --as-of and --period"):
        ms.count(cases, period="reported", as_of="onset")
    cases.loc[cases.index[4], "reported"] = "2025-01-04"
    with pytest.raises(ms.InputError, match=r"2025-01-04.*lies far from all the others"):
        ms.count(cases, **KEYS)


def test_days_and_one_curve_without_reports():
    cases = pd.DataFrame({"when": ["2024-12-30 10:00", "2024-12-30 11:30", "2025-01-01 09:00"]})
    table = ms.count(cases, period="when", by="day")
    assert table["day"].tolist() == ["2024-12-30", "2024-12-31", "2025-01-01"]
    np.testing.assert_array_equal(table.drop(columns="day"), [[2], [0], [1]])


def test_daily_periods_run_to_until_though_reports_come_weekly():
    cases = line_list(5, 28)
    days = pd.to_datetime(cases["reported"])
    cases["reported"] = (days + pd.to_timedelta(-days.dt.day_of_week % 7, "D")).dt.strftime("%F")
    table = ms.count(cases.query("reported < '2024-01-26'"), by="day", until="2024-01-26", **KEYS)
    assert table["day"].max() == "2024-01-26"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"reported": "2024-03-20"}, {}, "In row 0 a case is reported"),
        ({"onset": "2014-01-01"}, {}, "In row 0 a case is dated 3,652 days before"),
        ({"cases": 4}, {}, "give --sum cases"),
        ({"id": 150}, {"distinct": "id"}, "in another unit or period, and were counted again"),
    ],
)
def test_likely_mistakes_are_named(change, options, message):
    cases = line_list(20, 20).query("reported < '2024-01-21'").reset_index(names="id")
    for name, value in change.items():
        cases.loc[0, name] = value
    assert message in warnings_of(ms.count(cases, by="day", **KEYS, **options))
