import json

import numpy as np
import pandas as pd
import pytest
import writers

import msnb_pymc as ms

PLACING = {"route": "rd=road", "at": "mp", "from_": "beg", "to": "end"}
ROADS = pd.DataFrame(
    {
        "road": ["01", "01", "01", "02"],
        "beg": [0, 1, 3, 0],
        "end": [1, 2, 4, 5.5],
        "aadt": [5, 6, 7, 8],
    }
)


def crashes(*rows):
    return pd.DataFrame(rows, columns=["rd", "mp", "yr"])


def test_a_segment_holds_its_beginning_and_not_its_end():
    events = crashes(*(("01", mp, 2020) for mp in (0, 1, 1.5, 2, 2.5, 4, -1, None)), ("3", 1, 2022))
    events.index = [0] * 9  # as after a concatenation
    with pytest.warns(ms.MsnbWarning, match="6 of 9 events went.*5 on no segment, 1 with no mp"):
        panel = ms.count(events, period="yr", units=ROADS, **PLACING)
    assert list(panel) == ["segment", "yr", "count", "road", "beg", "end", "aadt"]
    assert panel.query("yr == 2020")["count"].tolist() == [1, 2, 0, 0]
    assert panel["yr"].tolist() == [2020, 2021, 2022] * 4
    assert panel.attrs["unmatched"] == [3, 4, 5, 6, 7, 8]


def test_placing_equals_a_search_year_by_year():
    rng, parts = np.random.default_rng(0), []
    for year in (2019, 2020):
        for road in "AB":
            cuts = np.sort(rng.choice(40, 12, replace=False)) / 4
            parts.append(
                pd.DataFrame({"year": year, "road": road, "beg": cuts[:-1], "end": cuts[1:]})
            )
    units = pd.concat(parts).sample(frac=0.8, random_state=0)
    events = crashes(
        *zip(
            rng.choice([*"ABC"], 500),
            rng.integers(40, size=500) / 4,
            rng.integers(2018, 2021, 500),
            strict=True,
        )
    )
    panel = ms.count(events, period="yr=year", units=units, **PLACING)
    assert len(panel) == len(units)
    for row in panel.to_dict("records"):
        inside = events["mp"].between(row["beg"], row["end"], inclusive="left")
        assert (
            row["count"]
            == (inside & (events["rd"] == row["road"]) & (events["yr"] == row["year"])).sum()
        )
    assert panel["count"].sum() + len(panel.attrs["unmatched"]) == 500


@pytest.mark.parametrize(
    "spell", [str, pd.Timestamp, lambda text: f"{pd.Timestamp(text):%d.%m.%Y %H:%M}"]
)
@pytest.mark.parametrize(
    ("by", "filled", "periods"),
    [
        ("year", {2020: 2, 2021: 2}, 2),
        ("quarter", {"2020Q4": 2, "2021Q1": 1, "2021Q2": 1}, 3),
        ("month", {"2020-12": 2, "2021-01": 1, "2021-04": 1}, 5),
        ("week", {"2020-W53": 3, "2021-W15": 1}, 16),
    ],
)
def test_dates_are_binned(spell, by, filled, periods):
    days = ["2020-12-31 08:00", "2020-12-31 23:59", "2021-01-03 00:00", "2021-04-15 12:30"]
    panel = ms.count(
        pd.DataFrame({"site": "a", "when": map(spell, days)}), unit="site", period="when", by=by
    )
    assert len(panel) == periods
    assert panel.set_index(by)["count"].loc[lambda counts: counts > 0].to_dict() == filled


def test_months_take_their_years_covariates_and_uncovered_years_go():
    units = pd.DataFrame({"id": "a", "year": [2019, 2020, 2021], "aadt": [1, 2, 3]})
    events = pd.DataFrame({"site": "a", "day": ["2020-11-15", "2021-01-20"], "hurt": [2, 3]})
    with pytest.warns(ms.MsnbWarning, match="rows for 2019 are left out"):
        panel = ms.count(
            events, unit="site=id", period="day=year", by="month", sum="hurt", units=units
        )
    assert panel[["month", "count", "aadt"]].to_numpy().tolist() == [
        ["2020-11", 2, 2],
        ["2020-12", 0, 2],
        ["2021-01", 3, 3],
    ]


