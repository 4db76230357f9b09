"""Scales of time: each reads a period's spelling as a whole number of ticks, and writes it back."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option
from ..frames import columns

YEAR = r"(?P<year>[12]\d{3})"
QUARTER = (rf"{YEAR}[-/ _]?[QT](?P<part>\d)", rf"[QT](?P<part>\d)[-/ _]?{YEAR}")
NUMBERED = (
    rf"{YEAR}(?:[-/ _.]|-?M)(?P<part>\d\d?)",
    rf"{YEAR}(?P<part>\d\d)",
    rf"(?P<part>\d\d?)[-/ _.]{YEAR}",
)
_JOINED = rf"{YEAR},(?P<part>\d\d?)"  # from two columns of new rows: see two_columns.py
_EPOCHS = {
    "Excel": dt.date(1899, 12, 30),
    "SAS or Stata": dt.date(1960, 1, 1),
    "R": dt.date(1970, 1, 1),
}

type DateReader = Callable[[Any], dt.date]


class Scale(NamedTuple):
    tick: Callable[[Any], int]  # a value in the finest unit: the integer, or months, weeks, days
    write: Callable[[int], Any]  # its inverse
    year: Callable[[int], int] | None = None  # of a tick, if the ticks are parts of years
    note: str | None = None  # what was guessed
    weeks_53_dropped: float = 0  # the part of them that these weeks of the year go without
    is_irregular: bool = False  # weeks, whose years have a 53rd by no calendar
    days: Callable[[int], tuple[dt.date, dt.date]] | None = None  # a tick's first and last


def read_all[T](read: Callable[[Any], T], values: pd.Index, column: pd.Series) -> list[T]:
    results, bad = [], []
    for value in values:
        try:
            results.append(read(value))
        except InputError:
            raise
        except (ValueError, OverflowError, TypeError, re.error):
            bad.append(value)
    if bad:
        wrong = columns.labels(column).isin(bad).to_numpy()
        raise InputError(
            f"Cannot read the period in column {column.name!r}, "
            f"{columns.rows_text(column.index, wrong, column)}. Correct any date that does not "
            "exist, and use one spelling throughout: "
            "whole numbers, dates, 2019Q3, 2019-W07, 2019-12 or 201912. Or give the spelling, as "
            f"in {option('period_format', '%d.%m.%Y')}, or isoweek, mmwr or month. Declare a "
            "word for an unknown period with --missing."
        )
    return results


def integer(value: Any) -> int:
    number: Any = value if isinstance(value, int | np.integer) else float(value)
    if number != int(number) or abs(number) > 10**15:
        raise ValueError(value)
    return int(number)


INTEGERS = Scale(integer, int)


def year_and_part(patterns: Iterable[str], value: Any) -> tuple[int, int]:
    for pattern in (*patterns, _JOINED):
        if match := re.fullmatch(pattern, str(value).strip(), re.IGNORECASE):
            return int(match["year"]), int(match["part"])
    raise ValueError(value)


def matching(patterns: Iterable[str], values: pd.Index) -> list[Any]:
    """The values in this spelling, if they are the majority."""
    pattern = "|".join(re.sub(r"\?P<\w+>", "", one) for one in patterns)
    found = [value for value in values if re.fullmatch(pattern, str(value).strip(), re.IGNORECASE)]
    return found if 2 * len(found) > len(values) else []


def _days_of(at: int, a_year: int) -> tuple[dt.date, dt.date]:
    """Give the first and last day of a month or a quarter."""
    first = pd.Timestamp(at // a_year, at % a_year * 12 // a_year + 1, 1)
    return first.date(), (first + pd.DateOffset(months=12 // a_year, days=-1)).date()


def cycle(patterns: tuple[str, ...], length: int, write: Callable[[int, int], Any]) -> Scale:
    """A year and a part of it, of which each year has `length`."""

    def tick(value: Any) -> int:
        year, part = year_and_part(patterns, value)
        if not 1 <= part <= length:
            raise ValueError(value)
        return year * length + part - 1

    return Scale(
        tick,
        lambda at: write(at // length, at % length + 1),
        lambda at: at // length,
        days=None if 12 % length else lambda at: _days_of(at, length),
    )


def numbered_months(as_integer: bool) -> Scale:
    return cycle(NUMBERED, 12, lambda y, m: y * 100 + m if as_integer else f"{y}-{m:02d}")


class Dates(NamedTuple):
    """How a column spells dates, and those that it holds."""

    read: DateReader
    write: Callable[[dt.date], Any]
    days: list[dt.date]  # distinct, in order
    note: str | None = None


def dates_of(read: DateReader, values: pd.Index, column: pd.Series) -> Dates:
    def like_input(day: dt.date) -> Any:
        if isinstance(values, pd.DatetimeIndex):
            return pd.Timestamp(day)
        return int(f"{day:%Y%m%d}") if values.dtype.kind == "i" else day.isoformat()

    return Dates(read, like_input, sorted(set(read_all(read, values, column))))


def day_numbers(values: pd.Index, name: str) -> Iterable[Dates]:
    """Whole numbers as days since each program's day 0, where that gives recent dates."""
    if values.dtype.kind != "i" or values.min() < 3000 or values.max() > 60_000:
        return
    for program, epoch in _EPOCHS.items():

        def read(value: Any, epoch: dt.date = epoch) -> dt.date:
            return epoch + dt.timedelta(integer(value))

        def write(day: dt.date, epoch: dt.date = epoch) -> int:
            return (day - epoch).days

        days = sorted(map(read, values))
        if days[0].year >= 1970 and days[-1].year <= 2060:
            note = (
                f"The periods in {name!r} were read as {program} serial dates, {days[0]} to "
                f"{days[-1]}. For plain numbers, give {option('period_format', 'integer')}."
            )
            yield Dates(read, write, days, note)


