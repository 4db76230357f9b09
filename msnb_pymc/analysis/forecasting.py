"""The predictive distribution of coming periods, given each unit's history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.panel import labelled
from ..errors import check_whole, listing, warn
from ..inference.averages import INTERVAL, UnitMeans
from ..inference.fit import Fit
from ..inference.posterior import Weighted
from ..kernels import emission
from ..models import simulation, units
from ..models.model import Draws
from .future import Future, plan

SIMULATIONS = 2000
_MOST_KEPT = 2 * 10**8  # simulated counts held for the intervals


class Ahead(NamedTuple):
    """One period of some of the simulations."""

    at: np.ndarray  # their numbers
    draws: Draws
    weight: np.ndarray  # (simulation, unit): 1 unless the draws are `Posterior.for_means`
    step: simulation.Step


def steps_ahead(
    fit: Fit, future: Future, size: int, repeats: int = 1, for_means: bool = False
) -> Iterator[Ahead]:
    """`size` draws, each run `repeats` times."""
    model, posterior = fit._model, fit._posterior
    fitted, rng = len(model.start), posterior.rng(10)
    new, last = len(future.units) - fitted, model.panel.last
    cells = max(model.panel.counts.size, 4 * repeats * len(future.units))
    for chunk in posterior.chunks(size, "Forecast", cells):
        if for_means:
            known = posterior.for_means(size, chunk)
        else:
            known = Weighted(posterior.complete(size, chunk), np.ones((len(chunk), fitted)))
        before = units.run_filter(model, known.draws)[1].filtered[:, np.arange(fitted), last]
        before = np.pad(before, ((0, 0), (0, new))).repeat(repeats, axis=0)
        everyone = posterior.new_units(known, new, rng, for_means)
        draws, weight = everyone.draws.repeated(repeats), everyone.weight.repeat(repeats, axis=0)
        at = np.arange(chunk[0] * repeats, (chunk[-1] + 1) * repeats)
        for step in simulation.run(model, draws, future.script, before, rng):
            yield Ahead(at, draws, weight, step)


def expected_ahead(fit: Fit, future: Future, size: int, repeats: int = 1) -> np.ndarray:
    """The expected count of each wanted row."""
    unit, unbounded = future.script.unit, fit._posterior.unbounded
    feedback = bool(fit._model.panel.schema.feedback)
    means = UnitMeans(size * repeats, len(future.units), len(unit), unbounded, feedback)
    for at, _, weight, step in steps_ahead(fit, future, size, repeats, for_means=True):
        rate = step.rate * weight[:, unit[step.rows]]
        means.add(at, step.rows, unit[step.rows], rate, step.probability * rate)
    return means.result()[future.wanted]


def count_interval(counts: np.ndarray) -> np.ndarray:
    """The central 95% of simulated counts along the first axis, in whole numbers."""
    return np.quantile(counts, INTERVAL, axis=0, method="inverted_cdf").astype(np.int64)


def forecast_quietly(
    fit: Fit, horizon: int | None, data: pd.DataFrame | None
) -> tuple[pd.DataFrame, list[str]]:
    if horizon is not None:
        check_whole("horizon", horizon, 1, 10_000)
    model = fit._model
    future = plan(model.panel, horizon, data)
    wanted, script = future.wanted, future.script
    most = int(np.clip(_MOST_KEPT // len(wanted), 200, SIMULATIONS))
    size = fit._posterior.distinct(fit._posterior.size_for_draws(most))
    repeats = max(1, most // size)
    counts, sums = np.zeros((size * repeats, len(wanted)), np.float32), np.zeros((3, len(wanted)))
    for at, draws, _, step in steps_ahead(fit, future, size, repeats):
        alpha = model.parameters.positive(draws.theta, "alpha")[:, None]
        nonzero = step.probability * (1 - emission.cdf(np.zeros((), int), step.rate, alpha))
        sums[:, step.rows] += np.sum(
            [step.probability * step.rate, 1 - nonzero, step.probability], axis=1
        )
        counts[np.ix_(at, step.rows)] = step.counts
    (mean, zero, state), (lower, upper) = (
        sums[:, wanted] / len(counts),
        count_interval(counts)[:, wanted],
    )
    if fit._posterior.unbounded or model.panel.schema.feedback:
        mean = expected_ahead(fit, future, size, repeats)
    end = model.panel.counts.shape[1]
    ahead = script.period[wanted] + future.first - end
    periods = model.panel.period_labels(end, end + ahead.max() + 1)[ahead]
    values = {"horizon": ahead + 1, "mean": mean, "lower": lower, "upper": upper}
    values |= {"p_zero": zero, "p_count_state": state}
    table = labelled(model.panel, future.units[script.unit[wanted]], periods, values)
    return table, [*future.notes, *_doubts(fit, table)]


def _doubts(fit: Fit, table: pd.DataFrame) -> Iterator[str]:
    panel, mean, upper = fit._model.panel, table["mean"], table["upper"]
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
    table, notes = forecast_quietly(fit, horizon, future)
    warn(notes)
    return table
