"""The predictive distribution of coming periods, given each unit's history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.panel import labelled
from ...errors import check_whole, listing
from ...inference import budget
from ...inference.averages import INTERVAL, UnitMeans
from ...inference.fit import Fit, posterior_of
from ...inference.posterior import Batch, Posterior
from ...inference.streams import Stream
from ...maths import emission
from ...models import simulation, units
from ...models.model import Draws, Model
from ...notes import Kind, of_kind, with_notes
from .coming_rows import Future, plan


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
    model, rng = posterior.model, posterior.rng(Stream.FORECAST)
    fitted = len(model.start)
    new = len(future.units) - fitted
    for batch in posterior.batches(size, "Forecast", cells=4 * repeats * len(future.units)):
        known = posterior.for_means(size, batch) if for_means else batch
        _, run = units.run_filter(model, known.draws)
        before = run.filtered[:, np.arange(fitted), model.panel.last]
        before = np.pad(before, ((0, 0), (0, new))).repeat(repeats, axis=0)
        everyone = _with_new_units(model, known, new, rng, for_means)
        draws, weight = everyone.draws.repeated(repeats), everyone.weight.repeat(repeats, axis=0)
        at = np.arange(batch.at[0] * repeats, (batch.at[-1] + 1) * repeats)
        for step in simulation.run(model, draws, future.script, before, rng):
            yield Ahead(at, draws, weight, step)


def expected_ahead(posterior: Posterior, future: Future, size: int, repeats: int = 1) -> np.ndarray:
    """The expected count of each wanted row."""
    unit, feedback = future.script.unit, bool(posterior.model.panel.schema.feedback)
    means = UnitMeans(size * repeats, len(future.units), len(unit), posterior.unbounded, feedback)
    for at, _, weight, step in steps_ahead(posterior, future, size, repeats, for_means=True):
        rate = step.rate * weight[:, unit[step.rows]]
        means.add(at, step.rows, unit[step.rows], rate, step.probability * rate)
    return means.result()[future.wanted]


def count_interval(counts: np.ndarray) -> np.ndarray:
    """The central 95% of simulated counts along the first axis, in whole numbers."""
    return np.quantile(counts, INTERVAL, axis=0, method="inverted_cdf").astype(np.int64)


def _predictive(posterior: Posterior, future: Future, task: budget.Task) -> dict[str, np.ndarray]:
    """The forecast's columns, for the wanted rows."""
    rows, size = len(future.wanted), posterior.distinct(task)
    repeats = max(1, min(task.most, task.room) // size)
    counts = np.zeros((size * repeats, rows), np.float32)
    mean, positive, state = np.zeros((3, rows))
    for at, _, _, step in steps_ahead(posterior, future, size, repeats):
        if_counting = -np.expm1(emission.log_zero(np.log(step.rate.clip(1e-300)), step.alpha))
        mean[step.rows] += (step.probability * step.rate).sum(axis=0)
        positive[step.rows] += (step.probability * if_counting).sum(axis=0)
        state[step.rows] += step.probability.sum(axis=0)
        counts[np.ix_(at, step.rows)] = step.counts
    mean, positive, state = (
        total[future.wanted] / len(counts) for total in (mean, positive, state)
    )
    if posterior.unbounded or posterior.model.panel.schema.feedback:
        mean = expected_ahead(posterior, future, size, repeats)
    lower, upper = count_interval(counts)[:, future.wanted]
    return {
        "mean": mean,
        "lower": lower,
        "upper": upper,
        "p_zero": 1 - positive,
        "p_count_state": state,
    }


def _doubts(posterior: Posterior, table: pd.DataFrame) -> Iterator[str]:
    panel, mean, upper = posterior.model.panel, table["mean"], table["upper"]
    largest = panel.known.max()
    exploding = ~((mean < 100 * largest) & (mean < 10 * (upper + largest)))
    if panel.schema.feedback and exploding.any():
        yield (
            "Some simulated series explode, since lagged counts feed back too strongly. Do not use "
            "the means; shorten the horizon, or write log1p(lag(...)) in place of lag(...)."
        )
    elif (beyond := mean > upper + 1).any():
        yield (
            f"The mean is above the 95% interval for {listing(table.iloc[:, 0][beyond].unique())}: "
            "a small chance of a very high rate carries it. Go by the interval and p_zero there."
        )


def forecast(
    fit: Fit, horizon: int | None = None, *, future: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Forecast each unit's counts from its own history.

    Parameters
    ----------
    horizon
        How many periods ahead; by default 1, or as far as `future` goes.
    future
        The rows to forecast: unit, period and every covariate. Units may be new. Without it, each
        unit's last covariates are carried forward, with a warning that says so.

    Returns
    -------
    A row for each unit and period: ``horizon``, ``mean``, a 95% interval for the count (``lower``,
    ``upper``), ``p_zero`` and ``p_count_state``.
    """
    if horizon is not None:
        check_whole("horizon", horizon, 1, 10_000)
    posterior = posterior_of(fit)
    panel = posterior.model.panel
    coming = plan(panel, horizon, future)
    task = budget.forecast(len(coming.wanted))
    end = panel.counts.shape[1]
    ahead = coming.script.period[coming.wanted] + coming.first - end
    periods = panel.period_labels(end, end + ahead.max() + 1)[ahead]
    unit = coming.units[coming.script.unit[coming.wanted]]
    values = {"horizon": ahead + 1} | _predictive(posterior, coming, task)
    table = labelled(panel, unit, periods, values)
    doubts = of_kind(Kind.ESTIMATION, _doubts(posterior, table))
    return with_notes(table, coming.notes + doubts + posterior.shortfall(task))
