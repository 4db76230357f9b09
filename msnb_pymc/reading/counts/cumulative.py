"""Running totals to each period's count.

A series begins at zero. A total that falls corrects the earlier ones, which are lowered to it; so
the events removed are the latest, no count is negative, and the counts add up to the last total.
"""

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel import checks
from ...periods.steps import Calendar
from ..layouts.melt import Long
from . import blanks, row_keys

_NEARBY = 3  # rises on each side of a new year that show how large a count can be
_SLIGHT = 0.25  # the weight of a turn of the year that fits both readings
_FLAG = "--cumulative"
_MOST_CORRECTED = 0.25  # of all rises; beyond that the numbers are not running totals
_FEW = 10  # events, too few for a correction or a first total to be alarming
_BY_WEEKS = " If the totals start again with week 1, give --period-format mmwr or isoweek."


def _falls_within(totals: np.ndarray, years: np.ndarray) -> float:
    series, position = np.nonzero(~np.isnan(totals))
    within = (np.diff(series) == 0) & (np.diff(years[position]) == 0)
    return float(-np.diff(totals[series, position])[within].clip(max=0).sum())


def _start_again(long: Long, totals: np.ndarray, years: np.ndarray) -> bool:
    """Each turn of the year, in each series, speaks for starting again or for running on."""
    series, position = np.nonzero(~np.isnan(totals))
    values = totals[series, position]
    before, after = values[:-1], values[1:]
    same_series = np.diff(series) == 0
    within = same_series & (np.diff(years[position]) == 0)
    turn = same_series & ~within & (before > 0)

    rises = pd.Series(np.where(within, after - before, 0))
    around = rises.groupby(series[1:]).rolling(2 * _NEARBY + 1, center=True, min_periods=1)
    too_large = after > 3 * (around.max().to_numpy() + 1)  # to be one period's count
    fell = (after < before) & ~(too_large & (after > 0.8 * before))
    unchanged = after == before
    # Where a total is given only when it has changed, the same total again is a new one.
    only_changes = not (within & unchanged).any()
    renewed = unchanged & only_changes & (np.diff(position) > 1) & ~too_large
    restart = turn & (fell | renewed)
    run_on = turn & ~restart & (too_large | unchanged)
    either = _SLIGHT * (turn & ~restart & ~run_on).sum()

    again = bool(restart.sum() > run_on.sum() + either)
    could_be_chance = 0 < run_on.sum() < 3 and not (run_on & too_large).any()
    might_restart = 2 * restart.sum() + either > run_on.sum() or could_be_chance
    might_run_on = 2 * run_on.sum() > restart.sum()
    if might_run_on if again else might_restart:
        taken = "start again with" if again else "run on through"
        long.cautions.append(
            f"{_FLAG} took the totals to {taken} each new year, but they do not show clearly "
            "whether they are totals of the year to date. If that is wrong, so is each year's "
            f"first count: put the counts themselves in the file, and leave out {_FLAG}."
        )
    return again


