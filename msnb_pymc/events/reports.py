"""When each event was reported, and the table of versions that follows from that."""

import datetime as dt
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, plural
from ..formulas.expression import Condition
from ..frames import columns
from ..periods import zones
from ..periods.steps import Calendar
from ..versions.release_dates import check_not_far_off, date_order
from .event_times import Times, read_days
from .request import Tally, column_of

_LULL = 90  # days without a report, beyond the span of all before, that make a date suspect
_STRAY, _FEW, _ENOUGH_DAYS = 14, 0.02, 5  # days apart, share of the cases, days to compare with


class Reports(NamedTuple):
    """Times are the ordinals of days; or, where reports are not dated, the periods' numbers."""

    column: pd.Series
    at: np.ndarray  # of each event, or NaN
    happened: np.ndarray  # likewise, the time of the event itself
    times: np.ndarray  # every time at which a report could have come, up to now
    labels: Callable[[np.ndarray], np.ndarray]  # of times
    begins: Callable[[int], int]  # the time at which a period of that number begins

    @property
    def are_days(self) -> bool:
        return self.labels is _iso

    @property
    def is_faulty(self) -> np.ndarray:
        """Say whether each event has no report, or one that is dated before it."""
        return np.isnan(self.at) | (self.at < self.happened)

    def spelled(self) -> np.ndarray:
        """Return each event's report as `labels` writes it, so that conditions can compare it."""
        labels, is_dated = np.full(len(self.at), None, dtype=object), ~np.isnan(self.at)
        labels[is_dated] = self.labels(self.at[is_dated].astype(int))
        return labels

    def newest_period(self, start: int) -> int:
        """Find the last period, from `start` on, that has begun by now."""
        while self.begins(start) > self.times[-1]:
            start -= 1
        while self.begins(start + 1) <= self.times[-1]:
            start += 1
        return start


