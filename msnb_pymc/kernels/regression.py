"""The likelihood of a whole regression panel, a block at a time.

Every part of a model is a linear predictor that goes to one of the places below. `Blocks` says
which columns make each, and where their coefficients are in the parameter vector. The effects of
groups are in that vector too. For the SAMPLED link it ends with the logits of every unit's p01,
then p10.
"""

import math
from typing import NamedTuple

import numpy as np

from . import block, effect, links
from .block import ALPHA, D_LOG_ALPHA, D_LOG_RATE, D_P01, D_P10, LOG_RATE, RATE, STATE, row_sum
from .jit import hot, inline, kernel, routine
from .simd import LANES, Vec, any_lane, lane_sum, load, splat, store, where
from .special import LN2, exp, log, log_rising, maximum
from .wandering import integral as wandering

# The places: the log-rate, log alpha, and the two predictors that `links` reads. Any after these
# are spread parts, whose exponentials are added to that of COUNT.
COUNT, DISPERSION, FIRST, SECOND = range(4)
PLACES = 4
# For each place, the row that its predictor is put in and the row where its derivative comes back.
_ROWS = (LOG_RATE, ALPHA, block.FIRST, block.SECOND)
_DERIVATIVES = (D_LOG_RATE, D_LOG_ALPHA, D_P01, D_P10)
_BACKGROUND = block.ROWS  # the exponential of COUNT, where there is spread
ABSENT = -1  # as the position of a parameter that a model lacks, or of an offset's coefficient


class Blocks(NamedTuple):
    """A panel laid out for the kernels by `layout.pack`. The last axis is always the lane."""

    counts: np.ndarray  # (block, period, lane)
    steady: np.ndarray  # (block, column, lane): columns that no unit ever changes
    varying: np.ndarray  # (block, period, column, lane): the others
    distinct: np.ndarray  # (2, row, lane): each count above 1, and how often it occurs
    nodes: np.ndarray  # (node, 4): see block.grid
    paths: np.ndarray  # likewise
    edges: np.ndarray  # (places + 1, 2): where each place's columns begin, in steady and in varying
    positions: np.ndarray  # of each column's coefficient: steady's, then varying's
    members: np.ndarray  # (block, period, group term x 2, lane): an effect's position, and factor
    group_places: np.ndarray  # of each group term
    units: int
    link: int
    stationary: bool
    log_alpha_at: int  # the position of a log alpha that all cells share
    log_sigma_at: int
    wander: wandering.Settings | None  # numba builds each kernel apart for the two


class _Point(NamedTuple):
    """One value of the parameters, as `_evaluate` reads it."""

    theta: np.ndarray
    coefficients: np.ndarray  # by column
    sigma: float
    shift: float  # added to every log-rate


@inline
def _point(data: Blocks, theta: np.ndarray, shift: float) -> _Point:
    coefficients = np.ones(len(data.positions))
    for k, at in enumerate(data.positions):
        if at != ABSENT:
            coefficients[k] = theta[at]
    sigma = 0.0 if data.log_sigma_at == ABSENT else math.exp(theta[data.log_sigma_at])
    return _Point(theta, coefficients, sigma, shift)


@inline
def _shared_alpha(data: Blocks, theta: np.ndarray, work: np.ndarray) -> Vec:
    """Also put in every cell, where it stays unless the dispersion has columns."""
    alpha = 0.0 if data.log_alpha_at == ABSENT else math.exp(theta[data.log_alpha_at])
    lanes = splat(max(alpha, block.POISSON_ALPHA))
    for t in range(work.shape[1]):
        block.set_alpha(work, t, lanes)
    return lanes


@inline
def _places(data: Blocks) -> int:
    return len(data.edges) - 1


@inline
def _spread_row(place: int) -> int:
    """It holds the predictor, then its exponential, and on the way back the derivative."""
    return _BACKGROUND + 1 + place - PLACES


@inline
def _row(place: int, rows: tuple[int, ...]) -> int:
    return rows[place] if place < PLACES else _spread_row(place)


