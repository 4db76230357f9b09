"""Counting events by unit and period, zeros included."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..formulas import expression
from ..frames import columns
from ..notes import Kind, Note, of_kind, with_notes
from ..panel import retired
from ..panel.checks import about_costs
from ..periods import two_columns
from ..reading.options import ReadOptions
from . import kinds, places, repeats, unit_ids
from .countable import Cells, Reach, all_cells, find_reach
from .locating import Located, in_iso, locate
from .reports import about_left_out, about_strays, as_versions
from .request import Tally, check, column_of, read_kinds
from .summed_rows import about_unsummed, summed_counts, without_totals

_SURE_TO_BE_SEEN = 15  # events


class Counted(NamedTuple):
    panel: pd.DataFrame  # its first columns are the `keys`
    unmatched: pd.DataFrame  # those events, with the reason
    events: int  # that passed `where`, in the periods that the list covers
    notes: list[Note]
    keys: dict[str, str]  # the columns of any unit, the period and any as_of
    total: int  # of the counts' last versions


class _Chosen(NamedTuple):
    """Of each row of the events."""

    kept: np.ndarray  # whether it is an event to count
    weights: np.ndarray  # NaN if a cell that it needs is empty
    read: list[pd.Series]  # the columns of those cells
    notes: list[str]


def _choose(
    events: pd.DataFrame, at: Cells, kept: np.ndarray, tally: Tally, reported: np.ndarray
) -> _Chosen:
    """Of the rows that share an id, the one that was `reported` first is counted."""
    summed = None if tally.sum is None else column_of(events, tally.sum, "events")
    weights = np.ones(len(events)) if summed is None else summed_counts(summed, tally)
    read = [] if summed is None else [summed]
    if tally.distinct is None:
        return _Chosen(kept, weights, read, [])
    ids = unit_ids.ids_in(events, tally.distinct, "events")
    order, repeated = np.argsort(reported, kind="stable"), np.zeros(len(events), dtype=bool)
    repeated[order] = repeats.are_repeats(
        ids.iloc[order],
        Cells(at.row[order], at.period[order]),
        kept[order],
        None if summed is None else summed.iloc[order],
    )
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
    return panel[~reach.none], [note] if reach.part.any() else []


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


def _rows_of(cells: Cells, at: Cells, found: np.ndarray) -> np.ndarray:
    """Find the panel's row for each event that is `found`. `at` has the cells of all events."""
    width = cells.period.max() + 1
    wanted = (at.row * width + at.period)[found]
    return pd.Index(cells.row * width + cells.period).get_indexer(wanted)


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


