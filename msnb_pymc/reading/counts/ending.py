"""Where a table's counts end: at --until, or before the blank periods that are still to come."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special

from ...errors import InputError, option, plural
from ...frames import columns
from ...periods import two_columns
from ...periods.steps import Calendar
from ..layouts.melt import Long
from . import row_keys

_NO_ACCIDENT = 0.003
_MANY = 20  # units with a case, which do not all fall silent at once
_MEMORIES = (0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 1.0)  # the weight that a count keeps for a period
_FLOORS = np.geomspace(1e-4, 0.3, 6)[:, None, None]  # the share of the level that never fades
_SIZES = np.geomspace(0.1, 300, 12)[:, None]  # of the negative binomial: 1 / alpha


def _chance(totals: np.ndarray, silent: int) -> float:
    """That `silent` zeros follow these totals, which are in the order of time and not all zero.

    Each total is negative binomial about a fading mean of those before it. The answer averages
    over how fast that fades and how dispersed the totals are, as far as they show either. So a
    steady series cannot fall silent, and an epidemic that has dwindled can, for a whole summer.
    """
    counts = np.append(totals[(totals > 0).argmax() :], np.zeros(silent))
    earlier, later = counts[:-1], counts[1:]
    ways = special.gammaln(later + _SIZES) - special.gammaln(_SIZES)
    before, throughout = [], []
    for memory in _MEMORIES:
        sums, weights = signal.lfilter([1], [1, -memory], [earlier, np.ones(len(earlier))])
        means = (1 - _FLOORS) * sums / weights + _FLOORS * totals.mean()
        terms = ways - later * np.log1p(_SIZES / means) - _SIZES * np.log1p(means / _SIZES)
        before.append(terms[..., :-silent].sum(axis=-1))
        throughout.append(terms.sum(axis=-1))
    return float(np.exp(special.logsumexp(throughout) - special.logsumexp(before)))


def _has_precedent(totals: np.ndarray, silent: int) -> bool:
    """Whether as long a silence once began about as abruptly, as a closed season does."""
    busy = np.flatnonzero(totals)
    before_silences = totals[busy[:-1][np.diff(busy) > silent]]
    return bool((2 * before_silences >= totals[-1]).any())


def could_be_real(counts: np.ndarray, periods: np.ndarray, silent: int) -> bool:
    """That `silent` periods without an event follow these counts, which may be NaN.

    In an epidemic the totals swing widely, and the number of units with a case says more.
    """
    places = np.unique(periods, return_inverse=True)[1]
    totals = np.bincount(places, np.nan_to_num(counts, posinf=0).clip(0))
    if not totals.any() or _has_precedent(totals, silent):
        return True
    affected = np.bincount(places, counts > 0)
    if affected[-1] >= _MANY:
        return False
    return min(_chance(totals, silent), _chance(affected, silent)) > _NO_ACCIDENT


class Ending(NamedTuple):
    kept: np.ndarray  # whether each row stays
    stop: int | None = None  # how many periods the table then has, if not those of its rows


def _span(calendar: Calendar, first: int) -> str:
    labels = calendar.labels(first, calendar.length).astype(str)
    which = labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}"
    return f"the last {plural(len(labels), 'period')} ({which})"


def _position(calendar: Calendar, until: str) -> int:
    """The period as the table spells it, or as results do. One far beyond the table is a slip."""
    labels = calendar.labels(0, calendar.length).astype(str)
    with contextlib.suppress(InputError):
        [position] = calendar.positions(pd.Series([until], name="--until"))
        if 0 <= position < 2 * calendar.length + 53:
            return int(position)
    raise InputError(
        f"--until {until} is not a period of this table, which runs from {labels[0]} to "
        f"{labels[-1]}. Spell it as those are."
    )


def _cut(long: Long, positions: np.ndarray, stop: int) -> Ending:
    """The periods that are left out still show how the rest are spelled. Dates need no others."""
    if (positions >= stop).any():
        name = columns.find(str(long.options.period), long.frame.columns)
        column = columns.labels(two_columns.plain(long.frame, name).dropna())
        every = {} if column.dtype.kind == "M" else {name: column.unique().tolist()}
        long.frame.attrs[columns.ALL_PERIODS] = every
    long.keep(positions < stop)
    return Ending(positions < stop, stop)


def as_told(long: Long) -> Ending:
    positions, calendar = row_keys.dated(long, "--until")
    until = str(long.options.until)
    stop = _position(calendar, until) + 1
    if stop < calendar.length:
        long.notes.append(f"left out {_span(calendar, stop)}")
    elif stop > calendar.length and long.options.absent != "zero":
        long.notes.append(f"found no row for {until}, and added none without --absent zero")
    return _cut(long, positions, stop)


def as_shown(long: Long, written: np.ndarray, read_counts: Callable[[], np.ndarray]) -> Ending:
    """`written` marks the rows whose count is a number. Last rows that stay empty are kept."""
    frame, options, cautions = long.frame, long.options, long.cautions
    whole = Ending(np.ones(len(frame), dtype=bool))
    try:
        positions, calendar = row_keys.dated(long, "")
    except InputError:  # left for the fit to report
        return whole
    stop = int(positions[written].max(initial=-1)) + 1
    if stop in (0, calendar.length):
        return whole
    counts, later = read_counts(), positions >= stop
    has_absent = later.sum() < (calendar.length - stop) * np.bincount(positions + 1)[1:].max()
    if np.isnan(counts[later]).all() and not (options.absent == "zero" and has_absent):
        return whole
    earlier = (positions >= 0) & ~later
    counts, periods = counts[earlier], positions[earlier]
    if options.absent == "zero":  # then a period with no row is a zero too
        counts, periods = np.append(counts, np.zeros(stop)), np.append(periods, np.arange(stop))
    lead = f"No unit has a count in {_span(calendar, stop)}"
    last, end = calendar.labels(stop - 1, calendar.length).astype(str)[[0, -1]]
    if could_be_real(counts, periods, calendar.length - stop):
        cautions.append(
            f"{lead}. The earlier counts allow that, so the zeros were kept. If those periods are "
            f"still to come, say where the data end, as with {option('until', last)}."
        )
        return whole
    cautions.append(
        f"{lead}. After the earlier counts that is no accident, so they were left out as still to "
        f"come. If nothing happened in them, give {option('until', end)}."
    )
    return _cut(long, positions, stop)