@pytest.mark.parametrize(
    ("where", "rows"),
    [("mp >= 1", 9), ("yr >= 2021", 8), ("rd == '01' and mp < 1", 3), ("notna(mp)", 12)],
)
def test_where_makes_zeros_only_where_events_could_have_passed(where, rows):
    events = crashes(("01", 0.5, 2020), ("01", 1.5, 2021), ("02", 3, 2022))
    assert len(ms.count(events, period="yr", units=ROADS, where=where, **PLACING)) == rows


@pytest.mark.parametrize(
    ("where", "counts"),
    [
        ("day >= '2020-01-01'", {"a": [1, 1], "b": [1, 0]}),
        ("yr >= 2020 and hurt > 0", {"a": [0, 1], "b": [1, 0]}),
        ("county == 'Y'", {"b": [0, 1, 0]}),
        ("hurt == 0 and day >= '2019-01-01'", {"a": [0, 1, 0], "b": [0, 0, 0]}),
    ],
)
def test_where_knows_dates_years_and_the_units_columns(where, counts):
    days = ["12/30/2019", "02/14/2020", "08/15/2020", "12/31/2021"]
    events = pd.DataFrame({"site": [*"aaba"], "day": days, "hurt": [1, 0, 2, 1]})
    events = events.assign(yr=[2019, 2020, 2020, 2021], county=[*"XXYX"])
    units = pd.DataFrame({"site": [*"ab"], "county": [*"XY"]})
    options = {"unit": "site", "period": "day", "by": "year", "units": units}
    panel = ms.count(events, where=where, **options)
    assert panel.groupby("site")["count"].agg(list).to_dict() == counts
    with pytest.warns(ms.MsnbWarning, match=r"only part of the days .* \(a, b in 2020\)"):
        ms.count(events, where="day >= '2020-07-01'", **options)
    with pytest.raises(ms.InputError, match="2019-12-31"):
        ms.count(events, where="day >= '07/01/2020'", **options)


@pytest.mark.parametrize("noisy", [np.float32, lambda ends: ends + 6e-14])
def test_rounding_noise_moves_no_event_at_a_boundary(noisy):
    posts = np.arange(32000, 32100) / 100
    units = pd.DataFrame({"road": "01", "beg": posts[:-1], "end": noisy(posts[1:])})
    events = crashes(*(("01", mp, 2020) for mp in posts[:-1]))
    assert (ms.count(events, period="yr", units=units, **PLACING)["count"] == 1).all()


def test_a_route_that_the_list_lacks_is_said():
    with pytest.warns(ms.MsnbWarning, match="no event with road 02"):
        ms.count(crashes(*[("01", 0.5, 2020)] * 80), period="yr", units=ROADS, **PLACING)


def test_the_panel_never_replaces_its_list(run):
    crashes(("01", 0.5, 2020)).to_csv("panel.csv", index=False)
    for out in ("panel.csv", "."):
        status, _, errors = run("count", "panel.csv", "--unit=rd", "--period=yr", "--out", out)
        assert status == 2 and "it is an input" in errors
    assert list(pd.read_csv("panel.csv")) == ["rd", "mp", "yr"]


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (ROADS.assign(end=[1.1, 2, 4, 5]), "overlap in 1 place.*row 0 runs from 0 to 1.1"),
        (ROADS.assign(end=[1, 0.5, 4, 5]), "not end before it begins: see row 1"),
        (ROADS.assign(road=[7, 7, 7, 2]), "Spell them alike"),
        (ROADS.assign(count=1), "already have a column"),
        (ROADS.drop(columns="road"), "In the units: Unknown column 'road'"),
        (None, "needs all of --units"),
    ],
)
def test_refusals(units, message):
    with pytest.raises(ms.InputError, match=message):
        ms.count(crashes(("01", 0.5, 2020)), period="yr", units=units, **PLACING)


def test_without_units_the_missing_zeros_are_said():
    with pytest.warns(ms.MsnbWarning, match="too few zeros"):
        panel = ms.count(crashes(("01", 1, 2020), ("02", 1, 2021)), unit="rd", period="yr")
    assert panel["count"].tolist() == [1, 0, 0, 1]


