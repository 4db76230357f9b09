"""Adding the rows that a table leaves out because nothing was counted in them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, option, plural
from ...frames import columns
from ...panel import retired, unit_names
from ...periods import new_year, three_columns, two_columns, weeks
from ...periods.steps import Calendar
from ..layouts.melt import Long
from . import row_keys

_FLAG = "--absent zero"
_LONG_RUN = 8  # periods without a row; fewer if they are a quarter of all
_EXPECTED_ROWS = 10  # in such a run, at the rate of the rest; fewer may be absent by chance


class _Filling(NamedTuple):
    donors: np.ndarray  # for each new row, the row whose value it takes, or -1
    basis: str | None  # unit or period; "either" if the table does not show which


def _donors(codes: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Find, for each line of `rows`, a row with its one value, or -1. None if any line has two."""
    donors = np.where(codes[rows] >= 0, rows, -1).max(axis=1)
    agrees = (codes[rows] == codes[donors, None]) | (codes[rows] < 0)
    return donors if agrees.all() else None


def _filling(column: pd.Series, rows: np.ndarray) -> _Filling:
    series, position = np.nonzero(rows < 0)
    codes = np.append(pd.factorize(column)[0], -1)
    by_unit, by_period = _donors(codes, rows), _donors(codes, rows.T)
    in_unit, in_period = ((codes[rows] >= 0).sum(axis).max() > 1 for axis in (1, 0))  # seen twice
    if by_unit is not None and by_period is not None and codes.max() > 0 and (in_unit or in_period):
        own, others = by_unit[series], by_period[position]
        return _Filling(np.where(codes[own] == codes[others], own, -1), "either")
    if by_unit is not None and in_unit:
        return _Filling(by_unit[series], "unit")
    if by_period is not None and in_period:
        return _Filling(by_period[position], "period")
    return _Filling(np.full(len(series), -1), None)


def _taken(column: pd.Series, rows: np.ndarray) -> pd.Series:
    """Row -1 is empty."""
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _labels(calendar: Calendar, stop: int, spelling: str | None) -> pd.Index:
    """Of every position. New dates follow the user's pattern, by which the fit will read them."""
    labels = calendar.labels(0, stop)
    if spelling is None or "%" not in spelling or isinstance(labels, pd.DatetimeIndex):
        return labels
    texts = [
        str(label) if at in calendar.seen else pd.Timestamp(str(label)).strftime(spelling)
        for at, label in enumerate(labels)
    ]
    are_numbers = labels.dtype.kind == "i" and not any(text.startswith("0") for text in texts)
    return pd.Index(texts).astype(int) if are_numbers else pd.Index(texts)


def _periods(long: Long, known: np.ndarray, labels: pd.Index) -> dict[str, pd.Series]:
    """Return the period's columns for each position: as in its `known` row, else as the calendar
    does.
    """
    frame = long.frame
    names = two_columns.named_columns(str(long.options.period), frame.columns)
    written = {names[0]: pd.Series(labels)}
    if len(names) == 2:
        halves = map(pd.Series, two_columns.split(labels).T)
        written = dict(zip(two_columns.in_order(frame, names), halves, strict=True))
    if len(names) == 3:
        days = pd.Series(pd.to_datetime(labels)).dt
        parts = days.year, days.month, days.day
        written = dict(zip(three_columns.in_order(frame, names), parts, strict=True))
    for name, spelled in written.items():
        own = _taken(frame[name].astype(object), known)
        is_text = frame[name].dtype.kind == "O" and isinstance(own.dropna().iloc[0], str)
        whole = own.where(known >= 0, spelled.astype(str) if is_text else spelled)
        written[name] = whole.infer_objects()
    return written


def _order_doubts(long: Long, places: row_keys.Places) -> Iterator[str]:
    """The fit cannot see these once the rows are filled in and sorted."""
    series, position = np.nonzero(places.rows >= 0)
    rows = places.rows[series, position]
    as_filed = np.argsort(rows)
    table = long.frame.iloc[rows[as_filed]]
    period = ",".join(two_columns.named_columns(str(long.options.period), table.columns))
    return new_year.doubts(table, period, places.calendar, position[as_filed], series[as_filed])


def _long_run(has_row: np.ndarray, labels: pd.Index) -> Iterator[str]:
    filled = np.flatnonzero(has_row.any(axis=0))
    runs = np.diff(filled) - 1
    run = int(runs.max(initial=0))
    expected = run * has_row.sum() / (len(labels) - run)
    if run >= min(_LONG_RUN, max(3, len(labels) / 4)) and expected >= _EXPECTED_ROWS:
        first = filled[runs.argmax()] + 1
        yield (
            f"No unit has a row in the {run:,} periods from {labels[first]} to "
            f"{labels[first + run - 1]}, and {_FLAG} made them all zero. If nothing was recorded "
            "then, leave them out with --where. If the periods cross a new year, give the "
            "calendar year, as in --period year,week."
        )


