"""Checking the totals that were skipped against what was kept, and finding subtotals in that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from .. import columns, expression
from . import melt, placing

_COINCIDENCES = 6  # sums that must agree to show subtotals, where no total confirms them


class _Subtotals(NamedTuple):
    lines: np.ndarray  # whether each is one
    are_evident: bool


def _heads(grid: np.ndarray) -> _Subtotals:
    """The lines of (line, period) that are the sum of those that follow, in every period."""
    sizes = grid.sum(axis=1)
    reached = sizes.cumsum()
    heads, at, agreeing, loose = np.zeros(len(grid), dtype=bool), 0, 0, 0
    while at < len(grid):
        stop = int(reached.searchsorted(reached[at] + sizes[at])) + 1
        members = grid[at + 1 : stop]
        if sizes[at] and np.array_equal(members.sum(axis=0), grid[at]):
            heads[at], at = True, stop
            agreeing += int(((members > 0).sum(axis=0) > 1).sum())
        else:
            loose += sizes[at] > 0
            at += 1
    is_most = loose <= 1 < heads.sum()  # one line may be for an unknown place
    return _Subtotals(heads, bool(is_most and agreeing >= _COINCIDENCES))


def _lines(long: melt.Long, frame: pd.DataFrame, count: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's line and its place along that, in the order of the file."""
    if count in long.sources:
        down, across = long.rows, pd.factorize(long.sources[count])[0]
        return (down, across) if long.options.wide else (across, down)
    keys = [
        columns.find(str(key), frame.columns) for key in (long.options.unit, long.options.period)
    ]
    unit, period = (pd.factorize(columns.plain(frame, key), use_na_sentinel=False) for key in keys)
    return unit[0], period[0]


def _subtotals(
    long: melt.Long, frame: pd.DataFrame, count: str, counts: np.ndarray, stated: list[float]
) -> np.ndarray:
    """The rows of units that head or close a group of others, as regions do their states."""
    if long.options.unit is not None and long.options.period is not None:
        line, place = _lines(long, frame, count)
        grid = np.zeros((line.max() + 1, place.max() + 1))
        np.add.at(grid, (line, place), counts)
        for way in (1, -1):
            found = _heads(grid[::way])
            rows = found.lines[::way][line]
            if rows.any() and (counts[~rows].sum() in stated or found.are_evident):
                return rows
    return np.zeros(len(frame), dtype=bool)


def _stated(long: melt.Long, skipped: pd.DataFrame, count: str) -> list[float]:
    """What the total rows could say: one of them is the whole, or several add up to it."""
    if count in long.sources:
        at = np.unique(long.sources[count])
        cells = skipped.iloc[:, at[at >= 0]]
    else:
        cells = skipped[[count]]
    numbers = np.column_stack([melt.rough_numbers(column) for _, column in cells.items()])
    sums = np.nansum(numbers[~np.isnan(numbers).all(axis=1)], axis=1)
    if len(sums) < 2:
        return sums.tolist()
    return [*sorted(sums, reverse=True), *(sums.sum() / times for times in (1, 2, 3))]


def _compare(long: melt.Long, frame: pd.DataFrame, counts: np.ndarray, stated: list[float]) -> None:
    found, where = counts.sum(), long.options.where
    if not stated or found in stated:
        return
    if (
        found > stated[0]
        and where
        and counts[expression.select_rows(frame, where)].sum() <= stated[0]
    ):
        return
    fault = f"The total row says {stated[0]:,.0f}, but the rows kept add up to {found:,.0f}."
    if found < stated[0]:
        long.cautions.append(f"{fault} Check that none is missing, and that no count is withheld.")
        return
    fault += " If some of them are subtotals, leave those out with --where (where= in Python)."
    if found in (2 * stated[0], 3 * stated[0]):
        raise InputError(f"{fault} If the total is wrong, remove it.")
    long.cautions.append(fault)


def check(
    long: melt.Long, frame: pd.DataFrame, skipped: pd.DataFrame | None, notes: list[str]
) -> np.ndarray:
    """Which rows stay. `skipped` has the total rows, under the columns of the table as it was."""
    options, kept = long.options, np.ones(len(frame), dtype=bool)
    is_additive = options.wide or not options.cumulative
    if skipped is None and not options.reshapes:
        return kept
    try:
        count = placing.count_column(frame, options, "")
        counts = np.nan_to_num(placing.counts_in(frame, count))
        stated = _stated(long, skipped, count) if skipped is not None and is_additive else []
        if counts.sum() not in stated and counts.min() >= 0:
            kept = ~_subtotals(long, frame, count, counts, stated)
    except InputError:  # left for the fit to report
        return kept
    if not kept.all():
        names = frame[columns.find(str(options.unit), frame.columns)][~kept].unique()
        notes.append(f"skipped {plural(len(names), 'subtotal')} ({listing(names, 3)})")
    _compare(long, frame[kept], counts[kept], stated)
    if long.total is not None and not options.cumulative:
        long.cautions.extend(long.total.doubts(counts.sum(), counts[kept].sum()))
    return kept
