"""The treated sites' expected counts with and without their treatment, draw by draw."""

from typing import NamedTuple

import numpy as np

from ...data.building import arrange
from ...data.cells import Cells
from ...inference import budget
from ...inference.posterior import Batch, Posterior
from ...inference.result import Estimate
from ...maths import markov
from ...models.model import Draws, Model
from ...notes import Note
from ..interpreting.expected import plausible_theta
from .factor import Factor
from .study import Study


class Expected(NamedTuple):
    """Each site has its own level, as its counts in all periods show it."""

    treated: np.ndarray  # (draw, site): the total of its treated periods
    untreated: np.ndarray  # the same, had it not been treated
    untreated_by_period: np.ndarray  # (draw, period): over the sites, in all their periods
    is_point: bool  # then draw 0 is at the estimate, and the rest are from its normal
    notes: list[Note]

    @property
    def ratios(self) -> np.ndarray:
        return self.treated.sum(axis=1) / self.untreated.sum(axis=1)

    @property
    def cmf(self) -> Factor:
        return Factor.of_draws(self.ratios, self.ratios[0] if self.is_point else self.ratios.mean())

    @property
    def prevented(self) -> Factor:
        totals = (self.untreated - self.treated).sum(axis=1)
        return Factor.of_draws(totals, totals.mean())


def _mean(model: Model, draws: Draws, cells: Cells) -> np.ndarray:
    log_rate, _, chain = model.process(draws, cells)
    if not model.rule.has_zero_state:
        return np.exp(log_rate)
    no_evidence = np.zeros((2, *log_rate.shape))
    return markov.forward(chain, no_evidence, model.start).predicted * np.exp(log_rate)


def expect(study: Study, posterior: Posterior) -> Expected:
    panel, sites = study.model.panel, study.sites
    rows = panel.source()[0]
    never = rows.assign(**{study.column: rows[study.column] * 0})
    untreated_cells = arrange(panel.schema, never, roles=panel.roles).cells.at(sites)
    theta = plausible_theta(posterior) if posterior.is_point else posterior.theta
    model = study.model.on(panel.only(sites))
    own = Posterior(model, Estimate(theta[None], info=posterior.estimate.info))
    after, observed = study.after[sites], model.panel.observed

    def totals(batch: Batch) -> tuple[np.ndarray, ...]:
        treated = _mean(model, batch.draws, model.panel.cells)
        untreated = _mean(model, batch.draws, untreated_cells)
        by_site = ((mean * after).sum(axis=2) for mean in (treated, untreated))
        return *by_site, (untreated * observed).sum(axis=1)

    task = budget.TREATMENT
    parts = own.of_batches(totals, own.allowance(task), "The treated sites")
    treated, untreated, by_period = map(np.concatenate, zip(*parts, strict=True))
    return Expected(treated, untreated, by_period, posterior.is_point, own.shortfall(task))
