"""What a fan chart shows, from a forecast that was just made or from its table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.forecasting.coming_periods import Forecast
from ..analysis.forecasting.quantiles import of_counts
from ..errors import InputError
from ..panel.history import History

BANDS = {0.95: (0.025, 0.975), 0.8: (0.1, 0.9), 0.5: (0.25, 0.75)}
_LEVELS = [0.5, *(level for ends in BANDS.values() for level in ends)]


class Fan(NamedTuple):
    """Times are positions in `History.periods`."""

    series: dict[str, pd.Series]  # by time: the counts, and the forecast's median or mean
    ahead: np.ndarray
    bands: dict[float, np.ndarray]  # (lower or upper, time ahead), by the interval's level


class Fans(NamedTuple):
    history: History
    limits: pd.DataFrame  # by unit and horizon: the mean, and whichever `_LEVELS` are known

    @classmethod
    def of_forecast(cls, result: Forecast) -> "Fans":
        history, parts = result.history(), []
        for steps, one in result.periods.items():
            index = pd.MultiIndex.from_product([result.units[one.units].map(str), [steps]])
            quantiles = pd.DataFrame(of_counts(one.counts, _LEVELS).T, index, _LEVELS)
            parts.append(quantiles.assign(mean=one.mean))
        return cls(history, pd.concat(parts))

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "Fans":
        """Take any layout of `forecast`. One that was read from a file has no earlier counts."""
        is_long = {"output_type", "output_type_id", "value"} <= set(table)
        if table.empty:
            raise InputError("The forecast has no rows to plot.")
        if "horizon" not in table or not (is_long or {"mean", "lower", "upper"} <= set(table)):
            raise InputError("plot_forecast takes fits, or a table with the rows of forecast().")
        is_hub = "target_end_date" in table
        unit, period = ("location", "target_end_date") if is_hub else table.columns[:2]
        rows = table.set_axis(pd.MultiIndex.from_arrays([table[unit].map(str), table["horizon"]]))
        limits = _of_long(rows) if is_long else rows[["mean", "lower", "upper"]]
        limits = limits.rename(columns={"lower": 0.025, "upper": 0.975})
        if "history" in table.attrs:
            return cls(History.from_text(table.attrs["history"]), limits)
        labels = table.groupby("horizon")[period].first().map(str)
        periods = labels.reindex(range(labels.index[0], labels.index[-1] + 1), fill_value="")
        names = "count", str(unit), str(period)
        return cls(History(*names, {}, periods.tolist(), {}, labels.index[0] - 1), limits)

    @property
    def highest_first(self) -> pd.Index:
        totals = self.limits["mean"].groupby(level=0, sort=False).sum()
        return totals.sort_values(ascending=False, kind="stable").index

    def of(self, unit: str) -> Fan:
        history, own = self.history, self.limits.loc[unit].sort_index()
        past = max((grid.shape[1] for grid in history.counts.values()), default=0)
        ahead = past - 1 - history.origin + own.index.to_numpy()
        series = {}
        if unit in history.units:
            row = history.units[unit]
            series = {name: pd.Series(grid[row]) for name, grid in history.counts.items()}
        centre, column = ("median", 0.5) if 0.5 in own else ("mean", "mean")
        series[centre] = own[column].set_axis(ahead)
        known = {level: list(ends) for level, ends in BANDS.items() if set(ends) <= set(own)}
        return Fan(series, ahead, {k: own[ends].to_numpy().T for k, ends in known.items()})


def _of_long(rows: pd.DataFrame) -> pd.DataFrame:
    """Take the quantiles, or those of the samples. Their average stands for the mean."""
    given = rows[rows["output_type"] == "quantile"]
    if given.empty:
        limits = rows["value"].groupby(level=[0, 1]).quantile(np.array(_LEVELS)).unstack()
    else:
        levels = given["output_type_id"].astype(float)
        limits = given.set_index(levels, append=True)["value"].unstack()
    if not any(set(ends) <= set(limits) for ends in BANDS.values()):
        raise InputError(
            "To be plotted, the quantiles must bound a 50%, 80% or 95% interval. Forecast with "
            'quantiles="hub", or without quantiles.'
        )
    return limits.assign(mean=limits.mean(axis=1))
