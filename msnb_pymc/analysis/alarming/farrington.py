"""The improved Farrington method of Noufaily and others (2013), for many series at once.

Each series has a quasi-Poisson regression on a trend and a factor for the time of year. It is
fitted twice, the second time with less weight on past outbreaks. Arrays are (series, period).
"""

from typing import NamedTuple

import numpy as np
import scipy

_YEARS, _FEWEST_YEARS, _YEARS_FOR_TREND = 4, 2, 3
_OUTBREAK = 2.58  # the Anscombe residual above which a past count loses weight
_MOST_ROUNDS, _CONVERGED = 25, 1e-8


class Seasons(NamedTuple):
    """The lengths of Farrington's seasonal windows, in periods."""

    year: int
    half_window: int
    levels: int  # of the factor for the time of year
    left_out: int  # before the period that is judged


WEEKLY, MONTHLY = Seasons(52, 3, 10, 26), Seasons(12, 1, 4, 6)


def _time_of_year(years: int, seasons: Seasons) -> np.ndarray:
    """Give each period up to the one that is judged a level. That one's window has level 0."""
    window = 2 * seasons.half_window + 1
    between = np.array_split(np.arange(seasons.year - window), seasons.levels - 1)
    year = np.repeat(np.arange(seasons.levels), [window, *map(len, between)])
    return np.append(np.tile(year, years), np.zeros(seasons.half_window + 1, int))


class _Fitted(NamedTuple):
    slopes: np.ndarray  # (series, column)
    mean: np.ndarray
    leverage: np.ndarray
    dispersion: np.ndarray  # (series, 1), at least 1


def _fit(counts: np.ndarray, weights: np.ndarray, design: np.ndarray) -> _Fitted:
    """Fit by iteratively reweighted least squares."""
    size = design.shape[1]
    pairs = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    mean, deviance = counts + 0.1, np.full(len(counts), np.inf)
    for _ in range(_MOST_ROUNDS):
        working = weights * mean
        information = (working @ pairs).reshape(-1, size, size) + 1e-10 * np.eye(size)
        target = (working * np.log(mean) + weights * (counts - mean)) @ design
        slopes = np.linalg.solve(information, target[:, :, None])[:, :, 0]
        mean = np.exp((slopes @ design.T).clip(-25, 25))
        before, deviance = deviance, 2 * (weights * scipy.special.kl_div(counts, mean)).sum(axis=1)
        if (abs(deviance - before) < _CONVERGED * (deviance + 0.1)).all():
            break
    leverage = working * (np.linalg.inv(information).reshape(len(counts), -1) @ pairs.T)
    freedom = ((weights > 0).sum(axis=1, keepdims=True) - size).clip(1)
    pearson = (weights * (counts - mean) ** 2 / mean).sum(axis=1, keepdims=True)
    return _Fitted(slopes, mean, leverage, np.maximum(1, pearson / freedom))


def _reweighted(counts: np.ndarray, is_used: np.ndarray, design: np.ndarray) -> _Fitted:
    first = _fit(counts, is_used.astype(float), design)
    anscombe = 1.5 * (counts ** (2 / 3) * first.mean ** (-1 / 6) - np.sqrt(first.mean))
    anscombe /= np.sqrt(first.dispersion * (1 - first.leverage).clip(1e-12))
    weights = is_used * np.where(anscombe > _OUTBREAK, anscombe, 1) ** -2.0
    scale = is_used.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return _fit(counts, weights * scale, design)


def _expected(past: np.ndarray, level: np.ndarray, with_trend: bool) -> tuple[np.ndarray, ...]:
    """Return the mean and dispersion in the last period of `level`. `past` stops short of it."""
    factor = np.eye(level.max() + 1)[level]
    trend = (np.arange(len(level)) + 1 - len(level))[:, None] / len(level)
    design = np.hstack([factor, trend]) if with_trend else factor
    fitted = _reweighted(np.nan_to_num(past), ~np.isnan(past), design[: past.shape[1]])
    return np.exp(fitted.slopes[:, 0].clip(-25, 25)), fitted.dispersion[:, 0]


def farrington(
    counts: np.ndarray, t: int, seasons: Seasons, false_alarms: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' expected count in period `t`, and the least count that would alarm.

    Both are NaN for a series that has counts in under half of its baseline, or no baseline.
    """
    expected, threshold = np.full((2, len(counts)), np.nan)
    years = min(_YEARS, (t - seasons.half_window) // seasons.year)
    if years < _FEWEST_YEARS:
        return expected, threshold
    level = _time_of_year(years, seasons)
    past = counts[:, t + 1 - len(level) : t - seasons.left_out]
    is_known = ~np.isnan(past)
    is_fitted = (is_known.mean(axis=1) >= 0.5) & is_known[:, level[: past.shape[1]] == 0].any(
        axis=1
    )
    if not is_fitted.any():
        return expected, threshold
    past = past[is_fitted]
    mean, dispersion = _expected(past, level, years >= _YEARS_FOR_TREND)
    if (is_wild := mean > np.nanmax(past, axis=1)).any():  # a trend may not pass every past count
        mean[is_wild], dispersion[is_wild] = _expected(past[is_wild], level, with_trend=False)
    extra = (dispersion - 1).clip(1e-9)
    upper = np.where(
        dispersion > 1,
        scipy.stats.nbinom.ppf(1 - false_alarms, mean / extra, 1 / (1 + extra)),
        scipy.stats.poisson.ppf(1 - false_alarms, mean),
    )
    expected[is_fitted], threshold[is_fitted] = mean, upper + 1
    return expected, threshold
