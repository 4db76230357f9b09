"""Terms for the dispersion and for each transition, through every route and analysis."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import support
from scipy import optimize, stats
from support import KEYS, VARIANTS, count_pmf, panel, warned

import msnb_pymc as ms
from msnb_pymc.maths import emission, markov
from msnb_pymc.models import per_unit

SPREAD = {"Intercept": 1.0, "x": 0.5, "log_alpha:Intercept": -0.7, "log_alpha:w": 0.8}
OPTIONS = {"model": "nb", "dispersion": "w + offset(-log(length))"}


@pytest.fixture(scope="module")
def data():
    rows = support.covariates(120, 5)
    rows["w"] = rows.groupby("site")["w"].transform("first")
    return ms.simulate("y ~ x", rows, SPREAD, seed=0, **OPTIONS, **KEYS)


@pytest.fixture(scope="module")
def fit(data):
    return support.fit(data, method="mle", **OPTIONS)


def rate_and_alpha(values, rows):
    level, slope, log_alpha, by_w = values
    return np.exp(level + slope * rows["x"]), np.exp(log_alpha + by_w * rows["w"]) / rows["length"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_compiled_loop_equals_the_plain_form(variant):
    model = support.model_of(panel(variant, 20).drop([0, 7]), **VARIANTS[variant][0])
    rng = np.random.default_rng(0)
    theta = rng.normal(0, 0.5, (3, model.parameters.size))
    draws = model.new_units(theta, 20, rng)._replace(unit_effect=np.zeros((3, 20)))
    process = model.process(draws)
    emitted = emission.log_emission(model.coded, process.log_rate, process.alpha)
    plain = markov.forward(process.chain, emitted, model.start).log_likelihood
    theta[:, model.parameters.of("sigma_unit")] = -14
    moves = np.stack([draws.p01, draws.p10], axis=1) if model.rule.latent else None
    np.testing.assert_allclose(per_unit.evaluate(model, theta, moves=moves)[0], plain, atol=1e-6)


def test_the_maximum_is_scipys(data, fit):
    def deviance(values):
        return -np.log(count_pmf(data["y"], *rate_and_alpha(values, data))).sum()

    best = optimize.minimize(deviance, list(SPREAD.values()))
    assert list(fit.summary().index) == list(SPREAD)
    np.testing.assert_allclose(fit.summary()["estimate"], best.x, atol=1e-4)
    assert fit.to_dict()["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)


def test_flexcountregs_published_fit(reference):
    formula = "Total_crashes ~ lnaadt + lnlength + speed50 + I(AADT > 10000)"
    roads = reference("washington_roads")[1]
    fit = ms.fit(formula, roads, model="nb", method="mle", dispersion="speed50")
    assert fit.to_dict()["log_likelihood"] == pytest.approx(-1064.876, abs=5e-4)
    assert fit.summary()["estimate"][-2:].tolist() == pytest.approx([-1.619, 1.306], abs=5e-4)


@pytest.mark.parametrize(
    ("special", "simple"),
    [
        ({"model": "nb", "dispersion": "1"}, {"model": "nb"}),
        ({"dispersion": "1", "random_intercept": True}, {"random_intercept": True}),
        ({"p01": "w", "p10": "w"}, {"transitions": "w"}),
        ({"p01": "1"}, {"transitions": "pooled"}),
        ({"transitions": "w", "p01": "pooled"}, {"p10": "w"}),
    ],
)
def test_special_cases_are_the_simpler_models(special, simple):
    data = panel("covariate", 40)
    a, b = (support.fit(data, method="mle", **options).to_dict() for options in (special, simple))
    assert a["aic"] == pytest.approx(b["aic"], abs=1e-4)


def test_a_constant_dispersion_has_alphas_prior():
    theta = np.random.default_rng(0).normal(size=(5, 3))
    a, b = (support.model_of(panel("nb"), model="nb", dispersion=d).priors for d in ("1", None))
    np.testing.assert_allclose(a.log_density(theta), b.log_density(theta))


def test_forecasts_and_scores_use_each_cells_alpha(data, fit):
    rate, alpha = rate_and_alpha(fit.summary()["estimate"], data.query("year == 2005"))
    np.testing.assert_allclose(ms.forecast(fit)["p_zero"], count_pmf(0, rate, alpha))
    trained = support.fit(data, where="year < 2005", method="mle", **OPTIONS).summary()["estimate"]
    last = data.query("year == 2005")
    rate, alpha = rate_and_alpha(trained, last)
    scores = ms.backtest("y ~ x", data, method="mle", **OPTIONS, **KEYS).scores
    np.testing.assert_allclose(np.exp(scores["log_score"]), count_pmf(last["y"], rate, alpha))
    below = stats.nbinom.cdf(last["y"], 1 / alpha, 1 / (1 + alpha * rate))
    np.testing.assert_allclose(scores["pit_upper"], below)


def test_empirical_bayes_uses_each_sites_alpha(data, fit):
    rate, alpha = (
        part.groupby(data["site"]) for part in rate_and_alpha(fit.summary()["estimate"], data)
    )
    weight = 1 / (1 + alpha.first() * rate.sum())
    past = weight * rate.sum() + (1 - weight) * data.groupby("site")["y"].sum()
    found = ms.screen(fit).sort_values("site")["eb_expected"]
    np.testing.assert_allclose(found, past * rate.last() / rate.sum(), rtol=1e-5)


def test_a_column_of_the_dispersion_alone_moves_no_mean(fit):
    assert ms.effects(fit)["variable"].tolist() == ["x"]
    level = fit.summary()["estimate"].iloc[0]
    assert ms.predict(fit, pd.DataFrame({"x": [0]}))["mean"][0] == pytest.approx(np.exp(level))


def test_the_evidence_finds_a_varying_dispersion(data):
    models = {"varying": OPTIONS, "constant": {"model": "nb"}}
    result = ms.compare(ms.fit_many("y ~ x", data, models=models, draws=300, seed=0, **KEYS))
    assert result.best == "varying"
    assert result.table.loc["varying", "gof_p"] > 0.01


def test_the_units_own_lag_in_p01_is_named():
    data = panel("pooled")
    for term in ("log1p(lag(y))", "I(lag(y) > 0)", "lag(y):w"):
        with pytest.raises(ms.InputError, match=r"p01:.*lag\(y\).* cannot be estimated"):
            support.model_of(data, p01=f"x + {term}")
    shared = support.fit(data, transitions="log1p(lag(y))", method="mle")
    assert warned(shared, "p01:log1p(lag(y)) cannot be estimated")
    fine = support.fit(data, p01="lag(y, 2) + lag(x)", p10="log1p(lag(y))", method="mle")
    assert not warned(fine, "cannot be estimated")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "poisson", "dispersion": "x"}, "have an alpha"),
        ({"model": "nb", "p01": "x"}, "apply to msnb and msp"),
        ({"p10": "unit"}, "p10 takes terms"),
        ({"p01": "offset(x)"}, "An offset belongs"),
        ({"dispersion": "y"}, "cannot explain itself"),
        ({"dispersion": "x + I(2 * x)"}, "columns of the dispersion are collinear"),
        ({"dispersion": "x ~ w"}, "--dispersion takes terms"),
        ({"dispersion": "-log(length)"}, r"offset\(-log\(length\)\)"),
        ({"dispersion": " "}, "dispersion takes terms"),
        ({"transitions": "x", "p01": "1", "p10": "w"}, "cannot go with p01 and p10"),
        ({"dispersoin": "x"}, "Did you mean 'dispersion'"),
        ({"model": "msnb+pooled", "p01": "x"}, "sets both transitions"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(ms.InputError, match=message):
        support.fit(panel(), **options)


def test_shared_terms_go_to_the_models_that_have_the_part():
    options = {"dispersion": "x", "p10": "w", "method": "mle", **KEYS}
    fits = ms.fit_many("y ~ x", panel(), models=["poisson", "nb", "msp", "msnb+unit"], **options)
    assert [[name for name in fit.summary().index if ":" in name] for fit in fits.values()] == [
        [],
        ["log_alpha:Intercept", "log_alpha:x"],
        ["p01:Intercept", "p10:Intercept", "p10:w"],
        ["log_alpha:Intercept", "log_alpha:x"],
    ]


def test_a_models_own_transitions_beat_shared_terms(run):
    models = {"paper": {"model": "msnb", "transitions": "unit"}, "other": {"model": "msnb"}}
    fits = ms.fit_many("y ~ x", panel(), models=models, p10="w", method="mle", **KEYS)
    assert ["p10:w" in fit.summary().index for fit in fits.values()] == [False, True]
    Path("s.toml").write_text('formula = "crashes ~ lanes"\np10 = "lanes"\nmethod = "mle"\n')
    assert "pooled transitions" in run("fit", "--spec", "s.toml", "--transitions", "pooled")[1]
    assert "cannot go with p10" in run("fit", "--transitions", "unit", "--p10", "lanes")[2]
    assert "use backtest" in run("compare", "--p10", "lag(crashes)", "--draws", 10**6)[2]


def test_a_lag_in_the_chain_alone_leaves_empirical_bayes_as_it_is():
    fits = [support.fit(panel("pooled"), p10=terms, method="mle") for terms in ("1", "lag(y)")]
    plain, lagged = (ms.screen(fit).sort_values("site")["eb_expected"] for fit in fits)
    np.testing.assert_allclose(lagged, plain, rtol=1e-6)
    assert "lagged count held fixed" in ms.predict(fits[1]).attrs["warnings"][0]


def test_a_dispersion_that_goes_to_zero_is_called_that():
    data = panel("nb").assign(y=np.random.default_rng(0).binomial(10, 0.6, 300))
    fit = support.fit(data, model="nb", dispersion="1", method="mle")
    assert warned(fit, "alpha has gone to 0") and not warned(fit, "separation")
    assert ms.effects(fit)["rate_ratio"].item() == pytest.approx(1, abs=0.05)


def test_flags_specs_and_saved_fits(run):
    panel("apart").to_csv("roads.csv")
    options = VARIANTS["apart"][0] | KEYS | {"formula": "y ~ x", "method": "mle"}
    Path("s.toml").write_text("".join(f'{key} = "{text}"\n' for key, text in options.items()))
    flags = [word for key, text in options.items() for word in (f"--{key}", text)]
    by_flags = json.loads(run("fit", "roads.csv", *flags, "--json", "--out", "r")[1])
    by_spec = json.loads(run("fit", "roads.csv", "--spec", "s.toml", "--json")[1])
    assert by_flags["parameters"] == by_spec["parameters"]
    saved = ms.load("r/fit.nc")
    for other in (saved, pickle.loads(pickle.dumps(saved))):
        assert other.to_dict()["dispersion"] == options["dispersion"]
        for name, row in other.to_dict()["parameters"].items():
            assert row == pytest.approx(by_flags["parameters"][name])
    assert run("simulate", "r/fit.nc", "--out", "drawn.csv")[0] == 0
    assert run("simulate", "--dispersion", "1", "--set", "log_alpha:Intercept=-1")[0] == 0
    assert run("report", "r/fit.nc", "--out", "page.html")[0] == 0
    assert "log_alpha:x" in Path("page.html").read_text()
