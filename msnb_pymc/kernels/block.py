"""The likelihood of one block of LANES units, with its gradient and smoothed states.

A block's cells live in the rows of one scratch array, ``work[row, period, lane]``, with each unit
shifted so that its first observed period is 0. Callers fill the input rows and read the output
rows. Terms that depend on the counts and alpha alone are left to `count_terms`.
"""

import numpy as np

from .jit import inline, routine
from .simd import LANES, Vec, exponent, load, power_of_two, splat, store, where
from .special import LN2, exp, log, log1p, log_rising, maximum

# Outputs, first so that a quadrature can average them as one range. D_ is "derivative by".
D_LOG_RATE, D_LOG_ALPHA, STATE, D_P01, D_P10 = range(5)
OUTPUTS = 5
# Inputs. COUNT is -1 where unobserved. Period t holds the probabilities of the move into t, and
# period 0 of P01 and P00 holds the distribution of the first state.
COUNT, LOG_RATE, RATE, P00, P01, P10, P11 = range(5, 12)
_EMIT0, _EMIT1, _FORWARD0, _FORWARD1, _SCALE = range(12, 17)
AVERAGES = 17  # OUTPUTS rows for the quadrature over the unit effect
ROWS = AVERAGES + OUTPUTS

POISSON_ALPHA = 1e-60  # the negative binomial is the Poisson to the last digit
_RESCALE_EVERY = 16  # grid nodes are far enough from 0 and 1 that 16 steps cannot underflow


