"""Files of releases on which the newest counts were once corrected wrongly, and a real outbreak."""

import pandas as pd
import pytest

PANEL = "--unit unit --period t --as-of as_of --formula y~1"
STATES = "--unit location --period date --as-of as_of --formula admissions~1"


def rows(command, line):
    return pd.DataFrame(command(f"nowcast {line} --seed 1")["nowcast"])


@pytest.mark.parametrize(
    ("name", "week", "truth"),
    [
        ("backfill", "2025-02-22", 621),
        ("one_early_unit", "2024-09-28", 1034),
        ("late_release", "2024-10-05", 1111),
    ],
)
def test_odd_releases(command, name, week, truth):
    table = rows(command, f"@{name}.csv.gz {PANEL} --total T").set_index(["unit", "t"])
    total = table.loc["T", week]
    assert total["mean"] == pytest.approx(truth, 0.06) and total["lower"] <= truth <= total["upper"]


def test_no_weekend_reports(command):
    keys = "--period date --as-of as_of --formula cases~1"
    means = rows(command, f"@no_weekend_reports.csv.gz {keys}")["mean"]
    assert means.tail(2).tolist() == pytest.approx([96, 103], rel=0.1)


def test_new_reports_are_added_up_as_the_refusal_says(command, run, real_data):
    file = real_data / "faults/increments_as_versions.csv"
    keys = "--unit region --period reference_date --as-of report_date --formula count~1"
    advice = run("forecast", file, *keys.split())[2].partition("msnb-pymc count FILE")[2]
    assert run("count", file, *advice.split())[0] == 0
    forecast = command(f"forecast versions.csv {keys} --model nb --method mle")["forecast"]
    assert [row["mean"] for row in forecast] == pytest.approx([100, 100], rel=0.1)


def test_times_of_day(command):
    assert rows(command, f"@same_day.csv {STATES} --total T")["reported"].iloc[-1] == 399
    scores = command(f"backtest @stamped_units.csv.gz {STATES} --model nb --method map --holdout 3")
    assert scores["rows"] == 3 * 12


def test_a_mistyped_release(run, real_data):
    status, _, errors = run("nowcast", real_data / "faults/release_typo.csv.gz", *STATES.split())
    assert status == 2 and "lies far from all the others" in errors


def test_the_outbreak_of_hus(command):
    cut = "--where \"reported <= '2011-06-02'\" --out hus.csv"
    keys = "--period admitted --by day --as-of reported"
    assert command(f"count @../triangles/hus_line_list.csv {keys} {cut}")["total"] == 360
    last = rows(command, "hus.csv --period day --as-of reported --formula count~1").tail(7)
    truth = [34, 22, 19, 26, 17, 16, 6]
    assert ((last["lower"] <= truth) & (truth <= last["upper"])).all()
    assert last["mean"].sum() == pytest.approx(sum(truth), rel=0.3)
