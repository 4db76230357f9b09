"""The negative binomial by its mean and variance, and the cap that keeps outbreaks out of it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import betainc, gammaln

_SAMPLED = 6000  # counts that teach the dispersion
_USUAL, _PRIOR_SD = np.log([0.3, 0.02]), 2  # a vague prior on the logs of the dispersion's parts


def _size(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return mean**2 / np.maximum(variance - mean, 1e-6 * mean)


def log_pmf(counts: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Leave out the log of the count's factorial, which no comparison needs."""
    size = _size(mean, variance)
    of_size = gammaln(counts + size) - gammaln(size) - size * np.log1p(mean / size)
    return of_size - counts * np.log1p(size / mean)


def drawn(
    mean: np.ndarray, variance: np.ndarray, times: int, rng: np.random.Generator
) -> np.ndarray:
    size = _size(mean, variance)
    return rng.poisson(rng.gamma(size, mean / size, (times, len(mean))))


def cap(mean: np.ndarray, variance: np.ndarray, sds: float = 3) -> np.ndarray:
    """Return the highest count that is not taken for an outbreak. One case is never too many."""
    return np.floor(mean + sds * np.sqrt(variance) + 1)


def tamed(counts: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Let a count above the cap teach only as much as one a single sd above its mean.

    So an outbreak raises a baseline little, and yet a lasting rise is learned in the end.
    """
    return np.where(counts > cap(mean, variance), mean + np.sqrt(variance), counts)


class Dispersion(NamedTuple):
    """A count's variance is μ (1 + `linear`) + `square` μ²."""

    linear: float
    square: float

    def variance(self, mean: np.ndarray, doubt: np.ndarray | float = 0.0) -> np.ndarray:
        """`doubt` is the squared relative error of the mean itself."""
        return mean * (1 + self.linear) + (self.square + doubt) * mean**2

    def refitted(self, counts: np.ndarray, mean: np.ndarray, doubt: np.ndarray) -> "Dispersion":
        """Fit by maximum likelihood, knowing of a count above the cap only that it was.

        So past outbreaks raise the variance little, and where there are none it is not too low.
        """
        known = np.flatnonzero(~np.isnan(counts + mean))
        if not len(known):
            return self
        if len(known) > _SAMPLED:
            known = np.random.default_rng(0).choice(known, _SAMPLED, replace=False)
        counts, mean, doubt = (one.ravel()[known] for one in (counts, mean, doubt))
        most = cap(mean, self.variance(mean, doubt))
        is_above = counts > most

        def loss(logs: np.ndarray) -> float:
            variance = Dispersion(*np.exp(logs)).variance(mean, doubt)
            below = log_pmf(counts, mean, variance)[~is_above].sum()
            size, high = _size(mean, variance)[is_above], mean[is_above]
            above = np.log(betainc(most[is_above] + 1, size, high / (high + size)) + 1e-300).sum()
            return -below - above + (((logs - _USUAL) / _PRIOR_SD) ** 2).sum() / 2

        start = np.log(np.maximum(self, [0.05, 0.005]))
        found = minimize(
            loss,
            start,
            method="Nelder-Mead",
            bounds=[(-9, 9), (-12, 2)],
            options={"xatol": 0.02, "fatol": 0.02},
        )
        return Dispersion(*np.exp(found.x))
