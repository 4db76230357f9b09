"""Running totals to each period's count.

A series begins at zero. A total that falls corrects the earlier ones, which are lowered to it; so
the events removed are the latest, no count is negative, and the counts add up to the last total.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel import checks
from ...periods.steps import Calendar
from ..options import ReadOptions
from . import row_keys

_NEARBY = 3  # rises on each side of a new year that show how large a count can be
_SLIGHT = 0.25  # the weight of a turn of the year that fits both readings
_FLAG = "--cumulative"
_MOST_CORRECTED = 0.25  # of all rises; beyond that the numbers are not running totals
_FEW = 10  # events, too few for a correction or a first total to be alarming
_BY_WEEKS = " If the totals start again with week 1, give --period-format mmwr or isoweek."


class Restarts(NamedTuple):
    turns: np.ndarray  # the positions at which the totals start again
    by_weeks: bool = False  # the years are those of the weeks, and not of the dates that name them
    doubtful: bool = False


class _Evidence(NamedTuple):
    """How many turns of the year, over all series, speak for each reading."""

    restart: int
    run_on: int
    unchanged: int  # of those for running on, small totals that a new count could equal
    either: int


def _falls_within(totals: np.ndarray, years: np.ndarray) -> float:
    series, position = np.nonzero(~np.isnan(totals))
    within = (np.diff(series) == 0) & (np.diff(years[position]) == 0)
    return float(-np.diff(totals[series, position])[within].clip(max=0).sum())


def _evidence(totals: np.ndarray, years: np.ndarray) -> _Evidence:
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
    return _Evidence(
        restart=int(restart.sum()),
        run_on=int(run_on.sum()),
        unchanged=int((run_on & ~too_large).sum()),
        either=int((turn & ~restart & ~run_on).sum()),
    )


def judge(totals: np.ndarray, calendar: Calendar) -> Restarts:
    """`totals` is (series, position), with NaN where none is given."""
    never, dated = np.array([], dtype=int), calendar.years()
    if dated is None or dated[0] == dated[-1] or np.isfinite(totals).sum() < 2:
        return Restarts(never)
    if calendar.step >= (calendar.ticks_per_year or 1):  # one period is a year or more
        return Restarts(never)
    choices = [dated]
    if calendar.counts_days and calendar.step == 7:
        # A week belongs to the year of its middle day, and is named by its last day or its first.
        choices += [years for shift in (-3, 3) if (years := calendar.years(shift)) is not None]
    years = min(choices, key=lambda years: _falls_within(totals, years))
    found = _evidence(totals, years)
    if found.restart > found.run_on + _SLIGHT * found.either:
        turns = np.flatnonzero(np.diff(years)) + 1
        return Restarts(turns, years is not dated, doubtful=2 * found.run_on > found.restart)
    against = 2 * found.restart + _SLIGHT * found.either
    could_be_chance = 0 < found.run_on == found.unchanged < 3
    return Restarts(never, doubtful=against > found.run_on or could_be_chance)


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


def _rows_text(frame: pd.DataFrame, rows: np.ndarray) -> str:
    return columns.rows_text(frame.index, np.isin(np.arange(len(frame)), rows))


def _check_falls(
    frame: pd.DataFrame, places: row_keys.Places, parts: list[np.ndarray], notes: list[str]
) -> list[str]:
    levels = [_carried(part) for part in parts]
    level, before = np.hstack(levels), np.hstack(list(map(_before, levels)))
    falls = (before - level).clip(0)
    if not falls.any():
        return []

    def rows_of(chosen: np.ndarray) -> str:
        return _rows_text(frame, places.rows[chosen])

    hint = _BY_WEEKS if places.calendar.counts_days and places.calendar.step == 7 else ""

    if falls.sum() > max(_FEW, _MOST_CORRECTED * (level - before).clip(0).sum()):
        raise InputError(
            f"These are not running totals: they fall by {falls.sum():,.0f} in all, in "
            f"{rows_of(falls > 0)}. Leave out {_FLAG}, or correct those rows. Totals may start "
            f"again only with each calendar year.{hint}"
        )
    notes.append(
        f"took {plural(int((falls > 0).sum()), 'fall')} of {falls.sum():,.0f} in all off the "
        "latest counts before"
    )
    if (large := (falls > _FEW) & (falls > before / 2)).any():
        return [
            f"The running total loses more than half in {rows_of(large)}, and {_FLAG} removed that "
            f"many earlier events. If it is a slip, empty the cell.{hint}"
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


def _with_history(counts: np.ndarray, totals: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The cells in which a series' first total is far above all its later counts."""
    given = ~np.isnan(totals)
    is_first = given & (given.cumsum(axis=1) == 1)
    is_first[:, turns] = False
    later = np.where(is_first, 0, np.nan_to_num(counts))
    largest = later.max()
    own = np.where(given.sum(axis=1) > 1, later.max(axis=1), largest)[:, None]
    stands_out = (counts > _FEW + 2 * own) & (counts > largest)
    stands_out[:, 0] = False
    return is_first & (stands_out | (counts > _FEW + 5 * own))


