"""Finding each event's row in a table of units: by its id, or by its route and milepost.

An event's `when` and a row's `held` are numbers that must be equal for the two to match. They are 0
throughout if the table holds for all periods. A segment holds its beginning and not its end.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..frames import columns
from ..panel.neighbours import names_of
from .request import Tally, both_names, column_of
from .unit_ids import ids_in


class Span(NamedTuple):
    column: str  # of the events' mileposts
    begin: np.ndarray  # of each row of the units
    end: np.ndarray


class Placed(NamedTuple):
    rows: np.ndarray  # each event's row of the units, or -1
    ids: pd.Series  # of the units' rows
    read: list[pd.Series]  # the events' columns that decided it
    key_names: dict[str, str]  # the units' name for the events' route or id
    reasons: np.ndarray | str  # why an event has no row
    span: Span | None = None
    notes: tuple[str, ...] = ()


def mileposts(column: pd.Series) -> np.ndarray:
    """Without the noise of single precision or of sums, which would move events at a boundary."""
    values = columns.numbers(column)
    finite = values[np.isfinite(values)]
    noise = np.abs(finite) * np.finfo(np.float32).eps
    for decimals in range(5):
        resolved = noise.max(initial=0) < 0.09 * 10.0**-decimals
        if resolved and (np.abs(finite - finite.round(decimals)) <= noise).all():
            return values.round(decimals)
    return values.round(9)


def matched(own: pd.Series, theirs: pd.Series, advice: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a number for each name in a column of the units; and that of each of the events', or
    -1.
    """
    if (empty := own.isna().to_numpy()).any():
        rows = columns.rows_text(own.index, empty)
        raise InputError(f"Column {own.name!r} of the units is empty in {rows}.")
    of_units, listed = pd.factorize(own)
    of_events, named = pd.factorize(theirs)
    merged, names = pd.factorize(names_of(listed))
    found = np.append(pd.Index(names).get_indexer(names_of(named)), -1)
    if (found < 0).all():
        raise InputError(
            f"No {theirs.name} of the events ({listing(named, 3)}) is a {own.name} of the units "
            f"({listing(listed, 3)}). {advice}"
        )
    return merged[of_units], found[of_events]


def _check_unique(ids: pd.Series, when: np.ndarray) -> None:
    twice = pd.DataFrame({"id": ids.to_numpy(), "when": when}).duplicated(keep=False)
    if twice.any():
        rows = columns.rows_text(ids.index, twice.to_numpy(), ids)
        raise InputError(
            f"The units have the same {ids.name} more than once, in {rows}. Each needs one "
            "row, or one for each period: name that column as in --period crash_year=year."
        )


def _by_milepost(
    routes: pd.Series, own: np.ndarray, span: Span, theirs: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Return each event's row, or -1.

    `own` and `theirs` number the roads of the units and the events.
    """
    _, begin, end = span
    if (bad := ~(begin <= end) | np.isinf(end - begin)).any():
        raise InputError(
            f"A segment must have both ends, and not end before it begins: see "
            f"{columns.rows_text(routes.index, bad)} of the units."
        )
    order = np.lexsort((begin, own))
    order = order[begin[order] < end[order]]
    if not order.size:
        raise InputError("No segment has any length. Check --from and --to.")
    earlier, later = order[:-1], order[1:]
    if (overlap := (own[earlier] == own[later]) & (begin[later] < end[earlier])).any():
        a, b = earlier[overlap][0], later[overlap][0]
        raise InputError(
            f"Segments overlap in {plural(int(overlap.sum()), 'place')}, where an event could "
            f"belong to either. On {routes.name} {routes.iloc[a]}, row {routes.index[a]} "
            f"runs from {begin[a]:.12g} to {end[a]:.12g} and row {routes.index[b]} from "
            f"{begin[b]:.12g} to {end[b]:.12g}. If they are of different years, name that column "
            "as in --period crash_year=year, or give a file for each year with the year in its "
            "name; if of different directions, make those routes."
        )
    # Complex numbers sort by their real part, then their imaginary one.
    beginnings = own[order] + 1j * begin[order]
    before = np.searchsorted(beginnings, theirs + 1j * np.nan_to_num(at), side="right") - 1
    row = order[before.clip(0)]
    return np.where((own[row] == theirs) & (begin[row] <= at) & (at < end[row]), row, -1)


def segment_names(routes: pd.Series, span: Span) -> np.ndarray:
    """Name each segment after its route and ends, so that it has one name in every year."""

    def spelled(values: Any, form: str) -> np.ndarray:
        codes, found = pd.factorize(values)
        return np.array(list(map(form.format, found)), dtype=object)[codes]

    ends = spelled(span.begin, "_{:.12g}") + spelled(span.end, "_{:.12g}")
    return spelled(columns.labels(routes), "{!s}") + ends


def place(
    events: pd.DataFrame, units: pd.DataFrame, when: np.ndarray, held: np.ndarray, tally: Tally
) -> Placed:
    names = both_names(str(tally.route or tally.unit))
    named, listed = column_of(events, names[0], "events"), column_of(units, names[1], "units")
    own, theirs = matched(listed, named, "Spell them alike in both files.")
    width = max(held.max(), when.max()) + 1
    own, theirs = own * width + held, np.where((theirs < 0) | (when < 0), -1, theirs * width + when)
    key_names = {str(named.name): str(listed.name)}
    if tally.route is None:
        _check_unique(listed, held)
        rows = pd.Index(own).get_indexer(theirs)
        return Placed(rows, listed, [named], key_names, "of no known unit")
    at = column_of(events, str(tally.at), "events")
    ends = (mileposts(column_of(units, str(one), "units")) for one in (tally.from_, tally.to))
    span = Span(str(at.name), *ends)
    rows = _by_milepost(listed, own, span, theirs, mileposts(at))
    if tally.unit is None:
        name = "segment_id" if columns.match_name("segment", units.columns) else "segment"
        ids = pd.Series(segment_names(listed, span), units.index, name=name)
    else:
        ids = ids_in(units, both_names(tally.unit)[1], "units")
        _check_unique(ids, held)
    return Placed(rows, ids, [named, at], key_names, "on no segment", span)
