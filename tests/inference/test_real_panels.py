"""Against R, JAGS and exact enumeration on public data."""

import numpy as np
import pandas as pd
import pytest
from support import warned

import msnb_pymc as ms

YEARLY = {"unit": "segment", "period": "year", "where": "aadt > 0", "seed": 0}


@pytest.mark.parametrize(
    "name", ["washington_roads", "wa_interstates_yearly", "wa_interstates_monthly", "lgpif"]
)
@pytest.mark.parametrize("model", ["nb", "zinb-gamma"])
def test_maximum_likelihood_reaches_rs(reference, name, model):
    answers, data = reference(name)
    formula = f"{answers['formula']} | {answers['zero_formula']}"
    fit = ms.fit(formula, data, model=model, method="mle", where=answers.get("where"))
    theirs, facts = answers[model.replace("-", "_")], fit.to_dict()
    assert (facts["rows"], facts["converged"]) == (answers["rows"], True)
    assert facts["log_likelihood"] == pytest.approx(theirs["loglik"], abs=0.01)
    assert warned(fit, "zero part has vanished") == ("beta" not in theirs)
    expected = theirs.get("beta", {}) | {f"zero:{k}": v for k, v in theirs.get("gamma", {}).items()}
    for key, value in expected.items():
        ours = facts["parameters"][key]
        assert ours["estimate"] == pytest.approx(value, abs=0.01 * ours["sd"])


def test_msnb_matches_jags_and_the_exact_states_and_evidence(reference):
    answers, data = reference("washington_roads")
    fit = ms.fit(answers["formula"], data, unit="ID", period="Year", seed=0)
    table, jags = fit.summary(), answers["msnb_posterior"]
    mean, sd = pd.Series(jags["mean"]), pd.Series(jags["sd"])
    assert (abs(table["estimate"] - mean) < 0.15 * sd).all()
    assert (abs(table["sd"] / sd - 1) < 0.1).all()
    for unit, exact in answers["msnb_exact"]["p_count_state"].items():
        np.testing.assert_allclose(
            fit.states().query(f"ID == {unit}")["p_count_state"], exact, atol=0.01
        )
    evidence = ms.compare({"msnb": fit}).table.loc["msnb", "log_evidence"]
    assert evidence == pytest.approx(answers["msnb_exact"]["log_evidence"], abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["nb", "zinb-tau", "zinb-gamma", "msnb"])
def test_every_model_fits_the_yearly_panel(reference, model):
    answers, data = reference("wa_interstates_yearly")
    fit = ms.fit(answers["formula"], data, model=model, **YEARLY)
    assert fit.summary()["rhat"].max() <= 1.01
    assert fit.to_dict()["divergences"] == 0


@pytest.mark.slow
def test_msnb_fits_the_monthly_panel(reference):
    answers, data = reference("wa_interstates_monthly")
    fit = ms.fit(answers["formula"], data, unit="segment", period="t", seed=0)
    assert fit.to_dict()["periods"] == 72
    assert not any(warned(fit, words) for words in ("R-hat", "divergence", "ESS"))
    assert warned(fit, "contradict the per-unit priors")  # this panel has no excess zeros


@pytest.mark.parametrize("method", ["mle", pytest.param("mcmc", marks=pytest.mark.slow)])
def test_random_intercept_matches_glmmtmb(reference, method):
    answers, data = reference("wa_interstates_yearly")
    theirs = answers["nb_random_intercept"]
    table = ms.fit(
        theirs["formula"], data, model="nb", random_intercept=True, method=method, **YEARLY
    ).summary()
    for name, value in theirs["beta"].items():
        assert table.loc[name, "estimate"] == pytest.approx(value, abs=theirs["se"][name] / 2)
    assert table.loc["sigma_unit", "estimate"] == pytest.approx(theirs["sigma_unit"], abs=0.03)
    assert method == "mle" or table["rhat"].max() <= 1.01


@pytest.mark.slow
def test_covariate_transitions_and_unit_effects_beat_nb_on_2011(reference):
    answers, data = reference("wa_interstates_yearly")
    data = data[(data["aadt"] > 0).groupby(data["segment"]).transform("all")]
    formula = answers["nb_random_intercept"]["formula"]
    moving = {"model": "msnb", "transitions": formula.partition("~")[2]}
    models = {"nb": {}, "moving": moving, "both": moving | {"random_intercept": True}}
    table = ms.backtest(formula, data, models=models, method="mle", **YEARLY).table
    assert table["rows"].tolist() == [3808] * 3
    assert (table["log_score_diff"] >= [0, 50, 620]).all()
