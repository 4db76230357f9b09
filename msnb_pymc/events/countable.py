"""Which units and periods make the panel: those in which an event could have been counted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, listing
from ..frames import columns
from ..panel.neighbours import names_of
from .coverage import Periods
from .event_times import are_years, read_times
from .request import Tally, both_names, column_of


class Dating(NamedTuple):
    """The `when` of `places`, for each row of the units and for each period."""

    of_rows: np.ndarray
    of_periods: np.ndarray
    column: str | None = None  # of the units, if it names the very periods
    notes: tuple[str, ...] = ()


def find_dating(units: pd.DataFrame, periods: Periods, tally: Tally) -> Dating:
    name = both_names(tally.period)[1]
    if "=" not in tally.period and not columns.match_name(name, units.columns):
        return Dating(np.zeros(len(units), int), np.zeros(len(periods.labels), int))
    column = column_of(units, name, "units")
    if (empty := column.isna().to_numpy()).any():
        raise InputError(
            f"The units' {name!r} is empty in {columns.rows_text(units.index, empty)}."
        )
    by_year = are_years(column) and periods.years is not None and tally.by != "year"
    if periods.kind is not None and not are_years(column):
        by = tally.by or periods.kind.name
        theirs = read_times(units, str(column.name), by, periods.spelling)
        first, stop = theirs.numbers.min(), theirs.numbers.max() + 1
        column = pd.Series(theirs.labels(first, stop)[theirs.numbers - first], name=column.name)
    codes, found = pd.factorize(column)
    merged, names = pd.factorize(names_of(found))
    of_periods = pd.Index(names).get_indexer(names_of(periods.years if by_year else periods.labels))
    if (of_periods < 0).all():
        raise InputError(
            f"The units' {name} ({listing(found, 3)}) names none of the events' periods "
            f"({listing(periods.labels, 3)}). For dates, give --by."
        )
    beyond = names[~np.isin(np.arange(len(names)), of_periods)]
    text = (
        f"The units' rows for {listing(sorted(beyond))} are left out: the list does not cover them."
    )
    exact = None if by_year else str(column.name)
    return Dating(merged[codes], of_periods, exact, (text,) * bool(len(beyond)))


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
