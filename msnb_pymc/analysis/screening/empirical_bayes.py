"""The Highway Safety Manual's estimate, from NB by maximum likelihood on the covariates alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulas.formula import Term
from ...inference.fitting import estimate_posterior
from ...inference.results.posterior import Posterior
from ...inference.settings import Settings
from ...models.binding import rebind
from ...models.model import Model
from ...models.spec import Spec
from ...notes import Kind, Note
from ...panel.panel import Roles
from ..forecasting.ahead import expected_ahead
from ..forecasting.coming_rows import plan


class EmpiricalBayes(NamedTuple):
    """For each unit wanted, in the next period."""

    expected: np.ndarray
    predicted: np.ndarray  # from the covariates alone
    notes: list[Note]


def _of_covariates(model: Model) -> Spec:
    """Plain NB without the terms, and the other parts, that read anyone's past counts."""
    schema, spec = model.panel.schema, model.spec.plain(dispersed=True).without_effects()
    past, fed = set(schema.feedback), schema.fed_parts

    def reads_past(term: Term) -> bool:
        return any(past.intersection(schema.count.factors[text].inner.sources) for text in term)

    kept = tuple(term for term in schema.formula.count if not reads_past(term))
    kept = kept if kept == schema.formula.count else tuple(dict.fromkeys([(), *kept]))
    return replace(
        spec,
        formula=str(replace(schema.formula, count=kept, zero=None, groups=())),
        spread=tuple(text for n, text in enumerate(spec.spread, 1) if f"spread{n}" not in fed),
        terms={name: text for name, text in spec.terms.items() if name not in fed},
    )


def _bound(model: Model) -> Model:
    """On all the fit's counts that it can use: more than the fit, if that waited for a lag."""
    panel, spec = model.panel, _of_covariates(model)
    nb = rebind(spec, *panel.source(), panel.roles)
    designs = nb.panel.schema.designs.values()
    freed = panel.given & np.all([design.usable(nb.panel.frame) for design in designs], axis=0)
    if not freed.any():
        return nb
    return rebind(spec, *panel.source(), Roles(panel.used | freed, panel.given & ~freed))


def empirical_bayes(posterior: Posterior, future_rows: pd.DataFrame | None) -> EmpiricalBayes:
    """A unit whose alpha varies over time takes its mean, weighted by the predicted counts."""
    model = _bound(posterior.model)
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
