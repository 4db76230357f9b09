"""Leave-one-unit-out cross-validation through ArviZ, on the integrated likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...errors import listing, plural
from ...inference import budget
from ...inference.fitting import estimate_posterior
from ...inference.posterior import Posterior
from ...inference.settings import Settings
from ...process import muted
from .evidence import unfit_draws

_MOST_REFITS = 5
_FEWEST_UNITS = 5


class Loo(NamedTuple):
    pointwise: np.ndarray | None = None  # each unit's log predictive density
    worst_k: float = np.nan
    note: str | None = None  # why there is no number, or what was done to get one


def _refitted(posterior: Posterior, members: np.ndarray) -> float:
    """The unit's log predictive density under a fit that never saw it; NaN if that is rough too."""
    model = posterior.model
    settings = Settings(seed=posterior.estimate.info["seed"])
    other = estimate_posterior(model.on(model.panel.without(members)), settings)
    theta = other.theta[other.spaced(other.allowance(budget.POINTWISE))]
    values = posterior.log_likelihood(theta, by_unit=True)[:, members].sum(axis=1)
    carried = np.exp(2 * logsumexp(values) - logsumexp(2 * values))
    if unfit_draws(other) or carried < 10:
        return np.nan
    return float(logsumexp(values) - np.log(len(values)))


def _smoothed(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's LOO density and Pareto k, by ArviZ's smoothed importance weights."""
    from arviz_stats.base import array_stats

    log_weights, k = -log_likelihood.T, np.zeros(log_likelihood.shape[1])
    # A unit whose likelihood hardly varies has no tail to fit, and needs none.
    varies = ~(np.ptp(log_likelihood, axis=0) < 0.1)
    if varies.any():
        with muted(), np.errstate(all="ignore"):  # the caller judges k
            log_weights[varies], k[varies] = array_stats.psislw(
                log_likelihood.T[varies], efficiency
            )
    return logsumexp(log_weights + log_likelihood.T, axis=1) - logsumexp(log_weights, axis=1), k


def leave_one_unit_out(posterior: Posterior, log_likelihood: np.ndarray, groups: np.ndarray) -> Loo:
    """`log_likelihood` is (draw, unit), and units of one of `groups` are left out together.

    A few with a high Pareto k are refitted exactly.
    """
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    log_likelihood = np.add.reduceat(log_likelihood[:, order], firsts, axis=1)
    size, units = log_likelihood.shape
    if problem := unfit_draws(posterior):
        return Loo(note=problem)
    if units < _FEWEST_UNITS:
        return Loo(note=f"it leaves out whole units, and there are only {units}")
    pointwise, k = _smoothed(log_likelihood, min(1.0, posterior.summary["ess"].min() / size))
    good_k = min(1 - 1 / np.log10(size), 0.7)
    bad = np.flatnonzero(~(k <= good_k))
    if not bad.size:
        return Loo(pointwise, k.max())
    panel = posterior.model.panel
    modelled = np.flatnonzero(panel.observed.any(axis=1))
    leaders = modelled[np.unique(groups[modelled], return_index=True)[1]]
    note = (
        f"Pareto k is above {good_k:.2g} for {plural(len(bad), 'unit')} "
        f"({listing(panel.units[leaders[bad]])})"
    )
    cheap = budget.can_refit(posterior.model) and not posterior.model.priors.is_custom
    if len(bad) > _MOST_REFITS or not cheap:
        return Loo(None, k.max(), note)
    for unit in bad:
        pointwise[unit] = _refitted(posterior, np.flatnonzero(groups == unit))
        if np.isnan(pointwise[unit]):
            return Loo(None, k.max(), note)
    return Loo(pointwise, k.max(), f"{note}, so the model was refitted without each")
