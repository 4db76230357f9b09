"""Dates in the usual spellings. The order of day and month is never guessed."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from ..errors import InputError, option
from . import months
from .months import MonthNames

PACKED = r"(?:19|20)\d\d[01]\d[0-3]\d"
_TIME = re.compile(
    r"[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([AP]M|Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE
)
_WEEKDAYS = {
    name
    for full in ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    for name in (full, full[:3])
}


def _fields(value: Any) -> list[str]:
    text = str(value).strip()
    text = _TIME.sub("", text.split("/")[0] if _is_span(text) else text)
    if re.fullmatch(PACKED, text):
        return [text[:4], text[4:6], text[6:]]
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", text)
    return [field for field in months.fields(text) if field not in _WEEKDAYS]


def month_names(values: Iterable[Any]) -> MonthNames:
    """The language of these dates."""
    return MonthNames(field for value in values for field in _fields(value) if field.isalpha())


def _is_span(value: Any) -> bool:
    """A pandas weekly period: 2019-01-07/2019-01-13."""
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", str(value).strip()))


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


def reader(values: Collection[Any], name: str, order: str | None) -> Callable[[Any], dt.date]:
    """A function that reads dates spelled like `values`, and raises ValueError on others."""
    names = month_names(values)
    if order not in ("dmy", "mdy"):
        readings = {
            value: [_attempt(value, first, names) for first in (True, False)] for value in values
        }
        failures = [sum(pair[i] is None for pair in readings.values()) for i in (0, 1)]
        differing = [value for value, (a, b) in readings.items() if a and b and a != b]
        if failures[0] == failures[1] and differing:
            raise InputError(
                f"In column {name!r}, {differing[0]!r} could be day/month or month/day. Say which "
                f"with {option('period_format', 'dmy')} or --period-format mdy."
            )
        order = "dmy" if failures[0] <= failures[1] else "mdy"
    return lambda value: _read(value, order == "dmy", names)


def _attempt(value: Any, day_first: bool, names: MonthNames) -> dt.date | None:
    try:
        return _read(value, day_first, names)
    except (ValueError, OverflowError):
        return None
