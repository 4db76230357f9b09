"""The treated sites' expected counts with and without their treatment, draw by draw."""

from typing import NamedTuple

import numpy as np

from ...inference import budget
from ...inference.results.posterior import Batch, Posterior
from ...inference.streams import Stream
from ...maths import emission, markov
from ...models import per_unit
from ...models.model import Draws, Model, Process
from ...notes import Note
from ...panel.building import arrange
from ..interpreting import expected
from .cmf import Factor
from .study import Study


class Expected(NamedTuple):
    """Each site has its own level, as its counts in all periods show it."""

    treated: np.ndarray  # (draw, site): the total of its treated periods
    untreated: np.ndarray  # the same, had it not been treated
    untreated_by_period: np.ndarray  # (draw, period): over the sites, in all their periods
    counts_by_period: np.ndarray  # the same, with the chance of the counts themselves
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


def _long_run(model: Model, process: Process) -> np.ndarray:
    """P(count state) with no count known."""
    no_evidence = np.zeros((2, *process.log_rate.shape))
    return markov.forward(process.chain, no_evidence, model.start).predicted


def _treated(model: Model, draws: Draws, untreated: Process) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean as treated, given the site's counts; and its untreated P(count state).

    That is the probability which the counts show, scaled by what the treatment did to it.
    """
    if not model.rule.has_zero_state:
        return np.exp(model.process(draws).log_rate), np.ones(untreated.log_rate.shape)
    treated, run = per_unit.run_filter(model, draws)
    seen = markov.smooth(treated.chain, run)
    scaled = seen * _long_run(model, untreated) / _long_run(model, treated).clip(1e-300)
    return seen * np.exp(treated.log_rate), scaled


def expect(study: Study, posterior: Posterior) -> Expected:
    panel, sites = study.model.panel, study.sites
    rows = panel.source()[0]
    never = rows.assign(**{k: rows[k].mask(rows[k].notna(), v) for k, v in study.untreated.items()})
    untreated_cells = arrange(panel.schema, never, roles=panel.roles).cells.at(sites)
    theta = posterior.theta
    if posterior.is_point:
        theta = posterior.plausible(posterior.allowance(expected.task(posterior)))
    model = study.model.on(panel.only(sites))
    own = Posterior.of_draws(model, theta, posterior.estimate.info)
    after, observed = study.after[sites], model.panel.observed

    def totals(batch: Batch) -> tuple[np.ndarray, ...]:
        process = model.process(batch.draws, untreated_cells)
        treated, untreated_state = _treated(model, batch.draws, process)
        untreated = untreated_state * np.exp(process.log_rate)
        rng = own.rng(Stream.REPLICATES, int(batch.at[0]))
        chance = untreated_state.clip(1e-300, 1)
        rate = (rng.random(chance.shape) < chance) * untreated / chance
        counts = emission.draw(rate, np.broadcast_to(process.alpha, rate.shape), rng)
        by_site = ((mean * after).sum(axis=2) for mean in (treated, untreated))
        return *by_site, (untreated * observed).sum(axis=1), (counts * observed).sum(axis=1)

    task = budget.TREATMENT
    parts = own.of_batches(totals, own.allowance(task), "The treated sites")
    treated, untreated, by_period, counts = map(np.concatenate, zip(*parts, strict=True))
    return Expected(treated, untreated, by_period, counts, posterior.is_point, own.shortfall(task))
