"""One pass through each unit's counts that forecasts every period from the periods before it.

Here a lane is a draw of the shared parameters. What a unit has of its own is carried along as
weights on nodes: a lattice for its effect, times the grid of its p01 and p10. The lattice is placed
from earlier counts alone, and placed again when they move the posterior towards its edge or make it
too narrow. So a forecast never depends on a later count, not even through rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from ..maths.codes import GIVEN_POSITIVE, GIVEN_ZERO, UNOBSERVED
from . import links
from .block import POISSON_ALPHA, scratch
from .effect import log_error, spacing_for
from .jit import inline, kernel, routine
from .simd import LANES, Vec, any_lane, load, splat, store, where
from .special import exp, log, log1p, log_rising, logistic, maximum, minimum

# Rows of the result. The first three are exact. The others belong to one node, drawn by weight;
# its STATE is P(count state) in the period before.
LOG_SCORE, MEAN, MEAN_RATE, STATE, EFFECT, P01, P10 = range(7)

_PRIOR_REACH = 7.0  # standard deviations
_NEGLIGIBLE, _KEPT = 14.0, 40.0  # log units below the largest node
_MOST_PLACEMENTS, _MOST_NODES = 60, 20_000
_FLUSHED = 1e-250  # a node this far behind never catches up, and subnormal numbers are slow


class Cells(NamedTuple):
    """Each is (unit, period, lane), with a length of 1 where it does not vary."""

    log_rate: np.ndarray  # without the unit effect
    alpha: np.ndarray
    p01: np.ndarray
    p10: np.ndarray
    first: np.ndarray


class _Unit(NamedTuple):
    cells: Cells
    n: int
    counts: np.ndarray
    start: int
    link: int
    nodes: np.ndarray  # of p01 and p10: see `block.grid`
    sigma: Vec
    tau: Vec


class _Lattice(NamedTuple):
    low: Vec
    step: Vec
    size: int


class _Beliefs(NamedTuple):
    log_weight: np.ndarray  # (1, effect, lane): the log of prior times likelihood
    zero: np.ndarray  # (effect, grid node, lane): P(that node and the zero state | that effect)
    counting: np.ndarray  # the same for the count state


@inline
def _at(array: np.ndarray, n: int, t: int) -> Vec:
    return load(array, min(n, array.shape[0] - 1), min(t, array.shape[1] - 1))


@routine
def _move(unit: _Unit, lattice: _Lattice, beliefs: _Beliefs, t: int) -> None:
    """Take the states into period t."""
    cells, n, zero, count = unit.cells, unit.n, beliefs.zero, beliefs.counting
    p01, p10, first = _at(cells.p01, n, t), _at(cells.p10, n, t), _at(cells.first, n, t)
    for e in range(lattice.size):
        if unit.link == links.TAU:
            log_rate = _at(cells.log_rate, n, t) + lattice.low + lattice.step * e
            p10, p01 = logistic(unit.tau * log_rate)
            first = p01
        for k in range(zero.shape[1]):
            weight = 1.0
            if unit.link == links.INTEGRATED:
                p01, p10 = splat(unit.nodes[k, 0]), splat(unit.nodes[k, 1])
                first, weight = splat(unit.nodes[k, 2]), unit.nodes[k, 3]
            if t <= unit.start:
                store(weight * (1.0 - first), zero, e, k)
                store(weight * first, count, e, k)
            else:
                f0, f1 = load(zero, e, k), load(count, e, k)
                store(f0 * (1.0 - p01) + f1 * p10, zero, e, k)
                store(f0 * p01 + f1 * (1.0 - p10), count, e, k)


@inline
def _update(beliefs: _Beliefs, e: int, if_zero: float, if_count: Vec, given: bool) -> Vec:
    """Bayes' rule for one effect's states. Returns the evidence; a given count has none."""
    zero, count, evidence = beliefs.zero, beliefs.counting, splat(0.0)
    for k in range(zero.shape[1]):
        evidence += load(zero, e, k) * if_zero + load(count, e, k) * if_count
    scale = 1.0 / maximum(evidence, 1e-300)
    for k in range(zero.shape[1]):
        f0, f1 = load(zero, e, k), load(count, e, k)
        g0, g1 = f0 * if_zero, f1 * if_count
        if given:
            scale = (f0 + f1) / maximum(g0 + g1, 1e-300)
        store(where(g0 * scale < _FLUSHED, 0.0, g0 * scale), zero, e, k)
        store(where(g1 * scale < _FLUSHED, 0.0, g1 * scale), count, e, k)
    return splat(1.0) if given else evidence


@routine
def _observe(unit: _Unit, lattice: _Lattice, beliefs: _Beliefs, t: int) -> None:
    """Take in period t's count, without the terms that depend on it and alpha alone."""
    y = unit.counts[t]
    if y == UNOBSERVED:
        return
    alpha = maximum(_at(unit.cells.alpha, unit.n, t), POISSON_ALPHA)
    size, lowest = 1.0 / alpha, _at(unit.cells.log_rate, unit.n, t) + lattice.low
    for e in range(lattice.size):
        log_rate = lowest + lattice.step * e
        log_term = log1p(alpha * exp(log_rate))
        gain = splat(0.0)
        if y > 0 or (y == 0 and unit.link == links.NONE):
            gain = y * log_rate - (y + size) * log_term
        if unit.link != links.NONE:
            positive = y > 0 or y == GIVEN_POSITIVE
            if_count = splat(1.0) if positive else exp(0.0 - size * log_term)
            gain += log(_update(beliefs, e, 1.0 - positive, if_count, y <= GIVEN_ZERO))
        store(load(beliefs.log_weight, 0, e) + gain, beliefs.log_weight, 0, e)


