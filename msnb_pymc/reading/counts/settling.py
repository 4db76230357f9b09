"""From the cells of a long table to its counts: blanks, running totals, absent rows, the end."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...frames import columns
from ...panel import unit_names
from ..layouts.melt import Long
from . import absent, blanks, cumulative, ending, row_keys, series


def _count(long: Long) -> str | None:
    """Its column, if any option makes counts of what the file leaves out."""
    options = long.options
    flags = [f"--{name} zero" for name in ("blank", "absent") if getattr(options, name) == "zero"]
    flags += ["--cumulative"] * options.cumulative + ["--units"] * (options.units is not None)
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


def _make_counts(long: Long, no_events: np.ndarray) -> None:
    """Blanks and running totals. `no_events` marks rows that stand for absent ones."""
    options = long.options
    if options.blank == "zero":
        no_events = no_events | blanks.zeros(long)
    elif options.dash == "zero":
        no_events = no_events | blanks.flagged_dashes(long)
    if options.cumulative:
        cumulative.to_counts(long, no_events)
    elif options.blank == "zero" or no_events.any():
        row_keys.set_counts(long, np.where(no_events, 0, row_keys.counts_in(long)))


def settle(long: Long) -> None:
    options, count = long.options, _count(long)
    if count is None:
        if options.until is not None:
            ending.as_told(long)
        return
    long.options = replace(options, count=count)
    _one_spelling(long)
    needs_series = options.cumulative or options.absent == "zero" or options.units is not None
    lacking = series.pick(long) if needs_series else np.zeros(len(long.frame), dtype=bool)

    def read_counts() -> np.ndarray:
        trial = replace(long, notes=[], cautions=[])
        _make_counts(trial, lacking)
        return row_keys.counts_in(trial)

    if options.until is not None:
        lacking = lacking[ending.as_told(long)]
    elif "zero" in (options.blank, options.dash, options.absent):
        lacking = lacking[ending.as_shown(long, blanks.written(long) | lacking, read_counts)]
    _make_counts(long, lacking)
    if options.absent == "zero":
        absent.add_zeros(long)