def _restarts(long: Long, totals: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Return the positions at which `totals`, by series and position, start again."""
    never, dated = np.array([], dtype=int), calendar.years()
    long.notes.append(f"took differences of {long.count}")
    if dated is None or dated[0] == dated[-1] or np.isfinite(totals).sum() < 2:
        return never
    if calendar.step >= (calendar.ticks_per_year or 1):  # one period is a year or more
        return never
    choices = [dated]
    if calendar.counts_days and calendar.step == 7:
        # A week belongs to the year of its middle day, and is named by its last day or its first.
        choices += [years for shift in (-3, 3) if (years := calendar.years(shift)) is not None]
    years = min(choices, key=lambda years: _falls_within(totals, years))
    if not _start_again(long, totals, years):
        return never
    by_weeks = "" if years is dated else " with week 1, as under --period-format mmwr or isoweek"
    long.notes[-1] += f", which starts again each year{by_weeks}"
    return np.flatnonzero(np.diff(years)) + 1


def _carried(totals: np.ndarray) -> np.ndarray:
    """The latest total known in each period, from zero."""
    return pd.DataFrame(totals.T).ffill().fillna(0).to_numpy().T


def _before(grid: np.ndarray) -> np.ndarray:
    return np.column_stack([np.zeros(len(grid)), grid[:, :-1]])


def _differences(totals: np.ndarray, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise to each total, and whether it is spread over periods whose totals are unknown."""
    corrected = np.minimum.accumulate(_carried(totals)[:, ::-1], axis=1)[:, ::-1]
    rises = corrected - _before(corrected)
    gaps = unknown.cumsum(axis=1)
    gaps_at_last_total = _before(_carried(np.where(np.isnan(totals), np.nan, gaps)))
    return rises, (gaps > gaps_at_last_total) & (rises > 0)


def _rows_text(long: Long, rows: np.ndarray) -> str:
    return columns.rows_text(long.frame.index, np.isin(np.arange(len(long.frame)), rows))


def _check_falls(long: Long, places: row_keys.Places, parts: list[np.ndarray]) -> None:
    levels = [_carried(part) for part in parts]
    level, before = np.hstack(levels), np.hstack(list(map(_before, levels)))
    falls = (before - level).clip(0)
    if not falls.any():
        return
    hint = _BY_WEEKS if places.calendar.counts_days and places.calendar.step == 7 else ""
    if falls.sum() > max(_FEW, _MOST_CORRECTED * (level - before).clip(0).sum()):
        raise InputError(
            f"These are not running totals: they fall by {falls.sum():,.0f} in all, in "
            f"{_rows_text(long, places.rows[falls > 0])}. Leave out {_FLAG}, or correct those "
            f"rows. Totals may start again only with each calendar year.{hint}"
        )
    long.notes.append(
        f"took {plural(int((falls > 0).sum()), 'fall')} of {falls.sum():,.0f} in all off the "
        "latest counts before"
    )
    if (large := (falls > _FEW) & (falls > before / 2)).any():
        long.cautions.append(
            f"The running total loses more than half in {_rows_text(long, places.rows[large])}, "
            f"and {_FLAG} removed that many earlier events. If it is a slip, empty the cell.{hint}"
        )


def _with_history(counts: np.ndarray, totals: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Return the first totals that are far above all later counts: a series' own, or their sum."""
    given = ~np.isnan(totals)
    is_first = given & (given.cumsum(axis=1) == 1)
    is_first[:, turns] = False
    later = np.where(is_first, 0, np.nan_to_num(counts))
    largest = later.max()
    own = np.where(given.sum(axis=1) > 1, later.max(axis=1), largest)[:, None]
    stands_out = (counts > _FEW + 2 * own) & (counts > largest)
    sums = np.nansum(counts, axis=0)
    stands_out[:, 0] = (counts[:, 0] > 0) & (sums[0] > _FEW + 2 * sums[1:].max(initial=0))
    return is_first & (stands_out | (counts > _FEW + 5 * own))


def to_counts(long: Long, no_events: np.ndarray) -> None:
    """`no_events` marks the rows whose blank stands for zero: their total is unchanged.

    So it is in last periods that have only dashes, and no total that is written as a number.
    """
    places = row_keys.place(long, _FLAG, by_line=long.options.wide)
    rows, has_row = places.rows, places.rows >= 0
    values = checks.read_counts(columns.plain(long.frame, long.count)).copy()
    totals = np.where(has_row, values[rows], np.nan)
    is_reported = (has_row & blanks.written(long)[rows]).any(axis=0)
    is_later = ~np.logical_or.accumulate(is_reported[::-1])[::-1]
    last_dashes = is_later & (totals == 0)
    totals[last_dashes] = np.nan
    quiet = (has_row & no_events[rows]) | last_dashes
    quiet |= ~has_row & (long.options.absent == "zero") & (np.arange(rows.shape[1]) < long.ragged)
    unknown = np.isnan(totals) & ~quiet

    turns = _restarts(long, totals, places.calendar)
    parts = np.split(totals, turns, axis=1)
    _check_falls(long, places, parts)
    pieces = map(_differences, parts, np.split(unknown, turns, axis=1))
    rises, spread = map(np.hstack, zip(*pieces, strict=True))
    counts = np.where(unknown | spread, np.nan, rises)
    labels = places.calendar.labels(0, rows.shape[1])
    if (history := _with_history(counts, totals, turns)).any():
        long.cautions.append(
            f"{_FLAG} took a first total as one period's count in "
            f"{_rows_text(long, rows[history])}: {counts[history].sum():,.0f} in all, at "
            f"{listing(labels[history.any(axis=0)], 3)}, far above the later counts. If it "
            "includes earlier periods, leave that one out with --where."
        )
    if spread.any():
        long.cautions.append(
            f"{_FLAG} cannot date {plural(int(rises[spread].sum()), 'event')} that follow a "
            f"missing total, at {listing(labels[spread.any(axis=0)], 3)}; those counts are "
            "unobserved. If a missing total means no change, add --blank zero or --absent zero."
        )
    values[rows[has_row]] = counts[has_row]
    row_keys.set_counts(long, values)
