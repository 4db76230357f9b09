"""What a fit reports is what the factories' counts depend on."""

import numpy as np
import pymc as pm
import pytest
import support
from scipy import stats
from support import KEYS, VARIANTS, in_areas, panel, ring, with_effects

import msnb_pymc as ms
from msnb_pymc.inference.estimate import from_variables
from msnb_pymc.models.model import Draws
from msnb_pymc.models.pymc_form.graph import origin

QUICK = {"mode": "FAST_COMPILE"}
SILENT = {"compile_kwargs": QUICK, "progressbar": False}
GROUPS = "y ~ x + spatial() + (1|year) + (0 + x|area)"


class Layered:
    def create_variable(self, name):
        return pm.Normal(name, pm.Normal(f"{name}_mean", 0.0, 2.0), 1.0)


class Derived:
    def create_variable(self, name):
        return pm.Deterministic(name, pm.math.exp(pm.Normal(f"{name}_log", -1.0, 1.0)))


PRIORS = {
    "on a logarithm": {"log_alpha": "Normal(-1, 1)"},
    "bounded": {"x": "Uniform(0, 2)", "Intercept": pm.Cauchy.dist(0, 2)},
    "hierarchical": {"slopes": Layered(), "alpha": Derived()},
}


def factory(data, formula="y ~ x", model="msnb", **options):
    return getattr(ms, model.replace("-", "_"))(formula, data, **KEYS, **options)


def graph_of(case):
    if case in VARIANTS:
        return factory(panel(case, 9), **VARIANTS[case][0])
    if case in PRIORS:
        return factory(panel("nb", 9), model="nb", priors=PRIORS[case])
    options = {"neighbours": ring(15), "wander": True, "p10": "(1|site)"}
    data = with_effects(GROUPS, in_areas(15, 4), model="msnb", **options)
    return factory(data, GROUPS, **options)


def reported(graph, rng):
    """Any value for each variable that a fit of this model reports."""
    model = origin(graph)
    names = [segment.part.variable for segment in model.parameters.segments.values()]
    names += [term.variable for term in model.levels.terms] + list(model.latent)
    shapes = graph.eval_rv_shapes()
    return {name: rng.uniform(0.2, 0.6, shapes[name]) for name in names if name in shapes}


def log_likelihood(model, values):
    """By enumerating each unit's paths."""
    theta = from_variables(model, {name: one[None, None] for name, one in values.items()})[0][0]
    draws = Draws.shared(theta, len(model.panel.units))
    draws = draws._replace(**{name: values[name][None] for name in model.latent})
    log_rate, alpha, chain = model.process(draws)
    cells = [np.broadcast_to(one, log_rate.shape)[0] for one in (np.exp(log_rate), alpha, *chain)]
    return [
        np.log(support.enumerate_paths(y, *own[:4], own[4][0])[1].sum())
        for y, *own in zip(model.panel.counts, *cells, strict=True)
    ]


SHARED = [name for name in VARIANTS if name not in ("msnb", "stationary", "msnb+ri")]


@pytest.mark.parametrize("case", [*SHARED, *PRIORS, "groups", "by unit"])
def test_do_on_every_reported_parameter_sets_the_likelihood(case):
    is_by_unit = case == "by unit"
    graph = factory(panel("msnb", 9), integrate=False) if is_by_unit else graph_of(case)
    values = reported(graph, np.random.default_rng(0))
    done = pm.do(graph, values)
    found = done.logp(done["y"], sum=False)[0].eval(**QUICK)
    np.testing.assert_allclose(found, log_likelihood(origin(graph), values), atol=1e-8)


def test_do_sets_the_mean_of_prior_predictive_draws():
    data = panel("nb", 40)
    done = pm.do(factory(data, model="nb"), {"beta": np.array([1.0, -0.5]), "alpha": 0.1})
    drawn = pm.sample_prior_predictive(200, model=done, random_seed=0, compile_kwargs=QUICK)
    mean = drawn["prior_predictive"]["y"].mean().item()
    assert mean == pytest.approx(np.exp(1 - 0.5 * data["x"]).mean(), rel=0.03)


def test_what_is_integrated_out_cannot_be_set():
    with pytest.raises(KeyError, match="p01"):
        pm.do(graph_of("msnb"), {"p01": np.full(9, 0.5)})


def test_observing_the_coefficients_scores_them_in_the_users_units():
    priors = {"x": "Normal(2, 0.5)", "w": "HalfNormal(3)", "Intercept": "Normal(0, 2)"}
    data = panel("nb", 9)
    graph = factory(data, "y ~ x + w", model="nb", priors=priors)
    beta = np.array([0.4, 1.5, 0.7])
    observed = pm.observe(graph, {"beta": beta})
    at_the_means = beta @ [1, data["x"].mean(), data["w"].mean()]
    exact = [stats.norm(0, 2).logpdf(at_the_means), stats.norm(2, 0.5).logpdf(1.5)]
    exact += [stats.halfnorm(0, 3).logpdf(0.7)]
    assert observed.logp(observed["beta"]).eval(**QUICK) == pytest.approx(sum(exact))


