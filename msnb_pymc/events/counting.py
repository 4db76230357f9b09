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
    """What was decided of each row of the events."""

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
                f"There is no event with {key} {listing(silent.index[silent])}. Is a file missing? "
                "If the list does not cover that, leave those rows out, because their zeros are "
                "false."
            )


def _uncovered(panel: pd.DataFrame, beyond: pd.Series) -> Iterator[str]:
    """Warn of the units that lie `beyond` all those with an event, if they should have had many."""
    ids = panel[panel.columns[0]]
    outside = ids.isin(columns.labels(beyond)) & ~ids.isin(ids[panel["count"] > 0])
    if outside.sum() * panel["count"].mean() >= _SURE_TO_BE_SEEN:
        yield (
            f"The shapes reach beyond the events, by {plural(ids[outside].nunique(), 'unit')} with "
            f"none: {listing(ids[outside].unique())}. If the list does not cover them, leave them "
            "out, because their zeros are false."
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
    """Count a list of crashes or cases by unit and period, zeros included.

    A column that `events` and `units` name differently is written with both names, as in
    ``"rd_inv=road_inv"``.

    Parameters
    ----------
    events : DataFrame
        A table with a row for each event.
    period : str
        The events' year or date, or several columns, as ``"year,month,day"``. If `units` has that
        column too, each of its rows holds for that period only.
    unit : str, optional
        The events' site or district, or several columns, as ``"state,county"``. Without it or a
        route, all events make one series.
    by : {"year", "quarter", "month", "week", "day"}, optional
        The periods to make, where `period` holds dates.
    where : str, optional
        A condition that chooses the events, such as ``"severity == 'fatal'"``.
    sum : str, optional
        A column of counts to add up, in place of counting rows.
    units : DataFrame or shapes, optional
        The inventory of all units, with their covariates. Without it, a unit with no event is
        missing.
    route, at : str, optional
        The events' route and milepost, by which they are placed on the segments of `units`.
    from_, to : str, optional
        The inventory's mileposts. A segment holds its beginning and not its end.
    period_format : str, optional
        How ambiguous periods are written, as for `fit`. Weeks are ISO's unless this is ``"mmwr"``.
    distinct : str, optional
        The column of an event's id, where an event has several rows. It then counts once.
    since, until : str, int or date, optional
        The first and last day or period that the list covers. By default those come from the
        events.
    longitude, latitude : str, optional
        The events' coordinates in degrees. `units` are then shapes, or a table of points. An event
        goes to the area that holds it, or else to the nearest shape.
    within : float, optional
        How near that shape must be, in metres. By default it is 76 for lines and points, and 0 for
        areas.
    shape_id : str, optional
        The shapes' column of ids. By default it is the first that tells them all apart.
    as_of : str, optional
        The column of the dates on which the events were reported. The result then has each count as
        it was known on each date, for `nowcast`.
    window : float, optional
        A length. Events are then counted in windows of that length along each route, in place of
        the inventory's segments.
    kind : dict, optional
        Kinds of event to count in columns of their own, as in ``{"KA": "severity <= 2"}``.

    Returns
    -------
    DataFrame
        A row for each unit and period, with ``count``, any kinds, and the columns of `units`.
        ``attrs["unmatched"]`` has the positions of the events that matched no unit. If `units`
        stops listing a unit, ``left_inventory`` is 1 in its rows.

    Examples
    --------
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> crashes = pd.DataFrame({"route": "A", "mp": [0.1, 0.2, 1.2], "year": 2024,
    ...                         "hurt": [1, 0, 0]})
    >>> roads = pd.DataFrame({"route": ["A"], "begin": [0], "end": [1.5]})
    >>> places = {"route": "route", "at": "mp", "from_": "begin", "to": "end"}
    >>> kind = {"injury": "hurt > 0"}
    >>> panel = ms.count(crashes, units=roads, period="year", window=0.5, kind=kind, **places)
    >>> panel[["segment", "count", "injury"]]
       segment  count  injury
    0  A_0_0.5      2       1
    1  A_0.5_1      0       0
    2  A_1_1.5      1       0
    """
    given: dict[str, Any] = locals() | {"kind": read_kinds(kind)}
    tally = Tally(*(given[name] for name in Tally._fields))
    table = columns.tidy_frame(events)
    counted = count_events(table, units, tally, ReadOptions())
    counted.panel.attrs["unmatched"] = table.index.get_indexer(counted.unmatched.index).tolist()
    return with_notes(counted.panel, counted.notes)
