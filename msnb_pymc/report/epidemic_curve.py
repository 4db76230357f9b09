"""The epidemic curve: what has been reported, and the estimate of what is still to come."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.nowcasting.nowcast import Curve, Nowcast
from . import nowcast_words, style
from .style import BLUE, GREY, ORANGE

_PERIODS = (
    30,
    60,
)  # the fewest before those that may change, and the most in all unless they are more
_MOST_PANELS, _ACROSS = 12, 3


def _draw_curve(ax: Axes, curve: Curve, result: Nowcast, is_large: bool) -> None:
    periods = result.source.periods
    shown = max(len(result.whole.rows) + 7, min(len(result.whole.rows) + _PERIODS[0], _PERIODS[1]))
    time = np.arange(len(periods))[-shown:]
    rows = curve.rows[curve.rows.index >= time[0]]
    ax.bar(time, curve.reported[time], 0.85, color=BLUE, label="Reported so far")
    ax.bar(
        rows.index,
        (rows["mean"] - rows["reported"]).clip(lower=0),
        0.85,
        bottom=rows["reported"],
        color=ORANGE,
        alpha=0.45,
        label="Not yet reported (estimate)",
    )
    ax.plot(
        rows.index, rows["mean"], "o", color="black", ms=3 if is_large else 1.5, label="Nowcast"
    )
    ax.vlines(rows.index, rows["lower"], rows["upper"], GREY, lw=1, label="95% interval")
    ax.set_xlim(time[0] - 0.8, time[-1] + 0.8)
    style.count_axis(ax)
    style.period_axis(ax, periods, result.source.calendar, 8 if is_large else 3)


def draw_curves(result: Nowcast, ax: Figure) -> None:
    """Draw the total, and under it the regions or else the largest units."""
    source = result.source
    parts = [curve for curve in result.sums if curve.name != result.whole.name]
    if not parts and len(source.units) > 1:
        largest = np.argsort(-np.nansum(source.counts[:, -_PERIODS[0] :], axis=1), kind="stable")
        parts = [result.curve(unit) for unit in sorted(largest[:_MOST_PANELS])]
    parts = parts[:_MOST_PANELS]
    down = -(-len(parts) // _ACROSS)
    ax.set_size_inches(9.5, 5 + 2 * down)
    grid = ax.add_gridspec(1 + down, _ACROSS, height_ratios=[2.2] + [1] * down)
    top: Any = style.axes(ax.add_subplot(grid[0, :]))[0]
    _draw_curve(top, result.whole, result, is_large=True)
    ax.suptitle(style.label(nowcast_words.title(result), 90), x=0.01, ha="left", weight="bold")
    top.set_title(style.label(nowcast_words.trend(result), 110), loc="left", size="medium", pad=26)
    top.set_ylabel(style.label(nowcast_words.counted(source.response).capitalize()))
    top.legend(ncols=4, **style.LEGEND_ABOVE | {"borderaxespad": 0})
    for at, curve in enumerate(parts):
        [small] = style.axes(ax.add_subplot(grid[1 + at // _ACROSS, at % _ACROSS]))
        _draw_curve(small, curve, result, is_large=False)
        small.set_title(style.label(curve.name), size="medium")
        small.tick_params(labelsize="small")
