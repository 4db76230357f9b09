"""The Highway Safety Manual's estimate, from NB by maximum likelihood on the same rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.panel import Roles
from ...inference import budget
from ...inference.fitting import estimate_posterior
from ...inference.posterior import Posterior
from ...inference.settings import Settings
from ...models.binding import rebind
from ...models.model import Model
from ...notes import Kind, Note
from ..forecasting.ahead import expected_ahead
from ..forecasting.coming_rows import plan


class EmpiricalBayes(NamedTuple):
    """For each unit wanted, in the next period."""

    expected: np.ndarray
    predicted: np.ndarray  # from the covariates alone
    notes: list[Note]


def _roles(model: Model) -> Roles:
    """A count that only the zero state's lag kept out of the fit is one that NB can use."""
    panel, segments = model.panel, model.parameters.segments.values()
    designs = [one.design for one in segments if one.design and not one.part.in_chain]
    freed = panel.given & np.all([design.usable(panel.frame) for design in designs], axis=0)
    return Roles(used=panel.used | freed, given=panel.given & ~freed)


def empirical_bayes(posterior: Posterior, future_rows: pd.DataFrame | None) -> EmpiricalBayes:
    """A unit whose alpha varies over time takes its mean, weighted by the predicted counts."""
    panel = posterior.model.panel
    spec = replace(posterior.model.spec.plain(dispersed=True), random_intercept=False)
    model = rebind(spec, *panel.source(), _roles(posterior.model))
    nb = estimate_posterior(model, Settings("mle", seed=0))
    process = model.process(nb.means)
    rate = np.exp(process.log_rate[0]) * model.panel.observed
    past, observed = rate.sum(axis=1), model.panel.counts.clip(0).sum(axis=1)
    alpha = (process.alpha[0] * rate).sum(axis=1) / past.clip(1e-300)
    # This is w + (1 - w) observed / past, with the manual's weight w = 1 / (1 + alpha past).
    factor = (1 + alpha * observed) / (1 + alpha * past)
    future = plan(model.panel, 1, future_rows)
    factor = np.append(factor, np.ones(len(future.units) - len(factor)))
    simulates_lags = bool(model.panel.schema.feedback) and not future.wanted.all()
    repeats = nb.allowance(budget.FORECAST) if simulates_lags else 1
    predicted = expected_ahead(nb, future, 1, repeats)
    notes = [
        note.about("The NB model behind eb_expected")
        for note in nb.notes
        if note.kind in (Kind.ESTIMATION, Kind.MISFIT) and note not in posterior.notes
    ]
    return EmpiricalBayes(predicted * factor[future.script.unit[future.wanted]], predicted, notes)
