"""Events that have several rows, as a crash has when it is joined to its vehicles."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import InputError, option, plural
from ..formulas.groups import level_text
from ..frames import columns
from .countable import Cells
from .unit_ids import check_not_shortened, shortened

_EVENT = r"crash|acc(ident)?|collision|case|report|incident|event"
_ID = r"id|no|nr|nbr|num(ber)?|index|ref(erence)?|key"
_NAMES_AN_EVENT = re.compile(
    rf"({_EVENT})[\W_]*({_ID})|({_ID}|st)[\W_]*({_EVENT})|crn", re.IGNORECASE
)
_NAMES_AN_ID = re.compile(rf"(.*[\W_])?({_ID})|.*(?-i:[a-z]I[dD])|({_ID})[\W_].*", re.IGNORECASE)


def _check_whole(ids: pd.Series, keys: pd.DataFrame) -> None:
    """Refuse an id of twelve digits or more that has only six, and is in several cells."""
    check_not_shortened(ids)
    numbers = columns.parsed(ids).to_numpy()
    long = np.where(np.isfinite(numbers) & (numbers >= 1e11), numbers, np.nan)
    last_shown = 10 ** (np.floor(np.log10(long)) - 5)
    is_round = np.abs(long / last_shown - np.round(long / last_shown)) < 1e-9
    shared = keys[is_round].drop_duplicates(["id", "row", "period"])["id"]
    if shared.duplicated().any():
        raise shortened(ids, ids.isin(shared[shared.duplicated()]).to_numpy())


def about_merging(ids: pd.Series, repeated: np.ndarray, kept: np.ndarray) -> Iterator[str]:
    if repeated.any():
        sizes = ids[repeated].value_counts()
        yield (
            f"--distinct counted {plural(int(kept.sum()), 'row')} as "
            f"{plural(int((kept & ~repeated).sum()), 'event')}, since rows share a {ids.name} in "
            f"one unit and period. The most repeated is {level_text(sizes.index[0])}, with "
            f"{plural(int(sizes.iloc[0]), 'further row')}."
        )


def in_several_cells(ids: pd.Series, found: np.ndarray) -> Iterator[str]:
    """A case whose date or unit was corrected may still have its old row."""
    if (again := found & ids.where(found).duplicated().to_numpy()).any():
        yield (
            f"{plural(int(again.sum()), 'row')} repeat a {ids.name} in another unit or period, and "
            f"were counted again: {columns.rows_text(ids.index, again, ids)}. If they correct "
            "earlier rows, remove those."
        )


def are_repeats(
    ids: pd.Series, at: Cells, kept: np.ndarray, summed: pd.Series | None
) -> np.ndarray:
    """Say which `kept` rows have the id of an earlier one in their cell.

    Ids may restart elsewhere.
    """
    keys = pd.DataFrame({"id": ids, "row": at.row, "period": at.period, "kept": kept})
    _check_whole(ids, keys)
    again = keys.duplicated().to_numpy() & kept & ids.notna().to_numpy()
    if summed is not None and (differs := again & ~keys.assign(sum=summed).duplicated()).any():
        raise InputError(
            f"{summed.name} differs between the rows of one {ids.name}, as in "
            f"{columns.rows_text(ids.index, differs.to_numpy(), ids)}. To add up every row, leave "
            "out --distinct."
        )
    return again


def signs(events: pd.DataFrame, at: Cells, found: np.ndarray) -> Iterator[str]:
    """Warn of an id that comes again, and only in the same cell, though a cell has several ids."""
    for position, name in enumerate(events.columns):
        names_event = _NAMES_AN_EVENT.fullmatch(name)
        if not (names_event or _NAMES_AN_ID.fullmatch(name)):
            continue
        codes = pd.factorize(events.iloc[:, position])[0]
        rows = pd.DataFrame({"id": codes, "row": at.row, "period": at.period})[found & (codes >= 0)]
        distinct = rows.drop_duplicates()
        if not len(rows) / 10 < len(distinct) < len(rows):
            continue
        # An event's number may start again each year. Another id that does so is a place's.
        strays = distinct.duplicated(["id", "period"] if names_event else ["id"]).mean()
        if strays < 0.05 and (names_event or distinct.duplicated(["row", "period"]).any()):
            yield (
                f"The {plural(len(rows), 'row')} that were counted have only {len(distinct):,} "
                f"values of {name}. If an event has a row for each vehicle or person, count it "
                f"once with {option('distinct', name)}."
            )
            return
