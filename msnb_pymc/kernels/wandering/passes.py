"""Forward-backward over the states and the nodes of the level.

`cells` is (period + 2, field x node, lane). A field is a run of one value for each node, or of as
many coefficients. The first two have a run for each state. The last period is for work in hand.
"""

from typing import NamedTuple

import numpy as np

from .. import links
from ..block import (
    D_LOG_ALPHA,
    D_LOG_RATE,
    D_P01,
    D_P10,
    EMITTED,
    FIRST,
    GRADIENT,
    LOG_RATE,
    MAY_BE_IN_ZERO_STATE,
    P00,
    P01,
    P10,
    P11,
    SCALED,
    SIZE,
    STATE,
    emission_slopes,
    is_given,
)
from ..jit import inline, routine
from ..simd import Vec, any_lane, load, splat, store, where
from ..special import exp, log, log1p, log1p_and_slope, logistic, maximum, minimum
from .hermite import NODES, ROOTS, SIZES, damp, to_coefficients, to_values
from .placement import (
    CORRELATION,
    KEEP,
    LATER_PULL,
    LATER_WEIGHT,
    MEAN,
    PULL,
    SCALE,
    SD,
    WEIGHT,
    Prior,
    step_variance,
)

BEFORE, _ARRIVING = 0, 2  # the period before, as coefficients; and as values after the level's step
_EMIT0, _EMIT1, _BY_RATE, _BY_ALPHA, _P_ZERO = range(4, 9)
FIELDS = 9
_MESSAGE, _SPARE = 0, 2  # in the last period


class Block(NamedTuple):
    work: np.ndarray
    line: np.ndarray
    cells: np.ndarray
    link: int
    rule: int  # the position of the number of nodes in `hermite.SIZES`


class Pair(NamedTuple):
    """A value for each state."""

    zero: Vec
    counting: Vec


@inline
def forgets(link: int) -> bool:
    """Such a rule's probabilities join the emission, and its transition rows are all 1."""
    return link == links.TAU or link == links.GAMMA


@inline
def _first_state(block: Block) -> int:
    return 1 if block.link == links.NONE else 0


@inline
def log_term_at_mean(block: Block, t: int) -> Vec:
    return log1p(load(block.work, SCALED, t) * exp(load(block.line, MEAN, t)))


@inline
def _power(block: Block, t: int) -> Vec:
    """Return the factor of -log1p(alpha rate) in the count's log probability."""
    return load(block.work, EMITTED, t) + load(block.work, SIZE, t)


@inline
def _is_known(block: Block, t: int) -> Vec:
    """1 where the count is in the count state for sure, else 0."""
    return where(load(block.work, EMITTED, t) > 0.0, 1.0, 1.0 * (block.link == links.NONE))


@inline
def emission(block: Block, t: int, away: Vec, log_term: Vec, at_mean: Vec) -> tuple[Pair, Vec]:
    """Give the emission over the site at a level `away` from the mean, and the zero state's chance.

    Where the state is known it is 1 at the mean. The last two arguments are log1p(alpha rate).
    """
    work, line = block.work, block.line
    mean, weight = load(line, MEAN, t), load(line, WEIGHT, t)
    site = away * (load(line, PULL, t) - weight * (mean + 0.5 * away))
    own = load(work, EMITTED, t) * away - _power(block, t) * (
        log_term - at_mean * _is_known(block, t)
    )
    zero, count, p_zero = splat(0.0), exp(minimum(own - site, 300.0)), splat(0.0)
    possible = load(work, MAY_BE_IN_ZERO_STATE, t)
    if block.link != links.NONE and any_lane(possible > 0.0):
        zero = possible * exp(minimum(0.0 - site, 300.0))
    if forgets(block.link):
        log_rate = load(work, LOG_RATE, t) + mean + away
        logit = load(work, FIRST, t) * (log_rate if block.link == links.TAU else splat(1.0))
        p_zero, p_count = logistic(logit)
        zero, count = zero * p_zero, count * p_count
    return Pair(zero, count), p_zero


@routine
def emit(block: Block, slopes: bool) -> Vec:
    """Compute the emissions at every node.

    Returns the log-likelihood that `emission` leaves out.
    """
    work, line, cells, size = block.work, block.line, block.cells, SIZES[block.rule]
    total = splat(0.0)
    for t in range(work.shape[1]):
        y, mean, at_mean = load(work, EMITTED, t), load(line, MEAN, t), log_term_at_mean(block, t)
        total += where(y > 0.0, y * (load(work, LOG_RATE, t) + mean), 0.0)
        total -= _is_known(block, t) * _power(block, t) * at_mean
        for i in range(size):
            away = load(line, SD, t) * NODES[block.rule, i]
            x = load(work, SCALED, t) * exp(minimum(mean + away, 300.0))
            log_term, shrink = log1p_and_slope(x)
            if slopes:
                by_rate, by_alpha = emission_slopes(y, load(work, SIZE, t), x, log_term, shrink)
                store(by_rate, cells, t, _BY_RATE * size + i)
                store(by_alpha, cells, t, _BY_ALPHA * size + i)
            emitted, p_zero = emission(block, t, away, log_term, at_mean)
            store(emitted.zero, cells, t, _EMIT0 * size + i)
            store(emitted.counting, cells, t, _EMIT1 * size + i)
            store(p_zero, cells, t, _P_ZERO * size + i)
    return total


