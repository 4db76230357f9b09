"""The likelihood and its gradient cell by cell, for any rates and transition probabilities."""

import math

import numpy as np

from . import block, links
from .block import COUNT, LOG_RATE, P00, P01, P10, P11, RATE
from .codes import UNOBSERVED
from .jit import kernel
from .simd import LANES, load, splat, store
from .special import exp

_SMALL_FACTORIALS = np.array([math.lgamma(y + 1) for y in range(128)])


@kernel
def value_and_gradients(
    counts: np.ndarray,
    log_rate: np.ndarray,
    alpha: np.ndarray,
    p01: np.ndarray,
    p10: np.ndarray,
    first: np.ndarray,
    link: int,
    nodes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's log-likelihood, then its derivatives by the five arrays that follow `counts`.

    `alpha` and `first`, P(the first observed period is in the count state), have a value for each
    unit; the rest for each unit and period. `link` is NONE, INTEGRATED (over `nodes`), or SAMPLED
    to use the probabilities given.
    """
    units, periods = counts.shape
    value, d_alpha, d_first = np.zeros(units), np.zeros(units), np.zeros(units)
    d_rate = np.zeros((units, periods))
    d_p01, d_p10 = np.zeros((units, periods)), np.zeros((units, periods))
    work, lanes = block.scratch(block.ROWS, periods), block.scratch(1, 3)
    start, backward = np.zeros(LANES, np.int64), np.int64(block.GRADIENT)
    for base in range(0, units, LANES):
        used = min(LANES, units - base)
        for t in range(periods):
            store(UNOBSERVED, work, COUNT, t)
            store(0.0, work, LOG_RATE, t)
            links.set_moves(work, t, (splat(0.5), splat(0.5)), (splat(0.5), splat(0.5)))
        store(1.0, lanes, 0, 0)
        for lane in range(used):
            n, skip = base + lane, 0
            while skip < periods and counts[n, skip] == UNOBSERVED:
                skip += 1
            start[lane] = skip
            lanes[0, 0, lane] = max(alpha[n], block.POISSON_ALPHA)
            for t in range(periods - skip):
                y = counts[n, t + skip]
                if y != UNOBSERVED:
                    work[COUNT, t, lane], work[LOG_RATE, t, lane] = y, log_rate[n, t + skip]
                if y >= 0:
                    value[n] -= _SMALL_FACTORIALS[y] if y < 128 else math.lgamma(y + 1.0)
                if link == links.SAMPLED:
                    up, down = p01[n, t + skip] if t else first[n], p10[n, t + skip]
                    work[P01, t, lane], work[P00, t, lane] = up, 1.0 - up
                    work[P10, t, lane], work[P11, t, lane] = down, 1.0 - down
        for t in range(periods):
            store(exp(load(work, LOG_RATE, t)), work, RATE, t)
        dispersion = load(lanes, 0, 0)
        total, slope = block.count_terms(work, dispersion)
        total += links.conditional(work, link, nodes, dispersion, 0.0, splat(0.0), backward)
        slope += block.row_sum(work, block.D_LOG_ALPHA)
        store(total, lanes, 0, 1)
        store(slope / dispersion, lanes, 0, 2)
        for lane in range(used):
            n, skip = base + lane, start[lane]
            value[n] += lanes[0, 1, lane]
            d_alpha[n], d_first[n] = lanes[0, 2, lane], work[block.D_P01, 0, lane]
            for t in range(periods - skip):
                d_rate[n, t + skip] = work[block.D_LOG_RATE, t, lane]
                if t:
                    d_p01[n, t + skip] = work[block.D_P01, t, lane]
                    d_p10[n, t + skip] = work[block.D_P10, t, lane]
    return value, d_rate, d_alpha, d_p01, d_p10, d_first
