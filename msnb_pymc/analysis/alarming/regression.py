"""The long-run baseline: a level for each unit, times a trend and the formula's terms.

It is a Poisson regression of all units together, on counts that are capped so that past outbreaks
teach it little. Arrays are (unit, period).
"""

from typing import NamedTuple

import numpy as np

from .counts import tamed

_ROUNDS, _UNCAPPED = 10, 3
_TREND_SD, _TREND_PERIODS = 0.3, 52  # the prior of the change in the log rate over so many periods
_PRIOR_CASES = 0.5  # that a unit with none is given
_MOST_STEP = 1.0


class Regression(NamedTuple):
    mean: np.ndarray  # NaN for a unit with no count to learn from
    rate: np.ndarray  # the same, without the units' levels
    doubt: np.ndarray  # by period: the variance of the log of the total's mean


def _columns(terms: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Add the trend, and scale each column so that its coefficient has a prior sd of 1."""
    time = np.arange(terms.shape[1]) * _TREND_SD / _TREND_PERIODS
    used = terms[is_used]
    scale = np.where(abs(used).max(axis=0) > 1, used.std(axis=0), 1)
    scaled = (terms - used.mean(axis=0)) / np.where(
        scale > 1e-9 * abs(used).max(axis=0), scale, np.inf
    )
    return np.dstack([scaled, np.broadcast_to(time - time[-1], is_used.shape)])


def _dispersion(counts: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return each row's variance over its mean, at least 1."""
    squares = (weight * (counts - mean) ** 2).sum(axis=-1, keepdims=True)
    return np.maximum(1, squares / ((weight * mean).sum(axis=-1, keepdims=True) + 1e-9))


def regress(counts: np.ndarray, terms: np.ndarray, offset: np.ndarray) -> Regression:
    """`counts` are NaN where they must not teach, and `terms` is (unit, period, column)."""
    is_used = ~np.isnan(counts)
    columns, counts = _columns(terms, is_used), np.nan_to_num(counts)
    flat, size = columns.reshape(-1, columns.shape[2]), columns.shape[2]
    slopes, taught, of_total = np.zeros(size), counts, np.ones(1)
    for turn in range(_ROUNDS + 1):
        rate = np.exp((columns @ slopes + offset - offset[is_used].mean()).clip(-30, 30))
        exposure = (rate * is_used).sum(axis=1, keepdims=True)
        cases = np.maximum(taught.sum(axis=1, keepdims=True), _PRIOR_CASES)
        mean = rate * cases / np.where(exposure > 0, exposure, np.nan)
        fitted = np.nan_to_num(mean) * is_used
        total = fitted.sum(axis=0)
        of_total = _dispersion(taught.sum(axis=0), total, total > 0)
        if turn >= _UNCAPPED:
            taught = tamed(counts, fitted, _dispersion(taught, fitted, is_used) * fitted)
            in_all = taught.sum(axis=0)
            taught *= tamed(in_all, total, of_total * total) / in_all.clip(1e-9)
        # The units' levels are profiled out, so each column counts by how it varies within units.
        centres = np.einsum("ut,utk->uk", fitted, columns) / cases
        information = flat.T @ (flat * fitted.reshape(-1, 1)) - centres.T @ (centres * cases)
        information = information / of_total + np.eye(size)
        residuals = taught - fitted
        score = residuals.ravel() @ flat - residuals.sum(axis=1) @ centres
        step = np.linalg.solve(information, score / of_total - slopes)
        slopes += step / max(1, abs(step).max() / _MOST_STEP)
    shares = np.nan_to_num(mean) / np.nansum(mean, axis=0)
    apart = np.einsum("ut,utk->tk", shares, columns) - shares.T @ centres
    return Regression(
        mean, rate, np.einsum("tk,kl,tl->t", apart, np.linalg.inv(information), apart)
    )
