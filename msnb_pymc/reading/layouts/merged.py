"""A merged cell stands in each row that it covers, unless it is a count: that happened once."""

import numpy as np

from ...frames import columns
from . import melt


def _could_be_count(long: melt.Long, at: int, covered: np.ndarray) -> bool:
    """With no count named: whole numbers that are seldom merged, unlike a unit's own facts."""
    column = long.table.iloc[:, at]
    is_key = at == 0 or str(column.name).casefold() in long.options.key_names
    return not is_key and covered.mean() < 0.5 and melt.could_be_counts(melt.rough_numbers(column))


def count_once(long: melt.Long, covered: np.ndarray) -> melt.Long:
    """`covered` marks the cells, of the table as it was, that lie under a merged one."""
    table, cautions = long.table.copy(), []
    named = long.options.count
    count = None if named is None else columns.match_name(named, table.columns)
    for at, name in enumerate(table.columns):
        if name in long.sources:
            under = covered[long.rows, long.sources[name]] & (long.sources[name] >= 0)
        elif long.sources:
            continue
        else:
            under = covered[:, at]
        if under.any() and (name == count if named else _could_be_count(long, at, under)):
            table.iloc[np.flatnonzero(under), at] = None
            advice = "" if named else " If it is not the count, name the count (count= in Python)."
            cautions.append(
                f"A merged cell of {name!r} was counted once, in its first place, which leaves "
                f"{columns.rows_text(table.index, under)} empty. Unmerge it and give each period "
                f"its own number.{advice}"
            )
    return long._replace(table=table, cautions=long.cautions + cautions)