@inline
def _scratch(data: Blocks) -> np.ndarray:
    """Make the work space, with rows at the end for the tree of paths: see `block.grid`."""
    periods = data.counts.shape[1]
    for_paths = (len(data.paths) + periods - 1) // periods
    return block.scratch(_spread_row(_places(data)) + for_paths, periods)


@inline
def _is_used(data: Blocks, place: int) -> bool:
    if FIRST <= place < PLACES and data.link == links.NONE:
        return False
    steady = data.edges[place + 1, 0] - data.edges[place, 0]
    return steady + data.edges[place + 1, 1] - data.edges[place, 1] > 0


@inline
def _fill(data: Blocks, b: int, place: int, point: _Point, work: np.ndarray) -> None:
    """Put a place's linear predictor in its row."""
    level = splat(point.shift if place == COUNT or place >= PLACES else 0.0)
    for k in range(data.edges[place, 0], data.edges[place + 1, 0]):
        level += load(data.steady, b, k) * point.coefficients[np.uintp(k)]
    row, skip = _row(place, _ROWS), data.steady.shape[1]
    first, stop = data.edges[place, 1], data.edges[place + 1, 1]
    for t in range(work.shape[1]):
        total = level
        for k in range(first, stop):
            total += load(data.varying, b, t, k) * point.coefficients[np.uintp(skip + k)]
        store(total, work, row, t)


@inline
def _pull(data: Blocks, b: int, place: int, work: np.ndarray, sums: np.ndarray) -> None:
    """Add the derivative by each of a place's coefficients to its column of `sums`."""
    row, skip = _row(place, _DERIVATIVES), data.steady.shape[1]
    whole = row_sum(work, row)
    for k in range(data.edges[place, 0], data.edges[place + 1, 0]):
        store(load(sums, 0, k) + load(data.steady, b, k) * whole, sums, 0, k)
    for k in range(data.edges[place, 1], data.edges[place + 1, 1]):
        total = load(sums, 0, skip + k)
        for t in range(work.shape[1]):
            total += load(data.varying, b, t, k) * load(work, row, t)
        store(total, sums, 0, skip + k)


@routine
def _add_effects(members: np.ndarray, term: int, theta: np.ndarray, row: np.ndarray) -> None:
    """`members` are one block's, and `row` is (period, lane)."""
    for t in range(len(row)):
        for lane in range(LANES):
            at = np.uintp(members[t, 2 * term, lane])
            row[t, lane] += theta[at] * members[t, 2 * term + 1, lane]


@routine
def _pull_effects(members: np.ndarray, term: int, out: np.ndarray, row: np.ndarray) -> None:
    for t in range(len(row)):
        for lane in range(LANES):
            at = np.uintp(members[t, 2 * term, lane])
            out[at] += row[t, lane] * members[t, 2 * term + 1, lane]


@inline
def _own_logits(data: Blocks, b: int, theta: np.ndarray, work: np.ndarray) -> None:
    for lane in range(LANES):
        at = len(theta) - 2 * data.units + min(b * LANES + lane, data.units - 1)
        work[block.FIRST, 0, lane] = theta[at]
        work[block.SECOND, 0, lane] = theta[at + data.units]


@routine
def _add_spread(work: np.ndarray, places: int) -> None:
    for t in range(work.shape[1]):
        rate = load(work, RATE, t)
        store(rate, work, _BACKGROUND, t)
        for place in range(PLACES, places):
            part = exp(load(work, _spread_row(place), t))
            store(part, work, _spread_row(place), t)
            rate += part
        store(rate + 1e-300, work, RATE, t)
        store(log(rate + 1e-300), work, LOG_RATE, t)


@routine
def _pull_spread(work: np.ndarray, places: int) -> None:
    """Each part's share of the rate is its share of the derivative."""
    for t in range(work.shape[1]):
        by_rate = load(work, D_LOG_RATE, t) / load(work, RATE, t)
        store(by_rate * load(work, _BACKGROUND, t), work, D_LOG_RATE, t)
        for place in range(PLACES, places):
            store(by_rate * load(work, _spread_row(place), t), work, _spread_row(place), t)


