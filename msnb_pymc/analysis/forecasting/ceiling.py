"""The level at which growth saturates, for every member of an ensemble that reads past counts.

In each simulation, the expected total of all units is at most twice the record, or a robust trend
of the latest totals if that is higher. One odd period cannot move that trend, while an outbreak
that keeps growing does. No unit passes the largest count so far by a higher factor than that.
"""

import numpy as np

from ...formulas.covariates import Cells
from ...inference.results.posterior import Posterior
from ...models.auto.direct import reach
from ...panel.panel import Panel
from .period_forecast import PeriodForecast

_HEADROOM = 2
_TREND_PERIODS = 8


def ceiling(totals: np.ndarray, horizon: int) -> float:
    """Return the highest total so many periods after these, which are NaN where unknown."""
    highest = _HEADROOM * np.nanmax(totals, initial=1)
    latest = np.log1p(totals[-_TREND_PERIODS:])
    time = np.flatnonzero(~np.isnan(latest))
    if len(time) > _TREND_PERIODS // 2:
        earlier, later = (time[at] for at in np.triu_indices(len(time), 1))
        slope = np.median((latest[later] - latest[earlier]) / (later - earlier))  # Theil and Sen's
        level = np.median(latest[time] + slope * (len(latest) - 1 - time))
        slope = min(slope, latest[time[-1]] - latest[time[-2]])  # growth that has slowed is over
        highest = max(highest, np.expm1(level + slope * reach(horizon)))
    return float(highest)


def due_to_covariates(posterior: Posterior, cells: Cells) -> np.ndarray:
    """Return each cell's rate by the offset and the covariates, without trends and seasons."""
    schema = posterior.model.panel.schema
    of_time = [one for one in schema.count.sources if set(one.columns) <= {schema.period}]
    slopes = posterior.central[posterior.model.parameters.segments["count"].at].copy()
    for source in of_time:
        slopes[schema.count.reading(source)] = 0
    return np.exp(cells["count"].matrix @ slopes + cells["count"].offset)


def saturated(
    forecast: PeriodForecast, panel: Panel, origin: int, horizon: int, due: np.ndarray
) -> PeriodForecast:
    """Hold a forecast from the panel's periods before `origin` under the ceiling.

    `due` is `due_to_covariates` in the last of those and in the forecast's, as (unit, 2). The
    ceiling rises with it, so that it never cuts off what the user says will change.
    """
    (mass, rate, _), totals = forecast.predictive, panel.completed_totals[:origin]
    highest, (before, after) = ceiling(totals, horizon), due[forecast.units].T
    largest = panel.known[:, :origin].max() * highest / np.nanmax(totals, initial=1)
    highest *= max(1, after.sum() / before.sum().clip(1e-300))
    held = rate * (highest / (len(mass) * (mass * rate).sum(axis=1, keepdims=True)).clip(highest))
    held = np.minimum(held, largest * np.maximum(1, after / before))
    if np.array_equal(held, rate):
        return forecast
    return PeriodForecast.of(forecast.units, forecast.predictive._replace(rate=held))
