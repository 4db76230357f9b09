"""Tables that invite a wrong reading: each is read right, or the doubt is said."""

import numpy as np
import pandas as pd
import pytest
from support import model_of
from writers import read, said

import msnb_pymc as ms
from msnb_pymc.periods.steps import read_calendar

KEYS = {"unit": "site", "period": "t", "count": "y"}
MONTHLY = {**KEYS, "period": "year,month"}
SEASON = [*range(40, 53), *range(1, 21)]
NAN = np.nan


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def panel_of(frame, period="t", **options):
    return model_of(frame, "y ~ 1", model="nb", period=period, **options).panel


def positions(values, name="t", spelling=None):
    column = pd.Series(values, name=name)
    return read_calendar(column, spelling).positions(column).tolist()


@pytest.mark.parametrize(
    ("name", "marks", "counts"),
    [
        ("OBS_FLAG", ["", "c", "p", ""], [3, NAN, 5, 0]),
        ("OBS_FLAG", ["p", "c", "p", ""], [3, NAN, 5, 0]),
        ("OBS_STATUS", ["A", "M", "A", "A"], [3, NAN, 5, 0]),
        ("remark", ["", "U", "P", "-"], [3, NAN, 5, 0]),
        ("holiday_flag", ["", "Y", "Y", ""], [3, 0, 5, 0]),
    ],
)
def test_a_withheld_count_is_no_zero(name, marks, counts):
    rows = zip("aaaa", range(4), [3, "", 5, ""], marks, strict=True)
    frame = read(table(f"site,t,y,{name}", rows), blank="zero", **KEYS)
    np.testing.assert_equal(frame["y"].tolist(), counts)


def by_unit(name, cells):
    days = pd.date_range("2021-12-13", periods=6, freq="7D").date
    rows = zip(days, cells, [1, 0, 4, 2, 0, 1], [0, 3, 3, 0, 1, 0], strict=True)
    return said(table(f"date,{name},A,B", rows), wide_units=True)


@pytest.mark.parametrize(
    ("name", "cells", "is_unit"),
    [
        ("Population", [2400] * 6, False),
        ("KW", [50, 51, 52, 1, 2, 3], False),
        ("SE", [202150, 202151, 202152, 202201, 202202, 202203], False),
        ("day", [13, 20, 27, 3, 10, 17], False),
        ("Meldejahr", [2021] * 3 + [2022] * 3, False),
        ("SE", [5, 1, 2, 9, 3, 3], True),
        ("Goodyear", [5, 7, 2, 1, 1, 4], True),
        ("Mon", [1, 0, 3, 0, 0, 2], True),
    ],
)
def test_which_columns_are_units(name, cells, is_unit):
    frame, words = by_unit(name, cells)
    assert frame["count"].sum() == 15 + is_unit * sum(cells)
    assert "--" not in words


def test_a_column_that_dwarfs_the_units_is_named():
    assert "'N' for a unit, but it dwarfs" in by_unit("N", [2400] * 6)[1]


@pytest.mark.parametrize(
    ("content", "period"),
    [
        ('"",date,A,B\n1,2021-02-01,9,2\n2,2021-01-25,1,2\n', "date"),
        ('"",year,week,A,B\n7,2021,52,9,2\n9,2022,1,1,2\n', "week"),
    ],
)
def test_row_numbers_are_not_the_periods(content, period):
    frame = read(content, wide_units=True)
    assert frame["count"].tolist() == [9, 2, 1, 2]
    assert period in frame
    assert "period" not in frame


@pytest.mark.parametrize("by_site", [False, True])
@pytest.mark.parametrize("absent", [None, "zero"])
@pytest.mark.parametrize(("period", "advice"), [("week", "both columns"), ("year,week", "season")])
def test_a_sparse_season_in_the_wrong_order(period, advice, absent, by_site):
    rows = [("abc"[at % 3], 2001, week, 1) for at, week in enumerate(SEASON)]
    rows = sorted(rows, key=lambda row: row[0]) if by_site else rows
    keys = {**KEYS, "period": period}
    frame, words = said(table("site,year,week,y", rows), absent=absent, **keys)
    assert advice in (words if absent else " ".join(panel_of(frame, period).notes))
    assert ("No unit has a row in the 19 periods" in words) == bool(absent)


@pytest.mark.parametrize("way", [1, -1])
def test_a_sparse_year_in_order_brings_no_warning(way):
    rows = sorted(("abc"[week % 3], 2001, week, 1) for week in range(1, 53))[::way]
    _, words = said(table("site,year,t,y", rows), absent="zero", **KEYS)
    assert "--" not in words


