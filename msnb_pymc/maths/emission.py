"""The negative binomial with mean `rate` and variance rate + alpha rate², in plain NumPy.

Alpha 0 is the Poisson.
"""

import numpy as np
from scipy import special

from .codes import GIVEN_POSITIVE, GIVEN_ZERO

_POISSON_BELOW = 1e-12
# Where exploding feedback or a wide prior leads, a drawn count stays far inside int64.
LARGEST_RATE = 1e15


def log_pmf(counts: np.ndarray, log_rate: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    alpha = np.maximum(alpha, _POISSON_BELOW)
    log_term = np.log1p(alpha * np.exp(log_rate))
    return _log_coefficient(counts, alpha) + counts * (log_rate - log_term) - log_term / alpha


def log_zero(log_rate: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """`log_pmf` of a count of 0."""
    alpha = np.maximum(alpha, _POISSON_BELOW)
    return -np.log1p(alpha * np.exp(log_rate)) / alpha


def chance_above_zero(rate: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return -np.expm1(log_zero(np.log(rate.clip(1e-300)), alpha))


def _log_coefficient(counts: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """The gamma functions, once for each distinct count where alpha does not vary by cell."""

    def direct(y: np.ndarray, a: np.ndarray) -> np.ndarray:
        some = np.maximum(y, 1)
        return np.where(y > 0, some * np.log(a) - np.log(some) - special.betaln(some, 1 / a), 0.0)

    lead = np.ndim(alpha) - np.ndim(counts)
    if lead < 0 or any(size > 1 for size in np.shape(alpha)[lead:]):
        return direct(counts, alpha)
    values, index = np.unique(counts, return_inverse=True)
    table = direct(values, np.reshape(alpha, (*np.shape(alpha)[:lead], 1)))
    return table[..., index.reshape(np.shape(counts))]


def log_emission(counts: np.ndarray, log_rate: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """log P(count | state) for states 0 and 1 on a new first axis. `counts` may hold `codes`."""
    emitted = (counts >= 0) | (counts == GIVEN_ZERO)
    positive = (counts > 0) | (counts == GIVEN_POSITIVE)
    count = np.where(emitted, log_pmf(counts.clip(0), log_rate, alpha), 0.0)
    return np.stack([np.broadcast_to(np.where(positive, -np.inf, 0.0), count.shape), count])


def cdf(counts: np.ndarray, rate: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    alpha = np.maximum(alpha, _POISSON_BELOW)
    above = special.betainc(counts.clip(0) + 1, 1 / alpha, alpha * rate / (1 + alpha * rate))
    return np.where(counts < 0, 0.0, 1 - above)


def moments(
    state: np.ndarray, rate: np.ndarray, alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of a count that is in the count state with probability `state`."""
    mean = state * rate
    return mean, mean * (1 + rate * (alpha + 1 - state))


def draw(rate: np.ndarray, alpha: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    alpha = np.maximum(alpha, _POISSON_BELOW)
    mixed = rng.gamma(1 / alpha, alpha * np.minimum(rate, LARGEST_RATE))
    return rng.poisson(np.minimum(mixed, LARGEST_RATE))
