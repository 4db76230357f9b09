import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import support
from support import KEYS, covariates, warned

import msnb_pymc as ms


def study(cmf=0.7, trend=0.0, drift=0.0, window=slice(0, 4), staggered=False, sites=400, seed=0):
    """The tenth of the sites with the most crashes in `window` are treated from period 4 or 5."""
    rng, rows = np.random.default_rng(seed), covariates(sites, 7, seed)
    x, time = rows["x"].to_numpy().reshape(-1, 7), np.arange(7)
    rate = np.exp(0.8 + 0.2 * x + rng.normal(0, 0.6, (sites, 1)) + trend * time)
    rate *= rng.gamma(20, 1 / 20, rate.shape)
    counts, treated = rng.poisson(rate), np.zeros(rate.shape, dtype=int)
    chosen = np.argsort(-counts[:, window].sum(axis=1))[: sites // 10]
    for number, site in enumerate(chosen):
        treated[site, 4 + number % 2 * staggered :] = 1
    if drift:
        counts[chosen] = rng.poisson(rate[chosen] * np.exp(drift * (time - 1.5)))
    counts = np.where(treated, rng.poisson(cmf * rate), counts)
    return rows.assign(y=counts.ravel(), done=treated.ravel())


def evaluate(data, formula="y ~ x + C(year)", **options):
    return ms.evaluate(
        formula, data, **{**KEYS, "treated": "done", "method": "map", "seed": 0, **options}
    )


@pytest.mark.parametrize("options", [{"method": "mcmc", "draws": 250}, {"model": "msnb+pooled"}])
def test_a_staggered_treatment_is_recovered(options):
    data = study(staggered=True)
    result = evaluate(data, **options)
    cmf, term = result.table.loc["cmf"], result.fit.summary().loc["done"]
    assert cmf["lower"] < 0.7 < cmf["upper"] and result.p_reduction > 0.99
    assert term["lower"] < np.log(cmf["estimate"]) < term["upper"] < 0
    assert result.verdict[0].startswith("The treatment cut y by about")
    after = data.loc[data["done"] == 1, "y"].sum()
    assert result.prevented["estimate"] == pytest.approx(after * (1 / cmf["estimate"] - 1), rel=0.1)
    assert result.sites["prevented"].sum() == pytest.approx(result.prevented["estimate"])
    assert sorted(set(result.sites["first_treated"])) == [2005, 2006]
    assert not warned(result, "already") and not warned(result, "change over time")


def test_the_classical_estimates_follow_hauers_formulas():
    data, terms = study(staggered=True), "offset(-log(length))"
    result = evaluate(data, "y ~ x + done", dispersion=terms)
    ever = data.groupby("site")["done"].transform("max") == 1
    nb = ms.fit("y ~ x", data[~ever], model="nb", method="mle", dispersion=terms)
    level, slope, log_alpha = nb.summary()["estimate"]
    rows = data[ever].assign(rate=lambda d: np.exp(level + slope * d["x"]), one=1)
    sums = rows.groupby(["done", "site"])[["y", "rate", "one"]].sum()
    before, after = sums.loc[0], sums.loc[1]
    w = 1 / (1 + np.exp(log_alpha) / rows.groupby("site")["length"].first() * before["rate"])
    e, r = w * before["rate"] + (1 - w) * before["y"], after["rate"] / before["rate"]
    expected, variance, seen = (r * e).sum(), (r**2 * (1 - w) * e).sum(), after["y"].sum()
    c = 1 + variance / expected**2
    cmf = seen / (expected * c)
    sd = cmf * np.sqrt(1 / seen + variance / expected**2) / c
    assert result.table.loc["empirical_bayes"][:2].tolist() == pytest.approx([cmf, sd], rel=1e-5)
    plain = seen / (before["y"] * after["one"] / before["one"]).sum()
    assert result.table.loc["naive", "estimate"] == pytest.approx(plain, rel=2e-3)


def test_a_trend_that_the_formula_lacks_is_said():
    data = study(trend=-0.05)
    assert warned(evaluate(data, "y ~ x"), "add C(year)")
    assert not warned(evaluate(data, "y ~ x + year"), "add C(year)")


@pytest.mark.slow
def test_drift_is_told_from_selection():
    assert warned(evaluate(study(drift=0.2)), "their counts were rising")
    windows = (slice(3, 4), slice(0, 2))
    results = [evaluate(study(window=w, seed=seed)) for w in windows for seed in range(10)]
    assert sum(warned(result, "already") for result in results) <= 2
    assert not any(warned(result, "lasting difference") for result in results)


def test_sites_chosen_for_a_lasting_risk_get_the_other_answer_too():
    rng, data = np.random.default_rng(0), covariates(1500, 2)
    data["risky"] = (data["site"] <= 300).astype(int)
    data["done"] = data["risky"] * (data["year"] == 2002)
    level = rng.normal(0, 0.6, 1501)[data["site"]] + data["risky"]
    data["y"] = rng.poisson(np.exp(level) * 0.7 ** data["done"])
    result, right = evaluate(data, "y ~ C(year)"), evaluate(data, "y ~ C(year) + risky")
    cmf = right.table.loc["cmf"]
    assert cmf["lower"] < 0.7 < cmf["upper"] < result.table.loc["cmf", "estimate"]
    assert warned(result, f"the CMF is {cmf['estimate']:.2f}") and "in doubt" in result.verdict[-1]
    assert not warned(right, "lasting difference")


def test_a_term_that_marks_sites_chosen_for_their_counts_is_said():
    data = study(cmf=1).assign(group=lambda rows: rows.groupby("site")["done"].transform("max"))
    assert warned(evaluate(data, "y ~ x + C(year) + group"), "Take out the term that marks them")


def test_kinds_of_treatment_are_switched_off_together():
    data = study(cmf=1).eval("strong = done * (site % 2)")
    data["y"] = np.random.default_rng(0).binomial(data["y"], 0.4 ** data["strong"])
    plain, by_kind = evaluate(data), evaluate(data, "y ~ x + C(year) + strong")
    assert by_kind.table["estimate"].tolist() == pytest.approx(plain.table["estimate"], rel=0.06)
    cmf, treated = by_kind.table.loc["cmf"], data["done"] == 1
    assert (
        cmf["lower"]
        < data["y"][treated].sum() / study(cmf=1)["y"][treated].sum()
        < cmf["upper"]
        < 1
    )


def test_a_site_that_always_counts_is_not_expected_in_the_zero_state():
    switching, plain = (evaluate(study(), model=name).periods for name in ("msnb", "nb"))
    np.testing.assert_allclose(switching["expected"], plain["expected"], rtol=0.12)


def test_no_count_after_treatment_is_weak_evidence_at_quiet_sites():
    data = study(sites=200)
    data["y"] = np.random.default_rng(0).poisson(0.4, len(data))
    data["done"] = ((data["site"] <= 2) & (data["year"] > 2004)).astype(int)
    result = evaluate(data.eval("y = y * (1 - done)"), method="mcmc", draws=500)
    logs = np.linspace(-12, 4, 4000)  # 2.4 were expected
    mass = np.exp(-2.4 * np.exp(logs) - logs**2 / 4.5).cumsum()
    upper = np.exp(np.interp(0.975, mass / mass[-1], logs))
    assert result.table.loc["cmf", "upper"] == pytest.approx(upper, rel=0.25)
    assert warned(result, "total count of only 0") and not warned(result, "Merge the category")


def test_row_order_and_labels_do_not_matter():
    data = study(sites=100)
    shuffled = data.sample(frac=1, random_state=0).set_axis(np.arange(len(data)) % 7)
    pd.testing.assert_frame_equal(evaluate(shuffled).table, evaluate(data).table, rtol=0.02)


def test_a_treated_site_with_no_earlier_period_is_left_out():
    data = study(sites=100)
    site = data.loc[data["done"] == 1, "site"].iloc[0]
    result = evaluate(data[(data["site"] != site) | (data["done"] == 1)])
    assert warned(result, f"no earlier period cannot be judged, and went unused: {site}.")
    pd.testing.assert_frame_equal(
        result.table, evaluate(data[data["site"] != site]).table, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("done", "formula", "message"),
    [
        ("year > 2004", "y ~ x + C(year)", "There are no untreated sites"),
        ("site < 9", "y ~ x", "No treated site has an earlier period"),
        ("done * 2", "y ~ x", "must be 1 in treated rows"),
        ("done / (site > 3) * (site > 3)", "y ~ x", "empty in every row of 3 sites"),
        ("done * 0", "y ~ x", "makes no row treated"),
        ("done", "y ~ lag(y)", "Take past counts out"),
    ],
)
def test_refusals(done, formula, message):
    with pytest.raises(ms.InputError, match=message):
        evaluate(study(sites=50).eval(f"done = {done}"), formula)


def test_the_signals_study(run, real_data):
    formula = "crashes ~ log(major_aadt) + log(minor_aadt) + offset(log(years))"
    flags = "--unit site --period period --treated signal --draws 200 --seed 0 --json --out study"
    facts = json.loads(
        run(
            "evaluate", real_data / "signals_before_after.csv", "--formula", formula, *flags.split()
        )[1]
    )
    bayes = facts["empirical_bayes"]
    assert (bayes["estimate"], bayes["sd"]) == pytest.approx((1.1807, 0.0417), abs=5e-5)
    assert list(facts["cmf"]) == list(facts["naive"]) == ["estimate", "sd", "lower", "upper"]
    assert any("No untreated site has a count" in text for text in facts["warnings"])
    assert any("lasting difference" in text for text in facts["warnings"])
    assert len(pd.read_csv("study/sites.csv")) == 228
    assert Path("study/evaluation.png").read_bytes().startswith(b"\x89PNG")


def test_a_shorter_period_after_the_works_is_no_effect():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"site": np.repeat(range(400), 2), "year": np.tile([1, 2], 400)})
    rows["treated"] = ((rows["site"] < 150) & (rows["year"] == 2)).astype(int)
    rows["years"] = 3 - rows["treated"]
    rows["y"] = rng.poisson(rows["years"] * np.repeat(rng.lognormal(1.5, 0.4, 400), 2))
    options = {"treated": "treated", "method": "map", "seed": 0, **support.KEYS}
    result = ms.evaluate("y ~ offset(log(years))", rows, **options)
    np.testing.assert_allclose(result.table["estimate"], 1, atol=0.1)
    assert not support.warned(result, "part of the treatment")


@pytest.mark.parametrize("priors", [{}, {"done": "Normal(0, 0.05)"}])
def test_a_lone_treated_site_has_the_studys_own_interval(priors):
    data = study(sites=100)
    data["done"] *= data["site"] == data.loc[data["done"] == 1, "site"].iloc[0]
    result = evaluate(data, priors=priors)
    own = result.sites.loc[0, ["prevented", "prevented_lower", "prevented_upper"]]
    study_wide = [result.prevented[name] for name in ("estimate", "lower", "upper")]
    assert own.tolist() == pytest.approx(study_wide, rel=0.01)
