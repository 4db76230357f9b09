"""The likelihood of a whole regression panel, a block at a time.

The parameter vector is: count coefficients; tau, or the zero part's coefficients, or those of p01
then p10; log alpha if dispersed; log sigma if there is a unit effect; and for the SAMPLED link,
the logits of every unit's p01 then p10.
"""

import math
from typing import NamedTuple

import numpy as np

from . import block, effect, links
from .block import COUNT, D_LOG_ALPHA, D_LOG_RATE, D_P01, D_P10, LOG_RATE, RATE, STATE, row_sum
from .jit import inline, kernel, routine
from .simd import LANES, Vec, any_lane, lane_sum, load, splat, store, where
from .special import LN2, exp, log_rising, logistic


class Blocks(NamedTuple):
    """A panel laid out for the kernels by `layout.pack`. The last axis is always the lane."""

    counts: np.ndarray  # (block, period, lane)
    offset: np.ndarray  # (block, period, lane)
    steady: np.ndarray  # (block, 1, column, lane): count columns that no unit ever changes
    x: np.ndarray  # (block, period, column, lane): the other count columns
    z: np.ndarray  # (block, period, column, lane): the zero or transition part
    distinct: np.ndarray  # (2, row, lane): each count above 1, and how often it occurs
    nodes: np.ndarray  # (node, 4): see block.grid
    order: np.ndarray  # the coefficient of each column of steady, then of x
    units: int
    link: int
    stationary: bool
    dispersed: bool
    has_effect: bool


@inline
def _scalars(data: Blocks, theta: np.ndarray) -> tuple[float, float, float, int]:
    """Alpha, tau, sigma, and the position of the first parameter after the coefficients."""
    at = len(data.order)
    tau = theta[at] if data.link == links.TAU else 0.0
    at += (data.link == links.TAU) + data.z.shape[2] * (2 if data.link == links.REGRESSION else 1)
    alpha = max(math.exp(theta[at]), block.POISSON_ALPHA) if data.dispersed else block.POISSON_ALPHA
    sigma = math.exp(theta[at + data.dispersed]) if data.has_effect else 0.0
    return alpha, tau, sigma, at


@inline
def _reordered(data: Blocks, theta: np.ndarray) -> np.ndarray:
    out = theta.copy()
    for k in range(len(data.order)):
        out[k] = theta[data.order[k]]
    return out


@inline
def _predictor(design: np.ndarray, b: int, t: int, theta: np.ndarray, at: int) -> Vec:
    total = splat(0.0)
    for k in range(design.shape[2]):
        total += load(design, b, t, k) * theta[np.uintp(at + k)]
    return total


@routine
def _pull(
    design: np.ndarray, b: int, work: np.ndarray, row: int, sums: np.ndarray, at: int
) -> None:
    for k in range(design.shape[2]):
        total = load(sums, 0, at + k)
        for t in range(design.shape[1]):
            total += load(design, b, t, k) * load(work, row, t)
        store(total, sums, 0, at + k)


@routine
def _evaluate(
    data: Blocks,
    b: int,
    theta: np.ndarray,
    shift: float,
    scalars: tuple[float, float, float, int],
    work: np.ndarray,
    backward: int,
    jitter: Vec,
    uniform: Vec,
) -> tuple[Vec, Vec, Vec]:
    """Block b without its count terms. Returns what `effect.integrate` does.

    `theta` has been through `_reordered`, and `shift` is added to every log-rate.
    """
    alpha, tau, sigma, _ = scalars
    periods, columns = work.shape[1], len(data.order)
    level = _predictor(data.steady, b, 0, theta, 0) + shift
    for t in range(periods):
        store(load(data.counts, b, t), work, COUNT, t)
        change = load(data.offset, b, t) + _predictor(data.x, b, t, theta, data.steady.shape[2])
        store(level + change, work, LOG_RATE, t)
    for t in range(periods):
        store(exp(load(work, LOG_RATE, t)), work, RATE, t)
    if data.link == links.GAMMA:
        for t in range(periods):
            links.set_forgetful(work, t, _predictor(data.z, b, t, theta, columns))
    elif data.link == links.REGRESSION:
        for t in range(periods):
            up = logistic(_predictor(data.z, b, t, theta, columns))
            down = logistic(_predictor(data.z, b, t, theta, columns + data.z.shape[2]))
            links.set_moves(work, t, up, down)
    elif data.link == links.SAMPLED:
        for lane in range(LANES):
            at = len(theta) - 2 * data.units + min(b * LANES + lane, data.units - 1)
            work[block.P01, 0, lane], work[block.P10, 0, lane] = theta[at], theta[at + data.units]
        up, down = logistic(load(work, block.P01, 0)), logistic(load(work, block.P10, 0))
        for t in range(periods):
            links.set_moves(work, t, up, down)
    moves = data.link in (links.REGRESSION, links.SAMPLED)
    zero = splat(0.0)
    p00, p11 = links.set_first(work, data.stationary) if moves else (zero, zero)
    if data.has_effect:
        result = effect.integrate(
            work, data.link, data.nodes, splat(alpha), tau, sigma, backward, jitter, uniform
        )
    else:
        value = links.conditional(work, data.link, data.nodes, splat(alpha), tau, zero, backward)
        result = value, zero, zero
    if backward == block.GRADIENT and moves:
        links.pull_moves(work, data.stationary, p00, p11)
    return result


