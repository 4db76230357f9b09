"""The period of each event."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import columns
from ..periods import calendars, two_columns
from ..periods.spellings import STEPS, read_dates
from ..periods.steps import Calendar
from ..periods.timing import read_timing
from .bins import Bin, bin_of

_TIME_OF_DAY = re.compile(r"[ T]+\d{1,2}:\d\d.*$")
_EXCELS_DAYS = (25_569, 60_000)  # from 1970. Other programs' numbers for past days are lower
_DAILY = "Each day is a period. For longer ones give --by week, month, quarter or year."


class Dated(NamedTuple):
    codes: np.ndarray  # of each event: its position in `days`
    days: list[dt.date]
    notes: tuple[str, ...] = ()
    as_days: bool = False  # whether the column spells days, and not months or packed numbers


class Times(NamedTuple):
    """The periods of the events that have one."""

    axis: Bin | Calendar
    numbers: np.ndarray  # of their periods on the axis
    notes: list[str]
    dated: Dated | None = None  # if they were put into bins

    def labels(self, first: int, stop: int) -> pd.Index:
        if isinstance(self.axis, Calendar):
            return self.axis.labels(first, stop)
        return pd.Index([self.axis.label(number) for number in range(first, stop)])

    def label(self, number: int) -> Any:
        return self.labels(number, number + 1)[0]

    def years(self, first: int, stop: int) -> np.ndarray | None:
        """If the periods are years or parts of them."""
        axis, numbers = self.axis, range(first, stop)
        if isinstance(axis, Bin):
            return np.array([axis.year(number) for number in numbers])
        if (year := axis.scale.year) is None:
            return None
        return np.array([year(axis.origin + number * axis.step) for number in numbers])


def are_years(values: pd.Series) -> bool:
    values = columns.labels(values.dropna())
    return values.dtype.kind == "i" and bool(values.between(1000, 2999).all())


def _serial_days(column: pd.Series) -> Dated:
    """A fraction is the time of day."""
    codes, values = pd.factorize(np.floor(column).astype(int))
    read = next(iter(calendars.day_numbers(values, str(column.name)))).read
    days = [read(value) for value in values]
    note = (
        f"The numbers in {column.name!r} were read as Excel's serial dates, {min(days)} to "
        f"{max(days)}."
    )
    return Dated(codes, days, (note,))


def read_days(column: pd.Series, by: str, spelling: str | None) -> Dated:
    """Read dates that are exact enough to count them `by` such periods."""
    if column.dtype.kind == "M":
        codes, stamps = pd.factorize(column.dt.normalize())
        return Dated(codes, list(stamps.date), as_days=True)
    is_number, is_pattern = column.dtype.kind in "if", "%" in str(spelling)
    if is_number and not is_pattern and column.between(*_EXCELS_DAYS).all():
        return _serial_days(column)
    codes, values = pd.factorize(columns.labels(column))
    if not is_number and not re.search("%[HI]", str(spelling)):
        again, values = pd.factorize(pd.Index(values).str.replace(_TIME_OF_DAY, "", regex=True))
        codes = again[codes]
    if are_years(column):
        if by != "year":
            raise InputError(
                f"Column {column.name!r} holds years, which have no {by}. Name a date."
            )
        return Dated(codes, [dt.date(int(year), 1, 1) for year in values])
    values = pd.Index(values)
    cut = pd.Series(values[codes], column.index, name=column.name)
    numbered = calendars.matching(calendars.NUMBERED, values)
    if spelling in (None, "month") and len(numbered) == len(values):
        months = [calendars.year_and_part(calendars.NUMBERED, value) for value in values]
        if by in ("week", "day") or not all(1 <= month <= 12 for _, month in months):
            raise InputError(f"Column {column.name!r} holds no days. Leave out --by.")
        return Dated(codes, [dt.date(year, month, 1) for year, month in months])
    days = calendars.read_all(read_dates(values, cut, spelling).read, values, cut)
    return Dated(codes, days, as_days=not (is_number or numbered))


def _binned(column: pd.Series, by: str, spelling: str | None) -> Times:
    dated, kind = read_days(column, by, spelling), bin_of(by, spelling)
    numbers = np.array([kind.number(day) for day in dated.days])[dated.codes]
    return Times(kind, numbers, list(dated.notes), dated)


def _implied_bins(column: pd.Series, spelling: str) -> Times | None:
    """A format of weeks or months does what --by does, if one of those has several dates."""
    try:
        times = _binned(column, "month" if spelling == "month" else "week", spelling)
    except InputError:
        return None
    several = times.dated and len(set(times.dated.days)) > len(np.unique(times.numbers))
    return times if several else None


def read_times(rows: pd.DataFrame, name: str, by: str | None, spelling: str | None) -> Times:
    """Every one of the `rows` has a period."""
    if rows.empty:
        raise InputError(f"Column {name!r} is empty in every row.")
    column = two_columns.plain(rows, name)
    is_own = name in rows or not columns.halves(name)
    if by is not None and is_own:
        return _binned(column, by, spelling)
    if by is not None:
        return _binned(read_timing(rows, rows, name, spelling).periods, by, None)
    if spelling in STEPS and (times := _implied_bins(column, spelling)):
        return times
    # Years with no event between others are periods too.
    spelling = spelling or ("integer" if are_years(column) else None)
    timing = read_timing(rows, rows, name, spelling)
    calendar = timing.calendar
    notes = [calendar.note] if calendar.note else []
    notes += [_DAILY] if calendar.counts_days and calendar.step == 1 else []
    return Times(calendar, calendar.positions(timing.periods), notes)
