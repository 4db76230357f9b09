"""An ensemble's forecasts of counts that are known by now, from origins in the past."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise, zip_longest

import numpy as np
import pandas as pd

from ...formulas.covariates import Columns
from ...inference import budget
from ...inference.ensemble import Ensemble
from ...inference.results.averages import centre
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...models.simulating import simulation
from ...models.simulating.feedback import Feed
from ...notes import Note
from ...panel.building import arrange, completed_rows
from ...panel.panel import Panel
from .ceiling import due_to_covariates, saturated
from .origins import find_origins, origin_afresh
from .paths import tame_rate
from .period_forecast import PeriodForecast, mixed
from .predictive import Predictive


class _OfOneFit:
    """A fit, and a longer panel. The shared parameters stay at the fit's.

    States, per-unit probabilities and all effects are updated by every count before an origin.
    One step ahead, the log score is an exact ratio of integrated likelihoods. Further ahead it
    comes from simulations of all units together, on the covariates that the rows really had.
    """

    def __init__(
        self, posterior: Posterior, panel: Panel, origins: Sequence[int], horizons: range, most: int
    ) -> None:
        """Each of `origins` is the first period that a forecast does not know.

        If `horizons` begin after 1, the fit may read no count that is younger than the first of
        them, by a term or through an effect.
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
            needed = [t for t in np.add(origins, horizons[0] - 1).tolist() if t < stop]
            self.origins = {t: origin_afresh(posterior, model, t, size) for t in needed}
        else:
            self.origins = dict.fromkeys(periods, find_origins(posterior, model, periods, size))
        tasks = [task, further] if len(horizons) > 1 else [task]
        self.notes: list[Note] = posterior.shortfall(*tasks)
        certain = posterior.is_certain and not panel.schema.feedback
        self._simulations = 1 if certain else posterior.allowance(further)
        self._feeds: dict[int, Feed] = {}
        self._rows = completed_rows(panel) if len(horizons) > 1 else panel.frame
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
            rows=self._rows[rows],
            unit=panel.row_unit[rows],
            period=panel.row_period[rows] - origin,
            cells=cells,
            start=panel.start - origin,
            resume=np.zeros(len(panel.units), dtype=int),
            feed=self._feeds.get(origin),
        )

    def _simulated(self, origin: int, stop: int) -> Iterator[PeriodForecast]:
        origins, script = self.origins[origin], self._script(origin, stop)
        chosen = np.arange(self._simulations) * len(origins.theta) // self._simulations
        draws, before = origins.draws(origin).at(chosen), origins.before(origin)[chosen]
        rng = self.posterior.rng(Stream.FORECAST, origin)
        for t, step in enumerate(simulation.run(origins.model, draws, script, before, rng), origin):
            if t < origin + self.horizons[0]:
                continue
            state, rate, alpha = np.zeros((3, len(chosen), len(self.panel.units)))
            at = script.unit[step.rows]
            state[:, at], rate[:, at], alpha[:, at] = step.probability, step.rate, step.alpha
            mean = centre(state * rate, False, tame_rate(self.panel.until(origin)))
            yield self._of_counted(t, Predictive.of_draws(state, rate, alpha), mean)

    def _of_counted(self, t: int, predictive: Predictive, mean: np.ndarray) -> PeriodForecast:
        units = np.flatnonzero(self.panel.observed[:, t])
        return PeriodForecast.of(units, predictive.of(units))._replace(mean=mean[units])

    def forecasts(self, origin: int) -> Iterator[PeriodForecast]:
        """Forecast the units that have a count, at each horizon as far as the panel goes."""
        observed, t = self.panel.observed, origin + self.horizons[0] - 1
        if t >= observed.shape[1]:
            return
        origins = self.origins[t]
        at = t - origins.periods.start
        first = self._of_counted(t, origins.predictive(t), origins.mean[at])
        yield first._replace(log_score=origins.log_score[at, first.units])
        stop = min(origin + self.horizons[-1], observed.shape[1])
        if observed[:, t + 1 : stop].any():
            yield from self._simulated(origin, stop)


class Hindcast:
    """It has the members, the ceiling and the mixture that a forecast from each origin would."""

    def __init__(
        self,
        ensemble: Ensemble,
        origins: Sequence[int],
        horizon: int,
        rows: Mapping[str, pd.DataFrame] | None = None,
        most: int = budget.SCORES.most,
    ) -> None:
        """`rows` has each member's longer panel, by default its own. `most` limits the draws."""

        def panel_of(name: str, posterior: Posterior) -> Panel:
            own = posterior.model.panel
            return own if rows is None else arrange(own.schema.admitting(rows[name]), rows[name])

        self._fits = {
            name: [
                _OfOneFit(posterior, panel_of(name, posterior), origins, horizons, most)
                for posterior, horizons in ensemble.stages(name, horizon)
            ]
            for name in ensemble
        }
        self.panel = next(iter(self._fits.values()))[0].panel
        self.notes = {k: [n for one in own for n in one.notes] for k, own in self._fits.items()}
        self._bounded = ensemble.reading_counts if ensemble.has_ceiling else []
        if self._bounded:
            of_covariates = ensemble.of_covariates()
            self._due = due_to_covariates(
                of_covariates, panel_of(next(iter(ensemble)), of_covariates).cells
            )

    def forecasts(self, origin: int) -> Iterator[tuple[PeriodForecast, dict[str, PeriodForecast]]]:
        """Yield the mixture and its members at each horizon in turn."""
        each = (chain(*(one.forecasts(origin) for one in own)) for own in self._fits.values())
        for steps, found in enumerate(zip_longest(*each), 1):
            members = {name: one for name, one in zip(self._fits, found, strict=True) if one}
            for name in members.keys() & self._bounded:
                due = self._due[:, [origin - 1, origin + steps - 1]]
                members[name] = saturated(members[name], self.panel, origin, steps, due)
            yield mixed(list(members.values())), members
