"""What each series should have in each period if there is no outbreak.

That is its long-run mean, times its own recent level, times what the other units show of this
period. Each period's figures use only earlier counts, and the other units' in the same period.
Arrays are (series, period).
"""

from typing import NamedTuple

import numpy as np

from .counts import Dispersion, cap, tamed

_PRIOR_CASES = 4  # the weight of the long-run mean in the recent level
_PASSES = 2  # each learns the dispersion from the one before
_GROSS = 5  # sds, beyond which a count says no more of its unit's own variance
_TEACHING = 6  # half-lives of the past that teach the dispersion


class Memory(NamedTuple):
    """The lengths of the baseline's memory, in periods."""

    gap: int  # the newest that are left out of the level, in case an outbreak has begun
    half_life: int
    longest: int  # that the regression looks back


class Series(NamedTuple):
    counts: np.ndarray  # NaN where there is none
    teaches: np.ndarray  # whether each count may enter a baseline
    usual: np.ndarray  # the long-run mean
    doubt: np.ndarray  # its squared relative error


class Baseline(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray


class Crowd(NamedTuple):
    """What is expected of all units together, by period, as a multiple of their long-run mean."""

    level: np.ndarray
    weight: np.ndarray  # of that, in cases
    most: np.ndarray  # beyond which the total itself is in an outbreak

    @classmethod
    def of(cls, total: Series, baseline: Baseline) -> "Crowd":
        mean, variance, usual = baseline.mean[0], baseline.variance[0], total.usual[0].clip(1e-12)
        excess = np.maximum(variance - mean, 1e-4 * mean**2)
        return cls(mean / usual, mean**2 / excess, cap(mean, variance) / usual)


def _tracked(
    series: Series, crowd: Crowd | None, dispersion: Dispersion, memory: Memory
) -> tuple[np.ndarray, np.ndarray]:
    """Run through the periods. Returns the means, and their squared relative errors."""
    counts, usual = np.nan_to_num(series.counts).T, np.nan_to_num(series.usual).T
    is_known, fading = ~np.isnan(series.counts).T, 0.5 ** (1 / memory.half_life)
    mean, doubt, taught, exposure = np.zeros((4, *counts.shape))
    cases, due = np.full((2, counts.shape[1]), _PRIOR_CASES * (1 + dispersion.linear))
    prior = cases.copy()
    for t, teaches in enumerate(series.teaches.T & is_known):
        if (settled := t - memory.gap - 1) >= 0:
            cases = prior + fading * (cases - prior) + taught[settled]
            due = prior + fading * (due - prior) + exposure[settled]
        level, common = cases / due, np.ones(1)
        doubt[t] = series.doubt[:, t] + (1 + dispersion.linear) / (2 * cases)
        if crowd is not None:
            own = usual[t] * level * is_known[t]
            high = own * crowd.most[t]
            shown = np.minimum(counts[t], cap(high, dispersion.variance(high, doubt[t])))
            others = shown.sum() - shown + crowd.weight[t]
            common = others / (own.sum() - own + crowd.weight[t] / crowd.level[t])
            common, doubt[t] = np.minimum(common, crowd.most[t]), doubt[t] + 1 / others
        mean[t] = np.maximum(usual[t] * level * common, 1e-9)
        usable = tamed(counts[t], mean[t], dispersion.variance(mean[t], doubt[t]))
        taught[t], exposure[t] = usable * teaches, usual[t] * common * teaches
    return np.where(np.isnan(series.usual), np.nan, mean.T), doubt.T


def _own_scatter(counts: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return each series' multiple of the shared variance, shrunk as far as they are alike.

    Some units report in batches, or often have small clusters of cases.
    """
    squares = (np.minimum(counts, cap(mean, variance, _GROSS)) - mean) ** 2 / variance
    is_known = ~np.isnan(squares)
    size = is_known.sum(axis=1).clip(1)
    of_a_square = 2 + 6 * (variance - mean) / mean**2 + 1 / variance  # its variance by chance
    noise = (1 + np.where(is_known, of_a_square, 0).sum(axis=1)) / size**2
    ratio = (np.nansum(squares, axis=1) + 1e-9) / size
    has_any = is_known.any(axis=1) + 1e-12
    ratio /= np.average(ratio, weights=has_any / noise)
    between = max(0, np.average((ratio - 1) ** 2 - noise, weights=has_any / (noise + 0.1) ** 2))
    return (1 + (ratio - 1) * between / (between + noise))[:, None]


def follow(series: Series, crowd: Crowd | None, learned: int, memory: Memory) -> Baseline:
    """The dispersion is that of the periods before `learned`. A total has no `crowd`."""
    past = np.s_[:, max(0, learned - _TEACHING * memory.half_life) : learned]
    teaching, dispersion = (
        np.where(series.teaches, series.counts, np.nan)[past],
        Dispersion(0.5, 0.05),
    )
    mean, doubt = _tracked(series, crowd, dispersion, memory)
    for _ in range(_PASSES):
        dispersion = dispersion.refitted(teaching, mean[past], doubt[past])
        mean, doubt = _tracked(series, crowd, dispersion, memory)
    variance = dispersion.variance(mean, doubt)
    own = _own_scatter(teaching, mean[past], variance[past])
    return Baseline(mean, np.maximum(variance * own, mean))
