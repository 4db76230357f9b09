"""The epidemic curve: what has been reported, and the estimate of what is still to come."""

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.nowcasting.nowcast import Curve, Nowcast
from ..panel.unit_columns import UnitColumns
from . import style
from .style import BLUE, GREY, ORANGE

_COMPLETE_PERIODS = 28  # that are shown before those which may still change
_MOST_PANELS, _ACROSS = 12, 3


class Labels(NamedTuple):
    title: str
    answer: str
    what: str  # is counted
    axis: str  # of time
    noun: str  # of the periods
    units: UnitColumns
    whole: str  # the name of all units together, if there are several


def _draw_curve(ax: Axes, curve: Curve, result: Nowcast, noun: str, is_large: bool) -> None:
    periods = result.source.periods
    time = np.arange(len(periods))[-len(result.whole.rows) - _COMPLETE_PERIODS :]
    rows = curve.rows[curve.rows.index >= time[0]]
    ax.bar(time, curve.reported[time], 0.85, color=BLUE, label="Reported so far")
    to_come, label = (rows["mean"] - rows["reported"]).clip(lower=0), "Still to come (estimate)"
    ax.bar(rows.index, to_come, 0.85, rows["reported"], color=ORANGE, alpha=0.45, label=label)
    size = 3 if is_large else 1.5
    ax.plot(rows.index, rows["mean"], "o", color="black", ms=size, label="Nowcast")
    ax.vlines(rows.index, rows["lower"], rows["upper"], GREY, lw=size / 3, label="95% interval")
    ax.set_xlim(time[0] - 0.8, time[-1] + 0.8)
    ax.use_sticky_edges = False
    ax.autoscale(axis="y")
    style.count_axis(ax)
    style.period_axis(ax, periods, noun, 8 if is_large else 3)


def _parts(result: Nowcast) -> list[Curve]:
    """List the regions, or else the units, with the largest first."""
    parts = [curve for curve in result.sums if curve.name != result.whole.name]
    if not parts and len(result.source.units) > 1:
        parts = result.curves()
    return sorted(parts, key=lambda curve: -np.nansum(curve.expected[-_COMPLETE_PERIODS:]))


def draw_curves(result: Nowcast, labels: Labels, ax: Figure) -> None:
    """Draw the total, and under it the largest of its parts."""
    parts = _parts(result)
    shown = parts[:_MOST_PANELS]
    down = -(-len(shown) // _ACROSS)
    ax.set_size_inches(9.5, 5.4 + 2 * down)
    grid = ax.add_gridspec(1 + down, _ACROSS, height_ratios=[2.2] + [1] * down)
    [top] = style.axes(ax.add_subplot(grid[0, :]))
    _draw_curve(top, result.whole, result, labels.noun, is_large=True)
    title = ": ".join(filter(None, [labels.title, labels.whole]))
    ax.suptitle(style.label(title, 90), x=0.01, ha="left", weight="bold")
    answer = labels.answer
    if len(parts) > len(shown):
        answer += f" The small charts show the {len(shown)} largest of {len(parts):,}."
    lines = (style.label(line, 200) for line in textwrap.wrap(answer, 112))
    top.set_title("\n".join(lines), loc="left", size="medium", pad=26)
    top.set(xlabel=style.label(labels.axis, 90), ylabel=style.label(labels.what))
    top.legend(ncols=4, **style.LEGEND_ABOVE | {"borderaxespad": 0})
    names = labels.units.names(curve.name for curve in shown)
    for at, (curve, name) in enumerate(zip(shown, names, strict=True)):
        [small] = style.axes(ax.add_subplot(grid[1 + at // _ACROSS, at % _ACROSS]))
        _draw_curve(small, curve, result, labels.noun, is_large=False)
        title = f"{result.source.unit_name} {name}" if name.isdecimal() else name
        small.set_title(style.label(title), size="medium")
        small.tick_params(labelsize="small")
