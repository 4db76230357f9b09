"""The plots of a before-after study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.evaluating.evaluation import Evaluation, origin_of, outcome_of
from . import style, words
from .fonts import with_fonts
from .style import BLUE, GREY, RED, SKY


@with_fonts
def plot_evaluation(evaluation: Evaluation, ax: Axes | None = None) -> Axes:
    """Draw the treated sites' mean count by period, against that expected without treatment.

    A period that some sites lack, as in the year of their works, is scaled to the whole group. So
    the lines do not jump when a busy site comes or goes.

    Parameters
    ----------
    evaluation : Evaluation
        A result of `evaluate`.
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
    >>> roads["built"] = roads["year"].median()
    >>> roads["built"] = roads["built"].where(roads.index < 200)  # the first 40 segments
    >>> study = ms.evaluate("crashes ~ log(aadt)", roads, built="built", method="map", **keys)
    >>> ax = ms.plot_evaluation(study)
    """
    [ax], table = style.axes(ax, size=(7.0, 4.2)), evaluation.periods
    panel, time = origin_of(evaluation).model.panel, np.arange(len(table))
    sites = table["share"] * len(evaluation.sites)
    counts = table[["count", "expected", "lower", "upper"]].div(sites, axis=0)
    ax.plot(time, counts["expected"], "s--", color=BLUE, ms=4, label="expected without treatment")
    label = "its 95% range"
    ax.fill_between(
        time, counts["lower"], counts["upper"], color=BLUE, alpha=0.2, lw=0, label=label
    )
    ax.plot(time, counts["count"], "o-", color=RED, ms=5, label="observed")
    begins = time[table.iloc[:, 0].isin(evaluation.sites["first_treated"])]
    if len(begins) > 1:
        label = "sites are being treated in turn"
        ax.axvspan(begins[0] - 0.5, begins[-1] - 0.5, color=GREY, alpha=0.1, lw=0, label=label)
    label = "all sites are treated from here" if len(begins) > 1 else "treated from here"
    ax.axvline(begins[-1] - 0.5, color=GREY, lw=0.8, ls=":", label=label)
    name = f"{evaluation.outcome} per treated site"
    ax.set(ylabel=style.label(name), ylim=(0, None))
    style.name_periods(ax, table.iloc[:, 0].tolist(), words.Periods.of(panel).noun.capitalize())
    ax.legend(frameon=False, fontsize="small", loc="lower left")
    return ax


@with_fonts
def plot_by_age(evaluation: Evaluation, ax: Axes | None = None) -> Axes:
    """Draw the CMF by periods since the treatment, with the periods before it as a check.

    Parameters
    ----------
    evaluation : Evaluation
        A result of `evaluate`.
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
    >>> roads["built"] = roads["year"].median()
    >>> roads["built"] = roads["built"].where(roads.index < 200)  # the first 40 segments
    >>> study = ms.evaluate("crashes ~ log(aadt)", roads, built="built", method="map", **keys)
    >>> ax = ms.plot_by_age(study)
    """
    [ax], table = style.axes(ax, size=(7.0, 3.6)), evaluation.by_age
    earlier = table["age"] < 0
    for rows, colour, marker, label in (
        (table[earlier], GREY, "s", "before, against the sites' own earlier total"),
        (table[~earlier], BLUE, "o", "treated"),
    ):
        if len(rows):
            ax.vlines(rows["age"], rows["lower"], rows["upper"], colour, lw=1.5)
            ax.plot(rows["age"], rows["estimate"], marker, color=colour, ms=5, label=label)
    ax.axhline(1, color=GREY, lw=0.8, zorder=0)
    ax.axvline(-0.5, color=GREY, lw=0.8, ls=":")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel = origin_of(evaluation).model.panel
    noun = words.Periods.of(panel).noun
    ax.set_xlabel(f"{noun.capitalize()}s since the treatment began")
    ax.set_ylabel(f"{words.capital(outcome_of(evaluation).measure)}, with a 95% interval")
    ax.legend(ncols=2, fontsize="small", **style.LEGEND_ABOVE)
    return ax


@with_fonts
def plot_placebos(evaluation: Evaluation, ax: Axes | None = None) -> Axes:
    """Draw the CMF among those of untreated sites that were evaluated as if treated.

    Parameters
    ----------
    evaluation : Evaluation
        A result of `evaluate`.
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
    >>> roads["built"] = roads["year"].median()
    >>> roads["built"] = roads["built"].where(roads.index < 200)  # the first 40 segments
    >>> study = ms.evaluate("crashes ~ log(aadt)", roads, built="built", method="map", **keys)
    >>> ax = ms.plot_placebos(study)
    """
    [ax], cmfs = style.axes(ax, size=(7.0, 3.4)), evaluation.placebo["cmfs"]
    estimate, lower, upper = evaluation.table.loc["cmf", ["estimate", "lower", "upper"]]
    label = f"{len(cmfs)} placebos" if cmfs else "no placebos: too few untreated sites"
    tallest = max(np.max(ax.hist(cmfs, bins=20, color=SKY, label=label)[0]), 1)
    ax.axvline(1, color=GREY, lw=0.8)
    ax.hlines(1.1 * tallest, lower, upper, RED, lw=2)
    ax.plot(estimate, 1.1 * tallest, "o", color=RED, label="the treated sites, with a 95% interval")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        xlabel=words.capital(outcome_of(evaluation).measure),
        ylabel="Groups of untreated sites",
        ylim=(0, 1.2 * tallest),
    )
    ax.legend(ncols=2, fontsize="small", **style.LEGEND_ABOVE)
    return ax
