"""Plots over time: a forecast after its history, and the fitted mean by its source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analysis.forecasting.forecast import Outlook, look_ahead
from ..analysis.forecasting.quantiles import of_counts
from ..analysis.interpreting.components import components
from ..inference.results.fit import Fit, posterior_of
from ..notes import issue
from . import style
from .style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY

_BANDS = {0.95: 0.18, 0.8: 0.25, 0.5: 0.35}  # and how dark each is
_PARTS = ("#BBBBBB", BLUE, ORANGE, GREEN, PURPLE, SKY, RED)


def _fan(ax: Axes, outlook: Outlook, unit: Any) -> None:
    panel, rows = outlook.panel, np.flatnonzero(outlook.unit == unit)
    rows = rows[np.argsort(outlook.horizon[rows])]
    end, reach = panel.counts.shape[1], int(outlook.horizon.max())
    if unit in panel.units:
        time = np.arange(max(0, end - max(4 * reach, 30)), end)
        counts = panel.known[panel.units.get_loc(unit), time]
        counts = np.where(counts < 0, np.nan, counts)
        ax.plot(time, counts, "o-", color=GREY, ms=3, lw=1, label="observed")
    time = end - 1 + outlook.horizon[rows]
    for level, shade in _BANDS.items():
        low, high = of_counts(outlook.counts[:, rows], [(1 - level) / 2, (1 + level) / 2])
        ax.bar(time, high - low, 1, low, color=BLUE, alpha=shade, lw=0, label=f"{level:.0%}")
    [median] = of_counts(outlook.counts[:, rows], [0.5])
    ax.plot(time, median, "D-", color=BLUE, ms=3, lw=1.2, label="median")
    ax.use_sticky_edges = False
    ax.set_title(style.label(f"{panel.unit_name} {unit}", 36), fontsize="medium")
    ax.set_ylabel(style.label(panel.schema.response))
    style.name_periods(ax, panel.period_labels(0, end + reach), panel.period_name)


def draw_fans(outlook: Outlook, units: Any = None, ax: Any = None) -> np.ndarray:
    totals = pd.Series(outlook.mean).groupby(outlook.unit.to_numpy(), sort=False).sum()
    chosen = totals.nlargest(4).index
    if units is not None:
        chosen = totals.index[style.find_units(totals.index, units)]
    found = style.axes(ax, len(chosen), (5.1, 3.0))
    for one, unit in zip(found, chosen, strict=False):
        _fan(one, outlook, unit)
    found[0].legend(frameon=False, fontsize="small", ncols=2)
    return np.array(found)


def plot_forecast(
    fit: Fit | Mapping[str, Fit],
    horizon: int | None = None,
    units: Sequence[Any] | None = None,
    *,
    future: pd.DataFrame | None = None,
    ax: Any = None,
) -> np.ndarray:
    """A fan chart of `forecast` after each unit's last counts, one unit to an axes.

    By default it shows the four units with the highest forecasts.
    """
    outlook = look_ahead(fit, horizon, future)
    issue(outlook.notes)
    return draw_fans(outlook, units, ax)


def plot_components(fit: Fit, units: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """The one-step mean split into background and spread, summed over `units` (by default all)."""
    [ax], panel = style.axes(ax, size=(8.4, 3.8)), posterior_of(fit).model.panel
    chosen = (
        list(range(len(panel.units))) if units is None else style.find_units(panel.units, units)
    )
    modelled, time = panel.observed[chosen].any(axis=0), np.arange(panel.counts.shape[1])

    def total(grid: np.ndarray) -> np.ndarray:
        return np.where(modelled, np.nansum(grid[chosen], axis=0), np.nan)

    parts = components(posterior_of(fit))
    labels = [style.label(name, 44) for name in parts]
    ax.stackplot(time, *map(total, parts.values()), labels=labels, colors=_PARTS, lw=0)
    ax.plot(time, total(panel.counts.clip(0)), ".", color="black", ms=3, label="observed")
    whose = "all units" if units is None else ", ".join(map(str, panel.units[chosen]))
    ax.set_ylabel(style.label(f"{panel.schema.response}, {whose}"))
    style.name_periods(ax, panel.periods, panel.period_name)
    ax.legend(fontsize="small", ncols=2, **style.LEGEND_ABOVE)
    return ax
