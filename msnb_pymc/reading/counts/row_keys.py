"""Finding the count, and each row's series and period, for the options that change counts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing
from ...frames import columns
from ...periods import two_columns
from ...periods.steps import Calendar
from ...periods.timing import read_timing
from ..options import ReadOptions


class Places(NamedTuple):
    unit: str | None  # the column
    periods: list[str]  # its one or two columns
    calendar: Calendar
    rows: np.ndarray  # (series, position): the row of the frame there, or -1


def count_column(frame: pd.DataFrame, options: ReadOptions, flag: str) -> str:
    """The one that is named, else the only one that could be meant."""
    if options.count is not None:
        return columns.find(options.count, frame.columns)
    doubtful = frame.attrs.get(columns.DOUBTS, {})
    candidates = [
        str(name)
        for name, column in frame.items()
        if str(name).casefold() not in options.key_names
        and (column.dtype.kind in "iuf" or name in doubtful)
    ]
    if flag == "--blank zero" and not options.reshapes:
        candidates = [name for name in candidates if frame[name].hasnans] or candidates
    if len(candidates) != 1:
        choices = f" It could be {listing(candidates, 12)}." if candidates else ""
        raise InputError(
            f"{flag} needs to know which column holds the counts: give --formula (count= in "
            f"Python).{choices}"
        )
    return columns.find(candidates[0], frame.columns)


def counts_in(frame: pd.DataFrame, name: str) -> np.ndarray:
    return columns.numbers(columns.plain(frame, name)).copy()


def with_counts(frame: pd.DataFrame, name: str, counts: np.ndarray) -> pd.DataFrame:
    whole = np.abs(counts).max() < 2**53 and (counts % 1 == 0).all()
    return frame.assign(**{name: counts.astype(np.int64) if whole else counts})


def place(
    frame: pd.DataFrame,
    options: ReadOptions,
    flag: str,
    by_line: bool = False,
    stop: int | None = None,
) -> Places:
    """With `by_line`, each line of a wide file is a series, even if two have one unit's name.

    `stop` is the number of periods, if they do not end with the calendar's.
    """
    if options.period is None:
        raise InputError(
            f"{flag} needs --period, and --unit if there are several (also in Python)."
        )
    unit = None if options.unit is None else columns.find(options.unit, frame.columns)
    period = columns.find(options.period, frame.columns)
    keys = pd.DataFrame({name: two_columns.plain(frame, name) for name in (unit, period) if name})
    placed = keys.notna().all(axis=1).to_numpy()
    if not placed.any():
        raise InputError(f"No row has a value in {' and '.join(map(repr, keys.columns))}.")
    keys = keys[placed]
    periods, calendar = read_timing(frame, frame[placed], period, options.period_format)
    position = calendar.positions(periods)
    series = pd.factorize(keys[unit])[0] if unit else np.zeros(len(keys), dtype=int)
    turn = pd.Series(position).groupby([series, position]).cumcount().to_numpy()
    if turn.any() and by_line:
        series = pd.factorize(series * (turn.max() + 1) + turn)[0]
    elif turn.any():
        advice = "Pick one set of rows with --where (where= in Python)" if unit else "Give --unit"
        raise InputError(
            f"{flag} needs one row for each unit and period, but one comes "
            f"again in {columns.rows_text(keys.index, turn > 0)}. {advice}; or, if the periods "
            "start again each year, give both columns, as in --period year,week."
        )
    shape = (int(series.max()) + 1, stop or calendar.length)
    limits.check("cells", shape[0] * shape[1], limits.PANEL_CELLS, "Check --unit and --period.")
    rows = np.full(shape, -1)
    rows[series, position] = np.flatnonzero(placed)
    return Places(unit, two_columns.named_columns(options.period, frame.columns), calendar, rows)