@inline
def _pair(cells: np.ndarray, t: int, field: int, size: int, i: int) -> Pair:
    return Pair(load(cells, t, field * size + i), load(cells, t, (field + 1) * size + i))


@inline
def _moved(work: np.ndarray, t: int, states: Pair) -> Pair:
    zero, count = states
    return Pair(
        zero * load(work, P00, t) + count * load(work, P10, t),
        zero * load(work, P01, t) + count * load(work, P11, t),
    )


@inline
def observed(work: np.ndarray, t: int, states: Pair, emitted: Pair) -> tuple[Pair, Vec]:
    """Return the states after their move and the count; and the factor that cancels a given count's
    evidence, which they include.
    """
    if not any_lane(is_given(work, t)):
        moved = _moved(work, t, states)
        return Pair(moved.zero * emitted.zero, moved.counting * emitted.counting), splat(1.0)
    least = where(is_given(work, t), 0.0, -1e300)  # a far node can be below 0 by rounding
    states = Pair(maximum(states.zero, least), maximum(states.counting, least))
    moved = _moved(work, t, states)
    zero, count = moved.zero * emitted.zero, moved.counting * emitted.counting
    factor = (states.zero + states.counting) / maximum(zero + count, 1e-290)
    factor = where(is_given(work, t), where(zero + count > 1e-290, factor, 0.0), 1.0)
    return Pair(zero * factor, count * factor), factor


@routine
def forward(block: Block) -> Vec:
    """Return the log of the mean of the emissions under the normal chain."""
    work, line, cells, size = block.work, block.line, block.cells, SIZES[block.rule]
    periods, first, hand = work.shape[1], _first_state(block), work.shape[1] + 1
    for n in range(2 * size):
        store(1.0 * (n == first * size), cells, 0, BEFORE * size + n)
    total = splat(0.0)
    for t in range(periods):
        for state in range(first, 2):
            before, arriving = (BEFORE + state) * size, (_ARRIVING + state) * size
            damp(size, cells, t, before, hand, 0, load(line, CORRELATION, t))
            to_values(block.rule, cells, hand, 0, t, arriving)
        for i in range(size):
            if first:
                store(0.0, cells, t, _ARRIVING * size + i)
            emitted = _pair(cells, t, _EMIT0, size, i)
            after = observed(work, t, _pair(cells, t, _ARRIVING, size, i), emitted)[0]
            store(after.zero, cells, hand, i)
            store(after.counting, cells, hand, size + i)
        mass = splat(0.0)
        for state in range(first, 2):
            to_coefficients(block.rule, cells, hand, state * size, t + 1, (BEFORE + state) * size)
            mass += load(cells, t + 1, (BEFORE + state) * size)
        scale = 1.0 / maximum(mass, 1e-300)
        store(scale, line, SCALE, t)
        total += log(mass)
        for n in range(first * size, 2 * size):
            store(load(cells, t + 1, BEFORE * size + n) * scale, cells, t + 1, BEFORE * size + n)
    return total


@inline
def _add(value: Vec, work: np.ndarray, row: int, t: int) -> None:
    store(load(work, row, t) + value, work, row, t)


@routine
def _through_count(block: Block, t: int, purpose: int, weight: Vec) -> None:
    """Take the message back through period t's count and move, and add to the output rows."""
    work, line, cells, size = block.work, block.line, block.cells, SIZES[block.rule]
    hand, scale = work.shape[1] + 1, load(line, SCALE, t)
    for i in range(size):
        states, emitted = _pair(cells, t, _ARRIVING, size, i), _pair(cells, t, _EMIT0, size, i)
        after, factor = observed(work, t, states, emitted)
        b0, b1 = _pair(cells, hand, _SPARE, size, i)
        b0, b1, by_mass = b0 * scale, b1 * scale, splat(0.0)
        if purpose == GRADIENT and any_lane(is_given(work, t)):
            mass = maximum(after.zero + after.counting, 1e-290)
            by_mass = where(is_given(work, t), (b0 * after.zero + b1 * after.counting) / mass, 0.0)
            b0, b1 = b0 - by_mass, b1 - by_mass
        h0, h1 = b0 * emitted.zero * factor, b1 * emitted.counting * factor
        back0 = load(work, P00, t) * h0 + load(work, P01, t) * h1
        back1 = load(work, P10, t) * h0 + load(work, P11, t) * h1
        store(back0 + by_mass, cells, hand, _SPARE * size + i)
        store(back1 + by_mass, cells, hand, (_SPARE + 1) * size + i)
        counting = weight * b1 * after.counting
        _add(counting, work, STATE, t)
        if purpose != GRADIENT:
            continue
        _add(counting * load(cells, t, _BY_RATE * size + i), work, D_LOG_RATE, t)
        _add(counting * load(cells, t, _BY_ALPHA * size + i), work, D_LOG_ALPHA, t)
        if forgets(block.link):
            zero = weight * b0 * after.zero
            by_logit = zero - (zero + counting) * load(cells, t, _P_ZERO * size + i)
            if block.link == links.TAU:
                _add(by_logit * load(work, FIRST, t), work, D_LOG_RATE, t)
                level = load(line, MEAN, t) + load(line, SD, t) * NODES[block.rule, i]
                by_logit *= load(work, LOG_RATE, t) + level
            _add(by_logit, work, D_P01, t)
        elif block.link != links.NONE:
            _add(weight * states.zero * (h1 - h0), work, D_P01, t)
            _add(weight * states.counting * (h0 - h1), work, D_P10, t)


