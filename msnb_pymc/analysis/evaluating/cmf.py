"""A count over what it would have been, with its uncertainty."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...inference.results.averages import INTERVAL

Z = 1.959963984540054
_REPEATS = 10  # of each draw of the model, for the chance of the count itself
_GRID = np.linspace(-9, 7, 161)  # standard deviations of the log of a Poisson count


class Factor(NamedTuple):
    estimate: float = np.nan
    sd: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @classmethod
    def of_draws(cls, draws: np.ndarray, estimate: float) -> "Factor":
        lower, upper = np.quantile(draws, INTERVAL).tolist()
        return cls(float(estimate), float(draws.std(ddof=1)), lower, upper)


class Effect(NamedTuple):
    cmf: Factor
    prevented: Factor
    p_reduction: float


class Scale(NamedTuple):
    """Sets counts against draws of their intensity without treatment."""

    prior: Any  # of the log CMF, frozen by SciPy
    added_sd: float  # of an error in the log of what would have been, which all sites share
    seed: int

    def errors(self, size: int) -> np.ndarray:
        """Factors for what would have been: the normal's quantiles, shuffled."""
        scores = special.ndtri((np.arange(size) + 0.5) / size)
        return np.exp(self.added_sd * np.random.default_rng([self.seed, 1]).permutation(scores))

    def _treated(self, count: int, untreated: np.ndarray) -> np.ndarray:
        """Draws of the count's own intensity, as (draw, repeat). Only few counts feel the prior."""
        logs = np.log(count + 0.5) + _GRID / np.sqrt(count + 0.5)
        weights = count * logs - np.exp(logs)
        weights = weights + self.prior.logpdf(logs - np.log(untreated)[:, None]).clip(-1e4)
        below = special.softmax(weights, axis=1).cumsum(axis=1)
        marks = np.random.default_rng([self.seed, 0]).random((len(untreated), 1))
        marks = (marks + np.arange(_REPEATS)) / _REPEATS
        edges = logs + (logs[1] - logs[0]) / 2
        return np.exp([np.interp(own, sums, edges) for own, sums in zip(marks, below, strict=True)])

    def effect(self, count: int, untreated: np.ndarray) -> Effect:
        """The added error widens the intervals, and leaves the estimates where they are."""
        untreated = untreated.astype(float).clip(1e-9)
        treated = self._treated(count, untreated).ravel()
        widened = untreated.repeat(_REPEATS) * self.errors(len(treated))
        return Effect(
            cmf=Factor.of_draws(treated / widened, treated.mean() / untreated.mean()),
            prevented=Factor.of_draws(widened - treated, untreated.mean() - treated.mean()),
            p_reduction=float((treated < widened).mean()),
        )
