"""The predictive distribution of coming periods, from one fit or a mixture of several."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_whole, listing
from ...inference import budget
from ...inference.results.averages import INTERVAL, UnitMeans
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...maths import emission
from ...models.simulating.feedback import explosion_level
from ...notes import Kind, Note, of_kind
from ...panel.misreading import collapses
from ...panel.panel import Panel
from .ahead import expected_ahead, steps_ahead, tame_rate
from .coming_rows import Future, plan
from .members import ONLY_IF_ALONE, Member, member, runaways, shares
from .predictive import Predictive
from .quantiles import of_counts
from .rehearsal import Rehearsal, rehearse
from .revisions import Revisions, newest_counts

type Fits = Fit | Mapping[str, Fit]

_EXPLODED = (
    "Some simulated series explode, since lagged counts feed back too strongly. Do not use the "
    "means, and shorten the horizon. A term lag(...) of the formula is safer as log1p(lag(...))."
)


class Simulated(NamedTuple):
    """Arrays end in an axis of rows."""

    counts: np.ndarray  # (simulation, row)
    mean: np.ndarray
    p_zero: np.ndarray
    p_count_state: np.ndarray

    def explodes(self, panel: Panel) -> bool:
        if not panel.schema.feedback:
            return False
        upper, largest = of_counts(self.counts, INTERVAL[1:])[0], panel.known.max()
        tame = (self.mean < 100 * largest) & (self.mean < 10 * (upper + largest))
        return not (tame & (upper < explosion_level(panel.known))).all()


class Cone(NamedTuple):
    """One model's forecast of the rows that were asked for."""

    simulated: Simulated
    predictive: Predictive  # of some of the simulations, or of none if it is not needed
    serves: np.ndarray  # which rows it can speak for
    notes: list[Note]


class Outlook(NamedTuple):
    members: dict[str, Member]
    rehearsal: Rehearsal
    cones: dict[str, Cone]
    units: pd.Index  # the fitted ones, then any new ones and any sums
    row_unit: np.ndarray
    horizon: np.ndarray
    whole: Cone  # of the mixture
    explodes: bool
    sums: Mapping[Any, np.ndarray] = {}  # which units each has

    @property
    def posterior(self) -> Posterior:
        return next(iter(self.members.values())).posterior

    @property
    def panel(self) -> Panel:
        return self.posterior.model.panel

    @property
    def unit(self) -> pd.Index:
        return self.units[self.row_unit]

    @property
    def period(self) -> pd.Index:
        end = self.panel.counts.shape[1]
        return self.panel.period_labels(end, end + self.horizon.max())[self.horizon - 1]


class _Start(NamedTuple):
    posterior: Posterior  # on its corrected counts
    future: Future


def _start(posterior: Posterior, horizon: int | None, rows: pd.DataFrame | None) -> _Start:
    model, revisions = posterior.model, Revisions.of(newest_counts(posterior))
    if revisions is not None:
        posterior = posterior.on(model.on(revisions.applied(model.panel)))
    return _Start(posterior, plan(posterior.model.panel, horizon, rows, revisions))


