"""Between a function's values at Gauss-Hermite nodes and its orthonormal Hermite coefficients.

A value carries the root of its node's weight, which makes the change of basis a rotation.
"""

import numpy as np

from ..jit import routine
from ..simd import Vec, load, splat, store

SIZES = (
    10,
    16,
    24,
    36,
    48,
)  # beyond these, rounding in the farthest nodes costs more than they gain
MOST = SIZES[-1]


def _tables() -> tuple[np.ndarray, np.ndarray]:
    nodes, rotations = np.zeros((len(SIZES), MOST)), np.zeros((len(SIZES), MOST, MOST))
    for rule, size in enumerate(SIZES):
        points, weights = np.polynomial.hermite_e.hermegauss(size)
        polynomials = np.polynomial.hermite_e.hermevander(points, size - 1).T
        norms = np.sqrt(np.cumprod(np.arange(size, dtype=float).clip(1)))
        nodes[rule, :size] = points
        rotations[rule, :size, :size] = (
            polynomials / norms[:, None] * np.sqrt(weights / weights.sum())
        )
    return nodes, rotations


NODES, _ROTATIONS = _tables()  # (rule, node) and (rule, degree, node)
ROOTS = np.sqrt(np.arange(MOST + 2.0))


@routine
def to_values(rule: int, cells: np.ndarray, t: int, source: int, to_t: int, target: int) -> None:
    """Turn the coefficients of `cells[t]` at `source` into values in `cells[to_t]` at `target`.

    The nodes come in pairs of opposite sign, which halves the work.
    """
    size = SIZES[rule]
    for i in range(size // 2):
        even, odd = splat(0.0), splat(0.0)
        for n in range(0, size, 2):
            even += load(cells, t, source + n) * _ROTATIONS[rule, n, i]
            odd += load(cells, t, source + n + 1) * _ROTATIONS[rule, n + 1, i]
        store(even + odd, cells, to_t, target + i)
        store(even - odd, cells, to_t, target + size - 1 - i)


@routine
def to_coefficients(
    rule: int, cells: np.ndarray, t: int, source: int, to_t: int, target: int
) -> None:
    """Return the inverse of `to_values`. It spoils the source."""
    size = SIZES[rule]
    last = source + size - 1
    for i in range(size // 2):
        low, high = load(cells, t, source + i), load(cells, t, last - i)
        store(low + high, cells, t, source + i)
        store(low - high, cells, t, last - i)
    for n in range(0, size, 2):
        even, odd = splat(0.0), splat(0.0)
        for i in range(size // 2):
            even += load(cells, t, source + i) * _ROTATIONS[rule, n, i]
            odd += load(cells, t, last - i) * _ROTATIONS[rule, n + 1, i]
        store(even, cells, to_t, target + n)
        store(odd, cells, to_t, target + n + 1)


@routine
def damp(
    size: int, cells: np.ndarray, t: int, source: int, to_t: int, target: int, by: Vec
) -> None:
    """Take one step of a normal chain whose correlation is `by`, on coefficients."""
    power = splat(1.0)
    for n in range(size):
        store(load(cells, t, source + n) * power, cells, to_t, target + n)
        power *= by
