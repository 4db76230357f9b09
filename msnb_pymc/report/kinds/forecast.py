"""A forecast: the total first, and then each unit."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...analysis.forecasting.forecast import Issued, Output, as_table
from ...analysis.forecasting.overview import overview
from ...analysis.forecasting.quantiles import of_counts
from ...frames.columns import apart_from
from ...inference.results.averages import INTERVAL
from ...inference.results.description import is_simulated
from ...panel.unit_columns import PER
from .. import model_words, words
from ..maps import subjects
from ..result import Column, Context, Picture, Result, Style, Table, drawn_once, interval, the_map

if TYPE_CHECKING:
    from ..fans import Charts

SUBJECT = Issued
_IN_CONSOLE, _MOST_SUMS, _MOST_PERIODS, _MARKED = 12, 16, 8, 5
_SELDOM_NONE = 0.95  # where every unit's chance of any count is above this, it is not worth a map
_COUNTS = ("mean", "lower", "upper", "value")
_MEAN = Column("mean", "Forecast", "The expected count.", Style.COUNT)
_RANGE = interval(_MEAN, "lower", "upper", Style.WHOLE)._replace(
    meaning="95% interval for the count"
)
_RATE = Column(
    "mean_per_100k", "Per 100,000", "The expected count per 100,000 people.", Style.COUNT
)
_OF_ROWS = [
    Column("horizon", "", "How many periods ahead.", Style.WHOLE),
    *(_MEAN, _RANGE, _RATE),
    Column("p_zero", "", "The chance of a count of 0.", Style.CHANCE),
    Column(
        "p_count_state",
        "",
        "The chance that the unit is not in the model's state of certain zeros. It is not the "
        "chance of a count above 0, which is 1 minus p_zero.",
        Style.CHANCE,
    ),
    Column("output_type", "", "Whether the row is a quantile or a simulated path (a sample)."),
    Column("output_type_id", "", "The quantile's level, or the path's number."),
    Column("value", "", "The count at that quantile, or on that path.", Style.WHOLE),
    Column("reference_date", "", "The date of the hub's round."),
    Column("target", "", "The hub's name for what is forecast."),
    Column("target_end_date", "", "The last day of the period that is forecast."),
]
_ENSEMBLE = (
    "The forecast is the equal mixture of {size} models, each built from the formula {formula}. "
    "Between them they allow for each unit's recent counts and growth, the season and any spread "
    "from neighbours. They expect no total above twice the highest so far, unless the recent "
    "trend leads there."
)
_INTERVALS = (
    "An interval is for the count itself, which should fall inside it 19 times in 20. Intervals of "
    "sums allow for errors that go together across units and over time, as they did in the past."
)


def keys(issued: Issued) -> dict[str, Any]:
    return model_words.keys_of(issued.forecast.ensemble.first.model)


class _Forecast:
    """What the parts of the description share."""

    def __init__(self, issued: Issued, context: Context) -> None:
        self.result = result = issued.forecast
        self.panel, self.size = result.panel, len(result.units) - len(result.sums)
        is_forecast = np.isin(np.arange(self.size), result.periods[min(result.periods)].units)
        sums = {name: has & is_forecast for name, has in result.sums.items()}
        self.context = context._replace(
            units=context.units.with_sums(result.units[: self.size], sums)
        )
        self.what = words.counted(self.panel.schema.response, context, "events")
        self.periods = words.Periods.of(self.panel)
        end = self.panel.counts.shape[1]
        labels = self.panel.period_labels(end, end + max(result.periods))
        self.labels = labels[[steps - 1 for steps in result.periods]]
        self.rows = overview(result)
        self.total = len(result.units) - 1  # its position
        self.units = self.rows[self.rows.index < self.size]
        self.everyone = words.units(len(self.units), self.panel.unit_name)

    def answer(self) -> Iterator[str]:
        total, periods = self.rows.loc[self.total], self.periods
        scope = f" in all {self.everyone}" if len(self.units) > 1 else ""

        def expected(name: str) -> str:
            ends = f"{total[f'{name}_lower']:,.0f} to {total[f'{name}_upper']:,.0f}"
            return f"about {words.about(total[name])} {self.what} (95% interval {ends})"

        yield f"For {periods.one(self.labels[0])}, the forecast is {expected('next')}{scope}."
        if not np.isnan(total["last"]):
            late = ", allowing for late reports" if self.is_revised else ""
            if self.units["last"].isna().any():
                late = ", with estimates for the units that did not report"
            yield (
                f"The last count was {total['last']:,.0f}{late}, and the chance of a higher one is "
                f"{words.chance(total['p_rise'])}."
            )
        if len(self.labels) > 1:
            several = f"{periods.some(len(self.labels))} ({periods.span(*self.labels[[0, -1]])})"
            yield f"Over all {several}, the forecast is {expected('sum')}."

    @property
    def is_revised(self) -> bool:
        return "newest" in self.result.ensemble.first.estimate.info

    def of_total(self) -> Table:
        periods = self.result.periods.values()
        lower, upper = np.transpose([of_counts(one.counts[:, -1], INTERVAL) for one in periods])
        means = [one.mean[-1] for one in periods]
        rows = pd.DataFrame({"period": self.labels, "mean": means, "lower": lower, "upper": upper})
        units, name = self.context.units, self.result.units[self.total]
        if units.population is not None:
            rows[_RATE.name] = PER * rows["mean"] / units.at([name])[units.population].iloc[0]
        title = f"All {self.everyone} together" if len(self.units) > 1 else "The forecast"
        if self.result.unasked is None:
            title += f" ({name})"
        columns = [Column("period", words.capital(self.periods.noun)), _MEAN, _RANGE, _RATE]
        return Table(title, rows, columns, (), _MOST_PERIODS, sorts=False)

    def summary(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Name the units of some rows of the overview, and put the highest first."""
        order = ["last", "next", "next_lower", "next_upper", "p_rise"]
        order += ["sum", "sum_lower", "sum_upper", "p_any"]
        rows = rows.sort_values("sum", ascending=False, kind="stable")[order]
        unit = apart_from(self.panel.unit_name, order)
        rows.insert(0, unit, self.result.units[rows.index])
        return self.context.units.added_to(rows.reset_index(drop=True), 1, ["sum"])

    def table(self, title: str, rows: pd.DataFrame, in_console: int) -> Table:
        noun, several = self.periods.noun, self.periods.some(len(self.labels))
        rows = self.summary(rows)
        late = ", with the reports that are still expected" if self.is_revised else ""
        coming = Column(
            "next", f"Next {noun}", f"The expected count in the next {noun}.", Style.COUNT
        )
        summed = Column(
            "sum", f"Next {several}", f"The expected count over {several}.", Style.COUNT
        )
        of_sum = [summed, interval(summed, "sum_lower", "sum_upper", Style.WHOLE)]
        rise = f"The chance that the next {noun}'s count is above the last count."
        columns = [
            *words.unit_columns(rows.columns[0], self.context),
            Column("last", "Last count", f"The count in the last {noun}{late}.", Style.WHOLE),
            coming,
            interval(coming, "next_lower", "next_upper", Style.WHOLE),
            Column("p_rise", "Chance of a rise", rise, Style.CHANCE),
        ]
        if len(self.labels) > 1:
            columns += of_sum
        else:
            rows = rows.drop(columns=["sum", "sum_lower", "sum_upper"])
        columns += [
            Column(
                "sum_per_100k",
                "Per 100,000",
                f"The expected count over {several}, per 100,000 people.",
                Style.COUNT,
            ),
            Column(
                "p_any",
                "Chance of any",
                f"The chance of at least one over {several}.",
                Style.CHANCE,
                in_console=False,
            ),
        ]
        note = (
            f"Chance of a rise is the chance that the next {noun}'s count is above the last count"
            f"{late}. Chance of any, and a rate, are over the whole forecast."
        )
        return Table(title, rows, columns, [note], in_console)

    def method(self) -> list[str]:
        ensemble = self.result.ensemble
        text = f"The forecast comes from {model_words.fitted(ensemble.first)}"
        if len(ensemble) > 1:
            text = _ENSEMBLE.format(size=len(ensemble), formula=ensemble.formula)
        late = (
            ["The newest counts were first corrected for late reports."] if self.is_revised else []
        )
        return [" ".join([text, *late, _INTERVALS, *model_words.routine(self.result.notes)])]

    def mapped(self) -> subjects.Subject:
        """Show the whole horizon. The GeoPackage has a layer for each period."""
        subjects.check_has_units(self.panel)
        units, rows = self.context.units, as_table(self.result, Output())
        rows = units.added_to(rows[~rows.iloc[:, 0].isin(list(self.result.sums))], 2, _COUNTS)
        summary, when = self.summary(self.units), self.periods.span(*self.labels[[0, -1]])
        first = "sum" if units.population is None else "sum_per_100k"
        titles = {
            first: f"Expected {self.what}{' per 100,000' if units.population else ''}, {when}"
        }
        if summary["p_any"].min() < _SELDOM_NONE:
            titles["p_any"] = f"Chance of any {self.what}, {when}"
        elif summary["p_rise"].notna().any():
            titles["p_rise"] = f"Chance of a rise in {self.periods.one(self.labels[0])}"
        highest = summary.nlargest(_MARKED, first).iloc[:, 0]
        marks = dict(zip(highest, units.names(highest), strict=True))
        return subjects.of_result(rows).drawing(summary, titles, marks)

    @cached_property
    def drawn(self) -> "Charts":
        from ..fan_data import Fans
        from ..fans import Charts

        names = dict(
            zip(
                map(str, self.result.units),
                self.context.units.names(self.result.units),
                strict=True,
            )
        )
        total = str(self.result.units[self.total])
        names[total] = f"All {self.everyone} together" if len(self.units) > 1 else ""
        simulated = is_simulated(self.result.ensemble.first)
        fans = Fans.of_forecast(self.result)
        fans = fans._replace(limits=fans.limits.drop(columns=0.5))  # the tables give the mean
        others = [] if len(self.units) == 1 else [one for one in fans.highest_first if one != total]
        return Charts(fans, total, others, names, self.what, self.periods.noun, simulated)


