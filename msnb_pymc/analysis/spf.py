"""A safety performance function (SPF), and the Highway Safety Manual's empirical Bayes weights.

The SPF is a negative binomial model of the covariates alone, fitted by maximum likelihood.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..inference.fitting import estimate_posterior
from ..inference.results.posterior import Posterior
from ..inference.settings import Settings
from ..models.model import Model
from ..models.without_past import without_past
from ..notes import Kind, Note


class Spf(NamedTuple):
    posterior: Posterior
    rates: np.ndarray  # (site, period): its predictions, and 0 where there is no count
    alpha: np.ndarray  # of each site. One that varies over time is averaged by the predictions

    @classmethod
    def of(cls, model: Model) -> "Spf":
        """Fit it with the model's terms, but without its zero state, effects and past counts."""
        plain = without_past(model)
        posterior = estimate_posterior(plain, Settings("mle", seed=0))
        process = plain.process(posterior.means)
        rates = np.exp(process.log_rate[0]) * plain.panel.observed
        alpha = (process.alpha[0] * rates).sum(axis=1) / rates.sum(axis=1).clip(1e-300)
        return cls(posterior, rates, alpha)

    @property
    def observed(self) -> np.ndarray:
        return self.posterior.model.panel.counts.clip(0).sum(axis=1)

    @property
    def factors(self) -> np.ndarray:
        """Return what empirical Bayes multiplies each site's prediction by.

        This is w + (1 − w) observed / predicted, with the weight w = 1 / (1 + alpha predicted).
        """
        return (1 + self.alpha * self.observed) / (1 + self.alpha * self.rates.sum(axis=1))

    def drawn_factors(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (draw, site) factors from the gamma posterior of which `factors` is the mean."""
        shape = 1 / self.alpha.clip(1e-12) + self.observed
        return rng.gamma(shape, self.factors / shape, (size, len(shape)))

    def doubts(self, subject: str, besides: Collection[Note]) -> list[Note]:
        """List the reasons to doubt it, as said of `subject`, but for those in `besides`."""
        kinds = (Kind.ESTIMATION, Kind.MISFIT)
        notes = [note for note in self.posterior.notes if note.kind in kinds]
        return [note.about(subject) for note in notes if note not in besides]
