"""Fan charts: a forecast after each unit's last counts, for a few units or on sheets of many."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..analysis.forecasting.outlook import Outlook
from ..analysis.forecasting.quantiles import of_counts
from ..analysis.forecasting.revisions import newest_counts
from . import style
from .style import BLUE, GREEN, GREY, ORANGE

FEW, ON_A_SHEET = 4, 64
_BANDS = {0.95: 0.18, 0.8: 0.25, 0.5: 0.35}  # and how dark each is
_LOOKS: dict[str, dict[str, Any]] = {
    "observed": {"color": GREY, "marker": "o", "ls": "-"},
    "first report": {"color": ORANGE, "marker": "x", "ls": ""},
    "corrected": {"color": GREEN, "marker": "^", "ls": ""},
    "median": {"color": BLUE, "marker": "D", "ls": "-"},
}
_WIDTH, _HEIGHT = 0.9, 0.74  # of a fan, in its cell on a sheet


class Fan(NamedTuple):
    """Times are periods of the panel."""

    series: dict[str, pd.Series]  # by time, under the names of `_LOOKS`
    ahead: np.ndarray
    bands: np.ndarray  # (band, lower or upper, time ahead)


def _histories(outlook: Outlook) -> dict[str, np.ndarray]:
    """(unit, period), with new units and sums. A sum is unknown if a unit that had begun is."""
    panel, newest = outlook.panel, newest_counts(outlook.posterior)
    grids = {"observed": panel.history}
    if newest is not None:
        cells = newest["unit"], newest["period"]
        grids["first report"], grids["corrected"] = np.full((2, *panel.known.shape), np.nan)
        grids["first report"][cells] = newest["first_report"]
        grids["corrected"][cells] = newest["mean"].where(newest["is_unsettled"])
        grids["observed"][cells] = newest["reported"]
    fitted, begun = len(panel.units), np.logical_or.accumulate(panel.seen, axis=1)
    new = len(outlook.units) - len(outlook.sums) - fitted
    for name, grid in grids.items():
        sums = [np.where(begun, grid, 0)[has[:fitted]].sum(axis=0) for has in outlook.sums.values()]
        grids[name] = np.vstack([grid, np.full((new, grid.shape[1]), np.nan), *sums])
    return grids


def fans(outlook: Outlook, units: Any) -> dict[Any, Fan]:
    """By name, for these positions in the outlook's units."""
    end, histories, found = outlook.panel.counts.shape[1], _histories(outlook), {}
    past = np.arange(max(0, end - max(4 * int(outlook.horizon.max()), 30)), end)
    levels = [0.5, *((1 + side * level) / 2 for level in _BANDS for side in (-1, 1))]
    for unit in units:
        rows = np.flatnonzero(outlook.row_unit == unit)
        median, *limits = of_counts(outlook.whole.simulated.counts[:, rows], levels)
        ahead = end - 1 + outlook.horizon[rows]
        series = {name: pd.Series(grid[unit, past], past) for name, grid in histories.items()}
        series["median"] = pd.Series(median, ahead)
        found[outlook.units[unit]] = Fan(series, ahead, np.reshape(limits, (len(_BANDS), 2, -1)))
    return found


def highest_first(outlook: Outlook) -> np.ndarray:
    """The positions of the units that are forecast."""
    totals = pd.Series(outlook.whole.simulated.mean).groupby(outlook.row_unit).sum()
    return totals.sort_values(ascending=False, kind="stable").index.to_numpy()


