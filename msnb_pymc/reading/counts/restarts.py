"""Whether running totals are those of the year to date, which start again with each year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...periods.steps import Calendar

_NEARBY = 3  # rises on each side of a new year that show how large a count can be
_SLIGHT = 0.25  # the weight of a turn of the year that fits both readings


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
