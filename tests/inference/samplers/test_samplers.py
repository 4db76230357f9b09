from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats
from support import VARIANTS, panel, warned

import msnb_pymc as ms
from msnb_pymc.inference import budget, streams
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.inference.optimisers.modes import Frame
from msnb_pymc.inference.optimisers.search import Summit
from msnb_pymc.inference.samplers import independence, nuts
from msnb_pymc.inference.samplers.profiles import is_about_normal, profile
from msnb_pymc.inference.samplers.proposal import Proposal
from msnb_pymc.inference.settings import Settings
from msnb_pymc.kernels import density
from msnb_pymc.models.simulating import example


def skewed(x):
    """The log of a Gamma(3) variable, and a normal around it."""
    gap = x[1] - x[0]
    return 3 * x[0] - np.exp(x[0]) - gap**2 / 2, np.array([3 - np.exp(x[0]) + gap, -gap])


def frame_of(function, mode, covariance, *others):
    summits = [Summit(function(np.array(x))[0], np.array(x)) for x in (mode, *others)]
    return Frame(np.array(mode), np.linalg.cholesky(covariance), summits)


SKEWED = frame_of(skewed, [np.log(3)] * 2, np.array([[1, 1], [1, 4]]) / 3)


def test_the_proposals_density_is_that_of_its_draws():
    proposal = Proposal.of(SKEWED, [profile(skewed, SKEWED, j) for j in (0, 1)])
    draws = proposal.draw(200_000, np.random.default_rng(0))
    inside = stats.multivariate_normal([0.8, 1], 0.2).logpdf(draws)
    assert np.exp(inside - proposal.log_density(draws)).mean() == pytest.approx(1, abs=0.015)
    quantiles = np.quantile(draws[:, 0], [0.05, 0.5, 0.95])
    np.testing.assert_allclose(quantiles, stats.loggamma(3).ppf([0.05, 0.5, 0.95]), atol=0.06)


def test_chains_have_the_target_as_their_law_under_a_wrong_proposal():
    rng = np.random.default_rng(0)
    proposed, target = rng.normal(0.7, 2, (4000, 60)), stats.loggamma(3)
    log_weight = target.logpdf(proposed) - stats.norm(0.7, 2).logpdf(proposed)
    at, _ = independence.run_chains(log_weight, np.log(rng.random(proposed.shape)))
    assert stats.kstest(proposed[np.arange(4000), at[:, -1]], target.cdf).pvalue > 0.01


def sample_function(monkeypatch, function, frame):
    def values(thetas, label):
        return np.array([function(theta)[0] for theta in thetas])

    monkeypatch.setattr(objectives, "posterior", lambda target: function)
    monkeypatch.setattr(objectives, "posterior_values", lambda target: values)
    model = support.model_of(panel("nb"), "y ~ 1", model="nb")  # for its two names
    return independence.sample(model, None, frame, Settings(seed=0))


def test_a_skewed_posterior_is_sampled_exactly(monkeypatch):
    draws = sample_function(monkeypatch, skewed, SKEWED).theta.reshape(-1, 2)
    mean, variance = stats.loggamma(3).stats()
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.06)
    np.testing.assert_allclose(draws.var(axis=0), [variance, variance + 1], rtol=0.1)


def two_modes(centre):
    def function(x):
        near, far = -x @ x / 2, -(x - centre) @ (x - centre) / 2 - 3
        share = np.exp(far - np.logaddexp(near, far))
        return np.logaddexp(near, far), share * np.array(centre) - x

    return function


def funnel(x):
    scaled = x[1] * np.exp(-x[0])
    value = -(x[0] ** 2) / 4.5 - scaled**2 / 2 - x[0]
    return value, np.array([-x[0] / 2.25 + scaled**2 - 1, -scaled * np.exp(-x[0])])


def cauchy(x):
    return -np.log1p(x[0] ** 2) - x[1] ** 2 / 2, np.array([-2 * x[0] / (1 + x[0] ** 2), -x[1]])


def test_a_heavy_tail_in_one_parameter_is_followed(monkeypatch):
    frame = frame_of(cauchy, [0.0, 0.0], np.diag([0.5, 1]))
    draws = sample_function(monkeypatch, cauchy, frame).theta[..., 0]
    beyond = [(np.abs(draws) > limit).mean() for limit in (1, 10)]
    np.testing.assert_allclose(beyond, 2 * stats.cauchy.sf([1, 10]), rtol=0.2)


ODD_SHAPES = pytest.mark.parametrize(
    ("function", "frame"),
    [
        (two_modes([6, 0]), frame_of(two_modes([6, 0]), [0.0, 0.0], np.eye(2))),
        (two_modes([30, 30]), frame_of(two_modes([30, 30]), [0.0, 0.0], np.eye(2), [30.0, 30.0])),
        (funnel, frame_of(funnel, [-2.25, 0.0], np.diag([2.25, np.exp(-4.5)]))),
    ],
    ids=["a mode that no search found", "a far mode", "a funnel"],
)


@ODD_SHAPES
def test_an_odd_shape_is_not_taken_for_normal(function, frame):
    assert not is_about_normal(function, frame)


def test_a_little_skew_is_about_normal_and_a_heavy_tail_is_not():
    def log_gamma(x):
        return 30 * x[0] - np.exp(x[0]), 30 - np.exp(x)

    assert is_about_normal(log_gamma, frame_of(log_gamma, [np.log(30)], [[1 / 30]]))
    assert not is_about_normal(cauchy, frame_of(cauchy, [0.0, 0.0], np.diag([0.5, 1])))


