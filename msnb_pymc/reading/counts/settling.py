"""From the cells of a long table to its counts: blanks, running totals, absent rows, the end."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...frames import columns
from ...panel import unit_names
from ..layouts.melt import Long
from . import absent, blanks, cumulative, ending, row_keys, series


def _count(long: Long) -> str | None:
    """Return its column, if any option makes counts of what the file leaves out."""
    options = long.options
    flags = [f"--{name} zero" for name in ("blank", "absent") if getattr(options, name) == "zero"]
    if options.cumulative:
        flags.append("--cumulative")
    if options.units is not None:
        flags.append("--units")
    if flags:
        return row_keys.count_column(long, flags[-1])  # only --blank alone narrows the choice
    try:
        return row_keys.count_column(long) if options.dash == "zero" else None
    except InputError:  # a dash is zero in every column
        return None


def _one_spelling(long: Long) -> None:
    frame, options = long.frame, long.options
    unit, period = (
        key and (columns.match_name(key, frame.columns) or key)
        for key in (options.unit, options.period)
    )
    found = unit_names.respelled(
        frame, unit, period, long.count, options.period_format, options.where
    )
    long.keep(found.kept)
    long.frame = found.frame
    long.cautions += found.notes


def _make_counts(long: Long) -> None:
    """Turn blanks and running totals into counts."""
    options, no_events = long.options, long.lacking
    if options.blank == "zero":
        no_events = no_events | blanks.zeros(long)
    elif options.dash == "zero":
        no_events = no_events | blanks.flagged_dashes(long)
    if options.cumulative:
        cumulative.to_counts(long, no_events)
    elif options.blank == "zero" or no_events.any():
        row_keys.set_counts(long, np.where(no_events, 0, row_keys.counts_in(long)))


def _trial_counts(long: Long) -> np.ndarray:
    trial = replace(long, notes=[], cautions=[])
    _make_counts(trial)
    return row_keys.counts_in(trial)


def settle(long: Long) -> None:
    options = long.options
    if count := _count(long):
        long.options = replace(options, count=count)
        _one_spelling(long)
    if options.cumulative or options.absent == "zero" or options.units is not None:
        series.pick(long)
    if options.until is not None:
        ending.as_told(long)
    elif count and "zero" in (options.blank, options.dash, options.absent):
        ending.as_shown(long, lambda: _trial_counts(long))
    if count:
        _make_counts(long)
    if options.absent == "zero":
        absent.add_zeros(long)
