"""Verdicts, errors and rankings say what they rest on."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats
from support import COUNT_PART, KEYS, VARIANTS, panel

import msnb_pymc as ms
from msnb_pymc.analysis.backtesting import clustered_errors
from msnb_pymc.analysis.comparing import criteria, evidence, prior_sensitivity


@pytest.fixture(scope="module")
def one_real_of_four():
    rows = support.covariates(300, 5)
    rows[["a", "b", "c"]] = np.random.default_rng(0).normal(size=(len(rows), 3))
    truth = COUNT_PART | VARIANTS["covariate"][1] | {"p01:w": 0.35, "p10:w": -0.3}
    return ms.simulate("y ~ x", rows, truth, transitions="w", seed=0, **KEYS)


def test_a_verdict_that_turns_on_the_prior_says_so(one_real_of_four, monkeypatch):
    monkeypatch.setattr(
        criteria.chi_square, "chi_square_p", lambda _: 0.5
    )  # slow, and no part of this
    narrow = {f"{p}:{name}": "Normal(0, 0.25)" for p in ("p01", "p10") for name in "wabc"}
    pooled = support.fit(one_real_of_four, transitions="pooled", draws=300)
    results = []
    for priors in ({}, narrow):
        moving = support.fit(
            one_real_of_four, transitions="w + a + b + c", priors=priors, draws=300
        )
        results.append(ms.compare({"pooled": pooled, "moving": moving}))
        assert "turns on the priors" in " ".join(results[-1].verdict)
        if not priors:
            changes = prior_sensitivity.evidence_changes(moving._posterior)
    assert [result.best for result in results] == ["pooled", "moving"]
    wide, tight = (result.table.loc["moving", "log_evidence"] for result in results)
    approximate = changes["Normal(0, 0.25) on the zero and transition slopes"]
    assert approximate == pytest.approx(tight - wide, abs=1)


def test_per_unit_priors_move_the_evidence_as_a_refit_shows():
    data, priors = panel("pooled", 100), {"p01": "Beta(1, 4)", "p10": "Beta(1, 4)"}
    uniform, other = support.fit(data), support.fit(data, priors=priors)
    refitted = (
        evidence.log_evidence(other._posterior)[0] - evidence.log_evidence(uniform._posterior)[0]
    )
    found = prior_sensitivity.evidence_changes(uniform._posterior)[
        "p01=Beta(1, 4) and p10=Beta(1, 4)"
    ]
    assert found == pytest.approx(refitted, abs=0.5)


def test_a_clear_verdict_is_not_hedged_but_loo_is_no_check_on_per_unit_priors(fitted):
    fits = {"msnb": fitted("msnb"), "nb": support.fit(panel("msnb", 80), model="nb")}
    text = " ".join(ms.compare(fits).verdict)
    assert "turns on the priors" not in text
    assert "For msnb, LOO depends on the priors on p01 and p10" in text


@pytest.mark.parametrize(
    ("units", "periods", "by_unit", "by_period"),
    [(100, 4, 0, 1), (100, 12, 0.5, 0.5), (5, 40, 1, 0), (60, 1, 0, 0), (30, 30, 0, 0)],
)
def test_two_errors_cover_the_sum(units, periods, by_unit, by_period):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(units), range(periods)], names=["unit", "position"])
    scores = []
    for _ in range(300):
        values = rng.normal(size=(units, periods)) + by_unit * rng.normal(size=(units, 1))
        values = pd.Series((values + by_period * rng.normal(size=periods)).ravel(), index)
        scores.append(values.sum() / clustered_errors.panel_error(values))
    assert np.mean(np.abs(scores) > 2) < 0.09
    assert np.std(scores) > 0.6


@pytest.mark.slow
def test_a_useless_covariate_of_the_period_seldom_wins_a_backtest():
    wins = 0
    models = {name: {"model": "nb", "formula": f"y ~ {name}"} for name in "ab"}
    for seed in range(20):
        rng, rows = np.random.default_rng(seed), support.covariates(30, 20)
        a, b, shock = rng.normal(size=(3, 20))[:, rows["year"] - 2001]
        data = rows.assign(a=a, b=b, y=rng.poisson(np.exp(2.5 + 0.4 * shock)))
        result = ms.backtest("y ~ 1", data, holdout=6, models=models, method="mle", **KEYS)
        row = result.table.loc["b"]
        wins += abs(row["log_score_diff"]) > 2 * row["log_score_diff_se"]
    assert wins <= 4
    assert "6 held-out periods are too few" in " ".join(result.verdict)
    one = ms.backtest("y ~ 1", data, models=models, method="mle", **KEYS)
    assert "One held-out period is too few" in " ".join(one.verdict)


def test_screening_shows_units_that_have_left(run):
    data = panel("nb+ri", 30).query("site != 4 or year < 2003")
    with pytest.warns(ms.MsnbWarning, match="1 unit had no count in the last period, 2005.*: 4"):
        table = ms.screen(support.fit(data, model="nb+ri", method="mle"))
    assert table.query("last_period != 2005")[["site", "last_period"]].values.tolist() == [
        [4, 2002]
    ]
    data.to_csv("roads.csv")
    flags = ("--formula", "y ~ x", "--unit", "site", "--period", "year", "--method", "mle")
    assert "Last year" in run("screen", "roads.csv", *flags)[1]


def test_selection_judges_each_part_on_its_own_coefficients():
    truth = COUNT_PART | {"Intercept": 1.5, "zero:Intercept": -0.5, "zero:w": 2.0}
    options = {"model": "zinb-gamma", "seed": 0, **KEYS}
    data = ms.simulate("y ~ x | w", support.covariates(400, 5), truth, **options)
    result = ms.select("y ~ x + w", data, draws=300, **options)
    assert result.formula == "y ~ x | w"
    tests = result.steps[result.steps["stage"] == "ZINB-γ by MLE"].set_index("term")
    assert tests["action"].to_dict() == {
        "w": "dropped",
        "zero:x": "dropped",
        "x": "kept",
        "zero:w": "kept",
    }
    row = support.fit(data, "y ~ x | w", method="mle", **options).summary().loc["x"]
    wald = 2 * stats.norm.sf(abs(row["estimate"] / row["sd"]))
    assert np.log(tests.loc["x", "p"]) == pytest.approx(np.log(wald), rel=1e-4)


def test_selection_keeps_a_term_whose_two_parts_cancel_in_nb():
    truth = COUNT_PART | {"Intercept": 1.5, "on": 0.9, "zero:Intercept": -1.386, "zero:on": 2.117}
    options = {"model": "zinb-gamma", "seed": 0, **KEYS}
    rows = support.covariates(200, 5).eval("on = site % 2")
    data = ms.simulate("y ~ x + on | on", rows, truth, **options)
    result = ms.select("y ~ x + on | on", data, draws=300, **options)
    assert (result.nb_formula, result.formula) == ("y ~ x | on", "y ~ x + on | on")


def test_selection_tests_zinb_tau_by_maximum_likelihood():
    result = ms.select("y ~ x + w", panel("zinb-tau", 100), model="zinb-tau", seed=0, **KEYS)
    assert "ZINB-τ by MLE" in result.steps["stage"].tolist()
    assert result.formula == "y ~ x"