def _report_restarts(count: str, judged: Restarts, notes: list[str], cautions: list[str]) -> None:
    again = ", which starts again each year" if len(judged.turns) else ""
    by_weeks = " with week 1, as under --period-format mmwr or isoweek" if judged.by_weeks else ""
    notes.append(f"took differences of {count}{again}{by_weeks}")
    if judged.doubtful:
        taken = "start again with" if len(judged.turns) else "run on through"
        cautions.append(
            f"{_FLAG} took the totals to {taken} each new year, but they do not show clearly "
            "whether they are totals of the year to date. If that is wrong, so is each year's "
            f"first count: put the counts themselves in the file, and leave out {_FLAG}."
        )


def to_counts(
    frame: pd.DataFrame,
    options: ReadOptions,
    no_events: np.ndarray,
    written: np.ndarray,
    notes: list[str],
    cautions: list[str],
) -> pd.DataFrame:
    """`no_events` marks the rows whose blank stands for zero: their total is unchanged.

    So it is in last periods that have only dashes, and no total that is `written` as a number.
    """
    count = row_keys.count_column(frame, options, _FLAG)
    places = row_keys.place(frame, options, _FLAG, by_line=options.wide)
    rows, has_row = places.rows, places.rows >= 0
    values = checks.read_counts(columns.plain(frame, count)).copy()
    totals = np.where(has_row, values[rows], np.nan)
    is_reported = (has_row & written[rows]).any(axis=0)
    is_later = ~np.logical_or.accumulate(is_reported[::-1])[::-1]
    last_dashes = is_later & (totals == 0)
    totals[last_dashes] = np.nan
    quiet = (has_row & no_events[rows]) | last_dashes
    skipped = ~has_row & (options.absent != "zero")
    unknown = (has_row & np.isnan(totals) & ~quiet) | skipped

    judged = judge(totals, places.calendar)
    turns = judged.turns
    _report_restarts(count, judged, notes, cautions)
    parts = np.split(totals, turns, axis=1)
    cautions += _check_falls(frame, places, parts, notes)
    pieces = map(_differences, parts, np.split(unknown, turns, axis=1))
    rises, spread = map(np.hstack, zip(*pieces, strict=True))
    counts = np.where(unknown | spread, np.nan, rises)
    labels = places.calendar.labels(0, places.calendar.length)
    history = _with_history(counts, totals, turns)
    if of_all := _check_first(counts, labels):
        cautions += of_all
        history[:, 0] = False
    if history.any():
        cautions.append(
            f"{_FLAG} took a unit's first total as one period's count in "
            f"{_rows_text(frame, rows[history])}: {counts[history].sum():,.0f} in all, far above "
            "its later counts. If that includes earlier periods, leave it out with --where."
        )
    if spread.any():
        cautions.append(
            f"{_FLAG} cannot date {plural(int(rises[spread].sum()), 'event')} that follow a "
            f"missing total, at {listing(labels[spread.any(axis=0)], 3)}; those counts are "
            "unobserved. If a missing total means no change, add --blank zero or --absent zero."
        )
    values[rows[has_row]] = counts[has_row]
    return row_keys.with_counts(frame, count, values)