def _weeks_not_added(places: row_keys.Places, labels: pd.Index) -> Iterator[str]:
    """Week 1 straight after week 52 shows no calendar, in a table that leaves rows out."""
    if places.calendar.ticks_per_year != 52 or places.calendar.step != 1:
        return
    try:
        years, numbers = two_columns.split(labels).T
    except ValueError:  # dates
        return
    ended = set(years[:-1][(np.diff(years) > 0) & (numbers[:-1] == 52)].tolist())
    if lacking := ended & weeks.long_years("isoweek") & weeks.long_years("mmwr"):
        yield (
            f"{_FLAG} added no week 53 to {listing(sorted(lacking))}, as the table has none. To "
            f"add it, give {option('period_format', 'isoweek')} or --period-format mmwr."
        )


def _report_filling(long: Long, bases: dict[str, str | None], unfilled: list[str]) -> None:
    for basis in ("unit", "period"):
        if filled := [name for name in bases if bases[name] == basis]:
            long.notes.append(f"gave them the {listing(filled, 12)} of their {basis}")
    if either := [name for name in bases if bases[name] == "either"]:
        long.notes.append(f"gave them {listing(either, 12)} where their unit and period agree")
    if not unfilled:
        return
    unclear = listing((repr(name) for name in either if name in unfilled), 12)
    why = f" The table does not show whether {unclear} goes with the unit or with the period."
    long.cautions.append(
        f"Rows that {_FLAG} added have no value in {listing(map(repr, unfilled), 12)}."
        f"{why if unclear else ''} A formula or --where that uses such a column leaves those zeros "
        "out again, and overstates the rate. Put the rows in the file, with their values."
    )


def add_zeros(long: Long) -> None:
    """Every unit in the table gets every period from the table's first to its last.

    A new row takes the other columns that are constant within units, or within periods. One
    that is both could be either, and is taken only where the two agree.
    """
    count, notes, cautions = long.count, long.notes, long.cautions
    if columns.match_name(retired.COLUMN, long.frame.columns):
        raise InputError(
            f"This table was made by count (it has the column {retired.COLUMN}), so its zeros are "
            f"there already. A unit lacks only the periods in which it did not exist. Leave out "
            f"{_FLAG}."
        )
    places = row_keys.place(long, _FLAG)
    series, position = np.nonzero(places.rows < 0)
    is_zero = position < long.ragged
    notes.append(f"added {plural(int(is_zero.sum()), 'absent row')} with {count} 0")
    labels = _labels(places.calendar, places.rows.shape[1], long.options.period_format)
    cautions += _weeks_not_added(places, labels)
    if not len(series):
        return
    cautions += _order_doubts(long, places)
    cautions += _long_run(places.rows[:, np.arange(len(labels)) < long.ragged] >= 0, labels)
    periods = _periods(long, places.rows.max(axis=0), labels)
    row_keys.set_counts(long, row_keys.counts_in(long))
    frame = long.frame
    naming = [places.unit, *unit_names.named_columns(places.unit or "", frame.columns)]
    added, unfilled, bases = [], [], {}
    for name, column in frame.items():
        if name == count:
            new = pd.Series(columns.narrowed(np.where(is_zero, 0, np.nan)))
        elif name in periods:
            new = _taken(periods[str(name)], position)
        elif name in naming:
            new = _taken(column, places.rows.max(axis=1)[series])
        else:
            donors, basis = _filling(column, places.rows)
            new, bases[str(name)] = _taken(column, donors), basis
            if new.hasnans and (new.isna().all() or basis == "either" or not column.hasnans):
                unfilled.append(str(name))
        added.append(new.rename(name))
    _report_filling(long, bases, unfilled)
    if empty := list(labels[(places.rows < 0).all(axis=0)]):
        notes.append(f"found no row at all for {listing(empty, 3)}")
        if places.calendar.note:  # the fit will not repeat it: the new periods settle the guess
            cautions.append(places.calendar.note)
    rows = pd.concat(added, axis=1)
    whose = rows[places.unit].astype(str) + " " if places.unit else ""
    row_keys.append(long, rows, whose + "at " + pd.Series(labels.astype(str)[position]))
    order = places.rows.copy()
    order[series, position] = len(frame) + np.arange(len(series))
    unplaced = np.setdiff1d(np.arange(len(frame)), places.rows)
    long.frame = long.frame.iloc[np.append(order.ravel(), unplaced)]