def _iso(ordinals: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(ordinals)
    return np.array([dt.date.fromordinal(one).isoformat() for one in distinct], object)[codes]


def _first_day(times: Times, number: int) -> int:
    if not isinstance(times.axis, Calendar):
        return times.axis.days(number).first.toordinal()
    if (spans := times.axis.days([number])) is None:
        raise InputError("its periods are not dates")
    return spans[0][0].toordinal()


def _in_days(column: pd.Series, times: Times, spelling: str | None) -> Reports:
    """Read a column without empty cells. The fields by event are left for the caller."""
    _first_day(times, int(times.numbers[0]))
    local = zones.local_dates(column, [])
    dated = read_days(column if local is None else local, "day", date_order(spelling))
    at = np.array([day.toordinal() for day in dated.days])[dated.codes]
    return Reports(column, at, at, at, _iso, lambda number: _first_day(times, number))


def _in_periods(column: pd.Series, calendar: Calendar) -> Reports:
    def labels(numbers: np.ndarray) -> np.ndarray:
        return calendar.labels(numbers.min(), numbers.max() + 1).to_numpy()[numbers - numbers.min()]

    at = calendar.positions(column)
    return Reports(column, at, at, at, labels, int)


def _read(column: pd.Series, times: Times, spelling: str | None) -> Reports:
    """Read dates; or else periods that are written as the events' own are."""
    try:
        return _in_days(column, times, spelling)
    except InputError:
        if not isinstance(times.axis, Calendar) or times.axis.counts_days:
            raise
    return _in_periods(column, times.axis)


def _event_times(times: Times, reports: Reports) -> np.ndarray:
    """Return when each dated event happened: its day, or else the beginning of its period."""
    if times.dated is not None:
        return np.array([day.toordinal() for day in times.dated.days])[times.dated.codes]
    numbers, codes = np.unique(times.numbers, return_inverse=True)
    return np.array([reports.begins(int(number)) for number in numbers])[codes]


def find_reports(
    events: pd.DataFrame,
    tally: Tally,
    times: Times,
    has_period: np.ndarray,
    spelling: str | None,
    until: dt.date | None,
) -> Reports:
    """Now is the last report, or `until` if that is later, unless --where stops sooner.

    `times` are those of the events that have a period.
    """
    column = column_of(events, str(tally.as_of), "events")
    if (is_dated := column.notna().to_numpy()).sum() == 0:
        raise InputError(f"Column {column.name!r} is empty in every row.")
    reports = _read(column[is_dated], times, spelling)
    at, happened = np.full((2, len(events)), np.nan)
    at[is_dated], happened[has_period] = reports.at, _event_times(times, reports)
    is_usable = at >= happened
    if (at < happened).sum() >= is_usable.sum():
        raise InputError(
            f"In most rows {column.name} is before the case's own date. If the columns are "
            "swapped, swap --as-of and --period."
        )
    last = max(at[is_usable].max(), until.toordinal() if until and reports.are_days else 0)
    grid = np.arange(at[is_usable].min(), last + 1).astype(int)
    if tally.where:
        condition = Condition(tally.where, events.columns)
        is_cut = condition.is_false({str(column.name): reports.labels(grid)}, len(grid))
        grid = grid[: len(grid) - is_cut[::-1].argmin()]
    is_used = is_usable & (at <= grid[-1])
    if reports.begins(1 + int(times.numbers[0])) - reports.begins(int(times.numbers[0])) > 1:
        # Reports that come every seventh day make no releases in between.
        grid = grid[:: int(np.gcd.reduce(np.diff(np.unique(at[is_used]).astype(int)))) or 1]
    if reports.are_days:
        advice = f"To stop before it, give --where \"{column.name} <= 'DATE'\"."
        check_not_far_off(at[is_used], column[is_used], advice, _LULL)
    return reports._replace(column=column, at=at, happened=happened, times=grid)


def about_left_out(reports: Reports, lost: np.ndarray) -> Iterator[str]:
    """Name the rows that have no report, or one before the event."""
    column = reports.column
    faults = {
        f"no {column.name}": lost & np.isnan(reports.at),
        f"a {column.name} before the case's own date": lost & (reports.at < reports.happened),
    }
    for fault, rows in faults.items():
        if rows.any():
            yield (
                f"Left out {plural(int(rows.sum()), 'row')} with {fault}: "
                f"{columns.rows_text(column.index, rows)}. Correct the dates to count them."
            )


def about_strays(reports: Reports, found: np.ndarray) -> Iterator[str]:
    """Name a few reports that follow all others by weeks, and a few cases that precede them."""
    ends = {
        "reported {:,.0f} days after": reports.at,
        "dated {:,.0f} days before": -reports.happened,
    }
    for text, times in ends.items() if reports.are_days else ():
        times = np.where(found, times, np.nan)
        distinct = np.unique(times[found & ~np.isnan(times)])
        gaps = np.diff(distinct)
        if len(gaps) < _ENOUGH_DAYS or gaps.max() <= max(
            _STRAY, distinct[gaps.argmax()] - distinct[0]
        ):
            continue
        if (rows := times > distinct[gaps.argmax()]).sum() <= _FEW * found.sum():
            yield (
                f"In {columns.rows_text(reports.column.index, rows)} a case is "
                f"{text.format(gaps.max())} all the others, so the days between are counted as 0. "
                "If that date is mistyped, correct it: it can spoil a nowcast."
            )


def as_versions(
    panel: pd.DataFrame, period: np.ndarray, counted: pd.DataFrame, reports: Reports
) -> pd.DataFrame:
    """Give each count a row when its period begins, and another whenever reports change it.

    `period` has the number of each of the panel's rows, and `counted` has each event's ``row``
    among them, its ``time`` and its ``count``.
    """
    numbers, codes = np.unique(period, return_inverse=True)
    begins = [reports.begins(int(number)) for number in numbers]
    opening = reports.times[np.searchsorted(reports.times, begins)][codes]
    zeros = pd.DataFrame({"row": np.arange(len(panel)), "time": opening, "count": 0})
    changes = pd.concat([zeros, counted]).groupby(["row", "time"])["count"].sum()
    so_far = changes.groupby("row").cumsum().astype(np.int64)
    row, time = (so_far.index.get_level_values(name).to_numpy() for name in ("row", "time"))
    table = panel.iloc[row].reset_index(drop=True).assign(count=so_far.to_numpy())
    name = str(reports.column.name)
    if name in table:
        raise InputError(f"The panel would have two columns called {name!r}. Rename one.")
    table.insert(table.columns.get_loc("count"), name, reports.labels(time.astype(int)))
    if (below := table[table["count"] < 0]).size:
        where = ", ".join(map(str, below.iloc[0, : table.columns.get_loc("count")]))
        raise InputError(
            f"More is withdrawn than was reported, so the count falls below 0 at {where}."
        )
    return table
