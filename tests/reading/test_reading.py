import contextlib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import read, saved, workbook

import msnb_pymc as ms

CLEAN = pd.DataFrame(
    {
        "site": ["007", "007", "012", "012"],
        "road": ["Mühlweg", "Mühlweg", "None", "None"],
        "aadt": [1250, 980, 15300, 16000],
        "length": [0.125, np.nan, 1.5, 1.5],
        "y": [0, 3, 1, 2],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
EUROPEAN = CLEAN.to_csv(index=False, sep=";", decimal=",")


ROWS = [list(CLEAN), *CLEAN.astype(object).where(CLEAN.notna(), None).values.tolist()]
FORMS = {
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace(",", " , "),
    "european": EUROPEAN.replace("15300", "15.300").replace("1250", "1 250"),
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands": CSV.replace("15300", '"15,300"'),
    "missing": CSV.replace(",,", ",#N/A,"),
    "protected ids": CSV.replace("007", '="007"'),
    "titles": "Crashes, by site\n\n"
    + CSV.replace("\n012", "\n,,,,\n012")
    + "\nSource: police, 2020\n",
    "total": CSV + "Total,,,,6\n",
    "unlabelled total": CSV + ",,,,6\n",
    "units row": CSV.replace("y\n", "y\n,,(vehicles),(miles),(count)\n", 1),
    "dashes for units": CSV.replace("y\n", "y\n,,-,-,-\n", 1),
    "one stray byte": (CSV + "Quelle: Büro für Verkehrszählung\n")
    .encode()
    .replace("ü".encode(), b"\xfc", 1),
    "padding": CSV.replace("None", "None\x00\x00"),
    "repeated header": CSV.replace("\n012", "\n" + CSV.split()[0] + "\n012", 1),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "xlsx": workbook(
        notes=[["About"]], data=[["Crashes"], [], *ROWS, ["Total", None, None, None, 6]]
    ),
    "stata": saved(CLEAN, "to_stata", write_index=False, version=118),
    "parquet": saved(CLEAN, "to_parquet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(form):
    pd.testing.assert_frame_equal(read(FORMS[form]), CLEAN, check_dtype=False)


def test_what_was_skipped_is_said_in_one_line():
    with pytest.warns(ms.MsnbWarning) as caught:
        read(FORMS["titles"].encode("cp1252"))
    [message] = (str(warning.message) for warning in caught)
    assert all(part in message for part in ("cp1252", "1 title row", "1 footnote row"))
    assert "\n" not in message


@pytest.mark.parametrize(
    ("content", "flag", "options", "values"),
    [
        ("a;y\nx;1.250\nz;980\n", "--decimal point", {"decimal": "comma"}, [1250, 980]),
        ("a\ty\nx\t1,250\nz\t980\n", "--decimal point", {"decimal": "comma"}, [1.25, 980]),
        ("a,y\nx,-\nz,4\n", "--dash zero", {"dash": "zero"}, [0, 4]),
        ("a,y\nx,-\nz,4\n", "--dash missing", {"dash": "missing"}, [np.nan, 4]),
        (workbook(one=ROWS, two=ROWS[:4]), "--sheet one", {"sheet": "two"}, [0, 3, 1]),
    ],
    ids=range(5),
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, flag, options, values):
    with pytest.raises(ms.InputError, match=flag):
        read(content)
    np.testing.assert_equal(read(content, **options)["y"].tolist(), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (CSV.replace("15300", "15,300"), "more cells than the header has names in row 4"),
        (CSV.replace("None", '"None', 1), "quotation mark"),
        (FORMS["xlsx"][:900], "damaged"),
        (FORMS["parquet"][:-20], "damaged"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx"),
    ],
    ids=range(6),
)
def test_a_broken_file_is_refused(content, message):
    with pytest.raises(ms.InputError, match=message):
        read(content)


def test_values_that_only_look_special_are_kept():
    frame = read("id,access,y\nNA,none,1\n1.10,total,2\n1.1,partial,3\n1_0,total,4\n", unit="id")
    assert frame["id"].tolist() == ["NA", "1.10", "1.1", "1_0"]
    assert frame["access"].tolist() == ["none", "total", "partial", "total"]
    assert read("id,y\n99,99\n1,2\n", missing=99, unit="id").fillna(-1).values.tolist() == [
        [99, -1],
        [1, 2],
    ]


@pytest.mark.parametrize("last", ["12A,2,,good,5", "# 12,2,1,good,5", "12,2,1,average,5"])
def test_an_unusual_last_row_is_still_data(last):
    rows = "".join(f"{i},1,2,poor,{i}\n" for i in range(1, 9))
    assert read(f"id,t,x,surface,y\n{rows}{last}\n")["y"].tolist() == [*range(1, 9), 5]


def test_a_formula_without_a_saved_result_is_not_an_empty_cell():
    assert (
        "formula"
        in read(workbook(data=[*ROWS[:3], ["012", "x", "=1+1", 1, 1], ROWS[4]]))["aadt"][2]
    )


def test_sas_transport_file(tmp_path):
    frame = CLEAN.drop(columns="road")
    pyreadstat.write_xport(frame, str(tmp_path / "roads.xpt"), file_format_version=5)
    pd.testing.assert_frame_equal(
        ms.read_table(tmp_path / "roads.xpt"), frame, check_dtype=False, check_exact=True
    )


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(["{}_{}", "{}{}", "{}.{}", "{} {}"]), st.booleans())
def test_format_and_layout_leave_the_likelihood_unchanged(seed, pattern, with_id):
    data = support.panel(units=25, seed=seed)[["site", "year", "x", "y"]]
    data["y"] = data["y"].mask(np.random.default_rng(seed).random(len(data)) < 0.1)
    wide = data.pivot(index="site", columns="year")
    wide = wide.set_axis([pattern.format(*name) for name in wide], axis=1).reset_index(
        drop=not with_id
    )
    frames = [
        data,
        read(wide.to_csv(index=False), wide=True, **support.KEYS),
        read(saved(data, "to_excel", index=False, engine="openpyxl")),
        read(saved(data, "to_stata", version=117)),
        read(data.to_csv(sep=";", decimal=",").encode("utf-16")),
    ]
    values = [support.fit(frame, method="mle").to_dict()["log_likelihood"] for frame in frames]
    assert values == pytest.approx([values[0]] * 5, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "count", "options", "expected"),
    [
        ("i90_wide.csv", "acc_ct", {}, (1889, 3, 4228, 4654)),
        ("chikungunya_2016.xlsx", "count", {}, (160, 52, 160 * 52, 14_203)),
        ("dengue_santa_catarina.csv", "count", {"dash": "zero"}, (296, 4, 296 * 4, 33_478)),
    ],
)
def test_files_as_their_owners_saved_them(real_data, name, count, options, expected):
    frame = ms.read_table(real_data / "as_saved" / name, wide=True, **options)
    units = frame["unit"] if "unit" in frame else frame.iloc[:, 0]
    assert (
        units.nunique(),
        frame["period"].nunique(),
        frame[count].count(),
        frame[count].sum(),
    ) == expected


CELLS = [
    "a",
    "y",
    "y_1",
    "y_2",
    "1",
    "2,5",
    "1.000",
    "-",
    "NA",
    "Total",
    '"',
    "",
    "2019",
    "é",
    "# ",
    "1e999",
    "5%",
    "\x00",
    "TRUE",
]
TABLES = st.builds(
    lambda rows, sign: "\n".join(map(sign.join, rows)).encode(),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6),
    st.sampled_from(",;\t "),
)


@settings(max_examples=600)
@given(TABLES | st.binary(max_size=40), st.booleans())
def test_any_bytes_are_read_or_raise_our_error(content, wide):
    with contextlib.suppress(ms.InputError):
        assert len(read(content, wide=wide, dash="zero")) > 0
