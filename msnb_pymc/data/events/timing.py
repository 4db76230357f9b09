"""The period of each event, and all periods from the first to the last."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import columns, limits, scales
from ..keys import read_timing
from ..periods import Calendar
from ..spellings import read_dates

_TIME_OF_DAY = re.compile(r"[ T]+\d{1,2}:\d\d.*$")


class _Bin(NamedTuple):
    number: Callable[[dt.date], int]
    first_day: Callable[[int], dt.date]
    label: Callable[[dt.date], Any]  # of its first day


def _of_months(length: int, label: Callable[[dt.date], Any]) -> _Bin:
    return _Bin(
        lambda day: (day.year * 12 + day.month - 1) // length,
        lambda number: dt.date(number * length // 12, number * length % 12 + 1, 1),
        label,
    )


BINS = {
    "year": _of_months(12, lambda day: day.year),
    "quarter": _of_months(3, lambda day: f"{day.year}Q{(day.month + 2) // 3}"),
    "month": _of_months(1, lambda day: f"{day:%Y-%m}"),
    "week": _Bin(
        lambda day: (day.toordinal() - 1) // 7,
        lambda number: dt.date.fromordinal(7 * number + 1),
        lambda day: f"{day:%G-W%V}",
    ),
}


class Periods(NamedTuple):
    column: str  # of the events
    at: np.ndarray  # of each event: its position in `labels`, or -1 if it has none
    labels: pd.Index
    years: np.ndarray | None  # of each label, if periods are parts of years
    notes: list[str]
    # If the events have dates: theirs as ISO text, and the position of each day of the periods.
    dates: np.ndarray | None = None
    days: pd.Series | None = None


def are_years(values: pd.Series) -> bool:
    values = columns.labels(values.dropna())
    return values.dtype.kind == "i" and bool(values.between(1000, 2999).all())


def _are_days(column: pd.Series) -> bool:
    """As text or time stamps. A condition on packed numbers, or on months, is about those."""
    if column.dtype.kind in "Mif":
        return column.dtype.kind == "M"
    first = pd.Index(column.iloc[:1].astype(str))
    return not len(scales.matching(scales.NUMBERED, first))


def _days(column: pd.Series, by: str, spelling: str | None) -> tuple[np.ndarray, list[dt.date]]:
    """Each row's position among the days, and those."""
    if column.dtype.kind == "M":
        codes, stamps = pd.factorize(column.dt.normalize())
        return codes, list(stamps.date)
    codes, values = pd.factorize(columns.labels(column))
    if values.dtype.kind not in "if":
        again, values = pd.factorize(pd.Index(values).str.replace(_TIME_OF_DAY, "", regex=True))
        codes = again[codes]
    if are_years(column):
        if by != "year":
            raise InputError(
                f"Column {column.name!r} holds years, which have no {by}. Name a date."
            )
        return codes, [dt.date(int(year), 1, 1) for year in values]
    values = pd.Index(values)
    cut = pd.Series(values[codes], column.index, name=column.name)
    if spelling in (None, "month") and len(scales.matching(scales.NUMBERED, values)) == len(values):
        months = [scales.year_and_part(scales.NUMBERED, value) for value in values]
        if by == "week" or not all(1 <= month <= 12 for _, month in months):
            raise InputError(f"Column {column.name!r} holds no days. Leave out --by.")
        return codes, [dt.date(year, month, 1) for year, month in months]
    return codes, scales.read_all(read_dates(values, cut, spelling).read, values, cut)


def _part_covered(days: list[dt.date], kind: _Bin, by: str) -> list[str]:
    """A list that starts or ends inside a period makes that period's counts too low."""
    first, last = min(days), max(days)
    begins, ends = kind.first_day(kind.number(first)), kind.first_day(kind.number(last) + 1)
    usual = max((last - first).days / len(set(days)), 1)
    length = (kind.first_day(kind.number(first) + 1) - begins).days
    if all(day.day == 1 for day in days) and by != "week":  # they stand for months or years
        usual = max(usual, 31)
    gaps = {f"begin on {first}": (first - begins).days, f"end on {last}": (ends - last).days - 1}
    return [
        f"The events {edge}, so the list may cover only part of that {by}. If so, leave it out."
        for edge, gap in gaps.items()
        if gap > max(0.2 * length, usual * (5 if usual > 1.05 else 1))
    ]


def _binned(column: pd.Series, by: str, spelling: str | None) -> Periods:
    codes, days = _days(column, by, spelling)
    kind = BINS[by]
    numbers = np.array([kind.number(day) for day in days])
    starts = [kind.first_day(number) for number in range(numbers.min(), numbers.max() + 1)]
    middles = [start + dt.timedelta(3) for start in starts]  # a week's year is its Thursday's
    periods = Periods(
        column=str(column.name),
        at=(numbers - numbers.min())[codes],
        labels=pd.Index([kind.label(start) for start in starts]),
        years=np.array([day.year for day in middles]),
        notes=[],
    )
    if are_years(column):
        return periods
    span = range(starts[0].toordinal(), kind.first_day(numbers.max() + 1).toordinal())
    every = [dt.date.fromordinal(number) for number in span]
    return periods._replace(
        notes=_part_covered(days, kind, by),
        dates=np.array([day.isoformat() for day in days], dtype=object)[codes],
        days=pd.Series({day.isoformat(): kind.number(day) - numbers.min() for day in every}),
    )


def _as_written(calendar: Calendar, column: pd.Series) -> Periods:
    limits.check("periods", calendar.length, limits.PANEL_CELLS, "Give --by.")
    notes = [calendar.note] if calendar.note else []
    if calendar.counts_days and calendar.step == 1:
        notes.append(
            "Each day is a period. For longer ones give --by week, month, quarter or year."
        )
    labels = calendar.labels(0, calendar.length)
    return Periods(str(column.name), calendar.positions(column), labels, calendar.years(), notes)


def find_periods(events: pd.DataFrame, name: str, by: str | None, spelling: str | None) -> Periods:
    column = columns.plain(events, name)
    dated = column.notna().to_numpy()
    if not dated.any():
        raise InputError(f"Column {name!r} is empty in every row.")
    if by is None:  # years with no event between others are periods too
        spelling = spelling or ("integer" if are_years(column) else None)
        timing = read_timing(events[dated], events[dated], name, spelling)
        found = _as_written(timing.calendar, timing.periods)
    elif name in events:
        found = _binned(column[dated], by, spelling)
    else:
        found = _binned(read_timing(events[dated], events[dated], name, spelling).periods, by, None)
    at = np.full(len(events), -1)
    at[dated] = found.at
    if found.dates is None or name not in events or not _are_days(column[dated]):
        return found._replace(at=at, dates=None, days=None)
    dates = np.full(len(events), None, dtype=object)
    dates[dated] = found.dates
    return found._replace(at=at, dates=dates)
