"""A forecast in one row for each unit and sum: where it stands, and where it is going."""

import numpy as np
import pandas as pd

from ...formulas.shares import Shares, fill_silences
from ...inference.results.averages import INTERVAL
from ...versions.completion import Revisions
from .coming_periods import Forecast
from .quantiles import of_counts
from .revisions import newest_counts


def _last_counts(result: Forecast) -> np.ndarray:
    """Take each unit's count in the last period, or its nowcast.

    A sum has those of the units that it adds, with any that did not report at its usual share.
    """
    panel, size = result.panel, len(result.units) - len(result.sums)
    counts, revisions = panel.history, Revisions.of(newest_counts(result.ensemble.first))
    if revisions is not None:
        counts[revisions.unit, revisions.period] = revisions.completion.mean.round()
    own, filled = np.full((2, size), np.nan)
    own[: len(counts)], filled[: len(counts)] = counts[:, -1], counts[:, -1]
    if np.isnan(counts[:, -1]).any():
        filled[: len(counts)] = fill_silences(counts, Shares())[0][:, -1].round()
    is_forecast = np.isin(np.arange(size), result.periods[min(result.periods)].units)
    return np.append(own, [filled[has & is_forecast].sum() for has in result.sums.values()])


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
