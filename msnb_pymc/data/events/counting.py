"""Counting events by unit and period, zeros included."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_choice, listing, plural
from ...notes import Kind, Note, of_kind, with_notes
from .. import checks, columns, expression, limits
from ..keys import told_format
from ..neighbours import names_of
from ..spellings import check_spelling
from ..syntax import hide_names, parse
from . import places
from .places import Keyed
from .timing import BINS, Periods, are_years, find_periods


class Tally(NamedTuple):
    """See `count`."""

    period: str
    unit: str | None = None
    by: str | None = None
    where: str | None = None
    sum: str | None = None
    route: str | None = None
    at: str | None = None
    from_: str | None = None
    to: str | None = None
    period_format: str | None = None


class Counted(NamedTuple):
    panel: pd.DataFrame
    unit: str  # the names of its key columns
    period: str
    unmatched: pd.DataFrame  # those events, with the reason
    events: int  # that passed `where`
    notes: list[Note]


def both_names(text: str) -> tuple[str, str]:
    """A column's name among the events and among the units, from ``a`` or ``a=b``."""
    own, _, other = text.partition("=")
    return own.strip(), (other or own).strip()


def _column(frame: pd.DataFrame, name: str, whose: str) -> pd.Series:
    try:
        found = columns.find(name, frame.columns)
    except InputError as error:
        hint = "For a column with two names, write EVENTS_NAME=UNITS_NAME."
        raise InputError(f"In the {whose}: {error} {hint}") from error
    return columns.plain(frame, found)


def _check(tally: Tally, has_units: bool) -> None:
    if tally.by is not None:
        check_choice("length of period", tally.by, list(BINS))
    check_spelling(tally.period_format)
    placing = [name is not None for name in (tally.route, tally.at, tally.from_, tally.to)]
    if any(placing) and not (all(placing) and has_units):
        raise InputError("Placing by milepost needs all of --units, --route, --at, --from and --to.")
    if not any(placing) and tally.unit is None:
        raise InputError("Name the events' unit with --unit, or place them with --route and --at.")


class _Dating(NamedTuple):
    """The `when` of `places`, for each row of the units and for each period."""

    of_rows: np.ndarray
    of_periods: np.ndarray
    column: str | None = None  # of the units, if it names the very periods
    notes: tuple[str, ...] = ()


def _dating(units: pd.DataFrame, periods: Periods, tally: Tally) -> _Dating:
    name = both_names(tally.period)[1]
    if "=" not in tally.period and not columns.match_name(name, units.columns):
        return _Dating(np.zeros(len(units), int), np.zeros(len(periods.labels), int))
    column = _column(units, name, "units")
    if (empty := column.isna().to_numpy()).any():
        raise InputError(f"The units' {name!r} is empty in {columns.rows_text(units.index, empty)}.")
    by_year = are_years(column) and periods.years is not None and tally.by != "year"
    if tally.by is not None and not are_years(column):
        theirs = find_periods(units, str(column.name), tally.by, tally.period_format)
        column = pd.Series(theirs.labels[theirs.at], name=column.name)
    codes, found = pd.factorize(column)
    merged, names = pd.factorize(names_of(found))
    of_periods = pd.Index(names).get_indexer(names_of(periods.years if by_year else periods.labels))
    if (of_periods < 0).all():
        raise InputError(
            f"The units' {name} ({listing(found, 3)}) names none of the events' periods "
            f"({listing(periods.labels, 3)}). For dates, give --by."
        )
    beyond = names[~np.isin(np.arange(len(names)), of_periods)]
    text = f"The units' rows for {listing(sorted(beyond))} are left out: the events do not cover then."
    exact = None if by_year else str(column.name)
    return _Dating(merged[codes], of_periods, exact, (text,) * bool(len(beyond)))


def _cells(dating: _Dating) -> tuple[np.ndarray, np.ndarray]:
    """The row of the units and the period of every cell of the panel."""
    rows = pd.DataFrame({"when": dating.of_rows, "row": range(len(dating.of_rows))})
    periods = pd.DataFrame({"when": dating.of_periods, "period": range(len(dating.of_periods))})
    size = periods["when"].map(rows["when"].value_counts()).sum()
    limits.check("cells", size, limits.PANEL_CELLS, "Use longer periods, with --by.")
    cells = rows.merge(periods, on="when")
    return cells["row"].to_numpy(), cells["period"].to_numpy()


def _place(
    events: pd.DataFrame, units: pd.DataFrame, when: np.ndarray, dating: _Dating, tally: Tally
) -> tuple[np.ndarray, pd.Series, list[pd.Series]]:
    """Each event's row of the units or -1, the units' ids, and the events' columns that were read."""
    names = both_names(str(tally.route or tally.unit))
    theirs = Keyed(_column(events, names[0], "events"), when)
    own = Keyed(_column(units, names[1], "units"), dating.of_rows)
    if tally.route is None:
        return places.by_id(own, theirs), own.ids, [theirs.ids]
    at = _column(events, str(tally.at), "events")
    begin, end = (columns.numbers(_column(units, str(n), "units")) for n in (tally.from_, tally.to))
    rows = places.by_milepost(own, begin, end, theirs, columns.numbers(at))
    if tally.unit is None:
        name = "segment_id" if columns.match_name("segment", units.columns) else "segment"
        ids = pd.Series(places.segment_names(own.ids, begin, end), units.index, name=name)
    else:
        ids = _column(units, both_names(tally.unit)[1], "units")
    places.check_unique(Keyed(ids, dating.of_rows))
    return rows, ids, [theirs.ids, at]


