"""Leave-one-unit-out cross-validation through ArviZ, on the integrated likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...errors import listing, plural
from ...inference import budget
from ...inference.fitting import estimate_posterior
from ...inference.results.posterior import Posterior
from ...inference.samplers.convergence import rhat_and_ess
from ...inference.settings import Settings
from ...process import muted
from .evidence import unfit_draws

_MOST_REFITS = 5
_FEWEST_UNITS = 5
_REFITS = ((1000, 0.9), (3000, 0.95))  # draws and target acceptance, tried in turn
_WORST_REFIT_RHAT, _WORST_REFIT_ERROR = 1.1, 0.3  # in log units, beside a standard error of several
_WORST_REFIT_K = 1.0


class Loo(NamedTuple):
    pointwise: np.ndarray | None = None  # each unit's log predictive density
    worst_k: float = np.nan
    note: str | None = None  # why there is no number, or what was done to get one


def _is_rough(log_values: np.ndarray) -> bool:
    """Whether the chains, (chain, draw), leave the logarithm of the values' mean in doubt."""
    values = np.exp(log_values - log_values.max())
    rhat, ess = rhat_and_ess(values)
    error = values.std() / values.mean() / np.sqrt(ess)
    [k] = _smoothed(-log_values.reshape(-1, 1), 1.0)[1]  # under a heavy tail `error` is too hopeful
    return not (rhat <= _WORST_REFIT_RHAT and error <= _WORST_REFIT_ERROR and k <= _WORST_REFIT_K)


def _refitted(posterior: Posterior, groups: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each chosen group's log predictive density given all others; NaN where that is rough too.

    One fit leaves them all out. The rest are then weighted back in, which unlike weighting a unit
    out has bounded weights. If those are too uneven, each group gets a fit of its own. A posterior
    that one unit holds in place is hard without it, so the steps are small from the start.
    """
    model, seed = posterior.model, posterior.estimate.info["seed"]
    without = model.on(model.panel.without(np.flatnonzero(np.isin(groups, chosen))))
    for draws, accept in _REFITS:
        settings = Settings(seed=seed, draws=draws, tune=400, target_accept=accept)
        other = estimate_posterior(without, settings).estimate.whole[:, :: draws // _REFITS[0][0]]
        by_unit = posterior.log_likelihood(other.reshape(-1, other.shape[-1]), by_unit=True)
        by_group = np.array([by_unit[:, groups == group].sum(axis=1) for group in chosen])
        together = by_group.sum(axis=0)
        if not _is_rough(together.reshape(other.shape[:2])):
            return logsumexp(together) - logsumexp(together - by_group, axis=1)
    found = np.full(len(chosen), np.nan)
    for i in range(len(chosen) if len(chosen) > 1 else 0):
        [found[i]] = _refitted(posterior, groups, chosen[[i]])
        if np.isnan(found[i]):
            break
    return found


def _smoothed(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's LOO density and Pareto k, by ArviZ's smoothed importance weights."""
    from arviz_stats.base import array_stats

    log_weights, k = -log_likelihood.T, np.zeros(log_likelihood.shape[1])
    # Weights that all lie within a factor of e have no tail to fit, and need none.
    varies = ~(np.ptp(log_likelihood, axis=0) < 1)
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
    pointwise[bad] = _refitted(posterior, groups, bad)
    if np.isnan(pointwise).any():
        return Loo(None, k.max(), note)
    return Loo(pointwise, k.max(), f"{note}, so the model was refitted without them")