def test_washingtons_crash_list(run, real_data):
    folder = real_data / "as_saved"
    flags = "--period accyr=year --route rd_inv=road_inv --at milepost --from begmp --to endmp"
    files = folder / "wa_crash_list.csv", "--units", folder / "wa_inventory.csv"
    facts = json.loads(run("count", *files, *flags.split(), "--out", "panel.csv", "--json")[1])
    assert [facts[key] for key in ("rows", "units", "total", "unmatched")] == [7453, 4419, 3063, 1]
    assert (pd.read_csv("panel.csv")["count"] > 0).sum() == 1803
    assert pd.read_csv("panel_unmatched.csv")["reason"].tolist() == ["on no segment"]
    fit = "fit panel.csv --unit segment --period year --model nb --method mle --json --formula"
    assert json.loads(run(*fit.split(), "count ~ no_lanes")[1])["rows"] == 7453


def line_list(first, last, per_day):
    """`per_day` is a number of events, or a function of the days."""
    days = pd.date_range(first, last)
    counts = per_day(days) if callable(per_day) else per_day
    return pd.DataFrame({"area": "a", "day": days.repeat(np.asarray(counts, int)).astype(str)})


def counted(events, **options):
    """The counts by period, and all that was said."""
    panel = ms.count(events, **{"unit": "area", "period": "day"} | options)
    return panel.groupby(panel.columns[1])["count"].sum(), " ".join(panel.attrs["warnings"])


def on_weekdays(days):
    return 20 * (days.day_of_week < 5)


def in_summer(days):
    return 3 * days.month.isin(range(5, 10))


def outbreak(days):
    return np.round(60 * np.exp(-0.5 * ((days.day_of_year - 183) / 15) ** 2))


@pytest.mark.parametrize(
    ("first", "last", "per_day", "by", "ends"),
    [
        ("2024-01-01", "2024-06-18", 15, "week", ["2024-W01", "2024-W24"]),
        ("2024-01-04", "2024-06-22", 15, "week", ["2024-W02", "2024-W24"]),
        ("2024-01-01", "2024-06-20", on_weekdays, "week", ["2024-W01", "2024-W24"]),
        ("2024-01-01", "2024-06-21", on_weekdays, "week", ["2024-W01", "2024-W25"]),
        ("2024-01-01", "2024-06-30", on_weekdays, "month", ["2024-01", "2024-06"]),
        (
            "2024-01-01",
            "2024-06-18",
            lambda d: d.day_of_year % 17 == 0,
            "week",
            ["2024-W03", "2024-W25"],
        ),
        ("2009-01-01", "2011-12-31", 2, "week", ["2009-W02", "2011-W51"]),
        ("2024-01-02", "2024-06-30", 30, "month", ["2024-01", "2024-06"]),
        ("2024-01-02", "2024-06-30", on_weekdays, "week", ["2024-W01", "2024-W26"]),
        ("2021-01-04", "2024-03-28", on_weekdays, "month", ["2021-01", "2024-03"]),
        ("2024-01-02", "2024-11-27", on_weekdays, "month", ["2024-01", "2024-11"]),
        ("2024-01-05", "2024-06-25", 30, "month", ["2024-02", "2024-05"]),
        ("2024-01-05", "2024-06-25", on_weekdays, "month", ["2024-02", "2024-05"]),
        ("2021-01-01", "2023-12-29", 30, "year", [2021, 2023]),
        ("2021-01-01", "2023-06-30", 1, "year", [2021, 2022]),
        ("2021-01-01", "2023-12-31", in_summer, "year", [2021, 2023]),
        ("2021-01-01", "2023-07-15", in_summer, "year", [2021, 2022]),
        ("2021-01-01", "2021-12-31", outbreak, "month", ["2021-05", "2021-08"]),
        ("2021-01-01", "2023-05-01", lambda d: 40 * (d.day == 1), "quarter", ["2021Q1", "2023Q1"]),
        ("2021-01-01", "2023-06-01", lambda d: 40 * (d.day == 1), "quarter", ["2021Q1", "2023Q2"]),
    ],
)
def test_a_partial_period_goes_where_its_silence_is_no_accident(first, last, per_day, by, ends):
    events = line_list(first, last, per_day)
    counts, words = counted(events, by=by)
    assert counts.index[[0, -1]].tolist() == ends
    assert ("is no accident" in words) == (counts.sum() < len(events))
    assert "unmatched" not in words


