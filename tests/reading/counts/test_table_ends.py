"""Where a table's counts end, and what it holds besides: totals, other series, quiet units."""

import io

import numpy as np
import pandas as pd
import pytest
import support
from writers import read, said

import msnb_pymc as ms
from msnb_pymc.reading.counts import ending

KEYS = {"unit": "site", "period": "t", "count": "y"}
BUSY = np.random.default_rng(0).poisson(6, (4, 10)) + 1  # simulated
RARE = np.array([[0, 1, 0, 0, 0, 0, 1, 0, 0, 1], [1, 0, 0, 0, 0, 2, 0, 0, 0, 0]])


def table(counts, layout, silent=0, mark=""):
    """Weeks from 202501, of which the last `silent` have only `mark`."""
    cells = np.column_stack([counts.astype(str), np.full((len(counts), silent), mark)])
    sites = pd.Index([f"Area {'ABCD'[i]}" for i in range(len(cells))], name="site")
    frame = pd.DataFrame(cells, sites, pd.Index(202501 + np.arange(cells.shape[1]), name="t"))
    if layout == "long":
        return frame.stack().rename("y").to_csv()
    return (frame if layout == "wide" else frame.T).to_csv()


def options_of(layout):
    return KEYS | ({} if layout == "long" else {layout: True})


def grid(frame):
    return frame.pivot(index="site", columns="t", values="y").to_numpy().tolist()


@pytest.mark.parametrize("layout", ["long", "wide", "wide_units"])
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(("mark", "option"), [("", "blank"), ("-", "dash")])
def test_periods_to_come_are_left_out_and_real_zeros_stay(layout, cumulative, mark, option):
    options = options_of(layout) | {option: "zero", "absent": "zero", "cumulative": cumulative}

    def reading(counts, **more):
        written = counts.cumsum(axis=1) if cumulative else counts
        return said(table(written, layout, 6, mark), **options, **more)

    frame, words = reading(BUSY)
    assert grid(frame) == BUSY.tolist()
    assert "--until 202516" in words
    assert grid(reading(BUSY, until=202513)[0]) == np.pad(BUSY, ((0, 0), (0, 3))).tolist()
    frame, words = reading(RARE)
    assert grid(frame) == np.pad(RARE, ((0, 0), (0, 6))).tolist()
    assert "--until 202510" in words


def test_absent_rows_are_not_added_to_periods_to_come():
    text = table(BUSY, "long") + "Area A,202513,\nArea A,202514,\n"
    assert grid(read(text, absent="zero", **KEYS)) == BUSY.tolist()


def test_last_rows_that_stay_empty_are_kept_for_their_covariates():
    assert len(read(table(BUSY, "long", 6), dash="zero", absent="zero", **KEYS)) == 64


def test_zeros_that_are_written_stay():
    assert len(read(table(BUSY, "wide", 6, "0"), wide=True, blank="zero", **KEYS)) == 64


def test_a_closed_season_is_real_the_next_time():
    counts = np.tile([40] * 44 + [0] * 8, 2)[:-8]
    assert ending.could_be_real(counts, np.arange(96), 8)
    assert not ending.could_be_real(counts[:44], np.arange(44), 8)


@pytest.mark.parametrize("name", ["flu_bybw", "measles_weser_ems", "measles_germany", "dengue_rio"])
def test_real_silences_stay_and_blanks_after_an_outbreak_go(real_data, name):
    rows = pd.read_csv(real_data / f"{name}.csv", usecols=["t", "cases"])
    totals = rows.groupby("t")["cases"].sum()

    def is_kept(last, silent):
        earlier = rows[rows["t"] <= last]
        return ending.could_be_real(earlier["cases"].to_numpy(), earlier["t"].to_numpy(), silent)

    busy = totals.index[totals > 0]
    gaps = np.diff(busy, append=totals.index[-1] + 1) - 1
    assert all(is_kept(last, gap) for last, gap in zip(busy, gaps, strict=True) if gap)
    assert not any(is_kept(last, 4) for last in totals.index[totals > 50][::5])


def test_periods_that_were_left_out_still_show_that_the_rest_are_weeks():
    frame = read(table(BUSY, "wide", 6), wide=True, blank="zero", **KEYS)
    panel = support.model_of(frame, "y ~ 1", model="nb", period="t").panel
    assert panel.period_labels(10, 13).tolist() == [202511, 202512, 202513]


def test_until_cuts_any_table_and_extends_one_with_absent_rows():
    text = "site,year,week,y\na,2024,51,1\na,2025,1,3\nb,2024,52,2\n"
    keys = KEYS | {"period": "year,week", "period_format": "isoweek"}
    assert read(text, until="2024-W52", **keys)["y"].tolist() == [1, 2]
    frame = read(text, until="2025-W02", absent="zero", **keys)
    assert frame["y"].tolist() == [1, 0, 3, 0, 0, 2, 0, 0]
    assert frame["week"].tolist()[:4] == [51, 52, 1, 2]
    for wrong in ("soon", "2024-W01", "2052-W01", 2025):
        with pytest.raises(ms.InputError, match="from 2024-W51 to 2025-W01"):
            read(text, until=wrong, **keys)


