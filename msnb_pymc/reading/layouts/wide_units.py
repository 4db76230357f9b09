"""A table with a column for each unit, to one with a row for each unit and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel.checks import TOTAL
from ...periods import column_names, months, two_columns
from ..options import ReadOptions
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


def _period_columns(
    table: pd.DataFrame, options: ReadOptions, notes: list[str]
) -> tuple[pd.DataFrame, str, list[str]]:
    """The table, the period's name and its columns, which take a name that none has."""
    names, period = [str(name) for name in table.columns], options.period
    if period is not None:
        halves = columns.halves(period)
        if any(columns.match_name(name, names) for name in (period, *halves)):
            return table, period, two_columns.named_columns(period, names)
    if found := _later_period(table, options.period_format):
        keys = two_columns.named_columns(found, names)
        notes.append(f"took {found} for the periods")
        numbers = melt.rough_numbers(table.iloc[:, 0])
        is_distinct = len(np.unique(numbers)) == len(numbers)
        if unit_columns.ROW_NAMES.fullmatch(names[0]) and is_distinct:
            notes.append("skipped the row numbers in the first column")
            table = table.iloc[:, 1:]
        if period is None or len(keys) == 2:
            return table, found, keys
        return table.rename(columns={found: period}), period, [period]
    is_unnamed = re.fullmatch(r"column_\d+|row", names[0])
    period = period or ("period" if is_unnamed and "period" not in names else names[0])
    notes.append(f"took the first column ({names[0]}) for the periods")
    return table.set_axis([period, *names[1:]], axis=1), period, [period]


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


def to_long(table: pd.DataFrame, options: ReadOptions, notes: list[str]) -> melt.Long:
    table, period, keys = _period_columns(table, options, notes)
    names = [str(name) for name in table.columns]
    unit, count = options.unit or "unit", options.count or "count"
    if columns.match_name(unit, names):
        raise InputError(
            f"--wide-units makes the column {unit!r} from the headers, but the table has one "
            f"already. {_BY_PERIOD}"
        )
    others = [at for at, name in enumerate(names) if name not in keys]
    totals = [at for at in others if TOTAL.fullmatch(names[at])]
    times = unit_columns.positions_in_time(table[keys], period, options.period_format)
    found = unit_columns.sort_columns(table, [at for at in others if at not in totals], times)
    if not found.units and len(totals) == 1:  # one series, which is the total of nothing here
        found, totals = found._replace(units=totals), []
    shared, units = found.shared, found.units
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
    made = replace(options, unit=unit, period=period, count=count)
    long = melt.melt(table, fixed, {count: dict(zip(labels, units, strict=True))}, unit, made)

    notes += [f"skipped the total column {names[at]!r}" for at in totals]
    notes.append(f"made {count} long over {plural(len(units), 'unit')} ({listing(labels, 3)})")
    if shared:
        notes.append(f"kept {listing((names[at] for at in shared), 12)} as the same for every unit")
    cautions = found.cautions
    if _look_like_periods(list(labels)):
        cautions.append(
            f"{listing(labels, 3)} were taken for units, but look like periods. {_BY_PERIOD}"
        )
    return long._replace(cautions=cautions, total=melt.grand_total(table, totals))
