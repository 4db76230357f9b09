"""Empty counts that stand for zero."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import listing, plural
from .. import columns
from . import melt, placing
from .values import DASHES


class Zeros(NamedTuple):
    column: str  # the count's
    rows: np.ndarray  # whether each of its cells is a blank for zero


def _texts(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def _flags(table: pd.DataFrame, count: str, blank: np.ndarray) -> pd.Series | None:
    """The column beside the count that says why it is empty, as NNDSS's does: - for no cases."""
    at = list(table.columns).index(count)
    others = [i for i in range(table.shape[1]) if i != at]
    for i in sorted(others, key=lambda i: (i != at + 1, i)):
        name = str(table.columns[i])
        if table.iloc[:, i].dtype.kind != "O" or not (i == at + 1 or "flag" in name.casefold()):
            continue
        marks = _texts(table.iloc[:, i])
        silent = (marks == "") | marks.isin(DASHES)
        says_so = "flag" in name.casefold() or marks[blank].isin(DASHES).any()
        if says_so and silent[~blank].all() and not marks.str.contains(r"\d").any():
            return marks
    return None


def zeros(long: melt.Long, frame: pd.DataFrame, notes: list[str]) -> Zeros:
    """Every empty count, but for those that a flag explains. NA and the like are not empty."""
    table, options = long.table, long.options
    count = placing.count_column(frame, options, "--blank zero")
    blank = (_texts(table[count]) == "").to_numpy(copy=True)
    if count in long.sources:
        blank &= long.sources[count] >= 0
    keys = [str(name).casefold() in options.key_names for name in table.columns]
    if any(keys):
        blank &= table.loc[:, keys].notna().any(axis=1).to_numpy()
    if (marks := _flags(table, count, blank)) is not None:
        withheld = blank & ((marks != "") & ~marks.isin(DASHES)).to_numpy()
        blank &= ~withheld
        if withheld.any():
            notes.append(
                f"left {plural(int(withheld.sum()), 'empty count')} missing, where {marks.name} is "
                f"{listing(marks[withheld].unique())}"
            )
    notes.append(f"took {plural(int(blank.sum()), 'blank')} in {count} as zero")
    return Zeros(count, blank)


def flagged_dashes(long: melt.Long, notes: list[str]) -> Zeros | None:
    """The empty counts whose dash is in a column of its own."""
    named = long.options.count
    count = None if named is None else columns.match_name(named, long.table.columns)
    if count is None or not long.table[count].hasnans:
        return None
    blank = long.table[count].isna().to_numpy()
    marks = _flags(long.table, count, blank)
    if marks is None or not (dashed := blank & marks.isin(DASHES).to_numpy()).any():
        return None
    notes.append(
        f"took a dash in {marks.name} as a zero in {count}, in {plural(int(dashed.sum()), 'row')}"
    )
    return Zeros(count, dashed)
