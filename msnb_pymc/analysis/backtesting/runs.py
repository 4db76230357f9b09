"""One model, or the ensemble auto: fitted, and scored from some origins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, plural
from ...inference import streams
from ...inference.batch import run_all
from ...inference.ensemble import Ensemble
from ...inference.fitting import Job, Models, fit_jobs, make_jobs
from ...inference.results.fit import Fit, notes_of
from ...inference.streams import Stream
from ...models.binding import rebind
from ...models.simulating.feedback import explosion_level
from ...models.spec import AUTO
from ...notes import Kind, Note
from ...panel import unit_names
from ...versions.latest import Latest, latest
from ..forecasting.coming_periods import look_ahead
from ..forecasting.copula import Errors
from ..forecasting.hindcast import Hindcast
from ..forecasting.past_errors import past_errors
from ..forecasting.period_forecast import PeriodForecast
from ..forecasting.sums import Sums
from .scoring import Trial, of_sums, of_units

type _Tables = list[tuple[str, pd.DataFrame]]  # each with its model's name


@dataclass
class Run:
    key_names: tuple[str, str]  # of the unit and the period
    scores: _Tables = field(default_factory=list)
    totals: _Tables = field(default_factory=list)
    weights: pd.DataFrame | None = None
    members: dict[str, dict[str, Any]] = field(default_factory=dict)  # the options of auto's
    notes: dict[str, list[Note]] = field(default_factory=dict)  # by model
    failures: list[Note] = field(default_factory=list)

    @classmethod
    def of(cls, ensemble: Ensemble, horizon: int) -> "Run":
        panel = ensemble.first.model.panel
        weights = ensemble.weights(horizon) if ensemble.is_auto else None
        names = panel.unit_name, panel.period_name
        return cls(names, weights=weights, members=ensemble.options(horizon))


def grouped(jobs: Mapping[str, Job]) -> dict[str, dict[str, Job]]:
    """Group the jobs by the model that was asked for."""
    groups: dict[str, dict[str, Job]] = {}
    for name, job in jobs.items():
        groups.setdefault(AUTO if job.is_member else name, {})[name] = job
    return groups


class _Scorer(NamedTuple):
    ensemble: Ensemble
    sums: Sums
    errors: Errors | None  # of its past, if there are sums

    def tables(
        self, trial: Trial, whole: PeriodForecast, members: Mapping[str, PeriodForecast]
    ) -> tuple[_Tables, _Tables]:
        """Score the units under the model and any members of it, and the sums under the model."""
        name = AUTO if self.ensemble.is_auto else next(iter(self.ensemble))
        scores = [(own, of_units(trial, one)) for own, one in {name: whole, **members}.items()]
        if not (self.sums.are_wanted and (trial.counts[whole.units] >= 0).any()):
            return scores, []
        return scores, [(name, of_sums(trial, whole, self.sums, self.errors))]


class Holdout(NamedTuple):
    data: pd.DataFrame
    holdout: int
    horizon: int
    sums: Sums
    step: int | None = None  # the one held-out period before which to fit, and to forecast from


class _Trained(NamedTuple):
    fit: Fit
    rows: pd.DataFrame  # with the held-out ones
    origins: range


def _train(job: Job, plan: Holdout) -> _Trained:
    model = job.bind(plan.data)
    spec, whole = model.spec, model.panel
    periods = whole.counts.shape[1]
    modelled = periods - int(whole.observed.any(axis=0).argmax())
    if plan.holdout >= modelled or whole.schema.unit is None or whole.schema.period is None:
        raise InputError(
            f"A backtest needs --unit, --period and more periods than it holds out; there are "
            f"{modelled}, and --holdout is {plan.holdout}."
        )
    cut = periods - plan.holdout + (plan.step or 0)
    (rows, known), earlier, notes = whole.source(), whole.row_period < cut, whole.notes
    del model, whole
    trained = job.estimate(rebind(spec, rows[earlier], known))
    of_training = [note for note in trained.notes if note.kind is not Kind.DATA]
    fit = Fit(trained.model, trained.estimate, notes + of_training)
    return _Trained(fit, rows, range(cut, periods if plan.step is None else cut + 1))


def on_held_out(jobs: Mapping[str, Job], plan: Holdout) -> Run:
    fitted = run_all(_train, {name: (job, plan) for name, job in jobs.items()}, None, "Fits")
    ensemble = Ensemble({name: one.fit for name, one in fitted.results.items()})
    rows = {name: one.rows for name, one in fitted.results.items()}
    origins = next(iter(fitted.results.values())).origins
    hindcast = Hindcast(ensemble, origins, plan.horizon, rows)
    panel, history = hindcast.panel, hindcast.panel.history
    errors = past_errors(ensemble, plan.horizon) if plan.sums.are_wanted else None
    if errors is not None:  # units may have joined since
        fitted_as = ensemble.first.model.panel.units.get_indexer(panel.units)
        errors = Errors(*(part[..., fitted_as] * (fitted_as >= 0) for part in errors))
    scorer = _Scorer(ensemble, plan.sums, errors)

    def from_origin(origin: int) -> list[tuple[_Tables, _Tables, bool]]:
        found, level = [], explosion_level(panel.known[:, :origin])
        for t, (whole, members) in enumerate(hindcast.forecasts(origin), origin):
            horizon = t - origin + 1
            trial = Trial(
                panel.units,
                history[:, :origin],
                counts=panel.known[:, t],
                horizon=horizon,
                position=panel.first + t,
                origin=panel.first + origin,
                labels={"period": panel.period_labels(t, t + 1)[0]},
                seed=ensemble.first.rng(Stream.SCORES, t, horizon).integers(2**63),
            )
            explodes = not ensemble.has_ceiling and whole.explodes(level)
            found.append((*scorer.tables(trial, whole, members), explodes))
        return found

    run, explosions = Run.of(ensemble, plan.horizon), 0
    for found in streams.mapped(from_origin, origins, "Scoring"):
        for scores, totals, explodes in found:
            run.scores += scores
            run.totals += totals
            explosions += explodes
    run.notes = {
        k: notes_of(fit) + hindcast.notes[k] + ensemble.notes for k, fit in ensemble.items()
    }
    run.failures = fitted.notes
    if explosions:
        text = f"{next(iter(ensemble))} explodes in {plural(explosions, 'forecast')} of a period."
        run.failures.append(Note(Kind.FAILURE, text))
    return run


class Release(NamedTuple):
    data: pd.DataFrame  # the versions that had been released by then
    as_of: str
    number: int
    label: Any
    reported: pd.DataFrame  # unit × period: the counts then, up to the newest
    final: pd.DataFrame  # and the last versions of those in the periods to forecast
    sums: Sums


def _of_units(table: pd.DataFrame, units: pd.Index) -> np.ndarray:
    names = units.astype(str)
    return table.rename(unit_names.matches(table.index, names)).reindex(names).to_numpy()


def _forecast_then(jobs: Mapping[str, Job], known: Latest, release: Release) -> Run:
    fitted = fit_jobs(jobs, known, None)
    ensemble, end = Ensemble(fitted.results), release.reported.shape[1]
    panel = ensemble.first.model.panel
    late = end - 1 - release.reported.columns.get_loc(panel.periods[-1])
    reach = late + release.final.shape[1]
    result, run = look_ahead(ensemble, reach, None, to_score=True), Run.of(ensemble, reach)
    errors = past_errors(ensemble, reach) if release.sums.are_wanted else None
    scorer = _Scorer(ensemble, release.sums, errors)
    past, final = (_of_units(table, result.units) for table in (release.reported, release.final))
    for step, period in enumerate(release.final.columns):
        trial = Trial(
            result.units,
            past,
            counts=np.nan_to_num(final[:, step], nan=-1).astype(np.int64),
            horizon=step + 1,
            position=end + step,
            origin=release.number,
            labels={"period": period, "as_of": release.label},
            seed=ensemble.first.rng(Stream.SCORES, len(panel.periods), step).integers(2**63),
        )
        members = {name: own[late + trial.horizon] for name, own in result.members.items()}
        scores, totals = scorer.tables(trial, result.periods[late + trial.horizon], members)
        run.scores += scores
        run.totals += totals
    notes = [*known.notes, *result.notes, *fitted.notes]
    run.failures = [note.about(str(release.label)) for note in notes if note.kind is Kind.FAILURE]
    shared = [note for note in notes if note.kind is not Kind.FAILURE]
    run.notes = {name: notes_of(fit) + shared for name, fit in ensemble.items()}
    return run


def on_release(models: Models, options: Mapping[str, Any], release: Release) -> dict[str, Run]:
    """Return what `forecast` would have said on that day, with each model."""
    known = latest(release.data, release.as_of, options)
    groups = grouped(make_jobs(models, options, known.rows))
    tasks = {name: (jobs, known, release) for name, jobs in groups.items()}
    done = run_all(_forecast_then, tasks, None, "Models")
    next(iter(done.results.values())).failures += [n.about(str(release.label)) for n in done.notes]
    return done.results
