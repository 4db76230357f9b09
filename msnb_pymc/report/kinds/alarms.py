"""Outbreak alarms: which units are unusually high in the newest period."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.alarming.alarms import Alarms, Signals
from ...errors import listing, plural
from ...notes import Kind
from ...panel.unit_columns import PER, PER_SUFFIX, UnitColumns
from .. import words
from ..maps import subjects
from ..result import Column, Context, Picture, Result, Style, Table, drawn_once, the_map

SUBJECT = Alarms
_IN_CONSOLE, _SUMS_IN_CONSOLE, _CHARTED, _IN_A_PICTURE, _MARKED = 20, 12, 60, 6, 10
_COUNTS = ("observed", "expected")
_VALUES = [
    Column("observed", "Observed", "The count. It is empty if there was none.", Style.WHOLE),
    Column("expected", "Expected", "The count to expect if there is no outbreak.", Style.COUNT),
    Column("threshold", "Threshold", "The least count that would alarm by itself.", Style.WHOLE),
    Column("excess", "Excess", "Observed less expected.", Style.COUNT),
    Column("observed_per_100k", "Per 100,000", "The count per 100,000 people.", Style.COUNT),
    Column(
        "p_outbreak",
        "Chance of an outbreak",
        "The model's chance of an outbreak, from this count and those before.",
        Style.CHANCE,
    ),
    Column(
        "cluster",
        "Cluster",
        "Adjoining units that rose together share a number, within a period.",
        Style.WHOLE,
    ),
]
_OF_THE_SHEET = [
    Column("score", "", "The log odds of an outbreak. Higher is more alarming.", Style.RATIO),
    Column("alarm", "", "Whether it alarms. It is empty if the unit could not be judged."),
    Column(
        "farrington_expected", "", "The improved Farrington method's expected count.", Style.COUNT
    ),
    Column(
        "farrington_threshold", "", "The least count that would alarm by that method.", Style.WHOLE
    ),
    Column("farrington_alarm", "", "Whether it alarms by that method."),
]
_STATUS = [Column("status", "Result"), Column("by_farrington", "By Farrington's method")]
_NOTE = (
    "Expected is the count to expect if there is no outbreak, and the threshold is the least count "
    "that would alarm. It is lower after a high count, since an outbreak may be going on."
)
_OF_TOTALS = (
    "The total's expected count is the usual one for the time of year. Those of its parts also "
    "follow how high or low all the others are now, as in a holiday, so they need not add up to it."
)
_FARRINGTON = (
    " The improved Farrington method judges each series alone, against the same time of year in "
    "the last four years. The workbook has its expected counts and thresholds."
)
_METHOD = (
    "Each {noun} is judged from the counts up to it. A unit's expected count follows the formula "
    "{formula}, a trend, its own recent level, and what the other units show of that {noun}. Past "
    "outbreaks are capped, so that they raise it little. The chance of an outbreak builds up from "
    "one {noun} to the next, and the threshold is set so that at most {share} of the quiet {noun}s "
    "alarm. The total is held against its own season and trend. An alarm is a reason to look, and "
    "no proof of an outbreak."
)


def keys(result: Alarms) -> dict[str, Any]:
    schema = next(iter(result.groups.values())).panel.schema
    return {"unit": schema.unit, "period": schema.period}


def _status(alarm: pd.Series) -> pd.Series:
    return alarm.map({True: "ALARM", False: "no alarm"}).fillna("not judged")


def _people(signals: Signals, units: UnitColumns) -> np.ndarray:
    """Give each row's population. That of a sum is of the units that have a count then."""
    size = len(signals.panel.units)
    own = units.at(signals.panel.units)[units.population].to_numpy(float)[:, None]
    has_count = signals.table["observed"].notna().to_numpy().reshape(size + len(signals.sums), -1)
    counted = np.where(has_count[:size], own, 0)
    sums = [counted[has].sum(axis=0) for has in signals.sums.values()]
    return np.vstack([np.broadcast_to(own, counted.shape), *sums]).ravel()