def test_steps_for_a_normal_posterior_are_fewer_and_give_the_same_answer():
    fits = [
        ms.fit(example.FORMULA, ms.example(), model="nb", seed=0, draws=2000, target_accept=accept)
        for accept in (None, 0.8)
    ]
    steps = [float(fit.idata["sample_stats"]["n_steps"].mean()) for fit in fits]
    assert steps[0] < 0.7 * steps[1]
    ours, ordinary = (fit.summary() for fit in fits)
    assert ((ours["estimate"] - ordinary["estimate"]).abs() < 0.1 * ordinary["sd"]).all()
    np.testing.assert_allclose(ours["sd"], ordinary["sd"], rtol=0.08)


@ODD_SHAPES
def test_a_poor_proposal_is_refused(monkeypatch, function, frame):
    with pytest.raises(independence.PoorProposal):
        sample_function(monkeypatch, function, frame)


@pytest.mark.parametrize("variant", ["msnb", "apart", "nb+ri"])
def test_the_two_samplers_agree(variant):
    data, options = panel(variant, 400), VARIANTS[variant][0]
    fits = [support.fit(data, sampler=name, **options) for name in ("independence", "nuts")]
    assert [fit.to_dict()["sampler"] for fit in fits] == ["independence", "nuts"]
    ours, theirs = (fit.summary() for fit in fits)
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.1 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.08)
    assert ours["ess"].min() > 1200


def test_the_choice_is_automatic_recorded_and_saved(tmp_path):
    small, large = (support.fit(panel("nb", units), model="nb", draws=100) for units in (60, 5000))
    assert (small.to_dict()["sampler"], large.to_dict()["sampler"]) == ("nuts", "independence")
    large.save(tmp_path / "fit.nc")
    loaded = ms.load(tmp_path / "fit.nc")
    assert loaded.to_dict()["sampler"] == "independence" and "independence sampler" in repr(loaded)
    assert set(loaded.idata["sample_stats"]) == set(small.idata["sample_stats"])
    asked = support.fit(panel("nb", 5000), model="nb", draws=20, tune=20, target_accept=0.9)
    assert asked.to_dict()["sampler"] == "nuts"
    with pytest.raises(ms.InputError, match="target_accept is for NUTS"):
        support.fit(panel("nb"), model="nb", sampler="independence", target_accept=0.9)


def test_giving_way_to_nuts_is_said():
    fit = support.fit(panel("msnb", 20, 20), sampler="independence", draws=50, tune=50)
    assert warned(fit, "NUTS was used in place of the independence sampler: each unit's p01")


def test_a_second_run_that_mixes_poorly_is_lengthened():
    model, rng, runs = (
        support.model_of(panel("nb"), "y ~ 1", model="nb"),
        np.random.default_rng(0),
        [],
    )

    def run(earlier, settings, thin):
        runs.append((settings.target_accept, thin))
        theta = rng.normal(size=(4, 1000, 2)) + np.arange(4)[:, None, None] * (len(runs) == 2)
        return SimpleNamespace(theta=theta, stats={"diverging": np.array([True])})

    nuts._with_retries(model, Settings(sampler="independence"), run)
    assert runs == [(None, 1), (0.95, 1), (0.95, 8)]


@pytest.mark.parametrize("prior", ["LogNormal(-10, 1)", "LogNormal(-14, 1.55)"])
def test_a_mode_that_a_prior_makes_is_not_passed_over(prior):
    """By a grid, 36% and 46% of the posterior are at the prior's centre."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.poisson(rng.gamma(1 / 0.07, 0.07, 20_400))})
    fit = ms.fit("y ~ 1", data, model="nb", priors={"alpha": prior}, draws=200, tune=100, seed=1)
    assert fit.to_dict()["sampler"] == "nuts"
    assert warned(fit, "second mode in alpha") or warned(fit, "The chains disagree")


@pytest.fixture
def sharded(monkeypatch):
    monkeypatch.setattr(budget, "_SHARD", 1)


@pytest.mark.parametrize(
    "options", [{"integrate": False}, *(VARIANTS[k][0] for k in ("apart+ri", "msnb"))]
)
def test_shards_add_up_to_the_whole(sharded, options):
    model = support.model_of(panel("msnb+ri", 70).drop([0, 7]), **options)
    target = objectives.target_of(model, model.priors.table())
    size = model.parameters.size + 140 * model.samples_transitions
    theta, gradient = np.random.default_rng(0).normal(0, 0.5, size), np.zeros(size)
    value = density.log_posterior(target, theta, gradient)
    found = objectives.posterior(target)(theta)
    assert found[0] == pytest.approx(value, abs=1e-5)
    np.testing.assert_allclose(found[1], gradient, atol=1e-4)
    assert objectives.posterior_values(target)(theta[None], "")[0] == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("sampler", ["nuts", "independence"])
def test_draws_do_not_depend_on_the_number_of_cores(sharded, monkeypatch, fitted, sampler):
    tables = []
    for cores in (1, 3):
        for module in (streams, nuts):
            monkeypatch.setattr(module, "cores", lambda cores=cores: cores)
        fit = support.fit(panel("nb", 80), model="nb", sampler=sampler, chains=1, draws=300)
        tables.append(fit.summary())
    assert tables[0].equals(tables[1])
    whole = fitted("nb").summary()
    assert ((tables[0]["estimate"] - whole["estimate"]).abs() < 0.3 * whole["sd"]).all()