@hot
def _evaluate(
    data: Blocks,
    b: int,
    point: _Point,
    work: np.ndarray,
    room: wandering.Room | None,
    backward: int,
    uniforms: np.ndarray,
) -> effect.Integral:
    """Block b without its count terms. Its unit effects are drawn unless `uniforms` is empty."""
    for place in range(_places(data)):
        if _is_used(data, place):
            _fill(data, b, place, point, work)
    steady = data.edges[FIRST, 1] == data.edges[SECOND + 1, 1]
    for term, place in enumerate(data.group_places):
        if _is_used(data, place):
            _add_effects(data.members[b], term, point.theta, work[_row(place, _ROWS)])
            steady &= not FIRST <= place <= SECOND
    for t in range(work.shape[1]):
        store(load(data.counts, b, t), work, block.COUNT, t)
        store(exp(load(work, LOG_RATE, t)), work, RATE, t)
    if _places(data) > PLACES:
        _add_spread(work, _places(data))
    if _is_used(data, DISPERSION):
        for t in range(work.shape[1]):
            block.set_alpha(work, t, maximum(exp(load(work, ALPHA, t)), block.POISSON_ALPHA))
    if data.link == links.SAMPLED:
        _own_logits(data, b, point.theta, work)
    stays = links.prepare(work, data.link, data.stationary, steady)
    totals = block.digest(work, data.link != links.NONE)
    link, zero = links.Link(data.link, data.nodes, data.paths, totals), splat(0.0)
    if room is not None:
        own = uniforms[1:]
        result = wandering.integrate(work, room, link, point.theta, point.sigma, backward, own)
    elif data.log_sigma_at == ABSENT:
        result = effect.Integral(links.conditional(work, link, zero, backward), zero, zero, zero)
    else:
        jitter = load(uniforms, 1) if len(uniforms) else splat(0.5)
        uniform = load(uniforms, 2) if len(uniforms) else splat(0.5)
        result = effect.integrate(work, link, point.sigma, backward, jitter, uniform)
    if backward == block.GRADIENT:
        links.pull(work, data.link, data.stationary, stays)
        if _places(data) > PLACES:
            _pull_spread(work, _places(data))
    return result


@routine
def _distinct_terms(distinct: np.ndarray, alpha: Vec) -> tuple[Vec, Vec]:
    """`block.add_count_terms` under a shared alpha, where each count needs them only once."""
    total, total_slope = splat(0.0), splat(0.0)
    for row in range(distinct.shape[1]):
        value, slope = log_rising(load(distinct, 0, row), alpha)
        total += value * load(distinct, 1, row)
        total_slope += slope * load(distinct, 1, row)
    return total, total_slope


@kernel
def values(data: Blocks, thetas: np.ndarray) -> np.ndarray:
    """The log-likelihood of each row of `thetas`, without the log y! terms."""
    work, result = _scratch(data), np.zeros(len(thetas))
    room = wandering.room(data.wander, work.shape[1])
    backward, no_draw = np.int64(block.VALUE), work[0, :0]
    for s in range(len(thetas)):
        point, total = _point(data, thetas[s], 0.0), splat(0.0)
        alpha = _shared_alpha(data, thetas[s], work)
        for b in range(len(data.counts)):
            total += _evaluate(data, b, point, work, room, backward, no_draw).log_likelihood
            if _is_used(data, DISPERSION):
                total += block.add_count_terms(work)
        if not _is_used(data, DISPERSION):
            total += _distinct_terms(data.distinct, alpha)[0]
        result[s] = lane_sum(total)
    return result


