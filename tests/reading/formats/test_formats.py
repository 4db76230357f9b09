import csv
import datetime as dt
import decimal
import gzip
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import support
import writers
from writers import FORMATS, r_classed, r_file, r_frame, r_vector, read, said, workbook, zipped

import msnb_pymc as ms
from msnb_pymc import limits
from msnb_pymc.reading.formats import archive
from msnb_pymc.report.workbook import of_table

TABLE = pd.DataFrame(
    {
        "site": ["007", "007", "012", "012"],
        "road": ["Größe", "população", "Größe", "Ost"],
        "length": [0.34, np.nan, 1.5, 1.5],
        "y": [0, 3, 1, 2],
    }
)
CSV = writers.csv(TABLE)
MONTHS = pd.date_range("2019-11-01", periods=4, freq="MS")


def assert_is_table(frame, expected=TABLE):
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, check_exact=True)


def parquet(table):
    stream = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table, stream)
    return stream.getvalue().to_pybytes()


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_keeps_ids_accents_and_empty_cells(form):
    assert_is_table(read(FORMATS[form](TABLE)))


@pytest.mark.parametrize("form", ["gzip", "zip", "xls", "ods", "rds", "rdata", "spss", "stata"])
def test_half_a_file_is_refused(form):
    content = FORMATS[form](pd.concat([TABLE] * 50, ignore_index=True))
    with pytest.raises(ms.InputError, match="damaged"):
        read(content[: len(content) // 2])


@pytest.mark.parametrize(("form", "name"), [("dbf", "t.dbf"), ("sas transport 5", "t.xpt")])
def test_a_cut_file_does_not_lose_rows_in_silence(form, name, tmp_path):
    (tmp_path / name).write_bytes(FORMATS[form](TABLE)[:-50])
    with pytest.raises(ms.InputError, match="damaged"):
        ms.read_table(tmp_path / name)


def test_a_zip_with_several_tables_asks_which():
    content = zipped({"a.csv": CSV, "b.csv": writers.csv(TABLE[:2]), "__MACOSX/._a.csv": "x"})
    with pytest.raises(ms.InputError, match=r"--sheet a\.csv"):
        read(content)
    assert len(read(content, sheet="b")) == 2
    assert_is_table(read(zipped({"t.rds": writers.rds(TABLE), "info.pdf": "%PDF"})))


def test_a_zipped_shapefile_names_its_encoding():
    polish = TABLE.assign(road="Łódź")
    parts = {"r.shp": b"\0" * 999, "r.dbf": writers.dbf(polish, "cp1250"), "r.cpg": "1250"}
    assert_is_table(read(zipped(parts)), polish)
    assert_is_table(read(writers.dbf(polish, "cp1250", driver=0xC8)), polish)


def test_deleted_dbf_rows_are_skipped_with_a_word():
    frame, words = said(writers.dbf(TABLE, deleted=[1]))
    assert frame["y"].tolist() == [0, 1, 2]
    assert "1 row marked as deleted" in words


def understated(content):
    """The zip, with its directory claiming that the first file is small."""
    at = content.index(b"PK\x01\x02") + 24
    return content[:at] + (1000).to_bytes(4, "little") + content[at + 4 :]


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda raw: zipped({"t.csv": raw}), "limit is"),
        (gzip.compress, "more than the limit"),
        (lambda raw: zipped({"t.csv.gz": gzip.compress(raw)}), "more than the limit"),
        (lambda raw: understated(zipped({"t.csv": raw})), "damaged"),
        (lambda raw: zipped({"xl/workbook.xml": raw}), "unpacked workbook"),
        (lambda raw: zipped({"t.csv": raw[:99]}, zipfile.ZIP_BZIP2), "Unpack it first"),
    ],
    ids=["zip", "gzip", "nested", "understated", "workbook", "bzip2"],
)
def test_what_unpacks_past_the_limit_is_refused_without_being_held(pack, message, monkeypatch):
    content = pack(b"a,y\n" * 10**7)
    monkeypatch.setattr(limits, "FILE_BYTES", 3 * 10**7)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 10**7)
    monkeypatch.setattr(archive, "_KEPT_UNMEASURED", 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(ms.InputError, match=message):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**7
    finally:
        tracemalloc.stop()


def test_a_large_gzip_is_measured_and_then_read(monkeypatch):
    monkeypatch.setattr(archive, "_KEPT_UNMEASURED", 10)
    assert_is_table(read(gzip.compress(CSV)))


def test_a_polygon_is_one_cell_and_the_users_csv_limit_is_untouched():
    before = csv.field_size_limit()
    shapes = TABLE.assign(shape="POLYGON ((" + "10.25 47.125, " * 20_000 + "\n0 0))")
    assert_is_table(read(writers.csv(shapes)), shapes)
    assert csv.field_size_limit() == before


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("população", "cp1252"),
        ("Größe", "cp1252"),
        ("Töölö", "cp1252"),
        ("Население области", "cp1251"),
        ("東京都の人口と面積", "cp932"),
    ],
)
def test_a_legacy_encoding_is_guessed(word, encoding):
    assert list(read(f"id,{word}\n1,2\n3,4\n".encode(encoding))) == ["id", word]


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_keeps_a_last_row_with_blank_text_and_takes_an_encoding(version):
    table = pd.DataFrame({"y": [1.0, 0.0, 2.0], "road": ["XXXX", "b", ""]})
    content = writers.readstat("xport", table, file_format_version=version)
    frame = read(content.replace(b"XXXX", "Łódź".encode("cp1250")), encoding="cp1250")
    assert frame["y"].tolist() == [1, 0, 2]
    assert frame["road"][0] == "Łódź"