def _with_rates(result: Alarms, units: UnitColumns) -> pd.DataFrame:
    rows = units._replace(population=None).added_to(result.table, 2)
    if units.population is None:
        return rows
    people = np.concatenate([_people(one, units) for one in result.groups.values()])
    rates = {name + PER_SUFFIX: PER * rows[name].astype(float) / people for name in _COUNTS}
    return rows.assign(**{units.population: people}, **rates)


class _Alarms:
    """What the parts of the description share."""

    def __init__(self, result: Alarms, context: Context) -> None:
        self.result, self.first = (
            result,
            max(result.groups.values(), key=lambda one: len(one.panel.units)),
        )
        panel = self.first.panel
        self.context, self.units = context, context.units
        self.is_panel = len(panel.units) > 1
        self.what = words.counted(panel.schema.response, context, "cases")
        self.periods = words.Periods.of(panel)
        self.rows = _with_rates(result, self.units)
        self.unit, self.period = self.rows.columns[:2]
        group = self.rows[result.by] if result.by else pd.Series(0, self.rows.index)
        self.is_newest = self.rows[self.period] == self.rows.groupby(group)[self.period].transform(
            "last"
        )
        sums = {name for one in result.groups.values() for name in one.sums}
        self.is_sum = self.rows[self.unit].isin(sums)
        self.is_total = self.rows[self.unit] == [*self.first.sums][-1]
        self.is_alarm = self.rows["alarm"].fillna(False).astype(bool)
        self.when = listing(
            map(self.periods.one, self.rows.loc[self.is_newest, self.period].unique())
        )

    def names(self, rows: pd.DataFrame) -> list[str]:
        names = self.units.names(rows[self.unit]) if self.is_panel else [self.what] * len(rows)
        if self.result.by is None:
            return names
        return [f"{name}, {group}" for name, group in zip(names, rows[self.result.by], strict=True)]

    def worst_first(self, chosen: pd.Series) -> pd.DataFrame:
        """Put alarms first, and keep the units of a cluster together."""
        rows = self.rows.assign(is_alarm=self.is_alarm, worst=self.rows["score"])[chosen]
        if "cluster" in rows:
            shared = rows.groupby([self.period, "cluster", *filter(None, [self.result.by])])[
                "score"
            ]
            rows["worst"] = shared.transform("max").fillna(rows["score"])
        rows = rows.sort_values(["is_alarm", "worst", "score"], ascending=False, kind="stable")
        return rows.drop(columns=["is_alarm", "worst"])

    def signals(self) -> pd.DataFrame:
        """List the units' newest alarms, with each cluster as one row."""
        rows = self.worst_first(self.is_newest & self.is_alarm & ~self.is_sum)
        rows = rows.assign(where=self.names(rows), size=1)
        if "cluster" not in rows or rows["cluster"].isna().all():
            return rows
        keys = [rows["cluster"].fillna(-1 - pd.Series(range(len(rows)), rows.index))]
        groups = rows.groupby([*keys, *filter(None, [self.result.by])], sort=False)
        joined = groups.head(1).copy()
        for name in ("observed", "expected", "excess", "size"):
            joined[name] = groups[name].transform("sum")
        joined["where"] = groups["where"].transform(lambda names: listing(names, 8))
        is_cluster = joined["size"] > 1
        joined.loc[is_cluster, "where"] = "the cluster of " + joined["where"]
        of_one_unit = ["threshold", "p_outbreak", "observed_per_100k"]
        return joined.assign(**{k: joined[k].mask(is_cluster) for k in of_one_unit if k in joined})

    def answer(self) -> Iterator[str]:
        if self.is_panel:
            yield from self._about_units(self.rows[self.is_newest & ~self.is_sum])
        totals, by = self.rows[self.is_newest & self.is_total], self.result.by
        if by is not None:
            groups = listing(totals.loc[self.is_alarm[totals.index], by], 10) or f"no {by}"
            yield f"In {self.when} the total is unusually high for {groups}."
            if any(note.kind is Kind.FAILURE for note in self.result.notes):
                yield f"Not every {by} could be judged: see the warnings."
            return
        [total] = totals.to_dict("records")
        subject = "The total" if self.is_panel else f"The count of {self.when}"
        if pd.isna(total["alarm"]):
            yield f"{subject} could not be judged."
        else:
            finding = "raises an alarm" if total["alarm"] else "raises no alarm"
            yield f"{subject} {finding}, with {self._against(total)}."

    def _about_units(self, newest: pd.DataFrame) -> Iterator[str]:
        signals, alarming = self.signals(), newest[self.is_alarm[newest.index]]
        judged = int(newest["alarm"].notna().sum())
        scope = f"{judged:,} series" if self.result.by else words.units(judged, self.unit)
        found = f"{len(alarming):,} of" if len(alarming) else "none of"
        clusters = int((signals["size"] > 1).sum())
        joined = f", which includes {plural(clusters, 'cluster')} of neighbours" if clusters else ""
        yield f"In {self.when} there is an alarm in {found} {scope}{joined}."
        chance = words.count(sum(one.by_chance.iloc[-1] for one in self.result.groups.values()))
        yield f"If there were no outbreak, about {chance} would alarm by chance."
        for row in signals.head(1).to_dict("records"):
            yield f"The strongest is {row['where']}, with {self._against(row)}."
            largest = alarming.nlargest(1, "excess")
            if (name := self.names(largest)[0]) != row["where"]:
                against = self._against(largest.to_dict("records")[0])
                yield f"The largest excess is in {name}, with {against}."
        if "farrington_alarm" in newest:
            theirs = newest["farrington_alarm"].fillna(False).astype(bool)
            both = int(theirs[alarming.index].sum())
            raised = plural(int(theirs.sum()), "alarm")
            yield f"Farrington's method gives {raised}, {both:,} of them the same."
        if unjudged := len(newest) - judged:
            yield f"{unjudged:,} more could not be judged, and may or may not be quiet."

    def _against(self, row: dict[Any, Any]) -> str:
        return f"{row['observed']:,} observed and about {words.about(row['expected'])} expected"

    def table(self, title: str, rows: pd.DataFrame, first: list[Column], in_console: int) -> Table:
        rows = rows.assign(status=_status(rows["alarm"]))
        if "farrington_alarm" in rows:
            rows["by_farrington"] = _status(rows["farrington_alarm"])
        by = [Column(self.result.by, words.capital(self.result.by))] if self.result.by else []
        values = [
            one
            for one in _VALUES
            if one.name != "cluster" or rows.get("cluster", pd.Series()).notna().any()
        ]
        return Table(title, rows, [*first, *by, *values, *_STATUS], (), in_console)

    def tables(self) -> Iterator[Table]:
        period = Column(self.period, words.capital(self.periods.noun))
        if not self.is_panel:
            rows = self.rows[self.is_total][::-1]
            yield self.table(f"By {self.periods.noun}", rows, [period], _IN_CONSOLE)._replace(
                notes=[_NOTE]
            )
            return
        if len(signals := self.signals()):
            columns = [
                Column("where", "Where", widest=64),
                *(one for one in _VALUES if one.name != "cluster"),
            ]
            yield Table(
                f"Alarms in {self.when}, the worst first", signals, columns, [_NOTE], _IN_CONSOLE
            )
        sums = pd.concat(
            [
                self.worst_first(self.is_newest & one)
                for one in (self.is_total, self.is_sum & ~self.is_total)
            ]
        )
        whose = [Column(self.unit, "Sum of")]
        yield self.table(f"Totals in {self.when}", sums, whose, _SUMS_IN_CONSOLE)._replace(
            notes=[_OF_TOTALS]
        )

    def further_tables(self) -> Iterator[Table]:
        named, period = (
            words.unit_columns(self.unit, self.context),
            Column(self.period, words.capital(self.periods.noun)),
        )
        if self.is_panel and (earlier := self.is_alarm & ~self.is_newest).any():
            yield self.table("Earlier alarms", self.worst_first(earlier), [*named, period], 0)
        if self.is_panel:
            rows = self.worst_first(self.is_newest & ~self.is_sum)
            yield self.table(f"Every {self.unit} in {self.when}", rows, named, 0)

    def charts(self) -> Iterator[Picture]:
        """Draw the total's chart, and that of each of the newest alarms."""
        from ..alarm_plots import draw_alarms
        from ..rendering import render

        is_shown = self.is_newest & self.is_alarm & ~self.is_total & self.is_panel
        totals = (
            self.is_newest
            & self.is_total
            & (self.is_alarm | (len(self.result.groups) <= _IN_A_PICTURE))
        )
        every = pd.concat([self.worst_first(totals), self.worst_first(is_shown)])
        rows, by = every.head(_CHARTED), self.result.by
        charts: list[tuple[str, tuple[Signals, Any]]] = [
            (name, (self.result.groups[row[by] if by else None], row[self.unit]))
            for name, row in zip(self.names(rows), rows.to_dict("records"), strict=True)
        ]
        for start in range(0, len(charts), _IN_A_PICTURE):
            caption = (
                f"{words.capital(self.what)} by {self.periods.noun}, with lines for those judged."
            )
            if start + _IN_A_PICTURE >= len(charts) < len(every):
                caption += f" Only the worst {len(charts)} of {len(every):,} are drawn."
            own = dict(charts[start : start + _IN_A_PICTURE])
            yield Picture("alarms", caption, render(draw_alarms, own, words.capital(self.what)))

    def mapped(self) -> subjects.Subject:
        """Show each unit's worst result in the newest period."""
        subjects.check_has_units(self.first.panel)
        rows = self.worst_first(self.is_newest & ~self.is_sum).drop_duplicates(self.unit)
        top = rows[self.is_alarm[rows.index]].head(_MARKED)[self.unit]
        drawn = rows.assign(status=_status(rows["alarm"]))
        titles = {"status": f"Alarms in {self.when}", "p_outbreak": "Chance of an outbreak"}
        marks = dict(zip(top, self.units.names(top), strict=True))
        subject = subjects.Subject({"alarms": rows}, self.unit, rows[self.unit], {}, "Not judged")
        return subject.drawing(
            drawn.assign(status=drawn["status"].mask(rows["alarm"].isna())), titles, marks
        )


