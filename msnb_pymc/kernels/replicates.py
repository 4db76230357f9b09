"""Drawing states and counts cell by cell, where NumPy's steps through time are too slow.

Arrays of a `Chain` have a length of 1 on any axis along which they do not vary.
"""

import math

import numpy as np

from ..maths.codes import GIVEN_POSITIVE, UNOBSERVED
from ..maths.markov import Chain
from .jit import inline, kernel

_LARGEST_INVERTED = 30.0  # a mean beyond which adding up probabilities is the slower way to draw


@inline
def _at(array: np.ndarray, s: int, n: int, t: int) -> float:
    draws, units, periods = array.shape
    return array[min(s, draws - 1), min(n, units - 1), min(t, periods - 1)]


@kernel
def draw_paths(
    counts: np.ndarray, start: np.ndarray, quiet: np.ndarray, chain: Chain, uniforms: np.ndarray
) -> np.ndarray:
    """`markov.sample_paths`, from `quiet`, the probability of a zero in the count state."""
    draws, units, periods = uniforms.shape
    out, filtered = np.zeros((draws, units, periods), np.bool_), np.zeros(periods)
    for s in range(draws):
        for n in range(units):
            state = 0.0
            for t in range(periods):
                p01, p10 = _at(chain.p01, s, n, t), _at(chain.p10, s, n, t)
                moved = (1 - state) * p01 + state * (1 - p10)
                state = _at(chain.first, s, n, t) if t <= start[n] else moved
                if counts[n, t] > 0 or counts[n, t] == GIVEN_POSITIVE:
                    state = 1.0
                elif counts[n, t] != UNOBSERVED and state < 1.0:
                    state = state * quiet[s, n, t] / (state * quiet[s, n, t] + (1 - state))
                filtered[t] = state
            out[s, n, -1] = uniforms[s, n, -1] < state
            for t in range(periods - 2, -1, -1):
                p01, p10 = _at(chain.p01, s, n, t + 1), _at(chain.p10, s, n, t + 1)
                from_count = filtered[t] * (1 - p10 if out[s, n, t + 1] else p10)
                from_zero = (1 - filtered[t]) * (p01 if out[s, n, t + 1] else 1 - p01)
                out[s, n, t] = uniforms[s, n, t] * (from_count + from_zero) < from_count
    return out


@kernel
def count_moves(paths: np.ndarray, into: np.ndarray) -> np.ndarray:
    """How often each path goes from state i to state j, as (i, j, draw, unit).

    Only moves into the cells marked in `into` count.
    """
    draws, units, periods = paths.shape
    out = np.zeros((2, 2, draws, units))
    for s in range(draws):
        for n in range(units):
            for t in range(1, periods):
                out[int(paths[s, n, t - 1]), int(paths[s, n, t]), s, n] += into[n, t]
    return out


@inline
def _invert(uniform: float, pmf: float, level: float, slope: float) -> int:
    """The count at `uniform`, where each probability is (level + slope k) / (k + 1) of the last."""
    k = 0
    while uniform >= pmf and pmf > 0.0:
        uniform -= pmf
        pmf *= (level + slope * k) / (k + 1)
        k += 1
    return k


@kernel
def pearson_statistics(
    rng: np.random.Generator,
    sets: int,
    start: np.ndarray,
    rate: np.ndarray,
    alpha: np.ndarray,
    chain: Chain,
    mean: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """The sum of weight × (count - mean)² for each of `sets` new panels of states and counts."""
    totals, states = np.zeros(sets), np.zeros(sets, np.bool_)
    for n in range(len(start)):
        for t in range(start[n], rate.shape[1]):
            up, stay = _at(chain.p01, 0, n, t), 1 - _at(chain.p10, 0, n, t)
            if t == start[n]:
                up = stay = _at(chain.first, 0, n, t)
            dispersion = max(alpha[n, t], 1e-12)
            x = dispersion * rate[n, t]
            zero, level = math.exp(-math.log1p(x) / dispersion), rate[n, t] / (1 + x)
            for s in range(sets):
                uniform, chance, count = rng.random(), stay if states[s] else up, 0
                states[s] = uniform < chance
                if weight[n, t] == 0.0:
                    continue
                if states[s] and rate[n, t] + x < _LARGEST_INVERTED:
                    # Given the state, `uniform` is uniform below `chance`.
                    count = _invert(uniform, chance * zero, level, level * dispersion)
                elif states[s]:
                    count = rng.poisson(min(rng.gamma(1 / dispersion, x), 1e15))
                totals[s] += weight[n, t] * (count - mean[n, t]) ** 2
    return totals
