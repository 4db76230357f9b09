import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import read, said

import msnb_pymc as ms

KEYS = {"unit": "site", "period": "t", "count": "y"}


def series(*values, first=1):
    rows = (f"a,{t},{value}\n" for t, value in enumerate(values, first) if value is not None)
    return "site,t,y\n" + "".join(rows)


@pytest.mark.parametrize(
    "headers",
    [
        "7103,7101,7210",
        "7101,7102,7103",
        "X8336,X8337,X8315",
        "45001,45003,45005",
        "110001,110002,110003",
        "101,102,201,305",
    ],
)
def test_codes_are_not_taken_for_periods(headers):
    size = headers.count(",") + 1
    content = f"t,{headers}\n" + "".join(f"{t}{',2' * size}\n" for t in (1, 2, 3))
    with pytest.raises(ms.InputError, match="--wide-units"):
        read(content, wide=True)
    frame = read(content, wide_units=True)
    assert frame["unit"].astype(str).unique().tolist() == headers.split(",")
    assert frame["count"].sum() == 6 * size
    assert len(read(content, wide=True, period_format="integer")) == 3 * size


@pytest.mark.parametrize(
    "headers",
    [
        "1990,2000,2019",
        "2019,2020*,2021†",
        "Semana 01,Semana 02,Semana 03",
        "202052,202053,202101",
        "43831,43862,43891",
        "janv. 2021,févr. 2021,août 2021",
        "Out,Nov,Dez",
        "y_Okt2021,y_Nov2021,y_Dez2021",
        "y_2021-KW51,y_2021-KW52,y_2022-KW01",
    ],
)
def test_credible_periods_are_all_placed(headers):
    frame, words = said(f"site,lanes,{headers}\na,2,1,2,3\nb,4,4,5,6\n", wide=True, **KEYS)
    assert frame["y"].tolist() == [1, 2, 3, 4, 5, 6]
    assert "kept lanes" in words
    assert "--" not in words


@pytest.mark.parametrize(
    ("headers", "stray"),
    [
        ("2019,2O20,2021,2022", "2O20"),
        ("2019,2020,2021,2022 (prov.)", "2022 (prov.)"),
        ("Em Branco/ign,2019,2020,2021", "Em Branco/ign"),
        ("Jan 2021,Feb 2021,Mar 2021,Abrl 2021", "Abrl 2021"),
        ("y_2019,y_2020,y_2021,y_2022p", "y_2022p"),
    ],
)
def test_a_count_column_without_a_period_is_named(headers, stray):
    _, words = said(f"site,{headers}\na,1,1,1,1\nb,6,6,6,6\n", wide=True, **KEYS)
    assert f"no period for the counts in {stray!r}, which add up to 7" in words


@pytest.mark.parametrize(
    ("content", "options", "advice"),
    [
        ("week,1,2,3\n1,0,1,2\n2,3,4,5\n", {"wide": True}, "--wide-units"),
        ("1,2019,3\n2,2019,4\n", {}, "add a header"),
        ("id,2019,2020\n1,0,1\n2,3,4\n", {"wide_units": True}, "give --wide "),
        ("site,51,52,1,2\na,0,1,2,3\nb,1,1,1,1\n", {"wide": True}, "year in each header"),
        ("site,Nov,Dec,Jan\na,0,1,2\nb,1,1,1\n", {"wide": True}, "year in each header"),
        ("site,other,2019,2020,Total\na,5,1,2,8\nb,0,1,1,2\n", {"wide": True}, "adds up to 10"),
        ("site,2019,2020,Total\na,1,2,2\nb,1,1,2\n", {"wide": True}, "adds up to 4"),
        ("t,a,b\n1,4,7 cases\n2,0,2 cases\n", {"wide_units": True}, "took 'b' to describe"),
    ],
)
def test_a_likely_misreading_is_warned_of(content, options, advice):
    assert advice in said(content, **options)[1]


