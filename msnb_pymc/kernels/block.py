"""The likelihood of one block of LANES units, with its gradient and smoothed states.

A block's cells live in the rows of one scratch array, ``work[row, period, lane]``, with each unit
shifted so that its first observed period is 0. Callers fill the input rows and read the output
rows. Terms that depend on the counts and alpha alone are left to `add_count_terms`.
"""

from typing import NamedTuple

import numpy as np

from ..maths.codes import GIVEN_POSITIVE, GIVEN_ZERO
from .jit import hot, inline, routine
from .simd import LANES, Vec, any_lane, exponent, load, power_of_two, splat, store, where
from .special import LN2, exp, log, log1p, log1p_and_slope, log_rising, maximum

# Outputs, first so that a quadrature can average them as one range. D_ is "derivative by".
D_LOG_RATE, D_LOG_ALPHA, STATE, D_P01, D_P10 = range(5)
OUTPUTS = 5
# Inputs. COUNT holds a count or one of `codes`. Period t holds the probabilities of the move into
# t, and period 0 of P01 and P00 holds the distribution of the first state.
COUNT, LOG_RATE, RATE, ALPHA, SIZE, FIRST, SECOND, P00, P01, P10, P11 = range(5, 16)
# Left by `digest`: the count and alpha times the rate, both 0 in a cell that emits nothing; and the
# factors of -log1p(alpha rate) in the log-likelihood and in the log probability of a zero.
EMITTED, SCALED, POWER, _ZERO_POWER = range(16, 20)
_EMIT0, _EMIT1, _FORWARD0, _FORWARD1, _SCALE, _GIVEN_SCALE, _MASS = range(20, 27)
MAY_BE_IN_ZERO_STATE = _EMIT0
AVERAGES = 27  # OUTPUTS rows for the quadrature over the unit effect
ROWS = AVERAGES + OUTPUTS

# What the backward pass is for. The two differ only where counts are given: a given count bears on
# earlier states, but is no part of the likelihood. SMOOTH leaves only the STATE row meaningful.
VALUE, GRADIENT, SMOOTH = range(3)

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


@inline
def is_given(work: np.ndarray, t: int) -> Vec:
    return load(work, COUNT, t) <= GIVEN_ZERO


@inline
def set_alpha(work: np.ndarray, t: int, alpha: Vec) -> None:
    store(alpha, work, ALPHA, t)
    store(1.0 / alpha, work, SIZE, t)


@routine
def add_count_terms(work: np.ndarray) -> Vec:
    """Each unit's gamma-function terms but log y!. Their derivatives are added to D_LOG_ALPHA."""
    total = splat(0.0)
    for t in range(work.shape[1]):
        if any_lane(load(work, COUNT, t) > 1.0):
            value, slope = log_rising(load(work, COUNT, t), load(work, ALPHA, t))
            total += value
            store(load(work, D_LOG_ALPHA, t) + slope, work, D_LOG_ALPHA, t)
    return total


class Totals(NamedTuple):
    """Each unit's sums over its positive counts y."""

    counts: Vec
    weighted: Vec  # of y times the log-rate


@hot
def digest(work: np.ndarray, switching: bool) -> Totals:
    """All of the emission that the unit effect does not change."""
    counts, weighted = splat(0.0), splat(0.0)
    for t in range(work.shape[1]):
        y, size = load(work, COUNT, t), load(work, SIZE, t)
        possible_at_zero = where(y > 0.0, 0.0, where(y <= GIVEN_POSITIVE, 0.0, 1.0))
        if switching:  # a given zero is emitted like any other
            y = where(y <= GIVEN_ZERO, possible_at_zero - 1.0, y)
        store(maximum(y, 0.0), work, EMITTED, t)
        store(where(y < 0.0, 0.0, load(work, ALPHA, t) * load(work, RATE, t)), work, SCALED, t)
        store(where(y > 0.0, y + size, splat(0.0) if switching else size), work, POWER, t)
        store(where(y > 0.0, 0.0, 0.0 - size), work, _ZERO_POWER, t)
        store(possible_at_zero, work, _EMIT0, t)
        counts += maximum(y, 0.0)
        weighted += where(y > 0.0, y * load(work, LOG_RATE, t), 0.0)
    return Totals(counts, weighted)


