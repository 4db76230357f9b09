import contextlib
import datetime as dt

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msnb_pymc as ms
from msnb_pymc.frames import columns
from msnb_pymc.periods.steps import read_calendar


def steps(values, spelling=None):
    column = columns.plain(pd.DataFrame({"t": values}), "t")
    calendar = read_calendar(column, spelling)
    found = calendar.positions(column).tolist()
    return found, calendar.labels(max(found) + 1, max(found) + 2)[0]


@pytest.mark.parametrize(
    ("values", "following"),
    [
        ([2016, 2017, 2019], 2020),
        ([2016.0, 2017.0, 2019.0], 2020),
        ([2010, 2012, 2016], 2018),
        (["08", "09", "11"], 12),
        ([201912, 202001, 202003], 202004),
        ([201951, 201952, 202002], 202003),
        ([20193, 20194, 20202], 20203),
        ([20191230, 20191231, 20200102], 20200103),
        (["2019Q3", "2019-Q4", "Q2 2020"], "2020Q3"),
        (["2019-W52", "2020-W01", "2020-W03"], "2020-W04"),
        (["2020-W52", "2020-W53", "2021-W02"], "2021-W03"),
        (["2014-W52", "2014-W53", "2015-W02"], "2015-W03"),
        (["2019-12", "2020-01", "2020-03"], "2020-04"),
        (["12/2019", "1/2020", "3/2020"], "2020-04"),
        (["2009/10", "2010/11", "2012/13"], "2013/14"),
        (["Dec 2019", "Jan 2020", "March 2020"], "2020-04-01"),
        (["Dec-19", "Jan-20", "Mar-20"], "2020-04-01"),
        (["Jan", "Feb", "Apr"], 5),
        (["2021/Set", "2021/Out", "2021/Dez"], "2022-01-01"),
        (["Feb 2021", "Mrz 2021", "Mai 2021"], "2021-06-01"),
        (["enero de 2021", "febrero de 2021", "abril de 2021"], "2021-05-01"),
        (["1er juin 2021", "1 juil. 2021", "1 sept. 2021"], "2021-10-01"),
        (["январь 2021 г.", "февраль 2021 г.", "апрель 2021 г."], "2021-05-01"),
        (["Μάιος 2021", "Ιούνιος 2021", "Αύγουστος 2021"], "2021-09-01"),
        (["październik 2021", "listopad 2021", "styczeń 2022"], "2022-02-01"),
        (["rujan 2021", "listopad 2021", "prosinac 2021"], "2022-01-01"),
        (["lok 2021", "mar 2021", "tam 2022"], "2022-02-01"),
        (["2021-KW51", "2021-KW52", "2022-KW02"], "2022-KW03"),
        (["2020w49", "2020w50", "2020w52"], "2021w1"),
        ([43831, 43862, 43922], 43952),
        ([43861, 43890, 43951], 43982),
        ([21915, 21946, 22006], 22036),
        (["2019-12-31", "2020-01-31", "2020-03-31"], "2020-04-30"),
        (["2016-01-01 00:00:00", "2017-01-01T00:00:00Z", "2019/01/01"], "2020-01-01"),
        (["30.12.2019", "06.01.2020", "20.01.2020"], "2020-01-27"),
        (["12/30/19", "1/6/20", "1/20/20"], "2020-01-27"),
        (["1/1/2016", "1/1/2017", "1/1/2019"], "2020-01-01"),
        (["30 Dec 2019", "Jan 6, 2020", "20-Jan-20"], "2020-01-27"),
        ([dt.date(2019, 10, 1), dt.date(2020, 1, 1), dt.date(2020, 7, 1)], "2020-10-01"),
        (
            pd.to_datetime(["2019-02-01", "2019-03-01", "2019-05-01"], utc=True),
            pd.Timestamp("2019-06-01"),
        ),
        (pd.PeriodIndex(["2019-12", "2020-01", "2020-03"], freq="M"), "2020-04"),
        (pd.PeriodIndex(["2019-12-30", "2020-01-06", "2020-01-20"], freq="W"), "2020-01-27"),
    ],
)
def test_one_step_then_a_gap(values, following):
    assert steps(values) == ([0, 1, 3], following)


def test_day_and_month_are_never_guessed():
    values = ["01/02/2020", "01/03/2020", "01/05/2020"]
    with pytest.raises(ms.InputError, match="--period-format dmy"):
        steps(values)
    assert steps(values, "dmy")[1] == steps(values, "%d/%m/%Y")[1] == "2020-06-01"
    assert steps(values, "mdy")[1] == "2020-01-06"


