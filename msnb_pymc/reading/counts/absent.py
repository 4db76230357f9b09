"""Adding the rows that a table leaves out because nothing was counted in them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import listing, option, plural
from ...frames import columns
from ...panel import unit_names
from ...periods import new_year, two_columns, weeks
from ...periods.steps import Calendar
from ..options import ReadOptions
from . import row_keys

_FLAG = "--absent zero"
_LONG_RUN = 8  # periods without a row; fewer if they are a quarter of all
_EXPECTED_ROWS = 10  # in such a run, at the rate of the rest; fewer may be absent by chance


class _Constant(NamedTuple):
    donors: np.ndarray  # for each line, a row with its one value, or -1
    is_seen: bool  # some line has that value twice


class _Filling(NamedTuple):
    donors: np.ndarray  # for each new row, the row whose value it takes, or -1
    basis: str | None  # unit or period; "either" if the table does not show which


def _constant(codes: np.ndarray, rows: np.ndarray) -> _Constant | None:
    """None if the values differ in any line of `rows`."""
    codes = codes[rows]
    present = codes >= 0
    first = present.argmax(axis=1)
    lines = np.arange(len(rows))
    agrees = (codes == codes[lines, first, None]) | ~present
    if not agrees.all():
        return None
    donors = np.where(present.any(axis=1), rows[lines, first], -1)
    return _Constant(donors, bool(present.sum(axis=1).max() > 1))


def _filling(column: pd.Series, rows: np.ndarray) -> _Filling:
    series, position = np.nonzero(rows < 0)
    codes = np.append(pd.factorize(column)[0], -1)
    by_unit, by_period = _constant(codes, rows), _constant(codes, rows.T)
    varies = codes.max() > 0
    if by_unit and by_period and varies and (by_unit.is_seen or by_period.is_seen):
        own, others = by_unit.donors[series], by_period.donors[position]
        return _Filling(np.where(codes[own] == codes[others], own, -1), "either")
    if by_unit and by_unit.is_seen:
        return _Filling(by_unit.donors[series], "unit")
    if by_period and by_period.is_seen:
        return _Filling(by_period.donors[position], "period")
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


def _periods(
    frame: pd.DataFrame, places: row_keys.Places, labels: pd.Index
) -> dict[str, pd.Series]:
    """The period's columns for each position: as the file spells it, else as the calendar does."""
    known = places.rows.max(axis=0)
    written = {places.periods[0]: pd.Series(labels)}
    if len(places.periods) == 2:
        names = two_columns.in_order(frame, places.periods)
        written = dict(zip(names, map(pd.Series, two_columns.split(labels).T), strict=True))
    result = {}
    for name, spelled in written.items():
        own = _taken(frame[name].astype(object), known)
        is_text = frame[name].dtype.kind == "O" and isinstance(own.dropna().iloc[0], str)
        result[name] = own.where(known >= 0, spelled.astype(str) if is_text else spelled)
    return {name: column.infer_objects() for name, column in result.items()}


def _order_doubts(frame: pd.DataFrame, places: row_keys.Places, period: str) -> Iterator[str]:
    """The fit cannot see these once the rows are filled in and sorted."""
    series, position = np.nonzero(places.rows >= 0)
    rows = places.rows[series, position]
    as_filed = np.argsort(rows)
    table = frame.iloc[rows[as_filed]]
    return new_year.doubts(table, period, places.calendar, position[as_filed], series[as_filed])


def _long_run(places: row_keys.Places, labels: pd.Index) -> Iterator[str]:
    has_row = places.rows >= 0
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
        numbered = two_columns.split(labels[:-1]).tolist()
    except ValueError:  # dates
        return
    last_weeks = dict(numbered)
    ended = {year for year, week in last_weeks.items() if week == 52}
    ended -= {year for year, week in two_columns.split(labels[-1:]).tolist()}
    if lacking := ended & weeks.long_years("isoweek") & weeks.long_years("mmwr"):
        yield (
            f"{_FLAG} added no week 53 to {listing(sorted(lacking))}, as the table has none. To "
            f"add it, give {option('period_format', 'isoweek')} or --period-format mmwr."
        )