def test_columns_that_describe_the_period_are_not_units():
    content = (
        "year,week,ending,rain,SE,MO,Lyon,Total\n"
        "2021,52,2022-01-01,0.5,1,2,3,6\n2022,1,2022-01-08,1.25,4,5,6,15\n"
    )
    frame, words = said(content, wide_units=True, period="year,week", unit="area")
    assert frame["area"].tolist() == ["SE", "MO", "Lyon"] * 2
    assert frame["count"].tolist() == [1, 2, 3, 4, 5, 6]
    assert frame["rain"].tolist() == [0.5] * 3 + [1.25] * 3
    assert "kept ending, rain" in words


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,a,a\n1,2,3\n2,4,5\n", {"wide_units": True}, "Two columns hold the unit 'a'"),
        ("t,a,,b\n1,2,3,4\n2,4,5,6\n", {"wide_units": True}, "no unit's name in column_3"),
        ("t,a,b\n1,2,3\n", {"wide_units": True, "wide": True}, "not both"),
        ("site,7,07\na,2,3\n", {"wide": True}, "Two columns"),
        ("a,y,z\nx,,\nw,1,2\nv,1,2\n", {"blank": "zero"}, "count= in Python"),
        (series(1, 2), {"absent": "zero", "count": "y"}, "needs --period"),
        (series(1, 2) + "a,2,5\n", {"absent": "zero", **KEYS}, "comes again in row 4"),
        (series(9, 0, 14, 2, 11, 0), {"cumulative": True, **KEYS}, "not running totals"),
        (series(7, "2.000"), KEYS, "thousands or decimals"),
        (series(1, 2), {"blank": "0"}, "Choose from: zero, missing"),
    ],
)
def test_what_cannot_be_done_is_refused(content, options, message):
    with pytest.raises(ms.InputError, match=message):
        read(content, **options)


def test_a_years_subtotal_is_not_a_period():
    content = "site;2021;..Janeiro/2021;..Fevereiro/2021;Total\na;3;1;2;3\nb;2;1;1;2\n"
    frame, words = said(content, wide=True)
    assert frame["count"].tolist() == [1, 2, 1, 1]
    assert "skipped the total column '2021'" in words


def test_a_week_53_that_is_added_on_a_guess_is_said():
    content = "site,t,y\na,201550,1\na,201551,2\na,201601,3\n"
    frame, words = said(content, absent="zero", **KEYS)
    assert 201553 in frame["t"].tolist()
    assert "--period-format mmwr" in words
    assert len(read(content, absent="zero", period_format="mmwr", **KEYS)) == 4


def test_row_numbers_are_no_unit():
    content = "week a b\n" + "".join(f"{t} {t + 10} 2 0\n" for t in range(1, 6))
    assert set(read(content, wide_units=True, period="week")["unit"]) == {"a", "b"}


def test_months_across_and_years_down():
    content = "site,year,Nov,Dez\na,2020,1,2\na,2021,3,4\nb,2020,5,6\n"
    frame = read(content, wide=True, period="year,month")
    assert frame.values.tolist()[2:4] == [["a", 2021, "Nov", 3], ["a", 2021, "Dez", 4]]


def test_only_a_blank_is_zero():
    frame = read(series("", "NA", 3, -9), blank="zero", missing=-9, **KEYS)
    np.testing.assert_equal(frame["y"].tolist(), [0, np.nan, 3, np.nan])
    frame = read(
        "site,y_1,y_2,x_1,x_2,x_3\na,,2,,5,6\nb,1,1,4,5,6\n", wide=True, blank="zero", **KEYS
    )
    np.testing.assert_equal(frame["y"].tolist(), [0, 2, np.nan, 1, 1, np.nan])
    assert np.isnan(frame["x"][0])


def test_a_last_unit_without_cases_is_no_footnote():
    content = "Cases\nsite,2019,2020,2021\na,1,,\nb,,,2\nc,,3,\nNew Town,,,\n\nMade in 2022,,,\n"
    frame = read(content, wide=True, blank="zero")
    assert frame.groupby("site")["count"].sum().to_dict() == {"a": 1, "b": 2, "c": 3, "New Town": 0}


def test_absent_rows_take_what_is_constant_in_their_unit_or_period():
    content = (
        "site,year,month,length,rain,speed,y\n"
        "a,2020,11,0.5,7,50,1\na,2021,2,0.5,9,60,2\nb,2020,12,1.5,8,70,3\nb,2021,2,1.5,9,80,4\n"
    )
    frame, words = said(content, absent="zero", unit="site", period="year,month", count="y")
    assert frame["y"].tolist() == [1, 0, 0, 2, 0, 3, 0, 4]
    assert frame[["year", "month"]].values.tolist()[:4] == [
        [2020, 11],
        [2020, 12],
        [2021, 1],
        [2021, 2],
    ]
    assert frame["length"].tolist() == [0.5] * 4 + [1.5] * 4
    np.testing.assert_equal(frame["rain"].tolist(), [7, 8, np.nan, 9] * 2)
    assert frame["speed"].count() == 4
    assert "no value in 'rain', 'speed'" in words


