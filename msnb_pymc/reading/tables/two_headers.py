"""A wide table's header in two rows: each period over its variables, or the other way round."""

import re

import pandas as pd

from ...frames import columns
from ..options import ReadOptions
from . import values

_WITHIN, _FEWEST_COLUMNS = 20, 4


def _are_names(cells: pd.Series) -> bool:
    return all(values.is_word(cell) and not re.search(r"\d", cell) for cell in cells)


def _text(cell: object) -> str:
    return columns.without_midnight(str(cell)).removesuffix(".0")


def _with_count_named(variables: pd.Series, body: pd.DataFrame, count: str) -> pd.Series:
    """If no variable has the count's name, the only one of whole numbers takes it."""
    if columns.match_name(count, variables.unique()):
        return variables
    numbers = body[variables.index].map(values.rough_number)
    whole = (numbers.fillna(0) % 1 == 0).all().groupby(variables).all()
    return variables.replace({whole.idxmax(): count}) if whole.sum() == 1 else variables


def _joined(
    upper: pd.Series, lower: pd.Series, body: pd.DataFrame, options: ReadOptions
) -> pd.Series | None:
    """Return the names, if neither row tells a block of columns apart and both together do."""
    pairs = pd.DataFrame({"upper": upper.ffill(), "lower": lower}).dropna()
    block = pairs[pairs["upper"].duplicated(keep=False) & pairs["lower"].duplicated(keep=False)]
    if len(block) < _FEWEST_COLUMNS or block.duplicated().any():
        return None
    named = [row for row in ("lower", "upper") if _are_names(block[row])]
    if len(named) != 1:
        return None
    variables = _with_count_named(block[named[0]], body, options.count or "count")
    periods = block.drop(columns=named).iloc[:, 0].map(_text)
    names = lower.where(lower.notna(), upper)
    names[block.index] = variables + " " + periods
    return names


def join_headers(cells: pd.DataFrame, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Return the cells with any such header made one row, of names such as ``cases 2019``."""
    if not options.wide:
        return cells
    for at in range(1, min(len(cells) - 1, _WITHIN)):
        upper, lower, body = cells.iloc[at - 1], cells.iloc[at], cells.iloc[at + 1 :]
        if options.header not in (None, lower.name):
            continue
        if (names := _joined(upper, lower, body, options)) is not None:
            notes.append(f"joined the headers in rows {upper.name} and {lower.name}")
            cells = cells.drop(upper.name).astype(object)
            cells.loc[lower.name] = names.where(names.notna(), None)
            return cells
    return cells