def describe(result: Alarms, context: Context) -> Result:
    own, request = _Alarms(result, context), result.request
    panel, noun = own.first.panel, own.first.noun
    method = _METHOD.format(
        noun=noun, formula=panel.schema.formula, share=f"{100 * request.false_alarms:g}%"
    )
    if request.min_cases:
        method += f" An alarm also needs {request.min_cases} cases in four {noun}s."
    if request.farrington:
        method += _FARRINGTON
    if request.ignore:
        method += f" Rows with {request.ignore} were kept out of the baseline."
    if "cluster" in own.rows:
        method += (
            " Adjoining units that rise together alarm as a cluster, even if none would alone."
        )
    columns = [
        *words.unit_columns(own.unit, context),
        Column(own.period, "", f"The {noun} that is judged."),
        *_VALUES,
        *_OF_THE_SHEET,
    ]
    drawn, data = drawn_once(own.charts), words.about_panel(panel)
    if result.by is not None:
        groups = listing(result.groups, 12)
        data = f"Each {result.by} was judged apart: {groups}. For the largest, t{data[1:]}"
    return Result(
        name="alarms",
        title=f"Outbreak alarms for {own.what}, {own.when}",
        answer=list(own.answer()),
        parts=[*own.tables(), the_map, drawn, *own.further_tables()],
        sheets=[
            Table("Alarms", own.rows, columns),
            Table(f"Newest {noun}", own.worst_first(own.is_newest & ~own.is_sum), columns),
        ],
        data=data,
        method=[method],
        mapped=own.mapped,
        files=lambda: {"alarms.png": drawn()[0].png} if drawn() else {},
    )
