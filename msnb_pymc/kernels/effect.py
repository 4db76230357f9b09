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

from .block import (
    ALPHA,
    AVERAGES,
    COUNT,
    EMITTED,
    OUTPUTS,
    POWER,
    RATE,
    SCALED,
    SIZE,
    SMOOTH,
    STATE,
)
from .jit import inline, routine
from .links import Link, conditional, is_concave, steepness
from .simd import Vec, any_lane, load, splat, store, where
from .special import exp, floor, log, log1p, maximum, minimum

# The step is (0.95 curvature + 3.5) ** -0.5. That errs by under 5e-7 on the posterior of a Poisson
# log-rate, the most skewed here, for any count; it tends to one standard deviation for large ones.
_BY_CURVATURE, _BY_SKEW = 0.95, 3.5
_WIDEST_LOGIT_STEP = 0.45  # where the effect moves the states' logits too
_NEGLIGIBLE = 16.0
_TOLERATED = 14.0  # an error this many log units below the largest node
_MOST_STEPS = 2000
_MOST_NEWTON_STEPS = 40
_SETTLED = 2.0  # a move of the centre, in posterior standard deviations
_MOST_HALVINGS = 6
_FOR_EVER = 1e9
_LONGEST_LEAP = 4.0  # a bound that is nearly flat must not carry the rate into overflow


class Integral(NamedTuple):
    log_likelihood: Vec
    d_log_sigma: Vec
    drawn: Vec  # from the effect's posterior
    d_logit_rho: Vec  # where it wanders


@inline
def spacing_for(curvature: Vec, steepness: Vec) -> Vec:
    """See `links.steepness`."""
    step = exp(-0.5 * log(_BY_CURVATURE * curvature + _BY_SKEW))
    return minimum(step, _WIDEST_LOGIT_STEP / steepness)


@routine
def _climb(work: np.ndarray, precision: float, centre: Vec) -> tuple[Vec, Vec]:
    """The mode and curvature were each cell in the count state as often as STATE says.

    That problem is concave, and its Newton steps need no logarithm and no chain.
    """
    curvature, limit = splat(precision), 2.0
    for _ in range(_MOST_NEWTON_STEPS):
        score, curvature, factor = centre * -precision, splat(precision), exp(centre)
        for t in range(work.shape[1]):
            y, size = load(work, EMITTED, t), load(work, SIZE, t)
            x = load(work, SCALED, t) * factor
            shrink = 1.0 / (1.0 + x)
            weight = load(work, STATE, t) * shrink
            score += weight * (y - x * size)
            curvature += weight * (x * shrink) * (y + size)
        step = score / curvature
        centre += maximum(minimum(step, limit), -limit)
        limit *= 0.85
        if not any_lane(step * score > 0.25):
            break
    return centre, curvature


@routine
def _lattice(work: np.ndarray, link: Link, sigma: float) -> tuple[Vec, Vec]:
    """A point in the bulk of each unit's integrand, and the spacing to use.

    Taking the states as known overstates the curvature, so the spacing errs on the fine side.
    """
    precision = 1.0 / (sigma * sigma)
    seen, expected = link.totals.counts + precision, splat(precision)
    for t in range(work.shape[1]):
        expected += load(work, SCALED, t) * load(work, SIZE, t)
        store(1.0, work, STATE, t)
    centre = maximum(minimum(log(seen / expected), 8.0 * sigma), -8.0 * sigma)
    if is_concave(link):
        centre, curvature = _climb(work, precision, centre)
    else:
        curvature = splat(precision)
        for _ in range(_MOST_NEWTON_STEPS):
            conditional(work, link, centre, np.int64(SMOOTH))
            before = centre
            centre, curvature = _climb(work, precision, centre)
            if not any_lane((centre - before) * (centre - before) * curvature > _SETTLED**2):
                break
    return centre, spacing_for(curvature, steepness(work, link))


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
    concave += link.totals.weighted + link.totals.counts * effect
    for t in range(work.shape[1]):
        concave -= load(work, POWER, t) * log1p(load(work, SCALED, t) * factor)
    return maximum(_reach(level - value, slope + rest_slope), _reach(level - concave, slope))


@inline
def _reach(margin: Vec, slope: Vec) -> Vec:
    """The distance in which a concave function with this slope cannot climb by `margin`."""
    return where(margin < 0.0, 0.0, where(slope > 0.0, margin / slope, _FOR_EVER))


@inline
def log_error(before: Vec, value: Vec, after: Vec) -> Vec:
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
def _averaged_rows(backward: int) -> tuple[int, int]:
    """The range of output rows that the caller will read."""
    if backward == SMOOTH:
        return STATE, STATE + 1
    return 0, OUTPUTS if backward else 0


@inline
def _add(
    sums: _Sums, work: np.ndarray, effect: Vec, square: Vec, value: Vec, rows: tuple[int, int]
) -> _Sums:
    """With one more node, whose range of output rows join their running sums."""
    top = maximum(sums.top, value)
    lesser = exp(minimum(value, sums.top) - top)
    keep, weight = where(value > sums.top, lesser, 1.0), where(value > sums.top, 1.0, lesser)
    for row in range(*rows):
        for t in range(work.shape[1]):
            average = load(work, AVERAGES + row, t) * keep
            store(average + weight * load(work, row, t), work, AVERAGES + row, t)
    total = sums.total * keep + weight
    mark = sums.uniform * total
    chosen = mark < weight
    uniform = where(chosen, mark, mark - weight) / where(chosen, weight, total - weight)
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
    rows, unknown = _averaged_rows(backward), splat(math.nan)
    for row in range(*rows):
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
            error = maximum(error, log_error(earlier, last, value))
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
        for row in range(*_averaged_rows(backward)):
            for t in range(work.shape[1]):
                store(load(work, AVERAGES + row, t) * scale, work, row, t)
    area = sums.total * spacing * (1.0 / (sigma * math.sqrt(2.0 * math.pi)))
    return Integral(sums.top + log(area), sums.squares / sums.total - 1.0, sums.drawn, splat(0.0))