@pytest.mark.parametrize(
    ("kind", "form", "numbers"),
    [
        ("xport", "DATE9.", [21854, 21884, 21915, 21946]),
        ("xport", "MONYY7.", [21854, 21884, 21915, 21946]),
        ("xport", "YYMMN6.", [21854, 21884, 21915, 21946]),
        ("xport", "DATETIME20.", 86_400 * np.array([21854, 21884, 21915, 21946])),
        ("dta", "%tdMon_CCYY", [21854, 21884, 21915, 21946]),
        ("dta", "%tm", [718, 719, 720, 721]),
        ("sav", "MOYR8", [(d.date() - dt.date(1582, 10, 14)).total_seconds() for d in MONTHS]),
    ],
)
def test_dates_in_statistical_files(kind, form, numbers):
    table = pd.DataFrame({"t": np.array(numbers, float), "y": 1.0})
    frame = read(writers.readstat(kind, table, variable_format={"t": form}))
    assert frame["t"].tolist() == MONTHS.tolist()


def test_stata_weeks_and_years():
    days = pd.to_datetime(["2020-12-16", "2020-12-23", "2021-01-01"])
    table = pd.DataFrame({"w": days, "year": days})
    dates = {"w": "tw", "year": "ty"}
    frame = read(writers.saved(table, "to_stata", convert_dates=dates, write_index=False))
    assert frame.values.tolist() == [["2020w51", 2020], ["2020w52", 2020], ["2021w1", 2021]]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_make_a_category_only_if_every_value_has_one(kind):
    table = pd.DataFrame({"road": [2, 1, 2], "y": [0, 9, 3]})
    labels = {"road": {1: "urban", 2: "rural"}, "y": {9: "many"}}
    frame = read(writers.readstat(kind, table, variable_value_labels=labels))
    assert frame["road"].tolist() == ["rural", "urban", "rural"]
    assert frame["road"].cat.categories[0] == "urban"
    assert frame["y"].tolist() == [0, 9, 3]


def test_a_value_declared_missing_is_not_a_blank():
    table = pd.DataFrame({"id": [1, 2, 3], "y": [np.nan, 99, 3]})
    content = writers.readstat("sav", table, missing_ranges={"y": [99]})
    np.testing.assert_equal(read(content, blank="zero", count="y")["y"].tolist(), [0, np.nan, 3])


