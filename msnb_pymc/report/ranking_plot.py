"""The top of a ranking of sites, and how the expected crashes concentrate on a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from ..analysis.screening.concentration import Concentration
from . import style
from .style import BLUE, GREY, ORANGE

_MARKED_SHARES = (0.05, 0.1, 0.25)


def draw_ranking(rows: pd.DataFrame, by: str, names: Sequence[str], label: str, ax: Any) -> None:
    [ax], place = style.axes(ax, size=(8.0, 1.4 + 0.26 * len(rows))), np.arange(len(rows))
    ax.hlines(place, rows[f"{by}_lower"], rows[f"{by}_upper"], BLUE, lw=1.5, label="95% interval")
    ax.plot(rows[by], place, "o", color=BLUE, ms=5, label="Estimate")
    if not np.allclose(rows[f"eb_{by}"], rows[by]):
        ax.plot(rows[f"eb_{by}"], place, "x", color=ORANGE, ms=5, label="Empirical Bayes")
    ax.axvline(0, color=GREY, lw=0.8)
    ax.set_yticks(place, [style.label(name, 44) for name in names], size="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=style.label(label, 70))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(ncols=3, **style.LEGEND_ABOVE)


def draw_concentration(concentration: Concentration, measure: str, ax: Any) -> None:
    """Draw the share of expected crashes against the share of road, with the worst road first."""
    [ax] = style.axes(ax, size=(6.4, 4.0))
    ax.plot(concentration.of_road, concentration.of_expected, color=BLUE, label="Worst road first")
    ax.plot([0, 1], [0, 1], "--", color=GREY, lw=0.8, label="If all road were alike")
    for share in _MARKED_SHARES:
        height = concentration.expected_on(share)
        ax.plot(share, height, "o", color=BLUE, ms=5)
        text = f"{height:.0%} on {share:.0%}"
        ax.annotate(text, (share, height), (8, -10), textcoords="offset points", size="small")
    ax.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="Share of the road's length")
    ax.set_ylabel(style.label(f"Share of expected {measure}", 45))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="lower right")
