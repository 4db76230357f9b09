"""Which cells a condition on the events reaches. A cell that it rules out is unknown, not zero.

The condition is tried with what is known of a cell, and with everything else unknown.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..formulas.expression import Condition
from ..frames import columns
from ..panel.neighbours import names_of
from ..periods import two_columns
from .countable import Cells
from .coverage import Periods
from .event_times import are_years
from .places import Placed


class Reach(NamedTuple):
    """Of each cell."""

    none: np.ndarray
    part: np.ndarray  # some of its days or mileposts, and not all


def _is_false(condition: Condition, known: Mapping[str, np.ndarray], size: int) -> np.ndarray:
    unknown = np.full(size, np.nan, dtype=object)
    read = {name: known.get(name, unknown) for name in condition.reads}
    return columns.numbers(condition(pd.DataFrame(read, range(size)))) == 0


def _of_units(
    condition: Condition, events: pd.DataFrame, units: pd.DataFrame, placed: Placed
) -> dict[str, np.ndarray]:
    """For each row of the units: the columns that its events repeat, such as a route or county."""
    known, found = {}, placed.rows >= 0
    for name in condition.reads:
        own = placed.key_names.get(name) or columns.match_name(name, units.columns)
        if own is None:
            continue
        values, theirs = columns.plain(units, own).to_numpy(), columns.plain(events, name)
        stated = found & theirs.notna().to_numpy()
        if (names_of(values[placed.rows[stated]]) == names_of(theirs[stated])).all():
            known[name] = values
    return known


def _of_periods(
    condition: Condition, events: pd.DataFrame, periods: Periods, timed: str
) -> dict[str, np.ndarray]:
    """For each period: its label, unless events have days, and any column of its year."""
    known = {} if periods.dates is not None else {timed: periods.labels.to_numpy()}
    dated = periods.at >= 0
    for name in condition.reads if periods.years is not None else ():
        assert periods.years is not None
        column = two_columns.plain(events, name)[dated]
        if are_years(column) and (column == periods.years[periods.at[dated]]).all():
            known[name] = periods.years
    return known


def _by_day(condition: Condition, periods: Periods, timed: str) -> Reach:
    """Of each period."""
    kind, size = periods.kind, len(periods.labels)
    if kind is None or periods.dates is None or timed not in condition.reads:
        return Reach(*np.zeros((2, size), dtype=bool))
    starts = np.array([kind.first_day(periods.first + at) for at in range(size + 1)], "M8[D]")
    days = np.arange(starts[0], starts[-1])
    false = pd.Series(_is_false(condition, {timed: days.astype(str).astype(object)}, len(days)))
    by_period = false.groupby(np.searchsorted(starts, days, side="right"))
    return Reach(by_period.all().to_numpy(), by_period.any().to_numpy())


def find_reach(
    condition: Condition,
    events: pd.DataFrame,
    units: pd.DataFrame,
    placed: Placed,
    periods: Periods,
    cells: Cells,
) -> Reach:
    """`events` and `placed` are all of them, whether or not they pass."""
    timed = periods.column
    known = {k: v[cells.row] for k, v in _of_units(condition, events, units, placed).items()}
    known |= {k: v[cells.period] for k, v in _of_periods(condition, events, periods, timed).items()}
    size, days = len(cells.row), _by_day(condition, periods, timed)
    false = [_is_false(condition, known, size)]
    if (span := placed.span) is not None and span.column in condition.reads:
        ends = (span.begin, np.nextafter(span.end, -np.inf))
        false = [_is_false(condition, known | {span.column: at[cells.row]}, size) for at in ends]
    none = np.all(false, axis=0) | days.none[cells.period]
    return Reach(none, ~none & (np.any(false, axis=0) | days.part[cells.period]))
