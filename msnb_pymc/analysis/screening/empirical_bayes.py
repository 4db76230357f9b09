"""The Highway Safety Manual's estimate, from NB by maximum likelihood on the covariates alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inference.fitting import estimate_posterior
from ...inference.results.posterior import Posterior
from ...inference.settings import Settings
from ...models.without_past import without_past
from ...notes import Kind, Note
from ..forecasting.coming_rows import plan
from ..forecasting.paths import expected_ahead


class EmpiricalBayes(NamedTuple):
    """For each unit wanted, in the next period."""

    expected: np.ndarray
    predicted: np.ndarray  # from the covariates alone
    notes: list[Note]


def empirical_bayes(posterior: Posterior, future_rows: pd.DataFrame | None) -> EmpiricalBayes:
    """A unit whose alpha varies over time takes its mean, weighted by the predicted counts."""
    model = without_past(posterior.model)
    nb = estimate_posterior(model, Settings("mle", seed=0))
    process = model.process(nb.means)
    rate = np.exp(process.log_rate[0]) * model.panel.observed
    past, observed = rate.sum(axis=1), model.panel.counts.clip(0).sum(axis=1)
    alpha = (process.alpha[0] * rate).sum(axis=1) / past.clip(1e-300)
    # This is w + (1 - w) observed / past, with the manual's weight w = 1 / (1 + alpha past).
    factor = (1 + alpha * observed) / (1 + alpha * past)
    future = plan(model.panel, 1, future_rows)
    factor = np.append(factor, np.ones(len(future.units) - len(factor)))
    predicted = expected_ahead(nb, future, 1)
    notes = [
        note.about("The NB model behind eb_expected")
        for note in nb.notes
        if note.kind in (Kind.ESTIMATION, Kind.MISFIT) and note not in posterior.notes
    ]
    return EmpiricalBayes(predicted * factor[future.script.unit[future.wanted]], predicted, notes)