@kernel
def _filter(unit: _Unit, lattice: _Lattice, stop: int) -> _Beliefs:
    """From the counts before period `stop`."""
    grid = max(len(unit.nodes), 1)
    weights = scratch(1, lattice.size)
    beliefs = _Beliefs(weights, scratch(lattice.size, grid), scratch(lattice.size, grid))
    for e in range(lattice.size):
        z = (lattice.low + lattice.step * e) / maximum(unit.sigma, 1e-300)
        store(-0.5 * z * z, weights, 0, e)
    for t in range(unit.start, stop):
        _move(unit, lattice, beliefs, t)
        _observe(unit, lattice, beliefs, t)
    return beliefs


@inline
def _spanning(low: Vec, high: Vec, step: Vec) -> _Lattice:
    size = 3
    while size <= _MOST_NODES and any_lane(low + step * (size - 1) < high):
        size += 1
    return _Lattice(low, step, size)


@routine
def _first_lattice(unit: _Unit, stop: int, jitter: Vec) -> _Lattice:
    """It spans the prior, the prior times exp(effect), and the mode that positive counts make."""
    sigma = unit.sigma
    if not any_lane(sigma > 0.0):
        return _Lattice(splat(0.0), splat(1.0), 1)
    seen, expected = 0.0, splat(0.0)
    for t in range(unit.start, stop):
        if unit.counts[t] > 0:
            seen += unit.counts[t]
            expected += exp(_at(unit.cells.log_rate, unit.n, t))
    precision = 1.0 / (sigma * sigma)
    of_positives = log((seen + precision) / (expected + precision))
    step = spacing_for(3.0 * precision, maximum(unit.tau, 0.0 - unit.tau))
    high = maximum(sigma * sigma, of_positives) + _PRIOR_REACH * sigma
    return _spanning(-_PRIOR_REACH * sigma - jitter * step, high, step)


@inline
def _top(lattice: _Lattice, weights: np.ndarray, tilt: float) -> Vec:
    """The largest log weight, after adding `tilt` times the effect."""
    top = splat(-math.inf)
    for e in range(lattice.size):
        top = maximum(top, load(weights, 0, e) + tilt * (lattice.low + lattice.step * e))
    return top


