"""Integration of a normal unit effect out of a block's likelihood.

The trapezoid rule on a lattice around each unit's mode, walked outwards until the integrand is
negligible. For these smooth integrands it converges geometrically, as Gauss-Hermite does, but it
also follows the long one-sided tail of a unit with only zeros. The error is below 1e-6 a unit.

A zero state can give the integrand several modes: a high rate with the zeros in the zero state, or
a low one with them in the count state. So the walk ends only where a bound shows that nothing more
can come, and starts again on a finer lattice if it meets a mode too narrow for its spacing.
"""

import math
from typing import NamedTuple

import numpy as np

from .block import ALPHA, AVERAGES, COUNT, D_LOG_RATE, GRADIENT, LOG_RATE, OUTPUTS, RATE, row_sum
from .jit import inline, routine
from .links import Link, conditional, is_concave, steepness
from .simd import Vec, any_lane, load, splat, store, where
from .special import exp, floor, log, log1p, maximum, minimum

_SPACING = 0.75  # in posterior standard deviations
_WIDEST_STEP = 0.45  # on the log-rate, whose effect on a count is never smoother than this needs
_NEGLIGIBLE = 16.0
_TOLERATED = 14.0  # an error this many log units below the largest node
_MOST_STEPS = 2000
_MOST_HALVINGS = 6
_FOR_EVER = 1e9
_LONGEST_LEAP = 4.0  # a bound that is nearly flat must not carry the rate into overflow


class Integral(NamedTuple):
    log_likelihood: Vec
    d_log_sigma: Vec
    drawn: Vec  # from the effect's posterior


@routine
def _lattice(work: np.ndarray, link: Link, sigma: float) -> tuple[Vec, Vec]:
    """A point near each unit's mode, by damped Newton steps, and the spacing to use."""
    precision = 1.0 / (sigma * sigma)
    seen, expected = splat(precision), splat(precision)
    for t in range(work.shape[1]):
        y = load(work, COUNT, t)
        seen += maximum(y, 0.0)
        expected += where(y < 0.0, 0.0, load(work, RATE, t))
    centre, curvature = log(seen / expected), splat(precision)
    backward, limit = np.int64(GRADIENT), min(2.0, 1e3 * sigma)
    centre = maximum(minimum(centre, 8.0 * sigma), -8.0 * sigma)
    for _ in range(40):
        conditional(work, link, centre, backward)
        score = row_sum(work, D_LOG_RATE)
        conditional(work, link, centre + 1e-3, backward)
        curvature = maximum((score - row_sum(work, D_LOG_RATE)) * 1e3, 0.0) + precision
        step = (score - centre * precision) / curvature
        centre += maximum(minimum(step, limit), -limit)
        limit *= 0.85
        if not any_lane(step * step * curvature > 0.25):
            break
    widest = _WIDEST_STEP / maximum(steepness(work, link), 1.0)
    return centre, minimum(_SPACING * exp(-0.5 * log(curvature)), widest)


@routine
def _clear_ahead(
    work: np.ndarray,
    link: Link,
    sigma: float,
    effect: Vec,
    direction: float,
    value: Vec,
    level: Vec,
) -> Vec:
    """How far the log integrand, now at `value`, is sure to stay below `level` in `direction`.

    It is a concave part (the prior and the positive counts) plus the log probability of the rest.
    That is never above 0, and rises no faster than if every zero were in the count state.
    """
    slope = effect * (-direction / (sigma * sigma))
    concave = 0.5 * direction * slope * effect
    rest_slope, factor = steepness(work, link) * work.shape[1], exp(effect)
    for t in range(work.shape[1]):
        y, rate = load(work, COUNT, t), load(work, RATE, t) * factor
        score = direction * (y - rate) / (1.0 + load(work, ALPHA, t) * rate)
        slope += where(y > 0.0, score, 0.0)
        rest_slope += where(y > 0.0, 0.0, where(y < 0.0, 0.0, maximum(score, 0.0)))
    if not any_lane(slope + rest_slope > 0.0):
        return splat(_FOR_EVER)
    for t in range(work.shape[1]):
        y, alpha = load(work, COUNT, t), load(work, ALPHA, t)
        log_term = log1p(alpha * load(work, RATE, t) * factor)
        positive = y * (load(work, LOG_RATE, t) + effect - log_term) - log_term / alpha
        concave += where(y > 0.0, positive, 0.0)
    return maximum(_reach(level - value, slope + rest_slope), _reach(level - concave, slope))


@inline
def _reach(margin: Vec, slope: Vec) -> Vec:
    """The distance in which a concave function with this slope cannot climb by `margin`."""
    return where(margin < 0.0, 0.0, where(slope > 0.0, margin / slope, _FOR_EVER))


