"""Adding the rows that a table leaves out because nothing was counted in them."""

import numpy as np
import pandas as pd

from ...errors import listing, plural
from .. import columns, pairs
from . import placing
from .options import ReadOptions

_FLAG = "--absent zero"


def _donors(column: pd.Series, rows: np.ndarray) -> np.ndarray | None:
    """For each line of `rows`, a row with its one value; None unless it is seen to be constant."""
    codes = np.append(pd.factorize(column)[0], -1)[rows]
    present = codes >= 0
    first = present.argmax(axis=1)
    lines = np.arange(len(rows))
    agrees = (codes == codes[lines, first, None]) | ~present
    if not agrees.all() or present.sum(axis=1).max() < 2:
        return None
    return np.where(present.any(axis=1), rows[lines, first], -1)


def _taken(column: pd.Series, rows: np.ndarray) -> pd.Series:
    """Row -1 is empty."""
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _periods(frame: pd.DataFrame, places: placing.Places, labels: pd.Index) -> dict[str, pd.Series]:
    """The period's columns for each position: as the file spells it, else as the calendar does."""
    known = places.rows.max(axis=0)
    written = {places.periods[0]: pd.Series(labels)}
    if len(places.periods) == 2:
        names = pairs.in_order(frame, places.periods)
        written = dict(zip(names, map(pd.Series, pairs.split(labels).T), strict=True))
    result = {}
    for name, spelled in written.items():
        own = _taken(frame[name].astype(object), known)
        is_text = frame[name].dtype.kind == "O" and isinstance(own.dropna().iloc[0], str)
        result[name] = own.where(known >= 0, spelled.astype(str) if is_text else spelled)
    return {name: column.infer_objects() for name, column in result.items()}


def add_zeros(
    frame: pd.DataFrame, options: ReadOptions, notes: list[str], cautions: list[str]
) -> pd.DataFrame:
    """Every unit in the table gets every period from the table's first to its last.

    A new row takes the other columns that are constant within units, or within periods.
    """
    count = placing.count_column(frame, options, _FLAG)
    places = placing.place(frame, options, _FLAG)
    series, position = np.nonzero(places.rows < 0)
    notes.append(f"added {plural(len(series), 'absent row')} with {count} 0")
    if not len(series):
        return frame
    labels = places.calendar.labels(0, places.calendar.length)
    periods = _periods(frame, places, labels)
    frame = placing.with_counts(frame, count, placing.counts_in(frame, count))
    added, unfilled = [], []
    for name, column in frame.items():
        if name == count:
            new = pd.Series(np.zeros(len(series), dtype=column.dtype))
        elif name in periods:
            new = _taken(periods[str(name)], position)
        elif name == places.unit:
            new = _taken(column, places.rows.max(axis=1)[series])
        elif (donors := _donors(column, places.rows)) is not None:
            new = _taken(column, donors[series])
        elif (donors := _donors(column, places.rows.T)) is not None:
            new = _taken(column, donors[position])
        else:
            new = _taken(column, np.full(len(series), -1))
        if new.hasnans and (new.isna().all() or not column.hasnans):
            unfilled.append(name)
        added.append(new.rename(name))
    if unfilled:
        cautions.append(
            f"Rows that {_FLAG} added have no value in {listing(map(repr, unfilled), 12)}. A "
            "formula or --where that uses such a column leaves those zeros out again, and "
            "overstates the rate. Put the rows in the file, with their values."
        )
    if empty := list(labels[(places.rows < 0).all(axis=0)]):
        notes.append(f"found no row at all for {listing(empty, 3)}")
        if places.calendar.note:  # the fit will not repeat it: the new periods settle the guess
            cautions.append(places.calendar.note)
    rows = pd.concat(added, axis=1)
    units = rows[places.unit].astype(str) + " " if places.unit else ""
    where = "added for " + units + "at " + pd.Series(labels.astype(str)[position])
    index = pd.Index([*frame.index.astype(str), *where], name=columns.PLACE)
    result = pd.concat([frame, rows]).set_axis(index)
    result.attrs = frame.attrs
    order = places.rows.copy()
    order[series, position] = len(frame) + np.arange(len(series))
    unplaced = np.setdiff1d(np.arange(len(frame)), places.rows)
    return result.iloc[np.append(order.ravel(), unplaced)]