def on_one_day_of_month(days: list[dt.date]) -> bool:
    one_a_month = len({(day.year, day.month) for day in days}) == len(days)
    same_day = len({day.day for day in days}) == 1 or all(day.day >= 28 for day in days)
    return one_a_month and same_day


def months_of(dates: Dates) -> Scale:
    usual_day = max(day.day for day in dates.days)

    def tick(value: Any) -> int:
        day = dates.read(value)
        return day.year * 12 + day.month - 1

    def write(at: int) -> Any:
        month = pd.Timestamp(at // 12, at % 12 + 1, 1)
        return dates.write(month.date().replace(day=min(usual_day, month.days_in_month)))

    return Scale(tick, write, lambda at: at // 12, dates.note, days=lambda at: _days_of(at, 12))


def months_or_days(dates: Dates, name: str) -> Scale:
    """Months if the dates are a whole number of months apart, else days."""
    days = dates.days
    gaps = np.diff([day.toordinal() for day in days])
    one_a_month = len({(day.year, day.month) for day in days}) == len(days)
    regular = len(days) > 2 and np.gcd.reduce(gaps) >= 7
    if on_one_day_of_month(days) or (one_a_month and gaps.min() >= 20 and not regular):
        return months_of(dates)
    if len(gaps) > 2 and np.gcd.reduce(gaps) == 1 and np.median(gaps) >= 5:
        usual = int(np.median(gaps))
        phases = np.array([day.toordinal() % usual for day in days])
        odd = [day.isoformat() for day in np.array(days)[phases != np.bincount(phases).argmax()]]
        raise InputError(
            f"The dates in column {name!r} are mostly {usual} days apart, but not {listing(odd)}. "
            "Correct any that is mistyped, or take each date's week or month with "
            f"{option('period_format', 'isoweek')}, mmwr or month."
        )
    return Scale(
        lambda value: dates.read(value).toordinal(),
        lambda at: dates.write(dt.date.fromordinal(at)),
        lambda at: dt.date.fromordinal(at).year,
        dates.note,
        days=lambda at: (dt.date.fromordinal(at),) * 2,
    )
