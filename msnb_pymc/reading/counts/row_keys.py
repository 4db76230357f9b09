"""Finding the count, and each row's series and period, for the options that change counts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing
from ...frames import columns
from ...panel import repeated_cells
from ...periods import two_columns
from ...periods.steps import Calendar
from ...periods.timing import read_timing
from ..layouts.melt import Long


class Dated(NamedTuple):
    positions: np.ndarray  # of each row, or -1
    calendar: Calendar


class Places(NamedTuple):
    unit: str | None  # the column
    calendar: Calendar
    rows: np.ndarray  # (series, position): the row of the frame there, or -1


def count_column(long: Long, flag: str = "") -> str:
    """The one that is named, else the only one that could be meant."""
    frame, options = long.frame, long.options
    if options.count is not None:
        return columns.find(options.count, frame.columns)
    doubtful = frame.attrs.get(columns.DOUBTS, {})
    candidates = [
        str(name)
        for name, column in frame.items()
        if not options.is_key(name) and (column.dtype.kind in "iuf" or name in doubtful)
    ]
    if flag == "--blank zero" and not options.reshapes:
        with_blanks = frame.columns[frame.isna().any()]
        candidates = [name for name in candidates if name in with_blanks] or candidates
    if len(candidates) != 1:
        choices = f" It could be {listing(candidates, 12)}." if candidates else ""
        raise InputError(
            f"{flag} needs to know which column holds the counts: give --formula (count= in "
            f"Python).{choices}"
        )
    return columns.find(candidates[0], frame.columns)


def counts_in(long: Long) -> np.ndarray:
    return columns.numbers(columns.plain(long.frame, long.count)).copy()


def set_counts(long: Long, counts: np.ndarray) -> None:
    long.frame = long.frame.assign(**{long.count: columns.narrowed(counts)})


def append(long: Long, rows: pd.DataFrame, whose: Iterable[str]) -> None:
    """Add rows that the file lacks, each labelled by what it was added for."""
    frame = long.frame
    places = [*frame.index.astype(str), *(f"added for {one}" for one in whose)]
    long.frame = pd.concat([frame, rows]).set_axis(pd.Index(places, name=columns.PLACE))
    long.frame.attrs = frame.attrs


def dated(long: Long, flag: str, *others: str) -> Dated:
    """Place in time the rows that have a period, and a value in the `others`."""
    frame, options = long.frame, long.options
    if options.period is None:
        raise InputError(f"{flag} needs --period (period= in Python), and any --unit.")
    keys = [*others, columns.find(options.period, frame.columns)]
    placed = np.all([two_columns.plain(frame, name).notna() for name in keys], axis=0)
    if not placed.any():
        raise InputError(f"No row has a value in {' and '.join(map(repr, keys))}.")
    timing = read_timing(frame, frame[placed], keys[-1], options.period_format)
    positions = np.full(len(frame), -1)
    positions[placed] = timing.positions()
    return Dated(positions, timing.calendar)


def is_late(long: Long) -> np.ndarray:
    """Say whether each row lies in the ragged end, where only a written number is a count."""
    if np.isinf(long.ragged):
        return np.zeros(len(long.frame), dtype=bool)
    return dated(long, "").positions >= long.ragged


def place(long: Long, flag: str, by_line: bool = False) -> Places:
    """With `by_line`, each line of a wide file is a series, even if two have one unit's name."""
    frame, named = long.frame, long.options.unit
    unit = None if named is None else columns.find(named, frame.columns)
    positions, calendar = dated(long, flag, *filter(None, [unit]))
    placed = positions >= 0
    position = positions[placed]
    series = pd.factorize(two_columns.plain(frame, unit or columns.SERIES)[placed])[0]
    turn = pd.Series(position).groupby([series, position]).cumcount().to_numpy()
    if turn.any() and not by_line:
        period = columns.find(str(long.options.period), frame.columns)
        raise InputError(
            f"{flag} needs one row for each unit and period, but one comes again in "
            f"{columns.rows_text(frame.index[placed], turn > 0)}. "
            f"{repeated_cells.advice(frame[placed], unit, period, long.options.count)}"
        )
    series = pd.factorize(series * (turn.max() + 1) + turn)[0]
    rows = grid(int(series.max()) + 1, long.stop or calendar.length, -1)
    rows[series, position] = np.flatnonzero(placed)
    return Places(unit, calendar, rows)


def grid(units: int, periods: int, fill: float) -> np.ndarray:
    limits.check("cells", units * periods, limits.PANEL_CELLS, "Check --unit and --period.")
    return np.full((units, periods), fill)