def nested(order=1, total=True):
    names = ["North", ".. A", ".. B", "South", ".. C", ".. D"]
    lines = [BUSY[:2].sum(axis=0), *BUSY[:2], BUSY[2:].sum(axis=0), *BUSY[2:]]
    frame = pd.DataFrame(lines, pd.Index(names, name="site"), range(2001, 2011))[::order]
    if total:
        frame.loc["Total"] = BUSY.sum(axis=0)
    return frame.rename_axis(columns="t")


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (nested().to_csv(), "wide"),
        (nested(-1).to_csv(), "wide"),
        (nested().reset_index().iloc[:, ::-1].to_csv(index=False), "wide"),
        (nested(total=False).to_csv(), "wide"),
        (nested().assign(Total=nested().sum(axis=1)).to_csv(), "wide"),
        (nested().T.to_csv(), "wide_units"),
        (nested().stack().rename("y").to_csv(), "long"),
    ],
    ids=["above", "below", "names last", "no total", "two totals", "across", "long"],
)
def test_subtotals_are_skipped(text, layout):
    frame, words = said(text, **options_of(layout))
    assert (grid(frame), sorted(set(frame["site"]))) == (BUSY.tolist(), list("ABCD"))
    assert "2 subtotals" in words
    assert "add" not in words


def test_where_may_ask_for_the_subtotals():
    frame = read(nested().to_csv(), wide=True, where="site in ['North', 'South']", **KEYS)
    assert grid(frame) == BUSY.reshape(2, 2, 10).sum(axis=1).tolist()


def test_a_total_that_the_rows_do_not_give_is_named():
    apart = nested().iloc[[0, 3, 1, 4, 2, 5, 6]].to_csv()
    with pytest.raises(ms.InputError, match=f"says {BUSY.sum()}, .* {2 * BUSY.sum()}.*--where"):
        read(apart, wide=True, where="t > 2008", **KEYS)
    assert grid(read(apart, wide=True, where="site not in ['North', 'South']", **KEYS)) == (
        BUSY.tolist()
    )
    assert "none is missing" in said(nested().iloc[[1, 2, 4, 6]].to_csv(), wide=True, **KEYS)[1]


def test_where_picks_a_series_before_its_differences_and_periods_after():
    text = "site,t,y,kind\na,1,5,new\na,2,1,new\na,3,2,new\na,1,5,sum\na,2,6,sum\na,3,8,sum\n"
    frame = read(text, cumulative=True, where="kind == 'sum' and t > 1", **KEYS)
    assert frame["y"].tolist() == [1, 2]
    with pytest.raises(ms.InputError, match="pick one set, as with --where"):
        read(text, cumulative=True, **KEYS)


def test_a_unit_or_period_that_only_another_series_has_is_zero():
    text = "site,t,y,ill,pop\na,1,2,flu,9\na,1,7,tb,9\na,2,4,flu,9\nb,1,1,tb,8\nb,3,5,tb,8\n"
    frame = read(text, absent="zero", where="ill == 'flu'", **KEYS)
    assert grid(frame) == [[2, 4, 0], [0, 0, 0]]
    assert frame["pop"].tolist() == [9, 9, 9, 8, 8, 8]


@pytest.mark.parametrize("layout", ["long", "wide", "wide_units"])
def test_a_list_supplies_the_units_without_a_case(layout):
    every = io.StringIO("name;size\nAREA A;1,5\nArea B;2\nArea Z;3\n")
    frame = read(table(BUSY[:2], layout, 6), blank="zero", units=every, **options_of(layout))
    assert grid(frame) == [*BUSY[:2].tolist(), [0] * 10]
    assert frame.groupby("site")["size"].mean().tolist() == [1.5, 2, 3]


def test_a_list_may_be_one_column_of_names_with_spaces():
    every = io.StringIO("Reporting area\nArea A\nArea B\n4201 Vila Nova\n")
    frame = read(table(RARE, "wide"), wide=True, units=every, **KEYS)
    assert frame["site"].unique().tolist() == ["Area A", "Area B", "4201 Vila Nova"]


def test_a_list_may_have_a_row_for_each_year_and_ids_without_their_zeros():
    text = "site,t,y,rain\n01,2020,1,7\n01,2021,2,8\n12,2020,3,7\n12,2021,4,8\n"
    every = pd.DataFrame({"site": [1, 1, 12, 12, 30], "t": [2020, 2021, 2020, 2021, 2021]})
    frame = read(text, units=every.assign(size=range(5)), **KEYS)
    assert frame.iloc[-1].tolist() == ["30", 2021, 0, 8, 4]
    assert frame["size"].tolist() == [0, 1, 2, 3, 4]


