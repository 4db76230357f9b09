"""Plots of the states: the paper's Figures 1 to 3, and a heat map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from ..errors import plural
from ..inference.results.fit import Fit, posterior_of, units_of
from ..inference.results.tables import CATEGORIES
from . import style
from .fonts import with_fonts
from .style import BLUE, GREY, ORANGE, P_STATE


@with_fonts
def plot_chain(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw the two states with their mean transition probabilities: the paper's Figure 1.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
    >>> ax = ms.plot_chain(fit)
    """
    [ax] = style.axes(ax, size=(6.4, 3.0))
    p01, p10 = units_of(fit)["p01"].mean(), units_of(fit)["p10"].mean()
    parts = posterior_of(fit).model.parameters.segments
    family = "negative\nbinomial" if "dispersion" in parts else "Poisson"
    for side, text, colour, stay in (
        (-1, "Zero state\nno counts", ORANGE, f"p00\n{1 - p01:.2f}"),
        (1, f"Count state\n{family}", BLUE, f"p11\n{1 - p10:.2f}"),
    ):
        ax.add_patch(Circle((1.5 * side, 0), 0.85, facecolor=f"{colour}33", edgecolor=colour, lw=2))
        ax.text(1.5 * side, 0, text, ha="center", va="center")
        ax.text(3.4 * side, 0, stay, ha="center", va="center")
        move = f"p01 = {p01:.2f}" if side < 0 else f"p10 = {p10:.2f}"
        ax.text(0, -1.12 * side, move, ha="center", va="center")
        for start, end, bend in (
            ((0.9 * side, -0.62 * side), (-0.9 * side, -0.62 * side), -0.3),
            ((2.25 * side, 0.42 * side), (2.25 * side, -0.42 * side), -1.7),
        ):
            look: Any = {"arrowstyle": "-|>", "mutation_scale": 16, "color": GREY, "lw": 1.5}
            ax.add_patch(FancyArrowPatch(start, end, connectionstyle=f"arc3,rad={bend}", **look))
    ax.set(xlim=(-3.8, 3.8), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_axis_off()
    return ax


def _examples(fit: Fit) -> list[int]:
    """From each category the unit that shows it best."""
    states = np.where(posterior_of(fit).model.panel.seen, posterior_of(fit).states, np.nan)
    length = posterior_of(fit).model.panel.seen.sum(axis=1)
    level, swing = np.nanmean(states, axis=1), np.nanstd(states, axis=1)
    merits = (level, -level, level, swing)
    members = (units_of(fit)["category"].to_numpy() == name for name in CATEGORIES)
    return [
        int(np.argmax(np.where(member, length + merit, -np.inf)))
        for member, merit in zip(members, merits, strict=True)
        if member.any()
    ]


@with_fonts
def plot_states(fit: Fit, units: Sequence[Any] | None = None, ax: Any = None) -> np.ndarray:
    """Draw some units' chance of the count state over time: the paper's Figure 2.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    units : list, optional
        The units to draw. By default there is one from each of the paper's four categories.
    ax : Figure or sequence of Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    ndarray of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
    >>> axes = ms.plot_states(fit)
    """
    panel, table = posterior_of(fit).model.panel, units_of(fit)
    chosen = _examples(fit) if units is None else style.find_units(panel.units, units)
    found = style.axes(ax, len(chosen), (4.2, 2.8))
    for one, unit in zip(found, chosen, strict=False):
        states, counts = posterior_of(fit).states[unit], panel.known[unit]
        category = table["category"][unit]
        time, size = np.arange(len(states)), 6 if len(states) < 30 else 3
        one.plot(time, states, color=GREY, lw=1)
        some, none = counts > 0, counts == 0
        one.plot(time[some], states[some], "o", color=BLUE, ms=size, label="count above 0")
        one.plot(time[none], states[none], "s", color=ORANGE, ms=size, label="count of 0")
        title = (
            f"{style.label(f'{panel.unit_name} {panel.units[unit]}', 36)}, "
            f"mean p̄₁ {table['p1_bar'][unit]:.2f}\n"
            f"{category} ({plural(int((table['category'] == category).sum()), 'unit')})"
        )
        one.set_title(title, fontsize="medium")
        one.set(ylim=(-0.06, 1.06), ylabel=P_STATE)
        style.name_periods(one, panel.periods, panel.period_name)
    found[0].legend(frameon=False, fontsize="small")
    for spare in found[len(chosen) :]:
        spare.set_axis_off()
    return np.array(found)


@with_fonts
def plot_histograms(fit: Fit, ax: Any = None) -> np.ndarray:
    """Draw histograms of the chance of the count state: the paper's Figure 3.

    The first is of every count's chance, and the second of every unit's long-run chance.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    ax : Figure or sequence of Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    ndarray of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
    >>> axes = ms.plot_histograms(fit)
    """
    found, panel = style.axes(ax, 2, (4.2, 3.0)), posterior_of(fit).model.panel
    for one, values, across, up in (
        (found[0], posterior_of(fit).states[panel.seen], P_STATE, "Counts"),
        (found[1], units_of(fit)["p1_bar"], "Long-run P(count state), mean p̄₁", "Units"),
    ):
        one.hist(
            np.clip(values, 0, 1), np.linspace(0, 1, 21).tolist(), color=BLUE, edgecolor="white"
        )
        one.set(xlabel=across, ylabel=up, xlim=(0, 1))
    return np.array(found)


@with_fonts
def plot_heatmap(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw the chance of the count state for every unit and period.

    The units are sorted by their mean chance, and unobserved counts are white.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
    >>> ax = ms.plot_heatmap(fit)
    """
    [ax] = style.axes(ax, size=(7.6, 4.8))
    panel = posterior_of(fit).model.panel
    states = np.where(panel.seen, posterior_of(fit).states, np.nan)
    order = np.lexsort((np.nan_to_num(states).argmax(axis=1), -np.nanmean(states, axis=1).round(1)))
    colours = colormaps["cividis"].with_extremes(bad="white")
    image = ax.imshow(
        states[order], colours, vmin=0, vmax=1, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=P_STATE)
    style.name_periods(ax, panel.periods, panel.period_name)
    names = [style.label(unit, 28) for unit in panel.units[order]] if len(order) <= 25 else []
    ax.set_yticks(range(len(names)), names, size="small")
    ax.set_ylabel(f"{style.label(panel.unit_name)} ({len(order):,}, sorted)")
    return ax
