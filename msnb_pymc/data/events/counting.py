"""Counting events by unit and period, zeros included."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...notes import Kind, Note, of_kind, with_notes
from .. import checks, columns, expression
from ..keys import told_format
from . import places, unmatched
from .cells import Cells, all_cells, find_dating
from .reach import Condition, Reach, find_reach
from .tally import Tally, both_names, check, column_of
from .timing import Periods, find_periods

_SURE_TO_BE_SEEN = 15  # events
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


def _within_reach(panel: pd.DataFrame, reach: Reach, notes: list[str]) -> pd.DataFrame:
    """A cell with a count was within reach after all, as under notna(), and then none goes."""
    if panel["count"][reach.none].any():
        return panel
    if reach.part.any():
        unit, period = (panel.loc[reach.part, key].unique() for key in panel.columns[:2])
        notes.append(
            f"--where covers only part of the days or mileposts of "
            f"{plural(int(reach.part.sum()), 'row')} ({listing(unit, 3)} in {listing(period, 3)}), "
            "so their counts are too low. Leave them out, or cut at their ends."
        )
    return panel[~reach.none].reset_index(drop=True)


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
    iso = events if periods.dates is None else events.assign(**{periods.column: periods.dates})
    when = np.where(at < 0, -1, dating.of_periods[at])
    placed = places.place(events, units, (when, dating.of_rows), tally)
    read, weights = [*placed.read, timed], np.ones(len(events))
    if tally.sum is not None:
        read.append(column_of(events, tally.sum, "events"))
        weights = checks.read_counts(read[-1])
    kept = expression.select_rows(iso, tally.where) if tally.where else np.ones(len(events), bool)
    found, cells = kept & (placed.rows >= 0) & ~np.isnan(weights), all_cells(dating, placed.ids)
    first = {
        str(placed.ids.name): columns.labels(placed.ids).to_numpy()[cells.row],
        period: periods.labels[cells.period],
        "count": _counts(cells, periods, Cells(placed.rows[found], at[found]), weights[found]),
    }
    panel, size, lost = _panel(units, cells, first), int(kept.sum()), kept & ~found
    left_out = unmatched.with_reasons(events[lost], read, when[lost] >= 0, tally.route is not None)
    notes += [unmatched.in_words(left_out, read, size)] if lost.any() else []
    if tally.where:
        reach = find_reach(Condition(tally.where, iso), iso, units, placed, periods, cells)
        panel = _within_reach(panel, reach, notes)
    routes = list(placed.key_names.values()) if tally.route else []
    notes += [*periods.notes, *dating.notes, *_silences(panel, [period, *routes])]
    return Counted(panel, str(placed.ids.name), period, left_out, size, of_kind(Kind.DATA, notes))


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
