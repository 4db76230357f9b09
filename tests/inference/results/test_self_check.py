"""What a fit says when it contradicts its data, or its priors do."""

import numpy as np
import pytest
import support
from support import COUNT_PART, KEYS, panel, warned

import msnb_pymc as ms
from msnb_pymc.inference.results import prior_check

COMPLAINTS = ("predicts a total", "contradict", "zero state", "far from the data")


@pytest.mark.parametrize("model", ["zinb-tau", "zinb-gamma", "msnb", "msnb+pooled"])
def test_a_zero_state_that_the_data_lack_is_named(model):
    rows = support.covariates(100, 5)
    data = ms.simulate("y ~ 1", rows, {"Intercept": 1, "alpha": 0.3}, model="nb", seed=0, **KEYS)
    assert warned(support.fit(data, "y ~ 1", model=model, draws=300), "--model nb, without one")


@pytest.mark.parametrize("model", ["zinb-gamma", "msnb"])
def test_the_plain_nb_file(real_data, model):
    data = ms.read_table(real_data / "misread/plain_nb.csv")
    fit = ms.fit("crashes ~ 1", data, model=model, unit="segment", period="year", seed=0)
    assert warned(fit, "zero state")


@pytest.mark.parametrize("route", [{"method": "mle"}, {"integrate": False, "draws": 200}])
def test_per_unit_priors_that_the_data_contradict(route):
    truth = COUNT_PART | {"p01": 0.8, "p10": 0.05}
    fit = support.fit(
        ms.simulate("y ~ x", support.covariates(100, 6), truth, seed=0, **KEYS), **route
    )
    assert warned(fit, "contradict the per-unit priors")
    assert warned(fit, f"predicts a total of {ms.predict(fit)['mean'].sum():,.0f}"[:21])


def test_the_papers_model_on_the_interstates(reference):
    answers, data = reference("wa_interstates_yearly")
    options = {"unit": "segment", "period": "year", "where": "aadt > 0", "method": "mle"}
    formula = answers["nb_random_intercept"]["formula"]
    fit = ms.fit(formula, data, **options)
    assert warned(fit, f"total of {ms.predict(fit)['mean'].sum():,.0f}, against 53,645 observed")
    assert warned(fit, "contradict the per-unit priors")
    assert not any(warned(ms.fit(formula, data, model="nb", **options), c) for c in COMPLAINTS)


@pytest.mark.parametrize("variant", ["nb", "zinb-tau", "zinb-gamma", "msnb", "pooled"])
def test_the_true_model_draws_few_complaints(variant):
    options = support.VARIANTS[variant][0] | {"method": "mle"}
    fits = [support.fit(panel(variant, 150, seed=seed), **options) for seed in range(10)]
    assert sum(any(warned(fit, words) for words in COMPLAINTS) for fit in fits) <= 1


@pytest.mark.parametrize(
    ("prior", "far"),
    [("Uniform(0, 1000)", False), ("HalfNormal(1000)", False), ("Uniform(0, 0.05)", True)],
)
def test_a_vague_prior_is_no_conflict_but_a_bound_can_be(prior, far):
    model = support.model_of(panel("nb"), model="nb", priors={"alpha": prior})
    assert bool(list(prior_check.conflicts(model))) == far


@pytest.mark.parametrize("shock", [0, 0.4])
def test_shocks_to_a_period_undermine_a_column_of_the_period(shock):
    rng, rows = np.random.default_rng(0), support.covariates(60, 20)
    rain, common = rng.normal(size=(2, 20))[:, rows["year"] - 2001]
    data = rows.assign(rain=rain, y=rng.poisson(np.exp(1 + shock * common)))
    for formula, named in (("y ~ x + rain", shock > 0), ("y ~ x", False), ("y ~ C(year)", False)):
        fit = support.fit(data, formula, model="nb", method="mle")
        assert warned(fit, "varies only by period") == named


def test_counts_lost_to_empty_covariates_are_added_up():
    data = panel("nb")
    data.loc[[3, 9], ["x", "y"]] = [[np.nan, 40], [np.nan, 2]]
    assert warned(support.fit(data, model="nb", method="mle"), "Those rows hold 42 of the y")


def test_the_printed_intercept_as_a_prior_is_warned_about():
    data = panel("nb").eval("x = x + 10")
    printed = support.fit(data, model="nb", method="mle").summary().loc["Intercept", "estimate"]
    fit = support.fit(data, model="nb", priors={"Intercept": f"Normal({printed}, 0.1)"})
    assert warned(fit, "far from the data") and warned(fit, "centred intercept")


@pytest.mark.parametrize(
    ("priors", "far"),
    [
        ({"x": "Normal(0.5, 0.01)"}, False),
        ({"x": "Normal(1.5, 0.01)"}, True),
        ({"slopes": "Normal(0, 0.05)"}, True),
        ({"alpha": "LogNormal(-1.4, 0.3)"}, False),
        ({"alpha": "LogNormal(2, 0.3)"}, True),
    ],
)
def test_a_prior_is_judged_on_its_own_scale(priors, far):
    fit = support.fit(panel("nb"), model="nb", priors=priors, draws=100)
    assert warned(fit, "far from the data") == far
