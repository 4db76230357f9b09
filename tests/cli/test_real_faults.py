"""Real and realistic files that once gave a wrong number, each with its right answer."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import msnb_pymc as ms

QUICK = "--model nb --method mle"


def said(facts, text):
    return any(text in warning for warning in facts["warnings"])


@pytest.mark.slow
def test_segments_whose_limits_moved_are_not_counted_twice(command):
    placing = "--route rd_inv=road_inv --at milepost --from begmp --to endmp --period accyr"
    counted = command(f"count @us97_ksi.csv --units @us97_inventory.csv.gz {placing} --out p.csv")
    panel = pd.read_csv("p.csv")
    current = set(panel.loc[panel["accyr"] == 2011, "segment"])
    assert said(counted, f"no longer lists {panel['segment'].nunique() - len(current):,} of")
    model = "p.csv --unit segment --period accyr --model nb+ri --method map --seed 1"
    model += (
        " --formula 'count ~ log(aadt) + offset(log(seg_lng))' --where 'aadt > 0 and seg_lng > 0'"
    )
    total = command(f"forecast {model} --total ALL")["forecast"][-1]
    assert total["segment"] == "ALL" and 18 < total["mean"] < 32
    assert {row["segment"] for row in command(f"screen {model}")["screen"]} <= current


def test_totals_in_two_columns(command):
    keys = "@two_way_totals.csv --unit region,age --period week --formula 'cases ~ 1'"
    for where in ("", "--where \"region != 'Country'\""):
        fit = command(f"fit {keys} {QUICK} {where}")
        assert fit["units"] == 12 and said(fit, "'Country'") and said(fit, "'00+'")
        assert np.exp(fit["parameters"]["Intercept"]["estimate"]) * 240 == pytest.approx(2657)
    counted = command(
        "count @two_way_totals.csv --unit region --period week --sum cases --out p.csv"
    )
    assert counted["total"] == 2657 and said(counted, "'Country' and of age '00+'")


def test_ids_that_a_spreadsheet_rounded(command):
    line = "count @rounded_ids.csv --unit area --period year,month --distinct crash_id --out p.csv"
    assert "2.023E+11" in command(line, status=2)


def test_local_midnights_in_utc(command):
    command("count @utc_midnights.csv --unit area --period onset --by week --out p.csv")
    totals = pd.read_csv("p.csv").groupby("week")["count"].sum()
    assert totals.tolist() == [25, 39, 36, 34, 35, 40, 46, 45]


@pytest.mark.parametrize(
    ("line", "total", "rows"),
    [
        ("@fips_events.csv --unit STATE=STATEFP --period YEAR --units @fips_states.csv", 240, 24),
        ("@year_month_day.csv --unit area --period year,month,day --by week", 400, 4 * 52),
        (
            "@points_events.csv --longitude longitude --latitude latitude --period year "
            "--units @points_table.csv --unit site",
            60,
            6 * 3,
        ),
    ],
)
def test_every_event_is_counted(command, line, total, rows):
    facts = command(f"count {line} --out p.csv")
    assert (facts["total"], facts["rows"]) == (total, rows)


@pytest.mark.parametrize("name", ["county_list", "county_list_130_columns"])
def test_where_reads_the_list_of_units(command, name):
    keys = "--unit fips --period year --formula 'crashes ~ offset(log(pop))'"
    keys += " --where \"level == 'county'\""
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.PerformanceWarning)
        fit = command(f"fit @county_counts.csv --units @{name}.csv {keys} {QUICK}")
    estimates = [row["estimate"] for row in fit["parameters"].values()]
    assert fit["units"] == 8 and estimates == pytest.approx([-9.463, 0.0745], abs=5e-4)


@pytest.mark.parametrize("count", ["報告", "cases"])
def test_weeks_over_a_count_and_a_rate(command, count):
    fit = command(f"fit @idwr_weeks.csv --wide --formula '{count} ~ 1' {QUICK}")
    assert (fit["rows"], fit["units"]) == (30, 6)
    assert np.exp(fit["parameters"]["Intercept"]["estimate"]) * 30 == pytest.approx(870)


def test_a_geopackage_keeps_its_named_key(real_data):
    from msnb_pymc.reading.neighbours.adjacency import read_neighbours

    found = read_neighbours(real_data / "faults/named_key.gpkg", None)
    found = found.named(pd.Series(range(1, 7), name="district"))
    own, other = (found.ids.astype(int)[at] for at in found.weights.nonzero())
    assert {(a, b) for a, b in zip(own, other, strict=True) if a < b} == {
        (k, k + 1) for k in range(1, 6)
    }


def test_topojson_is_read(real_data):
    from msnb_pymc.reading.shapes import read_shapes

    [layer] = read_shapes(real_data / "faults/areas_topojson.json").layers.values()
    assert layer.geometry.total_bounds.tolist() == [0, 50, 8, 51] and len(layer.table) == 8


def test_a_falling_sequence_from_r(real_data):
    years = ms.read_table(real_data / "faults/falling_years.rds")["year"]
    assert years.tolist() == list(range(2020, 2010, -1))


def test_the_advised_effect_of_the_period_runs(command):
    line = f"fit @year_week_advice.csv --unit unit --period year,week {QUICK} --formula "
    [term] = re.findall(
        r"add (\(1\|.*?\))", " ".join(command(line + "'cases ~ season(52)'")["warnings"])
    )
    assert not said(command(line + f"'cases ~ season(52) + {term}'"), "too narrow")


def test_nested_fixed_effects(command):
    fit = command(f"fit @nested_fixed.csv --formula 'y ~ cls/kind + (1|site)' {QUICK}")
    assert fit["log_likelihood"] == pytest.approx(-358.56, abs=0.01)


def test_a_column_of_weekdays_runs_on(command, real_data):
    line = (
        f"forecast @daily_weekday.csv --period date --formula 'cases ~ weekday' --horizon 7 {QUICK}"
    )
    by_day = pd.read_csv(real_data / "faults/daily_weekday.csv").groupby("weekday", sort=False)
    means = [row["mean"] for row in command(line)["forecast"]]
    assert means == pytest.approx(by_day["cases"].mean().tolist(), rel=1e-4)


def test_the_documented_prior_of_a_cmf(command):
    line = "evaluate @study.csv.gz --unit unit --period t --seed 1 --treated done --method map"
    facts = command(f"{line} --formula 'y ~ x + C(t)' --prior 'done=Normal(0,0.05)'")
    assert facts["cmf"]["estimate"] == pytest.approx(0.935, abs=0.01)


def test_a_random_effect_of_the_period_leaves_no_trend(real_data):
    data = ms.read_table(real_data / "faults/dengue_halved.csv.gz")
    keys = {"unit": "district", "period": "t", "treated": "wolbachia", "method": "map", "seed": 1}
    assert ms.evaluate("cases ~ (1|t)", data, wander=False, **keys).checks["trend"]


def test_the_plot_of_a_rollout_shows_its_effect(real_data):
    data = ms.read_table(real_data / "faults/before_after.csv.gz")
    keys = {"unit": "site", "period": "accyr", "built": "built", "method": "map", "seed": 1}
    ax = ms.plot_evaluation(ms.evaluate("count ~ log(aadt) + C(accyr)", data, **keys))
    expected, observed = (np.asarray(line.get_ydata()) for line in ax.lines[:2])
    assert (np.abs(np.diff(np.log(expected))) < 0.15).all()
    np.testing.assert_allclose((observed / expected)[3:], 0.74, atol=0.07)
