"""From the cells of a long table to its counts: blanks, running totals, absent rows, the end."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...frames import columns
from ...panel import unit_names
from ..layouts import melt
from . import absent, blanks, cumulative, ending, row_keys, series


class Rows(NamedTuple):
    long: melt.Long  # as the file has them
    frame: pd.DataFrame  # the same, with numbers read

    def only(self, kept: np.ndarray) -> "Rows":
        return self if kept.all() else Rows(self.long.only(kept), self.frame[kept])


def _written(rows: Rows, count: str) -> np.ndarray:
    """Whether each count is a number in the file, and no blank or dash."""
    return ~np.isnan(melt.rough_numbers(rows.long.table[count]))


def _counts(rows: Rows, lacking: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """Blanks and running totals. `lacking` marks rows that stand for absent ones."""
    long, frame = rows
    options, zeros = long.options, None
    if options.blank == "zero":
        zeros = blanks.zeros(long, frame, notes)
    elif options.dash == "zero":
        zeros = blanks.flagged_dashes(long, notes)
    no_events = lacking | zeros.rows if zeros else lacking
    if not (options.cumulative or zeros or no_events.any()):
        return frame
    count = zeros.column if zeros else row_keys.count_column(frame, options, "--cumulative")
    if options.cumulative:
        written = _written(rows, count)
        return cumulative.to_counts(frame, options, no_events, written, notes, long.cautions)
    counts = np.where(no_events, 0, row_keys.counts_in(frame, count))
    return row_keys.with_counts(frame, count, counts)


def _count(rows: Rows) -> str | None:
    """Its column, if any option makes counts of what the file leaves out."""
    options = rows.long.options
    flags = [f"--{name} zero" for name in ("blank", "absent") if getattr(options, name) == "zero"]
    flags += ["--cumulative"] * options.cumulative + ["--units"] * (options.units is not None)
    if flags:
        return row_keys.count_column(rows.frame, options, flags[0])
    try:
        return row_keys.count_column(rows.frame, options, "") if options.dash == "zero" else None
    except InputError:  # a dash is zero in every column
        return None


def _one_spelling(rows: Rows, count: str) -> Rows:
    long, frame = rows
    options = long.options
    unit = options.unit and columns.match_name(options.unit, frame.columns)
    period = options.period and (
        columns.match_name(options.period, frame.columns) or options.period
    )
    found = unit_names.respelled(frame, unit, period, count, options.period_format, options.where)
    long.cautions.extend(found.notes)
    return Rows(long.only(found.kept), found.frame)


def _end(rows: Rows, count: str | None, lacking: np.ndarray, notes: list[str]) -> ending.Ending:
    options = rows.long.options
    if options.until is not None:
        return ending.as_told(rows.frame, options, notes)
    if count is None or "zero" not in (options.blank, options.dash, options.absent):
        return ending.Ending(np.ones(len(rows.frame), dtype=bool))

    def read_counts() -> np.ndarray:
        trial = Rows(rows.long._replace(cautions=[]), rows.frame)
        return row_keys.counts_in(_counts(trial, lacking, []), count)

    written = _written(rows, count) | lacking
    return ending.as_shown(rows.frame, options, written, read_counts, rows.long.cautions)


def settle(rows: Rows, notes: list[str]) -> pd.DataFrame:
    options, count = rows.long.options, _count(rows)
    if count is not None:
        rows = _one_spelling(rows, count)
    lacking = np.zeros(len(rows.frame), dtype=bool)
    adds_rows = options.absent == "zero" or options.units is not None
    if count is not None and (options.cumulative or adds_rows):
        frame, kept, lacking = series.pick(rows.frame, options, count, notes)
        rows = Rows(rows.long.only(kept), frame)
    end = _end(rows, count, lacking, notes)
    if not end.kept.all():
        rows.frame.attrs[columns.ALL_PERIODS] = ending.all_periods(rows.frame, str(options.period))
    frame = _counts(rows.only(end.kept), lacking[end.kept], notes)
    if options.absent == "zero":
        frame = absent.add_zeros(frame, options, end.stop, notes, rows.long.cautions)
    return frame