@kernel
def value_and_gradient(data: Blocks, theta: np.ndarray, out: np.ndarray) -> float:
    """The log-likelihood without the log y! terms. Its gradient is written to `out`."""
    point, backward = _point(data, theta, 0.0), np.int64(block.GRADIENT)
    work = _scratch(data)
    room = wandering.room(data.wander, work.shape[1])
    sums, alpha = block.scratch(1, len(data.positions)), _shared_alpha(data, theta, work)
    total, d_alpha, d_sigma, d_rho = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    out[:] = 0.0
    for b in range(len(data.counts)):
        result = _evaluate(data, b, point, work, room, backward, work[0, :0])
        total += result.log_likelihood
        d_sigma += result.d_log_sigma
        d_rho += result.d_logit_rho
        if _is_used(data, DISPERSION):
            total += block.add_count_terms(work)
        else:
            d_alpha += row_sum(work, D_LOG_ALPHA)
        for place in range(_places(data)):
            if _is_used(data, place):
                _pull(data, b, place, work, sums)
        for term, place in enumerate(data.group_places):
            if _is_used(data, place):
                _pull_effects(data.members[b], term, out, work[_row(place, _DERIVATIVES)])
        if data.link == links.SAMPLED:
            store(row_sum(work, D_P01), work, D_P01, 0)
            store(row_sum(work, D_P10), work, D_P10, 0)
            at = len(theta) - 2 * data.units + b * LANES
            for lane in range(min(LANES, data.units - b * LANES)):
                out[at + lane] = work[D_P01, 0, lane]
                out[at + data.units + lane] = work[D_P10, 0, lane]
    if not _is_used(data, DISPERSION):
        value, slope = _distinct_terms(data.distinct, alpha)
        total, d_alpha = total + value, d_alpha + slope
    for k, at in enumerate(data.positions):
        if at != ABSENT:
            out[at] = lane_sum(load(sums, 0, k))
    if data.log_alpha_at != ABSENT:
        out[data.log_alpha_at] = lane_sum(d_alpha)
    if data.log_sigma_at != ABSENT:
        out[data.log_sigma_at] = lane_sum(d_sigma)
    wandering.put_slope(room, d_rho, out)
    return lane_sum(total)


# Rows of the result of `per_unit`. A wandering level has one for each period, from PATH_START on.
LOG_LIKELIHOOD, EFFECT, NODE_P01, NODE_P10, MEAN_P01, MEAN_P10, MEAN_STATIONARY = range(7)
PATH_START = 7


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

    Unless `uniforms` (draw, block, number, lane) is empty, the other rows hold a draw of the unit's
    effect and, given that, its grid posterior. That takes one number, and the effect the others.
    Unless `states` (block, period, lane) is empty, each draw's P(count state | Y) is added to it.
    """
    work = _scratch(data)
    room = wandering.room(data.wander, work.shape[1])
    draw, smooth = uniforms.size > 0, states.size > 0
    rows = PATH_START + wandering.path_length(room) if draw else EFFECT + 1
    result = np.zeros((len(thetas), rows, len(data.counts), LANES))
    backward = block.SMOOTH if smooth else block.VALUE
    for s in range(len(thetas)):
        point, out = _point(data, thetas[s], shifts[s]), result[s]
        _shared_alpha(data, thetas[s], work)
        for b in range(len(data.counts)):
            own = uniforms[s, b] if draw else work[0, :0]
            value, _, drawn, _ = _evaluate(data, b, point, work, room, backward, own)
            wandering.put_path(room, out[PATH_START:], b)
            store(value + block.add_count_terms(work), out, LOG_LIKELIHOOD, b)
            store(drawn + shifts[s], out, EFFECT, b)
            if smooth:
                for t in range(work.shape[1]):
                    store(load(states, b, t) + load(work, STATE, t), states, b, t)
            if draw and data.link == links.INTEGRATED:
                switching, forward = np.bool_(True), np.int64(block.VALUE)
                known = block.emit(work, block.digest(work, switching), drawn, switching, forward)
                unknown = value - known
                if data.log_sigma_at != ABSENT:
                    unknown = block.grid(work, data.nodes, data.paths, forward)
                _node_posterior(work, data.nodes, unknown, load(own, 0), out, b)
    return result