def events_on(days):
    return pd.DataFrame(
        {"area": "a", "day": pd.Timestamp("2001-01-01") + pd.to_timedelta(days, "D")}
    )


def test_a_small_outbreak_keeps_its_ends_and_a_steady_list_that_is_cut_does_not():
    rng = np.random.default_rng(0)

    def loses_events(days):
        return counted(events_on(days), by="month")[0].sum() < len(days)

    outbreaks = [rng.normal(rng.uniform(150, 210), 10, 60).round() for _ in range(60)]
    assert np.mean(list(map(loses_events, outbreaks))) < 0.1
    cut_in_mid_june = [rng.integers(365 + 165, size=1000) for _ in range(20)]
    assert all(map(loses_events, cut_in_mid_june))


def test_influenzas_slow_start_stays_and_a_season_cut_short_goes(real_data):
    flu = pd.read_csv(real_data / "flu_bybw.csv")
    weeks = (flu["t"] - 1).repeat(flu["cases"]).to_numpy()
    events = events_on(7 * weeks + np.random.default_rng(0).integers(7, size=len(weeks)))
    counts, _ = counted(events, by="year")
    assert (counts.index.tolist(), counts.sum()) == (list(range(2001, 2009)), 21_921)
    assert counted(events[events["day"] < "2008-02-15"], by="year")[0].index[-1] == 2007
    mondays = events_on(7 * weeks)  # last winter's fall must not explain this winter's silence
    assert "--until" in counted(mondays[mondays["day"] < "2006-02-01"], by="year")[1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"by": "week", "until": "2024-W03"}, [70, 70, 20]),
        ({"by": "week", "until": "2024-01-20"}, [70, 70]),
        ({"by": "week", "until": "21.01.2024", "since": "2024-01-02"}, [70, 20]),
        ({"by": "week", "until": "2024-01", "since": "2023-W52"}, [0, 70, 70, 20, 0]),
        ({"by": "month", "until": pd.Timestamp("2024-03-30")}, [160, 0]),
        ({"by": "month", "until": "Feb 2024"}, [160, 0]),
        ({"by": "quarter", "until": 2024}, [160, 0, 0, 0]),
        ({"since": "2024-01-15", "until": "2024-01-17"}, [10, 10, 0]),
        ({"period_format": "isoweek"}, [70, 70]),
    ],
)
def test_since_and_until_keep_the_whole_periods_within_them(options, expected):
    counts, _ = counted(line_list("2024-01-01", "2024-01-16", 10), **options)
    assert counts.tolist() == expected


@pytest.mark.parametrize(
    ("periods", "since", "until", "expected"),
    [
        ([2020, 2021, 2022], 2019, "2022-12-30", [0, 1, 1]),
        (["2021-10", "2021-11", "2022-01"], "2021-10-02", 2021, [1, 0]),
        (["2021-10-01", "2021-11-01", "2021-12-01"], "2021-09", "2021-12-15", [0, 1, 1]),
        (["2021-W50", "2021-W51", "2021-W52"], "2021-W51", "2022-01-15", [1, 1, 0]),
        ([1, 2, 3], 2, "5", [1, 1, 0, 0]),
    ],
)
def test_since_and_until_on_periods_as_written(periods, since, until, expected):
    counts, _ = counted(pd.DataFrame({"area": "a", "day": periods}), since=since, until=until)
    assert counts.tolist() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "year"}, "covers whole.*--until 2024"),
        ({"by": "week", "since": "2024-W09", "until": "2024-W02"}, "Check --since and --until"),
        ({"by": "week", "until": "2024-W60"}, "Cannot place --until 2024-W60"),
        ({"by": "week", "until": "soon"}, "Cannot place --until soon"),
    ],
)
def test_a_list_with_no_whole_period_or_an_unreadable_end_is_refused(options, message):
    with pytest.raises(ms.InputError, match=message):
        counted(line_list("2024-01-01", "2024-03-16", 10), **options)


def test_years_counted_by_year_are_whole():
    counts, words = counted(pd.DataFrame({"area": "a", "day": [2019, 2020, 2022] * 50}), by="year")
    assert counts.tolist() == [50, 50, 0, 50] and "--until" not in words