def _report_filling(
    bases: dict[str, str | None], unfilled: list[str], notes: list[str], cautions: list[str]
) -> None:
    for basis in ("unit", "period"):
        if filled := [name for name in bases if bases[name] == basis]:
            notes.append(f"gave them the {listing(filled, 12)} of their {basis}")
    either = [name for name in bases if bases[name] == "either"]
    if either:
        notes.append(f"gave them {listing(either, 12)} where their unit and period agree on it")
    if not unfilled:
        return
    unclear = listing((repr(name) for name in either if name in unfilled), 12)
    why = f" The table does not show whether {unclear} goes with the unit or with the period."
    cautions.append(
        f"Rows that {_FLAG} added have no value in {listing(map(repr, unfilled), 12)}."
        f"{why if unclear else ''} A formula or --where that uses such a column leaves those zeros "
        "out again, and overstates the rate. Put the rows in the file, with their values."
    )


def add_zeros(
    frame: pd.DataFrame,
    options: ReadOptions,
    stop: int | None,
    notes: list[str],
    cautions: list[str],
) -> pd.DataFrame:
    """Every unit in the table gets every period from the table's first to its last, or `stop`.

    A new row takes the other columns that are constant within units, or within periods. One
    that is both could be either, and is taken only where the two agree.
    """
    count = row_keys.count_column(frame, options, _FLAG)
    places = row_keys.place(frame, options, _FLAG, stop=stop)
    series, position = np.nonzero(places.rows < 0)
    notes.append(f"added {plural(len(series), 'absent row')} with {count} 0")
    labels = _labels(places.calendar, places.rows.shape[1], options.period_format)
    cautions += _weeks_not_added(places, labels)
    if not len(series):
        return frame
    cautions += _order_doubts(frame, places, ",".join(places.periods))
    cautions += _long_run(places, labels)
    periods = _periods(frame, places, labels)
    frame = row_keys.with_counts(frame, count, row_keys.counts_in(frame, count))
    naming = [places.unit, *unit_names.named_columns(places.unit or "", frame.columns)]
    added, unfilled, bases = [], [], {}
    for name, column in frame.items():
        if name == count:
            new = pd.Series(np.zeros(len(series), dtype=column.dtype))
        elif name in periods:
            new = _taken(periods[str(name)], position)
        elif name in naming:
            new = _taken(column, places.rows.max(axis=1)[series])
        else:
            filling = _filling(column, places.rows)
            new, bases[str(name)] = _taken(column, filling.donors), filling.basis
        is_unclear = bases.get(str(name)) == "either"
        is_unfilled = new.hasnans and (new.isna().all() or is_unclear or not column.hasnans)
        if is_unfilled and name not in naming:
            unfilled.append(str(name))
        added.append(new.rename(name))
    _report_filling(bases, unfilled, notes, cautions)
    if empty := list(labels[(places.rows < 0).all(axis=0)]):
        notes.append(f"found no row at all for {listing(empty, 3)}")
        if places.calendar.note:  # the fit will not repeat it: the new periods settle the guess
            cautions.append(places.calendar.note)
    rows = pd.concat(added, axis=1)
    whose = rows[places.unit].astype(str) + " " if places.unit else ""
    where = "added for " + whose + "at " + pd.Series(labels.astype(str)[position])
    index = pd.Index([*frame.index.astype(str), *where], name=columns.PLACE)
    result = pd.concat([frame, rows]).set_axis(index)
    result.attrs = frame.attrs
    order = places.rows.copy()
    order[series, position] = len(frame) + np.arange(len(series))
    unplaced = np.setdiff1d(np.arange(len(frame)), places.rows)
    return result.iloc[np.append(order.ravel(), unplaced)]
