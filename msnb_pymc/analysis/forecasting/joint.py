"""Simulations that err together as past forecasts did: all units, a region's, and in time.

Each count keeps its distribution, and a normal copula orders its draws. Two counts whose normal
scores have correlation r have a covariance of about r times their `slopes`. That gives r.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

_MOST_SHARED = 0.95
_HEAVIEST = 2  # degrees of freedom
_TRIALS = 200  # of the simulations, to measure how they go together themselves


class Errors(NamedTuple):
    """Of forecasts, as (trial, horizon, unit); 0 where there was none."""

    error: np.ndarray
    slope: np.ndarray


def slopes(ordered: np.ndarray) -> np.ndarray:
    """Of counts on their normal scores, from draws that rise along the first axis."""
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
    """To more horizons: two take the values of the last two that are as far apart, if any are."""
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


def coupled(
    counts: np.ndarray,
    unit: np.ndarray,
    horizon: np.ndarray,
    regions: np.ndarray,
    past: Errors | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """(simulation, row) counts, reordered. `regions` has a number for each unit, new ones last.

    Errors go together as in the `past`, or as in the simulations where those show more.
    """
    nesting = [0 * regions, regions, np.arange(len(regions))]
    ordered, trials = np.sort(counts, axis=0), counts[:: -(-len(counts) // _TRIALS)]
    own = Errors(*np.zeros((2, len(trials), horizon.max(), len(regions))))
    bounded = ordered.clip(max=ordered[int(0.995 * len(ordered))])
    own.error[:, horizon - 1, unit] = trials.clip(max=bounded[-1]) - bounded.mean(axis=0)
    own.slope[:, horizon - 1, unit] = slopes(bounded)
    found, doubt = correlations(own, nesting), np.ones((1, horizon.max()))
    if past is not None:
        known = past.error.shape[-1]
        learned = correlations(past, [groups[:known] for groups in nesting])
        learned = _carried_on(learned, horizon.max())
        found = np.maximum(found, learned)
        doubt = _doubt(learned[0].diagonal(), len(past.error), len(counts), rng)
    np.fill_diagonal(found[-1], 1)
    steps = pairwise([0 * found[0], *np.maximum.accumulate(found)])
    scores = np.zeros(counts.shape, np.float32)
    for level, (groups, (coarser, finer)) in enumerate(zip(nesting, steps, strict=True)):
        normals = _normals(finer - coarser, (len(counts), int(groups.max()) + 1), rng)
        scores += normals[:, groups[unit], horizon - 1] * (1 if level else doubt[:, horizon - 1])
    np.put_along_axis(scores, scores.argsort(axis=0), ordered, axis=0)
    return scores
