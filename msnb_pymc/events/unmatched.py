"""The events that found no cell, and why."""

import numpy as np
import pandas as pd

from ..errors import listing, plural


def with_reasons(
    lost: pd.DataFrame, read: list[pd.Series], in_time: np.ndarray, by_route: bool
) -> pd.DataFrame:
    """`read` are the events' columns that place them. `in_time`: the units have that period."""
    reasons = np.full(len(lost), "on no segment" if by_route else "of no known unit", dtype=object)
    reasons[~in_time] = "in a period that the units lack"
    for column in read:
        reasons[column.loc[lost.index].isna().to_numpy()] = f"with no {column.name}"
    return lost.assign(**{"reason_" if "reason" in lost else "reason": reasons})


def in_words(unmatched: pd.DataFrame, read: list[pd.Series], total: int) -> str:
    reasons = unmatched.iloc[:, -1].value_counts()
    examples = (
        f"row {row} ({', '.join(f'{column.name} {column.loc[row]}' for column in read)})"
        for row in unmatched.index[:3]
    )
    return (
        f"{len(unmatched):,} of {plural(total, 'event')} went unmatched, and the panel leaves "
        f"them out ({listing(f'{size:,} {why}' for why, size in reasons.items())}): "
        f"{'; '.join(examples)}."
    )
