"""A table's periods and their calendar, from one column or two."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import columns
from . import two_columns
from .steps import Calendar, read_calendar


class Timing(NamedTuple):
    periods: pd.Series  # of the rows, in one column
    calendar: Calendar

    def positions(self) -> np.ndarray:
        return self.calendar.positions(self.periods)


def told_format(period: str | None, *tables: pd.DataFrame | pd.Series | None) -> str | None:
    """The format that the reader, or an earlier calendar, was given for this period."""
    for table in tables:
        formats = {} if table is None else table.attrs.get(columns.PERIOD_FORMATS, {})
        if period is not None and (name := columns.match_name(period, formats)):
            return formats[name]
    return None


def _all_periods(table: pd.DataFrame, period: str) -> pd.Series:
    """List the periods with those that the reader left out at the end, if the column is
    unchanged.
    """
    own = two_columns.plain(table, period).dropna()
    as_read = pd.Series(table.attrs.get(columns.ALL_PERIODS, {}).get(period, []), name=period)
    return pd.concat([own, as_read]) if own.isin(as_read).mean() > 0.5 else own


def read_timing(
    whole: pd.DataFrame,
    rows: pd.DataFrame,
    period: str,
    spelling: str | None,
    known: pd.Series | None = None,
) -> Timing:
    """A period that --where leaves out of `rows` is still a step in time, if it can be read."""
    own = two_columns.plain(rows, period)

    def timing(among: pd.Series) -> Timing:
        kind = None if period in rows else two_columns.kind_of(among, spelling)
        calendar = read_calendar(two_columns.spelled(among, kind), spelling)
        return Timing(two_columns.spelled(own, kind), calendar)

    try:
        return timing(_all_periods(whole, period) if known is None else known)
    except InputError:
        return timing(own.dropna())
