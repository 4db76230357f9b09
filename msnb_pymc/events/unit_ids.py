"""The ids of units and routes: in several columns, in several spellings, or codes for no place."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option
from ..frames import columns
from ..panel.misreading import alike_units
from ..panel.neighbours import names_of
from ..panel.unit_names import joined, key, loose_key, matches, named_columns
from ..reading.tables import values
from .request import Tally, both_names, column_of

_NO_PLACE = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>", "\\N", ".")
_CODE = re.compile(r"-\d+|9{3,}")
_SCIENTIFIC = re.compile(r"\d([.,]\d{1,5})?E\+\d\d")  # as Excel shows twelve digits or more
_NO_UNITS = (
    "A unit with no event at all is not in the list, so the panel lacks it. If there are such "
    "units, a model will see too few zeros: name them all in a file for --units (units= in Python)."
)


class Named(NamedTuple):
    """Both tables, each with its ids in one column."""

    events: pd.DataFrame
    units: pd.DataFrame
    notes: list[str]


def _parts(frame: pd.DataFrame, name: str, whose: str) -> list[pd.Series]:
    is_one = columns.match_name(name, frame.columns) or not columns.parts(name)
    names = named_columns(name, frame.columns) or ([name] if is_one else columns.parts(name))
    return [column_of(frame, one, whose) for one in names]


def _joined(parts: list[pd.Series], name: str) -> pd.Series:
    return parts[0] if len(parts) == 1 else joined(pd.concat(parts, axis=1)).rename(name)


def ids_in(frame: pd.DataFrame, name: str, whose: str) -> pd.Series:
    """Return one column, or those that ``a,b`` names, as ``a, b``."""
    return _joined(_parts(frame, name, whose), name)


def shortened(ids: pd.Series, rows: np.ndarray) -> InputError:
    return InputError(
        f"The ids in {ids.name!r} have lost their last digits, as when a spreadsheet saves long "
        f"numbers as 2.023E+11, so different ones are now the same: see "
        f"{columns.rows_text(ids.index, rows, ids)}. Export the file again with that column as "
        "text, and do not save it from a spreadsheet."
    )


def check_not_shortened(ids: pd.Series) -> None:
    found = [one for one in ids.dropna().unique() if _SCIENTIFIC.fullmatch(str(one))]
    if found:
        raise shortened(ids, ids.isin(found).to_numpy())


def _are_letter_codes(names: pd.Index) -> bool:
    """Say whether the ids are codes of two letters, among which NA may be Namibia or Naples."""
    return len(names) > 1 and bool(names.str.fullmatch("[A-Z]{2}").mean() > 0.5)


def _placeless(column: pd.Series, listed: pd.Series | None, missing: Collection[str]) -> pd.Series:
    """Say which of the events' ids say that the place is unknown. A listed unit is a place."""
    found = column.dropna().unique()
    names = names_of(found)
    unknown = names.isin(_NO_PLACE)
    if _are_letter_codes(names) and listed is None:
        unknown &= names != "NA"
    unknown |= names.str.casefold().isin([code.casefold() for code in missing])
    if listed is not None:
        unknown &= ~names.isin(names_of(listed.dropna().unique()))
    return column.isin(found[unknown])


def _suspects(ids: pd.Series) -> list[str]:
    names = names_of(ids.dropna().unique())
    if _are_letter_codes(names):
        words = [name for name in names if name == "NA"]
    else:
        words = [n for n in names if not values.is_word(n) and not re.search(r"\d", n)]
    odd = [*words, *filter(_CODE.fullmatch, names)]
    if not odd and ids.hasnans:
        return [f"Events with an empty {ids.name} are counted as a place of their own."]
    if not odd:
        return []
    return [
        f"The {ids.name} {listing(map(repr, odd))} is counted as a place. If it is a code for an "
        f"unknown one, read the events with {option('missing', odd[0])}."
    ]


def _respelled(ids: pd.Series, listed: pd.Series | None) -> tuple[pd.Series, list[str]]:
    """Ids take the units' spelling, or else the commonest, if only case or spacing differs.

    A list of units also settles leading zeros, which spreadsheets drop.
    """
    found = ids.value_counts().index
    names = names_of(found)
    if listed is not None:
        known = names_of(listed.dropna().unique())
        changed = matches(names, known, loose_key) | matches(names, known)
    else:
        changed = matches(names, names[~names.map(key).duplicated()])
    if not changed:
        return ids, []
    note = (
        f"Spellings of {ids.name} that differ only in case, spacing or leading zeros were counted "
        f"as one: {listing((f'{old!r} as {new!r}' for old, new in changed.items()), 3)}. Units "
        "that --units lists apart stay apart."
    )
    spelled = pd.Series([changed.get(name, name) for name in names], found, dtype=object)
    return ids.map(spelled).astype(object), [note]


def _units_among(parts: list[pd.Series], ids: pd.Series, name: str) -> pd.DataFrame:
    """List the units that occur, with the columns that their ids join."""
    both = {str(part.name): part for part in parts if len(parts) > 1}
    found = pd.DataFrame({name: columns.labels(ids), **both}).dropna(subset=name)
    return found.drop_duplicates(name).sort_values(name, ignore_index=True)


def name_places(
    events: pd.DataFrame, units: pd.DataFrame | None, tally: Tally, missing: Collection[str]
) -> Named:
    """`missing` are the user's codes for an empty cell, which the reader leaves in ids."""
    own, other = both_names(str(tally.route or tally.unit))
    parts = _parts(events, own, "events")
    listed = [] if units is None else _parts(units, other, "units")
    paired = listed if len(listed) == len(parts) else [None] * len(parts)
    unknown = [_placeless(*pair, missing) for pair in zip(parts, paired, strict=True)]
    for part in parts:
        check_not_shortened(part)
    notes: list[str] = []
    if len(parts) == len(listed) > 1:  # the leading zeros of each part count apart
        parts, of_parts = map(list, zip(*map(_respelled, parts, listed), strict=True))
        notes += [note for own in of_parts for note in own]
    ids = _joined(parts, own).mask(np.any(unknown, axis=0))
    if ids.isna().all():
        raise InputError(f"The events' {own!r} is empty, or a code for that, in every row.")
    known = _joined(listed, other) if listed else None
    ids, of_whole = _respelled(ids, known)
    notes += of_whole
    events = events.assign(**{str(ids.name): ids})
    if units is not None and known is not None:
        return Named(events, units.assign(**{str(known.name): known}), notes)
    notes += [_NO_UNITS, *(note for part in parts for note in _suspects(part[ids.notna()]))]
    notes += alike_units(own, pd.Index(ids.dropna().unique()))
    return Named(events, _units_among(parts, ids, other), notes)
