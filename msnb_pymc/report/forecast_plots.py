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
    """Draw units' forecasts as fan charts, after their last counts.

    A fit with ``as_of`` also shows the first reports and the corrected counts. A table that was
    read from a file is drawn without the earlier counts.

    Parameters
    ----------
    fit : DataFrame, Fit or dict of Fit
        The table that `forecast` returned, with any sums; or the fits to forecast from.
    horizon : int, optional
        For fits, how many periods ahead.
    units : list, optional
        The units to draw. By default they are the four with the highest forecasts.
    future : DataFrame, optional
        For fits, the rows to forecast, as for `forecast`.
    ax : Figure or sequence of Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    ndarray of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> fit = ms.fit("cases ~ 1", cases, model="nb", spread="lag(cases)", method="map", **keys)
    >>> axes = ms.plot_forecast(ms.forecast(fit, 4))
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
    """Draw the fitted mean, split into its endemic and epidemic components.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    units : list, optional
        The units to add up, by default all.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> fit = ms.fit("cases ~ 1", cases, model="nb", spread="lag(cases)", method="map", **keys)
    >>> ax = ms.plot_components(fit)
    """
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
