"""Which units and periods make the panel: those in which an event could have been counted.

A cell that the condition on the events rules out is unknown, not zero. So the condition is tried
with what is known of a cell, and with everything else unknown.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..errors import listing
from ..formulas.expression import Condition
from ..frames import columns
from ..panel.neighbours import names_of
from ..periods import two_columns
from .coverage import Periods
from .event_times import are_years, read_times
from .places import Placed, matched
from .request import Tally, both_names, column_of


class Dating(NamedTuple):
    """The `held` of `places` for each row of the units, and its `when` for each period."""

    of_rows: np.ndarray
    of_periods: np.ndarray
    column: str | None = None  # of the units, if it names the very periods
    notes: tuple[str, ...] = ()
    dated_by: str | None = None  # the units' column of periods, or of the years that hold them


def find_dating(units: pd.DataFrame, periods: Periods, tally: Tally) -> Dating:
    name = both_names(tally.period)[1]
    if "=" not in tally.period and not columns.match_name(name, units.columns):
        return Dating(np.zeros(len(units), int), np.zeros(len(periods.labels), int))
    column = column_of(units, name, "units")
    by_year = are_years(column) and periods.years is not None and tally.by != "year"
    if periods.kind is not None and not are_years(column):
        by, dated = tally.by or periods.kind.name, units[column.notna()]
        times = read_times(dated, str(column.name), by, periods.spelling)
        labels = {number: times.label(number) for number in np.unique(times.numbers)}
        column = pd.Series(times.numbers, dated.index, name=column.name).map(labels)
        column = column.reindex(units.index)
    theirs = pd.Series(periods.years if by_year else periods.labels, name="period")
    of_rows, of_periods = matched(column, theirs, "For dates, give --by.")
    beyond = names_of(column[~np.isin(of_rows, of_periods)].unique())
    text = (
        f"The units' rows for {listing(sorted(beyond))} are left out: the list does not cover them."
    )
    exact = None if by_year else str(column.name)
    notes = (text,) if len(beyond) else ()
    return Dating(of_rows, of_periods, exact, notes, str(column.name))


class Cells(NamedTuple):
    """Of the panel, in its order."""

    row: np.ndarray  # of the units
    period: np.ndarray


def all_cells(dating: Dating, ids: pd.Series) -> Cells:
    rows = pd.DataFrame({"when": dating.of_rows, "row": range(len(dating.of_rows))})
    periods = pd.DataFrame({"when": dating.of_periods, "period": range(len(dating.of_periods))})
    size = periods["when"].map(rows["when"].value_counts()).sum()
    limits.check("cells", size, limits.PANEL_CELLS, "Use longer periods, with --by.")
    row, period = rows.merge(periods, on="when")[["row", "period"]].to_numpy().T
    order = np.lexsort((period, pd.factorize(ids)[0][row]))
    return Cells(row[order], period[order])


class Reach(NamedTuple):
    """Of each cell."""

    none: np.ndarray
    part: np.ndarray  # some of its days or mileposts, and not all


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
    condition: Condition, events: pd.DataFrame, periods: Periods
) -> dict[str, np.ndarray]:
    """For each period: its label, unless events have days, and any column of its year."""
    known = {} if periods.dates is not None else {periods.column: periods.labels.to_numpy()}
    if periods.years is None:
        return known
    dated = periods.at >= 0
    for name in condition.reads:
        column = two_columns.plain(events, name)[dated]
        if are_years(column) and (column == periods.years[periods.at[dated]]).all():
            known[name] = periods.years
    return known


def _by_day(condition: Condition, periods: Periods) -> Reach:
    """Of each period."""
    kind, timed, size = periods.kind, periods.column, len(periods.labels)
    if kind is None or periods.dates is None or timed not in condition.reads:
        return Reach(*np.zeros((2, size), dtype=bool))
    starts = np.array([kind.days(periods.first + at).first for at in range(size + 1)], "M8[D]")
    days = np.arange(starts[0], starts[-1])
    false = pd.Series(condition.is_false({timed: days.astype(str).astype(object)}, len(days)))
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
    known = {k: v[cells.row] for k, v in _of_units(condition, events, units, placed).items()}
    known |= {k: v[cells.period] for k, v in _of_periods(condition, events, periods).items()}
    size, days = len(cells.row), _by_day(condition, periods)
    false = [condition.is_false(known, size)]
    if (span := placed.span) is not None and span.column in condition.reads:
        ends = (span.begin, np.nextafter(span.end, -np.inf))
        false = [condition.is_false(known | {span.column: at[cells.row]}, size) for at in ends]
    none = np.all(false, axis=0) | days.none[cells.period]
    return Reach(none, ~none & (np.any(false, axis=0) | days.part[cells.period]))
