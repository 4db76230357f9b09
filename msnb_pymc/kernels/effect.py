"""Integration of a normal unit effect out of a block's likelihood.

The trapezoid rule on a lattice around each unit's mode, walked outwards until the integrand is
negligible. For these smooth integrands it converges geometrically, as Gauss-Hermite does, but it
also follows the long one-sided tail of a unit with only zeros. The error is below 1e-6 a unit.
"""

import math

import numpy as np

from .block import AVERAGES, COUNT, D_LOG_RATE, OUTPUTS, RATE, row_sum
from .jit import routine
from .links import conditional
from .simd import Vec, any_lane, load, splat, store, where
from .special import exp, log, maximum, minimum

_SPACING = 0.75  # in posterior standard deviations
_WIDEST_STEP = 0.45  # on the log-rate, whose effect on a count is never smoother than this needs
_NEGLIGIBLE = 16.0
_MOST_STEPS = 2000


@routine
def _lattice(
    work: np.ndarray, link: int, nodes: np.ndarray, alpha: Vec, tau: float, sigma: float
) -> tuple[Vec, Vec]:
    """A point near each unit's mode, by damped Newton steps, and the spacing to use."""
    precision = 1.0 / (sigma * sigma)
    seen, expected = splat(precision), splat(precision)
    for t in range(work.shape[1]):
        y = load(work, COUNT, t)
        seen += maximum(y, 0.0)
        expected += where(y < 0.0, 0.0, load(work, RATE, t))
    centre, curvature = log(seen / expected), splat(precision)
    limit = min(2.0, 1e3 * sigma)
    centre = maximum(minimum(centre, 8.0 * sigma), -8.0 * sigma)
    for _ in range(40):
        conditional(work, link, nodes, alpha, tau, centre, np.bool_(True))
        score = row_sum(work, D_LOG_RATE)
        conditional(work, link, nodes, alpha, tau, centre + 1e-3, np.bool_(True))
        curvature = maximum((score - row_sum(work, D_LOG_RATE)) * 1e3, 0.0) + precision
        step = (score - centre * precision) / curvature
        centre += maximum(minimum(step, limit), -limit)
        limit *= 0.85
        if not any_lane(step * step * curvature > 0.25):
            break
    return centre, minimum(_SPACING * exp(-0.5 * log(curvature)), _WIDEST_STEP / max(1, abs(tau)))


@routine
def integrate(
    work: np.ndarray,
    link: int,
    nodes: np.ndarray,
    alpha: Vec,
    tau: float,
    sigma: float,
    gradient: bool,
    jitter: Vec,
    uniform: Vec,
) -> tuple[Vec, Vec, Vec]:
    """The log-likelihood, its derivative in log sigma, and a posterior draw of the effect.

    With `gradient`, the output rows are left averaged over the effect. The draw is a node chosen
    by weight using `uniform`; it is exact when `jitter`, which shifts the lattice, is uniform too.
    """
    centre, spacing = _lattice(work, link, nodes, alpha, tau, sigma)
    centre += (jitter - 0.5) * spacing
    top, total, squares, drawn = splat(-1e300), splat(0.0), splat(0.0), centre
    for row in range(OUTPUTS):
        for t in range(work.shape[1]):
            store(0.0, work, AVERAGES + row, t)
    for direction in (1, -1):
        for k in range(0 if direction == 1 else 1, _MOST_STEPS + 1):
            effect = centre + (direction * k) * spacing
            square = effect * effect * (1.0 / (sigma * sigma))
            value = conditional(work, link, nodes, alpha, tau, effect, gradient) - 0.5 * square
            higher = maximum(top, value)
            keep, weight = exp(top - higher), exp(value - higher)
            top, total = higher, total * keep + weight
            squares = squares * keep + weight * square
            chance = weight / total
            drawn = where(uniform < chance, effect, drawn)
            uniform = where(uniform < chance, uniform / chance, (uniform - chance) / (1.0 - chance))
            if gradient:
                for row in range(OUTPUTS):
                    for t in range(work.shape[1]):
                        average = load(work, AVERAGES + row, t) * keep
                        store(average + weight * load(work, row, t), work, AVERAGES + row, t)
            if not any_lane(value > top - _NEGLIGIBLE):
                break
            if k == _MOST_STEPS:
                total = splat(math.nan)
    if gradient:
        scale = 1.0 / total
        for row in range(OUTPUTS):
            for t in range(work.shape[1]):
                store(load(work, AVERAGES + row, t) * scale, work, row, t)
    area = total * spacing * (1.0 / (sigma * math.sqrt(2.0 * math.pi)))
    return top + log(area), squares / total - 1.0, drawn
