"""One fit's simulated paths through the coming periods, given each unit's history."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference import budget
from ...inference.results.averages import UnitMeans
from ...inference.results.posterior import Batch, Posterior
from ...inference.streams import Stream
from ...maths import emission
from ...models import per_unit
from ...models.composition import rate_parts
from ...models.model import Draws, Model
from ...models.simulating import simulation
from ...panel.panel import Panel
from .coming_rows import Future
from .period_forecast import PeriodForecast
from .predictive import Predictive


class Ahead(NamedTuple):
    """One period of some of the simulations."""

    at: np.ndarray  # their numbers
    draws: Draws
    weight: np.ndarray  # (simulation, unit): 1 unless the draws are `Posterior.for_means`
    step: simulation.Step


def _with_new_units(
    model: Model, known: Batch, more: int, rng: np.random.Generator, tilted: bool
) -> Batch:
    """With `more` units of which nothing is known. See `Posterior.for_means` for `tilted`."""
    theta = known.draws.theta
    new = model.new_units(theta, more, rng)
    shift = tilted * model.parameters.sigma(theta)[:, None] ** 2
    new = new._replace(unit_effect=new.unit_effect + shift)
    weight = np.exp(tilted * (shift / 2 - new.unit_effect))
    own = [name for name in Draws._fields if name != "theta"]
    joined = {name: np.hstack([getattr(known.draws, name), getattr(new, name)]) for name in own}
    return known._replace(draws=Draws(theta, **joined), weight=np.hstack([known.weight, weight]))


def _with_new_levels(
    model: Model, theta: np.ndarray, rng: np.random.Generator, for_means: bool
) -> np.ndarray:
    """For means, a new level's intercept is the log of its mean factor, where it moves no more."""
    theta = model.levels.widened(theta, rng)
    if for_means and not (model.panel.schema.feedback or model.rule.follows_rate):
        for term in model.levels.terms:
            if term.part.name in rate_parts(model.spec) and not term.group.slope:
                new = slice(term.at.start + term.group.fitted, term.at.stop)
                theta[:, new] = np.exp(2 * theta[:, [term.sd_at]]) / 2
    return theta


def steps_ahead(
    posterior: Posterior, future: Future, size: int, repeats: int = 1, for_means: bool = False
) -> Iterator[Ahead]:
    """`size` draws, each run `repeats` times."""
    model, fitted = posterior.model, len(posterior.model.start)
    new, coming = len(future.units) - fitted, model.on(replace(model.panel, schema=future.schema))

    def at_the_end(batch: Batch) -> tuple[np.ndarray, ...]:
        known = posterior.for_means(size, batch) if for_means else batch
        before = np.ones(known.weight.shape)
        if model.rule.remembers:
            filtered = per_unit.run_filter(model, known.draws)[1].filtered
            before = filtered[:, np.arange(fitted), model.panel.last]
        rng = posterior.rng(Stream.NEW_UNITS, int(batch.at[0]))
        latest = model.a_period_on(known.draws.in_period(model.panel.last), rng)
        latest = latest._replace(theta=_with_new_levels(coming, latest.theta, rng, for_means))
        tilted = for_means and posterior.tilts
        everyone = _with_new_units(model, known._replace(draws=latest), new, rng, tilted)
        return np.pad(before, ((0, 0), (0, new))), everyone.weight, *everyone.draws

    ends = posterior.of_batches(at_the_end, size, "Forecast")
    for at, (before, weight, *own) in simulation.regrouped(ends, len(future.units), repeats):
        rng = posterior.rng(Stream.FORECAST, 0, int(at[0]))
        draws, script = Draws(*own), future.script_for(len(at), rng)
        for step in simulation.run(coming, draws, script, before, rng):
            yield Ahead(at, draws, weight, step)


def tame_rate(panel: Panel) -> float | None:
    """Say where counts feed back, a rate that is no explosion: the largest count so far."""
    return float(panel.known.max()) if panel.schema.feedback else None


def expected_ahead(posterior: Posterior, future: Future, size: int, repeats: int = 1) -> np.ndarray:
    """The expected count of each wanted row."""
    unit, tame = future.script.unit, tame_rate(posterior.model.panel)
    means = posterior.unit_means(size * repeats, len(future.units), len(unit), tame)
    for at, _, weight, step in steps_ahead(posterior, future, size, repeats, for_means=True):
        rate = step.rate * weight[:, unit[step.rows]]
        means.add(at, step.rows, unit[step.rows], rate, step.probability * rate)
    return means.result()[future.wanted]


def simulate(
    posterior: Posterior, future: Future, task: budget.Task, kept: int
) -> dict[int, PeriodForecast]:
    """Forecast the wanted rows, by horizon. Their distributions have at most `kept` components."""
    panel, rows, unit = posterior.model.panel, len(future.wanted), future.script.unit
    size = posterior.distinct(task)
    repeats = max(1, min(task.most, task.room) // size)
    counts, (positive, state) = np.zeros((size * repeats, rows), np.float32), np.zeros((2, rows))
    means = UnitMeans(len(counts), len(future.units), rows, False, tame_rate(panel))
    kept = min(kept, len(counts))
    chosen, components = np.arange(kept) * len(counts) // max(kept, 1), np.zeros((3, kept, rows))
    for at, _, _, step in steps_ahead(posterior, future, size, repeats):
        if_counting = emission.chance_above_zero(step.rate, step.alpha)
        means.add(at, step.rows, unit[step.rows], step.rate, step.probability * step.rate)
        positive[step.rows] += (step.probability * if_counting).sum(axis=0) / len(counts)
        state[step.rows] += step.probability.sum(axis=0) / len(counts)
        counts[np.ix_(at, step.rows)] = step.counts
        _, slots, here = np.intersect1d(chosen, at, return_indices=True)
        for held, values in zip(components, (step.probability, step.rate, step.alpha), strict=True):
            held[np.ix_(slots, step.rows)] = values[here]
    mean = means.result()
    if posterior.unbounded:
        mean[future.wanted] = expected_ahead(posterior, future, size, repeats)
    predictive = Predictive.of_draws(*components)
    every_row = PeriodForecast(unit, predictive, mean, 1 - positive, state, paths=counts)
    horizons = np.unique(future.horizon[future.wanted]).tolist()
    return {steps: every_row.at(future.wanted & (future.horizon == steps)) for steps in horizons}
