"""Running totals to each period's count.

A series begins at zero. A total that falls corrects the earlier ones, which are lowered to it; so
the events removed are the latest, no count is negative, and the counts add up to the last total.
"""

import itertools

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from .. import checks, columns
from . import placing
from .options import ReadOptions

_FLAG = "--cumulative"
_MOST_CORRECTED = 0.25  # of all rises; beyond that the numbers are not running totals
_FEW = 10  # events, too few for a correction or a first total to be alarming


def _carried(totals: np.ndarray) -> np.ndarray:
    """The latest total known in each period, from zero."""
    return pd.DataFrame(totals.T).ffill().fillna(0).to_numpy().T


def _before(grid: np.ndarray) -> np.ndarray:
    return np.column_stack([np.zeros(len(grid)), grid[:, :-1]])


def _restarts(totals: np.ndarray, years: np.ndarray | None) -> np.ndarray:
    """The first period of each new year, if the totals are those of the year to date."""
    turns = np.array([], dtype=int) if years is None else np.flatnonzero(np.diff(years)) + 1
    evidence = []
    for ending, beginning in itertools.pairwise(np.split(totals, turns, axis=1)):
        last = _carried(ending)[:, -1]
        first = _carried(beginning[:, ::-1])[:, -1]
        both = (last > 0) & ~np.isnan(beginning).all(axis=1)
        evidence += list(first[both] < last[both])
    return turns if evidence and np.mean(evidence) > 0.5 else turns[:0]


def _differences(totals: np.ndarray, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise to each total, and whether it is spread over periods whose totals are unknown."""
    corrected = np.minimum.accumulate(_carried(totals)[:, ::-1], axis=1)[:, ::-1]
    rises = corrected - _before(corrected)
    gaps = unknown.cumsum(axis=1)
    gaps_at_last_total = _before(_carried(np.where(np.isnan(totals), np.nan, gaps)))
    return rises, (gaps > gaps_at_last_total) & (rises > 0)


def _check_falls(
    frame: pd.DataFrame, rows: np.ndarray, parts: list[np.ndarray], notes: list[str]
) -> list[str]:
    levels = [_carried(part) for part in parts]
    level, before = np.hstack(levels), np.hstack(list(map(_before, levels)))
    falls = (before - level).clip(0)
    if not falls.any():
        return []

    def rows_of(chosen: np.ndarray) -> str:
        return columns.rows_text(frame.index, np.isin(np.arange(len(frame)), rows[chosen]))

    if falls.sum() > max(_FEW, _MOST_CORRECTED * (level - before).clip(0).sum()):
        raise InputError(
            f"These are not running totals: they fall by {falls.sum():,.0f} in all, in "
            f"{rows_of(falls > 0)}. Leave out {_FLAG}, or correct those rows. Totals may start "
            "again only with each calendar year."
        )
    notes.append(
        f"took {plural(int((falls > 0).sum()), 'fall')} of {falls.sum():,.0f} in all off the "
        "latest counts before"
    )
    if (large := (falls > _FEW) & (falls > before / 2)).any():
        return [
            f"The running total loses more than half in {rows_of(large)}, and {_FLAG} removed that "
            "many earlier events. If it is a slip, empty the cell."
        ]
    return []


def _check_first(counts: np.ndarray, labels: pd.Index) -> list[str]:
    later = np.nan_to_num(counts[:, 1:]).sum(axis=0).max(initial=0)
    first = np.nansum(counts[:, 0])
    if first <= _FEW + 2 * later:
        return []
    return [
        f"{_FLAG} took the first totals, {first:,.0f} in all, as the counts of {labels[0]}. If "
        "they include earlier periods, leave that one out with --where."
    ]


def to_counts(
    frame: pd.DataFrame,
    options: ReadOptions,
    no_events: np.ndarray,
    notes: list[str],
    cautions: list[str],
) -> pd.DataFrame:
    """`no_events` marks the rows whose blank stands for zero: their total is unchanged."""
    count = placing.count_column(frame, options, _FLAG)
    places = placing.place(frame, options, _FLAG, by_line=options.wide)
    rows, has_row = places.rows, places.rows >= 0
    values = checks.read_counts(columns.plain(frame, count)).copy()
    totals = np.where(has_row, values[rows], np.nan)
    quiet = has_row & no_events[rows]
    skipped = ~has_row & (has_row.cumsum(axis=1) > 0) & (options.absent != "zero")
    unknown = (has_row & np.isnan(totals) & ~quiet) | skipped

    turns = _restarts(totals, places.calendar.years())
    notes.append(f"took differences of {count}" + ", which starts again each year" * any(turns))
    parts = np.split(totals, turns, axis=1)
    cautions += _check_falls(frame, rows, parts, notes)
    pieces = map(_differences, parts, np.split(unknown, turns, axis=1))
    rises, spread = map(np.hstack, zip(*pieces, strict=True))
    counts = np.where(unknown | spread, np.nan, rises)
    labels = places.calendar.labels(0, places.calendar.length)
    cautions += _check_first(counts, labels)
    if spread.any():
        cautions.append(
            f"{_FLAG} cannot date {plural(int(rises[spread].sum()), 'event')} that follow a "
            f"missing total, at {listing(labels[spread.any(axis=0)], 3)}; those counts are "
            "unobserved. If a missing total means no change, add --blank zero or --absent zero."
        )
    values[rows[has_row]] = counts[has_row]
    return placing.with_counts(frame, count, values)