def test_mmwr_weeks_begin_on_sunday():
    days = ["2025-12-27", "2025-12-28", "2026-01-03", "2026-01-04"]
    events = pd.DataFrame({"area": "a", "day": days})
    counts, _ = counted(events, by="week", period_format="mmwr")
    assert counts.to_dict() == {"2025-W52": 1, "2025-W53": 2, "2026-W01": 1}


def test_excels_serial_dates_are_binned():
    events = pd.DataFrame({"area": "a", "day": [43831, 43861.99, 43862.25]})
    assert counted(events, by="month")[0].to_dict() == {"2020-01": 2, "2020-02": 1}


def test_codes_for_an_unknown_place(run):
    zones = ["Z1", "Z2", "NA", "-1", "Z1", "NA"]
    pd.DataFrame({"zone": zones, "yr": 2020}).to_csv("list.csv", index=False)
    pd.DataFrame({"zone": ["Z1", "NA", "-1"]}).to_csv("zones.csv", index=False)

    def counts(*flags):
        keys = "--unit=zone", "--period=yr", "--out=panel.csv"
        errors = run("count", "list.csv", *keys, *flags)[2]
        panel = pd.read_csv("panel.csv", keep_default_na=False)
        return panel.set_index("zone")["count"].to_dict(), errors

    found, errors = counts()
    assert found == {"-1": 1, "Z1": 2, "Z2": 1} and "--missing -1" in errors
    assert counts("--missing=-1")[0] == {"Z1": 2, "Z2": 1}
    assert counts("--missing=-1", "--units=zones.csv")[0] == {"Z1": 2, "NA": 2, "-1": 1}
    countries = pd.DataFrame({"iso": ["ZA", "NA", "BW"], "yr": 2020})
    assert ms.count(countries, unit="iso", period="yr")["iso"].tolist() == ["BW", "NA", "ZA"]


def test_a_unit_in_two_columns_and_in_two_spellings():
    states, counties = ["KS", "NE", "KS", "KS"], ["Lincoln", "Lincoln", "Lincoln", "LINCOLN"]
    events = pd.DataFrame({"state": states, "county": counties, "yr": 2020})
    panel = ms.count(events, unit="state,county", period="yr")
    assert panel[["state,county", "count", "state"]].to_numpy().tolist() == [
        ["KS, Lincoln", 3, "KS"],
        ["NE, Lincoln", 1, "NE"],
    ]
    units = pd.DataFrame({"st": ["NE", "KS", "KS"], "name": ["Lincoln", "Ford", "Lincoln"]})
    panel = ms.count(events, unit="state,county=st,name", period="yr", units=units)
    assert panel["count"].tolist() == [1, 0, 3]


def test_a_crash_with_a_row_for_each_vehicle():
    events = pd.DataFrame({"crash_id": [1, 1, 2, 3, 3, 1], "day": [2020] * 5 + [2021]})
    events = events.assign(area="a", truck=[0, 1, 0, 1, 1, 0], hurt=[2, 2, 1, 4, 4, 1])
    assert "--distinct crash_id" in counted(events)[1]
    assert "--distinct" not in counted(events.assign(crash_id=range(6), road_id=7))[1]
    assert counted(events, distinct="crash_id")[0].tolist() == [3, 1]
    assert counted(events, distinct="crash_id", where="truck == 1")[0].tolist() == [2, 0]
    assert counted(events, distinct="crash_id", sum="hurt")[0].tolist() == [7, 1]
    with pytest.raises(ms.InputError, match="truck differs between the rows of one crash_id"):
        counted(events, distinct="crash_id", sum="truck")


def test_events_and_units_in_one_zip(run, tmp_path):
    files = {"crashes.csv": "site,yr\n1,2020\n1,2021\n", "sites.csv": "site,aadt\n1,50\n2,60\n"}
    (tmp_path / "both.zip").write_bytes(writers.zipped(files))
    tables = tmp_path / "both.zip", "--sheet=crashes", "--units", tmp_path / "both.zip"
    run("count", *tables, "--units-sheet=sites", "--unit=site", "--period=yr", "--out=panel.csv")
    assert pd.read_csv("panel.csv")["count"].tolist() == [1, 1, 0, 0]
