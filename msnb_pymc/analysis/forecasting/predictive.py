"""The predictive distribution of counts, and its scores against those that came."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...kernels import mixture
from ...kernels.simd import LANES
from ...maths import emission

_SIMULATIONS = 4000


class Predictive(NamedTuple):
    """Each cell's mixture of negative binomials, as (component, cell).

    What the masses lack of 1 is the zero state's.
    """

    mass: np.ndarray
    rate: np.ndarray
    alpha: np.ndarray

    @classmethod
    def of_draws(cls, state: np.ndarray, rate: np.ndarray, alpha: np.ndarray) -> "Predictive":
        """From equally likely draws, where `state` is the probability of the count state."""
        return cls(state / len(state), rate, np.broadcast_to(alpha, rate.shape))

    def of(self, cells: np.ndarray | slice) -> "Predictive":
        return Predictive(*(part[:, cells] for part in self))

    def log_pmf(self, counts: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            log_rate = np.log(self.rate.clip(1e-300))
            terms = np.log(self.mass) + emission.log_pmf(counts, log_rate, self.alpha)
            of_zero_state = np.log((counts == 0) * (1 - self.mass.sum(axis=0)).clip(0))
            return np.logaddexp(logsumexp(terms, axis=0), of_zero_state)

    def at_most(self, counts: np.ndarray) -> np.ndarray:
        above = self.mass * (1 - emission.cdf(counts, self.rate, self.alpha))
        return np.where(counts < 0, 0.0, 1 - above.sum(axis=0))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """As (draw, cell), with each component as often as its mass says."""
        marks, cells = (np.arange(size) + 0.5) / size, np.arange(self.mass.shape[1])
        passed = np.searchsorted(marks, self.mass.cumsum(axis=0), side="right")
        steps = np.bincount(
            (passed * len(cells) + cells).ravel(), minlength=(size + 1) * len(cells)
        )
        chosen = steps.reshape(size + 1, len(cells))[:size].cumsum(axis=0)
        counting, chosen = chosen < len(self.mass), chosen.clip(max=len(self.mass) - 1)
        return emission.draw(self.rate[chosen, cells] * counting, self.alpha[chosen, cells], rng)


class Described(NamedTuple):
    rps: np.ndarray
    below: np.ndarray  # P(less than the count)
    at_most: np.ndarray
    quantiles: np.ndarray  # (cell, level)


def ranked_probability_score(simulated: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2, which for counts is the sum over k of (F(k) - [y <= k])²."""
    size = len(simulated)
    spread = (2.0 * np.arange(size) - size + 1) @ np.sort(simulated, axis=0) / (size * (size - 1))
    return (np.abs(simulated - counts).mean(axis=0) - spread).clip(0)


def _in_lanes(values: np.ndarray) -> np.ndarray:
    padded = np.zeros((values.shape[1], -(-len(values) // LANES) * LANES))
    padded[:, : len(values)] = values.T
    return padded.reshape(len(padded), padded.shape[1] // LANES, LANES)


def describe(
    predictive: Predictive, counts: np.ndarray, levels: np.ndarray, rng: np.random.Generator
) -> Described:
    """Exactly, but that a distribution that reaches into the thousands is simulated.

    `levels` must rise. No cell's result depends on another's count.
    """
    counts, levels = np.array(counts, dtype=np.int64), np.array(levels, dtype=float)
    out = mixture.walk(counts, *map(_in_lanes, predictive), levels)
    seed = rng.integers(2**63)
    for cell in np.flatnonzero(np.isnan(out[:, mixture.RPS])):
        own, count = predictive.of(np.array([cell])), counts[[cell]]
        simulated = own.draw(_SIMULATIONS, np.random.default_rng([seed, cell]))
        out[cell, mixture.RPS] = ranked_probability_score(simulated, count).item()
        out[cell, mixture.BELOW] = own.at_most(count - 1).item()
        out[cell, mixture.AT_MOST] = own.at_most(count).item()
        if np.isnan(out[cell, mixture.QUANTILES :]).any():
            out[cell, mixture.QUANTILES :] = np.quantile(simulated, levels, method="inverted_cdf")
    quantiles = out[:, mixture.QUANTILES :].astype(np.int64)
    return Described(out[:, mixture.RPS], out[:, mixture.BELOW], out[:, mixture.AT_MOST], quantiles)
