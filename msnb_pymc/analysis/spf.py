"""A safety performance function (SPF), and the Highway Safety Manual's empirical Bayes weights.

The SPF is a negative binomial model of the covariates alone, fitted by maximum likelihood.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import listing
from ..inference.fitting import estimate_posterior
from ..inference.results.posterior import Posterior
from ..inference.settings import Settings
from ..models.model import Model
from ..models.without_past import without_past
from ..notes import Kind, Note

_MANY = 15  # crashes, of which a period would surely have some
_TREND = 0.1  # the share by which the last period may differ from the rest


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


def about_periods(spfs: Sequence[Spf]) -> Iterator[Note]:
    """Warn of a period with no crash at all, and of a last period that the SPFs miss by far."""
    panel = spfs[0].posterior.model.panel
    observed = sum(spf.posterior.model.panel.counts.clip(0) for spf in spfs)
    predicted = sum(spf.rates for spf in spfs)
    by_period, usual = np.sum(observed, axis=0), np.sum(predicted, axis=0)
    usual *= by_period.sum() / usual.sum()
    rows = panel.observed.sum(axis=0)
    if (is_empty := (by_period == 0) & (rows * by_period.sum() / rows.sum() > _MANY)).any():
        yield Note(
            Kind.DATA,
            f"No site has any crash in {listing(panel.periods[is_empty])}, which lowers every "
            "estimate. If a file of crashes is missing, add it, or leave that out with --where.",
        )
    elif abs(by_period[-1] - usual[-1]) > max(_TREND * usual[-1], 4 * np.sqrt(usual[-1])):
        yield Note(
            Kind.MISFIT,
            f"{panel.periods[-1]} had {by_period[-1]:,} crashes, where the level of all periods "
            f"gives {usual[-1]:,.0f}. The estimates are at that average level. For the latest "
            f"level, add C({panel.period_name}) to the formula.",
        )
