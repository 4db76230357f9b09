"""Dates in the usual spellings. The order of day and month is never guessed."""

import contextlib
import datetime as dt
import itertools
import math
import re
from collections.abc import Collection, Iterable
from typing import Any

from ..errors import InputError, listing, option
from . import months
from .calendars import DateReader
from .months import MonthNames

PACKED = r"(?:19|20)\d\d[01]\d[0-3]\d"
_TIME = re.compile(
    r"[T ](?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d(\.\d+)?))?"
    r"\s*((?P<half>[AP])M|Z|UTC|[-+]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
_SPAN = re.compile(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$")  # a weekly period of pandas
_WEEKDAYS = {
    name
    for full in ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    for name in (full, full[:3])
}


def _fields(value: Any) -> list[str]:
    text = _TIME.sub("", _SPAN.sub(r"\1", str(value).strip()))
    if re.fullmatch(PACKED, text):
        return [text[:4], text[4:6], text[6:]]
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", text)
    return [field for field in months.fields(text) if field not in _WEEKDAYS]


def time_of_day(value: Any) -> float:
    """Return the part of its day that had passed at a date's time, or 0 if it has none."""
    if (time := _TIME.search(str(value).strip())) is None:
        return 0.0
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"].upper() == "P")
    return (3600 * hour + 60 * int(time["minute"]) + float(time["second"] or 0)) / 86_401


def month_names(values: Iterable[Any]) -> MonthNames:
    """The language of these dates."""
    return MonthNames(field for value in values for field in _fields(value) if field.isalpha())


def _year(field: str) -> int:
    if len(field) not in (2, 4):
        raise ValueError(field)
    return int(field) + (0 if len(field) == 4 else 2000 if int(field) < 69 else 1900)


def _read(value: Any, day_first: bool, names: MonthNames) -> dt.date:
    fields = _fields(value)
    named = [month for field in fields if (month := names.number(field))]
    if named:
        rest = [field for field in fields if not names.number(field)]
        if len(rest) == 1:
            return dt.date(_year(rest[0]), named[0], 1)
        first, last = rest
        day, year = (last, first) if len(first) == 4 else (first, last)
        return dt.date(_year(year), named[0], int(day))
    first, middle, last = fields
    if len(first) == 4:
        return dt.date(int(first), int(middle), int(last))
    day, month_text = (first, middle) if day_first else (middle, first)
    return dt.date(_year(last), int(month_text), int(day))


def reader(values: Collection[Any], name: str, order: str | None) -> DateReader:
    """A function that reads dates spelled like `values`, and raises ValueError on others."""
    names = month_names(values)
    if order not in ("dmy", "mdy"):
        readings: list[dict[Any, dt.date]] = [{}, {}]
        for value, day_first in itertools.product(values, (False, True)):
            with contextlib.suppress(ValueError, OverflowError):
                readings[day_first][value] = _read(value, day_first, names)
        mdy, dmy = readings
        differing = [value for value in dmy if mdy.get(value, dmy[value]) != dmy[value]]
        if len(dmy) == len(mdy) and differing:
            raise InputError(
                f"In column {name!r}, {differing[0]!r} could be day/month or month/day. Say which "
                f"with {option('period_format', 'dmy')} or --period-format mdy."
            )
        order = "dmy" if len(dmy) >= len(mdy) else "mdy"
    return lambda value: _read(value, order == "dmy", names)


def _fill(gaps: list[int]) -> float:
    """The share of its steps that a series with these gaps has."""
    return len(gaps) * math.gcd(*gaps) / sum(gaps)


def _gaps(ticks: Iterable[int]) -> list[int]:
    return [later - earlier for earlier, later in itertools.pairwise(sorted(ticks))]


def refuse_days_without_year(values: Collection[Any], name: str) -> None:
    """04-Jan could be January 2004. It is not, if the values are a more regular series as days."""
    names, found = month_names(values), []
    for value in values:
        fields = sorted(_fields(value))  # the number first
        month = names.number(fields[1]) if len(fields) == 2 else None
        if month is None or not re.fullmatch(r"\d\d?", fields[0]):
            return
        found.append((month, int(fields[0])))
    found = list(dict.fromkeys(found))
    repeats = sum(one == other for (_, one), (_, other) in itertools.pairwise(found))
    if 2 * repeats >= len(found) - 1:  # month follows month in one year
        return
    as_months = _fill(_gaps(12 * number + month for month, number in found))
    for year, length in ((2019, 365), (2020, 366)):
        try:
            ticks = [dt.date(year, month, day).toordinal() for month, day in found]
        except ValueError:
            continue
        gaps = sorted(_gaps([*ticks, min(ticks) + length]))[:-1]  # a season may cross the new year
        if _fill(gaps) > as_months or set(gaps) == {7}:
            raise InputError(
                f"The dates in column {name!r} ({listing(values, 3)}) have a day and a month but "
                "no year. Put the year in each. If the numbers are years, give their pattern, as "
                f"in {option('period_format', '%b-%y')}."
            )


def with_month_ranges(read: DateReader, values: Collection[Any]) -> DateReader:
    """Dec-Feb 2020 begins in 2019, unless the periods lie closer together if it begins in 2020."""
    names = month_names(values)

    def crosses_year(value: Any) -> bool:
        named = [month for field in _fields(value) if (month := names.number(field))]
        return len(named) == 2 and named[0] > named[1]

    def by_its_end(value: Any) -> dt.date:
        day = read(value)
        return day.replace(year=day.year - 1) if crosses_year(value) else day

    def span(reading: DateReader) -> int:
        return sum(_gaps(12 * day.year + day.month for day in map(reading, values)))

    if not any(map(crosses_year, values)):
        return by_its_end
    try:
        return min(by_its_end, read, key=span)
    except (ValueError, OverflowError):  # left for the caller, which names the rows
        return read
