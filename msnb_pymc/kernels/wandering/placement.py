"""The normal chain that is closest to the posterior of each unit's levels, by Newton's method.

Each count is replaced by a site, exp(PULL level - WEIGHT level² / 2). With the prior, the sites
make a normal chain, whose moments follow from one pass back and one forwards.
"""

from typing import NamedTuple

import numpy as np

from ..block import ALPHA, COUNT, EMITTED, LOG_RATE, SCALED, SIZE, SMOOTH, STATE
from ..jit import inline, routine
from ..links import Link, conditional, is_concave
from ..simd import Vec, any_lane, load, splat, sqrt, store, where
from ..special import exp, log, maximum, minimum

# The rows of a `line`, which is (row, period, lane). First the sites, and the same of each site
# and all later ones together. KEEP is the share of the prior's step that those leave.
WEIGHT, PULL, LATER_WEIGHT, LATER_PULL, KEEP = range(5)
# The chain: FRESH is the root of 1 less the square of the CORRELATION with the period before.
MEAN, SD, CORRELATION, FRESH = range(5, 9)
_LEVEL, _LOG_RATE, _SCALED = range(9, 12)
SCALE, PATH = range(12, 14)  # for `passes` and `paths`
ROWS = 14

_MOST_STEPS = 40
_SETTLED = 0.3  # a step, in posterior standard deviations


class Prior(NamedTuple):
    sigma: float
    rho: float
    rest: float  # 1 - rho, to full accuracy


@inline
def step_variance(prior: Prior, t: int) -> float:
    """Give the variance of a level, given the one before. The first has the stationary variance."""
    return prior.sigma**2 * (prior.rest * (1.0 + prior.rho) if t else 1.0)


@routine
def _smooth(line: np.ndarray, prior: Prior) -> None:
    weight, pull = splat(0.0), splat(0.0)
    for t in range(line.shape[1] - 1, -1, -1):
        weight, pull = weight + load(line, WEIGHT, t), pull + load(line, PULL, t)
        keep = 1.0 / (1.0 + step_variance(prior, t) * weight)
        store(weight, line, LATER_WEIGHT, t)
        store(pull, line, LATER_PULL, t)
        store(keep, line, KEEP, t)
        weight, pull = prior.rho**2 * keep * weight, prior.rho * keep * pull
    mean, sd = splat(0.0), splat(0.0)
    for t in range(line.shape[1]):
        keep, variance = load(line, KEEP, t), step_variance(prior, t)
        mean = keep * (prior.rho * mean + variance * load(line, LATER_PULL, t))
        carried = keep * prior.rho * sd
        sd = sqrt(carried * carried + keep * variance)
        store(mean, line, MEAN, t)
        store(sd, line, SD, t)
        store(carried / sd, line, CORRELATION, t)


@inline
def _start(work: np.ndarray, line: np.ndarray) -> None:
    """Begin with each positive count's site at the level that would make it the mean."""
    for t in range(work.shape[1]):
        y, log_rate = load(work, EMITTED, t), load(work, LOG_RATE, t)
        weight = y / (1.0 + load(work, ALPHA, t) * y)
        store(weight, line, WEIGHT, t)
        store(where(y > 0.0, weight * (log(y) - log_rate), 0.0), line, PULL, t)
        store(log_rate, line, _LOG_RATE, t)
        store(load(work, SCALED, t), line, _SCALED, t)
        store(1.0, work, STATE, t)


@routine
def _set_sites(work: np.ndarray, line: np.ndarray, link: Link) -> None:
    """Set the sites at the levels so far, with each cell in the count state as often as it is
    there.
    """
    for t in range(work.shape[1]):
        level = load(line, _LEVEL, t)
        store(load(line, _LOG_RATE, t) + level, work, LOG_RATE, t)
        store(load(line, _SCALED, t) * exp(level), work, SCALED, t)
    if not is_concave(link):
        conditional(work, link, splat(0.0), np.int64(SMOOTH))
    for t in range(work.shape[1]):
        y, size, x = load(work, EMITTED, t), load(work, SIZE, t), load(work, SCALED, t)
        shrink = 1.0 / (1.0 + x)
        share = where(load(work, COUNT, t) < 0.0, 0.0, load(work, STATE, t) * shrink)
        weight = share * x * shrink * (y + size)
        store(weight, line, WEIGHT, t)
        store(share * (y - x * size) + weight * load(line, _LEVEL, t), line, PULL, t)
        store(load(line, _LOG_RATE, t), work, LOG_RATE, t)
        store(load(line, _SCALED, t), work, SCALED, t)


@routine
def place(work: np.ndarray, line: np.ndarray, link: Link, prior: Prior) -> Vec:
    """Fill `line`. Returns the log integral of the prior times the sites, each 1 at its MEAN."""
    _start(work, line)
    _smooth(line, prior)
    for t in range(work.shape[1]):
        store(load(line, MEAN, t), line, _LEVEL, t)
    limit = 2.0
    for _ in range(_MOST_STEPS):
        _set_sites(work, line, link)
        _smooth(line, prior)
        longest = splat(0.0)
        for t in range(work.shape[1]):
            step = load(line, MEAN, t) - load(line, _LEVEL, t)
            longest = maximum(longest, maximum(step, 0.0 - step) - _SETTLED * load(line, SD, t))
            store(load(line, _LEVEL, t) + maximum(minimum(step, limit), -limit), line, _LEVEL, t)
        limit *= 0.9
        if not any_lane(longest > 0.0):
            break
    total, before = splat(0.0), splat(0.0)
    for t in range(work.shape[1]):
        keep, mean, variance = load(line, KEEP, t), load(line, MEAN, t), step_variance(prior, t)
        pull = keep * (load(line, LATER_PULL, t) - load(line, LATER_WEIGHT, t) * prior.rho * before)
        total += 0.5 * (log(keep) - variance * pull * pull)
        store(sqrt(keep * variance) / load(line, SD, t), line, FRESH, t)
        before = mean
    return total