def _simulate(posterior: Posterior, future: Future, task: budget.Task, kept: int) -> Cone:
    """Its predictive has at most `kept` components."""
    panel, rows, unit = posterior.model.panel, len(future.wanted), future.script.unit
    size = posterior.distinct(task)
    repeats = max(1, min(task.most, task.room) // size)
    counts, (positive, state) = np.zeros((size * repeats, rows), np.float32), np.zeros((2, rows))
    means = UnitMeans(len(counts), len(future.units), rows, False, tame_rate(panel))
    kept = min(kept, len(counts))
    chosen, components = np.arange(kept) * len(counts) // max(kept, 1), np.zeros((3, kept, rows))
    for at, _, _, step in steps_ahead(posterior, future, size, repeats):
        if_counting = -np.expm1(emission.log_zero(np.log(step.rate.clip(1e-300)), step.alpha))
        means.add(at, step.rows, unit[step.rows], step.rate, step.probability * step.rate)
        positive[step.rows] += (step.probability * if_counting).sum(axis=0)
        state[step.rows] += step.probability.sum(axis=0)
        counts[np.ix_(at, step.rows)] = step.counts
        _, slots, here = np.intersect1d(chosen, at, return_indices=True)
        for held, values in zip(components, (step.probability, step.rate, step.alpha), strict=True):
            held[np.ix_(slots, step.rows)] = values[here]
    wanted, mean = future.wanted, means.result()[future.wanted]
    simulated = Simulated(
        counts=counts[:, wanted],
        mean=expected_ahead(posterior, future, size, repeats) if posterior.unbounded else mean,
        p_zero=1 - positive[wanted] / len(counts),
        p_count_state=state[wanted] / len(counts),
    )
    predictive = Predictive.of_draws(*components[..., wanted])
    return Cone(simulated, predictive, np.ones(len(mean), bool), posterior.shortfall(task))


def _side_by_side[T: (Simulated, Predictive)](parts: list[T], order: np.ndarray) -> T:
    columns = (np.concatenate(same, axis=-1)[..., order] for same in zip(*parts, strict=True))
    return type(parts[0])(*columns)


def _direct(one: Member, starts: list[_Start], task: budget.Task) -> Cone:
    """Each fit simulates its own horizons, and what it must feed back. New units have no past."""
    cones, places = [], []
    for (_, horizons), (posterior, future) in zip(one.legs, starts, strict=True):
        is_own = np.isin(future.horizon, horizons)
        if (is_own & future.wanted).any():
            places.append(np.flatnonzero(is_own[future.wanted]))
            needed = is_own | (future.horizon <= horizons[-1] - horizons[0])
            own = future._replace(wanted=future.wanted & is_own).only(needed)
            cones.append(_simulate(posterior, own, task, task.most))
    order = np.argsort(np.concatenate(places))
    return Cone(
        simulated=_side_by_side([cone.simulated for cone in cones], order),
        predictive=_side_by_side([cone.predictive for cone in cones], order),
        serves=future.script.unit[future.wanted] < len(posterior.model.panel.units),
        notes=one.notes,
    )


def _from_predictive(cone: Cone, size: int, rng: np.random.Generator) -> Cone:
    counts = cone.predictive.draw(size, rng).astype(np.float32)
    return cone._replace(simulated=cone.simulated._replace(counts=counts))


def _mixed(cones: list[Cone], weights: np.ndarray) -> Cone:
    """But for its counts. `weights` are (cone, row)."""
    serves = np.array([cone.serves for cone in cones])
    weights = shares(weights, serves | ~serves.any(axis=0))
    figures = np.array([cone.simulated[1:] for cone in cones])
    return Cone(
        simulated=Simulated(np.zeros(0), *(weights[:, None] * figures).sum(axis=0)),
        predictive=Predictive.mixed([cone.predictive for cone in cones], weights),
        serves=serves.any(axis=0),
        notes=[note for cone in cones for note in cone.notes],
    )


def _rows(start: _Start) -> tuple[pd.Index, np.ndarray, str]:
    future = start.future
    units = future.units[future.script.unit[future.wanted]]
    return units, future.horizon[future.wanted], str(start.posterior.model.panel.periods[-1])


def _check_same_rows(starts: Mapping[str, _Start]) -> None:
    (first, one), *others = starts.items()
    for name, other in others:
        if not all(map(np.array_equal, _rows(one), _rows(other))):
            raise InputError(
                f"{name} and {first} forecast different units or periods, so they cannot be "
                "mixed. Fit them to the same data."
            )


def _about_collapses(posterior: Posterior) -> list[Note]:
    panel, newest = posterior.model.panel, newest_counts(posterior)
    counts = np.where(panel.seen, panel.known, np.nan)
    if newest is not None:
        counts[newest["unit"], newest["period"]] = newest["reported"]
    if not panel.schema.feedback or counts.shape[1] < 2:
        return []
    fell = np.flatnonzero(~np.isnan(collapses(counts[:, -1], counts[:, -2])))
    falls = [f"{panel.units[at]} ({counts[at, -2]:.0f} to {counts[at, -1]:.0f})" for at in fell]
    use = "as it stands" if Revisions.of(newest) is None else "as likely to be made up in part"
    text = (
        f"The last count fell far more than other units' in {listing(falls)}, and was taken {use}. "
        "If such a report is incomplete, leave its cell empty."
    )
    return of_kind(Kind.DATA, [text] * bool(falls))


def _cones(
    members: Mapping[str, Member],
    starts: Mapping[str, _Start],
    start_of: Callable[[Posterior], _Start],
    to_score: bool,
) -> dict[str, Cone]:
    cones, is_mixture = {}, len(members) > 1
    rows = len(next(iter(starts.values())).future.wanted) * len(members)
    for name, one in members.items():
        feeds_back = bool(one.posterior.model.panel.schema.feedback)
        task = budget.forecast(rows, is_redrawn=is_mixture and one.is_of_auto and feeds_back)
        if one.is_direct:
            legs = [starts[name], *(start_of(leg.posterior) for leg in one.legs[1:])]
            cones[name] = _direct(one, legs, budget.direct(task) if is_mixture else task)
        else:
            kept = budget.components(rows) if to_score or is_mixture else 0
            cone = _simulate(*starts[name], task, kept)
            cones[name] = cone._replace(notes=starts[name].future.notes + cone.notes)
    return cones


def _without_runaways(
    weights: pd.DataFrame,
    members: Mapping[str, Member],
    cones: Mapping[str, Cone],
    steps: np.ndarray,
) -> tuple[pd.DataFrame, list[Note]]:
    weights, left_out = weights.copy(), dict[str, list[int]]()
    means = {name: cones[name].simulated.mean for name in weights}
    for step in np.unique(steps):
        serves = {name: cones[name].serves & (steps == step) for name in means}
        for name in runaways(members, means, serves):
            weights.loc[step, name] *= ONLY_IF_ALONE
            left_out.setdefault(name, []).append(step)
    texts = [
        f"{name} runs far above the direct members at horizon {listing(horizons)}, and is left out "
        "of the mixture there."
        for name, horizons in left_out.items()
    ]
    return weights.div(weights.sum(axis=1), axis=0), of_kind(Kind.FAILURE, texts)


def look_ahead(
    fits: Fits,
    horizon: int | None,
    future: pd.DataFrame | None,
    *,
    jointly: bool = False,
    to_score: bool = False,
) -> Outlook:
    """`jointly` also finds how past errors went together, and `to_score` keeps every predictive."""
    if horizon is not None:
        check_whole("horizon", horizon, 1, 10_000)
    named = fits if isinstance(fits, Mapping) else {"": fits}
    if not named:
        raise InputError("There is no fit to forecast from.")
    posteriors = {name: posterior_of(fit).apart(at) for at, (name, fit) in enumerate(named.items())}
    start_of = partial(_start, horizon=horizon, rows=future)
    starts = {name: start_of(one) for name, one in posteriors.items()}
    _check_same_rows(starts)
    posterior, coming = next(iter(starts.values()))
    steps = coming.horizon[coming.wanted]
    members = {name: member(name, one, int(steps.max())) for name, one in posteriors.items()}
    cones = _cones(members, starts, start_of, to_score)
    wild = [
        k for k, one in starts.items() if cones[k].simulated.explodes(one.posterior.model.panel)
    ]
    all_explode = len(wild) == len(cones)
    sound = {name: one for name, one in members.items() if all_explode or name not in wild}
    rehearsal = rehearse(sound, int(steps.max()), jointly)
    weights, notes = _without_runaways(rehearsal.weights, members, cones, steps)
    whole, *others = (cones[name] for name in sound)
    if others or (wild and any(one.is_of_auto for one in sound.values())):
        whole = _mixed([whole, *others], weights.loc[steps].to_numpy().T)
        whole = _from_predictive(whole, budget.mixture(len(steps)), posterior.rng(Stream.MIXTURE))
    if all_explode:
        notes.append(Note(Kind.ESTIMATION, _EXPLODED))
    else:
        notes += of_kind(
            Kind.FAILURE, (f"{k} explodes, and is left out of the mixture." for k in wild)
        )
    return Outlook(
        members,
        rehearsal._replace(
            weights=weights.reindex(columns=list(members), fill_value=0.0).round(12)
        ),
        cones,
        units=coming.units,
        row_unit=coming.script.unit[coming.wanted],
        horizon=steps,
        whole=whole._replace(
            notes=coming.notes + whole.notes + notes + _about_collapses(posterior)
        ),
        explodes=all_explode,
    )
