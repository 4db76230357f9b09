"""Choosing the scale of time that a period column is written in."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, option
from . import calendars, column_names, dates, weeks
from .calendars import NUMBERED, QUARTER, YEAR, Dates, Scale, matching, year_and_part

STEPS = ("isoweek", "mmwr", "month")  # the formats that say what one step is
# These stand in for no format in a fit saved in format 1, or in 2 or 3, whose periods must read as
# they did then.
FORMAT_1, FORMAT_3 = "format-1", "format-3"
_UNTOLD = (None, FORMAT_3)
_MANY_WEEKS = 6  # numbers that are whole weeks apart by no accident
_SEASON = (rf"{YEAR}[-/–](?P<part>\d\d|\d{{4}})",)
_WORDED = re.compile(r"(?P<lead>(?P<word>[^\W\d_]+)[\s_.-]*)(?P<number>\d{1,4})")
_PACKED_QUARTER = (r"(?P<year>(?:19|20)\d\d)(?P<part>[1-4])",)


def check_spelling(spelling: str | None) -> None:
    known = (None, "integer", "dmy", "mdy", *STEPS, FORMAT_1, FORMAT_3)
    if spelling not in known and "%" not in str(spelling):
        raise InputError(
            f"Unknown period format {spelling!r}. Choose isoweek, mmwr, month, dmy, mdy, integer, "
            "or a pattern such as %d.%m.%Y."
        )


def read_dates(values: pd.Index, column: pd.Series, spelling: str | None) -> Dates:
    if isinstance(values, pd.DatetimeIndex):
        if values.normalize().nunique() < len(values):
            raise InputError(f"Column {column.name!r} has several times a day. Number the periods.")
        return calendars.dates_of(lambda value: pd.Timestamp(value).date(), values, column)
    if spelling and "%" in spelling:
        return calendars.dates_of(
            lambda value: dt.datetime.strptime(str(value), spelling).date(), values, column
        )
    name = str(column.name)
    if spelling == FORMAT_1:
        return calendars.dates_of(dates.reader(values, name, None), values, column)
    dates.refuse_days_without_year(values, name)
    read = dates.with_month_ranges(dates.reader(values, name, spelling), values)
    return calendars.dates_of(read, values, column)


def _month_names(values: pd.Index) -> Scale | None:
    """Months without a year."""
    if any(re.search(r"\d", str(value)) for value in values):
        return None
    names = dates.month_names(values)
    if not all(names.alone(str(value)) for value in values):
        return None
    return Scale(lambda value: calendars.integer(names.alone(str(value))), int)


def _worded(values: pd.Index) -> Scale | None:
    """Numbers after one word for a period, as in Semana 07."""
    found = [match for value in values if (match := _WORDED.fullmatch(str(value)))]
    words = {match["word"].casefold() for match in found}
    if len(words) != 1:
        return None
    [word] = words
    if not (column_names.is_period_name(word) or re.fullmatch(weeks.MARK, word, re.IGNORECASE)):
        return None
    lead, width = found[-1]["lead"], min(len(match["number"]) for match in found)

    def tick(value: Any) -> int:
        match = _WORDED.fullmatch(str(value))
        if match is None or match["word"].casefold() != word:
            raise ValueError(value)
        return int(match["number"])

    return Scale(tick, lambda number: f"{lead}{number:0{width}d}")


def _declared(values: pd.Index, column: pd.Series, spelling: str) -> Scale:
    """Weeks or months, because the user says so."""
    as_integer, name = values.dtype.kind == "i", str(column.name)
    if spelling == "month":
        if matching(NUMBERED, values):
            return calendars.numbered_months(as_integer)
        if scale := _month_names(values):
            return scale
    elif found := matching(weeks.SPELLINGS, values):
        return weeks.declared(spelling, found, as_integer)
    if matching((r"\d\d?",), values) or _worded(values):
        raise InputError(
            f"The periods in {name!r} have no year, which --period-format {spelling} needs. Name "
            f"both columns, as in {option('period', f'year,{name}')}, or give no format."
        )
    days = next(iter(calendars.day_numbers(values, name)), None) or read_dates(values, column, None)
    return calendars.months_of(days) if spelling == "month" else weeks.of_dates(spelling, days)


def _weeks(found: list[Any], as_integer: bool, name: str, spelling: str | None) -> Scale:
    if spelling in _UNTOLD:
        return weeks.inferred(found, as_integer, name, spelling == FORMAT_3)
    return weeks.as_in_format_1(found, as_integer)


def _numbered(found: list[Any], as_integer: bool, name: str, spelling: str | None) -> Scale | None:
    """2019-07 and 201907: weeks if many of the numbers are above 12, or the name says so."""
    years, parts = map(set, zip(*(year_and_part(NUMBERED, value) for value in found), strict=True))
    if as_integer and sum(not 1 <= part <= 53 for part in parts) > 1:
        return None
    if sum(part > 12 for part in parts) > 1:
        return _weeks(found, as_integer, name, spelling)
    months, said = calendars.numbered_months(as_integer), column_names.part_of_year(name)
    if spelling not in _UNTOLD or said == "month" or "M" in str(found[0]).upper():
        return months
    if said == "quarter" and max(parts) <= 4:
        return calendars.cycle(NUMBERED, 4, lambda y, q: y * 100 + q if as_integer else f"{y}-{q}")
    whole_years = len(years) > 1 and max(parts) == 12
    scale, doubt = months, "months, but could be the first weeks of the year"
    advice = f"Say which with {option('period_format', 'isoweek')}, mmwr or month."
    if said == "week" and not whole_years:
        scale = weeks.inferred(found, as_integer, name)
        doubt = "weeks because of that name, but could be months"
    elif said is None and len(years) > 1 and max(parts) == 4:
        doubt = "months, but could be quarters"
        advice = f"Confirm that with {option('period_format', 'month')}, or write them as 2019Q4."
    elif whole_years and said != "week":
        return months
    return scale._replace(note=f"The periods in {name!r} were read as {doubt}. {advice}")


def _seasons(values: pd.Index) -> Scale | None:
    seasons = [year_and_part(_SEASON, value) for value in matching(_SEASON, values)]
    if not seasons or any((year + 1 - following) % 100 for year, following in seasons):
        return None
    return Scale(
        lambda value: year_and_part(_SEASON, value)[0],
        lambda year: f"{year}/{(year + 1) % 100:02d}",
    )


def _serial_dates(values: pd.Index, name: str, spelling: str | None) -> Scale | None:
    """Numbers of days that fall on one day of the month, or whole weeks apart.

    A few weeks are enough only as Excel's recent dates.
    """
    if len(values) < 3:
        return None
    readings = list(calendars.day_numbers(values, name))
    monthly = [found for found in readings if calendars.on_one_day_of_month(found.days)]
    firsts = [found for found in monthly if found.days[0].day == 1]
    if monthly:
        return calendars.months_of((firsts or monthly)[0])
    if not readings or np.gcd.reduce(values - values.min()) % 7:
        return None
    is_evident = values.min() > 40_000 or (len(values) >= _MANY_WEEKS and spelling != FORMAT_3)
    return calendars.months_or_days(readings[0], name) if is_evident else None


def choose_scale(values: pd.Index, column: pd.Series, spelling: str | None) -> Scale:
    """`values` are the distinct values of `column`."""
    name, as_integer = str(column.name), values.dtype.kind in "if"
    if spelling == "integer":
        return _worded(values) or calendars.INTEGERS
    if spelling in STEPS:
        return _declared(values, column, spelling)
    if isinstance(values, pd.DatetimeIndex) or "%" in str(spelling):
        return calendars.months_or_days(read_dates(values, column, spelling), name)
    if matching(QUARTER, values):
        return calendars.cycle(QUARTER, 4, lambda year, quarter: f"{year}Q{quarter}")
    if found := matching(weeks.MARKED, values):
        return _weeks(found, False, name, spelling)
    if scale := _seasons(values):
        return scale
    found = [] if values.dtype.kind == "f" else matching(NUMBERED, values)
    if found and (scale := _numbered(found, as_integer, name, spelling)):
        return scale
    if len(matching(_PACKED_QUARTER, values)) == len(values):
        return calendars.cycle(_PACKED_QUARTER, 4, lambda year, quarter: year * 10 + quarter)
    if not matching((dates.PACKED,), values):
        if spelling in _UNTOLD and (scale := _serial_dates(values, name, spelling)):
            return scale
        if as_integer or matching((r"[-+]?\d+(\.0*)?",), values):
            return calendars.INTEGERS
        if scale := _month_names(values) or _worded(values):
            return scale
    return calendars.months_or_days(read_dates(values, column, spelling), name)
