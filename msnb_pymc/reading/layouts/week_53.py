"""A table with weeks across and years down has a column 53, even for years without it."""

import numpy as np
import pandas as pd

from ...errors import listing, option
from ...periods import weeks
from ..tables import values
from . import melt


def drop_false(long: melt.Long, year: str, week: str) -> None:
    """Without week 53 in the years that have none, if nothing was counted in it."""
    table = long.table
    last = table[week].astype(str).str.fullmatch(r"\D*53").to_numpy(bool)
    if not last.any():
        return
    years = np.nan_to_num(melt.rough_numbers(table[year])).astype(int)
    cells: pd.Series = table[next(iter(long.sources))][last]
    has_count = (melt.rough_numbers(cells) > 0) | cells.map(values.is_word).to_numpy(bool)
    counted = set(years[last][has_count].tolist())
    empty = set(years[last].tolist()) - counted
    told, likely = long.options.period_format, weeks.likely_systems(f"{year} {week}")
    fitting = [system for system in likely if counted <= weeks.long_years(system)]
    system, *others = [told] if told in weeks.SYSTEMS else fitting or likely[:1]
    false = empty - weeks.long_years(system)
    for other in others:
        if disputed := (empty - false) - weeks.long_years(other):
            long.cautions.append(
                f"Week 53 of {listing(sorted(disputed))} has no count, and was kept. Confirm that "
                f"it exists with --period-format {system}, or give "
                f"{option('period_format', other)}."
            )
    if false:
        long.notes.append(f"skipped the empty week 53 of {listing(sorted(false))}, which had none")
        long.keep(~(last & np.isin(years, list(false))))
