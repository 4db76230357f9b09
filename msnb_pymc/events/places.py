"""Finding each event's row in a table of units: by its id, or by its route and milepost.

`when` is a number for each row and each event, which must be equal for the two to match. It is 0
throughout if the table holds for all periods.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..frames import columns
from ..panel.neighbours import names_of
from .request import Tally, both_names, column_of


class Keyed(NamedTuple):
    ids: pd.Series  # of units, or of routes
    when: np.ndarray


class Span(NamedTuple):
    column: str  # of the events' mileposts
    begin: np.ndarray  # of each row of the units
    end: np.ndarray


class Placed(NamedTuple):
    rows: np.ndarray  # each event's row of the units, or -1
    ids: pd.Series  # of the units' rows
    read: list[pd.Series]  # the events' columns that decided it
    key_names: dict[str, str]  # the units' name for the events' route or id
    span: Span | None = None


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


def _groups(units: Keyed, events: Keyed) -> tuple[np.ndarray, np.ndarray]:
    """A number for each id and `when` of the units' rows; and each event's, or -1."""
    if (empty := units.ids.isna().to_numpy()).any():
        rows = columns.rows_text(units.ids.index, empty)
        raise InputError(f"Column {units.ids.name!r} of the units is empty in {rows}.")
    own, ids = pd.factorize(units.ids)
    theirs, named = pd.factorize(events.ids)
    merged, names = pd.factorize(names_of(ids))
    found = np.append(pd.Index(names).get_indexer(names_of(named)), -1)
    if (found < 0).all():
        raise InputError(
            f"No {events.ids.name} of the events ({listing(named, 3)}) is a {units.ids.name} of "
            f"the units ({listing(ids, 3)}). They are matched by name, leading zeros included."
        )
    span, of_events = max(units.when.max(), events.when.max()) + 1, found[theirs]
    placed = (of_events >= 0) & (events.when >= 0)
    return merged[own] * span + units.when, np.where(placed, of_events * span + events.when, -1)


def check_unique(units: Keyed) -> None:
    twice = pd.DataFrame({"id": units.ids.to_numpy(), "when": units.when}).duplicated(keep=False)
    if twice.any():
        rows = columns.rows_text(units.ids.index, twice.to_numpy(), units.ids)
        raise InputError(
            f"The units have the same {units.ids.name} more than once, in {rows}. Each needs one "
            "row, or one for each period: name that column as in --period crash_year=year."
        )


def by_id(units: Keyed, events: Keyed) -> np.ndarray:
    """Each event's row, or -1."""
    own, theirs = _groups(units, events)
    check_unique(units)
    return pd.Index(own).get_indexer(theirs)


def _check_segments(units: Keyed, begin: np.ndarray, end: np.ndarray) -> None:
    if (bad := ~(begin <= end) | np.isinf(end - begin)).any():
        raise InputError(
            f"A segment must have both ends, and not end before it begins: see "
            f"{columns.rows_text(units.ids.index, bad)} of the units."
        )


def by_milepost(
    units: Keyed, begin: np.ndarray, end: np.ndarray, events: Keyed, at: np.ndarray
) -> np.ndarray:
    """Each event's row, or -1. A segment holds its beginning and not its end."""
    own, theirs = _groups(units, events)
    _check_segments(units, begin, end)
    order = np.lexsort((begin, own))
    order = order[begin[order] < end[order]]
    if not order.size:
        raise InputError("No segment has any length. Check --from and --to.")
    earlier, later = order[:-1], order[1:]
    if (overlap := (own[earlier] == own[later]) & (begin[later] < end[earlier])).any():
        a, b = earlier[overlap][0], later[overlap][0]
        raise InputError(
            f"Segments overlap in {plural(int(overlap.sum()), 'place')}, where an event could "
            f"belong to either. On {units.ids.name} {units.ids.iloc[a]}, row {units.ids.index[a]} "
            f"runs from {begin[a]:.12g} to {end[a]:.12g} and row {units.ids.index[b]} from "
            f"{begin[b]:.12g} to {end[b]:.12g}. If they are of different years, name that column "
            "as in --period crash_year=year; if of different directions, make those routes."
        )
    # Complex numbers sort by their real part, then their imaginary one.
    beginnings = own[order] + 1j * begin[order]
    before = np.searchsorted(beginnings, theirs + 1j * np.nan_to_num(at), side="right") - 1
    row = order[before.clip(0)]
    return np.where((own[row] == theirs) & (begin[row] <= at) & (at < end[row]), row, -1)


def segment_names(route: pd.Series, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The same for a segment in every year that it has the same ends."""
    parts = []
    for values, spell in (
        (columns.labels(route), str),
        (begin, "{:.12g}".format),
        (end, "{:.12g}".format),
    ):
        codes, found = pd.factorize(values)
        parts.append(np.array([spell(value) for value in found], dtype=object)[codes])
    return parts[0] + "_" + parts[1] + "_" + parts[2]


def place(
    events: pd.DataFrame, units: pd.DataFrame, when: tuple[np.ndarray, np.ndarray], tally: Tally
) -> Placed:
    """`when` is the events', then the units'."""
    names = both_names(str(tally.route or tally.unit))
    theirs = Keyed(column_of(events, names[0], "events"), when[0])
    own = Keyed(column_of(units, names[1], "units"), when[1])
    key_names = {str(theirs.ids.name): str(own.ids.name)}
    if tally.route is None:
        return Placed(by_id(own, theirs), own.ids, [theirs.ids], key_names)
    at = column_of(events, str(tally.at), "events")
    begin, end = (mileposts(column_of(units, str(one), "units")) for one in (tally.from_, tally.to))
    rows = by_milepost(own, begin, end, theirs, mileposts(at))
    if tally.unit is None:
        name = "segment_id" if columns.match_name("segment", units.columns) else "segment"
        ids = pd.Series(segment_names(own.ids, begin, end), units.index, name=name)
    else:
        ids = column_of(units, both_names(tally.unit)[1], "units")
        check_unique(Keyed(ids, own.when))
    return Placed(rows, ids, [theirs.ids, at], key_names, Span(str(at.name), begin, end))
