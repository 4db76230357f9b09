"""A list of every unit, for a table that leaves out those in which nothing was counted."""

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel import unit_names
from ...periods import two_columns
from ..layouts.melt import Long
from . import row_keys


def _keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    """Ids are matched without their case, their spacing and a number's leading zeros."""
    cells = (columns.labels(two_columns.plain(table, name)).astype(object) for name in names)
    return pd.MultiIndex.from_arrays([column.map(unit_names.loose_key) for column in cells])


def _key_names(long: Long) -> tuple[str, list[str]]:
    """Return the column of the unit, and those of the period."""
    options, names = long.options, long.frame.columns
    if options.unit is None or options.period is None:
        raise InputError("--units needs --unit and --period (also in Python).")
    return columns.find(options.unit, names), two_columns.named_columns(options.period, names)


def aligned(long: Long, listed: pd.DataFrame) -> pd.DataFrame:
    """Return the list of units under the table's names.

    With no column for the unit, the first is taken.
    """
    unit, period = _key_names(long)
    if unit_names.named_columns(unit, listed.columns):
        listed = unit_names.with_column(listed, unit)
    names = {name: columns.match_name(name, long.frame.columns) or name for name in listed}
    if unit not in names.values():
        names[listed.columns[0]] = unit
        long.notes.append(f"took the units from the column {listed.columns[0]!r} of --units")
    doubts = listed.attrs.get(columns.DOUBTS, {})
    listed = listed.rename(columns=names)
    listed.attrs = {columns.DOUBTS: {names[name]: doubt for name, doubt in doubts.items()}}
    listed = listed.dropna(subset=unit).drop_duplicates().reset_index(drop=True)
    if (twice := _keys(listed, [unit, *listed.columns.intersection(period)]).duplicated()).any():
        raise InputError(
            f"--units has {listed[unit][twice].iloc[0]} twice. Give it a row for each unit, or "
            f"for each unit and {long.options.period}."
        )
    return listed


def described(long: Long) -> pd.DataFrame:
    """Return the table's rows with the further columns of any list of units."""
    if long.listed is None:
        return long.frame
    (unit, period), frame, listed = _key_names(long), long.frame, long.listed
    keys = [unit, *listed.columns.intersection(period)]
    at = _keys(listed, keys).get_indexer(_keys(frame, keys))
    further = listed.drop(columns=frame.columns, errors="ignore").reindex(at).set_axis(frame.index)
    whole = pd.concat([frame, further], axis=1)
    doubts = frame.attrs.get(columns.DOUBTS, {}) | listed.attrs[columns.DOUBTS]
    whole.attrs = frame.attrs | {columns.DOUBTS: doubts}
    return whole


def _zero_rows(long: Long, new: pd.DataFrame, unit: str, period: list[str]) -> pd.DataFrame:
    """Make a row for each `new` unit and period, with the columns on which several units agree."""
    frame = long.frame[~row_keys.is_late(long)]
    by_period = frame.dropna(subset=long.count).groupby(period, sort=False)
    agreed = (by_period.nunique().max() <= 1) & (by_period.count().max() > 1)
    shared = [name for name in agreed.index[agreed] if name not in (unit, long.count)]
    periods = by_period[shared].first().reset_index()
    own, at = np.divmod(np.arange(len(new) * len(periods)), len(periods))
    if timed := [name for name in period if name in new]:
        same = _keys(new, timed)[own] == _keys(periods, timed)[at]
        own, at = own[same], at[same]
    names = new.columns.intersection(long.frame.columns).difference(timed)
    parts = periods.drop(columns=names, errors="ignore").iloc[at], new[names].iloc[own]
    rows = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return rows.copy().assign(**{long.count: 0})


def _add(long: Long, rows: pd.DataFrame, unit: str) -> None:
    names = [long.frame[unit], rows[unit]]
    row_keys.append(long, rows, (f"{name} ({n})" for n, name in enumerate(rows[unit], 1)))
    if names[0].dtype != names[1].dtype:  # numbers in one, and text in the other
        texts = [columns.labels(own).map(str, na_action="ignore") for own in names]
        long.frame[unit] = pd.concat(texts).to_numpy(object)
    if unfilled := [name for name in long.frame if name not in rows]:
        long.cautions.append(
            f"Units that --units added have no value in {listing(map(repr, unfilled), 12)}. A "
            "formula or --where that uses such a column leaves their zeros out again, and "
            "overstates the rate. Put it in the list."
        )


def add_units(long: Long, listed: pd.DataFrame) -> None:
    """A unit that the table lacks is zero in its periods. All get the list's other columns."""
    (unit, period), frame, notes = _key_names(long), long.frame, long.notes
    own, known = _keys(frame, [unit]), _keys(listed, [unit])
    unlisted = frame[unit][~own.isin(known)].dropna().unique()
    if not own.isin(known).any():
        raise InputError(
            f"None of the table's units ({listing(unlisted, 3)}) is in --units "
            f"({listing(listed[unit], 3)}). Spell them alike, in a column called {unit!r}."
        )
    new = listed[~known.isin(own)]
    doubts = listed.attrs[columns.DOUBTS]
    for name in frame.columns.intersection(list(doubts)):
        raise InputError(f"In --units: {doubts[name]}")
    row_keys.set_counts(long, row_keys.counts_in(long))
    if len(added := new[unit].unique()):
        _add(long, _zero_rows(long, new, unit, period), unit)
        notes.append(f"added {plural(len(added), 'unit')} of zeros ({listing(added, 3)})")
    if len(unlisted):
        long.cautions.append(
            f"--units lacks {plural(len(unlisted), 'unit')} of the table: {listing(unlisted)}. "
            "They were kept. If the list spells one otherwise, it is now there twice: mend that."
        )
    if further := [name for name in listed if name not in frame]:
        notes.append(f"took {listing(further, 12)} from --units")
    long.frame = described(long)