@pytest.mark.parametrize("pattern", ["%d-%b", "%b %d"])
@pytest.mark.parametrize(
    ("start", "size", "step"),
    [("2021-01-04", 20, 7), ("2019-11-04", 30, 7), ("2021-01-01", 365, 1)],
)
def test_days_without_a_year_are_refused(pattern, start, size, step):
    days = pd.date_range(start, periods=size, freq=f"{step}D").strftime(pattern).tolist()
    with pytest.raises(ms.InputError, match="no year"):
        positions(days)
    assert max(positions(days, spelling="format-1")) > 300


@pytest.mark.parametrize(
    ("values", "name", "spelling"),
    [
        (["Nov-20", "Dec-20", "Jan-21", "Feb-21"], "t", None),
        (["Jan-19", "Jan-20", "Jan-21"], "t", None),
        (["Dec-Feb 2020", "Mar-May 2020", "Jun-Aug 2020", "Sep-Nov 2020"], "t", None),
        (["Sep-Nov 2020", "Dec-Feb 2020", "Mar-May 2021"], "t", None),
        (["2019-3", "2019-4", "2020-1", "2020-2"], "quarter", None),
        ([201903, 201904, 202001], "quarter", None),
        ([1911, 1912, 2001, 2002], "t", "%y%m"),
    ],
)
def test_periods_that_follow_one_another(values, name, spelling):
    assert positions(values, name, spelling) == list(range(len(values)))


def test_format_1_keeps_its_reading_of_quarters_and_ranges():
    assert positions(["2019-3", "2019-4", "2020-1"], "quarter", "format-1") == [0, 1, 10]
    assert positions(["Dec-Feb 2020", "Mar-May 2020"], "t", "format-1") == [1, 0]


@pytest.mark.parametrize(
    ("rows", "counts"),
    [
        ([("a", 2020, 3, 1), ("a", 2021, 5, 1), ("b", 2020, 4, 1), ("b", 2021, 2, 2)], 5),
        ([("a", 2020, 3, 4), ("a", 2021, 5, 1), ("b", 2020, 4, 1), ("b", 2021, 2, 2)], 8),
    ],
)
def test_sparse_totals_of_the_year_to_date(rows, counts):
    frame = read(table("site,year,month,y", rows), cumulative=True, absent="zero", **MONTHLY)
    assert frame["y"].sum() == counts


@pytest.mark.parametrize(
    ("totals", "doubtful"),
    [
        ((10, 20, 30, 50, 90), True),
        ((0, 1, 1, 1, 4), True),
        ((90, 95, 100, 104, 110), False),
        ((90, 95, 100, 99, 103), False),
    ],
)
def test_totals_that_run_on_through_a_new_year(totals, doubtful):
    rows = zip("aaaaa", [202010, 202011, 202012, 202101, 202102], totals, strict=True)
    frame, words = said(table("site,t,y", rows), cumulative=True, **KEYS)
    assert frame["y"].sum() == totals[-1]
    assert ("year to date" in words) == doubtful


def test_totals_start_again_with_the_first_mmwr_week():
    days = pd.date_range("2020-12-19", periods=5, freq="7D").date
    rows = zip("aaaaa", days, [20, 40, 60, 15, 35], strict=True)
    frame, words = said(table("site,t,y", rows), cumulative=True, **KEYS)
    assert frame["y"].tolist() == [20, 20, 20, 15, 20]
    assert "mmwr" in words


@pytest.mark.parametrize(
    ("absent", "counts", "advice"),
    [(None, [NAN, 5], "cannot date 900 events"), ("zero", [0, 0, 900, 5], "first total")],
)
def test_a_unit_that_joins_late_with_its_history(absent, counts, advice):
    rows = [*(("a", t, 4 * t) for t in range(1, 5)), ("b", 3, 900), ("b", 4, 905)]
    frame, words = said(table("site,t,y", rows), cumulative=True, absent=absent, **KEYS)
    np.testing.assert_equal(frame.query("site == 'b'")["y"].tolist(), counts)
    assert advice in words


@pytest.mark.parametrize(
    "note", ["Stand: 12.03.2003", "Data extracted 3 May 2021", "Counts may yet change."]
)
def test_a_note_under_a_table_with_blanks_is_no_unit(note):
    content = f"site,2019,2020,2021\na,1,,\nb,,3,2\nSt. Paul,,,\n{note},,,\n"
    frame, words = said(content, wide=True, blank="zero")
    assert frame["site"].unique().tolist() == ["a", "b", "St. Paul"]
    assert "no count as data ('St. Paul')" in words


