"""Counting events by unit and period, zeros included."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...notes import Kind, Note, of_kind, with_notes
from .. import checks, columns, expression
from ..keys import told_format
from . import places, unmatched
from .cells import Cells, Dating, all_cells, find_dating, ruled_out
from .places import Keyed
from .tally import Tally, both_names, check, column_of
from .timing import Periods, are_years, find_periods

_NO_UNITS = (
    "Only units with an event are known, so those with none are missing and the panel has too few "
    "zeros. Give all units with --units (units= in Python)."
)


class Counted(NamedTuple):
    panel: pd.DataFrame
    unit: str  # the names of its key columns
    period: str
    unmatched: pd.DataFrame  # those events, with the reason
    events: int  # that passed `where`
    notes: list[Note]


class _Placed(NamedTuple):
    rows: np.ndarray  # each event's row of the units, or -1
    ids: pd.Series  # of the units' rows
    read: list[pd.Series]  # the events' columns that decided it


def _place(
    events: pd.DataFrame, units: pd.DataFrame, when: np.ndarray, dating: Dating, tally: Tally
) -> _Placed:
    names = both_names(str(tally.route or tally.unit))
    theirs = Keyed(column_of(events, names[0], "events"), when)
    own = Keyed(column_of(units, names[1], "units"), dating.of_rows)
    if tally.route is None:
        return _Placed(places.by_id(own, theirs), own.ids, [theirs.ids])
    at = column_of(events, str(tally.at), "events")
    begin = columns.numbers(column_of(units, str(tally.from_), "units"))
    end = columns.numbers(column_of(units, str(tally.to), "units"))
    rows = places.by_milepost(own, begin, end, theirs, columns.numbers(at))
    if tally.unit is None:
        name = "segment_id" if columns.match_name("segment", units.columns) else "segment"
        ids = pd.Series(places.segment_names(own.ids, begin, end), units.index, name=name)
    else:
        ids = column_of(units, both_names(tally.unit)[1], "units")
        places.check_unique(Keyed(ids, dating.of_rows))
    return _Placed(rows, ids, [theirs.ids, at])


def _units_among(events: pd.DataFrame, tally: Tally) -> pd.DataFrame:
    own, other = both_names(str(tally.unit))
    ids = columns.labels(column_of(events, own, "events").dropna())
    return pd.DataFrame({other: pd.factorize(ids, sort=True)[1]})


def _panel(units: pd.DataFrame, cells: Cells, first: dict[str, Any]) -> pd.DataFrame:
    """The `first` columns, then the units' others."""
    if taken := columns.match_name("count", units.columns):
        raise InputError(f"The units already have a column {taken!r}. Rename it or leave it out.")
    rest = units.drop(columns=list(first), errors="ignore").iloc[cells.row]
    panel = pd.concat([pd.DataFrame(first), rest.reset_index(drop=True)], axis=1)
    panel.attrs = {key: value for key, value in units.attrs.items() if key == columns.DOUBTS}
    return panel


def _within_where(
    panel: pd.DataFrame, events: pd.DataFrame, timed: pd.Series, tally: Tally
) -> pd.DataFrame:
    """Without the routes, units and periods that `where` kept all events out of."""
    if tally.where is None:
        return panel
    keys, period = dict([both_names(str(tally.route or tally.unit))]), panel.columns[1]
    if tally.by is None or are_years(timed):
        keys[str(timed.name)] = period
    elif str(timed.name).casefold() in tally.where.casefold():  # a range of dates
        counted = panel.loc[panel["count"] > 0, period]
        panel = panel[panel[period].between(counted.min(), counted.max())]
    return panel[~ruled_out(panel, keys, events.columns, tally.where)].reset_index(drop=True)


def _silent_periods(panel: pd.DataFrame) -> Iterator[str]:
    totals = panel.groupby(panel.columns[1], sort=False)["count"].sum()
    if (silent := totals == 0).any() and totals.max() >= 20:
        yield (
            f"No unit has an event in {listing(totals.index[silent])}. If the list does not cover "
            "that time, leave those rows out: they are no true zeros."
        )


