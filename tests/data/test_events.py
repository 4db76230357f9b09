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
    with pytest.warns(ms.MsnbWarning, match="matches 6 of 9 events.*5 on no segment, 1 with no mp"):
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
    [("mp > 1", 12), ("yr >= 2021", 8), ("rd == '01' and mp < 1", 9), ("notna(mp)", 12)],
)
def test_where_makes_zeros_only_where_events_could_have_passed(where, rows):
    events = crashes(("01", 0.5, 2020), ("01", 1.5, 2021), ("02", 3, 2022))
    assert len(ms.count(events, period="yr", units=ROADS, where=where, **PLACING)) == rows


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
