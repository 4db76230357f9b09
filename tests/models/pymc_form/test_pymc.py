import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import support
from scipy import stats
from scipy.special import logit
from support import KEYS, VARIANTS, differences, enumerate_paths, panel

import msnb_pymc as ms
from msnb_pymc.models import per_unit
from msnb_pymc.models.pymc_form.graph import origin

SAMPLE = {"draws": 300, "tune": 300, "chains": 2, "random_seed": 0, "progressbar": False}
COUNTS = np.array([[0, 2, np.nan, 0], [np.nan, 0, 0, 5], [0, 0, 0, 0]])


def factory(variant, data, **extra):
    options = VARIANTS[variant][0] | extra
    return getattr(ms, options.pop("model", "msnb").replace("-", "_"))(
        "y ~ x", data, **KEYS, **options
    )


def whole_workflow(model, shape):
    with model:
        prior = pm.sample_prior_predictive(20, random_seed=0)
        idata = pm.sample(**SAMPLE)
        pm.compute_log_likelihood(idata, progressbar=False)
        replicated = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False)
    assert prior["prior_predictive"]["y"].shape == (1, 20, *shape)
    assert idata["log_likelihood"]["y"].shape == (2, 300, shape[0])
    assert np.isfinite(az.loo(idata).elpd)
    observed, drawn = (
        idata["observed_data"]["y"].values,
        replicated["posterior_predictive"]["y"].values,
    )
    assert ((drawn < 0) == (observed < 0)).all()
    assert (drawn == 0).mean() == pytest.approx((observed == 0).mean(), abs=0.08)
    return idata


@pytest.mark.parametrize(
    ("variant", "extra"),
    [
        ("msnb", {}),
        *(pytest.param(k, {}, marks=pytest.mark.slow) for k in ("nb", "zinb-tau", "zinb-gamma")),
        pytest.param("stationary", {"family": "poisson"}, marks=pytest.mark.slow),
        pytest.param("apart+ri", {}, marks=pytest.mark.slow),
        pytest.param("covariate+ri", {}, marks=pytest.mark.slow),
    ],
)
def test_pymc_workflow_on_a_factory_agrees_with_fit(variant, extra):
    data = panel(variant).drop([0, 7])
    model = factory(variant, data, **extra)
    idata = whole_workflow(model, (60, 5))
    theirs = ms.Fit.from_pymc(model, idata)
    ours = support.fit(data, **VARIANTS[variant][0] | {"model": theirs.model})
    a, b = theirs.summary(), ours.summary()
    error = np.hypot(a["sd"] / np.sqrt(a["ess"]), b["sd"] / np.sqrt(b["ess"]))
    assert (abs(a["estimate"] - b["estimate"]) < 4.5 * error).all()
    assert abs(theirs.states()["p_count_state"] - ours.states()["p_count_state"]).mean() < 0.02
    if variant in ("nb", "zinb-tau", "zinb-gamma", "msnb"):
        np.testing.assert_allclose(
            idata["log_likelihood"]["y"], theirs.idata["log_likelihood"]["y"], atol=1e-9
        )


@pytest.mark.slow
def test_workflow_on_a_users_model_with_a_group_effect():
    data, group = panel("pooled"), np.arange(60) % 4
    counts, x = (data[name].to_numpy(float, copy=True).reshape(60, 5) for name in ("y", "x"))
    counts[3, 2] = np.nan
    with pm.Model() as model:
        effect = pm.Normal("effect", pm.Normal("level", 0, 2), 0.3, shape=4)
        mu = pm.math.exp(effect[group, None] + pm.Normal("slope", 0, 1) * x)
        moves = {name: pm.Beta(name, 1, 1) for name in ("p01", "p10")}
        ms.ZeroStateMarkovNB(
            "y", mu=mu, dispersion=pm.HalfNormal("alpha", 1), **moves, observed=counts
        )
    slope = whole_workflow(model, (60, 5))["posterior"]["slope"]
    assert abs(slope.mean() - 0.5) < 4 * slope.std()