@routine
def _review(lattice: _Lattice, weights: np.ndarray) -> tuple[bool, _Lattice]:
    """Whether the lattice still serves the posterior and its mean rate; and a better one."""
    top, tilted_top = _top(lattice, weights, 0.0), _top(lattice, weights, 1.0)
    width, last = lattice.step * (lattice.size - 1), lattice.size - 1
    low, high, error = lattice.low + width, lattice.low, splat(-math.inf)
    at_low, at_high = splat(0.0), splat(0.0)
    for e in range(lattice.size):
        effect, value = lattice.low + lattice.step * e, load(weights, 0, e)
        behind = minimum(top - value, tilted_top - value - effect)
        low = where(behind < _KEPT, minimum(low, effect), low)
        high = where(behind < _KEPT, effect, high)
        at_low, at_high = at_low if e else behind, behind
        if 0 < e < last:
            own = log_error(load(weights, 0, e - 1), value, load(weights, 0, e + 1))
            error = maximum(error, own - top)
    serves = not any_lane(minimum(minimum(at_low, at_high), 0.0 - error) < _NEGLIGIBLE)
    # Lanes that are only close to failing are mended too, so that they do not each cost a pass.
    off_edge = minimum(at_low, at_high) < 1.0  # the peak may be far away: look widely first
    more = lattice.step * where(off_edge, 4.0 * max(lattice.size, 16), lattice.size // 2)
    low -= where(at_low < 2 * _NEGLIGIBLE, more, lattice.step)
    high += where(at_high < 2 * _NEGLIGIBLE, more, lattice.step)
    finer = where(error > -0.5 * _NEGLIGIBLE, 0.25, where(error > -1.5 * _NEGLIGIBLE, 0.5, 1.0))
    finer = where(off_edge, 4.0, finer)
    return serves, lattice if serves else _spanning(low, high, lattice.step * finer)


@kernel
def _settle(
    unit: _Unit, lattice: _Lattice, beliefs: _Beliefs, stop: int
) -> tuple[_Lattice, _Beliefs]:
    """These, or better ones from the counts before `stop`. The weights are NaN if none will do."""
    if lattice.size == 1:
        return lattice, beliefs
    for _ in range(_MOST_PLACEMENTS):
        serves, better = _review(lattice, beliefs.log_weight)
        if serves:
            return lattice, beliefs
        if better.size > _MOST_NODES:
            break
        lattice, beliefs = better, _filter(unit, better, stop)
    beliefs.log_weight[:] = math.nan
    return lattice, beliefs


@routine
def _log_area(lattice: _Lattice, weights: np.ndarray) -> Vec:
    top, total = _top(lattice, weights, 0.0), splat(0.0)
    for e in range(lattice.size):
        total += exp(load(weights, 0, e) - top)
    return top + log(total * lattice.step)


@routine
def _draw(unit: _Unit, lattice: _Lattice, beliefs: _Beliefs, uniform: Vec, out: np.ndarray) -> None:
    """Fill the rows of `out`, (row, lane), that belong to one node."""
    log_total, below = _log_area(lattice, beliefs.log_weight) - log(lattice.step), splat(0.0)
    zero, count, effect, p01, p10 = splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for e in range(lattice.size):
        weight = exp(load(beliefs.log_weight, 0, e) - log_total)
        effect = where(below <= uniform, lattice.low + lattice.step * e, effect)
        for k in range(beliefs.zero.shape[1]):
            f0, f1 = load(beliefs.zero, e, k), load(beliefs.counting, e, k)
            chosen = below <= uniform
            zero, count = where(chosen, f0, zero), where(chosen, f1, count)
            if unit.link == links.INTEGRATED:
                p01 = where(chosen, unit.nodes[k, 0], p01)
                p10 = where(chosen, unit.nodes[k, 1], p10)
            below += weight * (f0 + f1)
    store(count / maximum(zero + count, 1e-300), out, STATE)
    store(effect, out, EFFECT)
    store(p01, out, P01)
    store(p10, out, P10)


@routine
def _means(unit: _Unit, lattice: _Lattice, beliefs: _Beliefs, t: int, out: np.ndarray) -> None:
    log_total = _log_area(lattice, beliefs.log_weight) - log(lattice.step)
    mean, mean_rate = splat(0.0), splat(0.0)
    for e in range(lattice.size):
        log_rate = _at(unit.cells.log_rate, unit.n, t) + lattice.low + lattice.step * e
        weighted_rate = exp(load(beliefs.log_weight, 0, e) - log_total + log_rate)
        mean_rate += weighted_rate
        for k in range(beliefs.zero.shape[1]):
            mean += weighted_rate * load(beliefs.counting, e, k)
    store(mean, out, MEAN)
    store(mean_rate, out, MEAN_RATE)


@kernel
def track(
    counts: np.ndarray,
    start: np.ndarray,
    cells: Cells,
    link: int,
    nodes: np.ndarray,
    shared: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """The last periods' forecasts, as (unit, period, row, lane).

    `shared` is (2, lane): the sd of the unit effect and tau, each 0 if the model has none.
    `uniforms` is (unit, 1 + periods to forecast, lane).
    """
    units, periods = counts.shape
    cut = periods - (uniforms.shape[1] - 1)
    out = np.zeros((units, periods - cut, P10 + 1, LANES))
    for n in range(units):
        unit = _Unit(cells, n, counts[n], start[n], link, nodes, load(shared, 0), load(shared, 1))
        lattice = _first_lattice(unit, cut, load(uniforms, n, 0))
        lattice, beliefs = _settle(unit, lattice, _filter(unit, lattice, cut), cut)
        for t in range(cut, periods):
            if t <= unit.start:  # there is no period before, but the grid needs its weights
                _move(unit, lattice, beliefs, t)
            _draw(unit, lattice, beliefs, load(uniforms, n, 1 + t - cut), out[n, t - cut])
            _move(unit, lattice, beliefs, t)
            _means(unit, lattice, beliefs, t, out[n, t - cut])
            before = _log_area(lattice, beliefs.log_weight)
            _observe(unit, lattice, beliefs, t)
            lattice, beliefs = _settle(unit, lattice, beliefs, t + 1)
            y, alpha = max(counts[n, t], 0), maximum(_at(cells.alpha, n, t), POISSON_ALPHA)
            constant = log_rising(splat(y), alpha)[0] - math.lgamma(y + 1.0)
            score = _log_area(lattice, beliefs.log_weight) - before + constant
            store(score, out, n, t - cut, LOG_SCORE)
    return out
