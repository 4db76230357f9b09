"""The posterior of each site's correlated effects, given its total count of each outcome.

A site's effects are ``u = root @ z − diag(root @ root.T) / 2`` for standard normal z, so exp(u)
has mean 1. Its total of each outcome is negative binomial with mean ``predicted × exp(u)``. The
effects are integrated out by importance sampling about their mode.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

_MOST_STEPS = 60
_CLOSE_ENOUGH = 1e-6  # a step of the log mean


class Totals(NamedTuple):
    """Each array is (site, outcome)."""

    counts: np.ndarray
    log_predicted: np.ndarray
    size: np.ndarray  # of the negative binomial: 1 over its overdispersion


class Weighted(NamedTuple):
    """Points from each site's posterior."""

    z: np.ndarray  # (site, outcome, point)
    effects: np.ndarray  # likewise: u
    slopes: np.ndarray  # likewise: the derivative of the log-likelihood in u
    weights: np.ndarray  # (site, point), adding up to 1
    log_likelihood: np.ndarray  # of each site, without the terms that hold no parameter
    mode: "Mode"


def normal_points(size: int, outcomes: int, rng: np.random.Generator) -> np.ndarray:
    """Spread points evenly over a standard normal, with exactly its mean and covariance."""
    half = special.ndtri(qmc.Sobol(outcomes, rng=rng).random(size // 2).clip(1e-9, 1 - 1e-9)).T
    points = np.hstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / size), points)


def _centre(root: np.ndarray) -> np.ndarray:
    return -(root**2).sum(axis=1) / 2


def _slope_and_curvature(totals: Totals, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    share = special.expit(totals.log_predicted + effects - np.log(totals.size))
    both = totals.counts + totals.size
    return totals.counts - both * share, both * share * (1 - share)


def _precision(root: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    outcomes = len(root)
    products = (root[:, :, None] * root[:, None, :]).reshape(outcomes, -1)
    return np.eye(outcomes) + (curvature @ products).reshape(-1, outcomes, outcomes)


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


class Mode(NamedTuple):
    z: np.ndarray  # (site, outcome)
    curvature: np.ndarray  # likewise: minus the log-likelihood's second derivative in u
    precision: np.ndarray  # (site, outcome, outcome): of z


def find_mode(totals: Totals, root: np.ndarray) -> Mode:
    """Climb each site's concave posterior by Newton's method, from its log counts."""
    centre, smoothed = _centre(root), totals.counts + 0.5
    weight = np.minimum(smoothed, np.exp(totals.log_predicted) + totals.counts)
    weight = weight / (1 + weight / totals.size)
    residual = np.log(smoothed) - totals.log_predicted - centre
    z = _solve(_precision(root, weight), (weight * residual) @ root)
    for _ in range(_MOST_STEPS):
        slope, curvature = _slope_and_curvature(totals, centre + z @ root.T)
        precision = _precision(root, curvature)
        step = _solve(precision, slope @ root - z)
        longest = np.abs(step @ root.T).max(axis=1, keepdims=True)
        z = z + step / np.maximum(longest, 1)
        if longest.max() < _CLOSE_ENOUGH:
            break
    return Mode(z, curvature, precision)


def weigh(totals: Totals, root: np.ndarray, points: np.ndarray, wider: float = 1.0) -> Weighted:
    """Move standard normal `points` to each site's mode and width, and weigh them."""
    mode = find_mode(totals, root)
    factor = np.linalg.cholesky(mode.precision) / wider
    z = mode.z[..., None] + np.linalg.inv(factor).swapaxes(1, 2) @ points
    effects = _centre(root)[:, None] + root @ z
    counts, size = totals.counts[..., None], totals.size[..., None]
    log_mean = totals.log_predicted[..., None] + effects
    ratio = np.exp(np.minimum(log_mean, 300)) / size
    of_counts = counts * log_mean - (counts + size) * np.log1p(ratio)
    log_weights = (of_counts - z**2 / 2).sum(axis=1) + (points**2).sum(axis=0) / 2
    highest = log_weights.max(axis=1)
    weights = np.exp(log_weights - highest[:, None])
    total = weights.sum(axis=1)
    log_width = -np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    return Weighted(
        z=z,
        effects=effects,
        slopes=counts - (counts + size) * ratio / (1 + ratio),
        weights=weights / total[:, None],
        log_likelihood=highest + np.log(total / points.shape[1]) + log_width,
        mode=mode,
    )


def scores(found: Weighted, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each site's gradient in its log predicted counts, and in the root.

    By Fisher's identity these are posterior means of the slopes, and of slopes × z. At a busy site
    the slopes are steep, and their mean is noisy. The posterior's own gradient in z has known
    moments (Stein's identity), so as much of it is taken off as cancels that noise.
    """
    ones = np.ones((len(found.z), 1, found.z.shape[2]))
    weighted = (np.concatenate([ones, found.z], axis=1) * found.weights[:, None]).swapaxes(1, 2)
    of_slopes, of_z = found.slopes @ weighted, found.z @ weighted
    error = root.T @ of_slopes - of_z + np.eye(len(root), len(root) + 1, 1)
    pulled = found.mode.curvature[..., None] * root
    moments = of_slopes - pulled @ np.linalg.solve(found.mode.precision, error)
    of_level = moments[..., 0]
    return of_level, moments[..., 1:] - of_level[..., None] * root