def describe(issued: Issued, context: Context) -> Result:
    own = _Forecast(issued, context)
    panel, periods, units = own.panel, own.periods, own.context.units

    def of_total() -> Iterator[Picture]:
        caption = (
            f"{words.capital(own.what)} by {periods.noun}, and the forecast with its intervals."
        )
        yield Picture("total", caption, own.drawn.of_total())

    def of_highest() -> Iterator[Picture]:
        if own.drawn.others:
            yield Picture(
                "highest", "The highest forecasts. Each has its own scale.", own.drawn.of_highest()
            )

    regions = own.rows[(own.rows.index >= own.size) & (own.rows.index < own.total)]
    tables = []
    if len(regions):
        tables.append(own.table("Sums by region or group", regions, _MOST_SUMS))
    if len(own.units) > 1:
        title = f"By {panel.unit_name}, with the highest first"
        tables.append(own.table(title, own.units, _IN_CONSOLE))
    rows = issued.table
    if "target_end_date" not in rows:
        rows = units.added_to(rows, 2, _COUNTS)
    unit = "location" if "target_end_date" in rows else rows.columns[0]
    period = Column(rows.columns[1], "", f"The {periods.noun} that is forecast.")
    every = own.rows if len(own.units) > 1 else own.units
    released = own.result.ensemble.first.estimate.info.get("released")
    return Result(
        name="forecast",
        title=f"Forecast of {own.what}, {periods.span(*own.labels[[0, -1]])}",
        answer=list(own.answer()),
        parts=[drawn_once(of_total), own.of_total(), the_map, *tables, drawn_once(of_highest)],
        sheets=[
            Table("Forecast", rows, [period, *words.unit_columns(unit, own.context), *_OF_ROWS]),
            own.table("Summary", every, 0),
        ],
        data=words.about_panel(panel) + (f" They were released on {released}." if released else ""),
        method=own.method(),
        simulated=is_simulated(own.result.ensemble.first),
        mapped=own.mapped,
        files=lambda: own.drawn.files(),
    )