@hot
def emit(work: np.ndarray, totals: Totals, effect: Vec, switching: bool, backward: int) -> Vec:
    """Emission terms with `effect` added to the log-rate, after `digest`.

    Returns the log-likelihood of the cells whose state is known: the positive ones, or all if
    there is no `switching`. Leaves the derivatives given the count state for `weigh`.
    """
    if backward == GRADIENT:
        lost = _log_terms(work, exp(effect), True)
    else:
        lost = _log_terms(work, exp(effect), False)
    if switching:
        for t in range(work.shape[1]):
            store(exp(load(work, _EMIT1, t)), work, _EMIT1, t)
    elif backward:
        for t in range(work.shape[1]):
            store(1.0, work, STATE, t)
    return totals.weighted + totals.counts * effect - lost


@inline
def emission_slopes(y: Vec, size: Vec, x: Vec, log_term: Vec, shrink: Vec) -> tuple[Vec, Vec]:
    """Differentiate the emission by the log-rate and by log alpha. x is alpha times the rate."""
    share = x * shrink
    gap = where(x < 1e-4, x * x * (0.5 - x * (2 / 3 - x * 0.75)), log_term - share)
    return (y - x * size) * shrink, size * gap - y * share


@inline
def _log_terms(work: np.ndarray, factor: Vec, slopes: bool) -> Vec:
    """Inlined twice, so that a value alone pays nothing for `slopes`."""
    total = splat(0.0)
    for t in range(work.shape[1]):
        x = load(work, SCALED, t) * factor
        if slopes:
            y, size = load(work, EMITTED, t), load(work, SIZE, t)
            log_term, shrink = log1p_and_slope(x)
            by_rate, by_alpha = emission_slopes(y, size, x, log_term, shrink)
            store(by_rate, work, D_LOG_RATE, t)
            store(by_alpha, work, D_LOG_ALPHA, t)
        else:
            log_term = log1p(x)
        total += load(work, POWER, t) * log_term
        store(load(work, _ZERO_POWER, t) * log_term, work, _EMIT1, t)
    return total


@inline
def weigh(work: np.ndarray, t: int, state: Vec) -> None:
    """Record P(count state | Y), and scale the emission's derivatives by it."""
    state = where(load(work, COUNT, t) > 0.0, 1.0, state)
    store(state, work, STATE, t)
    store(state * load(work, D_LOG_RATE, t), work, D_LOG_RATE, t)
    store(state * load(work, D_LOG_ALPHA, t), work, D_LOG_ALPHA, t)


@routine
def _forward_only(work: np.ndarray) -> Vec:
    """`chain`'s value. Rescaling by powers of two needs no division."""
    f0, f1, twos = splat(1.0), splat(0.0), splat(0.0)
    for t in range(work.shape[1]):
        g0 = (f0 * load(work, P00, t) + f1 * load(work, P10, t)) * load(work, _EMIT0, t)
        g1 = (f0 * load(work, P01, t) + f1 * load(work, P11, t)) * load(work, _EMIT1, t)
        if any_lane(is_given(work, t)):
            factor = _keep_mass(work, t, f0 + f1, g0 + g1)
            g0, g1 = g0 * factor, g1 * factor
        n = exponent(g0 + g1)
        scale = power_of_two(0.0 - n)
        f0, f1, twos = g0 * scale, g1 * scale, twos + n
    return log(f0 + f1) + twos * LN2


