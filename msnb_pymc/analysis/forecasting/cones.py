"""Each model's own forecast, simulated from its corrected counts."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...inference import budget
from ...inference.results.averages import INTERVAL, UnitMeans
from ...inference.results.posterior import Posterior
from ...maths import emission
from ...models.simulating.feedback import explosion_level
from ...notes import Note
from ...panel.panel import Panel
from .ahead import expected_ahead, steps_ahead, tame_rate
from .coming_rows import Future, plan
from .members import Member
from .predictive import Predictive
from .quantiles import of_counts
from .revisions import Revisions, newest_counts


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


class Start(NamedTuple):
    posterior: Posterior  # on its corrected counts
    future: Future


def start_from(posterior: Posterior, horizon: int | None, rows: pd.DataFrame | None) -> Start:
    model, revisions = posterior.model, Revisions.of(newest_counts(posterior))
    if revisions is not None:
        posterior = posterior.on(model.on(revisions.applied(model.panel)))
    return Start(posterior, plan(posterior.model.panel, horizon, rows, revisions))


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


def side_by_side[T: (Simulated, Predictive)](parts: list[T], order: Any = slice(None)) -> T:
    columns = (np.concatenate(same, axis=-1)[..., order] for same in zip(*parts, strict=True))
    return type(parts[0])(*columns)


def _direct(one: Member, starts: list[Start], task: budget.Task) -> Cone:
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
        simulated=side_by_side([cone.simulated for cone in cones], order),
        predictive=side_by_side([cone.predictive for cone in cones], order),
        serves=future.script.unit[future.wanted] < len(posterior.model.panel.units),
        notes=one.notes,
    )


def cones_of(
    members: Mapping[str, Member],
    starts: Mapping[str, Start],
    start_of: Callable[[Posterior], Start],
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