@inline
def scratch(rows: int, width: int) -> np.ndarray:
    """Zeros of shape (rows, width, LANES) that start on a cache line."""
    size = rows * width * LANES
    raw = np.zeros(size + 8)
    skip = (8 - np.intp(raw.ctypes.data) // 8 % 8) % 8
    return raw[skip : skip + size].reshape(rows, width, LANES)


@inline
def row_sum(work: np.ndarray, row: int) -> Vec:
    total = splat(0.0)
    for t in range(work.shape[1]):
        total += load(work, row, t)
    return total


@routine
def count_terms(work: np.ndarray, alpha: Vec) -> tuple[Vec, Vec]:
    """Each unit's gamma-function terms but log y!, and their derivative in log alpha."""
    total, slope = splat(0.0), splat(0.0)
    for t in range(work.shape[1]):
        value, derivative = log_rising(load(work, COUNT, t), alpha)
        total += value
        slope += derivative
    return total, slope


@routine
def emit(work: np.ndarray, alpha: Vec, effect: Vec, switching: bool) -> Vec:
    """Emission terms with `effect` added to the log-rate.

    Returns the log-likelihood of the cells whose state is known: the positive ones, or all if
    there is no `switching`. Leaves the derivatives given the count state for `weigh`.
    """
    total, size, factor = splat(0.0), 1.0 / alpha, exp(effect)
    for t in range(work.shape[1]):
        y, rate = load(work, COUNT, t), load(work, RATE, t) * factor
        x = alpha * rate
        shrink, log_term = 1.0 / (1.0 + x), log1p(x)
        share = x * shrink
        gap = where(x < 1e-4, x * x * (0.5 - x * (2 / 3 - x * 0.75)), log_term - share)
        store(where(y < 0.0, 0.0, (y - rate) * shrink), work, D_LOG_RATE, t)
        store(where(y < 0.0, 0.0, size * gap - y * share), work, D_LOG_ALPHA, t)
        log_zero = where(y < 0.0, 0.0, 0.0 - size * log_term)
        positive = y * (load(work, LOG_RATE, t) + effect - log_term) + log_zero
        total += where(y > 0.0, positive, splat(0.0) if switching else log_zero)
        store(where(y > 0.0, 0.0, log_zero), work, _EMIT1, t)
        store(where(y > 0.0, 0.0, 1.0), work, _EMIT0, t)
        store(1.0, work, STATE, t)
    if switching:
        for t in range(work.shape[1]):
            store(exp(load(work, _EMIT1, t)), work, _EMIT1, t)
    return total


@inline
def weigh(work: np.ndarray, t: int, state: Vec) -> None:
    """Record P(count state | Y), and scale the emission's derivatives by it."""
    state = where(load(work, COUNT, t) > 0.0, 1.0, state)
    store(state, work, STATE, t)
    store(state * load(work, D_LOG_RATE, t), work, D_LOG_RATE, t)
    store(state * load(work, D_LOG_ALPHA, t), work, D_LOG_ALPHA, t)


@routine
def chain(work: np.ndarray, gradient: bool) -> Vec:
    """Forward-backward with the transition rows, rescaled at every step."""
    periods = work.shape[1]
    f0, f1 = splat(1.0), splat(0.0)
    mantissa, twos = splat(1.0), splat(0.0)
    for t in range(periods):
        g0 = (f0 * load(work, P00, t) + f1 * load(work, P10, t)) * load(work, _EMIT0, t)
        g1 = (f0 * load(work, P01, t) + f1 * load(work, P11, t)) * load(work, _EMIT1, t)
        # An impossible series gets probability 0, not NaN.
        scale = 1.0 / maximum(g0 + g1, 1e-307)
        f0, f1 = g0 * scale, g1 * scale
        mantissa *= g0 + g1
        n = exponent(mantissa)
        mantissa *= power_of_two(0.0 - n)
        twos += n
        store(f0, work, _FORWARD0, t)
        store(f1, work, _FORWARD1, t)
        store(scale, work, _SCALE, t)
    if gradient:
        b0, b1 = splat(1.0), splat(1.0)
        for t in range(periods - 1, -1, -1):
            weigh(work, t, load(work, _FORWARD1, t) * b1)
            h0 = b0 * load(work, _EMIT0, t) * load(work, _SCALE, t)
            h1 = b1 * load(work, _EMIT1, t) * load(work, _SCALE, t)
            f0 = load(work, _FORWARD0, t - 1) if t else splat(1.0)
            f1 = load(work, _FORWARD1, t - 1) if t else splat(0.0)
            store(f0 * (h1 - h0), work, D_P01, t)
            store(f1 * (h0 - h1), work, D_P10, t)
            b0 = load(work, P00, t) * h0 + load(work, P01, t) * h1
            b1 = load(work, P10, t) * h0 + load(work, P11, t) * h1
    return log(mantissa) + twos * LN2


@inline
def node_forward(work: np.ndarray, nodes: np.ndarray, k: int, rescale: bool) -> tuple[Vec, Vec]:
    """Node k's weight times its likelihood, as a number and a power of two."""
    p01, p10, first, weight = nodes[k, 0], nodes[k, 1], nodes[k, 2], nodes[k, 3]
    f0 = (weight - weight * first) * load(work, _EMIT0, 0)
    f1 = weight * first * load(work, _EMIT1, 0)
    twos = splat(0.0)
    store(f1, work, _FORWARD1, 0)
    for t in range(1, work.shape[1]):
        g0 = (f0 * (1.0 - p01) + f1 * p10) * load(work, _EMIT0, t)
        f1 = (f0 * p01 + f1 * (1.0 - p10)) * load(work, _EMIT1, t)
        f0 = g0
        if rescale and t & (_RESCALE_EVERY - 1) == 0:
            n = exponent(f0 + f1)
            scale = power_of_two(0.0 - n)
            f0, f1, twos = f0 * scale, f1 * scale, twos + n
            store(scale, work, _SCALE, t)
        store(f1, work, _FORWARD1, t)
    return f0 + f1, twos


@routine
def grid(work: np.ndarray, nodes: np.ndarray, gradient: bool) -> Vec:
    """Forward-backward averaged over `nodes`: rows of p01, p10, P(first state is 1), weight."""
    if work.shape[1] <= _RESCALE_EVERY:
        return _grid(work, nodes, gradient, False)
    return _grid(work, nodes, gradient, True)


@inline
def _grid(work: np.ndarray, nodes: np.ndarray, gradient: bool, rescale: bool) -> Vec:
    """Inlined twice, so that short series pay nothing for rescaling."""
    periods = work.shape[1]
    total, top = splat(0.0), splat(-1e300 if rescale else 0.0)
    keep, share = splat(1.0), splat(1.0)
    for t in range(periods):
        store(0.0, work, STATE, t)
    for k in range(len(nodes)):
        value, twos = node_forward(work, nodes, k, rescale)
        if rescale:
            higher = maximum(top, twos)
            keep = power_of_two(maximum(top - higher, -1022.0))
            share = power_of_two(maximum(twos - higher, -1022.0))
            top = higher
        total = total * keep + value * share
        if gradient:
            p01, p10 = nodes[k, 0], nodes[k, 1]
            b0, b1 = share, share
            for t in range(periods - 1, -1, -1):
                store(load(work, STATE, t) * keep + load(work, _FORWARD1, t) * b1, work, STATE, t)
                h0, h1 = b0 * load(work, _EMIT0, t), b1 * load(work, _EMIT1, t)
                if rescale and t & (_RESCALE_EVERY - 1) == 0 and t:
                    h0, h1 = h0 * load(work, _SCALE, t), h1 * load(work, _SCALE, t)
                b0, b1 = (1.0 - p01) * h0 + p01 * h1, p10 * h0 + (1.0 - p10) * h1
    if gradient:
        scale = 1.0 / total
        for t in range(periods):
            weigh(work, t, load(work, STATE, t) * scale)
    return log(total) + top * LN2