def test_r_files_hold_factors_and_several_objects():
    table = TABLE.assign(road=pd.Categorical(["b", None, "a", "b"], ["b", "a"]))
    frame = read(writers.rds(table, compression="bzip2"))
    assert frame["road"].cat.categories.tolist() == ["b", "a"]
    assert frame["road"].cat.codes.tolist() == [0, -1, 1, 0]
    content = writers.rda({"one": TABLE, "two": TABLE[:2]})
    with pytest.raises(ms.InputError, match="--sheet one"):
        read(content)
    assert len(read(content, sheet="two")) == 2
    with pytest.raises(ms.InputError, match="no data frame"):
        read(writers.rda({"m": np.eye(2)}))


def test_r_dates_are_dates_and_a_call_in_the_file_is_only_left_out():
    days = r_classed("Date", 14, [18262, "NA"])
    call = "6\n1\n262153\n4\nquit\n254"
    table = r_frame(2, day=days, code=r_vector(19, [call, call]), y=r_vector(13, [4, 5]))
    frame, words = said(r_file(table))
    assert frame["day"].tolist() == [pd.Timestamp("2020-01-01"), pd.NaT]
    assert list(frame) == ["day", "y"]
    assert "left out code" in words


def lettered_xpt(version):
    table = pd.DataFrame({"road": ["a", "Bcd", "e"], "y": [np.nan, np.nan, 3]})
    before, _, after = writers.readstat("xport", table, file_format_version=version).rpartition(
        b"." + bytes(7)
    )
    return before + b"A" + bytes(7) + after


@pytest.mark.parametrize(
    "content",
    [
        lambda: lettered_xpt(5),
        lambda: lettered_xpt(8),
        lambda: parquet(pa.table({"y": [None, np.nan, 3]})),
        lambda: r_file(r_frame(3, y=r_vector(13, [0, "NA", 3]))),
        lambda: r_file(r_frame(3, y=r_vector(14, [0, 99, 3], na_values=r_vector(14, [99])))),
        lambda: r_file(r_frame(3, y=r_vector(14, [0, 98, 3], na_range=r_vector(14, [97, "Inf"])))),
        lambda: writers.rds(pd.DataFrame({"y": ["", None, "3"]})),
        lambda: writers.readstat(
            "dta",
            pd.DataFrame({"y": [np.nan, "a", 3]}),
            missing_user_values={"y": ["a"]},
            variable_value_labels={"y": {3: "three"}},
        ),
    ],
    ids=["xpt 5", "xpt 8", "NaN", "NA", "na_values", "na_range", "NA in text", "labelled .a"],
)
def test_a_formats_own_missing_value_never_becomes_zero(content):
    frame = read(content(), blank="zero", count="y")
    np.testing.assert_equal(frame["y"].tolist(), [0, np.nan, 3])


def test_a_labelled_count_keeps_its_numbers_unless_they_are_codes():
    def counts(values, labels):
        table = pd.DataFrame({"y": values})
        return read(writers.readstat("dta", table, variable_value_labels={"y": labels}), count="y")

    assert counts([0, 2, 1], {0: "none", 1: "one", 2: "2 crashes"})["y"].tolist() == [0, 2, 1]
    assert counts([1, 2], {1: "0", 2: "1 to 5"})["y"].tolist() == ["0", "1 to 5"]


@pytest.mark.parametrize(
    "zone",
    ["Europe/London", "Europe/Moscow", "Asia/Kolkata", "Pacific/Auckland", "America/Sao_Paulo"],
)
def test_local_midnights_without_their_zone_keep_their_day(zone):
    days = pd.date_range("2009-01-05", "2015-12-31", freq="8W-MON")
    seconds = [day.timestamp() for day in days.tz_localize(zone)]
    frame = read(r_file(r_frame(len(days), day=r_classed("POSIXct", 14, seconds))))
    assert frame["day"].tolist() == days.tolist()


