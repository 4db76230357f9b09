"""The predictive distribution of coming periods, given each unit's history."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data.panel import labelled
from ..errors import check_whole, warn
from ..inference.fit import Fit
from ..inference.summary import INTERVAL
from ..kernels import emission
from ..models import simulation, units
from ..models.model import Draws
from .future import Future, plan

SIMULATIONS = 2000
_MOST_KEPT = 2 * 10**8  # simulated counts held for the intervals


def steps_ahead(
    fit: Fit, future: Future, size: int, repeats: int = 1
) -> Iterator[tuple[np.ndarray, Draws, simulation.Step]]:
    """`size` draws, each run `repeats` times: their positions, the draws, and one period's step."""
    model, posterior = fit._model, fit._posterior
    fitted, rng = len(model.start), posterior.rng(10)
    last = model.panel.last
    cells = max(model.panel.counts.size, 4 * repeats * len(future.units))
    for chunk in posterior.chunks(size, "Forecast", cells):
        known = posterior.complete(size, chunk)
        before = units.run_filter(model, known)[1].filtered[:, np.arange(fitted), last]
        new = model.new_units(known.theta, len(future.units) - fitted, rng)
        draws = Draws(known.theta, *map(np.hstack, zip(known[1:], new[1:], strict=True)))
        before = np.hstack([before, np.zeros(new.effect.shape)]).repeat(repeats, axis=0)
        draws, at = (
            draws.repeated(repeats),
            np.arange(chunk[0] * repeats, (chunk[-1] + 1) * repeats),
        )
        for step in simulation.run(model, draws, future.script, before, rng):
            yield at, draws, step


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
    size = fit._posterior.size_for_draws(most)
    repeats = max(1, most // size)
    counts, sums = np.zeros((size * repeats, len(wanted)), np.float32), np.zeros((3, len(wanted)))
    for at, draws, step in steps_ahead(fit, future, size, repeats):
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
    end = model.panel.counts.shape[1]
    ahead = script.period[wanted] + future.first - end
    periods = model.panel.period_labels(end, end + ahead.max() + 1)[ahead]
    values = {"horizon": ahead + 1, "mean": mean, "lower": lower, "upper": upper}
    values |= {"p_zero": zero, "p_count_state": state}
    table = labelled(model.panel, future.units[script.unit[wanted]], periods, values)
    return table, future.notes + _explosion(model.panel.counts, mean, upper) * bool(
        model.panel.schema.feedback
    )


def _explosion(counts: np.ndarray, mean: np.ndarray, upper: np.ndarray) -> list[str]:
    if (mean < 100 * counts.max()).all() and (mean < 10 * (upper + counts.max())).all():
        return []
    return [
        "Some simulated series explode, since lagged counts feed back too strongly. Do not use "
        "the means; shorten the horizon, or write log1p(lag(...)) in place of lag(...)."
    ]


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
