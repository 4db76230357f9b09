"""A distribution close to a large panel's posterior, which can be drawn from and evaluated.

It is a copula. Scores z are about normal, with the correlations at the mode, and each parameter is
a rising function of its own score that gives it the skew and the tails of its profile. A logit or a
logarithm of something small has a long tail on one side, and the others' means bend as it goes
there; both come out right, because the ridge is about straight in the scores.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special
from scipy.interpolate import PchipInterpolator

from ..optimisers.modes import Frame
from .profiles import Profile

# The scores are a mixture of two Student-t. The second keeps the weights bounded in the tails.
_FREEDOMS, _SHARES = (100.0, 4.0), (0.95, 0.05)
_KNOTS = 200
_TRUSTED = 4.2  # beyond this score the margin runs on in a straight line
_FOR_EVER = 1e6


class Margin(NamedTuple):
    """A parameter as a piecewise linear function of its score."""

    scores: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, profile: Profile) -> "Margin":
        """With a standard normal score, the parameter has the profile as its log density."""
        edges = np.linspace(max(profile.distances[0], -8), min(profile.distances[-1], 8), _KNOTS)
        values = PchipInterpolator(profile.distances, profile.values)(edges)
        masses = np.diff(values) * scipy.stats.norm.pdf((edges[1:] + edges[:-1]) / 2)
        scores = special.ndtri((np.r_[0, masses.cumsum()] / masses.sum()).clip(0, 1))
        scores, values = (knots[np.abs(scores) < _TRUSTED] for knots in (scores, values))
        slopes = np.diff(values)[[0, -1]] / np.diff(scores)[[0, -1]]
        reach = np.array([-_FOR_EVER, _FOR_EVER])
        low, high = np.array([scores[[0, -1]] + reach, values[[0, -1]] + slopes * reach]).T
        return cls(np.r_[low[0], scores, high[0]], np.r_[low[1], values, high[1]])

    def value(self, score: np.ndarray) -> np.ndarray:
        return np.interp(score, self.scores, self.values)

    def score(self, value: np.ndarray) -> np.ndarray:
        return np.interp(value, self.values, self.scores)

    def log_slope(self, value: np.ndarray) -> np.ndarray:
        """Of the value by the score."""
        piece = np.searchsorted(self.values[1:-1], value)
        return np.log(np.diff(self.values) / np.diff(self.scores))[piece]


class Proposal(NamedTuple):
    margins: list[Margin]
    root: np.ndarray  # of the scores' correlations

    @classmethod
    def of(cls, frame: Frame, profiles: list[Profile]) -> "Proposal":
        root = frame.root / np.linalg.norm(frame.root, axis=1, keepdims=True)
        return cls([Margin.of(profile) for profile in profiles], root)

    def draw(self, size: int, rng: np.random.Generator, widen: float = 1.0) -> np.ndarray:
        freedom = rng.choice(_FREEDOMS, (size, 1), p=_SHARES)
        round_ = rng.normal(size=(size, len(self.root))) * np.sqrt(freedom / rng.chisquare(freedom))
        scores = widen * self.root @ round_.T
        return np.column_stack([one.value(z) for one, z in zip(self.margins, scores, strict=True)])

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """Of rows."""
        pairs = list(zip(self.margins, theta.T, strict=True))
        round_ = np.linalg.solve(self.root, [one.score(values) for one, values in pairs]).T
        origin = np.zeros(len(self.root))
        parts = [
            np.log(share) + scipy.stats.multivariate_t(origin, df=freedom).logpdf(round_)
            for freedom, share in zip(_FREEDOMS, _SHARES, strict=True)
        ]
        log_stretch = sum(one.log_slope(values) for one, values in pairs)
        return np.logaddexp(*parts) - np.linalg.slogdet(self.root)[1] - log_stretch