def draw_fans(outlook: Outlook, units: Any, ax: Any = None) -> np.ndarray:
    """An axes for each."""
    panel, found = outlook.panel, style.axes(ax, len(units), (5.1, 3.0))
    for one, (name, fan) in zip(found, fans(outlook, units).items(), strict=False):
        for (level, shade), (low, high) in zip(_BANDS.items(), fan.bands, strict=True):
            one.bar(
                fan.ahead, high - low, 1, low, color=BLUE, alpha=shade, lw=0, label=f"{level:.0%}"
            )
        for kind, values in fan.series.items():
            one.plot(values.index, values, ms=3, lw=1, label=kind, **_LOOKS[kind])
        one.use_sticky_edges = False
        one.set_title(style.label(f"{panel.unit_name} {name}", 36), fontsize="medium")
        one.set_ylabel(style.label(panel.schema.response))
        style.name_periods(one, panel.period_labels(0, fan.ahead.max() + 1), panel.period_name)
    found[0].legend(frameon=False, fontsize="small", ncols=2)
    return np.array(found)


def _key(ax: Axes, kinds: Any) -> None:
    handles: list[Any] = [Line2D([], [], ms=4, lw=1, label=kind, **_LOOKS[kind]) for kind in kinds]
    for number, level in enumerate(_BANDS, 1):
        shade = 1 - np.prod([1 - one for one in list(_BANDS.values())[:number]])
        handles.append(Patch(color=BLUE, alpha=float(shade), lw=0, label=f"{level:.0%}"))
    ax.legend(handles=handles, ncols=len(handles), fontsize="small", **style.LEGEND_ABOVE)


def draw_sheet(outlook: Outlook, units: Any, ax: Figure) -> None:
    """All in one axes, which is many times faster. Each fan has its own scale, from 0."""
    found, panel = fans(outlook, units), outlook.panel
    across = max(4, int(np.ceil(np.sqrt(len(found)))))
    down = -(-len(found) // across)
    sheet = style.axes(ax, size=(2.0 * across, 1.35 * down + 0.8))[0]
    first = int(next(iter(found.values())).series["observed"].index[0])
    last = panel.counts.shape[1] + int(outlook.horizon.max()) - 1
    points: dict[str, list[np.ndarray]] = {}
    boxes, shades, frames = [], [], []
    for number, (name, fan) in enumerate(found.items()):
        corner = np.array([number % across, -(number // across)])
        top = max(1, fan.bands.max(), *(values.fillna(0).max() for values in fan.series.values()))
        scale, origin = [_WIDTH / (last - first + 1), _HEIGHT / top], [first - 0.5, 0]
        for kind, values in fan.series.items():
            placed = corner + (np.column_stack([values.index, values]) - origin) * scale
            points.setdefault(kind, []).extend([placed, np.full((1, 2), np.nan)])
        for shade, (low, high) in zip(_BANDS.values(), fan.bands, strict=True):
            times = fan.ahead[:, None] + [-0.5, 0.5, 0.5, -0.5]
            outlines = np.dstack([times, np.column_stack([low, low, high, high])])
            boxes += list(corner + (outlines - origin) * scale)
            shades += [shade] * len(outlines)
        frames.append(corner + np.array([[0, _HEIGHT], [0, 0], [_WIDTH, 0]]))
        title = style.label(name, 200)
        title = f"{title[:10]}…{title[-9:]}" if len(title) > 20 and "$" not in title else title
        sheet.text(corner[0], corner[1] + _HEIGHT + 0.04, f"{title}  (0 to {top:,.0f})", size=8)
    sheet.add_collection(PolyCollection(boxes, facecolors=BLUE, alpha=shades, linewidths=0))
    sheet.add_collection(LineCollection(frames, colors="#BBBBBB", linewidths=0.6))
    for kind, parts in points.items():
        sheet.plot(*np.vstack(parts).T, ms=1.5 if _LOOKS[kind]["ls"] else 3, lw=0.8, **_LOOKS[kind])
    start, end = (style.label(one) for one in panel.period_labels(first, last + 1)[[0, -1]])
    sheet.set(xlim=(-0.02, across), ylim=(0.95 - down, 1), xticks=[], yticks=[], frame_on=False)
    response, unit = style.label(panel.schema.response), style.label(panel.unit_name)
    sheet.set_xlabel(f"{response} by {unit}, from {start} to {end}")
    _key(sheet, points)
