"""A forecast in one row for each unit and sum: where it stands, and where it is going."""

import numpy as np
import pandas as pd

from ...inference.results.averages import INTERVAL
from .coming_periods import Forecast
from .quantiles import of_counts


def _last_counts(result: Forecast) -> np.ndarray:
    """Take each unit's latest count, or its nowcast. A sum has those of the units that it adds."""
    panel, counts = result.panel, result.history().counts
    last = np.full(len(result.units), np.nan)
    last[: len(panel.units)] = panel.known[np.arange(len(panel.units)), panel.last]
    if "corrected" in counts:
        nowcasts = pd.DataFrame(counts["corrected"]).ffill(axis=1).iloc[:, -1].round().to_numpy()
        last = np.where(np.isnan(nowcasts), last, nowcasts)
    units = len(result.units) - len(result.sums)
    is_forecast = np.isin(np.arange(units), result.periods[min(result.periods)].units)
    last[units:] = [last[:units][has & is_forecast].sum() for has in result.sums.values()]
    return last


def overview(result: Forecast) -> pd.DataFrame:
    """Summarise a forecast with joint paths, by the position of each unit that it has.

    ``next`` is the unit's first period, and ``p_rise`` the chance that its count is above the
    ``last``. ``sum`` is over all its periods, and ``p_any`` the chance that this is above 0.
    """
    size = len(next(iter(result.periods.values())).counts)
    first, summed = np.zeros((2, size, len(result.units)), np.float32)
    means, is_forecast = np.zeros((2, len(result.units))), np.zeros(len(result.units), dtype=bool)
    for _, period in sorted(result.periods.items(), reverse=True):
        first[:, period.units], means[0, period.units] = period.counts, period.mean
        summed[:, period.units] += period.counts
        means[1, period.units] += period.mean
        is_forecast[period.units] = True
    last = _last_counts(result)
    table = {"last": last, "p_rise": np.where(np.isnan(last), np.nan, (first > last).mean(axis=0))}
    for name, mean, paths in zip(("next", "sum"), means, (first, summed), strict=True):
        lower, upper = of_counts(paths, INTERVAL)
        table |= {name: mean, f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(table | {"p_any": (summed > 0).mean(axis=0)})[is_forecast]
