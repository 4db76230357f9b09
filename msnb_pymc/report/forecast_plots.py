"""Plots over time: a forecast after its history, and the fitted mean by its source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analysis.forecasting.outlook import look_ahead
from ..analysis.interpreting.components import components
from ..inference.results.fit import Fit, posterior_of
from ..notes import issue
from . import fans, style
from .style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY

_PARTS = ("#BBBBBB", BLUE, ORANGE, GREEN, PURPLE, SKY, RED)


def plot_forecast(
    fit: Fit | Mapping[str, Fit],
    horizon: int | None = None,
    units: Sequence[Any] | None = None,
    *,
    future: pd.DataFrame | None = None,
    ax: Any = None,
) -> np.ndarray:
    """A fan chart of `forecast` after each unit's last counts, one unit to an axes.

    By default it shows the four units with the highest forecasts. A fit with `as_of` also
    shows the first reports and the corrected counts.
    """
    outlook = look_ahead(fit, horizon, future)
    issue(outlook.whole.notes)
    every = fans.highest_first(outlook)
    chosen = slice(fans.FEW) if units is None else style.find_units(outlook.units[every], units)
    return fans.draw_fans(outlook, every[chosen], ax)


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