@pytest.mark.parametrize(
    "variant", [name for name in VARIANTS if "+" not in name and name != "stationary"]
)
def test_graph_and_compiled_density_are_the_same_posterior(variant):
    graph = factory(variant, panel(variant, 12).drop([0, 7]))
    model, rng = origin(graph), np.random.default_rng(0)
    point = {name: rng.normal(0, 0.5, value.shape) for name, value in graph.initial_point().items()}
    theta = np.hstack(list(point.values()))
    expected = (
        per_unit.log_likelihood(model, theta).sum() + model.priors.log_density(theta[None])[0]
    )
    assert graph.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("p01", "initial", "meant"),
    [
        (0.3, None, "stationary"),
        (np.array([0.2, 0.5, 0.7]), None, "even"),
        (np.array([0.2, 0.5, 0.7]), "stationary", "stationary"),
        (np.linspace(0.1, 0.9, 12).reshape(3, 4), None, "stationary"),
        (0.3, 0.9, 0.9),
    ],
)
def test_logp_of_each_shape_of_parameter(p01, initial, meant):
    mu, alpha = np.linspace(0.5, 3, 12).reshape(3, 4), np.array([0, 0.3, 2])
    with pm.Model() as model:
        ms.ZeroStateMarkovNB(
            "y", mu=mu, dispersion=alpha, p01=p01, p10=0.4, initial=initial, observed=COUNTS
        )
    by_unit = p01 if np.ndim(p01) else [p01] * 3
    expected = [
        enumerate_paths(np.nan_to_num(COUNTS[n], nan=-1), mu[n], alpha[n], by_unit[n], 0.4, meant)[
            1
        ].sum()
        for n in range(3)
    ]
    np.testing.assert_allclose(
        model.logp(sum=False)[0].eval(mode="FAST_COMPILE"), np.log(expected), atol=1e-10
    )


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_gradient_through_pytensor(mode):
    x = pt.dvector("x")
    dist = ms.ZeroStateMarkovNB.dist(
        pt.exp(x[0]) * np.ones((3, 4)), x[1], x[2], x[3] * np.ones(3), "stationary"
    )
    total = (pm.logp(dist, np.nan_to_num(COUNTS, nan=-1).astype(int)) * np.array([1, 2, 3])).sum()
    function, at = (
        pytensor.function([x], [total, pt.grad(total, x)], mode=mode),
        [0.4, 0.3, 0.2, 0.6],
    )
    np.testing.assert_allclose(
        function(at)[1], differences(lambda v: function(v)[0], at), rtol=1e-7
    )


def test_a_dispersion_for_each_cell():
    alpha, counts = np.linspace(0.1, 2, 12).reshape(3, 4), np.nan_to_num(COUNTS, nan=-1).astype(int)
    x = pt.dmatrix("x")
    value = pm.logp(ms.ZeroStateMarkovNB.dist(np.full((3, 4), 2.0), x, 0.3, 0.4), counts)
    function = pytensor.function([x], [value, pt.grad(value.sum(), x)], mode="FAST_COMPILE")
    exact = [
        enumerate_paths(y, 2.0, a, 0.3, 0.4, "stationary")[1].sum()
        for y, a in zip(counts, alpha, strict=True)
    ]
    np.testing.assert_allclose(function(alpha)[0], np.log(exact), atol=1e-10)
    numeric = differences(lambda a: function(a)[0].sum(), alpha)
    np.testing.assert_allclose(function(alpha)[1], numeric, atol=1e-8)
    always_on = ms.ZeroStateMarkovNB.dist(2.0, alpha[None, :, 0], 1.0, 0.0, shape=(20_000, 3))
    drawn = pm.draw(always_on, random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_allclose(drawn.var(axis=0), 2 + 4 * alpha[:, 0], rtol=0.08)


def test_a_dispersion_for_each_unit_stays_that_under_more_axes():
    y, alpha = np.random.default_rng(0).poisson(2, (2, 3, 3)), [0.1, 1, 5]
    found = pm.logp(ms.ZeroStateMarkovNB.dist(np.full(y.shape, 2.0), alpha, 0.5, 0.2), y)
    exact = [
        enumerate_paths(y[1, n], 2.0, alpha[n], 0.5, 0.2, "stationary")[1].sum() for n in range(3)
    ]
    np.testing.assert_allclose(found.eval(mode="FAST_COMPILE")[1], np.log(exact))


def test_a_custom_prior_may_name_the_models_dims():
    class ByDim:
        def create_variable(self, name):
            return pm.StudentT(name, 3, dims="zero_coefficient")

    model = factory("zinb-gamma", panel("zinb-gamma", 10), priors={"zero": ByDim()})
    assert model.named_vars_to_dims["zero_scaled"] == ("zero_coefficient",)


def test_one_series_reduces_to_the_negative_binomial():
    y, dist = np.array([0, 3, 1]), ms.ZeroStateMarkovNB.dist(np.full(3, 2.0), 0.5, 1.0, 0.0)
    assert pm.logp(dist, y).eval(mode="FAST_COMPILE") == pytest.approx(
        stats.nbinom.logpmf(y, 2, 0.5).sum()
    )


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_draws_have_the_enumerated_probabilities(mode):
    dist = ms.ZeroStateMarkovNB.dist(1.5, 0.5, 0.2, 0.3, "even", shape=(20_000, 3))
    drawn = pm.draw(dist, random_seed=0, mode=mode)
    for y in ([0, 0, 0], [1, 0, 0], [0, 0, 1], [2, 1, 0]):
        exact = enumerate_paths(y, 1.5, 0.5, 0.2, 0.3, "even")[1].sum()
        assert (drawn == y).all(axis=1).mean() == pytest.approx(
            exact, abs=4 * np.sqrt(exact / 20_000)
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": [[0, 1.5]]}, "1.5"),
        ({"observed": [[0, -2]]}, "-2"),
        ({"p01": np.full(4, 0.5)}, "one for each unit"),
        ({"initial": "odd"}, "even, stationary"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"mu": 1.0, "dispersion": 0.2, "p01": 0.5, "p10": 0.5, "observed": COUNTS} | change
    with pm.Model(), pytest.raises(ms.InputError, match=message):
        ms.ZeroStateMarkovNB("y", **arguments)


class Plain:
    def create_variable(self, name):
        return pm.Normal(name, 2.0, 0.001)


class Layered:
    def create_variable(self, name):
        return pm.Normal(name, pm.Normal(f"{name}_mean", 2.0, 0.01), 0.01)


@pytest.mark.parametrize(
    "prior",
    [
        "Normal(2, 0.001)",
        pm.Normal.dist(2, 0.001),
        Plain(),
        pytest.param("Laplace(2, 0.001)", marks=pytest.mark.slow),
        pytest.param(Layered(), marks=pytest.mark.slow),
    ],
)
def test_a_slopes_prior_is_in_the_users_units(prior, tmp_path):
    data = panel("nb").eval("x = x / 10")
    fit = support.fit(data, model="nb", priors={"x": prior})
    assert fit.summary().loc["x", "estimate"] == pytest.approx(2, abs=0.01)
    fit.save(tmp_path / "fit.nc")
    evidence = ms.compare({"nb": ms.load(tmp_path / "fit.nc")}).table["log_evidence"]
    assert evidence.isna().all() == isinstance(prior, Layered)


def test_every_family_has_pymcs_density():
    from msnb_pymc.models.priors import FAMILIES, as_prior

    for name, family in FAMILIES.items():
        values = dict(zip(family.arguments, (0.2, 1.5, 0.7), strict=False))
        dist = getattr(pm, name).dist(**values)
        assert as_prior(dist).values == pytest.approx(tuple(values.values()))
        assert as_prior(dist).frozen().logpdf(0.4) == pytest.approx(
            pm.logp(dist, 0.4).eval(mode="FAST_COMPILE")
        )


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"slope": "Normal(0, 1)"}, "Did you mean 'slopes'"),
        ({"alpha": "Normal(0, 1)"}, "positive"),
        ({"p01": "Normal(0, 1)"}, "Beta"),
        ({"x": "Normal(0, -1)"}, "Cannot use"),
        ({"x": 3}, "Cannot use"),
    ],
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(ms.InputError, match=message):
        support.model_of(panel(), priors=priors)


