"""Whether a list's silence before its first event, or after its last, can be chance."""

import datetime as dt
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..periods import calendars
from .bins import BINS, Bin
from .event_times import Dated

_WINDOWS = (10, 28)  # ticks with an event, from which the latest rate is taken
_ENOUGH_FOR_A_SEASON = 5  # events that other years should have had in the same stretch
_SEASONS_DIFFER_BY = 14 / 365  # years


class _Clock(NamedTuple):
    """What a tick is: a day, or some months."""

    cycle: int  # ticks in a week, if they are days
    year: float


class Silence(NamedTuple):
    day: dt.date  # of the outermost event
    share: float  # of its period
    chance: float  # that a list which covers the period is silent for so long


def _window(counts: np.ndarray, active: int, cycle: int) -> np.ndarray:
    """The last whole cycles that have this many ticks with an event."""
    length = len(counts) - np.flatnonzero(counts)[-active:][0]
    return counts[-math.ceil(length / cycle) * cycle :]


def _rate(counts: np.ndarray) -> float:
    """The Poisson rate that is silent as often as these ticks are, since events come in batches."""
    silent = np.mean(counts == 0)
    return min(counts.mean(), -math.log(silent) if silent else math.inf)


def _expected(window: np.ndarray, gap: int, cycle: int) -> float:
    """In the `gap` ticks after the window. Each day of the week has its own rate."""
    if len(window) < cycle:
        return gap * _rate(window)
    rates = [_rate(window[(len(window) + step) % cycle :: cycle]) for step in range(cycle)]
    return float(np.resize(rates, gap).sum())


def _fading(window: np.ndarray, gap: int, cycle: int) -> float:
    """What is expected if a fall by over half within the window goes on. Else infinity."""
    half = len(window) // (2 * cycle) * cycle
    early, late = window[-2 * half : -half].sum(), window[-half:].sum()
    if not half or 2 * late >= early:
        return math.inf
    halves_on = 0.5 + (np.arange(gap) + 0.5) / half  # from the middle of the late half
    return float(late / half * ((late / early) ** halves_on).sum())


def _season(counts: np.ndarray, gap: int, window: int, clock: _Clock) -> float:
    """The share of their rate that earlier years kept up in the same stretch."""
    slack = min(gap // 4, int(_SEASONS_DIFFER_BY * clock.year))
    step = clock.cycle if gap < clock.cycle else 1  # a few days are compared by weekday
    found, expected = 0, 0.0
    for years in range(1, int(len(counts) / clock.year) + 1):
        end = len(counts) - round(years * clock.year / step) * step
        if end > 0:
            found += counts[end + slack : end + gap].sum()
            expected += counts[:end][-window:].mean() * (gap - slack)
    return min(found / expected, 1) if expected >= _ENOUGH_FOR_A_SEASON else 1


def _chance(counts: np.ndarray, gap: int, clock: _Clock) -> float:
    """Of no event in the `gap` ticks after these. The lowest of several rates counts."""
    if gap == 0 or len(counts) == 1:
        return 1
    windows = [_window(counts, active, clock.cycle) for active in _WINDOWS]
    expected = min(_expected(window, gap, clock.cycle) for window in windows)
    expected *= _season(counts, gap, len(windows[-1]), clock)
    expected = min(expected, _fading(windows[-1], gap, clock.cycle))
    evidence = windows[-1].sum()  # the rate is itself unsure, if few events show it
    return float((1 + expected / evidence) ** -evidence)


def silences(dated: Dated, kind: Bin) -> tuple[Silence, Silence]:
    """In the first period and in the last."""
    days = sorted(set(dated.days))
    tick: Callable[[dt.date], int] = dt.date.toordinal
    step, clock = 1, _Clock(7, 365.25)
    if kind.name != "week" and calendars.on_one_day_of_month(days):  # they stand for months or more
        tick = BINS["month"].number
        step = math.gcd(12, *(tick(day) - tick(days[0]) for day in days))
        clock = _Clock(1, 12 / step)
    ticks = np.array([tick(day) for day in dated.days])[dated.codes]
    counts = np.bincount((ticks - ticks.min()) // step)

    def beyond(day: dt.date, is_last: bool) -> Silence:
        first, last = map(tick, kind.days(kind.number(day)))
        gap = (last - tick(day) if is_last else tick(day) - first) // step
        chance = _chance(counts if is_last else counts[::-1], gap, clock)
        return Silence(day, gap * step / (last - first + 1), chance)

    return beyond(days[0], is_last=False), beyond(days[-1], is_last=True)
