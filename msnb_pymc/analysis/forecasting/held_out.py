"""Forecasts of held-out counts, from the start of each held-out period."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...formulas.covariates import Columns
from ...inference import budget
from ...inference.results.averages import centre
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...models.simulating import simulation
from ...models.simulating.feedback import EXPLODING_SHARE, Feed
from ...notes import Note
from ...panel.building import arrange
from ...panel.panel import Panel
from .ahead import tame_rate
from .members import Leg, shares
from .origins import find_origins, origin_afresh
from .predictive import Predictive


class Cast(NamedTuple):
    """One period's forecast from one origin. Arrays end in an axis of all units."""

    predictive: Predictive
    mean: np.ndarray
    log_score: np.ndarray  # of the counts that came
    covers: np.ndarray  # which units it is for

    def explodes(self, level: float) -> bool:
        mass, rate, _ = self.predictive.of(self.covers)
        return bool(((mass * ~(rate < level)).sum(axis=0) > EXPLODING_SHARE).any())


def mix(casts: Sequence[Cast], weights: np.ndarray) -> Cast:
    """Each unit's mixture of the casts that cover it, which have a weight each."""
    covers = np.array([cast.covers for cast in casts])
    weights = shares(weights[:, None], covers)
    with np.errstate(divide="ignore"):
        scores = np.where(covers, [cast.log_score for cast in casts], 0) + np.log(weights)
    predictive = Predictive.mixed([cast.predictive for cast in casts], weights)
    mean = (np.where(covers, [cast.mean for cast in casts], 0) * weights).sum(axis=0)
    return Cast(predictive, mean, np.logaddexp.reduce(scores), covers.any(axis=0))


class Forecaster:
    """A fit, and a longer panel. The shared parameters stay at the fit's.

    States, per-unit probabilities and all effects are updated by every count before an origin.
    One step ahead, the log score is an exact ratio of integrated likelihoods. Further ahead it
    comes from simulations of all units together, on the covariates that the rows really had.
    """

    def __init__(
        self, posterior: Posterior, panel: Panel, origins: Sequence[int], horizons: range, most: int
    ) -> None:
        """Each of `origins` is the first period that a forecast does not know.

        If `horizons` begin after 1, no term reads a count that is younger than the first of them.
        """
        self.posterior, self.panel, self.horizons = posterior, panel, horizons
        stop = min(origins[-1] + horizons[0], panel.counts.shape[1])
        periods, model = range(origins[0], stop), posterior.model.on(panel.until(stop))
        afresh = model.levels.size > 0 or model.spec.wander
        task = budget.scores(len(periods) * len(panel.units), len(origins) if afresh else 1)
        further = budget.further_scores(len(origins) * len(panel.units) * (len(horizons) - 1))
        task, further = (one._replace(most=min(one.most, most)) for one in (task, further))
        size = posterior.distinct(task)
        if afresh:
            self.origins = {t: origin_afresh(posterior, model, t, size) for t in origins}
        else:
            self.origins = dict.fromkeys(periods, find_origins(posterior, model, periods, size))
        self.notes: list[Note] = posterior.shortfall(task, *[further] * (len(horizons) > 1))
        certain = posterior.is_certain and not panel.schema.feedback
        self._simulations = 1 if certain else posterior.allowance(further)
        self._feeds: dict[int, Feed] = {}
        if len(horizons) > 1 and (feed := simulation.panel_feed(panel)):
            for before, origin in pairwise([0, *origins]):
                feed = feed.after(origin - before)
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
            if t < origin + self.horizons[0]:
                continue
            state, rate, alpha = np.zeros((3, len(chosen), units))
            at = script.unit[step.rows]
            state[:, at], rate[:, at], alpha[:, at] = step.probability, step.rate, step.alpha
            predictive = Predictive.of_draws(state, rate, alpha)
            log_score = predictive.log_pmf(self.panel.counts[:, t].clip(0))
            mean = centre(state * rate, False, tame_rate(self.panel.until(origin)))
            yield Cast(predictive, mean, log_score, self.panel.observed[:, t])

    def casts(self, origin: int) -> Iterator[Cast]:
        """Of each horizon in turn, as far as the panel goes."""
        observed, t = self.panel.observed, origin + self.horizons[0] - 1
        if t >= observed.shape[1]:
            return
        origins = self.origins[t]
        at = t - origins.periods.start
        yield Cast(origins.predictive(t), origins.mean[at], origins.log_score[at], observed[:, t])
        stop = min(origin + self.horizons[-1], observed.shape[1])
        if observed[:, t + 1 : stop].any():
            yield from self._simulated(origin, stop)


class Relay:
    """The forecasters of one model: one for each of a direct member's fits."""

    def __init__(
        self,
        legs: Sequence[Leg],
        origins: Sequence[int],
        rows: pd.DataFrame | None = None,
        most: int = budget.SCORES.most,
    ) -> None:
        """`rows` are those of the longer panel; by default, the fits' own."""
        self.forecasters = []
        for posterior, horizons in legs:
            panel = posterior.model.panel
            panel = panel if rows is None else arrange(panel.schema.admitting(rows), rows)
            self.forecasters.append(Forecaster(posterior, panel, origins, horizons, most))
        self.panel = self.forecasters[0].panel
        self.notes = [note for one in self.forecasters for note in one.notes]

    def casts(self, origin: int) -> Iterator[Cast]:
        for forecaster in self.forecasters:
            yield from forecaster.casts(origin)


class Source(Protocol):
    def casts(self, origin: int) -> Iterator[Cast]: ...


def by_horizon(relays: Mapping[str, Source], origin: int) -> Iterator[dict[str, Cast]]:
    """The casts of models that share a grid, by their names."""
    for found in zip_longest(*(relay.casts(origin) for relay in relays.values())):
        yield {name: cast for name, cast in zip(relays, found, strict=True) if cast}