def test_data_frames_in_a_list():
    one, two = (r_frame(1, y=r_vector(13, [value])) for value in (4, 5))
    study = r_vector(19, [one, two], names=r_vector(16, ["counts", "sites"]))
    content = r_file(r_vector(19, [study], names=r_vector(16, ["study"])))
    assert read(content, sheet="counts")["y"].tolist() == [4]
    assert read(content, sheet="study$sites")["y"].tolist() == [5]
    with pytest.raises(ms.InputError, match="--sheet counts"):
        read(content)


@pytest.mark.parametrize(
    ("timing", "periods"),
    [
        ({}, ["2020-11", "2020-12", "2021-01"]),
        ({"start": (2020, 51), "freq": 52}, ["2020w51", "2020w52", "2021w1"]),
        ({"start": (2020, 1), "freq": 1}, [2020, 2021, 2022]),
        ({"freq": 26}, [1, 2, 3]),
        ({"epoch": (18262, 18269, 18276)}, list(pd.date_range("2020-01-01", periods=3, freq="7D"))),
    ],
)
def test_an_sts_object_is_a_panel(timing, periods):
    frame = read(writers.sts(**timing), count="cases")
    assert frame.to_dict("list") == {
        "unit": [*"AAABBBCCC"],
        "period": periods * 3,
        "cases": list(range(9)),
        "population": [10] * 3 + [20] * 3 + [30] * 3,
    }


def test_a_bad_date_in_a_dbf_matters_only_where_it_is_used():
    content = writers.dbf(pd.DataFrame({"day": ["20200131", "20200231"], "y": [1, 2]}))
    frame = read(content.replace(b"day" + bytes(8) + b"C", b"day" + bytes(8) + b"D"))
    assert frame["y"].tolist() == [1, 2]
    with pytest.raises(ms.InputError, match=r"row 1 \('20200231'\)"):
        ms.count(frame, unit="y", period="day", by="month")


@pytest.mark.parametrize(
    ("spelled", "encoding"),
    [
        ("ANSI 1250", "cp1250"),
        ("\ufeffWindows-1250\r\n", "cp1250"),
        ("OEM 852", "cp852"),
        ("88592", "iso8859-2"),
        ("ISO 8859-2", "iso8859-2"),
        ("28592", "iso8859-2"),
        ("885913", "iso8859-13"),
        ("65001", "utf-8"),
    ],
)
def test_the_spellings_of_a_shapefiles_encoding(spelled, encoding):
    polish = TABLE.assign(road="Łódź")
    assert_is_table(
        read(zipped({"r.dbf": writers.dbf(polish, encoding), "r.cpg": spelled})), polish
    )


def test_parquet_decimals_structs_lists_and_missing_codes():
    table = pa.table(
        {
            "length": [decimal.Decimal("0.34"), None],
            "at": [{"x": 1.5}, {"x": 2.5}],
            "shape": [[1, 2], [3]],
            "road": ["urban", "unknown"],
            "y": ["4", "-999"],
            "z": [-999, 1],
        }
    )
    frame, words = said(parquet(table), missing=["-999", "unknown"])
    expected = {
        "length": [0.34, np.nan],
        "at.x": [1.5, 2.5],
        "road": ["urban", np.nan],
        "y": [4, np.nan],
        "z": [np.nan, 1],
    }
    assert_is_table(frame, pd.DataFrame(expected))
    assert "left out shape" in words


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_polars_and_arrow_tables_serve_as_frames(library):
    import polars as pl

    def convert(frame):
        table = pa.Table.from_pandas(frame, preserve_index=False)
        if library == "arrow":
            return table
        return pl.from_arrow(table).with_columns(pl.col("road").cast(pl.Categorical))

    data, options = support.panel("nb"), {"model": "nb", "method": "mle"}
    data = data.iloc[::-1].reset_index(drop=True)
    fit, other = (support.fit(one, "y ~ x + road", **options) for one in (data, convert(data)))
    pd.testing.assert_frame_equal(other.summary(), fit.summary())
    future = data[data["year"] == 2005].assign(year=2006)
    assert ms.forecast(fit, future=convert(future)).equals(ms.forecast(fit, future=future))
    assert (
        ms.predict(fit, convert(future)).values.tolist() == ms.predict(fit, future).values.tolist()
    )
    with pytest.raises(ms.InputError, match="Collect"):
        support.fit(pl.from_pandas(data).lazy())


