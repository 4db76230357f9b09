"""What a typed format declares about counts, which the options for text must not undo."""

import pandas as pd

from ...frames import columns
from ..options import ReadOptions


def may_be_count(name: str, options: ReadOptions) -> bool:
    """Whether the options name this column as the count, or as one of a wide table's."""
    own, count = columns.folded(name), columns.folded(options.count or "")
    if own in options.key_names:
        return False
    is_part = options.wide and bool(count) and count in own
    return own == count or is_part or options.wide_units


def not_blank(frame: pd.DataFrame, missing: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """With the cells that are `missing` spelled NA, so that --blank zero passes them over."""
    if options.blank != "zero":
        return frame
    frame = frame.copy()
    for name, cells in missing.items():
        if name not in frame or str(name).casefold() in options.key_names or not cells.any():
            continue
        kind = frame.dtypes[[name]].iloc[0].kind
        if kind in "iuf" or (kind == "O" and may_be_count(str(name), options)):
            frame[name] = frame[name].astype(object).mask(cells, "NA")
    return frame