def _counts(cells: Cells, periods: Periods, at: Cells, weights: np.ndarray) -> np.ndarray:
    """`at` is the cell of each event."""
    width = len(periods.labels)
    found = pd.Index(cells.row * width + cells.period).get_indexer(at.row * width + at.period)
    return np.bincount(found, weights, len(cells.row)).astype(np.int64)


def count_events(events: pd.DataFrame, units: pd.DataFrame | None, tally: Tally) -> Counted:
    """The periods, and the units if none are given, are all events', whatever `where` keeps."""
    check(tally, has_units=units is not None)
    notes = [_NO_UNITS] * (units is None)
    units = _units_among(events, tally) if units is None else units
    timed = column_of(events, both_names(tally.period)[0], "events")
    spelling = tally.period_format or told_format(str(timed.name), events)
    periods = find_periods(events, str(timed.name), tally.by, spelling)
    dating, at = find_dating(units, periods, tally), periods.at
    period = dating.column or tally.by or str(timed.name)
    if period in units and dating.column is None:
        raise InputError(
            f"The units have a column {period!r}: write --period {timed.name}={period}."
        )
    if tally.where is not None:
        kept = expression.select_rows(events, tally.where)
        events, at = events[kept], at[kept]
    when = np.where(at < 0, -1, dating.of_periods[at])
    rows, ids, read = _place(events, units, when, dating, tally)
    read.append(timed)
    weights = np.ones(len(events))
    if tally.sum is not None:
        read.append(column_of(events, tally.sum, "events"))
        weights = checks.read_counts(read[-1])
    found, cells = (rows >= 0) & ~np.isnan(weights), all_cells(dating, ids)
    first = {
        str(ids.name): columns.labels(ids).to_numpy()[cells.row],
        period: periods.labels[cells.period],
        "count": _counts(cells, periods, Cells(rows[found], at[found]), weights[found]),
    }
    panel = _within_where(_panel(units, cells, first), events, timed, tally)
    lost = unmatched.with_reasons(events[~found], read, when[~found] >= 0, tally.route is not None)
    notes += [unmatched.in_words(lost, read, len(events))] if len(lost) else []
    notes += [*periods.notes, *dating.notes, *_silent_periods(panel)]
    return Counted(panel, str(ids.name), period, lost, len(events), of_kind(Kind.DATA, notes))


def count(
    events: pd.DataFrame,
    *,
    period: str,
    unit: str | None = None,
    by: str | None = None,
    where: str | None = None,
    sum: str | None = None,
    units: pd.DataFrame | None = None,
    route: str | None = None,
    at: str | None = None,
    from_: str | None = None,
    to: str | None = None,
    period_format: str | None = None,
) -> pd.DataFrame:
    """Count a table with a row for each event by unit and period, zeros included.

    A column with different names in `events` and `units` is written ``"rd_inv=road_inv"``.

    Parameters
    ----------
    period, unit
        The events' columns. If `units` has the period's column too, or one of years, each of its
        rows holds for that time only.
    by
        ``"year"``, ``"quarter"``, ``"month"`` or (ISO) ``"week"``, where `period` holds dates.
    where
        A condition on the events, such as ``"severity == 'fatal'"``.
    sum
        A column to add up, such as the injured, in place of counting rows.
    units
        Every unit, with its covariates. Without it, a unit with no event is missing.
    route, at, from_, to
        Place each event by its `route` and its milepost `at` on the row of `units` with
        ``from_ <= at < to``. Without `unit`, a ``segment`` is named after its route and ends.
    period_format
        As for `fit`.

    Returns
    -------
    A row for each unit and period, with ``count`` and the columns of `units`. Events that match no
    unit get a warning, and ``attrs["unmatched"]`` has their positions in `events`.
    """
    given: dict[str, Any] = {
        name: value for name, value in locals().items() if name in Tally._fields
    }
    table = columns.tidy_frame(events)
    counted = count_events(
        table, None if units is None else columns.tidy_frame(units), Tally(**given)
    )
    counted.panel.attrs["unmatched"] = table.index.get_indexer(counted.unmatched.index).tolist()
    return with_notes(counted.panel, counted.notes)
