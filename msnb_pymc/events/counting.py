"""Counting events by unit and period, zeros included."""

import datetime as dt
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..formulas import expression
from ..frames import columns
from ..notes import Kind, Note, of_kind, with_notes
from ..panel import checks, retired
from ..periods import two_columns
from ..reading.options import ReadOptions
from . import places, repeats, unit_ids
from .countable import Cells, Reach, all_cells, find_dating, find_reach
from .coverage import find_periods
from .points import sites_of
from .request import Tally, check, column_of
from .summed_rows import without_totals

_SURE_TO_BE_SEEN = 15  # events


class Counted(NamedTuple):
    panel: pd.DataFrame  # its first columns are the unit and the period
    unmatched: pd.DataFrame  # those events, with the reason
    events: int  # that passed `where`, in the periods that the list covers
    notes: list[Note]


class _Chosen(NamedTuple):
    """Of each row of the events."""

    kept: np.ndarray  # whether it is an event to count
    weights: np.ndarray  # NaN if a cell that it needs is empty
    read: list[pd.Series]  # the columns of those cells
    notes: list[str]


def _choose(events: pd.DataFrame, at: Cells, kept: np.ndarray, tally: Tally) -> _Chosen:
    summed = None if tally.sum is None else column_of(events, tally.sum, "events")
    weights = np.ones(len(events)) if summed is None else checks.read_counts(summed)
    read = [] if summed is None else [summed]
    if tally.distinct is None:
        return _Chosen(kept, weights, read, [])
    ids = unit_ids.ids_in(events, tally.distinct, "events")
    repeated = repeats.are_repeats(ids, at, kept, summed)
    notes = list(repeats.about_merging(ids, repeated, kept))
    return _Chosen(kept & ~repeated, np.where(ids.isna(), np.nan, weights), [*read, ids], notes)


def _with_marks(panel: pd.DataFrame, cells: Cells) -> pd.DataFrame:
    """Mark the units that the inventory stops listing, if there are any."""
    marks = retired.marks(pd.factorize(panel[panel.columns[0]])[0], cells.period)
    if not marks.any():
        return panel.drop(columns=retired.COLUMN, errors="ignore")
    return panel.assign(**{retired.COLUMN: marks})


def _about_marks(panel: pd.DataFrame) -> Iterator[str]:
    if retired.COLUMN not in panel:
        return
    latest = panel.drop_duplicates(panel.columns[0], keep="last")
    if gone := latest[retired.COLUMN].sum():
        yield (
            f"The inventory no longer lists {gone:,} of the {plural(len(latest), 'unit')}, as "
            f"happens when a segment's limits move. The column {retired.COLUMN} marks them. Keep "
            "it, so that forecast and screen leave them out."
        )


def _panel(units: pd.DataFrame, cells: Cells, first: dict[str, Any]) -> pd.DataFrame:
    """The `first` columns, then the units' others."""
    if taken := columns.match_name("count", units.columns):
        raise InputError(f"The units already have a column {taken!r}. Rename it or leave it out.")
    rest = units.drop(columns=list(first), errors="ignore").iloc[cells.row]
    panel = pd.concat([pd.DataFrame(first), rest.reset_index(drop=True)], axis=1)
    panel.attrs = {key: value for key, value in units.attrs.items() if key == columns.DOUBTS}
    return panel


def _within_reach(panel: pd.DataFrame, reach: Reach) -> tuple[pd.DataFrame, list[str]]:
    """A cell with a count was within reach after all, as under notna(), and then none goes."""
    if panel["count"][reach.none].any():
        return panel, []
    unit, period = (panel.loc[reach.part, key].unique() for key in panel.columns[:2])
    note = (
        f"--where covers only part of the days or mileposts of "
        f"{plural(int(reach.part.sum()), 'row')} ({listing(unit, 3)} in {listing(period, 3)}), "
        "so their counts are too low. Leave them out, or cut at their ends."
    )
    return panel[~reach.none].reset_index(drop=True), [note] if reach.part.any() else []


def _silences(panel: pd.DataFrame, keys: list[str]) -> Iterator[str]:
    """Periods and routes with no event, where their share of the rows should bring many."""
    for key in keys:
        groups = panel.groupby(key, sort=False, observed=True)["count"]
        silent = (groups.sum() == 0) & (groups.size() * panel["count"].mean() >= _SURE_TO_BE_SEEN)
        if silent.any():
            yield (
                f"There is no event with {key} {listing(silent.index[silent])}. If the list does "
                "not cover that, leave those rows out: they are no true zeros."
            )


