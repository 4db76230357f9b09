"""Reading the column that says when each row was released."""

import contextlib
import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import columns
from ..periods.dates import time_of_day
from ..periods.spellings import read_dates
from ..periods.steps import read_calendar

_YEAR = 365


class Releases(NamedTuple):
    """All that came on one day is one release, in which a later time replaces an earlier one."""

    number: np.ndarray  # of each row's release, in the order of time
    moment: np.ndarray  # the same, but with times of day told apart
    labels: pd.Index  # of each release's last moment
    days: list[dt.date] | None  # if they are dates


def date_order(spelling: str | None) -> str | None:
    """Keep the part of the periods' format that also says how to read another column of dates."""
    return spelling if spelling in ("dmy", "mdy") or "%" in str(spelling) else None


def check_not_far_off(days: np.ndarray, column: pd.Series, advice: str, lull: float) -> None:
    """Refuse a few last dates that follow the others by `lull` days more than those span.

    A mistyped year would otherwise make every count look long complete. `days` are the rows'.
    """
    distinct = np.unique(days)
    is_gap = np.diff(distinct) > distinct[:-1] - distinct[0] + lull
    for before in distinct[:-1][is_gap]:
        if (is_far := days > before).mean() < 0.5:
            raise InputError(
                f"The date in column {column.name!r}, "
                f"{columns.rows_text(column.index, is_far, column)}, lies far from all the others. "
                f"Correct it if it is mistyped. {advice}"
            )


def _days(values: pd.Index, column: pd.Series, spelling: str | None) -> list[dt.date] | None:
    if isinstance(values, pd.DatetimeIndex):
        return list(values.date)
    if values.dtype.kind != "i" or values.min() > 10**7:
        with contextlib.suppress(InputError):
            return list(map(read_dates(values, column, date_order(spelling)).read, values))
    return None


def read_releases(column: pd.Series, spelling: str | None) -> Releases:
    """Read dates, with or without times; or anything that can be a period, such as 1, 2, 3."""
    if (empty := column.isna().to_numpy()).any():
        raise InputError(
            f"Column {column.name!r} is empty in {columns.rows_text(column.index, empty)}, so "
            "nothing says when those counts were released. Fill it in."
        )
    codes, values = pd.factorize(columns.labels(column), sort=True)
    days, within = _days(values, column, spelling), np.zeros(len(values))
    if days is not None:
        times = np.array([day.toordinal() for day in days])
        within = np.array(list(map(time_of_day, values)))
        advice = "If it is right, leave those rows out with --where."
        check_not_far_off(times[codes], column, advice, lull=4 * _YEAR)
    elif values.dtype.kind in "if":
        times = values.to_numpy()
    else:
        times = read_calendar(column, spelling).positions(pd.Series(values))
    number = np.unique(times, return_inverse=True)[1]
    moment = np.unique(number + within, return_inverse=True)[1]
    last = pd.Series(moment).groupby(number).idxmax().to_numpy()
    return Releases(number[codes], moment[codes], values[last], days and [days[at] for at in last])