@routine
def chain(work: np.ndarray, backward: int) -> Vec:
    """Forward-backward with the transition rows, rescaled at every step."""
    if not backward:
        return _forward_only(work)
    periods = work.shape[1]
    f0, f1 = splat(1.0), splat(0.0)
    mantissa, twos = splat(1.0), splat(0.0)
    for t in range(periods):
        g0 = (f0 * load(work, P00, t) + f1 * load(work, P10, t)) * load(work, _EMIT0, t)
        g1 = (f0 * load(work, P01, t) + f1 * load(work, P11, t)) * load(work, _EMIT1, t)
        # An impossible series gets probability 0, not NaN.
        scale = 1.0 / maximum(g0 + g1, 1e-307)
        f0, f1 = g0 * scale, g1 * scale
        mantissa *= where(is_given(work, t), 1.0, g0 + g1)
        n = exponent(mantissa)
        mantissa *= power_of_two(0.0 - n)
        twos += n
        store(f0, work, _FORWARD0, t)
        store(f1, work, _FORWARD1, t)
        store(scale, work, _SCALE, t)
    b0, b1, counted_after = splat(1.0), splat(1.0), splat(1.0)
    for t in range(periods - 1, -1, -1):
        if backward == GRADIENT:
            # The filtered state's product with b is 1 if this period's evidence counts, else 0.
            counted = where(is_given(work, t), 0.0, 1.0)
            b0, b1 = b0 + (counted - counted_after), b1 + (counted - counted_after)
            counted_after = counted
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
def _keep_mass(work: np.ndarray, t: int, before: Vec, after: Vec) -> Vec:
    """The factor that cancels the evidence of given counts, which took `before` to `after`."""
    factor = where(is_given(work, t), before / maximum(after, 1e-307), 1.0)
    store(factor, work, _GIVEN_SCALE, t)
    store(before, work, _MASS, t)
    return factor


@inline
def node_forward(work: np.ndarray, nodes: np.ndarray, k: int, careful: bool) -> tuple[Vec, Vec]:
    """Node k's weight times its likelihood, as a number and a power of two.

    Long series and given counts need `careful`.
    """
    p01, p10, first, weight = nodes[k, 0], nodes[k, 1], nodes[k, 2], nodes[k, 3]
    f0 = (weight - weight * first) * load(work, _EMIT0, 0)
    f1 = weight * first * load(work, _EMIT1, 0)
    if careful and any_lane(is_given(work, 0)):
        factor = _keep_mass(work, 0, splat(weight), f0 + f1)
        f0, f1 = f0 * factor, f1 * factor
    twos = splat(0.0)
    store(f1, work, _FORWARD1, 0)
    for t in range(1, work.shape[1]):
        g0 = (f0 * (1.0 - p01) + f1 * p10) * load(work, _EMIT0, t)
        g1 = (f0 * p01 + f1 * (1.0 - p10)) * load(work, _EMIT1, t)
        if careful and any_lane(is_given(work, t)):
            factor = _keep_mass(work, t, f0 + f1, g0 + g1)
            g0, g1 = g0 * factor, g1 * factor
        f0, f1 = g0, g1
        if careful and t & (_RESCALE_EVERY - 1) == 0:
            n = exponent(f0 + f1)
            scale = power_of_two(0.0 - n)
            f0, f1, twos = f0 * scale, f1 * scale, twos + n
            store(scale, work, _SCALE, t)
        store(f1, work, _FORWARD1, t)
    return f0 + f1, twos


@hot
def grid(work: np.ndarray, nodes: np.ndarray, paths: np.ndarray, backward: int) -> Vec:
    """Forward-backward averaged over `nodes`: rows of p01, p10, P(first state is 1), weight.

    `paths` are their `path_weights`, if those are given.
    """
    careful = work.shape[1] > _RESCALE_EVERY
    for t in range(work.shape[1]):
        careful |= any_lane(is_given(work, t))
    if careful:
        return _grid(work, nodes, backward, True)
    return _over_paths(work, paths, backward) if len(paths) else _grid(work, nodes, backward, False)


