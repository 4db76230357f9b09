"""The smoothed level of a series whose newest counts are incomplete.

A count so far is Poisson with the mean λ F. The log of the level λ is a Gaussian process in time,
and the logit of the reported share F varies around what the delay distribution expects. So a period
that is barely reported leans on its neighbours, and a whole one on itself. The posterior is
approximated by a Gaussian. Arrays are (series, period).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

_DAMPING = 0.85  # of the growth rate, from one period to the next
_DAILY_PACE = 0.4  # how far the level moves in a day, as a part of how far in a longer period
_LIKENESS = 0.7  # the correlation of the pace of reporting between one period and the next
_ROUNDS = 25
_PRIOR_WEIGHT = 1  # of the usual variances, in periods
_SCALE_WEIGHT = 4  # likewise, of the shared variances in a series' own
_TEACHERS, _BLOCK = 60, 500  # how many series teach the variances, and are smoothed at a time
_SHARES = 1e-6, 1 - 1e-6
_VAGUE = 10  # the variance of the mean log level
_MOST_DOUBT = 4
_TINY = 1e-12


class Series(NamedTuple):
    counts: np.ndarray  # so far
    offset: np.ndarray  # of the log level; -inf where there is no count
    share: np.ndarray  # that is expected to have been reported
    share_sd: np.ndarray  # of its logit

    def at(self, chosen: np.ndarray | slice) -> "Series":
        return Series(*(part[chosen] for part in self))


class Smoothed(NamedTuple):
    log_level: np.ndarray  # the log of its mean, without the offset
    shift: np.ndarray  # of the logit of the share
    variance: np.ndarray  # of the log of what is to come
    covariance: np.ndarray  # and of that with the period before


class _Components(NamedTuple):
    """The parts of the log level: each one's (period, period) covariance, and its variance."""

    shapes: np.ndarray
    variances: np.ndarray


def _components(periods: int, is_daily: bool) -> _Components:
    """Return noise, a random walk, a growth rate that fades, and in daily data the weekdays."""
    time = np.arange(periods)
    apart, summing = abs(time[:, None] - time), np.tri(periods).T
    pace = _DAILY_PACE if is_daily else 1
    parts = [
        (np.eye(periods), 0.1),
        (summing @ summing.T, 0.1 * pace),
        (summing @ _DAMPING ** (apart * pace) @ summing.T, 0.05 * pace**2),
    ]
    if is_daily:
        parts.append(((apart % 7 == 0).astype(float), 0.2))
    shapes, usual_sds = zip(*parts, strict=True)
    return _Components(np.array(shapes), np.square(usual_sds))


def _outer(values: np.ndarray) -> np.ndarray:
    return values[:, :, None] * values[:, None, :]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _diagonal(matrices: np.ndarray, offset: int = 0) -> np.ndarray:
    return np.diagonal(matrices, offset, axis1=-2, axis2=-1)


class _Linear(NamedTuple):
    """The Gaussian model that stands in for the Poisson one, near the current estimate."""

    slope: np.ndarray  # of the log share, on its logit
    precision: np.ndarray  # (series, period, period): of the counts' logs
    pull: np.ndarray  # that precision times their residuals


def _learned(
    components: _Components, usual: np.ndarray, scales: np.ndarray, linear: _Linear
) -> tuple[np.ndarray, np.ndarray]:
    """Take one step of MacKay's update towards the variances that best predict the counts.

    Returns those that the series share, and each series' multiple of them.
    """
    shapes, variances = components
    flat, own = shapes.reshape(len(shapes), -1).T, scales[:, None] * variances
    explained = _outer(linear.pull).reshape(len(scales), -1) @ flat * own
    freedom = linear.precision.reshape(len(scales), -1) @ flat * own
    shared = (explained.sum(axis=0) * variances + _PRIOR_WEIGHT * usual) / (
        freedom.sum(axis=0) + _PRIOR_WEIGHT
    )
    if len(scales) > 1:
        scales = (explained.sum(axis=1) * scales + _SCALE_WEIGHT) / (
            freedom.sum(axis=1) + _SCALE_WEIGHT
        )
    return shared, scales


def _of_what_is_to_come(prior: np.ndarray, of_shifts: np.ndarray, linear: _Linear) -> np.ndarray:
    """Return the posterior covariance of log(λ (1 − F))."""
    share = 1 - linear.slope
    with_counts = prior - share[:, :, None] * of_shifts * linear.slope[:, None, :]
    explained = with_counts @ linear.precision @ with_counts.transpose(0, 2, 1)
    return prior + _outer(share) * of_shifts - explained


def _posterior(
    series: Series, components: _Components, learns: bool
) -> tuple[Smoothed, _Components]:
    """Linearise around the current estimate, solve that Gaussian model, and repeat.

    Steps are damped, since a count may lie far from what is expected of it.
    """
    counts, time, usual = series.counts, np.arange(series.counts.shape[1]), components.variances
    of_shifts = _outer(series.share_sd) * _LIKENESS ** abs(time[:, None] - time)
    logits, size = logit(series.share.clip(*_SHARES)), np.exp(series.offset)
    exposure = size * expit(logits)
    mean = np.log((counts.sum(axis=1) + 0.5) / (exposure.sum(axis=1) + _SHARES[0]))[:, None]
    level = np.log((counts + 0.5) / (exposure + 0.5 / np.exp(mean)))
    shift, doubt = np.zeros((2, *counts.shape))  # doubt is the posterior variance of the level
    scales = np.ones(len(counts))
    for _ in range(_ROUNDS):
        shared = np.tensordot(components.variances, components.shapes, 1)
        prior = _VAGUE + scales[:, None, None] * shared
        slope = expit(-logits - shift)
        rate = size * np.exp(level + doubt / 2 + log_expit(logits + shift)) + _TINY
        weight = np.maximum(rate, (rate + counts) / 2)
        residual = level - mean + slope * shift + (counts - rate) / weight
        noise = np.eye(len(time)) / weight[:, None]
        precision = np.linalg.inv(prior + _outer(slope) * of_shifts + noise)
        linear = _Linear(slope, precision, _times(precision, residual))

        level = mean + _times(prior, linear.pull)
        wanted = _times(of_shifts, slope * linear.pull)
        shift += 0.8 * (wanted - shift).clip(-1, 1)
        variance = _diagonal(prior) - ((precision @ prior) * prior).sum(axis=1)
        doubt = (doubt + np.minimum(variance, 1 / weight).clip(0, _MOST_DOUBT)) / 2
        variances, scales = _learned(components, usual, scales, linear)
        if learns:
            components = components._replace(variances=variances)
    to_come = _of_what_is_to_come(prior, of_shifts, linear)
    covariance = np.pad(_diagonal(to_come, 1), ((0, 0), (1, 0)))
    return Smoothed(level + doubt / 2, shift, _diagonal(to_come), covariance), components


def smooth(series: Series, is_daily: bool) -> Smoothed:
    """Smooth each series, with variances that they share and that are learned from the largest."""
    components = _components(series.counts.shape[1], is_daily)
    if len(series.counts) <= _TEACHERS:
        return _posterior(series, components, learns=True)[0]
    largest = np.argsort(series.counts.sum(axis=1), kind="stable")[-_TEACHERS:]
    components = _posterior(series.at(largest), components, learns=True)[1]
    blocks = [
        _posterior(series.at(np.s_[start : start + _BLOCK]), components, learns=False)[0]
        for start in range(0, len(series.counts), _BLOCK)
    ]
    return Smoothed(*map(np.concatenate, zip(*blocks, strict=True)))
