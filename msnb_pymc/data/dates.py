"""Dates in the usual spellings. The order of day and month is never guessed."""

import calendar
import datetime as dt
import re
from collections.abc import Callable, Iterable
from typing import Any

from ..errors import InputError, option

PACKED = r"(?:19|20)\d\d[01]\d[0-3]\d"
_TIME = re.compile(
    r"[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([AP]M|Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE
)
_MONTHS = {
    name: number
    for number, full in enumerate(
        "january february march april may june july august september october november december".split(),  # noqa: E501, SIM905
        start=1,
    )
    for name in (full, full[:3], full[:4])
}


def month_number(text: str) -> int | None:
    return _MONTHS.get(text.strip(" .").lower())


def _fields(value: Any) -> list[str]:
    text = _TIME.sub(
        "", str(value).strip().split("/")[0] if _is_span(value) else str(value).strip()
    )
    if re.fullmatch(PACKED, text):
        return [text[:4], text[4:6], text[6:]]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    weekdays = {name.lower() for name in (*calendar.day_name, *calendar.day_abbr)}
    return [field for field in re.findall(r"\d+|[^\W\d]+", text) if field.lower() not in weekdays]


def _is_span(value: Any) -> bool:
    """A pandas weekly period: 2019-01-07/2019-01-13."""
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", str(value).strip()))


def _year(field: str) -> int:
    if len(field) not in (2, 4):
        raise ValueError(field)
    return int(field) + (0 if len(field) == 4 else 2000 if int(field) < 69 else 1900)


def _read(value: Any, day_first: bool) -> dt.date:
    fields = _fields(value)
    named = [month for field in fields if (month := month_number(field))]
    if named:
        rest = [field for field in fields if not month_number(field)]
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


def reader(values: Iterable[Any], name: str, order: str | None) -> Callable[[Any], dt.date]:
    """A function that reads dates spelled like `values`, and raises ValueError on others."""
    if order is None:
        readings = {value: [_attempt(value, first) for first in (True, False)] for value in values}
        failures = [sum(pair[i] is None for pair in readings.values()) for i in (0, 1)]
        differing = [value for value, (a, b) in readings.items() if a and b and a != b]
        if failures[0] == failures[1] and differing:
            raise InputError(
                f"In column {name!r}, {differing[0]!r} could be day/month or month/day. Say which "
                f"with {option('period_format', 'dmy')} or --period-format mdy."
            )
        order = "dmy" if failures[0] <= failures[1] else "mdy"
    return lambda value: _read(value, order == "dmy")


def _attempt(value: Any, day_first: bool) -> dt.date | None:
    try:
        return _read(value, day_first)
    except (ValueError, OverflowError):
        return None
