"""The top of a ranking of sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from . import style
from .style import BLUE, GREY, ORANGE


def draw_ranking(rows: pd.DataFrame, by: str, names: Sequence[str], label: str, ax: Any) -> None:
    [ax], place = style.axes(ax, size=(8.0, 1.4 + 0.26 * len(rows))), np.arange(len(rows))
    ax.hlines(place, rows[f"{by}_lower"], rows[f"{by}_upper"], BLUE, lw=1.5, label="95% interval")
    ax.plot(rows[by], place, "o", color=BLUE, ms=5, label="Estimate")
    ax.plot(rows[f"eb_{by}"], place, "x", color=ORANGE, ms=5, label="Empirical Bayes")
    ax.axvline(0, color=GREY, lw=0.8)
    ax.set_yticks(place, [style.label(name, 44) for name in names], size="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=style.label(label, 70))
    ax.legend(ncols=3, **style.LEGEND_ABOVE)