@hot
def _over_paths(work: np.ndarray, paths: np.ndarray, backward: int) -> Vec:
    """Return the sum over a binary tree of paths, which takes the last `len(paths)` cells of
    `work`.

    Branch i has the branches 2i and 2i + 1. It holds the sum over all that can follow it, and on
    the way back the product of the emissions that lead to it.
    """
    last, leaves = work.shape[1] - 1, len(paths)
    tree = work.shape[0] * work.shape[1] - leaves
    zero, count = load(work, _EMIT0, last), load(work, _EMIT1, last)
    for i in range(leaves // 2):
        store(zero * paths[2 * i] + count * paths[2 * i + 1], work, 0, tree + leaves // 2 + i)
    for t in range(last - 1, -1, -1):
        zero, count = load(work, _EMIT0, t), load(work, _EMIT1, t)
        for i in range(1 << t, 2 << t):
            ahead = zero * load(work, 0, tree + 2 * i) + count * load(work, 0, tree + 2 * i + 1)
            store(ahead, work, 0, tree + i)
    total = load(work, 0, tree + 1)
    if not backward:
        return log(total)
    store(1.0 / total, work, 0, tree + 1)
    for t in range(last):
        zero, count, state = load(work, _EMIT0, t), load(work, _EMIT1, t), splat(0.0)
        for i in range(1 << t, 2 << t):
            behind = load(work, 0, tree + i)
            state += behind * load(work, 0, tree + 2 * i + 1)
            store(behind * zero, work, 0, tree + 2 * i)
            store(behind * count, work, 0, tree + 2 * i + 1)
        weigh(work, t, state * count)
    state = splat(0.0)
    for i in range(leaves // 2):
        state += load(work, 0, tree + leaves // 2 + i) * paths[2 * i + 1]
    weigh(work, last, state * load(work, _EMIT1, last))
    return log(total)


@inline
def _grid(work: np.ndarray, nodes: np.ndarray, backward: int, careful: bool) -> Vec:
    """Inlined twice, so that plain short series pay nothing for `careful`."""
    periods = work.shape[1]
    total, top = splat(0.0), splat(-1e300 if careful else 0.0)
    keep, share = splat(1.0), splat(1.0)
    for t in range(periods):
        store(0.0, work, STATE, t)
    for k in range(len(nodes)):
        value, twos = node_forward(work, nodes, k, careful)
        if careful:
            higher = maximum(top, twos)
            keep = power_of_two(maximum(top - higher, -1022.0))
            share = power_of_two(maximum(twos - higher, -1022.0))
            top = higher
        total = total * keep + value * share
        if not backward:
            continue
        p01, p10 = nodes[k, 0], nodes[k, 1]
        b0, b1 = share, share
        for t in range(periods - 1, -1, -1):
            f1, by_mass = load(work, _FORWARD1, t), splat(0.0)
            if careful and t & (_RESCALE_EVERY - 1) == 0 and t:
                scale = load(work, _SCALE, t)
                b0, b1, f1 = b0 * scale, b1 * scale, f1 / scale
            any_given = careful and any_lane(is_given(work, t))
            if any_given and backward == GRADIENT:
                by_mass = where(is_given(work, t), value * share / load(work, _MASS, t), 0.0)
                b0, b1 = b0 - by_mass, b1 - by_mass
            store(load(work, STATE, t) * keep + f1 * b1, work, STATE, t)
            h0, h1 = b0 * load(work, _EMIT0, t), b1 * load(work, _EMIT1, t)
            if any_given:
                factor = load(work, _GIVEN_SCALE, t)
                h0, h1 = h0 * factor + by_mass, h1 * factor + by_mass
            b0, b1 = (1.0 - p01) * h0 + p01 * h1, p10 * h0 + (1.0 - p10) * h1
    if backward:
        scale = 1.0 / total
        for t in range(periods):
            weigh(work, t, load(work, STATE, t) * scale)
    return log(total) + top * LN2
