"""The joint model's integral, gradient and surroundings, against plain calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from msnb_pymc.analysis.severities import joint_model, joint_sites, nearby, site_effects

ROOT = np.array([[0.8, 0.0], [0.5, 0.4]])


def test_the_integral_and_the_means_agree_with_a_grid():
    counts = np.array([[0, 0], [3, 0], [1, 4], [90, 7.0]])
    predicted, size = np.array([[1, 0.2], [1, 0.2], [9, 0.5], [20, 3]]), np.full((4, 2), 30.0)
    totals = site_effects.Totals(counts, np.log(predicted), size)
    points = site_effects.normal_points(1024, 2, np.random.default_rng(0))
    found = site_effects.weigh(totals, ROOT, points)
    z = np.stack(np.meshgrid(*[np.linspace(-7, 7, 401)] * 2)).reshape(2, -1)
    factors = np.exp(ROOT @ z - (ROOT**2).sum(axis=1, keepdims=True) / 2)
    means = predicted[..., None] * factors
    joint = stats.nbinom.logpmf(counts[..., None], 30, 30 / (30 + means)).sum(axis=1)
    joint += stats.norm.logpdf(z).sum(axis=0) + 2 * np.log(14 / 400)
    constant = special.gammaln(counts + 30) - special.gammaln(30) - special.gammaln(counts + 1)
    constant = (constant - counts * np.log(30)).sum(axis=1)
    assert found.log_likelihood + constant == pytest.approx(special.logsumexp(joint, 1), abs=0.005)
    own = (np.exp(found.effects) * found.weights[:, None]).sum(axis=2)
    assert own == pytest.approx(special.softmax(joint, 1) @ factors.T, rel=0.01)


def test_the_gradient_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    matrix = np.dstack([np.ones((60, 3)), rng.normal(size=(60, 3))])
    offset = np.where(rng.random((60, 3)) < 0.1, -np.inf, 0)
    counts = rng.poisson(rng.lognormal(0, 1, (60, 1, 2)), (60, 3, 2)) * (offset == 0)[..., None]
    sites = joint_model.Sites(counts.astype(float), matrix, offset, np.full((60, 2), 12.0))
    function = joint_model.LogPosterior(sites, joint_model.Priors(np.ones(2), np.ones(2)))
    theta = np.array([0.2, -0.1, 0.3, 0.1, -0.3, 0.4, -0.6])
    steps = 1e-4 * np.eye(len(theta))
    differences = [(function(theta + one)[0] - function(theta - one)[0]) / 2e-4 for one in steps]
    scale = np.abs(differences).max()
    assert function(theta)[1] == pytest.approx(differences, abs=0.02 * scale)


@pytest.mark.parametrize("alpha", [0.05, 0.4])
def test_yearly_overdispersion_is_learned_whatever_the_sites_effects(alpha):
    rng = np.random.default_rng(1)
    means = rng.lognormal(1.5, 1, (3000, 1)) * rng.gamma(1 / alpha, alpha, (3000, 4))
    sizes = joint_model.sizes_of_totals(rng.poisson(means), np.ones((3000, 4)))
    assert 4 / sizes == pytest.approx(np.full(3000, alpha), rel=0.15)


def test_nearby_ratios_agree_with_a_sum_over_all_pairs():
    rng = np.random.default_rng(2)
    places = pd.DataFrame({"route": rng.choice(["a", "b", None], 40), "begin": rng.random(40) * 9})
    places["end"] = places["begin"] + 0.2
    observed, predicted = rng.poisson(2, (40, 2)), rng.random((40, 2))
    route, begin = pd.factorize(places["route"])[0], places["begin"].to_numpy()
    is_other = (route[:, None] == route) & (route >= 0) & ~np.eye(40, dtype=bool)
    wanted = []
    for reach in nearby.REACHES:
        apart = np.abs(begin[:, None] - begin) / (reach * nearby.usual_spacing(places))
        weights = is_other * np.exp(-apart)
        wanted.append(np.log((weights @ observed + 1) / (weights @ predicted + 1)))
    assert nearby.log_ratios(places, observed, predicted) == pytest.approx(np.hstack(wanted))


def test_a_bad_year_for_all_outcomes_is_no_lasting_effect():
    rng = np.random.default_rng(3)
    rates = 4 * rng.lognormal(0, 0.6, (2000, 1, 2)) * rng.gamma(2, 0.5, (2000, 4, 1))
    counts = rng.poisson(rates).astype(float)
    sizes = [joint_model.sizes_of_totals(counts[..., at], np.ones((2000, 4))) for at in range(2)]
    sites = joint_model.Sites(counts, np.ones((2000, 4, 1)), np.zeros((2000, 4)), np.array(sizes).T)
    fit = joint_model.fit_jointly(sites, joint_model.Priors(np.ones(1), np.full(1, 9.0)))
    root = joint_sites.Joint(fit, sites, np.ones(1), np.zeros((2000, 0))).lasting_root()
    assert fit.parameters.root[0] @ fit.parameters.root[1] > 0.08
    assert root[0] @ root[1] == pytest.approx(0, abs=0.04)
