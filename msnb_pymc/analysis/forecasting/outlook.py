"""The predictive distribution of coming periods, from one fit or a mixture of several."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_whole, listing
from ...inference import budget
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...notes import Kind, Note, of_kind
from ...panel.panel import Panel
from .cones import Cone, Simulated, Start, cones_of, start_from
from .members import ONLY_IF_ALONE, Member, member, runaways, shares
from .predictive import Predictive
from .rehearsal import Rehearsal, rehearse
from .revisions import about_collapses

type Fits = Fit | Mapping[str, Fit]

_EXPLODED = (
    "Some simulated series explode, since lagged counts feed back too strongly. Do not use the "
    "means, and shorten the horizon. A term lag(...) of the formula is safer as log1p(lag(...))."
)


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


def _mixed(cones: list[Cone], weights: np.ndarray, rng: np.random.Generator) -> Cone:
    """`weights` are (cone, row)."""
    serves = np.array([cone.serves for cone in cones])
    weights = shares(weights, serves | ~serves.any(axis=0))
    figures = np.array([cone.simulated[1:] for cone in cones])
    predictive = Predictive.mixed([cone.predictive for cone in cones], weights)
    counts = predictive.draw(budget.mixture(weights.shape[1]), rng).astype(np.float32)
    return Cone(
        simulated=Simulated(counts, *(weights[:, None] * figures).sum(axis=0)),
        predictive=predictive,
        serves=serves.any(axis=0),
        notes=[note for cone in cones for note in cone.notes],
    )


def _rows(start: Start) -> tuple[pd.Index, np.ndarray, str]:
    future = start.future
    units = future.units[future.script.unit[future.wanted]]
    return units, future.horizon[future.wanted], str(start.posterior.model.panel.periods[-1])


def _check_same_rows(starts: Mapping[str, Start]) -> None:
    (first, one), *others = starts.items()
    for name, other in others:
        if not all(map(np.array_equal, _rows(one), _rows(other))):
            raise InputError(
                f"{name} and {first} forecast different units or periods, so they cannot be "
                "mixed. Fit them to the same data."
            )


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
    start_of = partial(start_from, horizon=horizon, rows=future)
    starts = {name: start_of(one) for name, one in posteriors.items()}
    _check_same_rows(starts)
    posterior, coming = next(iter(starts.values()))
    steps = coming.horizon[coming.wanted]
    members = {name: member(name, one, int(steps.max())) for name, one in posteriors.items()}
    cones = cones_of(members, starts, start_of, to_score)
    wild = [
        k for k, one in starts.items() if cones[k].simulated.explodes(one.posterior.model.panel)
    ]
    all_explode = len(wild) == len(cones)
    sound = {name: one for name, one in members.items() if all_explode or name not in wild}
    rehearsal = rehearse(sound, int(steps.max()), jointly)
    weights, notes = _without_runaways(rehearsal.weights, members, cones, steps)
    whole, *others = (cones[name] for name in sound)
    if others or (wild and any(one.is_of_auto for one in sound.values())):
        by_row = weights.loc[steps].to_numpy().T
        whole = _mixed([whole, *others], by_row, posterior.rng(Stream.MIXTURE))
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
        whole=whole._replace(notes=coming.notes + whole.notes + notes + about_collapses(posterior)),
        explodes=all_explode,
    )