@pytest.mark.parametrize(
    ("usual", "typo"),
    [
        ([2015, 2016], 20016),
        ([2016], 216),
        ([2015, 2016], 2061),
        ([201912, 202001], 201913),
        (["2019-01-01", "2019-02-01"], "2091-03-01"),
        (["2019Q3", "2019Q4"], "2019Q5"),
        (["2019", "2020"], "total"),
    ],
)
def test_one_mistyped_period_is_named(usual, typo):
    with pytest.raises(ms.InputError, match=rf"row {20 * len(usual)} \('?{typo}"):
        steps([*usual * 20, typo])


@pytest.mark.parametrize(
    ("values", "spelling", "following"),
    [
        ([202209, 202210, 202212], "isoweek", 202213),
        ([202209, 202210, 202212], "month", 202301),
        ([202549, 202550, 202552], "mmwr", 202553),
        ([202549, 202550, 202552], "isoweek", 202601),
        ([202551, 202552, 202601], "mmwr", 202602),
        (["2025-12-20", "2025-12-21", "2026-01-10"], "mmwr", "2026-01-17"),
        (["2025-12-21", "2025-12-22", "2026-01-11"], "isoweek", "2026-01-18"),
        (["2020-01-31", "2020-02-01", "2020-04-15"], "month", "2020-05-31"),
    ],
)
def test_a_format_says_what_one_step_is(values, spelling, following):
    assert steps(values, spelling) == ([0, 1, 3], following)


@pytest.mark.parametrize(
    ("values", "spelling", "long"),
    [
        ([201401, 201420], "mmwr", [2014, 2020, 2025, 2031]),
        ([201452, 201453], None, [2014, 2020, 2025, 2031]),
        ([201551, 201552, 201601], None, [2020, 2025, 2031]),
        ([201401, 201420], "isoweek", [2015, 2020, 2026, 2032]),
        ([201450, 201451], None, [2015, 2020, 2026, 2032]),
    ],
)
def test_years_of_53_weeks_hold_beyond_the_data(values, spelling, long):
    calendar = read_calendar(pd.Series(values, name="t"), spelling)
    labels = calendar.labels(0, 1000)
    assert [label // 100 for label in labels if label % 100 == 53] == long
    assert calendar.positions(pd.Series(labels)).tolist() == list(range(1000))


@pytest.mark.parametrize(
    ("name", "values", "note"),
    [
        ("t", range(202201, 202213), "read as months"),
        ("epiweek", range(202201, 202213), "read as weeks"),
        ("month", range(202201, 202213), None),
        ("t", [202112, 202201, 202202], None),
        ("t", [43831, 43862, 43891], "Excel serial dates, 2020-01-01 to 2020-03-01"),
        ("t", [1811, 1812, 1901, 1902], "over 92 steps"),
        ("t", [201752, 201753, 201801], "neither ISO nor MMWR"),
        ("t", [202351, 202352, 202401], None),
    ],
)
def test_a_guess_is_said(name, values, note):
    said = read_calendar(pd.Series(values, name=name)).note
    assert said is None if note is None else note in said


def test_a_month_name_that_two_languages_disagree_on_is_refused():
    with pytest.raises(ms.InputError, match="listopad"):
        steps(["listopad 2020", "listopad 2021"])


def test_integer_spelling_takes_numbers_as_they_are():
    assert steps([2010, 2012, 2100], "integer")[0] == [0, 2, 90]


TEXTS = st.from_regex(r"\A(19|20|)\d{0,4}[-/ QWM.]{0,2}(\d{1,2}|Jan)([-/.]\d{1,4})?\Z") | st.text(
    max_size=6
)


@settings(max_examples=500)
@given(
    st.lists(TEXTS, min_size=1, max_size=4)
    | st.lists(st.integers(-(2**62), 2**62) | st.integers(190000, 210000), min_size=1, max_size=4)
    | st.lists(st.floats(allow_nan=False), min_size=1, max_size=3)
)
def test_any_periods_are_read_or_raise_our_error(values):
    column = columns.plain(
        pd.DataFrame({"t": ["2001" if v == "" else v for v in values]}), "t"
    ).dropna()
    with contextlib.suppress(ms.InputError):
        assert column.empty or read_calendar(column).positions(column).min() == 0
