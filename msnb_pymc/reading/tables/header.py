"""Which row of a grid holds the column names."""

import itertools

import numpy as np
import pandas as pd

from ...errors import InputError
from ..options import ReadOptions

_WITHIN = 60


def _second_of_two(top: pd.DataFrame) -> int | None:
    """The lower row of a cross-table's header, which is full but for its first cell.

    The upper row names what runs down the table and what runs across it, as SurvStat's does.
    """
    filled = top.notna().loc[:, top.notna().any()]
    sizes = filled.sum(axis=1)
    row = int(sizes.ge(filled.shape[1] - 1).idxmax())
    if row - 1 not in top.index or not 2 <= sizes[row - 1] <= max(2, sizes[row] / 2):
        return None
    first = filled.iloc[:, 0]
    in_place = first[row - 1] and not first[row] and filled.loc[row].iloc[1:].all()
    return row if in_place and first.loc[row + 1 :].any() else None


def _full_rows(top: pd.DataFrame, core: pd.Index) -> pd.Index:
    # One name may be absent: R and pandas leave the row numbers' column unnamed.
    least = max(min(len(core), 2), int(np.ceil(0.8 * (len(core) - 1))))
    return top.index[top[core].notna().sum(axis=1) >= least]


def _likeliest_row(cells: pd.DataFrame, words: pd.DataFrame, options: ReadOptions) -> int:
    top, filled = cells.iloc[:_WITHIN], cells.notna()
    share = filled[filled.sum(axis=1) > 1].mean()
    core = filled.columns[share > 0.5]
    used = filled.columns[share > 0]
    # A cross-table that leaves its zeros blank may have no full row but its header.
    if options.reshapes and len(core) < 0.8 * len(used) and len(_full_rows(top, used)):
        core = used
    full = _full_rows(top, core)
    hits = top.map(options.expects).sum(axis=1)
    if hits.max() > 1:
        return int(hits.idxmax())
    if hits[full].any():
        return int(hits[full].idxmax())
    for row, after in itertools.pairwise(full):
        named = words.loc[after, core].sum()
        title = named == len(core) and (after > row + 1 or filled.loc[row, core].sum() < named)
        if not (title and not words.loc[after:, core].iloc[1:].all(axis=None)):
            return int(row)
    return int(full[0] if len(full) else top.index[0])


def find_header(cells: pd.DataFrame, words: pd.DataFrame, options: ReadOptions) -> pd.Series:
    """Return the names, under their row's number.

    `cells` has no empty rows; `words` marks its text.
    """
    if options.header is not None and options.header not in cells.index:
        raise InputError(f"Row {options.header} is empty, so it cannot be the header.")
    lower = _second_of_two(cells.iloc[:_WITHIN])
    row = options.header or lower or _likeliest_row(cells, words, options)
    names = cells.loc[row].copy()
    if row == lower:
        first = cells.loc[row - 1].first_valid_index()
        if not options.expects(f"column_{first + 1}"):
            names[first] = cells.at[row - 1, first]
    return names
