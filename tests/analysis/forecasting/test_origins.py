"""The single pass of a backtest, against a likelihood computed afresh for each period."""

import numpy as np
import pytest
import support
from scipy import stats
from support import VARIANTS, count_pmf, panel, true_values

from msnb_pymc.analysis.forecasting.origins import find_origins
from msnb_pymc.analysis.forecasting.predictive import Predictive, describe
from msnb_pymc.inference.estimate import Estimate
from msnb_pymc.inference.results.posterior import Posterior
from msnb_pymc.models import per_unit


def at_values(data, values, formula="y ~ x", **options):
    model = support.model_of(data, formula, **options)
    theta = model.parameters.from_user([values[name] for name in model.parameters.names])
    return Posterior(model, Estimate(theta[None, None], covariance=np.eye(1), info={"seed": 0}))


def until(posterior, stop):
    model = posterior.model
    return per_unit.log_likelihood(model.on(model.panel.until(stop)), posterior.theta[0])


def assert_scores_are_ratios(posterior, periods):
    origins = find_origins(posterior, posterior.model, periods, 2)
    ratios = np.diff([until(posterior, t) for t in range(periods.start, periods.stop + 1)], axis=0)
    np.testing.assert_allclose(origins.log_score, ratios, atol=2e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_scores_are_ratios_of_integrated_likelihoods(variant):
    data = panel(variant, 20, 8).drop([2, 13, 14, *range(16, 22), *range(24, 31)])
    posterior = at_values(data, true_values(variant), **VARIANTS[variant][0])
    assert_scores_are_ratios(posterior, range(4, 8))


@pytest.mark.parametrize("variant", ["nb+ri", "covariate+ri", "zinb-tau+ri"])
def test_given_counts_inform_the_state_and_are_not_scored(variant):
    data = panel(variant, 20, 8).drop([2, 13, 20, 44])
    values = true_values(variant) | {"log1p(lag(y))": 0.2}
    posterior = at_values(data, values, "y ~ x + log1p(lag(y))", **VARIANTS[variant][0])
    assert_scores_are_ratios(posterior, range(3, 7 + 1))


@pytest.mark.parametrize("model", ["poisson+ri", "msp+pooled+ri", "nb+ri"])
@pytest.mark.parametrize("sigma", [0.05, 1.0, 5.0])
def test_the_lattice_follows_an_outbreak(model, sigma):
    data = panel("nb", 4, 12)
    series = [[0] * 8 + [3, 900, 20_000, 0], [500] * 6 + [0] * 6, [0] * 12, [0, 0, 40, 0] * 3]
    values = true_values("pooled") | {"sigma_unit": sigma}
    posterior = at_values(data.assign(y=np.ravel(series)), values, model=model)
    assert_scores_are_ratios(posterior, range(5, 12))


@pytest.mark.parametrize("variant", ["msnb+ri", "zinb-tau+ri", "stationary"])
def test_drawn_nodes_average_to_the_exact_forecast(variant):
    posterior = at_values(panel(variant, 6, 6), true_values(variant), **VARIANTS[variant][0])
    origins = find_origins(posterior, posterior.model, range(4, 6), 4000)
    mass, rate, alpha = origins.predictive(5)
    counts = posterior.model.panel.counts[:, 5]
    pmf = (mass * count_pmf(counts, rate, alpha)).sum(axis=0) + (counts == 0) * (1 - mass.sum(0))
    np.testing.assert_allclose(pmf, np.exp(origins.log_score[1]), rtol=0.06)
    np.testing.assert_allclose((mass * rate).sum(axis=0), origins.mean[1], rtol=0.06)


@pytest.mark.parametrize(
    ("rate", "count", "error"), [(0.2, 0, 1e-6), (40, 300, 1e-6), (3e4, 9000, 0.05)]
)
def test_a_mixture_is_described_as_scipy_has_it(rate, count, error):
    mass, rates, alphas = np.array([[0.3, 0.5], [rate, 2 * rate], [0.4, 1e-3]])
    k, levels = np.arange(int(40 * rate + 400)), np.array([0.1, 0.5, 0.99])
    parts = stats.nbinom.cdf(k[:, None], 1 / alphas, 1 / (1 + alphas * rates))
    cdf, mixture = 0.2 + parts @ mass, Predictive(mass[:, None], rates[:, None], alphas[:, None])
    found = describe(mixture, np.array([count]), levels, np.random.default_rng(0))
    assert found.rps[0] == pytest.approx(((cdf - (k >= count)) ** 2).sum(), rel=error)
    assert found.at_most[0] == pytest.approx(cdf[count])
    assert found.below[0] == pytest.approx(cdf[count - 1] if count else 0)
    np.testing.assert_allclose(found.quantiles[0], np.searchsorted(cdf, levels), rtol=error)