@pytest.mark.parametrize(
    ("totals", "options", "counts", "words"),
    [
        ((2, 2, 5, 9), {}, [2, 0, 3, 4], "differences"),
        ((2, 5, 6, 4, 7), {}, [2, 2, 0, 0, 3], "1 fall of 2"),
        ((1, "", 4, 6), {}, [1, np.nan, np.nan, 2], "cannot date 3 events"),
        ((1, None, 4, 6), {}, [1, np.nan, 2], "cannot date 3 events"),
        ((1, "", 1, 6), {}, [1, np.nan, 0, 5], "differences"),
        (("", 1, "", 4), {"blank": "zero"}, [0, 1, 0, 3], "2 blanks"),
        ((1, None, 4, 6), {"absent": "zero"}, [1, 0, 3, 2], "1 absent row"),
        ((500, 502, 505), {}, [500, 2, 3], "leave that one out"),
        ((20, 0, 50, 120), {}, [0, 0, 50, 70], "loses more than half in row 3"),
    ],
)
def test_running_totals(totals, options, counts, words):
    frame, notes = said(series(*totals), cumulative=True, **KEYS, **options)
    np.testing.assert_equal(frame["y"].tolist(), counts)
    assert words in notes


def test_totals_of_the_year_to_date_start_again():
    content = "site,202051,202052,202053,202101,202102\na,3,4,6,1,3\nb,0,2,2,0,1\n"
    frame, words = said(content, wide=True, cumulative=True)
    assert frame["count"].tolist() == [3, 1, 2, 1, 2, 0, 2, 0, 0, 1]
    assert "starts again each year" in words


def test_each_line_of_a_wide_file_is_its_own_running_total():
    content = "province,country,3/13/21,3/14/21\nEast,A,1,3\nWest,A,10,10\n,B,0,4\n"
    frame = read(content, wide=True, cumulative=True, unit="country")
    assert frame["count"].tolist() == [1, 2, 10, 0, 0, 4]


def test_a_title_of_three_words_is_no_header():
    frame = read("Cases by year\nsite\t2019\t2020\na\t1\t2\nb\t3\t4\n")
    assert list(frame) == ["site", "2019", "2020"]


CELLS = ["site", "t", "y", "y_1", "y_2", "1", "2", "2020", "Fev", "Jan", "-", "", "Total", "1e999"]
ROWS = st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3), min_size=1, max_size=4)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "wide": st.just(True),
        "wide_units": st.just(True),
        "cumulative": st.just(True),
        "blank": st.just("zero"),
        "absent": st.just("zero"),
        "dash": st.just("zero"),
        "period": st.sampled_from(["t", "t,site", "site,m"]),
        "unit": st.just("site"),
        "count": st.just("y"),
    },
)


@settings(max_examples=80)
@given(st.sampled_from(["site,t,y", "site,y_1,y_2", "t,Jan,Fev", "t,y,y", ""]), ROWS, OPTIONS)
def test_any_table_in_any_layout_is_read_or_raises_our_error(header, rows, options):
    with contextlib.suppress(ms.InputError):
        assert len(read("\n".join([header, *map(",".join, rows)]), **options)) > 0


@pytest.mark.parametrize(
    "header",
    [
        ",2019,2019,2020,2020\narea,cases,rate,cases,rate",
        "area,2019,,2020,\n,cases,rate,cases,rate",
        "A title\n,2019年,2019年,2020年,2020年\narea,n,rate,n,rate",
    ],
)
def test_a_header_in_two_rows(tmp_path, header):
    (path := tmp_path / "wide.csv").write_text(f"{header}\nA,1,0.5,2,0.7\nB,3,1.5,4,2.5\n", "utf-8")
    table = ms.read_table(path, wide=True, count="cases")
    rows = [["A", 2019, 1, 0.5], ["A", 2020, 2, 0.7], ["B", 2019, 3, 1.5], ["B", 2020, 4, 2.5]]
    assert table[["area", "period", "cases", "rate"]].to_numpy().tolist() == rows


def test_variables_over_their_periods(tmp_path):
    (path := tmp_path / "wide.csv").write_text(
        ",cases,,aadt,\narea,2019,2020,2019,2020\nA,1,2,70,80\n"
    )
    table = ms.read_table(path, wide=True, count="cases")
    assert table[["cases", "aadt"]].to_numpy().tolist() == [[1, 70], [2, 80]]


def test_where_may_read_a_column_of_the_list_of_units(tmp_path, recwarn):
    (path := tmp_path / "counts.csv").write_text(
        "id,year,y\n1,2019,3\n1,2021,1\n9,2019,50\n9,2020,9\n"
    )
    many = {f"v{k}": [1, 2, 3] for k in range(130)}
    units = pd.DataFrame({"id": [1, 2, 9], "level": ["county", "county", "state"], **many})
    options = {"unit": "id", "period": "year", "count": "y", "absent": "zero", "units": units}
    table = ms.read_table(path, where="level == 'county'", **options)
    assert table["y"].tolist() == [3, 0, 1, 0, 0, 0]
    assert all(one.category is ms.MsnbWarning for one in recwarn)
