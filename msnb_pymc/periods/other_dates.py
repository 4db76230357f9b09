"""Dates that are spelled otherwise than a calendar's own periods, as in a second file."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from ..errors import InputError
from . import calendars, dates

_FORMS = (re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"\d\d?([./-])\d\d?\1\d\d(\d\d)?\b"))


def are_foreign(values: pd.Index, known: Iterable[Any]) -> bool:
    """Say whether these are all dates, in a form that none of the `known` periods has."""
    for form in _FORMS:
        if len(values) and all(form.match(str(value)) for value in values):
            return not any(form.match(str(value)) for value in known)
    return False


def read_days(
    values: pd.Index,
    column: pd.Series,
    spelling: str | None,
    is_possible: Callable[[dt.date], bool],
) -> list[dt.date]:
    """If day and month could be in either order, only one order may give `is_possible` days."""
    readings = []
    for order in [spelling] if spelling in ("dmy", "mdy") else ["dmy", "mdy"]:
        read = dates.reader(values, str(column.name), order)
        with contextlib.suppress(ValueError):
            readings.append([read(value) for value in values])
    if not readings:
        return calendars.read_all(read, values, column)  # which names the rows
    first, *others = [days for days in readings if all(map(is_possible, days))] or readings[:1]
    if others and others[0] != first:
        value = next(one for one, a, b in zip(values, first, others[0], strict=True) if a != b)
        raise InputError(
            f"In column {column.name!r}, {value!r} could be day/month or month/day. Write such "
            "dates with the year first, as in 2025-01-31."
        )
    return first
