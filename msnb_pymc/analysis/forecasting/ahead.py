"""Simulations of the coming periods, given each unit's history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...inference.results.averages import UnitMeans
from ...inference.results.posterior import Batch, Posterior
from ...inference.streams import Stream
from ...models import per_unit
from ...models.model import Draws, Model
from ...models.simulating import simulation
from ...panel.panel import Panel
from .coming_rows import Future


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


def steps_ahead(
    posterior: Posterior, future: Future, size: int, repeats: int = 1, for_means: bool = False
) -> Iterator[Ahead]:
    """`size` draws, each run `repeats` times."""
    model, fitted = posterior.model, len(posterior.model.start)
    new = len(future.units) - fitted

    def at_the_end(batch: Batch) -> tuple[np.ndarray, ...]:
        known = posterior.for_means(size, batch) if for_means else batch
        before = np.ones(known.weight.shape)
        if model.rule.remembers:
            filtered = per_unit.run_filter(model, known.draws)[1].filtered
            before = filtered[:, np.arange(fitted), model.panel.last]
        rng = posterior.rng(Stream.NEW_UNITS, int(batch.at[0]))
        everyone = _with_new_units(model, known, new, rng, for_means)
        return np.pad(before, ((0, 0), (0, new))), everyone.weight, *everyone.draws

    ends, rng = posterior.of_batches(at_the_end, size, "Forecast"), posterior.rng(Stream.FORECAST)
    for at, (before, weight, *own) in simulation.regrouped(ends, len(future.units), repeats):
        draws = Draws(*own)
        for step in simulation.run(model, draws, future.script, before, rng):
            yield Ahead(at, draws, weight, step)


def tame_rate(panel: Panel) -> float | None:
    """Where counts feed back, a rate that is no explosion: the largest count so far."""
    return float(panel.known.max()) if panel.schema.feedback else None


def expected_ahead(posterior: Posterior, future: Future, size: int, repeats: int = 1) -> np.ndarray:
    """The expected count of each wanted row."""
    unit, tame = future.script.unit, tame_rate(posterior.model.panel)
    means = UnitMeans(size * repeats, len(future.units), len(unit), posterior.unbounded, tame)
    for at, _, weight, step in steps_ahead(posterior, future, size, repeats, for_means=True):
        rate = step.rate * weight[:, unit[step.rows]]
        means.add(at, step.rows, unit[step.rows], rate, step.probability * rate)
    return means.result()[future.wanted]
