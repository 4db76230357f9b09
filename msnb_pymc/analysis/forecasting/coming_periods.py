"""An ensemble's forecast of the periods after its data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_whole, listing
from ...inference import budget
from ...inference.ensemble import Ensemble, is_direct
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...models.simulating.feedback import explosion_level
from ...notes import Kind, Note, of_kind
from ...panel.history import History
from ...panel.panel import Panel
from ...versions.completion import Revisions
from . import last_period
from .ceiling import due_to_covariates, saturated
from .coming_rows import Future, plan
from .paths import simulate
from .period_forecast import PeriodForecast, mixed
from .revisions import corrected, newest_counts

type ByHorizon = dict[int, PeriodForecast]

_WORTH_A_WARNING = 0.5  # of a member's mean total, left by the ceiling
_CUT = (
    "At horizon {} some of the models expect growth far beyond anything in the data. Their totals "
    "were held to twice the record, or to the recent trend if that is higher. If growth does not "
    "slow, the forecast will be too low."
)
_EXPLODED = (
    "Some simulated series explode, since lagged counts feed back too strongly. Do not use the "
    "means, and shorten the horizon. A term lag(...) of the formula is safer as log1p(lag(...))."
)


class Forecast(NamedTuple):
    ensemble: Ensemble
    units: pd.Index  # the fitted ones, then any new ones and any sums
    periods: ByHorizon  # of the mixture, with paths
    members: dict[str, ByHorizon]  # each one's own, if they were kept to be scored
    notes: list[Note]
    explodes: bool
    sums: Mapping[Any, np.ndarray] = {}  # which units each has
    unasked: str | None = None  # the name of a total that only its description needs

    @property
    def panel(self) -> Panel:
        return self.ensemble.first.model.panel

    def history(self) -> History:
        newest, sums = newest_counts(self.ensemble.first), self.sums.values()
        return History.of(self.panel, newest, self.units, sums, max(self.periods))


class _Start(NamedTuple):
    posterior: Posterior  # on its corrected counts
    future: Future

    @property
    def asked(self) -> tuple[pd.Index, np.ndarray, str]:
        """Return the unit and horizon of each wanted row, and the period that they follow."""
        future, last = self.future, self.posterior.model.panel.periods[-1]
        return (
            future.units[future.script.unit[future.wanted]],
            future.horizon[future.wanted],
            str(last),
        )


class _Request(NamedTuple):
    horizon: int | None
    rows: pd.DataFrame | None
    with_all_units: bool  # as a ceiling on their total needs

    def start(self, posterior: Posterior) -> _Start:
        """Correct the fit's newest counts, and lay out the rows that follow them."""
        model, revisions = posterior.model, Revisions.of(newest_counts(posterior))
        if revisions is not None:
            posterior = posterior.on(model.on(corrected(model.panel, revisions)))
        panel = posterior.model.panel
        return _Start(
            posterior, plan(panel, self.horizon, self.rows, revisions, self.with_all_units)
        )


def _of_member(
    ensemble: Ensemble, name: str, request: _Request, lead: _Start, is_mixed: bool
) -> tuple[ByHorizon, list[Note]]:
    """Number the units as the `lead` does. One that reads past counts leaves new ones out."""
    units, steps_asked, found, notes = lead.future.units, lead.asked[1], {}, []
    rows = budget.forecast_rows(len(units) * len(ensemble), steps_asked.max())
    for fitted, horizons in ensemble.stages(name, int(steps_asked.max())):
        is_lead = name == next(iter(ensemble)) and horizons[0] == 1
        posterior, future = start = lead if is_lead else request.start(fitted)
        if not all(map(np.array_equal, lead.asked, start.asked)):
            raise InputError(
                f"{name} and {next(iter(ensemble))} forecast different units or periods, so they "
                "cannot be mixed. Fit them to the same data."
            )
        panel, is_own = posterior.model.panel, np.isin(future.horizon, horizons)
        position = units.get_indexer(future.units)
        if panel.schema.feedback:
            position[len(panel.units) :] = -1
            position[position >= len(lead.posterior.model.panel.units)] = -1
        wanted = np.isin(future.horizon, steps_asked) if request.with_all_units else future.wanted
        future = future._replace(wanted=wanted & is_own & (position[future.script.unit] >= 0))
        if not future.wanted.any():
            continue
        task = budget.forecast(rows)
        if ensemble.is_auto and panel.schema.feedback and len(ensemble) > 1:
            task = budget.member(rows, is_direct(posterior))
        if is_direct(posterior):  # it needs only the counts that its terms reach back to
            future = future.only(is_own | (future.horizon <= horizons[-1] - horizons[0]))
        else:
            notes += future.notes + posterior.shortfall(task)
        kept = budget.components(rows) if is_mixed or panel.schema.feedback else 0
        for steps, own in simulate(posterior, future, task, kept).items():
            paths = own.paths if len(ensemble) == 1 else None
            found[steps] = own._replace(units=position[own.units], paths=paths)
    return found, notes


