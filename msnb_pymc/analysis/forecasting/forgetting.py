"""A direct member's forecasts of its own past, as if it had not seen the periods around each.

With its many terms it has fitted much of what all units shared in those periods, so its errors
there would look more independent than they are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...inference.results.posterior import Posterior
from ...models.model import Draws
from .held_out import Cast
from .predictive import Predictive

_FOLDS, _WIDEST_FOLD = 4, 26  # the part of the periods that is forgotten, and the most of them


class Forgetful:
    """A direct member's fit for one horizon. One Newton step takes periods out of its rate."""

    def __init__(self, posterior: Posterior) -> None:
        self.model = posterior.model
        panel, at = self.model.panel, self.model.parameters.segments["count"].at
        process = self.model.process(Draws.shared(posterior.central[None], len(panel.units)))
        self.rate, self.alpha = np.exp(process.log_rate[0]), process.alpha[0]
        share = panel.observed / (1 + self.alpha * self.rate)
        self.matrix = panel.cells["count"].matrix.swapaxes(0, 1)  # (period, unit, column)
        columns = self.matrix.swapaxes(1, 2)
        self.gradients = (columns @ (share * (panel.counts - self.rate)).T[..., None])[..., 0]
        self.curvatures = (columns * (share * self.rate).T[:, None]) @ self.matrix
        priors = self.model.priors.table()
        prior = np.diag((self.model.default_priors if priors is None else priors)[at, 1] ** -2.0)
        self.curvature = self.curvatures.sum(axis=0) + prior

    def cast(self, t: int) -> Cast:
        panel = self.model.panel
        reach = min(len(self.matrix) // _FOLDS, _WIDEST_FOLD) // 2
        near = slice(max(0, t - reach), t + reach + 1)
        rest = self.curvature - self.curvatures[near].sum(axis=0)
        step = np.linalg.solve(rest, -self.gradients[near].sum(axis=0))
        rate = self.rate[:, t] * np.exp(self.matrix[t] @ step)
        predictive = Predictive.of_draws(
            np.ones((1, len(rate))), rate[None], self.alpha[None, :, t]
        )
        as_fitted = predictive._replace(rate=self.rate[None, :, t])  # as other members are scored
        log_score = as_fitted.log_pmf(panel.counts[:, t].clip(0))
        return Cast(predictive, rate, log_score, panel.observed[:, t])


class Forgetting(NamedTuple):
    fits: list[Forgetful]  # by horizon

    def casts(self, origin: int) -> Iterator[Cast]:
        for t, fit in zip(range(origin, len(self.fits[0].matrix)), self.fits, strict=False):
            yield fit.cast(t)
