"""Simulations that err together as past forecasts did: all units, a region's, and in time.

Each count keeps its distribution, and a normal copula orders its draws. Two counts whose normal
scores have correlation r have a covariance of about r times their `slopes`. That gives r.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from .period_forecast import PeriodForecast

_MOST_SHARED = 0.95
_HEAVIEST = 2  # degrees of freedom
_TRIALS = 200  # of the simulations, to measure how they go together themselves


class Errors(NamedTuple):
    """The errors of forecasts, as (trial, horizon, unit), with 0 where there was none."""

    error: np.ndarray
    slope: np.ndarray


def slopes(ordered: np.ndarray) -> np.ndarray:
    """Give the slopes of counts on their normal scores, from draws that rise along axis 0."""
    scores = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    return (scores @ ordered / (scores @ scores)).clip(0)


def _products(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(horizon, horizon): summed over trials and over the pairs of units that share a group."""
    units = np.arange(len(groups))
    sums = values.reshape(-1, len(units)) @ sparse.csr_array((np.ones(len(units)), (units, groups)))
    sums = sums.reshape(*values.shape[:2], -1)
    return np.tensordot(sums, sums, axes=([0, 2], [0, 2]))


def correlations(errors: Errors, nesting: list[np.ndarray]) -> np.ndarray:
    """(level, horizon, horizon): of two counts whose units share that level's group and no finer.

    `nesting` runs from one group of all units to a group for each. A trial weighs as the root of
    its errors' size: by their variance one peak would decide, and equally the quiet periods would.
    """
    scale = (errors.slope**2).sum(axis=-1, keepdims=True).clip(1e-9) ** 0.375
    seen, possible = (
        np.array([_products(values / scale, groups) for groups in nesting]) for values in errors
    )
    pairs = -np.diff(possible, axis=0)
    between = np.where(pairs > 1e-9, -np.diff(seen, axis=0) / pairs.clip(1e-9), 0)
    sds = np.sqrt(np.diag(seen[-1])).clip(1e-9)
    return np.concatenate([between.clip(0, _MOST_SHARED), [seen[-1] / np.outer(sds, sds)]])


def _carried_on(matrices: np.ndarray, horizons: int) -> np.ndarray:
    """Extend the matrices to more horizons, by the values of the last two that are as far apart."""
    first, second = np.indices((horizons, horizons))
    back = (np.maximum(first, second) + 1 - matrices.shape[-1]).clip(0)
    first, second = first - back, second - back
    return matrices[:, first.clip(0), second.clip(0)] * (np.minimum(first, second) >= 0)


def _normals(
    covariance: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """(draw, group, horizon). What would be a negative variance is 0."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0)) @ vectors.T).astype(np.float32)
    return rng.standard_normal((*shape, len(values)), np.float32) @ root


def _doubt(shared: np.ndarray, trials: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, horizon) factors that give what all units share Student's tails and its quartiles.

    Few trials measure it roughly. And where much is shared, as in an epidemic, a turn surprises
    every unit at once.
    """
    freedom = np.clip((1 - shared) / shared.clip(1e-9), _HEAVIEST, trials + 1)
    narrowing = special.ndtri(0.75) / special.stdtrit(freedom, 0.75)
    levels = (rng.permutation(size)[:, None] + 0.5) / size
    return narrowing * np.sqrt(freedom / special.chdtri(freedom, levels))


def _learned(past: Errors, nesting: list[np.ndarray], horizons: int) -> np.ndarray:
    known = past.error.shape[-1]
    return _carried_on(correlations(past, [groups[:known] for groups in nesting]), horizons)


def _correlations_of(own: Errors, past: Errors | None, nesting: list[np.ndarray]) -> np.ndarray:
    """Take the higher of the simulations' correlations and the past's, rising with the level."""
    found = correlations(own, nesting)
    if past is not None:
        found = np.maximum(found, _learned(past, nesting, found.shape[-1]))
    np.fill_diagonal(found[-1], 1)
    return np.maximum.accumulate(found)


def coupled(
    periods: dict[int, PeriodForecast],
    size: int,
    groupings: list[np.ndarray],
    past: Errors | None,
    rng: np.random.Generator,
) -> dict[int, PeriodForecast]:
    """Give the forecasts of these horizons joint paths, at least `size` of them.

    A grouping numbers each unit's region, new units last. Errors go together as in the `past`, or
    as in the simulations where those show more.
    """
    counts = np.hstack([one.counts for one in periods.values()])
    counts = np.tile(counts, (max(1, -(-size // len(counts))), 1))
    unit = np.concatenate([one.units for one in periods.values()])
    horizon = np.concatenate([np.full(len(one.units), steps) for steps, one in periods.items()])
    units = np.arange(len(groupings[0]))
    ordered, trials = np.sort(counts, axis=0), counts[:: -(-len(counts) // _TRIALS)]
    own = Errors(*np.zeros((2, len(trials), horizon.max(), len(units))))
    bounded = ordered.clip(max=ordered[int(0.995 * len(ordered))])
    own.error[:, horizon - 1, unit] = trials.clip(max=bounded[-1]) - bounded.mean(axis=0)
    own.slope[:, horizon - 1, unit] = slopes(bounded)
    found = [_correlations_of(own, past, [0 * units, regions, units]) for regions in groupings]
    # What all units share is what is left between regions, under the grouping that leaves least.
    shared = np.min([one[0] for one in found], axis=0)
    regional = [one[1] - one[0] for one in found]
    rest = np.max([one[2] for one in found], axis=0) - shared - sum(regional)
    doubt = np.ones((1, horizon.max()))
    if past is not None:
        learned = _learned(past, [0 * units, groupings[0], units], horizon.max())
        doubt = _doubt(learned[0].diagonal(), len(past.error), len(counts), rng)
    scores = np.zeros(counts.shape, np.float32)
    parts = zip([0 * units, *groupings, units], [shared, *regional, rest], strict=True)
    for level, (groups, covariance) in enumerate(parts):
        normals = _normals(covariance, (len(counts), int(groups.max()) + 1), rng)
        scores += normals[:, groups[unit], horizon - 1] * (1 if level else doubt[:, horizon - 1])
    np.put_along_axis(scores, scores.argsort(axis=0), ordered, axis=0)
    return {
        steps: one._replace(paths=scores[:, horizon == steps]) for steps, one in periods.items()
    }
