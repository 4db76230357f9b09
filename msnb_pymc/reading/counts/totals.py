"""Checking the totals that were skipped against what was kept, and finding subtotals in that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel import checks
from ...periods import two_columns
from ..layouts import melt
from ..options import ReadOptions
from . import row_keys, series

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

    def codes(key: str | None) -> np.ndarray:
        column = two_columns.plain(frame, columns.find(str(key), frame.columns))
        return pd.factorize(column, use_na_sentinel=False)[0]

    return codes(long.options.unit), codes(long.options.period)


def _subtotals(
    long: melt.Long, frame: pd.DataFrame, count: str, counts: np.ndarray, stated: list[float]
) -> np.ndarray:
    """The rows of units that head or close a group of others, as regions do their states."""
    if long.options.unit is not None and long.options.period is not None:
        line, place = _lines(long, frame, count)
        shape = (int(line.max()) + 1, int(place.max()) + 1)
        limits.check("cells", shape[0] * shape[1], limits.PANEL_CELLS, "Check --unit and --period.")
        grid = np.zeros(shape)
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


def _wanted(frame: pd.DataFrame, options: ReadOptions, count: str) -> np.ndarray:
    """The rows that --where keeps, but for what it says of periods and counts."""
    aside = (
        [count, *two_columns.named_columns(options.period, frame.columns)] if options.period else []
    )
    read = series.read_by(options.where, frame) if options.where else []
    if telling := [name for name in read if name not in aside]:
        return series.wanted(frame, str(options.where), telling)
    return np.ones(len(frame), dtype=bool)


def _compare(long: melt.Long, found: float, wanted: float, stated: list[float]) -> None:
    """`wanted` is as much of `found` as --where leaves."""
    if not stated or found in stated or wanted <= stated[0] < found:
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
    is_of_counts = options.count is not None or options.period is not None
    if not (options.reshapes or (is_of_counts and skipped is not None)):
        return kept
    try:
        count = row_keys.count_column(frame, options, "")
        counts = np.nan_to_num(checks.read_counts(columns.plain(frame, count)))
        stated = _stated(long, skipped, count) if skipped is not None and is_additive else []
        kept = ~_subtotals(long, frame, count, counts, [] if counts.sum() in stated else stated)
        wanted = _wanted(frame, options, count)
    except InputError:  # left for the fit to report
        return np.ones(len(frame), dtype=bool)
    if not (kept & wanted).any():  # --where asks for the subtotals themselves
        kept[:] = True
    if not kept.all():
        names = frame[columns.find(str(options.unit), frame.columns)][~kept].unique()
        notes.append(f"skipped {plural(len(names), 'subtotal')} ({listing(names, 3)})")
    _compare(long, counts[kept].sum(), counts[kept & wanted].sum(), stated)
    if long.total is not None and not options.cumulative:
        long.cautions.extend(long.total.doubts(counts.sum(), counts[kept].sum()))
    return kept