def test_prior_draws_of_effects_have_the_stated_spread():
    fixed = {"sigma_unit": 0.5, "rho_unit": 0.8, "sd(spatial)": 2.0}
    done = pm.do(graph_of("groups"), fixed)
    levels, field = pm.draw([done["unit_effect"], done["effect(spatial)"]], 2000, 0, **QUICK)
    lags = np.abs(np.arange(4) - np.arange(4)[:, None])
    np.testing.assert_allclose(np.cov(levels.reshape(-1, 4).T), 0.25 * 0.8**lags, atol=0.015)
    np.testing.assert_allclose(field.sum(axis=1), 0, atol=1e-9)
    assert field.var() == pytest.approx(4, rel=0.08)


def test_the_densities_of_effects_are_scipys():
    fixed = {"sigma_unit": 0.5, "rho_unit": 0.8, "sd(spatial)": 2.0}
    graph = graph_of("groups")
    done = pm.do(graph, fixed)
    levels, field = pm.draw([done["unit_effect"], done["effect(spatial)"]], random_seed=0, **QUICK)
    lags = np.abs(np.arange(4) - np.arange(4)[:, None])
    exact = stats.multivariate_normal(cov=0.25 * 0.8**lags).logpdf(levels).sum()
    assert pm.logp(done["unit_effect"], levels).eval(**QUICK) == pytest.approx(exact)
    root = origin(graph).levels.fields["spatial"].drawn(np.eye(15))
    exact = stats.multivariate_normal(cov=4 * root @ root.T, allow_singular=True).logpdf(field)
    assert pm.logp(done["effect(spatial)"], field).eval(**QUICK) == pytest.approx(exact)


@pytest.mark.parametrize("variant", ["nb", "zinb-tau", "zinb-gamma", "covariate", "spread+ri"])
def test_a_fits_draws_serve_pymcs_predictive_checks(variant, fitted):
    fit = fitted(variant)
    graph = factory(panel(variant, 80), **VARIANTS[variant][0])
    idata = fit.idata.isel(draw=slice(0, None, 16))
    theirs = pm.sample_posterior_predictive(idata, model=graph, random_seed=0, **SILENT)
    ours = fit.sample_posterior_predictive(seed=0)
    means = (tree["posterior_predictive"]["y"].mean().item() for tree in (theirs, ours))
    assert next(means) == pytest.approx(next(means), rel=0.06)


@pytest.mark.parametrize("variant", ["nb", "zinb-gamma", "msnb", "apart"])
def test_pymc_computes_a_fits_own_log_likelihood(variant, fitted):
    idata = fitted(variant).idata.isel(draw=slice(0, 5))
    graph = factory(panel(variant, 80), **VARIANTS[variant][0])
    found = pm.compute_log_likelihood(idata, model=graph, extend_inferencedata=False, **SILENT)
    np.testing.assert_allclose(found["y"], idata["log_likelihood"]["y"], atol=1e-8)


def test_a_fits_draws_predict_a_table_with_other_covariates(fitted):
    """The other table's columns have another mean and sd, which must not matter."""
    idata = fitted("nb").idata.isel(draw=slice(0, None, 16))
    other = panel("nb", 40, seed=1).eval("x = 2 + x / 3")
    drawn = pm.sample_posterior_predictive(
        idata, model=factory(other, model="nb"), random_seed=0, **SILENT
    )
    intercept, slope = idata["posterior"]["beta"].to_numpy().reshape(-1, 2).T
    exact = np.exp(intercept + slope * other[["x"]].to_numpy()).mean()
    assert drawn["posterior_predictive"]["y"].mean().item() == pytest.approx(exact, rel=0.03)


@pytest.mark.filterwarnings("ignore:The following trace variables were implicitly frozen")
def test_a_fits_draws_are_not_drawn_again_from_a_hierarchical_prior(fitted):
    data, idata = panel("nb", 80), fitted("nb").idata.isel(draw=slice(0, None, 16))
    graph = factory(data, model="nb", priors=PRIORS["hierarchical"])
    drawn = pm.sample_posterior_predictive(idata, model=graph, random_seed=0, **SILENT)
    mean = drawn["posterior_predictive"]["y"].mean().item()
    assert mean == pytest.approx(data["y"].mean(), rel=0.06)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_last_level_alone_cannot_pass_for_a_wandering_one(mode):
    """With as many units as periods, so that broadcasting could hide the difference."""
    data = with_effects("y ~ x", in_areas(6, 6), wander=True)
    fit = support.fit(data, model="nb", wander=True, draws=20, tune=20, chains=1)
    graph, silent = factory(data, model="nb", wander=True), {"progressbar": False}
    for function in (pm.sample_posterior_predictive, pm.compute_log_likelihood):
        with pytest.raises((TypeError, ValueError)):
            function(fit.idata, model=graph, compile_kwargs={"mode": mode}, **silent)


def test_a_model_with_lags_refuses_to_observe_other_counts():
    data = panel("nb", 6)
    graph, counts = factory(data, "y ~ log1p(lag(y))", "nb"), data["y"].to_numpy().reshape(6, 5)

    def logp(model):
        return model.compile_logp(**QUICK)(graph.initial_point())

    assert logp(pm.observe(graph, {"y": counts})) == pytest.approx(logp(graph))
    with pytest.raises(ms.InputError, match="Call the factory again"):
        logp(pm.observe(graph, {"y": counts + 1}))
