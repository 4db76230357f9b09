"""The marginal likelihood by bridge sampling.

States, per-unit transition probabilities and unit effects are integrated out by the kernels, so
the bridge spans only the few shared parameters. The estimator is Meng and Wong's iterative one
with a normal proposal, and its error is Frühwirth-Schnatter's approximation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import expit, logsumexp

from ...inference import budget
from ...inference.results.posterior import Posterior
from ...inference.samplers.convergence import rhat_and_ess
from ...inference.streams import Stream

WORST_RHAT, _WORST_DIVERGENT_SHARE, _WORST_ERROR = 1.05, 0.02, 0.5
_FEWEST_DRAWS = 100


class Evidence(NamedTuple):
    log_evidence: float = np.nan
    error: float = np.nan  # Monte Carlo standard error
    problem: str | None = None  # why there is no number


def unfit_draws(posterior: Posterior) -> str | None:
    """Why nothing should be estimated from these draws, if so."""
    estimate, table = posterior.estimate, posterior.summary
    if not (table["rhat"] <= WORST_RHAT).all():
        return f"the chains disagree (R-hat above {WORST_RHAT})"
    if np.mean(estimate.stats.get("diverging", 0)) > _WORST_DIVERGENT_SHARE:
        return f"more than {_WORST_DIVERGENT_SHARE:.0%} of the draws diverged"
    if min(table["ess"].min(), estimate.theta[..., 0].size / 2) < max(
        _FEWEST_DRAWS, 2 * len(table)
    ):
        return "there are too few effective draws"
    return None


def bridge(
    log_density: Callable[[np.ndarray], np.ndarray],
    training: np.ndarray,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> Evidence:
    """The log integral of a density, from two separate sets of its draws as rows."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(training.T)))
    proposal = scipy.stats.multivariate_normal(
        training.mean(axis=0), scipy.stats.Covariance.from_cholesky(root)
    )
    proposed = proposal.rvs(len(draws), random_state=rng).reshape(draws.shape)
    own, other = (log_density(points) - proposal.logpdf(points) for points in (draws, proposed))
    other = np.where(np.isnan(other), -np.inf, other)
    estimate = float(np.median(own))
    for _ in range(1000):
        above, below = expit(other - estimate), expit(estimate - own)
        with np.errstate(divide="ignore"):
            change = float(logsumexp(np.log(above)) - logsumexp(np.log(below)))
        estimate += change
        if not abs(change) > 1e-9:
            break
    if not abs(change) <= 1e-9:
        return Evidence(problem="bridge sampling did not converge")
    effective = min(float(rhat_and_ess(below[None])[1]), len(below))
    variance = (
        above.var() / above.mean() ** 2 / len(above) + below.var() / below.mean() ** 2 / effective
    )
    if not variance <= _WORST_ERROR**2:
        return Evidence(problem=f"its Monte Carlo error is above {_WORST_ERROR}")
    return Evidence(estimate, float(np.sqrt(variance)))


def log_evidence(posterior: Posterior) -> Evidence:
    priors, theta = posterior.model.priors, posterior.estimate.theta
    if levels := posterior.model.levels.size:
        return Evidence(problem=f"the bridge would have to span {levels:,} effects of groups")
    if priors.is_custom:
        return Evidence(problem="the density of a custom prior is not known")
    if problem := unfit_draws(posterior):
        return Evidence(problem=problem)
    training, rest = (
        half.reshape(-1, theta.shape[-1]) for half in np.array_split(theta, 2, axis=1)
    )
    size = min(len(rest), posterior.allowance(budget.EVIDENCE))

    def log_density(points: np.ndarray) -> np.ndarray:
        return posterior.log_likelihood(points, by_unit=False) + priors.log_density(points)

    return bridge(
        log_density,
        training,
        rest[np.arange(size) * len(rest) // size],
        posterior.rng(Stream.BRIDGE),
    )
