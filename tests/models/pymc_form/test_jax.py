"""JAX's threads do not survive a fork, so each test that uses it has a process of its own."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from support import KEYS, panel

import msnb_pymc as ms
from msnb_pymc.models.simulating import example

ROOT = Path(__file__).parents[3]
COUNTS = np.array([[0, 2, np.nan, 0], [np.nan, 0, 0, 5], [0, 0, 0, 0]])


def apart(function):
    code = (
        f"import runpy, sys; sys.path[:0] = ['.', 'tests']; "
        f"runpy.run_path({__file__!r})[{function.__name__!r}]()"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, timeout=900)


def own_model():
    with pm.Model() as model:
        mu = pm.math.exp(pm.Normal("level", shape=(3, 1))) * np.ones(4)
        p01, p10 = pm.Beta("p01", 2, 2, shape=3), pm.Normal("p10", 0.4, 0.01)
        ms.ZeroStateMarkovNB("y", mu, pm.HalfNormal("alpha"), p01, p10, observed=COUNTS)
    return model


def assert_same_density(model):
    """At two points at once, as vectorised chains take them."""
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    rng, start = np.random.default_rng(0), model.initial_point(0)
    points = [value + rng.uniform(-0.2, 0.2, (2, *value.shape)) for value in start.values()]
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(get_jaxified_logp(model))))(points)
    exact = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    for i in range(2):
        value, slope = exact({name: both[i] for name, both in zip(start, points, strict=True)})
        np.testing.assert_allclose(values[i], value, rtol=1e-9)
        found = np.concatenate([np.ravel(both[i]) for both in slopes])
        np.testing.assert_allclose(found, slope, rtol=1e-7, atol=1e-9)


def check_distribution():
    model = own_model()
    point = model.initial_point(0)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(point))
    pytensor.function([], pm.math.exp(pytensor.shared(0.0)))  # with the default rewrites
    assert "jax" not in sys.modules
    assert_same_density(model)

    from pymc.sampling.jax import get_jaxified_logp

    outside = point | {"p10": np.array(-0.01)}
    assert get_jaxified_logp(model)(list(outside.values())) == -np.inf


def check_factories():
    data = panel(units=12).drop([0, 7])
    assert_same_density(ms.nb("y ~ x + lag(y)", data, **KEYS, random_intercept=True))
    for factory in (ms.zinb_tau, ms.zinb_gamma, ms.msnb):
        assert_same_density(factory("y ~ x", data, **KEYS))


def check_samplers():
    """Enough cells that JAX copies them on other threads, and more chains than a few cores."""
    model = ms.nb("y ~ x", panel("nb", 3000), **KEYS)
    exact = ms.fit("y ~ x", panel("nb", 3000), **KEYS, model="nb", method="mle").summary()
    for sampler, method in [("numpyro", "parallel"), ("blackjax", "vectorized")]:
        options = {"nuts_sampler": sampler, "nuts": {"chain_method": method}, "random_seed": 0}
        trace = pm.sample(50, tune=100, chains=4, model=model, progressbar=False, **options)
        found = ms.Fit.from_pymc(model, trace).summary()
        assert (abs(found["estimate"] - exact["estimate"]) < exact["sd"]).all()


def check_example():
    model = ms.msnb(example.FORMULA, ms.example(), **example.KEYS)
    options = {"nuts_sampler": "numpyro", "nuts": {"dense_mass": True}, "random_seed": 0}
    trace = pm.sample(1000, tune=400, chains=2, model=model, progressbar=False, **options)
    theirs = ms.Fit.from_pymc(model, trace).summary()
    ours = ms.fit(example.FORMULA, ms.example(), **example.KEYS, seed=0).summary()
    error = np.sqrt(1 / theirs["ess"] + 1 / ours["ess"])  # of a gap between the means, in sds
    assert error.max() < 0.15 / 5
    assert (abs(theirs["estimate"] - ours["estimate"]) < 0.15 * ours["sd"]).all()
    assert (abs(theirs["sd"] - ours["sd"]) < 0.15 * ours["sd"]).all()


@pytest.mark.slow
def test_jax_is_imported_on_demand_and_gives_the_same_density():
    apart(check_distribution)


@pytest.mark.slow
def test_each_factory_has_the_same_density_in_jax():
    apart(check_factories)


@pytest.mark.slow
def test_both_samplers_and_both_ways_to_run_chains():
    apart(check_samplers)


@pytest.mark.slow
def test_numpyro_agrees_with_fit_on_the_example():
    apart(check_example)
