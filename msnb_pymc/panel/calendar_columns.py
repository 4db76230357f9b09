"""Columns that follow from the period, such as its weekday. A forecast lets them run on."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..frames import columns
from ..periods import two_columns
from .panel import Panel

_USUAL_CYCLES = (4, 7, 12, 13, 24, 26, 52)  # of periods that are only numbered


class _Cycle(NamedTuple):
    """Where each period lies in a cycle, such as the week or the year."""

    place: np.ndarray
    turn: np.ndarray  # the number of that week or year


def _parts_of_period(table: pd.DataFrame, period: str, labels: pd.Index) -> dict[str, np.ndarray]:
    """Give, for each label, the numbers in those columns of the table that make up the period."""
    names = [columns.match_name(part, table.columns) for part in columns.period_parts(period)]
    with contextlib.suppress(ValueError):  # one column, with a comma in its name
        numbers = two_columns.split(labels).T if len(names) == 2 else ()
        return {
            name: values
            for name, values in zip(names, numbers, strict=False)
            if name is not None and table[name].dtype.kind in "if"
        }
    return {}


def _cycles(panel: Panel, periods: np.ndarray) -> Iterator[_Cycle]:
    """List the weekday, month, week and day of the year; or, without dates, the usual cycles."""
    calendar = panel.schema.calendar
    spans = calendar.days(periods + panel.first) if calendar else None
    if spans is None:
        for length in _USUAL_CYCLES:
            yield _Cycle(periods % length, periods // length)
        return
    for ends in zip(*spans, strict=True):
        days = pd.DatetimeIndex(ends)
        years, weeks = days.year.to_numpy(), days.isocalendar().astype(int)
        yield _Cycle(weeks["day"].to_numpy(), (100 * weeks["year"] + weeks["week"]).to_numpy())
        yield _Cycle(days.month.to_numpy(), years)
        yield _Cycle(weeks["week"].to_numpy(), weeks["year"].to_numpy())
        yield _Cycle((100 * days.month + days.day).to_numpy(), years)


def _follows(known: pd.Series, place: np.ndarray, turn: np.ndarray) -> bool:
    """Say whether a column has one value for each place in a cycle, and a later turn
    confirms that.
    """
    rows = pd.DataFrame({"value": known.to_numpy(), "place": place, "turn": turn})
    by_place = rows.groupby("place")
    if by_place["value"].nunique().max() > 1:
        return False
    confirmed = by_place["value"].first()[by_place["turn"].nunique() > 1]
    return confirmed.nunique() > 1


def _continued(
    known: pd.Series, panel: Panel, periods: np.ndarray, is_category: bool
) -> pd.Series | None:
    """Return values for all `periods`, if those `known` follow the calendar or count the periods.

    A category takes only the values that it has had.
    """
    at = np.searchsorted(periods, known.index)
    is_dated = panel.schema.calendar is not None and panel.schema.calendar.scale.days is not None
    for place, turn in _cycles(panel, periods):
        is_its_number = is_dated and np.array_equal(known, place[at])
        if is_its_number and not is_category:
            return pd.Series(place, periods)
        if is_its_number or _follows(known, place[at], turn[at]):
            return known.groupby(place[at]).first().reindex(place).set_axis(periods)
    is_number = known.dtype.kind in "if" and not is_category
    if is_number and len(known) > 2 and np.array_equal(np.diff(known), np.diff(known.index)):
        return pd.Series(known.iloc[-1] + periods - known.index[-1], periods)
    return None


def run_on(table: pd.DataFrame, panel: Panel) -> list[str]:
    """Fill the coming rows of such columns in place, and name those whose pattern was inferred.

    `table` has the panel's rows and the coming ones, by their unit's and period's positions.
    """
    schema, period = panel.schema, table.index.get_level_values("period").to_numpy()
    periods = np.arange(period.min(), period.max() + 1)
    labels = panel.period_labels(periods[0], periods[-1] + 1)
    parts = _parts_of_period(table, str(schema.period), labels)
    for name, values in parts.items():
        table[name] = table[name].fillna(pd.Series(values[period - periods[0]], table.index))
    inferred, is_coming = [], period >= panel.counts.shape[1]
    categories = {
        name
        for factor in schema.factors
        if factor.levels is not None
        for source in factor.inner.sources
        for name in source.columns
    }
    for name in table.columns.difference([schema.unit, schema.period, schema.response, *parts]):
        if not (lacking := table[name].isna().to_numpy() & is_coming).any():
            continue
        by_period = table[name].dropna().groupby(level="period")
        known = by_period.first()
        if known.nunique() < 2 or by_period.nunique().max() > 1:
            continue
        if (found := _continued(known, panel, periods, name in categories)) is not None:
            table[name] = table[name].mask(lacking, found.to_numpy()[period - periods[0]])
            inferred.append(name)
    return inferred
