"""Totals among the rows that --sum adds up, which would count each event twice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import option
from ..formulas import expression
from ..frames import columns
from ..panel import checks, margins
from ..periods import two_columns
from .request import Tally, both_names, column_of


def _candidates(events: pd.DataFrame, others: list[str]) -> pd.DataFrame:
    """Return the columns that could hold categories, with names before codes."""
    table = events.loc[:, ~events.columns.duplicated()].drop(columns=others)
    table = table.select_dtypes(exclude=["float", "datetime"])
    return table[sorted(table, key=lambda name: table[name].dtype.kind != "O")]


_NAMES_COUNTS = ("cases", "count", "counts", "new_cases", "n", "freq", "frequency")


def about_unsummed(events: pd.DataFrame) -> Iterator[str]:
    """Name a column that seems to say how many events each row stands for."""
    for name, column in events.items():
        if str(name).casefold() in _NAMES_COUNTS and column.dtype.kind in "if" and column.max() > 1:
            yield (
                f"Each row was counted as one event, though there is a column {name!r}. If it says "
                f"how many a row stands for, give {option('sum', str(name))}."
            )


def summed_counts(column: pd.Series, tally: Tally) -> np.ndarray:
    """Read the column of --sum. In a triangle of new reports, a negative one withdraws some."""
    if tally.as_of is None or column.dtype.kind not in "if":
        return checks.read_counts(column)
    return np.sign(columns.numbers(column)) * checks.read_counts(column.abs())


def without_totals(events: pd.DataFrame, tally: Tally) -> tuple[np.ndarray, list[str]]:
    """Say which rows to keep. A total stays if --where reads its column and keeps nothing else."""
    kept = np.ones(len(events), dtype=bool)
    if tally.sum is None:
        return kept, []
    summed = column_of(events, tally.sum, "events")
    period = column_of(events, both_names(tally.period)[0], "events")
    timing = two_columns.named_columns(str(period.name), events.columns)
    dates = [] if tally.as_of is None else [column_of(events, tally.as_of, "events")]
    timing += [str(column.name) for column in dates]
    candidates = _candidates(events, [str(summed.name), *timing])
    unit = both_names(tally.unit or "")[0]
    named = [columns.match_name(part, candidates) for part in columns.parts(unit) or [unit]]
    keys = candidates[list(filter(None, named))].assign(
        **{str(one.name): one for one in (period, *dates)}
    )
    read = expression.Condition(tally.where, events.columns).reads if tally.where else []
    found = []
    for margin in margins.find_margins(keys, candidates, summed_counts(summed, tally)):
        if margin.column in read and not _keeps_others(events, str(tally.where), margin):
            continue
        kept &= ~margin.rows
        found.append(str(margin))
    note = (
        f"The rows of {' and of '.join(found)} hold the sum of the other rows' {summed.name}. They "
        "were left out as totals, so that nothing is counted twice."
    )
    return kept, [note] if found else []


def _keeps_others(events: pd.DataFrame, where: str, margin: margins.Margin) -> bool:
    """Say whether any other category could pass the condition, whatever its other columns hold."""
    others = {margin.column: columns.plain(events, margin.column).to_numpy()[~margin.rows]}
    condition = expression.Condition(where, events.columns)
    return not condition.is_false(others, int((~margin.rows).sum())).all()
