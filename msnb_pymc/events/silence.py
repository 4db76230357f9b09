"""Whether a list's silence before its first event, or after its last, can be chance.

The events are counted by tick: by day, or by month where their dates stand for months. The
beginning of a list is judged as the end of the same list, reversed.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..periods import calendars
from .bins import Bin, bin_of
from .event_times import Dated

_YEAR = 365.25  # days
_WINDOW = 40  # ticks with an event, from which the latest rate is taken
_ENOUGH_FOR_A_SEASON = 5  # events that other years should have had in the same stretch
_SEASONS_DIFFER_BY = 14  # days
_LONGEST_FADING = 120  # days. An earlier fall was another season's
_ODDS_OF_FADING = 0.05  # against a steady rate, for a list that is no longer than the window


class _Clock(NamedTuple):
    cycle: int  # ticks in a week, if they are days
    days: float  # in a tick


class Silence(NamedTuple):
    day: dt.date  # of the outermost event
    days: float  # its length in average days, so that a closed weekend adds none
    chance: float  # that a list which covers the period is silent for so long


def _window(counts: np.ndarray, cycle: int) -> np.ndarray:
    """Return the last whole cycles that have enough ticks with an event."""
    length = len(counts) - np.flatnonzero(counts)[-_WINDOW:][0]
    return counts[-math.ceil(length / cycle) * cycle :]


def _rate(counts: np.ndarray) -> float:
    """Return the Poisson rate that is silent as often as these ticks are, since events come in
    batches.
    """
    silent = np.mean(counts == 0)
    return min(counts.mean(), -math.log(silent) if silent else math.inf)


def _by_weekday(level: Callable, window: np.ndarray, gap: int, cycle: int) -> np.ndarray:
    """Give each tick of the window, and of the gap after it, the `level` of its day of the week."""
    cycle = cycle if len(window) >= cycle else 1
    return np.resize([level(window[step::cycle]) for step in range(cycle)], len(window) + gap)


def _fadings(window: int, gap: int, clock: _Clock) -> Iterator[np.ndarray]:
    """Logs of rates that fall as a bell curve does, from any recent time and at any pace."""
    time = np.arange(-window, gap) + 0.5
    longest = min(window, _LONGEST_FADING / clock.days)
    for since in np.geomspace(min(clock.cycle, longest), longest, 8):
        for width in since * np.geomspace(0.15, 1, 6):
            yield -0.5 * ((time + since).clip(0) / width) ** 2


def _season(counts: np.ndarray, gap: int, window: int, clock: _Clock) -> float:
    """Return the share of their rate that earlier years kept up in the same stretch."""
    slack, year = min(gap // 4, int(_SEASONS_DIFFER_BY / clock.days)), _YEAR / clock.days
    step = clock.cycle if gap < clock.cycle else 1  # a few days are compared by weekday
    found, expected = 0, 0.0
    for years in range(1, int(len(counts) / year) + 1):
        end = len(counts) - round(years * year / step) * step
        if end > 0:
            found += counts[end + slack : end + gap].sum()
            expected += counts[:end][-window:].mean() * (gap - slack)
    return min(found / expected, 1) if expected >= _ENOUGH_FOR_A_SEASON else 1


def _chance(counts: np.ndarray, window: np.ndarray, gap: int, clock: _Clock) -> float:
    """Give the chance of no event in the `gap` ticks after these, at a steady or a fading rate.

    Each course of the rate weighs as much as it fits the window. Its level is unsure too.
    """
    size, rates = len(window), _by_weekday(_rate, window, gap, clock.cycle)
    rates[size:] *= _season(counts, gap, size, clock)
    events = rates[:size].sum()

    def judged(course: np.ndarray) -> tuple[float, float]:
        before, after = map(np.sum, np.split(rates * np.exp(course), [size]))
        fit = np.average(course[:size], weights=window) - math.log(before)
        return events * fit, (1 + after / before) ** -events

    fadings = list(map(judged, _fadings(size, gap, clock)))
    fits, chances = np.transpose([judged(np.zeros(size + gap)), *fadings])
    odds = _ODDS_OF_FADING * (size / len(counts)) ** 3  # a list that has long run seldom dies out
    fits[1:] += math.log(odds / len(fadings))
    return float(softmax(fits) @ chances)


def silence(dated: Dated, kind: Bin, at_end: bool) -> Silence:
    """Measure the silence in the last period, or else in the first."""
    days = sorted(set(dated.days))
    tick: Callable[[dt.date], int] = dt.date.toordinal
    step, clock = 1, _Clock(7, 1)
    if kind.name != "week" and calendars.on_one_day_of_month(days):
        tick = bin_of("month").number
        step = math.gcd(12, *(tick(day) - tick(days[0]) for day in days))
        clock = _Clock(1, step * _YEAR / 12)
    ticks = np.array([tick(day) for day in dated.days])[dated.codes]
    counts = np.bincount((ticks - ticks.min()) // step)[:: 1 if at_end else -1]
    day = days[-1] if at_end else days[0]
    gap = abs(tick(kind.days(kind.number(day))[at_end]) - tick(day)) // step
    if gap == 0 or len(counts) == 1:
        return Silence(day, 0, 1)
    window = _window(counts, clock.cycle)
    usual = _by_weekday(np.mean, window, gap, clock.cycle)[-gap:].sum()
    return Silence(day, clock.days * usual / window.mean(), _chance(counts, window, gap, clock))
