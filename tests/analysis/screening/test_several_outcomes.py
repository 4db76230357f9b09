"""Ranking by several outcomes, and by stretches of road."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from severities import COSTS, FORMULA, KEYS, NAMES, sites

import msnb_pymc as ms
from msnb_pymc.analysis.screening.stretches import find_stretches

PLACING = {"route": "route", "at": "begin"}


def screen(panel, formula=FORMULA, **options):
    return ms.screen(formula, panel, **KEYS, **options).set_index("segment").sort_index()


@pytest.fixture(scope="module")
def small():
    panel, _ = sites(0, 120)
    return panel, screen(panel, weight=COSTS)


def test_intervals_cover_and_borrowing_beats_empirical_bayes():
    covered, errors = [], []
    for seed in range(3):
        panel, means = sites(seed, 700)
        table, means = screen(panel, weight=COSTS), means.sort_index()
        truths = means.add_prefix("expected_").assign(expected=means @ pd.Series(COSTS))
        lower, upper = (table[truths.columns + end].to_numpy() for end in ("_lower", "_upper"))
        covered.append(((lower <= truths) & (truths <= upper)).mean())
        errors.append(table[["expected_KA", "eb_expected_KA"]].sub(means["KA"], axis=0) ** 2)
    assert pd.DataFrame(covered).mean().between(0.92, 0.98).all()
    ours, theirs = pd.concat(errors).mean()
    assert ours < 0.9 * theirs


def test_nearby_sites_help_where_risk_runs_along_the_route():
    panel, means = sites(0, 600, 2, rates=(0.05, 0.1, 0.3), along_route=1.0)
    alone, with_nearby = (
        np.log(screen(panel, **options)["expected_KA"] / means["KA"])[means.index]
        for options in ({}, PLACING)
    )
    assert with_nearby.var() < alone.var()
    assert np.corrcoef(with_nearby - alone, np.sin(np.arange(600) / 4))[0, 1] > 0.3


def test_the_sum_follows_the_weights(small):
    panel, table = small
    for prefix in ("expected", "excess", "eb_expected"):
        parts = table[[f"{prefix}_{name}" for name in NAMES]]
        assert np.allclose(table[prefix], parts @ list(COSTS.values()))
    only = screen(panel, weight={"KA": 1})
    assert np.allclose(only["expected"], table["expected_KA"])
    assert np.allclose(only["expected_upper"], table["expected_KA_upper"], rtol=1e-5)


def test_neither_the_unit_of_money_nor_any_order_changes_the_ranking(small):
    panel, table = small
    weight = {name: cost / 7400 for name, cost in COSTS.items()}
    formula = FORMULA.replace("KA, B, O", "O, KA, B")
    other = screen(panel.sample(frac=1, random_state=0), formula, weight=weight)
    assert other["expected_rank"].equals(table["expected_rank"])
    figures = ["expected", "expected_lower", "excess_upper"]
    assert np.allclose(7400 * other[figures], table[figures], rtol=1e-3, atol=10)


def test_each_outcomes_empirical_bayes_is_that_of_its_own_ranking(small):
    panel, table = small
    formula = FORMULA.replace("mvbind(KA, B, O)", "B")
    alone = screen(panel, formula, model="nb", method="mle")
    assert np.allclose(alone["eb_expected"], table["eb_expected_B"])


def test_a_category_without_serious_crashes_is_still_expected_to_have_some(small):
    panel = small[0].assign(ramp=lambda table: table["begin"] < 0.6)
    panel.loc[panel["ramp"], "KA"] = 0
    table = ms.screen(f"{FORMULA} + ramp", panel, **KEYS)
    assert table["expected_KA"].min() > 1e-3
    assert table["expected_KA_upper"].max() < 20
    assert any("too few KA crashes" in note for note in table.attrs["warnings"])


def test_future_rows_scale_known_sites_and_add_new_ones(small):
    panel, table = small
    future = panel[panel["year"] == 2019].head(2).assign(year=2020, length=1.0)
    future.iloc[1, future.columns.get_loc("segment")] = "new"
    found = screen(panel, weight=COSTS, future=future, top=1)
    known = future["segment"].iloc[0]
    assert found.loc[known, "expected"] == pytest.approx(2 * table.loc[known, "expected"])
    assert found.loc["new", "expected_O"] == pytest.approx(found.loc["new", "predicted_O"], rel=0.2)


@pytest.mark.parametrize("outcomes", ["mvbind(KA, B, O)", "O"])
def test_a_coefficient_for_each_year_is_held_at_the_last(outcomes, small):
    panel = small[0].assign(O=lambda table: table["O"] * np.where(table["year"] == 2019, 3, 1))
    table = screen(panel, f"{outcomes} ~ log(aadt) + C(year)", model="nb+ri", method="map")
    last = panel.loc[panel["year"] == 2019, "O"].sum()
    assert table.get("expected_O", table["expected"]).sum() == pytest.approx(last, rel=0.15)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"KA": 0}, {}, "The outcome KA has no crashes"),
        ({"B": lambda table: table["KA"] + table["O"]}, {}, "overlap"),
        ({}, {"weight": {"K": 1}}, "names no outcome"),
        ({}, {"weight": {"KA": "4,900"}}, "without commas"),
        ({}, {"weight": {"KA": 0}}, "Every weight is 0"),
        ({}, {"model": "msnb"}, "cannot take --model msnb"),
        ({}, {"formula": f"{FORMULA} + (1|route)"}, r"cannot take \(1\|route\)"),
        ({}, {"formula": "KA ~ 1", "weight": COSTS}, "Name them in the formula"),
        ({}, {"formula": "mvbind(KA, KA) ~ 1"}, "twice"),
        ({}, {"route": "route"}, "both --route and --at"),
        ({}, {"slide": -1}, "a length above 0"),
    ],
)
def test_mistakes_are_named(change, options, message, small):
    with pytest.raises(ms.InputError, match=message):
        screen(small[0].assign(**change), **options)


@pytest.mark.parametrize("command", ["fit", "forecast", "report", "alarms", "backtest", "effects"])
def test_other_commands_say_that_they_take_one_outcome(command, small, run):
    small[0].to_csv("panel.csv", index=False)
    status, _, said = run(command, "panel.csv", "--period", "year", "--formula", FORMULA)
    assert status == 2
    assert "takes one outcome" in said


@pytest.mark.parametrize("seed", range(8))
def test_stretches_are_the_worst_in_turn_and_never_overlap(seed):
    rng = np.random.default_rng(seed)
    limits = np.unique(rng.integers(0, 90, 25))
    places = pd.DataFrame({"route": "a", "begin": limits[:-1] / 10, "end": limits[1:] / 10})
    values = rng.exponential(size=len(places))
    found = find_stretches(places, values, 1.3)
    by_tenth = np.append(0, (values / np.diff(limits)).repeat(np.diff(limits)).cumsum())
    sums = by_tenth[13:] - by_tenth[:-13]
    starts = (found.places["begin"] * 10).round().astype(int) - limits[0]
    assert found.shares @ values == pytest.approx(sums[starts])
    assert sums[starts[0]] == pytest.approx(sums.max())
    assert (np.diff(found.shares @ values) <= 1e-9).all()
    assert np.diff(np.sort(starts)).min() >= 13


def test_stretches_hold_points_whole_and_a_short_route_is_one():
    places = pd.DataFrame({"route": ["a", "a", "a", "b"], "begin": [0, 3, 3.5, 0.0]})
    places["end"] = [0, 3, 3.5, 0.4]
    found = find_stretches(places, np.array([1, 2, 4, 3.0]), 1)
    assert (found.shares @ np.array([1, 2, 4, 3.0])).tolist() == [6, 3, 1]
    assert found.places.iloc[1].tolist() == ["b", 0, 0.4]


@pytest.mark.parametrize("lacking", [[], ["end"]])
def test_segments_with_gaps_between_them_keep_their_lengths(lacking, small):
    panel = small[0].assign(end=lambda table: table["begin"] + 0.4, length=0.4)
    panel = panel.assign(segment=pd.factorize(panel["segment"])[0]).drop(columns=lacking)
    first = ms.screen(FORMULA, panel, **KEYS, **PLACING, slide=0.2).iloc[0]
    assert first["length"] == pytest.approx(0.2)
    assert first["expected"] == pytest.approx(screen(panel, **PLACING)["expected"].max() / 2)


@pytest.mark.parametrize(
    ("factor", "message"), [(0, "No site has any crash in 2019"), (2, "C(year)")]
)
def test_a_missing_year_and_a_trend_are_named(factor, message, small):
    panel, table = small[0].copy(), small[1]
    panel.loc[panel["year"] == 2019, NAMES] *= factor
    assert message in " ".join(screen(panel).attrs["warnings"])
    assert not table.attrs["warnings"]


def test_the_command_hands_on_stretches_sites_and_the_network(small, run):
    panel, table = small
    panel.to_csv("panel.csv", index=False)
    flags = ["--unit", "segment", "--period", "year", "--formula", FORMULA, "--slide", 2]
    flags += [word for name, cost in COSTS.items() for word in ("--weight", f"{name}={cost}")]
    status, printed, _ = run("screen", "panel.csv", *flags, "--out", "sites", "--json")
    first = json.loads(printed)["stretches"][0]
    own = panel.drop_duplicates("segment").set_index("segment")
    inside = (own["route"] == first["route"]) & own["begin"].between(
        first["from"], first["to"] - 0.1
    )
    assert (status, inside.sum()) == (0, 4)
    assert first["expected"] == pytest.approx(table["expected"][inside].sum())
    ranked = pd.read_csv("sites/screen.csv")
    assert set(ranked.loc[ranked["stretch_rank"] == 1, "segment"]) == set(own.index[inside])
    share = table["expected"].nlargest(12).sum() / table["expected"].sum()
    assert f"the worst 10% holds {share:.0%}" in Path("sites/sites.html").read_text()
    assert (ranked["network_share"] < 0.1001).sum() == 12
    book = openpyxl.load_workbook("sites/screen.xlsx")
    assert book.sheetnames[:2] == ["Stretches", "Sites"]
    network = pd.read_excel("sites/screen.xlsx", "High-injury network", engine="openpyxl")
    assert (network["end"] - network["begin"]).sum() == 6
    assert network["expected"].sum() == pytest.approx(table["expected"].nlargest(12).sum())
    assert "From your data" not in str(
        [row for row in book.worksheets[-1].values if row and "KA" in str(row[0])]
    )