def _uncovered(panel: pd.DataFrame, beyond: pd.Series) -> Iterator[str]:
    """Likewise for the units that lie `beyond` all those with an event."""
    ids = panel[panel.columns[0]]
    outside = ids.isin(columns.labels(beyond)) & ~ids.isin(ids[panel["count"] > 0])
    if outside.sum() * panel["count"].mean() >= _SURE_TO_BE_SEEN:
        yield (
            f"The shapes reach beyond the events, by {plural(ids[outside].nunique(), 'unit')} with "
            f"none: {listing(ids[outside].unique())}. If the list does not cover them, leave them "
            "out: they are no true zeros."
        )


def _counts(cells: Cells, at: Cells, found: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`at` is the cell of each event, and `found` says which are counted."""
    width = cells.period.max() + 1
    wanted = (at.row * width + at.period)[found]
    positions = pd.Index(cells.row * width + cells.period).get_indexer(wanted)
    return np.bincount(positions, weights[found], len(cells.row)).astype(np.int64)


def _reasons(
    lost: np.ndarray, read: list[pd.Series], when: np.ndarray, placed: places.Placed
) -> np.ndarray:
    """Why each lost event found no cell. `read` are the events' columns that place them."""
    reasons = np.broadcast_to(placed.reasons, lost.shape)[lost].astype(object)
    reasons[when[lost] < 0] = "in a period that the units lack"
    for column in read:
        reasons[column[lost].isna()] = f"with no {column.name}"
    return reasons


def _unmatched(reasons: pd.Series, read: list[pd.Series], total: int) -> str:
    sizes = listing(f"{size:,} {why}" for why, size in reasons.value_counts().items())

    def cell(column: pd.Series, row: object) -> str:
        value = column.loc[row]
        return f"no {column.name}" if pd.isna(value) else f"{column.name} {value}"

    examples = (
        f"row {row} ({', '.join(cell(column, row) for column in read)})"
        for row in reasons.index[:3]
    )
    return (
        f"{len(reasons):,} of {plural(total, 'event')} went unmatched, and the panel leaves "
        f"them out ({sizes}): {'; '.join(examples)}."
    )


def count_events(listed: pd.DataFrame, units: Any, tally: Tally, options: ReadOptions) -> Counted:
    """The periods, and the units if none are given, are all events', whatever `where` keeps.

    `units` is a table; or for coordinates, shapes to be read with `options`.
    """
    check(tally, has_units=units is not None)
    kept, of_totals = without_totals(listed, tally)
    listed = listed[kept]
    if tally.by_coordinates:
        shapes = sites_of(units, tally, options)  # which says if the extra is missing
        from .coordinates import Sites

        sites = Sites(shapes, tally, options)
        events, units, notes = listed, sites.units, sites.notes
    else:
        units = None if units is None else columns.tidy_frame(units)
        events, units, notes = unit_ids.name_places(listed, units, tally, options.missing)
    periods = find_periods(events, tally)
    dating = find_dating(units, periods, tally)
    when = np.where(periods.at < 0, -1, dating.of_periods[periods.at])
    if tally.by_coordinates:
        placed = sites.place(events, when, dating.of_rows)
    else:
        placed = places.place(events, units, when, dating.of_rows, tally)
    at, cells = Cells(placed.rows, periods.at), all_cells(dating, placed.ids)
    iso = events if periods.dates is None else events.assign(**{periods.column: periods.dates})
    condition = expression.Condition(tally.where, iso.columns) if tally.where else None
    passes = True if condition is None else expression.select_rows(iso, condition)
    times = two_columns.plain(events, periods.column)
    outside = (periods.at < 0) & times.notna().to_numpy()
    chosen = _choose(iso, at, ~outside & passes, tally)
    found = chosen.kept & (placed.rows >= 0) & ~np.isnan(chosen.weights)

    period = dating.column or tally.by or periods.column
    if period in units and dating.column is None:
        raise InputError(
            f"The units have a column {period!r}: write --period {periods.column}={period}."
        )
    first = {
        str(placed.ids.name): columns.labels(placed.ids).to_numpy()[cells.row],
        period: periods.labels[cells.period],
        "count": _counts(cells, at, found, chosen.weights),
    }
    panel, cut = _with_marks(_panel(units, cells, first), cells), list[str]()
    if condition is not None:
        reach = find_reach(condition, iso, units, placed, periods, cells)
        panel, cut = _within_reach(panel, reach)
    if periods.spelling == "mmwr":  # its labels do not show that
        panel.attrs[columns.PERIOD_FORMATS] = {period: periods.spelling}

    size, lost = int(chosen.kept.sum()), chosen.kept & ~found
    read = [*placed.read, times, *chosen.read]
    reasons = _reasons(lost, read, when, placed)
    left_out = listed[lost].assign(**{"reason_" if "reason" in listed else "reason": reasons})
    notes += [_unmatched(pd.Series(reasons, left_out.index), read, size)] if lost.any() else []
    notes += repeats.signs(listed, at, found) if tally.distinct is None else []
    routes = list(placed.key_names.values()) if tally.route else []
    if tally.by_coordinates:
        notes += _uncovered(panel, placed.ids[sites.beyond(at.row[found])])
    notes += [
        *of_totals,
        *chosen.notes,
        *_about_marks(panel),
        *placed.notes,
        *cut,
        *periods.notes,
        *dating.notes,
        *_silences(panel, [period, *routes]),
    ]
    return Counted(panel, left_out, size, of_kind(Kind.DATA, notes))


def count(
    events: pd.DataFrame,
    *,
    period: str,
    unit: str | None = None,
    by: str | None = None,
    where: str | None = None,
    sum: str | None = None,
    units: Any = None,
    route: str | None = None,
    at: str | None = None,
    from_: str | None = None,
    to: str | None = None,
    period_format: str | None = None,
    distinct: str | None = None,
    since: str | int | dt.date | None = None,
    until: str | int | dt.date | None = None,
    longitude: str | None = None,
    latitude: str | None = None,
    within: float | None = None,
    shape_id: str | None = None,
) -> pd.DataFrame:
    """Count a table with a row for each event by unit and period, zeros included.

    A column with different names in `events` and `units` is written ``"rd_inv=road_inv"``.

    Parameters
    ----------
    period, unit
        The events' columns. If `units` has the period's column too, or one of years, each of its
        rows holds for that time only. `unit` may name several columns, as ``"state,county"``,
        and so may `period`, as ``"year,month,day"``.
    by
        ``"year"``, ``"quarter"``, ``"month"`` or ``"week"``, where `period` holds dates.
    where
        A condition on the events, such as ``"severity == 'fatal'"``.
    sum
        A column to add up, such as the injured, in place of counting rows.
    units
        Every unit, with its covariates. Without it, a unit with no event is missing.
    route, at, from_, to
        Place each event by its `route` and its milepost `at` on the row of `units` with
        ``from_ <= at < to``. Without `unit`, a ``segment`` is named after its route and ends.
    longitude, latitude
        Place each event by these columns of degrees. `units` are then shapes: a GeoDataFrame, or
        the path of a shapefile, GeoJSON or GeoPackage; or a table of points with the same two
        columns. An event goes to the area that holds it, or else to the nearest shape. In a tie,
        the id that sorts first wins.
    within
        How near that shape must be, in metres: by default 76 for lines and points, and 0 for areas.
    shape_id
        The shapes' column of ids. By default it is the first that tells them all apart.
    period_format
        As for `fit`. Weeks are ISO's, unless this is ``"mmwr"``.
    distinct
        The column of an event's id, where an event has several rows. It counts once in a cell.
    since, until
        The first and last day, or period, that the list covers. The panel has the whole periods
        within them. By default it runs from the first event's period to the last one's, without
        either of those if the events' rate shows that the list covers only part of it.

    Returns
    -------
    A row for each unit and period, with ``count`` and the columns of `units`. Events that match no
    unit get a warning, and ``attrs["unmatched"]`` has their positions in `events`. If `units`
    stops listing some, ``left_inventory`` is 1 in their rows, and they are not forecast or ranked.
    """
    given: dict[str, Any] = locals()
    tally = Tally(*(given[name] for name in Tally._fields))
    table = columns.tidy_frame(events)
    counted = count_events(table, units, tally, ReadOptions())
    counted.panel.attrs["unmatched"] = table.index.get_indexer(counted.unmatched.index).tolist()
    return with_notes(counted.panel, counted.notes)
