"""A nowcast: what the newest counts will be, and whether they are rising."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.nowcasting.nowcast import Curve, Nowcast
from ...errors import plural
from ...frames.columns import apart_from
from ...notes import Kind
from ...panel.unit_columns import PER
from .. import words
from ..result import Column, Context, Picture, Result, Style, Table, drawn_once, interval

SUBJECT = Nowcast
_IN_CONSOLE = 14
_COUNTS = ("reported", "mean", "lower", "upper")
_REPORTED = Column("reported", "Reported so far", "The count in the last release.", Style.WHOLE)
_MEAN = Column("mean", "Nowcast", "The expected count once all reports are in.", Style.COUNT)
_VALUES = [
    _REPORTED,
    _MEAN,
    interval(_MEAN, "lower", "upper", Style.WHOLE),
    Column("mean_per_100k", "Per 100,000", "The nowcast, per 100,000 people.", Style.COUNT),
]
_COMPLETE = Column("completeness", "Complete", "The share that has been reported.", Style.PERCENT)
_RISING = Column(
    "p_rising",
    "Chance of a rise",
    "The chance that the rate is higher in the latest periods than in as many before them.",
    Style.CHANCE,
)
_METHOD = (
    "The delay from a case to its report is estimated from earlier cases, with more weight on "
    "recent reports and, in daily data, allowing for the days of the week. That gives the share "
    "of each {noun} that has been reported. The rest is estimated from a smoothed trend of the "
    "counts, so a {noun} with few reports leans on those before it. The intervals allow for "
    "chance and for the usual changes in the pace of reporting, but not for a sudden change, such "
    "as at a holiday."
)


def keys(result: Nowcast) -> dict[str, Any]:
    return {"unit": result.source.unit_name if len(result.source.units) > 1 else None}


def _answer(result: Nowcast, what: str, periods: words.Periods) -> Iterator[str]:
    whole, window = result.whole, result.window
    if np.isnan(whole.p_rising):
        yield f"There are too few {periods.noun}s with counts to say whether {what} are rising."
    else:
        span = periods.noun if window == 1 else periods.some(window)
        recent, before = whole.expected[-window:], whole.expected[-2 * window : -window]
        yield f"The chance that {what} are rising is {words.chance(whole.p_rising)}."
        so_far, (lower, upper) = np.nansum(whole.reported[-window:]), whole.latest
        yield (
            f"Once all reports are in, about {words.about(np.nansum(recent))} are expected for the "
            f"last {span} (95% interval {lower:,.0f} to {upper:,.0f}; {so_far:,.0f} reported so "
            f"far), against about {words.about(np.nansum(before))} for the {span} before."
        )
    if result.source.is_unfinished:
        yield f"The last {periods.noun} is not over, so its figure includes days still to come."
    if any(note.kind is Kind.ESTIMATION for note in result.notes):
        yield "These figures are only a rough guide, for a reason that the warnings give."


def _by_period(result: Nowcast, context: Context, title: str) -> Table:
    name, rows = result.source.period_name, result.whole.rows
    table = rows.assign(completeness=result.completeness()["completeness"].to_numpy())
    table = table.assign(period=result.source.periods[rows.index])[::-1]
    if (population := context.units.population) is not None:
        people = context.units.at(result.source.units[result.is_current])[population].sum(
            skipna=False
        )
        table["mean_per_100k"] = PER * table["mean"] / people
    columns = [Column("period", words.capital(name)), _REPORTED, _COMPLETE, *_VALUES[1:]]
    note = "Complete is the share of the nowcast that has been reported."
    return Table(title, table, columns, [note], _IN_CONSOLE)


def _by_unit(result: Nowcast, context: Context, periods: words.Periods) -> Table:
    """Sum each curve over the periods that the chance of a rise is about."""
    source, window = result.source, result.window
    curves: list[Curve] = [*result.sums, *result.curves()]
    rows = pd.DataFrame(
        {
            "unit": [curve.name for curve in curves],
            "reported": [curve.reported[-window:].sum() for curve in curves],
            "mean": [curve.expected[-window:].sum() for curve in curves],
            "before": [curve.expected[-2 * window : -window].sum() for curve in curves],
            "p_rising": [curve.p_rising for curve in curves],
            "is_sum": np.arange(len(curves)) < len(result.sums),
        }
    )
    rows = rows.sort_values(["is_sum", "mean"], ascending=False, kind="stable").drop(
        columns="is_sum"
    )
    unit = apart_from(source.unit_name, rows.columns[1:])
    rows = context.units.added_to(rows.rename(columns={"unit": unit}), 1, ["mean"])
    span = periods.noun if window == 1 else periods.some(window)
    before = Column("before", f"The {span} before", "The nowcast of those.", Style.COUNT)
    columns = [*words.unit_columns(unit, context), _REPORTED, _MEAN, _VALUES[-1], before, _RISING]
    return Table(f"The last {span}, by {source.unit_name}", rows, columns, (), _IN_CONSOLE)


def describe(result: Nowcast, context: Context) -> Result:
    source = result.source
    sums = {name: has & result.is_current for name, has in result.members.items()}
    context = context._replace(units=context.units.with_sums(source.units, sums))
    what = words.counted(source.response, context, "cases")
    periods = words.Periods(source.calendar, source.period_name)
    known = f", as reported by {source.released}" if source.released else ""
    title, answer = f"Nowcast of {what}{known}", list(_answer(result, what, periods))
    everyone = words.units(len(source.units), source.unit_name)
    is_panel = len(source.units) > 1

    def pictures() -> Iterator[Picture]:
        from ..epidemic_curve import Labels, draw_curves
        from ..rendering import render

        axis = f"{words.capital(periods.noun)} of the case, not of its report"
        if source.period_name.casefold() != periods.noun:
            axis += f" ({source.period_name})"
        whole = f"all {everyone}" if is_panel else ""
        labels = Labels(
            title, " ".join(answer), words.capital(what), axis, periods.noun, context.units, whole
        )
        caption = f"{words.capital(what)} by {periods.noun}, with those still to be reported."
        yield Picture("nowcast", caption, render(draw_curves, result, labels))

    drawn = drawn_once(pictures)
    scope = f", all {everyone} together" if is_panel else ""
    tables = [_by_period(result, context, f"By {periods.noun}{scope}")]
    if is_panel:
        tables.append(_by_unit(result, context, periods))
    rows = context.units.added_to(result.table(by_time=True), 2, _COUNTS)
    columns = [
        *words.unit_columns(rows.columns[0], context),
        Column(rows.columns[1], "", f"The {periods.noun} in which the {what} happened."),
        Column("first_report", "", "The count in the first release that had it.", Style.WHOLE),
        *_VALUES,
    ]
    dates = periods.span(source.periods[0], source.periods[-1])
    return Result(
        name="nowcast",
        title=title,
        answer=answer,
        parts=[drawn, *tables],
        sheets=[
            Table("Nowcast", rows, columns),
            *(one._replace(title="By unit") for one in tables[1:]),
        ],
        data=(
            f"The data are {np.nansum(source.counts):,.0f} {what}"
            f"{f' in {everyone}' if is_panel else ''} over "
            f"{plural(len(source.periods), periods.noun)}, {dates}{known}."
        ),
        method=[_METHOD.format(noun=periods.noun)],
        files=lambda: {"nowcast.png": drawn()[0].png},
    )
