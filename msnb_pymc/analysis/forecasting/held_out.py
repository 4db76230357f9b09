"""Forecasts of held-out counts, from the start of each held-out period."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...formulas.covariates import Columns
from ...inference import budget
from ...inference.results.averages import centre
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...models.simulating import simulation
from ...models.simulating.feedback import Feed
from ...notes import Note
from ...panel.panel import Panel
from .ahead import tame_rate
from .origins import find_origins, origin_afresh
from .predictive import Predictive


class Cast(NamedTuple):
    """One period's forecast from one origin. Arrays end in an axis of all units."""

    predictive: Predictive
    mean: np.ndarray
    log_score: np.ndarray  # of the counts that came
    covers: np.ndarray  # which units it is for


def mix(casts: Sequence[Cast]) -> Cast:
    """Each unit's equal mixture of the casts that cover it."""
    covers = np.array([cast.covers for cast in casts])
    weights = covers / covers.sum(axis=0).clip(1)
    with np.errstate(divide="ignore"):
        scores = np.where(covers, [cast.log_score for cast in casts], 0) + np.log(weights)
    parts = [one.predictive for one in casts]
    predictive = Predictive(
        mass=np.vstack([part.mass * weight for part, weight in zip(parts, weights, strict=True)]),
        rate=np.vstack([np.where(c, part.rate, 0) for part, c in zip(parts, covers, strict=True)]),
        alpha=np.vstack([part.alpha for part in parts]),
    )
    mean = (np.where(covers, [cast.mean for cast in casts], 0) * weights).sum(axis=0)
    return Cast(predictive, mean, np.logaddexp.reduce(scores), covers.any(axis=0))


class Forecaster:
    """A fit, and a longer panel. The shared parameters stay at the fit's.

    States, per-unit probabilities and all effects are updated by every count before an origin.
    One step ahead, the log score is an exact ratio of integrated likelihoods. Further ahead it
    comes from simulations of all units together, on the covariates that the rows really had.
    """

    def __init__(self, posterior: Posterior, panel: Panel, periods: range, horizon: int) -> None:
        """`periods` are the origins: each is the first period that a forecast does not know."""
        self.posterior, self.panel, self.horizon = posterior, panel, horizon
        cells = len(periods) * len(panel.units)
        model = posterior.model.on(panel.until(periods.stop))
        afresh = model.levels.size > 0 or model.spec.wander
        task = budget.scores(cells, len(periods) if afresh else 1)
        further, size = budget.further_scores(cells * (horizon - 1)), posterior.distinct(task)
        if afresh:
            self.origins = {t: origin_afresh(posterior, model, t, size) for t in periods}
        else:
            self.origins = dict.fromkeys(periods, find_origins(posterior, model, periods, size))
        self.notes: list[Note] = posterior.shortfall(task, *[further] * (horizon > 1))
        certain = posterior.is_certain and not panel.schema.feedback
        self._simulations = 1 if certain else posterior.allowance(further)
        self._feeds: dict[int, Feed] = {}
        if horizon > 1 and (feed := simulation.panel_feed(panel)):
            for origin in periods:
                feed = feed.after(1 if self._feeds else origin)
                self._feeds[origin] = feed.blind()

    def _script(self, origin: int, stop: int) -> simulation.Script:
        panel = self.panel
        inside = (panel.row_period >= origin) & (panel.row_period < stop)
        rows = inside & (panel.used | panel.given)
        cells = panel.cells.at(np.s_[:, origin:stop])
        for name in panel.schema.fed_parts:  # for a unit with no row; later cells hold counts
            last = (grid[:, [origin - 1]] for grid in panel.cells[name])
            cells[name] = Columns(*(grid.repeat(stop - origin, axis=1) for grid in last))
        return simulation.Script(
            rows=panel.frame[rows],
            unit=panel.row_unit[rows],
            period=panel.row_period[rows] - origin,
            cells=cells,
            start=panel.start - origin,
            resume=np.zeros(len(panel.units), dtype=int),
            feed=self._feeds.get(origin),
        )

    def _simulated(self, origin: int, stop: int) -> Iterator[Cast]:
        origins, script, units = (
            self.origins[origin],
            self._script(origin, stop),
            len(self.panel.units),
        )
        chosen = np.arange(self._simulations) * len(origins.theta) // self._simulations
        draws, before = origins.draws(origin).at(chosen), origins.before(origin)[chosen]
        rng = self.posterior.rng(Stream.FORECAST, origin)
        for t, step in enumerate(simulation.run(origins.model, draws, script, before, rng), origin):
            if t == origin:
                continue
            state, rate, alpha = np.zeros((3, len(chosen), units))
            at = script.unit[step.rows]
            state[:, at], rate[:, at], alpha[:, at] = step.probability, step.rate, step.alpha
            predictive = Predictive.of_draws(state, rate, alpha)
            log_score = predictive.log_pmf(self.panel.counts[:, t].clip(0))
            mean = centre(state * rate, False, tame_rate(self.panel.until(origin)))
            yield Cast(predictive, mean, log_score, self.panel.observed[:, t])

    def casts(self, origin: int) -> Iterator[Cast]:
        """Of each horizon in turn, while there are counts to score."""
        origins, observed = self.origins[origin], self.panel.observed
        at = origin - origins.periods.start
        yield Cast(
            origins.predictive(origin), origins.mean[at], origins.log_score[at], observed[:, origin]
        )
        stop = min(origin + self.horizon, observed.shape[1])
        if observed[:, origin + 1 : stop].any():
            yield from self._simulated(origin, stop)