def test_a_list_that_does_not_fit_is_named():
    text = table(RARE, "long")
    with pytest.raises(ms.InputError, match="None of the table's units"):
        read(text, units=pd.DataFrame({"site": [1, 2]}), **KEYS)
    with pytest.raises(ms.InputError, match="Area A twice"):
        read(text, units=pd.DataFrame({"site": "Area A", "size": [1, 2]}), **KEYS)
    assert "lacks 1 unit" in said(text, units=pd.DataFrame({"site": ["Area A"]}), **KEYS)[1]


def ragged(counts, layout):
    """The text and its options. A zero is blank, a dash, or has no row."""
    frame = pd.DataFrame(counts, [f"d{i:03d}" for i in range(len(counts))])
    frame = frame.rename_axis("site").set_axis(pd.Index(frame.columns + 1, name="t"), axis=1)
    if layout == "absent":
        rows = frame.stack().rename("y")
        return rows[rows > 0].to_csv(), KEYS | {"absent": "zero"}
    text = frame.astype(str).replace("0", "-" if layout == "dash" else "").to_csv()
    return text, KEYS | {"wide": True, layout: "zero"}


@pytest.mark.parametrize(
    ("layout", "cumulative"),
    [("blank", False), ("dash", False), ("absent", False), ("blank", True), ("absent", True)],
)
@pytest.mark.parametrize(("units", "period"), [(1, 11), (1, 14), (2, 11), (20, 11)])
def test_what_only_some_units_have_reported_leaves_the_rest_missing(
    layout, cumulative, units, period
):
    counts = np.random.default_rng(0).poisson(20, (40, 16))  # simulated
    counts[3, 0] = 0
    expected = counts[:, :period].astype(float)
    expected[:, 10:] = np.nan
    expected[:units, -1] = counts[:units, period - 1]
    counts = np.pad(np.nan_to_num(expected).astype(int), ((0, 0), (0, 16 - period)))
    text, options = ragged((counts > 0) * counts.cumsum(axis=1) if cumulative else counts, layout)
    frame, words = said(text, cumulative=cumulative, **options)
    if cumulative and period > 11:  # the rise may belong to any of the periods before
        expected[:units, -1] = np.nan
    np.testing.assert_array_equal(grid(frame), expected)
    assert f"If they are zeros, give --until {period}" in words
    if not cumulative:
        assert grid(read(text, until=period, **options)) == counts[:, :period].tolist()


def test_half_a_report_is_noticed_as_an_outbreak_takes_off():
    counts = np.tile([1, 2, 1, 2, 8, 30], (40, 1))
    counts[::2, -1] = 0
    text, options = ragged(counts, "absent")
    np.testing.assert_array_equal(grid(read(text, **options)), np.where(counts, counts, np.nan))


def test_a_ragged_end_leaves_flags_their_meaning():
    rows = [f"s{i},{t},9," for i in range(10) for t in range(1, 9)]
    rows[:2] = ["s0,1,,-", "s0,2,,U"]
    rows += ["s0,9,4,", *(f"s{i},9,,-" for i in range(1, 10))]
    frame = read("site,t,y,remark\n" + "\n".join(rows), blank="zero", **KEYS)
    np.testing.assert_equal(frame["y"].tolist(), [0, np.nan, *[9] * 78, 4, *[np.nan] * 9])


def test_listed_units_get_no_zeros_in_a_period_that_few_have_reported():
    text, options = ragged(np.column_stack([BUSY, [3, 0, 0, 0]]), "blank")
    every = pd.DataFrame({"site": ["d000", "d001", "d002", "d003", "quiet"]})
    assert read(text, units=every, **options).query("site == 'quiet'")["y"].tolist() == [0] * 10


def test_units_that_closed_long_ago_leave_the_zeros_of_the_others():
    counts = np.random.default_rng(0).poisson([[20]] * 20 + [[1]] * 20, (40, 16))  # simulated
    counts[:10, 8:] = 0
    text, options = ragged(counts, "blank")
    assert grid(read(text, **options)) == counts.tolist()


def real_counts(folder, name):
    rows = pd.read_csv(folder / f"{name}.csv")
    return rows.pivot(index="district", columns="t", values="cases").to_numpy()


@pytest.mark.parametrize(("month", "reporters"), [(53, 1), (60, 1), (52, 5)])
def test_dengue_with_a_ragged_end(real_data, month, reporters):
    whole = real_counts(real_data, "dengue_rio")
    complete = min(month - 1, 52)
    counts = whole * (np.arange(84) < complete)
    counts[:reporters, month - 1] = 1
    text, options = ragged(counts, "blank")
    found = np.array(grid(read(text, **options)))
    np.testing.assert_array_equal(found[:, :complete], whole[:, :complete])
    assert found.shape[1] == month
    assert found[:, complete:][~np.isnan(found[:, complete:])].tolist() == [1] * reporters


@pytest.mark.parametrize("name", ["flu_bybw", "measles_weser_ems", "measles_germany", "dengue_rio"])
def test_a_real_panel_is_whole_wherever_it_is_cut(real_data, name):
    counts = real_counts(real_data, name)
    for stop in range(2, counts.shape[1] + 1):
        assert ending.whole_periods(counts[:, :stop], counts[:, :stop] > 0) == stop