def _excluded(panel: pd.DataFrame, known: dict[str, str], names: pd.Index, where: str) -> np.ndarray:
    """Cells that `where` rules out by their keys alone. Their counts are unknown, not zero.

    `known` maps the events' names of the keys to the panel's.
    """
    condition = expression.Expression(parse(hide_names(where, names)), names)
    keys = {columns.match_name(own, names): other for own, other in known.items()}
    unknown = pd.Series(np.nan, panel.index, dtype=object)
    read = {s.key: columns.plain(panel, keys[s.key]) if s.key in keys else unknown for s in condition.sources}
    false = columns.numbers(condition(pd.DataFrame(read, panel.index))) == 0
    return false & (not panel["count"][false].any())


def _reasons(read: list[pd.Series], dated: np.ndarray, lost: np.ndarray, by_route: bool) -> np.ndarray:
    reasons = np.full(lost.sum(), "on no segment" if by_route else "no such unit", dtype=object)
    reasons[~dated[lost]] = "in a period that the units lack"
    for column in read:
        reasons[column.isna().to_numpy()[lost]] = f"{column.name} is empty"
    return reasons


def _about_unmatched(unmatched: pd.DataFrame, read: list[pd.Series], total: int) -> str:
    reasons = listing(f"{size:,} {why}" for why, size in unmatched.iloc[:, -1].value_counts().items())
    examples = (
        f"row {row} ({', '.join(f'{column.name} {column[row]}' for column in read)})"
        for row in unmatched.index[:3]
    )
    return (
        f"{len(unmatched):,} of {plural(total, 'event')} match no unit and are not in the panel "
        f"({reasons}), such as {'; '.join(examples)}."
    )


def _events_own_units(events: pd.DataFrame, tally: Tally, notes: list[str]) -> pd.DataFrame:
    own, other = both_names(str(tally.unit))
    ids = columns.labels(_column(events, own, "events").dropna())
    notes.append(
        "Only units with an event are known, so those with none are missing and the panel has too "
        "few zeros. Give all units with --units (units= in Python)."
    )
    return pd.DataFrame({other: pd.factorize(ids, sort=True)[1]})


def count_events(events: pd.DataFrame, units: pd.DataFrame | None, tally: Tally) -> Counted:
    _check(tally, units is not None)
    everything, notes = events, list[str]()
    timed = _column(events, both_names(tally.period)[0], "events")
    units = _events_own_units(events, tally, notes) if units is None else units
    if taken := columns.match_name("count", units.columns):
        raise InputError(f"The units already have a column {taken!r}. Rename it or leave it out.")
    kept = np.ones(len(events), bool) if tally.where is None else expression.select_rows(events, tally.where)
    spelling = tally.period_format or told_format(str(timed.name), events)
    periods = find_periods(events, str(timed.name), tally.by, spelling)
    dating, events, at = _dating(units, periods, tally), events[kept], periods.at[kept]
    when = np.where(at < 0, -1, dating.of_periods[at])
    rows, ids, read = _place(events, units, when, dating, tally)
    read.append(timed[kept])
    weights = np.ones(len(events))
    if tally.sum is not None:
        read.append(_column(events, tally.sum, "events"))
        weights = checks.read_counts(read[-1])
    lost = (rows < 0) | np.isnan(weights)
    cell_row, cell_period = _cells(dating)
    order = np.lexsort((cell_period, pd.factorize(ids)[0][cell_row]))
    cell_row, cell_period, width = cell_row[order], cell_period[order], len(periods.labels)
    cell = pd.Index(cell_row * width + cell_period).get_indexer((rows * width + at)[~lost])
    period = dating.column or tally.by or str(timed.name)
    keys = {
        str(ids.name): columns.labels(ids).to_numpy()[cell_row],
        period: periods.labels[cell_period],
        "count": np.bincount(cell, weights[~lost], len(cell_row)).astype(np.int64),
    }
    if period in units and dating.column is None:
        raise InputError(f"The units have a column {period!r}. Write --period {timed.name}={period}.")
    rest = units.drop(columns=list(keys), errors="ignore").iloc[cell_row].reset_index(drop=True)
    panel = pd.concat([pd.DataFrame(keys), rest], axis=1)
    if tally.where is not None:
        known = dict([both_names(str(tally.route or tally.unit))])
        known |= {} if tally.by and not are_years(timed) else {str(timed.name): period}
        left_out = _excluded(panel, known, everything.columns, tally.where)
        if tally.by and str(timed.name).casefold() in tally.where.casefold() and (at >= 0).any():
            left_out |= (cell_period < at[at >= 0].min()) | (cell_period > at.max())
        panel = panel[~left_out].reset_index(drop=True)
    totals = panel.groupby(period, sort=False)["count"].sum()
    if (silent := totals == 0).any() and totals.median() >= 10:
        notes.append(
            f"No unit has an event in {listing(totals.index[silent])}. If the list does not cover "
            "then, leave those rows out: they are no true zeros."
        )
    reason = "reason_" if "reason" in events else "reason"
    unmatched = events[lost].assign(**{reason: _reasons(read, when >= 0, lost, tally.route is not None)})
    notes += [*periods.notes, *dating.notes]
    notes += [_about_unmatched(unmatched, read, len(events))] if lost.any() else []
    panel.attrs = {columns.DOUBTS: units.attrs[columns.DOUBTS]} if columns.DOUBTS in units.attrs else {}
    return Counted(panel, str(ids.name), period, unmatched, len(events), of_kind(Kind.DATA, notes))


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
    given: dict[str, Any] = {name: value for name, value in locals().items() if name in Tally._fields}
    table = columns.tidy_frame(events)
    counted = count_events(table, None if units is None else columns.tidy_frame(units), Tally(**given))
    counted.panel.attrs["unmatched"] = table.index.get_indexer(counted.unmatched.index).tolist()
    return with_notes(counted.panel, counted.notes)
