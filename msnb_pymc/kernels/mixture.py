"""The distribution function of a mixture of negative binomials, walked upwards from 0."""

import numpy as np

from .block import POISSON_ALPHA, scratch
from .jit import kernel
from .simd import lane_sum, load, splat, store, where
from .special import exp, log1p_and_slope, maximum

# Columns of the result. A quantile for each level follows.
RPS, BELOW, AT_MOST, QUANTILES = range(4)
LONGEST_WALK = 4000
_TAIL = 1e-4  # what lies beyond adds to the RPS only through its square
_FLUSHED = 1e-290  # subnormal numbers are slow
_PMF, _LEVEL, _SLOPE = range(3)


@kernel
def walk(
    counts: np.ndarray, mass: np.ndarray, rate: np.ndarray, alpha: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """For each cell the RPS of its count, P(below it), P(at most it), and the rising `levels`.

    The components are (cell, group, lane). What their `mass` lacks of 1 is the zero state's. Where
    `LONGEST_WALK` steps do not reach the tail the RPS is NaN, and so is a quantile not reached.
    """
    cells, groups = mass.shape[:2]
    out, work = np.zeros((cells, QUANTILES + len(levels))), scratch(3, groups)
    for i in range(cells):
        counting = splat(0.0)
        for g in range(groups):
            dispersion = maximum(load(alpha, i, g), POISSON_ALPHA)
            log_term, shrink = log1p_and_slope(dispersion * load(rate, i, g))
            store(load(mass, i, g) * exp(0.0 - log_term / dispersion), work, _PMF, g)
            store(load(rate, i, g) * shrink, work, _LEVEL, g)
            store(load(rate, i, g) * shrink * dispersion, work, _SLOPE, g)
            counting += load(mass, i, g)
        cdf, found, finished = max(1.0 - lane_sum(counting), 0.0), 0, False
        for k in range(LONGEST_WALK):
            total, inverse, below = splat(0.0), 1.0 / (k + 1), cdf if k else 0.0
            for g in range(groups):
                pmf = load(work, _PMF, g)
                total += pmf
                pmf *= (load(work, _LEVEL, g) + load(work, _SLOPE, g) * k) * inverse
                store(where(pmf < _FLUSHED, 0.0, pmf), work, _PMF, g)
            cdf = min(cdf + lane_sum(total), 1.0)
            out[i, RPS] += (cdf - (k >= counts[i])) ** 2
            if k == counts[i]:
                out[i, BELOW], out[i, AT_MOST] = below, cdf
            while found < len(levels) and cdf >= levels[found]:
                out[i, QUANTILES + found] = k
                found += 1
            finished = k >= counts[i] and found == len(levels) and cdf > 1.0 - _TAIL
            if finished:
                break
        if not finished:
            out[i, RPS] = out[i, QUANTILES + found :] = np.nan
    return out
