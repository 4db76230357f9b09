"""The paper's figures of merit, computed as it does.

For a switching model the paper counts the states among the parameters, so its likelihood, DIC and
harmonic mean are conditional on sampled states. That flatters any model with latent states: these
figures are for reading beside the paper's, never for a verdict.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp

from ...inference import budget
from ...inference.results.averages import INTERVAL
from ...inference.results.posterior import Batch, Posterior
from ...inference.samplers.convergence import psrf
from ...inference.streams import Stream
from ...maths import emission
from ...models import per_unit
from ...models.model import Draws

_BOOTSTRAPS = 1000


def mpsrf(draws: np.ndarray) -> float:
    """Brooks and Gelman's multivariate potential scale reduction factor of (chain, draw, k)."""
    chains, length, size = draws.shape
    if chains < 2 or chains * (length - 1) <= size:
        return np.nan
    within = np.mean([np.atleast_2d(np.cov(chain.T)) for chain in draws], axis=0)
    try:
        largest = eigh(np.atleast_2d(np.cov(draws.mean(axis=1).T)), within, eigvals_only=True)[-1]
    except np.linalg.LinAlgError:  # a chain never moved
        return np.nan
    return float(np.sqrt((length - 1) / length + (chains + 1) / chains * largest))


def harmonic_mean(log_likelihood: np.ndarray) -> np.ndarray:
    return np.log(len(log_likelihood)) - logsumexp(-log_likelihood)


def _resampled_harmonic_means(log_likelihood: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lowest, size = log_likelihood.min(), len(log_likelihood)
    inverses = rng.choice(np.exp(lowest - log_likelihood), (_BOOTSTRAPS, size))
    return lowest - np.log(inverses.mean(axis=1).clip(1e-300))


def _given_states(posterior: Posterior) -> tuple[np.ndarray, float]:
    """The log-likelihood given each draw's states, and at the means of parameters and states."""
    model = posterior.model
    counts, observed = model.panel.counts.clip(0), model.panel.observed

    def given(draws: Draws, states: np.ndarray) -> np.ndarray:
        log_rate, alpha, _ = model.process(draws)
        terms = emission.log_pmf(counts, log_rate, alpha) * np.where(observed, states, 0)
        return terms.sum(axis=(1, 2))

    def given_a_path(batch: Batch) -> np.ndarray:
        rng = posterior.rng(Stream.SAMPLED_STATES, int(batch.at[0]))
        return given(batch.draws, per_unit.sample_paths(model, batch.draws, rng))

    size = posterior.allowance(budget.SAMPLED_STATES)
    values = np.concatenate(list(posterior.of_batches(given_a_path, size, "Sampled states")))
    return values, float(given(posterior.means, posterior.states)[0])


def rate_figures(posterior: Posterior) -> dict[str, float]:
    """The count state's mean and sd at the estimates, averaged over the observed cells."""
    process, observed = posterior.model.process(posterior.means), posterior.model.panel.observed
    rate = np.exp(process.log_rate[0])
    sd = np.sqrt(rate * (1 + process.alpha[0] * rate))
    return {"mean_rate": rate[observed].mean(), "sd_rate": sd[observed].mean()}


def of_chains(posterior: Posterior) -> dict[str, float]:
    estimate = posterior.estimate
    sampled = [estimate.whole] + ([] if estimate.moves is None else [estimate.moves])
    return {"psrf": max(psrf(draws).max() for draws in sampled), "mpsrf": mpsrf(estimate.theta)}


def posterior_figures(posterior: Posterior, integrated: np.ndarray) -> dict[str, float]:
    """`integrated` is each draw's log-likelihood with everything per unit integrated out."""
    at_mean = per_unit.log_likelihood(posterior.model, posterior.theta.mean(axis=0)).sum()
    values, plug_in = (
        _given_states(posterior) if posterior.model.rule.remembers else (integrated, at_mean)
    )
    resampled = _resampled_harmonic_means(values, posterior.rng(Stream.BOOTSTRAP))
    figures = {
        "log_likelihood_mean": values.mean(),
        "log_likelihood_max": values.max(),
        "harmonic_mean": float(harmonic_mean(values)),
        "dic": 2 * plug_in - 4 * values.mean(),
        "dic_integrated": 2 * at_mean - 4 * integrated.mean(),
    }
    for name, spread in (("log_likelihood_mean", values), ("harmonic_mean", resampled)):
        figures[f"{name}_lower"], figures[f"{name}_upper"] = np.quantile(spread, INTERVAL)
    return figures
