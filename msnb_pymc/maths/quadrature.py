"""The grid over which a unit's two transition probabilities are integrated."""

import functools
import math

import numpy as np
from scipy.special import roots_jacobi

type BetaShapes = tuple[tuple[float, float], tuple[float, float]]

NO_NODES = np.zeros((0, 4))
_FINE = 24
_MOST_PATH_PERIODS = 10


def _beta_rule(size: int, a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        points, weights = roots_jacobi(size, b - 1, a - 1)
    return (points + 1) / 2, weights / weights.sum()


@functools.lru_cache(maxsize=64)
def transition_grid(
    periods: int, shapes: BetaShapes, stationary: bool, fine: bool, polynomial: bool = True
) -> np.ndarray:
    """Gauss-Jacobi nodes for Beta priors, as rows of p01, p10, P(first state is 1) and weight.

    With the even start the likelihood is a polynomial of degree below `periods` in each
    probability, so ceil(periods / 2) nodes a side are exact. A posterior from T periods is never
    narrower than a binomial's, and n nodes resolve that to about exp(-2 n² / T), so sqrt(14 T)
    nodes are enough on long series. The ratio p01 / (p01 + p10) is no polynomial: the stationary
    start, and `fine` for the ratio's posterior mean, take at least 24 nodes a side. Nor is anything
    a `polynomial` after a given count that is not its unit's first. That takes at least 12, which
    leave an error of about 1e-5 in such a unit's log-likelihood and 1e-3 in its states.
    """
    resolved = math.ceil(math.sqrt(14 * periods))
    size = max(_FINE, resolved) if stationary or fine else min(math.ceil(periods / 2), resolved)
    size = size if polynomial else max(size, _FINE // 2)
    (up, up_weight), (down, down_weight) = (_beta_rule(size, *shape) for shape in shapes)
    p01, p10 = np.repeat(up, size), np.tile(down, size)
    first = p01 / (p01 + p10) if stationary else np.full(size * size, 0.5)
    nodes = np.column_stack([p01, p10, first, np.outer(up_weight, down_weight).ravel()])
    return np.ascontiguousarray(nodes[nodes[:, 3] > 1e-200])


def path_weights(nodes: np.ndarray, periods: int) -> np.ndarray:
    """Return each path's prior probability over the grid, in binary order with the first state
    highest.

    There are none where the paths are so many that the nodes are the quicker way.
    """
    if periods > _MOST_PATH_PERIODS or 2**periods > 2 * periods * len(nodes):
        return np.zeros(0)
    p01, p10, first, weight = nodes.T
    moves = np.array([[1 - p01, p01], [p10, 1 - p10]])
    paths = np.array([1 - first, first]) * weight
    for _ in range(periods - 1):
        paths = paths[..., None, :] * moves
    return paths.sum(axis=-1).ravel()
