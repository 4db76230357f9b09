"""Giving each event its period, and its row among the units."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..frames import columns
from ..reading.options import ReadOptions
from . import places, unit_ids
from .countable import Dating, find_dating
from .coverage import Periods, find_periods
from .points import sites_of
from .request import Tally
from .windows import cut_into_windows


class Located(NamedTuple):
    """The events, with their periods and their places among the units."""

    events: pd.DataFrame
    units: pd.DataFrame
    periods: Periods
    dating: Dating
    placed: places.Placed
    when: np.ndarray  # as for `places`
    sites: Any  # the shapes, if coordinates placed them
    notes: list[str]


def locate(listed: pd.DataFrame, units: Any, tally: Tally, options: ReadOptions) -> Located:
    sites = None
    if tally.by_coordinates:
        shapes = sites_of(units, tally, options)  # which says if the extra is missing
        from .coordinates import Sites

        sites = Sites(shapes, tally, options)
        events, units, notes = listed, sites.units, sites.notes
    elif tally.is_one_curve:
        events, units, notes = listed, pd.DataFrame({columns.SERIES: [1]}), list[str]()
    else:
        units = None if units is None else columns.tidy_frame(units)
        events, units, notes = unit_ids.name_places(listed, units, tally, options.missing)
    periods = find_periods(events, tally)
    dating = find_dating(units, periods, tally)
    when = np.where(periods.at < 0, -1, dating.of_periods[periods.at])
    if sites is not None:
        placed = sites.place(events, when, dating.of_rows)
    elif tally.is_one_curve:
        placed = places.Placed(when.clip(max=0), units[columns.SERIES], [], {}, "")
    else:
        placed = places.place(events, units, when, dating.of_rows, tally)
    if tally.window is not None:
        units, dating, placed, of_windows = cut_into_windows(units, dating, placed, tally)
        notes = [*notes, *of_windows]
    return Located(events, units, periods, dating, placed, when, sites, notes)


def in_iso(events: pd.DataFrame, periods: Periods) -> pd.DataFrame:
    """Spell the dates so that a condition can compare them."""
    if periods.dates is not None:
        events = events.assign(**{periods.column: periods.dates})
    if periods.reports is not None and periods.reports.are_days:
        events = events.assign(**{str(periods.reports.column.name): periods.reports.spelled()})
    return events
