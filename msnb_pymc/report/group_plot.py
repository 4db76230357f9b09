"""The effects of groups, level by level."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import check_choice
from ..inference.results.fit import Fit, posterior_of
from . import style
from .fonts import with_fonts
from .style import BLUE, GREY, SKY

_MOST_NAMED = 25


def _draw(ax: Axes, levels: pd.DataFrame, in_time: bool) -> None:
    levels = levels if in_time else levels.sort_values("estimate", kind="stable")
    at, many = np.arange(len(levels)), len(levels) > _MOST_NAMED
    ax.axhline(0, color=GREY, lw=0.8, zorder=0)
    ax.vlines(at, levels["lower"], levels["upper"], SKY, lw=0.6 if many else 1.5)
    ax.plot(at, levels["estimate"], "o", color=BLUE, ms=1.5 if many else 4)
    if in_time:
        style.name_periods(ax, levels["level"].to_numpy(), "Period")
    elif many:
        ax.set(xticks=[], xlabel=f"{len(levels):,} levels, from the lowest effect to the highest")
    else:
        names = [style.label(name, 14) for name in levels["level"]]
        ax.set_xticks(at, names, rotation=90 * (sum(map(len, names)) > 40), size="small")


@with_fonts
def plot_groups(fit: Fit, term: str | None = None, ax: Any = None) -> list[Axes]:
    """Draw the random effects with their 95% intervals, in order of size or of time.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    term : str, optional
        One ``term`` of `Fit.groups`. By default each gets a plot.
    ax : Figure or sequence of Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    list of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb+ri", method="map", **keys)
    >>> axes = ms.plot_groups(fit)
    """
    model, table = posterior_of(fit).model, fit.groups()
    names = list(table["term"].unique())
    if term is not None:
        check_choice("group term", term, names)
        names = [term]
    terms, period = {one.name: one for one in model.levels.terms}, model.panel.schema.period
    axes = style.axes(ax, len(names), (4.8, 3.2))
    for one, name in zip(axes, names, strict=False):
        own = terms.get(name)
        in_time = own is not None and own.group.term._replace(slope=()).is_of(period)
        _draw(one, table[table["term"] == name], in_time)
        scale = "logit" if own and own.part.in_chain else "log scale"
        what = "Slope less the mean slope" if own and own.group.slope else f"Effect ({scale})"
        one.set_title(style.label(name), fontsize="medium")
        one.set_ylabel(what)
    return axes
