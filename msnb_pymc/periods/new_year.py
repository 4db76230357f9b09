"""Signs, in the order of a table's rows, that its periods cross a new year without saying so."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import option
from . import column_names
from .steps import Calendar
from .two_columns import LENGTHS


def _year_column(table: pd.DataFrame, steps: pd.Series) -> str | None:
    """A column of years by which a later period comes first."""
    for name, column in table.items():
        if column.dtype.kind not in "iuf" or not column.between(1900, 2100).all():
            continue
        years = column.astype(float).groupby(steps).agg(["min", "max"])
        is_its_year = years["min"].equals(years["max"]) or column_names.says_year(str(name))
        backwards = years["max"].cummax().to_numpy()[:-1] > years["min"].to_numpy()[1:]
        apart = (years["min"] == years["max"]).mean() > 0.5
        if is_its_year and apart and backwards.any():
            return str(name)
    return None


def _wraps(ticks: np.ndarray, series: np.ndarray, per_year: int) -> bool:
    """Whether the series run from late in one year to early in it, and otherwise forwards."""
    order = np.argsort(series, kind="stable")
    ticks, series = ticks[order], series[order]
    steps = np.where(np.diff(series) == 0, np.diff(ticks), 0)
    falls = np.flatnonzero(steps < 0)
    turning = series[falls]
    if not 0 < len(falls) <= (steps > 0).sum() or len(np.unique(turning)) < len(turning):
        return False
    starts = np.searchsorted(series, turning)
    ends = np.searchsorted(series, turning, side="right") - 1
    is_one_cut = ticks[ends].max() < ticks[starts].min()
    return bool(is_one_cut and -steps.min() > per_year / 2)


def _turns_year(ticks: np.ndarray, series: np.ndarray, per_year: int) -> bool:
    """The rows may be sorted by period or by unit, and the latest may come first."""
    met = pd.unique(ticks)
    views = [(met, np.zeros(len(met), dtype=int)), (ticks, series)]
    return any(_wraps(own[::way], by[::way], per_year) for own, by in views for way in (1, -1))


def _without_year(
    table: pd.DataFrame, period: str, label: str, ticks: np.ndarray, series: np.ndarray
) -> Iterator[str]:
    """Weeks 40 to 52 and then 1 to 20 must not be put in the order of their numbers."""
    if ticks.min() < 0 or ticks.max() > 53:
        return
    year = _year_column(table, pd.Series(ticks, table.index))
    part = column_names.part_of_year(period) or column_names.part_of_year(label)
    if year is not None or (part and _turns_year(ticks, series, LENGTHS[part])):
        both = f"{year or 'year'},{period}"
        yield (
            f"The periods in {period!r} start again with a new year, but were put in the order of "
            f"their numbers, the later year first. Give both columns: {option('period', both)}."
        )


def doubts(
    table: pd.DataFrame, period: str, calendar: Calendar, positions: np.ndarray, series: np.ndarray
) -> Iterator[str]:
    """`positions` and `series` are those of the rows of `table`, in the order of the file."""
    if len(calendar.seen) < 3:
        return
    ticks = calendar.origin + calendar.step * positions
    if (per_year := calendar.ticks_per_year) is None:
        yield from _without_year(table, period, str(calendar.seen[0]), ticks, series)
    if per_year is None or calendar.counts_days:
        return
    years = np.asarray(calendar.years())[positions]
    for year in np.unique(years):
        own = years == year
        if _turns_year(ticks[own], series[own], per_year):
            yield (
                f"In {period!r}, the rows run from the end of {year} to its beginning, which was "
                "put first. If the year is that of a season, give --period the calendar year "
                "instead."
            )
            return
