"""A count over what it would have been, with its uncertainty."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...inference.results.averages import INTERVAL

Z = 1.959963984540054
_REPEATS = 10  # of each draw of the model, with other values of the added error
_ROWS, _COLUMNS = 401, 161  # of the grid: for what would have been, and for the count's own mean
_GOLDEN = 0.6180339887498949  # its multiples shift each row, so that no two points coincide
_SCORES = np.linspace(-3, 3, 61)  # the normal scores at which the draws' quantiles are believed


class Factor(NamedTuple):
    estimate: float = np.nan
    sd: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @classmethod
    def of_points(cls, values: np.ndarray, weights: np.ndarray, estimate: float) -> "Factor":
        """Summarise values whose weights add up to 1."""
        lower, upper = np.quantile(values, INTERVAL, weights=weights, method="inverted_cdf")
        sd = np.sqrt(weights @ (values - weights @ values) ** 2)
        return cls(float(estimate), float(sd), float(lower), float(upper))


class Effect(NamedTuple):
    cmf: Factor
    prevented: Factor
    p_reduction: float


class _Points(NamedTuple):
    """The joint posterior of the treated rows' mean count, with treatment and without."""

    treated: np.ndarray
    untreated: np.ndarray
    weights: np.ndarray

    def mean_log_cmf(self) -> float:
        return float(self.weights @ np.log(self.treated / self.untreated))


def _at_scores(draws: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the draws' quantiles at these normal scores, with normal tails beyond the draws."""
    known = np.quantile(draws, special.ndtr(_SCORES))
    low, high = np.interp([-1, 1], _SCORES, known)
    slopes = np.where(scores < 0, low - known[0], known[-1] - high) / (_SCORES[-1] - 1)
    beyond = scores - scores.clip(_SCORES[0], _SCORES[-1])
    return np.interp(scores, _SCORES, known) + slopes * beyond


def _posterior(count: int, untreated: np.ndarray, prior: Any) -> _Points:
    """Weigh a Poisson count, draws of its mean without treatment, and the log CMF's prior.

    The grid reaches as much further as a normal prior of the same width would pull either mean.
    """
    logs = np.log(untreated)
    centre, sd = np.log(count + 0.5), 1 / np.sqrt(count + 0.5)
    low, middle, high = prior.ppf(special.ndtr([-1, 0, 1]))
    pull = abs(centre - logs.mean() - middle) / (sd**2 + logs.var() + (high - low) ** 2 / 4)
    scores = np.linspace(-1, 1, _ROWS)[:, None] * (6 + pull * logs.std())
    places = np.arange(_COLUMNS) + np.arange(_ROWS)[:, None] * _GOLDEN % 1
    treated = centre + sd * (2 * places / _COLUMNS - 1) * (9 + pull * sd)
    without = np.broadcast_to(_at_scores(logs, scores), treated.shape)
    of_prior = prior.logpdf(treated - without).clip(-1e9)
    weights = special.softmax(count * treated - np.exp(treated) - scores**2 / 2 + of_prior)
    kept = weights > 1e-12
    return _Points(np.exp(treated[kept]), np.exp(without[kept]), weights[kept])


class Scale(NamedTuple):
    """Sets counts against draws of their intensity without treatment."""

    prior: Any  # of the log CMF, frozen by SciPy
    added_sd: float  # of an error in the log of what would have been, which all sites share
    seed: int

    def errors(self, size: int) -> np.ndarray:
        """Factors for what would have been: the normal's quantiles, shuffled."""
        scores = special.ndtri((np.arange(size) + 0.5) / size)
        return np.exp(self.added_sd * np.random.default_rng([self.seed, 1]).permutation(scores))

    def effect(self, count: int, untreated: np.ndarray) -> Effect:
        """The estimate is the ratio of the two mean counts.

        The added error widens the intervals. It moves the estimate only as far as it moves the
        mean log CMF, which it does by leaving the prior more weight.
        """
        untreated = untreated.astype(float).clip(1e-9)
        points = plain = _posterior(count, untreated, self.prior)
        if self.added_sd > 0:
            widened = untreated.repeat(_REPEATS) * self.errors(len(untreated) * _REPEATS)
            points = _posterior(count, widened, self.prior)
        estimate = (plain.weights @ plain.treated) / (plain.weights @ plain.untreated)
        estimate *= np.exp(points.mean_log_cmf() - plain.mean_log_cmf())
        treated, without, weights = points
        prevented = (weights @ treated) * (1 / estimate - 1)
        return Effect(
            cmf=Factor.of_points(treated / without, weights, estimate),
            prevented=Factor.of_points(without - treated, weights, prevented),
            p_reduction=min(float(weights[treated < without].sum()), 1.0),
        )