SHEET = [["site", "year", "lanes", "y"], *([s, t, 2, s + t % 2] for s in (1, 2) for t in (7, 8, 9))]


def merging(*ranges):
    return lambda book: [book["data"].merge_cells(cells) for cells in ranges]


@pytest.mark.parametrize("options", [{}, {"count": "y"}])
def test_a_merged_id_is_repeated_and_a_merged_count_is_not(options):
    change = merging("A2:A4", "A5:A7", "C2:C4", "C5:C7", "D2:D3")
    frame, words = said(workbook(change, data=SHEET), **options)
    assert frame["site"].tolist() == [1, 1, 1, 2, 2, 2]
    assert frame["lanes"].tolist() == [2] * 6
    np.testing.assert_equal(frame["y"].tolist(), [2, np.nan, 2, 3, 2, 3])
    assert "counted once" in words


def test_a_count_merged_in_a_wide_sheet_is_not_repeated():
    rows = [["site", 2019, 2020], ["a", 5, 1], ["b", 5, 2], ["c", 0, 3]]
    assert read(workbook(merging("B2:B3"), data=rows), wide=True)["count"].sum() == 11


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_passed_over(state):
    content = workbook(
        lambda book: setattr(book["lists"], "sheet_state", state), lists=SHEET[:4], data=SHEET
    )
    assert len(read(content)) == 6
    assert len(read(content, sheet="lists")) == 3


def test_a_sheets_errors_are_not_blanks_and_its_padded_ids_keep_their_zeros():
    def pad(book):
        for cell in book["data"]["A"][1:]:
            cell.number_format = "00000"

    rows = [["site", "y"], [1001, "#N/A"], [1002, None], [48201, 4]]
    frame = read(workbook(pad, data=rows), blank="zero", count="y")
    assert frame["site"].tolist() == ["01001", "01002", "48201"]
    np.testing.assert_equal(frame["y"].tolist(), [np.nan, 0, 4])


def test_ods_errors_padded_ids_and_merged_cells():
    def cell(text, about='office:value-type="string"'):
        return f"<table:table-cell {about}><text:p>{text}</text:p></table:table-cell>"

    site = cell("007", 'office:value-type="float" office:value="7" table:number-rows-spanned="2"')
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    rows = [
        cell("site") + cell("y"),
        site + cell("#N/A", error),
        "<table:covered-table-cell/>" + cell(4, 'office:value-type="float" office:value="4"'),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>",
    }
    frame = read(zipped(parts), blank="zero", count="y")
    np.testing.assert_equal(frame.values.tolist(), [["007", np.nan], ["007", 4]])


def test_an_export_beyond_excels_rows_is_refused():
    with pytest.raises(ms.InputError, match=r"1,048,577.*\.csv"):
        of_table(pd.DataFrame({"y": np.zeros(2**20, int)}))


def test_a_csv_imports_none_of_the_other_formats_libraries(tmp_path):
    (tmp_path / "t.csv").write_text("site,Jan 2020,Feb 2020\na,1,2\nb,3,4\n")
    libraries = {
        "babel",
        "dbfread",
        "epiweeks",
        "openpyxl",
        "pyreadstat",
        "python_calamine",
        "rdata",
    }
    code = "import sys, msnb_pymc as ms; ms.read_table('t.csv', wide=True); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "pandas" in loaded
    assert not libraries & set(loaded)
