"""Checking the totals that were skipped against what was kept, and finding subtotals in that."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel import checks, margins, unit_names
from ...periods import two_columns
from ..layouts import melt
from . import row_keys, series

_COINCIDENCES = 6  # sums that must agree to show subtotals, where no total confirms them
_GRAND_TOTAL = re.compile(r"(grand )?total|totale|totaal|(ins)?gesamt|summe", re.IGNORECASE)


def _heads(grid: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the lines of (line, period) that are the sum of those that follow, and if that is
    evident.
    """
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
    return heads, bool(is_most and agreeing >= _COINCIDENCES)


def _subtotals(long: melt.Long, count: str, counts: np.ndarray, stated: list[float]) -> np.ndarray:
    """Return the rows of units that head or close a group of others, as regions do their states."""
    frame, keys = long.frame, (long.options.unit, long.options.period)
    if None in keys:
        return np.zeros(len(frame), dtype=bool)
    if count in long.sources:
        down, across = long.rows, pd.factorize(long.sources[count])[0]
        line, place = (down, across) if long.options.wide else (across, down)
    else:
        cells = (two_columns.plain(frame, columns.find(str(key), frame.columns)) for key in keys)
        line, place = (pd.factorize(column, use_na_sentinel=False)[0] for column in cells)
    grid = row_keys.grid(int(line.max()) + 1, int(place.max()) + 1, 0.0)
    np.add.at(grid, (line, place), counts)
    for way in (1, -1):
        heads, are_evident = _heads(grid[::way])
        rows = heads[::way][line]
        if rows.any() and (counts[~rows].sum() in stated or are_evident):
            return rows
    return np.zeros(len(frame), dtype=bool)


def _stated(long: melt.Long, skipped: pd.DataFrame, count: str) -> list[float]:
    """Return what the total rows could say: one of them is the whole, or several add up to it."""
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


def _compare_column(long: melt.Long, found: float, kept: float) -> None:
    """Compare the counts with a column of totals.

    `found` is the sum of the counts with their subtotals.
    """
    if long.totals is None or long.totals.shape[1] != 1 or long.options.cumulative:
        return
    name, stated = str(long.totals.columns[0]), melt.sum_of(long.totals, [0])
    if _GRAND_TOTAL.fullmatch(name) and stated not in (0, found, kept):
        advice = "was missed" if stated > kept else "is a subtotal, or holds no counts"
        long.cautions.append(
            f"Column {name!r} adds up to {stated:,.0f}, but the columns read as counts "
            f"to {kept:,.0f}. Check that none of them {advice}."
        )


def _skip(long: melt.Long, subtotals: np.ndarray, kept: np.ndarray) -> None:
    """TabNet sets a state under its region by dots, which go too unless --where has them."""
    unit = columns.find(str(long.options.unit), long.frame.columns)
    if len(names := long.frame[unit][subtotals].unique()):
        long.notes.append(f"skipped {plural(len(names), 'subtotal')} ({listing(names, 3)})")
    long.keep(kept)
    if long.frame[unit].dtype.kind == "O" and ".." not in (long.options.where or ""):
        long.frame = long.frame.replace({unit: r"^\.{2,}\s*"}, "", regex=True)


def _wanted(long: melt.Long, count: str) -> np.ndarray:
    """Return the rows that --where keeps, setting aside what it says of periods and counts."""
    names, period = long.frame.columns, long.options.period
    aside = [count, *two_columns.named_columns(period, names)] if period else []
    return series.wanted(long, series.read_by(long, names.difference(aside)))


def _margins(long: melt.Long, counts: np.ndarray, kept: np.ndarray) -> list[margins.Margin]:
    """Return the totals among the `kept` rows, in each column of the unit."""
    frame, options = long.frame, long.options
    if options.unit is None or options.period is None or options.as_of is not None:
        return []
    unit, period = (columns.find(key, frame.columns) for key in (options.unit, options.period))
    parts = unit_names.named_columns(unit, frame.columns) or [unit]
    keys = pd.DataFrame({name: two_columns.plain(frame, name) for name in (*parts, period)})
    found = margins.find_margins(keys, keys[parts], counts * kept)
    # One total beside plain units, such as the nation's, may be a series to model. The fit asks.
    return [] if len(parts) == 1 and kept.all() else found


def check(long: melt.Long, skipped: pd.DataFrame | None) -> None:
    """`skipped` has the total rows, under the columns of the table as it was."""
    options = long.options
    is_additive = options.wide or not options.cumulative
    is_of_counts = options.count is not None or options.period is not None
    has_totals = options.reshapes or (is_of_counts and skipped is not None)
    if not (has_totals or (is_of_counts and columns.parts(options.unit))):
        return
    try:
        count = row_keys.count_column(long)
        counts = np.nan_to_num(checks.read_counts(columns.plain(long.frame, count)))
        stated = _stated(long, skipped, count) if skipped is not None and is_additive else []
        subtotals = np.zeros(len(counts), dtype=bool)
        if has_totals:
            subtotals = _subtotals(long, count, counts, [] if counts.sum() in stated else stated)
        wanted = _wanted(long, count)
        if not (wanted & ~subtotals).any():  # --where asks for the subtotals themselves
            subtotals[:] = False
        found = _margins(long, counts, ~subtotals)
    except InputError:  # left for the fit to report
        return
    kept = ~subtotals
    for margin in found:
        if (wanted & kept & ~margin.rows).any():
            long.notes.append(f"skipped {margin}, which is the total of the others")
            kept = kept & ~margin.rows
    if not kept.all():
        _skip(long, subtotals, kept)
    _compare(long, counts[kept].sum(), counts[kept & wanted].sum(), stated)
    _compare_column(long, counts.sum(), counts[kept].sum())