def _of_new_units(posterior: Posterior, future: Future) -> ByHorizon:
    """Forecast them from their covariates, at the level at which the known units have lately run.

    The model has no effect of a unit, so its dispersion holds what units differ by.
    """
    model = posterior.model
    fitted = np.exp(model.process(posterior.means).log_rate[0]) * model.panel.observed
    weights = 0.5 ** np.arange(fitted.shape[1])[::-1]
    level = (model.panel.totals @ weights + 0.5) / (fitted.sum(axis=0) @ weights + 0.5)
    future.script.cells["count"].offset[len(model.panel.units) :] += np.log(level)
    new = future._replace(wanted=future.wanted & (future.script.unit >= len(model.panel.units)))
    return simulate(posterior, new, budget.forecast(len(new.wanted)), 1)


def _due(posterior: Posterior, future: Future, steps: int) -> np.ndarray:
    """Return what `saturated` takes: the known units' rates by their covariates, now and then."""
    panel = posterior.model.panel
    then = future.script.cells.at(
        np.s_[: len(panel.units), panel.counts.shape[1] - 1 + steps - future.first]
    )
    return np.column_stack(
        [due_to_covariates(posterior, one) for one in (panel.cells.at(np.s_[:, -1]), then)]
    )


def _saturate(forecasts: ByHorizon, panel: Panel, of_covariates: _Start | None) -> set[int]:
    """Hold a member's forecasts under the ceiling, and return the horizons that it cut much."""
    cut = set()
    for steps, free in forecasts.items():
        due = _due(*of_covariates, steps) if of_covariates else np.ones((len(panel.units), 2))
        forecasts[steps] = saturated(free, panel, panel.counts.shape[1], steps, due)
        if forecasts[steps].mean.sum() < _WORTH_A_WARNING * free.mean.sum():
            cut.add(steps)
    return cut


def _mixture(members: list[ByHorizon], posterior: Posterior, future: Future) -> ByHorizon:
    """Mix the wanted rows, and draw their paths."""
    horizons, periods = np.unique(future.horizon[future.wanted]).tolist(), {}
    size = budget.mixture(budget.forecast_rows(len(future.units), horizons[-1]))
    for steps in horizons:
        whole = mixed([member[steps] for member in members if steps in member])
        wanted = np.isin(whole.units, future.script.unit[future.wanted & (future.horizon == steps)])
        periods[steps] = whole.at(wanted).with_paths(size, posterior.rng(Stream.MIXTURE, steps))
    return periods


def look_ahead(
    ensemble: Ensemble, horizon: int | None, rows: pd.DataFrame | None, to_score: bool = False
) -> Forecast:
    """Forecast the `rows`, or else every unit. `to_score` keeps all predictive distributions."""
    if horizon is not None:
        check_whole("horizon", horizon, 1, 10_000)
    request, fed = _Request(horizon, rows, ensemble.has_ceiling), ensemble.reading_counts
    lead = request.start(ensemble.stages(next(iter(ensemble)), 1)[0].posterior)
    panel, units = lead.posterior.model.panel, lead.future.units
    has_new_units = len(units) > len(panel.units)
    is_mixed = to_score or has_new_units or len(ensemble) > 1
    needs_covariates = rows is not None and fed and (ensemble.has_ceiling or has_new_units)
    of_covariates = request.start(ensemble.of_covariates()) if needs_covariates else None
    members, notes, cut = dict[str, ByHorizon](), list(lead.future.notes), set[int]()
    for name in ensemble:
        members[name], own_notes = _of_member(ensemble, name, request, lead, is_mixed)
        notes += own_notes
        if ensemble.has_ceiling and name in fed:
            cut |= _saturate(members[name], panel, of_covariates)
    parts = list(members.values())
    if of_covariates and has_new_units and len(fed) == len(ensemble):
        parts.append(_of_new_units(*of_covariates))
    periods, level = _mixture(parts, *lead), explosion_level(panel.known)
    is_unbounded = bool(fed) and not ensemble.has_ceiling
    explodes = is_unbounded and any(one.explodes(level) for one in periods.values())
    if explodes:
        notes.append(Note(Kind.ESTIMATION, _EXPLODED))
    if cut:
        notes.append(Note(Kind.ASSUMPTION, _CUT.format(listing(sorted(cut)))))
    doubts = [*last_period.in_all_units(panel)] or [*last_period.in_single_units(ensemble.first)]
    notes += ensemble.notes + of_kind(Kind.DATA, doubts)
    return Forecast(ensemble, units, periods, members if to_score else {}, notes, explodes)
