"""The likelihood and its gradient cell by cell, for any rates and transition probabilities."""

import math

import numpy as np

from ..maths.codes import UNOBSERVED
from . import block, links
from .block import ALPHA, COUNT, LOG_RATE, P00, P01, P10, P11, RATE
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

    `first`, P(the first observed period is in the count state), has a value for each unit, and
    the rest for each unit and period. `link` is NONE, INTEGRATED (over `nodes`), or MOVES to
    use the probabilities given.
    """
    units, periods = counts.shape
    value, d_first = np.zeros(units), np.zeros(units)
    d_rate, d_alpha = np.zeros((units, periods)), np.zeros((units, periods))
    d_p01, d_p10 = np.zeros((units, periods)), np.zeros((units, periods))
    work, lanes = block.scratch(block.ROWS, periods), block.scratch(1, 1)
    start, backward = np.zeros(LANES, np.int64), np.int64(block.GRADIENT)
    no_paths = np.zeros(0)
    for base in range(0, units, LANES):
        used = min(LANES, units - base)
        for t in range(periods):
            store(UNOBSERVED, work, COUNT, t)
            store(0.0, work, LOG_RATE, t)
            store(1.0, work, ALPHA, t)
            links.set_moves(work, t, (splat(0.5), splat(0.5)), (splat(0.5), splat(0.5)))
        for lane in range(used):
            n, skip = base + lane, 0
            while skip < periods and counts[n, skip] == UNOBSERVED:
                skip += 1
            start[lane] = skip
            for t in range(periods - skip):
                y = counts[n, t + skip]
                if y != UNOBSERVED:
                    work[COUNT, t, lane], work[LOG_RATE, t, lane] = y, log_rate[n, t + skip]
                    work[ALPHA, t, lane] = max(alpha[n, t + skip], block.POISSON_ALPHA)
                if y >= 0:
                    value[n] -= _SMALL_FACTORIALS[y] if y < 128 else math.lgamma(y + 1.0)
                if link == links.MOVES:
                    up, down = p01[n, t + skip] if t else first[n], p10[n, t + skip]
                    work[P01, t, lane], work[P00, t, lane] = up, 1.0 - up
                    work[P10, t, lane], work[P11, t, lane] = down, 1.0 - down
        for t in range(periods):
            store(exp(load(work, LOG_RATE, t)), work, RATE, t)
            block.set_alpha(work, t, load(work, ALPHA, t))
        totals = block.digest(work, link != links.NONE)
        total = links.conditional(
            work, links.Link(link, nodes, no_paths, totals), splat(0.0), backward
        )
        store(total + block.add_count_terms(work), lanes, 0, 0)
        for lane in range(used):
            n, skip = base + lane, start[lane]
            value[n] += lanes[0, 0, lane]
            d_first[n] = work[block.D_P01, 0, lane]
            for t in range(periods - skip):
                d_rate[n, t + skip] = work[block.D_LOG_RATE, t, lane]
                d_alpha[n, t + skip] = work[block.D_LOG_ALPHA, t, lane] / work[ALPHA, t, lane]
                if t:
                    d_p01[n, t + skip] = work[block.D_P01, t, lane]
                    d_p10[n, t + skip] = work[block.D_P10, t, lane]
    return value, d_rate, d_alpha, d_p01, d_p10, d_first