def test_from_pymc_refuses_a_changed_model_and_a_partial_trace(fitted):
    idata, model = fitted("nb").idata.copy(deep=True), factory("nb", panel("nb", 80))
    idata["posterior"]["alpha"][0, -1] = np.nan
    with pytest.raises(ms.InputError, match="interrupted"):
        ms.Fit.from_pymc(model, idata)
    with model:
        pm.Potential("extra", model["alpha"] * logit(0.2))
    with pytest.raises(ms.InputError, match="added"):
        ms.Fit.from_pymc(model, fitted("nb").idata)


@pytest.mark.parametrize("sized_by", ["shape", "dims", "container"])
def test_set_data_with_other_units(sized_by):
    with pm.Model(coords={"unit": range(3), "period": range(4)}) as model:
        x = pm.Data("x", np.ones((3, 4)), dims=("unit", "period"))
        mu = pm.math.exp(pm.Normal("level", 1, 0.1) * x)
        options = {"shape": {"shape": x.shape}, "dims": {"dims": ("unit", "period")}}
        counts = np.nan_to_num(COUNTS, nan=-1).astype(int)
        observed = pm.Data("counts", counts) if sized_by == "container" else COUNTS
        ms.ZeroStateMarkovNB("y", mu, 0.3, 0.4, 0.2, observed=observed, **options.get(sized_by, {}))
        assert ((pm.draw(model["y"], mode="FAST_COMPILE") < 0) == (counts < 0)).all()
        new = {"counts": np.zeros((5, 4), int)} if sized_by == "container" else {}
        pm.set_data({"x": np.ones((5, 4))} | new, coords={"unit": range(5)})
    drawn = pm.draw(model["y"], 400, random_seed=0)
    assert (drawn.shape, drawn.min()) == ((400, 5, 4), 0)
    assert drawn.mean() == pytest.approx(2 / 3 * np.exp(1.005), rel=0.06)


def test_observe_uses_the_new_counts_in_every_cell():
    with pm.Model() as model:
        ms.ZeroStateMarkovNB("y", 2.0, 0.3, 0.4, 0.2, observed=COUNTS)
    counts = np.array([[0, 2, 9, 0], [4, 0, 0, 5], [-1, 0, -1, 0]])
    expected = [enumerate_paths(y, 2.0, 0.3, 0.4, 0.2, "stationary")[1].sum() for y in counts]
    found = pm.observe(model, {"y": counts}).logp(sum=False)[0].eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, np.log(expected), atol=1e-10)


def test_observe_on_a_factory_fills_a_cell_only_if_it_has_covariates():
    data = panel("nb", 6)
    counts = data["y"].to_numpy().reshape(6, 5)

    def logp(frame):
        model = pm.observe(factory("nb", frame), {"y": counts})
        point = {name: 0 * value for name, value in model.initial_point().items()}
        return model.compile_logp(mode="FAST_COMPILE")(point)

    assert logp(data.assign(y=data["y"].mask(data.index == 7))) == pytest.approx(logp(data))
    assert logp(data.drop(7)) == -np.inf