@pytest.mark.parametrize(
    ("headers", "unit"),
    [
        ("admin1,admin2,1,2,3", "admin2"),
        ("NUTS2,NUTS3,Q1,Q2,Q3", "NUTS3"),
        ("area1,area2,1,2,3", None),
    ],
)
def test_an_id_that_ends_in_a_digit_is_no_period(headers, unit):
    frame = read(f"{headers}\nN,A,1,2,3\nN,B,0,1,0\n", wide=True, unit=unit, count="y")
    assert frame[headers.split(",")[1]].tolist() == list("AAABBB")
    assert frame["y"].tolist() == [1, 2, 3, 0, 1, 0]


@pytest.mark.parametrize("spelling", [None, "isoweek"])
@pytest.mark.parametrize("last", [1, ""])
def test_week_53_is_kept_only_in_years_that_have_it(spelling, last):
    header = "site,year," + ",".join(map(str, range(1, 54)))
    rows = [("a", year, *[2] * 52, last if year == 2020 else "") for year in (2019, 2020, 2021)]
    keys = {**KEYS, "period": "year,week", "period_format": spelling}
    frame = read(table(header, rows), wide=True, blank="zero", **keys)
    assert frame.query("week == 53")["year"].tolist() == [2020]
    assert panel_of(frame, "year,week", period_format=spelling).counts.shape == (1, 157)


def test_a_column_of_the_unit_or_the_period_is_not_invented():
    content = "site,t,y,signal,state\na,1,2,0,X\na,2,1,0,X\nb,3,1,1,X\nb,4,1,1,X\n"
    frame, words = said(content, absent="zero", **KEYS)
    np.testing.assert_equal(frame["signal"].tolist(), [0, 0, NAN, NAN, NAN, NAN, 1, 1])
    assert "whether 'signal' goes with the unit or with the period" in words
    assert "the state of their unit" in words


@pytest.mark.parametrize(
    "late", ["Provisional 2022,Provisional 2023", "2022 (p),2023 (p)", "new_2022,new_2023"]
)
def test_later_count_columns_are_named(late):
    _, words = said(f"site,pop_2019,2020,2021,{late}\na,70,1,2,3,1\nb,90,0,1,2,2\n", wide=True)
    assert "no period for the counts in {!r}, {!r}, which".format(*late.split(",")) in words


def test_an_absent_week_53():
    content = "site,t,y\na,2020-KW52,1\na,2021-KW01,2\na,2021-KW02,2\n"
    frame = read(content, absent="zero", **KEYS)
    assert frame["t"].tolist() == ["2020-KW52", "2020-KW53", "2021-KW01", "2021-KW02"]
    assert "added no week 53" in said(content.replace("KW", "W"), absent="zero", **KEYS)[1]


def test_a_pattern_reads_headers_with_their_leading_zeros():
    content = "site,01112020,01122020,01012021\na,1,2,3\n"
    frame = read(content, wide=True, period_format="%d%m%Y", **KEYS)
    assert positions(frame["t"], spelling="%d%m%Y") == [0, 1, 2]


@pytest.mark.parametrize("pattern", ["%d.%m.%Y", "%y%m", "%m%Y"])
def test_absent_periods_are_written_by_the_pattern(pattern):
    labels = pd.date_range("2019-11-01", periods=4, freq="MS").strftime(pattern).tolist()
    rows = [("a", labels[at], 2) for at in (0, 1, 3)]
    frame = read(table("site,t,y", rows), absent="zero", period_format=pattern, **KEYS)
    assert frame["t"].astype(str).tolist() == labels
    assert panel_of(frame, period_format=pattern).counts.tolist() == [[2, 2, 0, 2]]


@pytest.mark.parametrize("stray", [("KS", ""), ("", "Clay")])
@pytest.mark.parametrize("absent", [None, "zero"])
def test_a_row_that_lacks_a_part_of_its_unit_has_none(stray, absent):
    rows = [("KS", "Clay", 1, 2), (*stray, 2, 3), ("OR", "Clay", 1, 4), ("OR", "Clay", 2, 5)]
    keys = {"unit": "state,county", "period": "t"}
    frame = read(table("state,county,t,y", rows), absent=absent, count="y", **keys)
    assert frame.loc[frame["state,county"].isna(), "y"].tolist() == [3]
    with pytest.raises(ms.InputError, match="'state,county' is empty in row"):
        panel_of(frame, **keys)


def test_a_country_without_provinces_is_a_unit():
    text = "province,country,2020,2021\n,Aland,2,5\nNorth,Aland,0,3\n,Bord,4,\n"
    frame, words = said(text, wide=True, unit="province,country")
    assert "took 'Aland', 'Bord' for units" in words
    assert frame["province,country"].tolist()[::2] == ["Aland", "North, Aland", "Bord"]


def test_two_columns_of_one_name_are_no_count():
    with pytest.raises(ms.InputError, match="which column holds the counts"):
        read("site,y,y\na,1,\nb,,2\nc,3,4\n", blank="zero")
