"""The plot of a before-after study."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.evaluating.evaluation import Evaluation
from ..inference.results.fit import posterior_of
from . import style
from .style import BLUE, GREY, RED


def plot_evaluation(evaluation: Evaluation, ax: Axes | None = None) -> Axes:
    """The treated sites' mean count by period, against those expected without treatment."""
    [ax], table = style.axes(ax, size=(7.0, 4.0)), evaluation.periods
    panel, time = posterior_of(evaluation.fit).model.panel, np.arange(len(table))
    counts = table[["count", "expected", "lower", "upper"]].div(table["sites"], axis=0)
    ax.plot(time, counts["expected"], "s--", color=BLUE, ms=4, label="expected without treatment")
    label = "its 95% range"
    ax.fill_between(
        time, counts["lower"], counts["upper"], color=BLUE, alpha=0.2, lw=0, label=label
    )
    ax.plot(time, counts["count"], "o-", color=RED, ms=5, label="observed")
    first = time[table["treated"] > 0][0]
    ax.axvline(first - 0.5, color=GREY, lw=0.8, ls=":", label="first treatment")
    name = f"{panel.schema.response} per treated site"
    ax.set(ylabel=style.label(name), ylim=(0, None))
    style.name_periods(ax, table.iloc[:, 0].tolist(), panel.period_name)
    ax.legend(frameon=False, fontsize="small", loc="lower left")
    return ax
