"""A list of every unit, for a table that leaves out those in which nothing was counted."""

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel import unit_names
from ...periods import two_columns
from ..options import ReadOptions
from . import row_keys


def _keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    """Ids are matched without their case, their spacing and a number's leading zeros."""

    def key(name: object) -> str:
        text = unit_names.key(name)
        return text.lstrip("0") if text.isdecimal() else text

    cells = (columns.labels(two_columns.plain(table, name)).astype(object) for name in names)
    return pd.MultiIndex.from_arrays([column.map(key) for column in cells])


def _aligned(
    listed: pd.DataFrame, frame: pd.DataFrame, unit: str, notes: list[str]
) -> pd.DataFrame:
    """Under the table's names. With no column for the unit, the first is taken."""
    if unit_names.named_columns(unit, listed.columns):
        listed = unit_names.with_column(listed, unit)
    names = {name: columns.match_name(name, frame.columns) or name for name in listed.columns}
    if unit not in names.values():
        names[listed.columns[0]] = unit
        notes.append(f"took the units from the column {listed.columns[0]!r} of --units")
    doubts = listed.attrs.get(columns.DOUBTS, {})
    listed = listed.rename(columns=names)
    listed.attrs = {columns.DOUBTS: {names[name]: doubt for name, doubt in doubts.items()}}
    return listed.dropna(subset=unit).drop_duplicates().reset_index(drop=True)


def _periods(frame: pd.DataFrame, names: list[str], own: list[str]) -> pd.DataFrame:
    """A row for each period, with the columns on which several units agree in every one."""
    placed = frame.dropna(subset=names)
    by_period = placed.groupby(names, sort=False)
    agreed = (by_period.nunique().max() <= 1) & (by_period.count().max() > 1)
    shared = [name for name in agreed.index[agreed] if name not in own]
    return by_period[shared].first().reset_index()


def _zero_rows(
    frame: pd.DataFrame, new: pd.DataFrame, periods: pd.DataFrame, timed: list[str], count: str
) -> pd.DataFrame:
    """`timed` are the period's columns that the list has too."""
    pairing = pd.MultiIndex.from_product([range(len(new)), range(len(periods))])
    unit, period = (pairing.get_level_values(level) for level in (0, 1))
    if timed:
        same = _keys(new, timed)[unit] == _keys(periods, timed)[period]
        unit, period = unit[same], period[same]
    rows = periods.iloc[period].reset_index(drop=True)
    for name in new.columns.intersection(frame.columns).difference(timed):
        rows[name] = new[name].to_numpy()[unit]
    return rows.assign(**{count: 0})


def _stacked(frame: pd.DataFrame, rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    added = (f"added for {name} ({n})" for n, name in enumerate(rows[unit], 1))
    places = [*frame.index.astype(str), *added]
    result = pd.concat([frame, rows]).set_axis(pd.Index(places, name=columns.PLACE))
    if frame[unit].dtype != rows[unit].dtype:  # numbers in one, and text in the other
        texts = [
            columns.labels(table[unit]).map(str, na_action="ignore") for table in (frame, rows)
        ]
        result[unit] = pd.concat(texts).to_numpy(object)
    return result


def add_units(
    frame: pd.DataFrame,
    listed: pd.DataFrame,
    options: ReadOptions,
    notes: list[str],
    cautions: list[str],
) -> pd.DataFrame:
    """A unit that the table lacks is zero in its periods. All get the list's other columns."""
    if options.unit is None or options.period is None:
        raise InputError("--units needs --unit and --period (also in Python).")
    count = row_keys.count_column(frame, options, "--units")
    unit = columns.find(options.unit, frame.columns)
    period = two_columns.named_columns(options.period, frame.columns)
    listed = _aligned(listed, frame, unit, notes)
    timed = [name for name in period if name in listed]
    entries = _keys(listed, [unit, *timed])
    if entries.has_duplicates:
        raise InputError(
            f"--units has {listed[unit][entries.duplicated()].iloc[0]} twice. Give it a row for "
            f"each unit, or for each unit and {options.period}."
        )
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
    counts = row_keys.counts_in(frame, count)
    frame, attrs = row_keys.with_counts(frame, count, counts), frame.attrs
    if len(new):
        periods = _periods(frame[~np.isnan(counts)], period, [unit, count])
        rows = _zero_rows(frame, new, periods, timed, count)
        frame = _stacked(frame, rows, unit)
        added = new[unit].unique()
        notes.append(f"added {plural(len(added), 'unit')} with {count} 0 ({listing(added, 3)})")
        if unfilled := [name for name in frame if name not in rows]:
            cautions.append(
                f"Units that --units added have no value in {listing(map(repr, unfilled), 12)}. A "
                "formula or --where that uses such a column leaves their zeros out again, and "
                "overstates the rate. Put it in the list."
            )
    if len(unlisted):
        cautions.append(
            f"--units lacks {plural(len(unlisted), 'unit')} of the table: {listing(unlisted)}. "
            "They were kept. If the list spells one otherwise, it is now there twice: mend that."
        )
    if further := [name for name in listed if name not in frame]:
        at = entries.get_indexer(_keys(frame, [unit, *timed]))
        frame = frame.assign(**{name: listed[name].reindex(at).array for name in further})
        notes.append(f"took {listing(further, 12)} from --units")
    frame.attrs = attrs | {columns.DOUBTS: attrs.get(columns.DOUBTS, {}) | doubts}
    return frame
