"""Fan charts: a forecast after each unit's last counts, for a few units or on sheets of many."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from . import style
from .fan_data import Fans
from .style import BLUE, GREEN, GREY, ORANGE

FEW, ON_A_SHEET = 4, 64
_BANDS = {0.95: 0.18, 0.8: 0.25, 0.5: 0.35}  # and how dark each is
_LOOKS: dict[str, dict[str, Any]] = {
    "observed": {"color": GREY, "marker": "o", "ls": "-"},
    "first report": {"color": ORANGE, "marker": "x", "ls": ""},
    "corrected": {"color": GREEN, "marker": "^", "ls": ""},
    "median": {"color": BLUE, "marker": "D", "ls": "-"},
    "mean": {"color": BLUE, "marker": "D", "ls": "-"},
}
_WIDTH, _HEIGHT = 0.9, 0.74  # of a fan, in its cell on a sheet


def draw_fans(fans: Fans, units: Sequence[str], ax: Any = None) -> np.ndarray:
    """An axes for each."""
    history, found = fans.history, style.axes(ax, len(units), (5.1, 3.0))
    for one, name in zip(found, units, strict=False):
        fan = fans.of(name)
        for level, (low, high) in fan.bands.items():
            looks: dict[str, Any] = {"color": BLUE, "alpha": _BANDS[level], "lw": 0}
            one.bar(fan.ahead, high - low, 1, low, label=f"{level:.0%}", **looks)
        for kind, values in fan.series.items():
            one.plot(values.index, values, ms=3, lw=1, label=kind, **_LOOKS[kind])
        one.use_sticky_edges = False
        one.set_title(style.label(f"{history.unit_name} {name}", 36), fontsize="medium")
        one.set_ylabel(style.label(history.response))
        style.name_periods(one, history.periods, history.period_name)
    found[0].legend(frameon=False, fontsize="small", ncols=2)
    return np.array(found)


def _key(ax: Axes, kinds: Any) -> None:
    handles: list[Any] = [Line2D([], [], ms=4, lw=1, label=kind, **_LOOKS[kind]) for kind in kinds]
    for number, level in enumerate(_BANDS, 1):
        shade = 1 - np.prod([1 - one for one in list(_BANDS.values())[:number]])
        handles.append(Patch(color=BLUE, alpha=float(shade), lw=0, label=f"{level:.0%}"))
    ax.legend(handles=handles, ncols=len(handles), fontsize="small", **style.LEGEND_ABOVE)


def draw_sheet(fans: Fans, units: Sequence[str], ax: Figure) -> None:
    """All in one axes, which is many times faster. Each fan has its own scale, from 0."""
    found, history = {name: fans.of(name) for name in units}, fans.history
    across = max(4, int(np.ceil(np.sqrt(len(found)))))
    down = -(-len(found) // across)
    sheet = style.axes(ax, size=(2.0 * across, 1.35 * down + 0.8))[0]
    points: dict[str, list[np.ndarray]] = {}
    boxes, shades, frames = [], [], []
    for number, (name, fan) in enumerate(found.items()):
        corner = np.array([number % across, -(number // across)])
        top = max(
            1, fan.bands[0.95].max(), *(values.fillna(0).max() for values in fan.series.values())
        )
        scale, origin = [_WIDTH / len(history.periods), _HEIGHT / top], [-0.5, 0]
        for kind, values in fan.series.items():
            placed = corner + (np.column_stack([values.index, values]) - origin) * scale
            points.setdefault(kind, []).extend([placed, np.full((1, 2), np.nan)])
        for level, (low, high) in fan.bands.items():
            times = fan.ahead[:, None] + [-0.5, 0.5, 0.5, -0.5]
            outlines = np.dstack([times, np.column_stack([low, low, high, high])])
            boxes += list(corner + (outlines - origin) * scale)
            shades += [_BANDS[level]] * len(outlines)
        frames.append(corner + np.array([[0, _HEIGHT], [0, 0], [_WIDTH, 0]]))
        title = style.label(name, 200)
        title = f"{title[:10]}…{title[-9:]}" if len(title) > 20 and "$" not in title else title
        sheet.text(corner[0], corner[1] + _HEIGHT + 0.04, f"{title}  (0 to {top:,.0f})", size=8)
    sheet.add_collection(PolyCollection(boxes, facecolors=BLUE, alpha=shades, linewidths=0))
    sheet.add_collection(LineCollection(frames, colors="#BBBBBB", linewidths=0.6))
    for kind, parts in points.items():
        sheet.plot(*np.vstack(parts).T, ms=1.5 if _LOOKS[kind]["ls"] else 3, lw=0.8, **_LOOKS[kind])
    start, end = style.label(history.periods[0]), style.label(history.periods[-1])
    sheet.set(xlim=(-0.02, across), ylim=(0.95 - down, 1), xticks=[], yticks=[], frame_on=False)
    response, unit = style.label(history.response), style.label(history.unit_name)
    sheet.set_xlabel(f"{response} by {unit}, from {start} to {end}")
    _key(sheet, points)