def _left_out(
    listed: pd.DataFrame, located: Located, chosen: _Chosen, found: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """List the events that should have been counted and were not, with the reasons."""
    periods, lost = located.periods, chosen.kept & ~found
    read = [*located.placed.read, two_columns.plain(located.events, periods.column), *chosen.read]
    reasons, notes = _reasons(lost, read, located.when, located.placed), list[str]()
    is_unmatched = np.ones(len(reasons), dtype=bool)
    if (reports := periods.reports) is not None:
        is_unmatched = ~reports.is_faulty[lost]
        reasons[~is_unmatched] = "reported before it happened"
        reasons[np.isnan(reports.at[lost])] = f"with no {reports.column.name}"
        notes += [*about_left_out(reports, lost), *about_strays(reports, found)]
    left_out = listed[lost].assign(**{"reason_" if "reason" in listed else "reason": reasons})
    if is_unmatched.any():
        unmatched = pd.Series(reasons, left_out.index)[is_unmatched]
        notes.append(_unmatched(unmatched, read, int(chosen.kept.sum())))
    return left_out, notes


def count_events(listed: pd.DataFrame, units: Any, tally: Tally, options: ReadOptions) -> Counted:
    """The periods, and the units if none are given, are all events', whatever `where` keeps.

    `units` is a table; or for coordinates, shapes to be read with `options`.
    """
    check(tally, has_units=units is not None)
    kept, of_totals = without_totals(listed, tally)
    listed = listed[kept]
    located = locate(listed, units, tally, options)
    units, periods, dating, placed = located.units, located.periods, located.dating, located.placed
    at, cells = Cells(placed.rows, periods.at), all_cells(dating, placed.ids)
    iso, reports = in_iso(located.events, periods), periods.reports
    condition = expression.Condition(tally.where, iso.columns) if tally.where else None
    passes = (
        np.full(len(iso), True) if condition is None else expression.select_rows(iso, condition)
    )
    has_period = two_columns.plain(located.events, periods.column).notna().to_numpy()
    wanted = passes & ((periods.at >= 0) | ~has_period)
    reported, is_faulty = np.zeros(len(iso)), np.zeros(len(iso), dtype=bool)
    if reports is not None:
        is_faulty = reports.is_faulty
        reported = np.where(is_faulty, np.inf, reports.at)
        wanted |= passes & is_faulty & (reports.happened > reports.times[-1])
    chosen = _choose(iso, at, wanted, tally, reported)
    found = chosen.kept & (placed.rows >= 0) & ~np.isnan(chosen.weights) & ~is_faulty

    period = dating.column or tally.by or periods.column
    if period in units and dating.column is None:
        raise InputError(
            f"The units have a column {period!r}: write --period {periods.column}={period}."
        )
    rows, keys = _rows_of(cells, at, found), {"unit": str(placed.ids.name), "period": period}
    first = {
        keys["unit"]: columns.labels(placed.ids).to_numpy()[cells.row],
        period: periods.labels[cells.period],
        "count": np.bincount(rows, chosen.weights[found], len(cells.row)).astype(np.int64),
    }
    panel = _with_marks(_panel(units, cells, first), cells)
    kinds.check_names(tally.kind, panel)
    members = kinds.members(iso, tally.kind)
    if tally.kind and tally.distinct is not None:
        members = kinds.of_any_row(members, [chosen.read[-1].to_numpy(), *at], wanted)
    for position, (name, is_member) in enumerate(members.items(), len(first)):
        of_kind_alone = (chosen.weights * is_member.to_numpy())[found]
        counts = np.bincount(rows, of_kind_alone, len(cells.row)).astype(np.int64)
        panel.insert(position, name, counts)
    cut: list[str] = []
    if condition is not None:
        reach = find_reach(condition, iso, units, placed, periods, cells)
        panel, cut = _within_reach(panel, reach)

    left_out, of_left_out = _left_out(listed, located, chosen, found)
    notes = [*located.notes, *of_left_out, *kinds.findings(iso, tally.kind, members, found)]
    if tally.distinct is None:
        notes += repeats.signs(listed, at, found)
    elif reports is not None:
        notes += repeats.in_several_cells(chosen.read[-1], found)
    if tally.sum is None:
        notes += about_unsummed(listed)
    else:
        notes += about_costs(tally.sum, chosen.weights[found])
    if located.sites is not None:
        notes += _uncovered(panel, placed.ids[located.sites.beyond(at.row[found])])
    notes += [*of_totals, *chosen.notes, *_about_marks(panel), *placed.notes, *cut]
    notes += [*periods.notes, *dating.notes]
    if reports is None:
        notes += _silences(panel, [period])
    if tally.route:
        notes += _silences(panel, list(placed.key_names.values()))

    total = int(panel["count"].sum())
    if tally.is_one_curve:
        panel = panel.drop(columns=keys.pop("unit"))
    if reports is not None:
        counted = {"row": panel.index.get_indexer(rows), "time": reported[found]}
        new = pd.DataFrame(counted | {"count": chosen.weights[found]})
        numbers = periods.first + cells.period[panel.index]
        panel = as_versions(panel, numbers, new[new["row"] >= 0], reports)
        keys["as_of"] = str(reports.column.name)
    panel = panel.reset_index(drop=True)
    if periods.spelling == "mmwr":  # its labels do not show that
        panel.attrs[columns.PERIOD_FORMATS] = {period: periods.spelling}
    return Counted(panel, left_out, int(chosen.kept.sum()), of_kind(Kind.DATA, notes), keys, total)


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
    as_of: str | None = None,
    window: float | None = None,
    kind: Mapping[str, str] | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Count a table with a row for each event by unit and period, zeros included.

    A column with different names in `events` and `units` is written ``"rd_inv=road_inv"``.

    Parameters
    ----------
    period, unit
        The events' columns. If `units` has the period's column too, or one of years, each of its
        rows holds for that time only. `unit` may name several columns, as ``"state,county"``,
        and so may `period`, as ``"year,month,day"``. Without `unit`, all make one curve.
    by
        ``"year"``, ``"quarter"``, ``"month"``, ``"week"`` or ``"day"``, where `period` holds dates.
    as_of
        The column of the dates on which the events were reported. The result is then a table of
        versions, for `nowcast`: a row with the count so far for each date on which it changed.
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
    given: dict[str, Any] = locals() | {"kind": read_kinds(kind)}
    tally = Tally(*(given[name] for name in Tally._fields))
    table = columns.tidy_frame(events)
    counted = count_events(table, units, tally, ReadOptions())
    counted.panel.attrs["unmatched"] = table.index.get_indexer(counted.unmatched.index).tolist()
    return with_notes(counted.panel, counted.notes)
