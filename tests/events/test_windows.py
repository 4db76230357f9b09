"""Counting in windows of one length, by kind, from several files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msnb_pymc as ms

PLACING = {"period": "year", "route": "route", "at": "mp", "from_": "begin", "to": "end"}
FLAGS = "--period year --route route --at mp --from begin --to end".split()  # noqa: SIM905


def inventory_of(year, limits, **columns):
    table = {"route": "02", "year": year, "begin": limits[:-1], "end": limits[1:]}
    return pd.DataFrame(table | columns)


def random_roads(seed):
    """Two routes over three years, with limits that move and a gap in each."""
    rng, parts = np.random.default_rng(seed), []
    for route in ("02", "5"):
        for year in (2019, 2020, 2021):
            limits = np.unique(np.append([0, 430], rng.integers(1, 430, 25))) / 100
            part = inventory_of(year, limits, aadt=rng.integers(1, 9, len(limits) - 1) * 1000)
            parts.append(part.assign(route=route).drop(index=7))
    events = {"route": rng.choice(["02", "5"], 600), "year": rng.integers(2019, 2022, 600)}
    events |= {"mp": rng.integers(0, 430, 600) / 100, "severity": rng.integers(1, 5, 600)}
    return pd.DataFrame(events), pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("hundredths", [10, 30, 50, 700])
def test_windows_agree_with_a_reading_by_hundredths_of_a_mile(hundredths):
    events, roads = random_roads(hundredths)
    panel = ms.count(
        events, units=roads, **PLACING, window=hundredths / 100, kind={"KA": "severity <= 2"}
    )
    ends = (roads[["begin", "end"]] * 100).round().astype(int)
    steps = roads.assign(step=list(map(range, ends["begin"], ends["end"]))).explode("step")
    events["step"] = (events["mp"] * 100).round().astype(int)
    steps["step"] = steps["step"].astype(int)
    steps["window"] = steps["step"] // hundredths
    keys = ["route", "window", "year"]
    placed = events.merge(steps).assign(KA=lambda table: table["severity"] <= 2).groupby(keys)
    wanted = steps.groupby(keys).agg(length=("step", "size"), aadt=("aadt", "mean"))
    wanted = wanted.assign(count=placed.size(), KA=placed["KA"].sum()).fillna(0)
    panel["window"] = (panel["begin"] * 100 / hundredths).round().astype(int)
    found = panel.set_index(keys).sort_index()
    assert found.index.equals(wanted.index)
    assert np.allclose(found[["count", "KA", "aadt"]], wanted[["count", "KA", "aadt"]])
    assert np.allclose(found["length"] * 100, wanted["length"])
    assert np.allclose(found["end"] - found["begin"], hundredths / 100)
    assert len(panel.attrs["unmatched"]) == len(events) - found["count"].sum() > 0


@pytest.mark.parametrize(
    ("name", "factor"), [("seg_lng", 1), ("Length", 1), ("x9", 1), ("x9", 5280), ("x9", 1.609344)]
)
def test_the_inventorys_own_length_does_not_come_through(name, factor):
    events, roads = random_roads(0)
    roads[name] = ((roads["end"] - roads["begin"]) * factor).round(4)
    panel = ms.count(events, units=roads.assign(lanes=1), **PLACING, window=0.5)
    assert name not in panel
    assert {"lanes", "aadt", "length"} <= set(panel)


def test_text_takes_its_commonest_value_and_gaps_come_from_the_nearest_year():
    roads = pd.concat(
        inventory_of(year, [0, 0.1, 0.2, 0.5], surface=["A", "A", "P"], speed=speed, aadt=aadt)
        for year, speed, aadt in [
            (2017, 30, 10),
            (2018, np.nan, [0, 0, 20]),
            (2019, np.nan, 0),
            (2020, 60, 40),
        ]
    )
    events = pd.DataFrame({"route": "2", "year": range(2017, 2021), "mp": 0.3})
    panel = ms.count(events, units=roads, **PLACING, window=0.5)
    assert panel["surface"].tolist() == ["P"] * 4
    assert panel["speed"].tolist() == [30, 30, 60, 60]
    assert panel["aadt"].tolist() == [10, 20, 20, 40]
    said = " ".join(panel.attrs["warnings"])
    assert "speed in 2 rows of 2018, 2019" in said
    assert "aadt is 0 in 5 rows" in said


def test_kinds_that_overlap_are_empty_or_meet_empty_cells_are_named():
    events = pd.DataFrame({"site": "a", "year": 2020, "severity": [1, 2, 3, np.nan]})
    kinds = ["KA=severity <= 2", "AB=severity >= 2", "none=severity > 9"]
    panel = ms.count(events, unit="site", period="year", kind=kinds)
    assert panel.loc[0, ["count", "KA", "AB", "none"]].tolist() == [4, 2, 2, 0]
    said = " ".join(panel.attrs["warnings"])
    assert "KA and AB share 1 event" in said
    assert "No counted event is of the kind none" in said
    assert "severity is empty for 1 event" in said


def test_events_that_the_kinds_leave_out_are_named():
    events = pd.DataFrame({"site": "a", "year": 2020, "severity": [0, 1, 2, 2]})
    panel = ms.count(
        events, unit="site", period="year", kind=["A=severity == 1", "B=severity == 2"]
    )
    assert "leave out 1 event, with severity 0" in " ".join(panel.attrs["warnings"])


def test_a_pattern_of_inventories_without_its_quotes_is_named(yearly):
    assert "roads_2020.csv looks like an inventory" in yearly("roads_2020.csv")[2]


def test_a_crash_is_of_a_kind_if_any_of_its_rows_is():
    people = pd.DataFrame({"site": "a", "year": 2020, "crash": [1, 1, 2], "hurt": [0, 1, 0]})
    panel = ms.count(people, unit="site", period="year", distinct="crash", kind={"K": "hurt == 1"})
    assert panel.loc[0, ["count", "K"]].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": ["severity == 1"]}, "takes a name, = and a condition"),
        ({"kind": ["K=severity < 2", "k=severity > 2"]}, "given twice"),
        ({"kind": {"aadt": "severity < 2"}}, "name of the panel's column"),
        ({"kind": {"K": "sevrity < 2"}}, "In --kind K: Unknown column"),
        ({"window": 0}, "a length above 0"),
        ({"window": 0.5, "unit": "route"}, "Leave out --unit"),
    ],
)
def test_mistakes_are_named(options, message):
    events, roads = random_roads(0)
    with pytest.raises(ms.InputError, match=message):
        ms.count(events, units=roads, **PLACING, **options)


@pytest.fixture
def yearly(run):
    """Writes a file of each kind for each year, and counts them with more flags."""
    events, roads = random_roads(1)
    for year in (2019, 2020, 2021):
        events[events["year"] == year].to_csv(f"crashes_{year}.csv", index=False)
        own = roads[roads["year"] == year].drop(columns="year")
        own.iloc[:, :: -1 if year == 2020 else 1].to_csv(f"roads_{year}.csv", index=False)

    def count(*more):
        return run("count", "crashes_*", *more, "--units", "roads_*", *FLAGS, "--window", 0.5)

    return count


def test_yearly_files_give_the_panel_of_one_table(yearly):
    status, _, said = yearly("--out", "panel.csv")
    events, roads = random_roads(1)
    wanted = ms.count(events, units=roads, **PLACING, window=0.5)
    found = ms.read_table("panel.csv")
    assert status == 0
    assert "roads_2019.csv is of 2019" in said
    pd.testing.assert_frame_equal(found, wanted[found.columns], check_dtype=False)
    assert " of crashes_2019.csv," in Path("panel_unmatched.csv").read_text()


def test_a_file_that_is_given_twice_is_refused(yearly):
    assert "crashes_2020.csv is given twice" in yearly("crashes_2020.csv")[2]
    Path("again.csv").write_bytes(Path("crashes_2020.csv").read_bytes())
    status, _, said = yearly("again.csv")
    assert status == 2
    assert "again.csv is a copy of crashes_2020.csv" in said


def test_files_whose_columns_differ(yearly):
    text = Path("crashes_2020.csv").read_text()
    Path("crashes_2020.csv").write_text(text.replace("severity", "injury").replace("mp", "MP"))
    status, printed, said = yearly("--out", "panel.csv", "--json")
    assert (status, json.loads(printed)["events"]) == (0, 600)
    assert "severity is not in crashes_2020.csv" in said
    status, _, said = yearly("--kind", "KA=severity <= 2")
    assert status == 2
    assert "'severity' is needed, and is not in crashes_2020.csv" in said


def test_an_inventory_whose_name_has_no_year_is_refused(yearly):
    Path("roads_2021.csv").rename("roads_new.csv")
    assert "That is not so of roads_new.csv" in yearly()[2]


def test_dates_by_month_use_the_inventory_of_their_year(yearly, run):
    crashes = pd.DataFrame({"route": "5", "mp": 0.0, "date": ["2019-01-01", "2021-12-31"]})
    crashes.to_csv("dated.csv", index=False)
    flags = ["--period", "date", "--by", "month", *FLAGS[2:], "--window", 5, "--out", "panel.csv"]
    assert run("count", "dated.csv", "--units", "roads_*", *flags)[0] == 0
    panel = ms.read_table("panel.csv")
    assert (len(panel), panel["count"].sum()) == (72, 2)
    assert (panel["month"].str[:4] == panel["year"].astype(str)).all()


def test_summed_costs_point_to_weights():
    events = pd.DataFrame({"site": "a", "year": 2020, "cost": [7400, 4_900_000]})
    panel = ms.count(events, unit="site", period="year", sum="cost")
    assert any("--weight" in note for note in panel.attrs["warnings"])
