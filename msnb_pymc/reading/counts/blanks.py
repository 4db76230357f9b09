"""Empty counts that stand for zero."""

import numpy as np
import pandas as pd

from ...errors import listing, plural
from ...periods.column_names import words
from ..layouts import melt
from ..tables.values import DASHES
from . import row_keys

_FLAG_WORDS = {"flag", "flags", "status", "footnote", "footnotes", "symbol"}
_OF_A_VALUE = {"obs", "observation", "value", "data", "conf", "confidentiality", "quality", "and"}


def _texts(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def _is_own_flag(name: object, count: str) -> bool:
    """As OBS_FLAG and cases_flag are, and holiday_flag is not."""
    own = set(words(str(name)))
    return bool(own & _FLAG_WORDS) and own <= {*_FLAG_WORDS, *_OF_A_VALUE, *words(count)}


def _reasons(column: pd.Series, blank: np.ndarray) -> pd.Series:
    """Where every row has a mark, those that reported counts have too explain no blank."""
    marks = _texts(column)
    if (marks == "").any():
        return marks
    return marks.mask(marks.isin(set(marks[~blank]) - DASHES), "")


def _flags(table: pd.DataFrame, count: str, blank: np.ndarray) -> list[pd.Series]:
    """The columns that say why the count is empty, as NNDSS's does: - for no cases."""
    at = list(table.columns).index(count)
    others = [i for i in range(table.shape[1]) if i != at]
    if own := [i for i in others if _is_own_flag(table.columns[i], count)]:
        flags = [_reasons(table.iloc[:, i], blank) for i in own]
        if any((marks[blank] != "").any() for marks in flags):
            return flags
    for i in sorted(others, key=lambda i: (i != at + 1, i)):
        is_named = "flag" in str(table.columns[i]).casefold()
        if table.iloc[:, i].dtype.kind != "O" or not (i == at + 1 or is_named):
            continue
        marks = _texts(table.iloc[:, i])
        silent = (marks == "") | marks.isin(DASHES)
        has_dashes = marks[blank].isin(DASHES).any()
        # A reported count may have a mark too, such as p for provisional, but not a blank's mark.
        only_for_blanks = set(marks[blank & ~silent]) - set(marks[~blank])
        stands_apart = i == at + 1 and silent[~blank].any() and (has_dashes or only_for_blanks)
        fits = silent[~blank].all() or stands_apart
        if (is_named or has_dashes) and fits and not marks.str.contains(r"\d").any():
            return [marks]
    return []


def zeros(long: melt.Long) -> np.ndarray:
    """Every empty count, but for those that a flag explains. NA and the like are not empty."""
    table, count, notes = long.table, long.count, long.notes
    blank = (_texts(table[count]) == "").to_numpy(copy=True)
    if count in long.sources:
        blank &= long.sources[count] >= 0
    keys = list(map(long.options.is_key, table.columns))
    if any(keys):
        blank &= table.loc[:, keys].notna().any(axis=1).to_numpy()
    for marks in _flags(table, count, blank):
        withheld = blank & ((marks != "") & ~marks.isin(DASHES)).to_numpy()
        blank &= ~withheld
        if withheld.any():
            notes.append(
                f"left {plural(int(withheld.sum()), 'empty count')} missing, where {marks.name} is "
                f"{listing(marks[withheld].unique())}"
            )
    blank &= ~row_keys.is_late(long)
    if blank.any():
        notes.append(f"took {plural(int(blank.sum()), 'blank')} in {count} as zero")
    return blank


def flagged_dashes(long: melt.Long) -> np.ndarray:
    """The empty counts whose dash is in a column of its own."""
    blank = long.table[long.count].isna().to_numpy()
    for marks in _flags(long.table, long.count, blank):
        if (dashed := blank & marks.isin(DASHES).to_numpy() & ~row_keys.is_late(long)).any():
            rows = plural(int(dashed.sum()), "row")
            long.notes.append(f"took a dash in {marks.name} as a zero in {long.count}, in {rows}")
            return dashed
    return np.zeros_like(blank)


def written(long: melt.Long) -> np.ndarray:
    """Say whether each count is a number in the file, and no blank or dash."""
    return ~np.isnan(melt.rough_numbers(long.table[long.count]))
