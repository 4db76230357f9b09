"""What the plots share: colours that colour-blind readers can tell apart, and safe labels."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..errors import InputError
from ..frames.columns import without_midnight
from .fonts import note_letters

# Okabe and Ito's palette. Series also differ by marker or line style.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555"),
)
_STEPS = {"day": (1, 2, 7), "week": (1, 2, 4, 8, 13), "month": (1, 3, 6, 12)}
_MARKERS = "osD^vPX*h"
LEGEND_ABOVE: dict[str, Any] = {"frameon": False, "loc": "lower center", "bbox_to_anchor": (0.5, 1)}
P_STATE = "P(count state | Y)"


def series(number: int) -> dict[str, Any]:
    """The two cycles differ in length, so no two of the first 63 series look alike."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def label(text: object, width: int = 32) -> str:
    """A user's text, wrapped to two lines and never read as mathematics."""
    text = " ".join(without_midnight(str(text)).split())
    note_letters(text)
    if len(text) > 2 * width - 6:  # names often differ only at the end
        text = f"{text[: width - 4]}…{text[4 - width :]}"
    return textwrap.fill(text, width).replace("$", r"\$")


def axes(given: Any, plots: int = 1, size: tuple[float, float] = (6.4, 3.8)) -> list[Axes]:
    """Return the axes given; or new ones of this size, two to a row, in the figure given or
    pyplot's.
    """
    if given is None:
        from matplotlib import pyplot

        given = pyplot.figure(layout="constrained")
    if isinstance(given, Figure):
        rows, columns = -(-plots // 2), min(plots, 2)
        given.set_size_inches(size[0] * columns, size[1] * rows)
        given = [given.add_subplot(rows, columns, at + 1) for at in range(plots)]
    found = list(np.ravel(given))
    if len(found) < plots:
        raise InputError(f"This plot needs {plots} axes, and ax has {len(found)}.")
    for ax in found:
        ax.spines[["top", "right"]].set_visible(False)
    return found


def find_units(known: Any, units: Any) -> list[int]:
    """The positions in `known` of one unit or several."""
    wanted = [str(unit) for unit in np.atleast_1d(np.array(units, dtype=object))]
    chosen = known.astype(str).get_indexer(wanted).tolist()
    if -1 in chosen or not chosen:
        raise InputError(f"The fit has no unit {wanted[chosen.index(-1)] if chosen else ''}.")
    return chosen


def name_ticks(axis: Any, names: Sequence[Any] | Any, most: int) -> None:
    """Label the positions 0, 1, 2, ... of an axis with at most `most` of `names`."""
    note_letters("".join(map(str, names[:: 1 + len(names) // 1000])))
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1))
    axis.set_major_formatter(
        FuncFormatter(lambda at, _: label(names[int(at)], 14) if 0 <= at < len(names) else "")
    )


def name_periods(ax: Axes, labels: Any, name: str) -> None:
    name_ticks(ax.xaxis, labels, 6 if len(str(labels[0])) < 6 else 3)
    ax.set_xlabel(label(name))


def period_axis(ax: Axes, labels: Any, noun: str, most: int) -> None:
    """Label at most so many of the periods in view, at round steps back from the last."""
    left, right = ax.get_xlim()
    first, last = max(0, int(np.ceil(left))), min(len(labels) - 1, int(right))
    usual = _STEPS.get(noun, (1, 2, 5))
    steps = (*usual, *(usual[-1] * 2**power for power in range(1, 20)))
    step = next(one for one in steps if (last - first) // one < most)
    ticks = range(last, first - 1, -step)[::-1]
    ax.set_xticks(ticks, [label(labels[at], 14) for at in ticks])


def count_axis(ax: Axes) -> None:
    """Start at 0, and mark whole numbers with thousands apart."""
    ax.set_ylim(0, max(1, ax.get_ylim()[1]))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.grid(axis="y", color="#E5E5E5", lw=0.6)
    ax.set_axisbelow(True)