@routine
def _step_slopes(block: Block, t: int, prior: Prior) -> tuple[Vec, Vec]:
    """Return the derivatives by the variance of the level's step into t, and by its factor rho.

    They are means of the message's own first and second derivatives, which in Hermite
    coefficients are shifts. Nothing is divided by the variance, so they hold as it goes to 0.
    """
    line, cells, size = block.line, block.cells, SIZES[block.rule]
    hand, c = block.work.shape[1] + 1, load(line, CORRELATION, t)
    of_z, of_square, slope, bend, stretch = (
        splat(0.0),
        splat(0.0),
        splat(0.0),
        splat(0.0),
        splat(0.0),
    )
    for state in range(_first_state(block), 2):
        f, b, power = (BEFORE + state) * size, (_MESSAGE + state) * size, splat(1.0)
        for n in range(size):
            f0, b0 = load(cells, t, f + n) * power, load(cells, hand, b + n) * power
            of_square += (2.0 * n + 1.0) * f0 * load(cells, hand, b + n)
            if n + 1 < size:
                f1, b1 = load(cells, t, f + n + 1), load(cells, hand, b + n + 1)
                slope += ROOTS[n + 1] * f0 * b1
                of_z += ROOTS[n + 1] * f1 * b0
                stretch += (n + 1.0) * f1 * b1 * power
            if n + 2 < size:
                both = ROOTS[n + 1] * ROOTS[n + 2]
                bend += both * f0 * load(cells, hand, b + n + 2)
                of_square += both * load(cells, t, f + n + 2) * b0
            power *= c
    of_z, of_square, stretch = of_z + c * slope, of_square + c * c * bend, stretch + c * bend
    mean = load(line, MEAN, t - 1) if t else splat(0.0)
    sd = load(line, SD, t - 1) if t else splat(0.0)
    keep = load(line, KEEP, t)
    weight, reach = keep * load(line, LATER_WEIGHT, t), keep / load(line, SD, t)
    level = keep * load(line, LATER_PULL, t) - weight * prior.rho * mean
    tilt = 0.0 - weight * prior.rho * sd  # the sites' score is level + tilt z
    of_sites = level * level + 2.0 * level * tilt * of_z + tilt * tilt * of_square - weight
    by_variance = 0.5 * of_sites + reach * (level * slope + tilt * stretch + 0.5 * reach * bend)
    by_rho = mean * (level + tilt * of_z + reach * slope)
    by_rho += sd * (level * of_z + tilt * of_square + reach * stretch)
    return by_variance, by_rho


@routine
def backward(block: Block, prior: Prior, purpose: int, weight: Vec) -> tuple[Vec, Vec]:
    """After `forward`, add `weight` times the outputs to their rows.

    Returns the derivatives by log sigma and by the logit of rho, if that is the `purpose`.
    """
    cells, size, first = block.cells, SIZES[block.rule], _first_state(block)
    hand, by_sigma, by_rho = block.work.shape[1] + 1, splat(0.0), splat(0.0)
    for n in range(2 * size):
        store(1.0 * (n % size == 0), cells, hand, _MESSAGE * size + n)
        store(0.0, cells, hand, _SPARE * size + n)
    for t in range(block.work.shape[1] - 1, -1, -1):
        for state in range(first, 2):
            message, spare = (_MESSAGE + state) * size, (_SPARE + state) * size
            to_values(block.rule, cells, hand, message, hand, spare)
        _through_count(block, t, purpose, weight)
        for state in range(first, 2):
            message, spare = (_MESSAGE + state) * size, (_SPARE + state) * size
            to_coefficients(block.rule, cells, hand, spare, hand, message)
        if purpose == GRADIENT:
            by_variance, by_factor = _step_slopes(block, t, prior)
            by_sigma += 2.0 * step_variance(prior, t) * by_variance
            if t:
                by_rho += by_factor - 2.0 * prior.rho * prior.sigma**2 * by_variance
        for state in range(first, 2):
            message = (_MESSAGE + state) * size
            damp(size, cells, hand, message, hand, message, load(block.line, CORRELATION, t))
    return by_sigma * weight, by_rho * weight * (prior.rho * prior.rest)
