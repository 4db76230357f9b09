"""Fan charts: a forecast after each unit's last counts, for a few units or on sheets of many."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..notes import Kind, Note, issue
from . import style
from .fan_data import Fan, Fans
from .rendering import render
from .style import BLUE, GREEN, GREY, ORANGE

FEW = 4
_ON_A_SHEET, _MOST_SHEETS, _ON_A_PAGE = 64, 50, 12
_BANDS = {0.95: 0.18, 0.8: 0.25, 0.5: 0.35}  # and how dark each is
_LOOKS: dict[str, dict[str, Any]] = {
    "observed": {"color": GREY, "marker": "o", "ls": "-"},
    "first report": {"color": ORANGE, "marker": "x", "ls": ""},
    "corrected": {"color": GREEN, "marker": "^", "ls": ""},
    "median": {"color": BLUE, "marker": "D", "ls": "-"},
    "mean": {"color": BLUE, "marker": "D", "ls": "-"},
}
_IN_A_KEY = {"corrected": "with late reports", "median": "forecast (median)", "mean": "forecast"}
_LEFT, _WIDTH, _HEIGHT = 0.2, 0.76, 0.7  # of a fan, in its cell on a sheet
_CELL, _TOTAL_HEIGHT = (2.2, 1.45), 3.8  # inches


def _draw_fan(ax: Axes, fan: Fan) -> None:
    for level, (low, high) in fan.bands.items():
        looks: dict[str, Any] = {"color": BLUE, "alpha": _BANDS[level], "lw": 0}
        ax.bar(fan.ahead, high - low, 1, low, label=f"{level:.0%}", **looks)
    for kind, values in fan.series.items():
        ax.plot(values.index, values, ms=3, lw=1, label=kind, **_LOOKS[kind])
    ax.use_sticky_edges = False
    style.count_axis(ax)


def _key(kinds: Any, levels: Any) -> list[Any]:
    handles: list[Any] = [
        Line2D([], [], ms=4, lw=1, label=_IN_A_KEY.get(kind, kind), **_LOOKS[kind])
        for kind in kinds
    ]
    clear = 1.0
    for level in levels:
        clear *= 1 - _BANDS[level]
        handles.append(Patch(color=BLUE, alpha=1 - clear, lw=0, label=f"{level:.0%} interval"))
    return handles


def draw_fans(fans: Fans, units: Sequence[str], ax: Any = None) -> np.ndarray:
    """Draw each fan on axes of its own."""
    history, found = fans.history, style.axes(ax, len(units), (5.1, 3.0))
    for one, name in zip(found, units, strict=False):
        _draw_fan(one, fans.of(name))
        one.set_title(style.label(f"{history.unit_name} {name}", 36), fontsize="medium")
        one.set_ylabel(style.label(history.response))
        style.name_periods(one, history.periods, history.period_name)
    first = fans.of(units[0])
    found[0].legend(
        handles=_key(first.series, first.bands), frameon=False, fontsize="small", ncols=2
    )
    return np.array(found)


def _round_top(fan: Fan) -> float:
    highest = max(1, fan.bands[0.95].max(), *(one.fillna(0).max() for one in fan.series.values()))
    return float(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]).tick_values(0, highest)[-1])


def _title(name: str) -> str:
    """Names often differ only at the end, so the middle goes."""
    return style.label(f"{name[:12]}…{name[-11:]}" if len(name) > 24 else name, 200)


@dataclass
class Charts:
    """The pictures of a forecast. Units go by their names as text."""

    fans: Fans
    total: str
    others: Sequence[str]  # with the highest first
    names: Mapping[str, str]  # what to call each
    what: str  # is counted
    noun: str  # of the periods
    simulated: bool

    def _draw_total(self, ax: Axes) -> None:
        fan = self.fans.of(self.total)
        _draw_fan(style.axes(ax)[0], fan)
        ax.set_title(style.label(self.names[self.total], 70), loc="left", weight="bold", pad=22)
        ax.set_ylabel(style.label(f"{self.what[:1].upper()}{self.what[1:]} a {self.noun}"))
        style.period_axis(ax, self.fans.history.periods, self.noun, 7)
        ax.set_xlabel(self.noun.capitalize())
        key = _key(fan.series, fan.bands)
        looks: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        ax.legend(
            handles=key, ncols=len(key), frameon=False, fontsize="small", columnspacing=1, **looks
        )

    def _draw_sheet(self, sheet: Axes, units: Sequence[str], across: int) -> None:
        """Draw all in one axes, which is many times faster than an axes for each."""
        periods, down = self.fans.history.periods, -(-len(units) // across)
        points: dict[str, list[np.ndarray]] = {}
        boxes, shades, frames = [], [], []
        small: dict[str, Any] = {"size": 7.5, "color": GREY}
        for number, name in enumerate(units):
            fan, corner = (
                self.fans.of(name),
                np.array([number % across + _LEFT, -(number // across)]),
            )
            top = _round_top(fan)
            scale, origin = [_WIDTH / len(periods), _HEIGHT / top], [-0.5, 0]
            for kind, values in fan.series.items():
                placed = corner + (np.column_stack([values.index, values]) - origin) * scale
                points.setdefault(kind, []).extend([placed, np.full((1, 2), np.nan)])
            for level, (low, high) in fan.bands.items():
                times = fan.ahead[:, None] + [-0.5, 0.5, 0.5, -0.5]
                outlines = np.dstack([times, np.column_stack([low, low, high, high])])
                boxes += list(corner + (outlines - origin) * scale)
                shades += [_BANDS[level]] * len(outlines)
            frames.append(corner + np.array([[0.02, _HEIGHT], [0, _HEIGHT], [0, 0], [_WIDTH, 0]]))
            left, bottom = corner
            sheet.text(left, bottom + _HEIGHT + 0.06, _title(self.names[name]), size=8.5)
            sheet.text(
                left - 0.02, bottom + _HEIGHT, f"{top:,.0f}", ha="right", va="center", **small
            )
            sheet.text(left - 0.02, bottom, "0", ha="right", va="center", **small)
            if number >= len(units) - across:
                for along, at, side in ((0, 0, "left"), (_WIDTH, -1, "right")):
                    text = style.label(periods[at], 14)
                    sheet.text(left + along, bottom - 0.05, text, ha=side, va="top", **small)
        sheet.add_collection(PolyCollection(boxes, facecolors=BLUE, alpha=shades, linewidths=0))
        sheet.add_collection(LineCollection(frames, colors="#999999", linewidths=0.6))
        for kind, parts in points.items():
            size = 1.5 if _LOOKS[kind]["ls"] else 3
            sheet.plot(*np.vstack(parts).T, ms=size, lw=0.8, **_LOOKS[kind])
        sheet.set(xlim=(0, across), ylim=(0.8 - down, 1))
        sheet.set_axis_off()

    def _draw(self, units: Sequence[str], across: int, with_total: bool, ax: Figure) -> None:
        """Place the parts by hand, since an automatic layout would measure every label."""
        width = max(9.0, _CELL[0] * across) if with_total else _CELL[0] * across
        below = _CELL[1] * (-(-len(units) // across) + 0.2) + 0.2 if units else 0.1
        height = below + (_TOTAL_HEIGHT if with_total else 0.4)
        ax.set_layout_engine("none")
        ax.set_size_inches(width, height)
        if units:
            sheet = ax.add_axes((0, 0.2 / height, 1, (below - 0.2) / height))
            self._draw_sheet(sheet, units, across)
        if with_total:
            box = (
                0.95 / width,
                (below + 0.55) / height,
                1 - 1.4 / width,
                (_TOTAL_HEIGHT - 1.2) / height,
            )
            self._draw_total(ax.add_axes(box))
        else:
            first = self.fans.of(units[0])
            key = _key(first.series, first.bands)
            ax.legend(
                handles=key,
                ncols=len(key),
                frameon=False,
                fontsize=8,
                loc="upper center",
                columnspacing=1,
            )

    def _png(self, units: Sequence[str], with_total: bool) -> bytes:
        across = max(4, int(np.ceil(np.sqrt(len(units)))))
        return render(self._draw, units, across, with_total, simulated=self.simulated)

    def of_total(self) -> bytes:
        return self._png([], with_total=True)

    def of_highest(self) -> bytes:
        return self._png(self.others[:_ON_A_PAGE], with_total=False)

    def files(self) -> dict[str, Callable[[], bytes]]:
        """Give every unit's chart, under that of the total, by file name."""
        most, charts = _MOST_SHEETS * _ON_A_SHEET, {}
        if len(self.others) > most:
            text = f"The pictures show the {most:,} highest forecasts. The tables have all."
            issue([Note(Kind.ASSUMPTION, text)])
        for number, first in enumerate(
            range(0, min(max(1, len(self.others)), most), _ON_A_SHEET), 1
        ):
            name = "forecast.png" if number == 1 else f"forecast_{number}.png"
            charts[name] = partial(self._png, self.others[first : first + _ON_A_SHEET], number == 1)
        return dict(charts)
