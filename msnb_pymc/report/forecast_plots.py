"""Plots over time: a forecast after its history, and the fitted mean by its source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analysis.forecasting.coming_periods import look_ahead
from ..analysis.interpreting.components import components
from ..errors import InputError
from ..inference.ensemble import Ensemble
from ..inference.results.fit import Fit, posterior_of
from ..notes import issue
from . import fans, style
from .fan_data import Fans
from .fonts import with_fonts
from .style import BLUE, GREEN, ORANGE, PURPLE, RED, SKY

_PARTS = ("#BBBBBB", BLUE, ORANGE, GREEN, PURPLE, SKY, RED)


@with_fonts
def plot_forecast(
    fit: Fit | Mapping[str, Fit] | pd.DataFrame,
    horizon: int | None = None,
    units: Sequence[Any] | None = None,
    *,
    future: pd.DataFrame | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw a forecast after each unit's last counts as a fan chart, one unit to an axes.

    `fit` is the table that `forecast` returned, with any sums; or else the fits to forecast from,
    by `horizon` and `future`. By default the chart shows the four highest forecasts. A fit with
    `as_of` also shows the first reports and the corrected counts.
    """
    if isinstance(horizon, pd.DataFrame):
        raise InputError("plot_forecast takes either the fits or their forecast, not both.")
    if isinstance(fit, pd.DataFrame):
        if horizon is not None or future is not None:
            raise InputError("This forecast is made already, so leave out horizon and future.")
        shown = Fans.of_table(fit)
    else:
        result = look_ahead(Ensemble.of(fit), horizon, future)
        issue(result.notes)
        shown = Fans.of_forecast(result)
    every = shown.highest_first
    chosen = slice(fans.FEW) if units is None else style.find_units(every, units)
    return fans.draw_fans(shown, every[chosen].tolist(), ax)


@with_fonts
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
