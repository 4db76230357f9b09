"""A table with weeks across and years down has a column 53, even for years without it."""

import numpy as np
import pandas as pd

from ...errors import listing, option
from ...periods import column_names, weeks
from ..tables import values
from . import melt


def _numbering(counted: set[int], name: str, spelling: str | None) -> list[str]:
    """Those that fit the years with counts in week 53, the likelier first."""
    if spelling in weeks.SYSTEMS:
        return [spelling]
    if column_names.says_iso(name):
        return ["isoweek"]
    order = ["mmwr", "isoweek"] if column_names.says_mmwr(name) else ["isoweek", "mmwr"]
    return [system for system in order if counted <= weeks.long_years(system)] or order[:1]


def drop_false(long: melt.Long, year: str, week: str, notes: list[str]) -> melt.Long:
    """Without week 53 in the years that have none, if nothing was counted in it."""
    table = long.table
    last = table[week].astype(str).str.fullmatch(r"\D*53").to_numpy(bool)
    if not last.any():
        return long
    years = np.nan_to_num(melt.rough_numbers(table[year])).astype(int)
    cells: pd.Series = table[next(iter(long.sources))][last]
    has_count = (melt.rough_numbers(cells) > 0) | cells.map(values.is_word).to_numpy(bool)
    counted = set(years[last][has_count].tolist())
    empty = set(years[last].tolist()) - counted
    system, *others = _numbering(counted, f"{year} {week}", long.options.period_format)
    false = empty - weeks.long_years(system)
    for other in others:
        if disputed := (empty - false) - weeks.long_years(other):
            long.cautions.append(
                f"Week 53 of {listing(sorted(disputed))} has no count, and was kept. Confirm that "
                f"it exists with --period-format {system}, or give "
                f"{option('period_format', other)}."
            )
    if not false:
        return long
    notes.append(f"skipped the empty week 53 of {listing(sorted(false))}, which had none")
    return long.only(~(last & np.isin(years, list(false))))
