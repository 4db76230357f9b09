"""A table with a column for each unit, to one with a row for each unit and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel.checks import TOTAL
from ...periods import column_names, months, two_columns
from . import headings, melt, unit_columns

_BY_PERIOD = "If there is a column for each period, give --wide (wide=True in Python) instead."


def _later_period(table: pd.DataFrame, spelling: str | None) -> str | None:
    """The column or two that hold the periods, if the first has only numbers and no such name."""
    names = [str(name) for name in table.columns]
    if table.columns.has_duplicates or column_names.is_period_name(names[0].casefold()):
        return None
    if np.isnan(melt.rough_numbers(table.iloc[:, 0])).all():
        return None
    named = [
        name
        for name in names[1:]
        if column_names.is_period_name(name) and not column_names.could_be_place(name)
    ]
    years = [name for name in named if column_names.says_year(name)]
    parts = [name for name in names[1:3] + named if column_names.part_of_year(name)]
    both = [f"{year},{part}" for year in years for part in parts if part != year]
    dated = [name for name in names[1:] if np.isnan(melt.rough_numbers(table[name])).all()]
    filled = [name for name in dated if table[name].notna().all()]
    for period in (*filled, *both, *named):
        if unit_columns.positions_in_time(table, period, spelling) is not None:
            return period
    return None


def _period_name(long: melt.Long) -> str:
    """A name that no column has is given to the one that holds the periods."""
    names, period = [str(name) for name in long.table.columns], long.options.period
    if period and any(columns.match_name(one, names) for one in (period, *columns.halves(period))):
        return period
    if found := _later_period(long.table, long.options.period_format):
        long.notes.append(f"took {found} for the periods")
        numbers = melt.rough_numbers(long.table.iloc[:, 0])
        if unit_columns.ROW_NAMES.fullmatch(names[0]) and len(np.unique(numbers)) == len(numbers):
            long.notes.append("skipped the row numbers in the first column")
            long.table = long.table.iloc[:, 1:]
        if period is None or found not in names:
            return found
        long.table = long.table.rename(columns={found: period})
        return period
    is_unnamed = re.fullmatch(r"column_\d+|row", names[0])
    period = period or ("period" if is_unnamed and "period" not in names else names[0])
    long.notes.append(f"took the first column ({names[0]}) for the periods")
    long.table = long.table.set_axis([period, *names[1:]], axis=1)
    return period


def _look_like_periods(names: list[str]) -> bool:
    # Places are not looked up among the months of every language.
    dated = [name for name in names if re.search(r"\d", name) or name.lower() in months.ENGLISH]
    try:
        stems = headings.find_stems(dated, "count")
    except InputError:
        return False
    found = list(stems.get("count", ()))
    if len(found) < 2 or 2 * len(found) <= len(names):
        return False
    small = all(label.isdecimal() and int(label) < 1800 for label in found)
    return not small and headings.are_credible(found, None)


def to_long(long: melt.Long) -> None:
    period = _period_name(long)
    table, options, notes = long.table, long.options, long.notes
    names = [str(name) for name in table.columns]
    keys = two_columns.named_columns(period, names)
    unit, count = options.unit or "unit", options.count or "count"
    if columns.match_name(unit, names):
        raise InputError(
            f"--wide-units makes the column {unit!r} from the headers, but the table has one "
            f"already. {_BY_PERIOD}"
        )
    others = [at for at, name in enumerate(names) if name not in keys]
    totals = [at for at in others if TOTAL.fullmatch(names[at])]
    times = unit_columns.positions_in_time(table[keys], period, options.period_format)
    candidates = [at for at in others if at not in totals]
    shared = unit_columns.of_the_period(table, candidates, times, long.cautions)
    units = [at for at in candidates if at not in shared]
    if not units and len(totals) == 1:  # one series, which is the total of nothing here
        units, totals = totals, []
    if not units:
        raise InputError(f"--wide-units found no column of counts among {listing(names, 12)}.")
    labels = pd.Index([names[at] for at in units])
    if unnamed := [label for label in labels if re.fullmatch(r"column_\d+", label)]:
        raise InputError(
            f"There are numbers but no unit's name in {listing(unnamed)}. Name or remove it, or "
            "give the row of names with --header."
        )
    if labels.has_duplicates:
        twice = labels[labels.duplicated()][0]
        raise InputError(f"Two columns hold the unit {twice!r}. Rename or remove one.")
    fixed = table.iloc[:, [at for at in range(len(names)) if names[at] in keys or at in shared]]
    if count in fixed.columns or count == unit:
        raise InputError(f"The table already has a column called {count!r}. Rename it.")
    long.options = replace(options, unit=unit, period=period, count=count)
    long.totals = table.iloc[:, totals]
    melt.melt(long, fixed, {count: dict(zip(labels, units, strict=True))}, unit)

    notes += [f"skipped the total column {names[at]!r}" for at in totals]
    notes.append(f"made {count} long over {plural(len(units), 'unit')} ({listing(labels, 3)})")
    if shared:
        notes.append(f"kept {listing((names[at] for at in shared), 12)} as the same for every unit")
    if _look_like_periods(list(labels)):
        long.cautions.append(
            f"{listing(labels, 3)} were taken for units, but look like periods. {_BY_PERIOD}"
        )
