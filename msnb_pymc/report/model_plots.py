"""Plots of estimates, of fit and of forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.backtesting.backtest import Backtest
from ..analysis.checking import residuals
from ..inference.results.fit import Fit, posterior_of
from . import style
from .fonts import with_fonts
from .style import BLUE, GREY, RED, SKY

_FEW_VALUES = 15


@with_fonts
def plot_coefficients(fits: Fit | Mapping[str, Fit], ax: Axes | None = None) -> Axes:
    """Draw the count state's slopes with their 95% intervals.

    Each is for one standard deviation of its column, so that all share a scale.

    Parameters
    ----------
    fits : Fit or dict of Fit
        One fit, or several by name.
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
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> ax = ms.plot_coefficients(fit)
    """
    fits = {fits.model: fits} if isinstance(fits, Fit) else fits
    designs = [posterior_of(fit).model.panel.schema.count for fit in fits.values()]
    columns = dict.fromkeys(name for design in designs for name in design.names)
    names = [name for name in columns if name != "Intercept"] or ["Intercept"]
    [ax] = style.axes(ax, size=(7.0, min(1.5 + len(names) * max(0.36, 0.11 * len(fits)), 40)))
    lines = []
    for i, (fit, design) in enumerate(zip(fits.values(), designs, strict=True)):
        own = [at for at, name in enumerate(design.names) if name in names]
        table = posterior_of(fit).summary.iloc[own].mul(design.scale[own], axis=0)
        height = np.array([names.index(design.names[at]) for at in own])
        height = height + 0.7 * ((i + 0.5) / len(fits) - 0.5)
        look = style.series(i)
        ax.hlines(height, table["lower"], table["upper"], look["color"], lw=1.5)
        lines += ax.plot(table["estimate"], height, ls="", ms=4, **look)
    ax.axvline(0, color=GREY, lw=0.8, zorder=0)
    ax.set_yticks(range(len(names)), [style.label(name) for name in names], size="small")
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="Change in log-rate for one standard deviation")
    labels = [style.label(name, 20) for name in fits]
    if len(fits) > 1:
        ax.legend(lines, labels, ncols=3 if len(fits) > 4 else 4, **style.LEGEND_ABOVE)
    return ax


@with_fonts
def plot_rootogram(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw a hanging rootogram of how often each count occurs.

    The observed frequencies hang from the expected ones, and should end near 0.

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
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> ax = ms.plot_rootogram(fit)
    """
    [ax], table = style.axes(ax), residuals.frequencies(posterior_of(fit))
    roots, counts = np.sqrt(table), table.index.to_numpy()
    ax.bar(
        counts,
        roots["observed"],
        bottom=roots["expected"] - roots["observed"],
        color=SKY,
        label="observed",
    )
    ax.plot(counts, roots["expected"], "o-", color=RED, ms=4, label="expected")
    band = roots["expected"] - roots["upper"], roots["expected"] - roots["lower"]
    ax.fill_between(
        counts, *band, color=GREY, alpha=0.3, lw=0, step="mid", label="95% of replicates", zorder=2
    )
    ax.axhline(0, color=GREY, lw=0.8)
    style.name_ticks(ax.xaxis, [*counts[:-1], f"{counts[-1]}+"], 10)
    response = posterior_of(fit).model.panel.schema.response
    ax.set(
        xlabel=f"{style.label(response)} (last bar: {counts[-1]} or more)",
        ylabel="√frequency",
    )
    ax.use_sticky_edges = False
    ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_cure(ax: Axes, table: pd.DataFrame, against: str) -> Axes:
    curve = f"{table.attrs['outside']:.0%} outside the limits"
    marker = "o" if table["value"].nunique() < _FEW_VALUES else ""
    ax.plot(table["value"], table["cumulative"], color=BLUE, lw=1.2, marker=marker, label=curve)
    ax.plot(table["value"], table["limit"], "--", color=RED, lw=1, label="±2σ")
    ax.plot(table["value"], -table["limit"], "--", color=RED, lw=1)
    ax.axhline(0, color=GREY, lw=0.8)
    ax.set(xlabel=style.label(against), ylabel="Cumulative residual")
    ax.ticklabel_format(useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((table["value"] % 1 == 0).all())))
    ax.margins(y=0.25)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    return ax


def draw_cures(curves: Mapping[str, pd.DataFrame], ax: Any) -> None:
    for one, (name, table) in zip(
        style.axes(ax, len(curves), (4.6, 3.1)), curves.items(), strict=True
    ):
        _draw_cure(one, table, name)


@with_fonts
def plot_cure(fit: Fit, against: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the cumulative residuals (a CURE plot), with limits of two standard deviations.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    against : str, optional
        A column that the fit uses. By default the residuals are in order of the expected count.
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
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> ax = ms.plot_cure(fit, "aadt")
    """
    table = residuals.cumulative_residuals(posterior_of(fit), against)
    return _draw_cure(style.axes(ax)[0], table, against or "Expected count a period")


@with_fonts
def plot_pit(backtest: Backtest, ax: Axes | None = None) -> Axes:
    """Draw each model's probability integral transform (PIT), one step ahead.

    The histogram of a calibrated forecast is flat at 1. A U shape means that intervals are too
    narrow.

    Parameters
    ----------
    backtest : Backtest
        A result of `backtest`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> result = ms.backtest("cases ~ 1", cases, model="poisson", holdout=10, seed=1, **keys)
    >>> ax = ms.plot_pit(result)
    """
    [ax], edges, lines = style.axes(ax), np.linspace(0, 1, 11), []
    one_step = backtest.scores[backtest.scores["horizon"] == 1]
    for i, (name, scores) in enumerate(one_step.groupby("model", sort=False)):
        low, high = (scores[end].to_numpy()[:, None] for end in ("pit_lower", "pit_upper"))
        below = ((edges - low) / np.maximum(high - low, 1e-300)).clip(0, 1).mean(axis=0)
        below[[0, -1]] = 0, 1
        is_member = name in backtest.members
        weight = {"ms": 3, "lw": 0.7, "ls": ":"} if is_member else {"ms": 6, "zorder": 3}
        look = style.series(i) | weight
        lines += ax.plot(edges[1:] - 0.05, 10 * np.diff(below), **look)
    ax.axhline(1, color=GREY, lw=0.8, ls="--")
    ax.set(
        xlim=(0, 1),
        ylim=(0, 1.15 * ax.get_ylim()[1]),
        xlabel="Probability integral transform",
        ylabel="Density",
    )
    ax.legend(lines, [style.label(name) for name in backtest.table.index], frameon=False, ncols=2)
    return ax
