import json

import numpy as np
import pandas as pd
import pytest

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
    events = crashes(*(("01", mp, 2020) for mp in (0, 1, 1.5, 2, 2.5, 4, -1, None)), ("2", 1, 2022))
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
        (ROADS.assign(road=[1, 1, 1, 2]), "leading zeros included"),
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
