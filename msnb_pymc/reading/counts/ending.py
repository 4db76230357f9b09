"""Where a table's counts end: at --until, or before the blank periods that are still to come."""

import contextlib
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from scipy import special

from ...errors import InputError, option, plural
from ...frames import columns
from ...panel.panel import LATEST_REPORT
from ...periods import two_columns
from ...periods.steps import Calendar
from ..layouts.melt import Long
from . import blanks, row_keys

_NO_ACCIDENT = 0.003
_MANY = 20  # units with a case, which do not all fall silent at once
_BUSY = 5  # events in a period, after one with any
_BUSY_SILENT = 0.2  # at most this share of busy units has none in the next, even in a steep fall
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
        sums, weights = scipy.signal.lfilter([1], [1, -memory], [earlier, np.ones(len(earlier))])
        means = (1 - _FLOORS) * sums / weights + _FLOORS * totals.mean()
        terms = ways - later * np.log1p(_SIZES / means) - _SIZES * np.log1p(means / _SIZES)
        before.append(terms[..., :-silent].sum(axis=-1))
        throughout.append(terms.sum(axis=-1))
    return float(np.exp(special.logsumexp(throughout) - special.logsumexp(before)))


def _has_precedent(totals: np.ndarray, silent: int) -> bool:
    """Say whether as long a silence once began about as abruptly, as a closed season does."""
    busy = np.flatnonzero(totals)
    before_silences = totals[busy[:-1][np.diff(busy) > silent]]
    return bool((2 * before_silences >= totals[-1]).any())


def could_be_real(counts: np.ndarray, periods: np.ndarray, silent: int, tries: int = 1) -> bool:
    """That `silent` periods without an event follow these counts, which may be NaN.

    In an epidemic the totals swing widely, and the number of units with a case says more. Units
    that were picked for their silence had several `tries` at it.
    """
    places = np.unique(periods, return_inverse=True)[1]
    totals = np.bincount(places, np.nan_to_num(counts, posinf=0).clip(0))
    if not totals.any() or _has_precedent(totals, silent):
        return True
    affected = np.bincount(places, counts > 0)
    if affected[-1] >= _MANY:
        return False
    return min(_chance(totals, silent), _chance(affected, silent)) > _NO_ACCIDENT / tries


def _is_nearly_empty(sizes: np.ndarray, before: int) -> bool:
    """Judge the last periods by how many units have a number in each, and in the one before."""
    is_stray = sizes.sum() <= max(1, before / 5) and sizes.sum() < before
    return bool(is_stray or sizes.max() < before / 10)


def _lacks_busy_units(before: np.ndarray, is_silent: np.ndarray) -> bool:
    busy = (before[:, -1] >= _BUSY) & ((before[:, -2:] > 0).sum(axis=1) == 2)
    lost = int((busy & is_silent).sum())
    return bool(special.bdtrc(lost - 1, int(busy.sum()), _BUSY_SILENT) < _NO_ACCIDENT)


def whole_periods(counts: np.ndarray, written: np.ndarray) -> int:
    """Say how many come before those that are still to come, or that only some units have reported.

    Both are (unit, period). The earlier counts of the silent units must make that no accident.
    """
    sizes = written.sum(axis=0)
    silent_from = (written * np.arange(1, len(sizes) + 1)).max(axis=1)
    for start in range(1, len(sizes)):
        before, is_silent, length = counts[:, :start], silent_from <= start, len(sizes) - start
        is_late = length <= LATEST_REPORT and _lacks_busy_units(before, is_silent)
        if is_late or _is_nearly_empty(sizes[start:], sizes[start - 1]):
            known = ~np.isnan(before) & is_silent[:, None]
            tries = 1 if is_silent.all() else len(counts)
            if not could_be_real(before[known], np.nonzero(known)[1], length, tries):
                return whole_periods(before, written[:, :start])
    return len(sizes)


def _span(calendar: Calendar, first: int, stop: int | None = None) -> str:
    labels = calendar.labels(first, stop or calendar.length).astype(str)
    which = labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}"
    return f"the last {plural(len(labels), 'period')} ({which})"


def _cut(long: Long, positions: np.ndarray, stop: int) -> None:
    """Return the periods that are left out still show how the rest are spelled.

    Dates need no others.
    """
    long.stop = stop
    if (positions >= stop).any():
        name = columns.find(str(long.options.period), long.frame.columns)
        column = columns.labels(two_columns.plain(long.frame, name).dropna())
        every = {} if column.dtype.kind == "M" else {name: column.unique().tolist()}
        long.frame.attrs[columns.ALL_PERIODS] = every
    long.keep(positions < stop)


def as_told(long: Long) -> None:
    positions, calendar = row_keys.dated(long, "--until")
    until, stop = str(long.options.until), 0
    with contextlib.suppress(InputError):  # as the table spells it, or as results do
        stop = int(calendar.positions(pd.Series([until], name="--until"))[0]) + 1
    if not 0 < stop <= 2 * calendar.length + 53:  # one far beyond the table is a slip
        first, last = calendar.labels(0, calendar.length).astype(str)[[0, -1]]
        raise InputError(
            f"--until {until} is not a period of this table, which runs from {first} to {last}. "
            "Spell it as those are."
        )
    if stop < calendar.length:
        long.notes.append(f"left out {_span(calendar, stop)}")
    elif stop > calendar.length and long.options.absent != "zero":
        long.notes.append(f"found no row for {until}, and added none without --absent zero")
    _cut(long, positions, stop)


def as_shown(long: Long, read_counts: Callable[[], np.ndarray]) -> None:
    """`read_counts` gives them with every zero that the options assume. Empty last rows stay."""
    written = blanks.written(long) | long.lacking
    try:
        positions, calendar = row_keys.dated(long, "")
        rows = row_keys.place(long, "", by_line=True).rows
    except InputError:  # left for the fit to report
        return
    stop = int(positions[written].max(initial=-1)) + 1
    is_written = np.append(written, False)[rows]
    if stop == 0 or is_written[:, -1].all():
        return
    counts = np.append(read_counts(), 0 if long.options.absent == "zero" else np.nan)[rows]
    is_assumed = ~is_written & ~np.isnan(counts)
    whole = whole_periods(counts, is_written)
    last, end = calendar.labels(stop - 1, calendar.length).astype(str)[[0, -1]]
    if assumed := int(is_assumed[:, whole:stop].sum()):
        long.cautions.append(
            f"Too few units have a count in {_span(calendar, whole, stop)} for the earlier counts, "
            f"so {plural(assumed, 'count')} there stayed missing, as not yet reported. If they are "
            f"zeros, give {option('until', last)}."
        )
        long.ragged = whole
        is_count = written | (positions < whole)
        row_keys.set_counts(long, np.where(is_count, row_keys.counts_in(long), np.nan))
    if not is_assumed[:, stop:].any():
        return
    if whole > stop:
        verdict = (
            "The earlier counts allow that, so the zeros were kept. If those periods are still to "
            f"come, say where the data end, as with {option('until', last)}."
        )
    else:
        verdict = (
            "After the earlier counts that is no accident, so they were left out as still to come. "
            f"If nothing happened in them, give {option('until', end)}."
        )
        _cut(long, positions, stop)
    long.cautions.append(f"No unit has a count in {_span(calendar, stop)}. {verdict}")