@inline
def _log_error(before: Vec, value: Vec, after: Vec) -> Vec:
    """The rule's error on a normal curve through three log values in a row, as a logarithm."""
    bend = 2.0 * value - before - after
    peak = where(value > maximum(before, after), value + bend * 0.125, value)
    return where(bend > 0.0, peak - 2.0 * math.pi**2 / bend, -math.inf)


class _Sums(NamedTuple):
    """Over the nodes so far, each weighted by its integrand divided by exp(top)."""

    top: Vec
    total: Vec
    squares: Vec  # of effect / sigma
    drawn: Vec  # a node chosen by weight
    uniform: Vec  # what is left of the random number that chooses it


@inline
def _add(sums: _Sums, work: np.ndarray, effect: Vec, square: Vec, value: Vec, rows: int) -> _Sums:
    """With one more node, whose first `rows` output rows join their running sums."""
    top = maximum(sums.top, value)
    keep, weight = exp(sums.top - top), exp(value - top)
    for row in range(rows):
        for t in range(work.shape[1]):
            average = load(work, AVERAGES + row, t) * keep
            store(average + weight * load(work, row, t), work, AVERAGES + row, t)
    total = sums.total * keep + weight
    chance = weight / total
    chosen = sums.uniform < chance
    uniform = where(chosen, sums.uniform / chance, (sums.uniform - chance) / (1.0 - chance))
    squares = sums.squares * keep + weight * square
    return _Sums(top, total, squares, where(chosen, effect, sums.drawn), uniform)


@routine
def _walk(
    work: np.ndarray,
    link: Link,
    sigma: float,
    backward: int,
    centre: Vec,
    spacing: Vec,
    uniform: Vec,
) -> tuple[_Sums, Vec]:
    """The sums over one lattice, and the log of the largest error that its spacing leaves."""
    rows, unknown = OUTPUTS if backward else 0, splat(math.nan)
    for row in range(rows):
        for t in range(work.shape[1]):
            store(0.0, work, AVERAGES + row, t)
    sums = _Sums(splat(-1e300), splat(0.0), splat(0.0), centre, uniform)
    error, at_centre, above_centre = splat(-math.inf), unknown, unknown
    for direction in (1.0, -1.0):
        steps = splat(0.0 if direction > 0 else 1.0)
        earlier, last = above_centre, at_centre
        for k in range(_MOST_STEPS + 1):
            effect = centre + direction * steps * spacing
            square = effect * effect * (1.0 / (sigma * sigma))
            value = conditional(work, link, effect, backward) - 0.5 * square
            sums = _add(sums, work, effect, square, value, rows)
            error = maximum(error, _log_error(earlier, last, value))
            earlier, last = last, value
            if direction > 0 and k <= 1:
                at_centre, above_centre = earlier, last
            steps += 1.0
            level = sums.top - _NEGLIGIBLE
            if not any_lane(value > level):
                if is_concave(link):
                    break
                clear = _clear_ahead(work, link, sigma, effect, direction, value, level)
                if not any_lane(clear < _FOR_EVER):
                    break
                leap = minimum(clear, _LONGEST_LEAP)
                skipped = where(clear < _FOR_EVER, floor(leap / spacing), 0.0)
                steps += skipped
                last = where(skipped > 0.0, unknown, last)
            if k == _MOST_STEPS:
                return _Sums(sums.top, unknown, unknown, unknown, unknown), unknown
    return sums, error


@routine
def integrate(
    work: np.ndarray,
    link: Link,
    sigma: float,
    backward: int,
    jitter: Vec,
    uniform: Vec,
) -> Integral:
    """With `backward`, the output rows are left averaged over the effect.

    The draw is a node chosen by weight using `uniform`. It is exact when `jitter`, which shifts the
    lattice, is uniform too.
    """
    mode, spacing = _lattice(work, link, sigma)
    for halvings in range(_MOST_HALVINGS + 1):
        centre = mode + (jitter - 0.5) * spacing
        sums, error = _walk(work, link, sigma, backward, centre, spacing, uniform)
        coarse = error > sums.top - _TOLERATED
        if halvings == _MOST_HALVINGS or not any_lane(coarse):
            break
        spacing = where(coarse, 0.5 * spacing, spacing)
    if backward:
        scale = 1.0 / sums.total
        for row in range(OUTPUTS):
            for t in range(work.shape[1]):
                store(load(work, AVERAGES + row, t) * scale, work, row, t)
    area = sums.total * spacing * (1.0 / (sigma * math.sqrt(2.0 * math.pi)))
    return Integral(sums.top + log(area), sums.squares / sums.total - 1.0, sums.drawn)
