"""A before-after study of several outcomes."""

import json
from pathlib import Path

import numpy as np
import pytest
from severities import COSTS, FORMULA, KEYS, NAMES, sites

import msnb_pymc as ms

OPTIONS = {"treated": "treated", "method": "map", "wander": False, "seed": 0, **KEYS}
TRUE = np.array([0.6, 0.8, 1.0])


def study(seed, size):
    """The tenth of the sites with most crashes of any kind is treated after three years."""
    panel, means = sites(seed, size, 6, correlation=0.9)
    is_late = panel["year"] >= 2019
    before = panel[~is_late].groupby("segment")[NAMES].sum().sum(axis=1)
    chosen = before.nlargest(size // 10).index
    panel["treated"] = (panel["segment"].isin(chosen) & is_late).astype(int)
    kept = TRUE ** panel[["treated"]].to_numpy()
    panel[NAMES] = np.random.default_rng(seed).binomial(panel[NAMES], kept)
    return panel, 3 * means.loc[chosen].sum() * (1 - TRUE) @ list(COSTS.values())


@pytest.mark.slow
def test_serious_crashes_are_judged_fairly_where_sites_were_chosen_for_all_crashes():
    panel, value = study(0, 3000)
    found = ms.evaluate(FORMULA, panel, weight=COSTS, **OPTIONS)
    alone = ms.evaluate(FORMULA.replace("mvbind(KA, B, O)", "KA"), panel, **OPTIONS)
    table = found.table
    assert (np.abs(table["estimate"] - TRUE) < 3 * table["sd"]).all()
    assert alone.table.loc["cmf", "lower"] > TRUE[0]
    assert abs(found.value["estimate"] - value) < 3 * found.value["sd"]
    assert found.value["estimate"] == pytest.approx(table["prevented"] @ list(COSTS.values()))
    bayes = alone.table.loc["empirical_bayes", "estimate"]
    assert table.loc["KA", "empirical_bayes"] == pytest.approx(bayes)


def test_the_command_gives_each_cmf_and_their_value(run):
    study(1, 150)[0].to_csv("panel.csv", index=False)
    flags = ["--unit", "segment", "--period", "year", "--treated", "treated", "--method", "map"]
    flags += ["--formula", FORMULA, "--weight", "KA=1000", "--by", "route", "--no-wander"]
    status, printed, _ = run("evaluate", "panel.csv", *flags, "--json", "--out", "study")
    found = json.loads(printed)
    assert (status, list(found["outcomes"])) == (0, NAMES)
    for end, figure in found["outcomes"]["KA"]["prevented"].items():
        assert found["value"][end] == pytest.approx(1000 * figure)
    assert "With the weights 1,000 × KA" in Path("study/evaluation.html").read_text()
    assert ms.read_table("study/cmf.csv")["outcome"].tolist() == NAMES
