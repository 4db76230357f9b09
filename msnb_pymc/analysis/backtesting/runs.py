"""One model, or auto's members and their mixture: fitted, and scored from some origins."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, plural
from ...inference import streams
from ...inference.batch import run_all
from ...inference.fitting import Job, Models, fit_jobs, make_jobs
from ...inference.results.fit import notes_of, posterior_of
from ...inference.streams import Stream
from ...models.binding import bind, rebind
from ...models.simulating.feedback import explosion_level
from ...models.spec import AUTO
from ...notes import Kind, Note
from ...panel import unit_names
from ...versions.latest import Latest, latest
from ..forecasting.cones import Cone
from ..forecasting.held_out import Cast, Relay, by_horizon, mix
from ..forecasting.joint import Errors
from ..forecasting.members import ONLY_IF_ALONE, Member, member, runaways
from ..forecasting.outlook import look_ahead
from ..forecasting.rehearsal import Rehearsal, rehearse
from ..forecasting.sums import Sums
from .scoring import Trial, of_sums, of_units

type _Tables = list[tuple[str, pd.DataFrame]]  # each with its model's name


@dataclass
class Run:
    key_names: tuple[str, str]  # of the unit and the period
    scores: _Tables = field(default_factory=list)
    totals: _Tables = field(default_factory=list)
    weights: pd.DataFrame | None = None
    recipes: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: dict[str, list[Note]] = field(default_factory=dict)  # by model
    failures: list[Note] = field(default_factory=list)

    def describe(
        self, jobs: Mapping[str, Job], members: Mapping[str, Member], rehearsal: Rehearsal
    ) -> None:
        for name, one in members.items():
            if jobs[name].recipe:
                self.recipes |= one.recipes(name, jobs[name].recipe)
                self.weights = rehearsal.weights


def grouped(jobs: Mapping[str, Job]) -> dict[str, dict[str, Job]]:
    """By the model that was asked for."""
    groups: dict[str, dict[str, Job]] = {}
    for name, job in jobs.items():
        groups.setdefault(AUTO if job.recipe else name, {})[name] = job
    return groups


def _scored(
    trial: Trial, casts: Mapping[str, Cast], sums: Sums, rehearsal: Rehearsal
) -> tuple[_Tables, _Tables]:
    """The first of `casts` is the model that was asked for, and any others are its members."""
    scores = [(name, of_units(trial, cast)) for name, cast in casts.items()]
    name, cast = next(iter(casts.items()))
    if not (sums.are_wanted and cast.covers.any()):
        return scores, []
    return scores, [(name, of_sums(trial, cast, sums, rehearsal.errors))]


class Holdout(NamedTuple):
    data: pd.DataFrame
    holdout: int
    horizon: int
    sums: Sums
    step: int | None = None  # the one held-out period before which to fit, and to forecast from


class _Trained(NamedTuple):
    member: Member
    relay: Relay
    origins: range
    notes: list[Note]


def _train(name: str, job: Job, plan: Holdout) -> _Trained:
    model = bind(job.spec, plan.data)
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
    trained = member(name, job.estimate(rebind(spec, rows[earlier], known)), plan.horizon)
    origins = range(cut, periods if plan.step is None else cut + 1)
    relay = Relay(trained.legs, origins, rows)
    of_training = [note for note in trained.posterior.notes if note.kind is not Kind.DATA]
    return _Trained(trained, relay, origins, notes + of_training + trained.notes + relay.notes)


def _about_explosions(explosions: Counter[str], is_mixture: bool) -> Iterator[Note]:
    ending = ", and is left out of the mixture there unless all do." if is_mixture else "."
    fault = "explodes, or runs far above the direct members," if is_mixture else "explodes"
    for name, times in explosions.items():
        text = f"{name} {fault} in {plural(times, 'forecast')} of a period"
        yield Note(Kind.FAILURE, text + ending)


def on_held_out(jobs: Mapping[str, Job], plan: Holdout) -> Run:
    fitted = run_all(_train, {name: (name, job, plan) for name, job in jobs.items()}, None, "Fits")
    members = {name: one.member for name, one in fitted.results.items()}
    relays = {name: one.relay for name, one in fitted.results.items()}
    first = next(iter(fitted.results.values()))
    panel, posterior = first.relay.panel, first.member.posterior
    history, rehearsal = panel.history, rehearse(members, plan.horizon, plan.sums.are_wanted)
    if rehearsal.errors is not None:  # units may have joined since
        fitted_as = posterior.model.panel.units.get_indexer(panel.units)
        errors = Errors(*(part[..., fitted_as] * (fitted_as >= 0) for part in rehearsal.errors))
        rehearsal = rehearsal._replace(errors=errors)

    def from_origin(origin: int) -> tuple[_Tables, _Tables, list[str]]:
        scores: _Tables = []
        totals: _Tables = []
        exploded: list[str] = []
        level, past = explosion_level(panel.known[:, :origin]), history[:, :origin]
        for t, casts in enumerate(by_horizon(relays, origin), origin):
            horizon = t - origin + 1
            wild = [name for name, cast in casts.items() if cast.explodes(level)]
            if first.member.is_of_auto:
                means = {name: cast.mean for name, cast in casts.items() if name not in wild}
                wild += runaways(members, means, {name: casts[name].covers for name in means})
                weights = rehearsal.weights.loc[horizon, list(casts)]
                weights[wild] *= ONLY_IF_ALONE
                casts = {AUTO: mix(list(casts.values()), weights.to_numpy())} | casts
            trial = Trial(
                panel.units,
                past,
                counts=panel.known[:, t],
                horizon=horizon,
                position=panel.first + t,
                origin=panel.first + origin,
                labels={"period": panel.period_labels(t, t + 1)[0]},
                seed=posterior.rng(Stream.SCORES, t, horizon).integers(2**63),
            )
            own, summed = _scored(trial, casts, plan.sums, rehearsal)
            scores, totals, exploded = scores + own, totals + summed, exploded + wild
        return scores, totals, exploded

    run, explosions = Run((panel.unit_name, panel.period_name)), Counter[str]()
    for scores, totals, exploded in streams.mapped(from_origin, first.origins, "Scoring"):
        run.scores += scores
        run.totals += totals
        explosions.update(exploded)
    run.notes = {name: one.notes for name, one in fitted.results.items()}
    run.failures = [*fitted.notes, *_about_explosions(explosions, first.member.is_of_auto)]
    run.describe(jobs, members, rehearsal)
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


def _as_cast(cone: Cone, rows: np.ndarray, counts: np.ndarray) -> Cast:
    predictive = cone.predictive.of(rows)
    log_score = predictive.log_pmf(counts.clip(0))
    return Cast(predictive, cone.simulated.mean[rows], log_score, counts >= 0)


def _forecast_then(jobs: Mapping[str, Job], known: Latest, release: Release) -> Run:
    fitted = fit_jobs(jobs, known, None)
    first = next(iter(fitted.results))
    panel, end = posterior_of(fitted.results[first]).model.panel, release.reported.shape[1]
    late = end - 1 - release.reported.columns.get_loc(panel.periods[-1])
    reach = late + release.final.shape[1]
    outlook = look_ahead(
        fitted.results, reach, None, jointly=release.sums.are_wanted, to_score=True
    )
    cones = {AUTO: outlook.whole} | outlook.cones if jobs[first].recipe else outlook.cones
    run = Run((panel.unit_name, panel.period_name))
    past, final = (_of_units(table, outlook.units) for table in (release.reported, release.final))
    for step, period in enumerate(release.final.columns):
        trial = Trial(
            outlook.units,
            past,
            counts=np.nan_to_num(final[:, step], nan=-1).astype(np.int64),
            horizon=step + 1,
            position=end + step,
            origin=release.number,
            labels={"period": period, "as_of": release.label},
            seed=outlook.posterior.rng(Stream.SCORES, len(panel.periods), step).integers(2**63),
        )
        rows = np.flatnonzero(outlook.horizon == late + trial.horizon)
        casts = {name: _as_cast(cone, rows, trial.counts) for name, cone in cones.items()}
        scores, totals = _scored(trial, casts, release.sums, outlook.rehearsal)
        run.scores += scores
        run.totals += totals
    notes = [*known.notes, *outlook.whole.notes, *fitted.notes]
    run.failures = [note.about(str(release.label)) for note in notes if note.kind is Kind.FAILURE]
    shared = [note for note in notes if note.kind is not Kind.FAILURE]
    run.notes = {name: notes_of(fit) + shared for name, fit in fitted.results.items()}
    run.describe(jobs, outlook.members, outlook.rehearsal)
    return run


def on_release(models: Models, options: Mapping[str, Any], release: Release) -> dict[str, Run]:
    """What `forecast` would have said on that day, with each model."""
    known = latest(release.data, release.as_of, options)
    groups = grouped(make_jobs(models, options, known.rows))
    tasks = {name: (jobs, known, release) for name, jobs in groups.items()}
    done = run_all(_forecast_then, tasks, None, "Models")
    next(iter(done.results.values())).failures += [n.about(str(release.label)) for n in done.notes]
    return done.results