@kernel
def value_and_gradient(data: Blocks, theta: np.ndarray, out: np.ndarray) -> float:
    """The log-likelihood without the log y! terms. Its gradient is written to `out`."""
    scalars, theta = _scalars(data, theta), _reordered(data, theta)
    alpha, _, _, at = scalars
    columns, shared = len(data.order), at + data.dispersed + data.has_effect
    work, sums = block.scratch(block.ROWS, data.x.shape[1]), block.scratch(1, shared)
    total, d_alpha, d_sigma, d_tau = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    half, backward = splat(0.5), np.int64(block.GRADIENT)
    for b in range(len(data.counts)):
        value, slope, _ = _evaluate(data, b, theta, 0.0, scalars, work, backward, half, half)
        total += value
        d_sigma += slope
        d_alpha += row_sum(work, D_LOG_ALPHA)
        _pull(data.x, b, work, D_LOG_RATE, sums, data.steady.shape[2])
        store(row_sum(work, D_LOG_RATE), work, D_LOG_RATE, 0)
        _pull(data.steady, b, work, D_LOG_RATE, sums, 0)
        if data.link in (links.GAMMA, links.REGRESSION):
            _pull(data.z, b, work, D_P01, sums, columns)
        if data.link == links.REGRESSION:
            _pull(data.z, b, work, D_P10, sums, columns + data.z.shape[2])
        elif data.link == links.TAU:
            d_tau += row_sum(work, D_P10)
        elif data.link == links.SAMPLED:
            store(row_sum(work, D_P01), work, D_P01, 0)
            store(row_sum(work, D_P10), work, D_P10, 0)
            for lane in range(min(LANES, data.units - b * LANES)):
                out[shared + b * LANES + lane] = work[D_P01, 0, lane]
                out[shared + data.units + b * LANES + lane] = work[D_P10, 0, lane]
    for row in range(data.distinct.shape[1]):
        value, slope = log_rising(load(data.distinct, 0, row), splat(alpha))
        total += value * load(data.distinct, 1, row)
        d_alpha += slope * load(data.distinct, 1, row)
    for k in range(at):
        out[data.order[k] if k < columns else k] = lane_sum(load(sums, 0, k))
    if data.link == links.TAU:
        out[columns] = lane_sum(d_tau)
    if data.dispersed:
        out[at] = lane_sum(d_alpha)
    if data.has_effect:
        out[shared - 1] = lane_sum(d_sigma)
    return lane_sum(total)


# Rows of the result of `per_unit`.
LOG_LIKELIHOOD, EFFECT, NODE_P01, NODE_P10, MEAN_P01, MEAN_P10, MEAN_STATIONARY = range(7)


@routine
def _node_posterior(
    work: np.ndarray, nodes: np.ndarray, log_total: Vec, uniform: Vec, out: np.ndarray, b: int
) -> None:
    """One grid node drawn by posterior weight, and means over all of them."""
    below, up, down, stationary = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    drawn_up, drawn_down = splat(nodes[0, 0]), splat(nodes[0, 1])
    scale = exp(0.0 - log_total)
    for k in range(len(nodes)):
        p01, p10 = nodes[k, 0], nodes[k, 1]
        value, twos = block.node_forward(work, nodes, k, True)
        weight = value * (exp(twos * LN2 - log_total) if any_lane(twos < 0.0) else scale)
        drawn_up = where(below <= uniform, p01, drawn_up)
        drawn_down = where(below <= uniform, p10, drawn_down)
        below += weight
        up += weight * p01
        down += weight * p10
        stationary += weight * (p01 / (p01 + p10))
    store(drawn_up, out, NODE_P01, b)
    store(drawn_down, out, NODE_P10, b)
    store(up, out, MEAN_P01, b)
    store(down, out, MEAN_P10, b)
    store(stationary, out, MEAN_STATIONARY, b)


@kernel
def per_unit(
    data: Blocks, thetas: np.ndarray, shifts: np.ndarray, uniforms: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """Each unit's log-likelihood without the log y! terms, as (draw, row, block, lane).

    Unless `uniforms` (draw, 3, block, lane) is empty, the other rows hold a draw of the unit's
    effect and, given that, its grid posterior. Unless `states` (block, period, lane) is empty,
    each draw's P(count state | Y) is added to it.
    """
    work = block.scratch(block.ROWS, data.x.shape[1])
    draw, smooth = uniforms.size > 0, states.size > 0
    rows = MEAN_STATIONARY + 1 if draw else EFFECT + 1
    result = np.zeros((len(thetas), rows, len(data.counts), LANES))
    backward = block.SMOOTH if smooth else block.VALUE
    for s in range(len(thetas)):
        scalars, theta, out = _scalars(data, thetas[s]), _reordered(data, thetas[s]), result[s]
        alpha = splat(scalars[0])
        for b in range(len(data.counts)):
            jitter = load(uniforms, s, 0, b) if draw else splat(0.5)
            uniform = load(uniforms, s, 1, b) if draw else splat(0.5)
            value, _, drawn = _evaluate(
                data, b, theta, shifts[s], scalars, work, backward, jitter, uniform
            )
            store(value + block.count_terms(work, alpha)[0], out, LOG_LIKELIHOOD, b)
            store(drawn + shifts[s], out, EFFECT, b)
            if smooth:
                for t in range(work.shape[1]):
                    store(load(states, b, t) + load(work, STATE, t), states, b, t)
            if draw and data.link == links.INTEGRATED:
                known = block.emit(work, alpha, drawn, np.bool_(True))
                unknown = value - known
                if data.has_effect:
                    unknown = block.grid(work, data.nodes, np.int64(block.VALUE))
                _node_posterior(work, data.nodes, unknown, load(uniforms, s, 2, b), out, b)
    return result
