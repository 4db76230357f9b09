"""A table with a column for each unit, to one with a row for each unit and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from .. import columns, months, pairs, period_words
from ..checks import TOTAL
from . import headings, melt, values
from .options import ReadOptions

_BY_PERIOD = "If there is a column for each period, give --wide (wide=True in Python) instead."


def _period_columns(
    table: pd.DataFrame, period: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str, list[str]]:
    """The table, the period's name and its columns. The first column takes a name that none has."""
    names = [str(name) for name in table.columns]
    if period is not None:
        halves = columns.halves(period)
        if any(columns.match_name(name, names) for name in (period, *halves)):
            return table, period, pairs.named_columns(period, names)
    is_unnamed = re.fullmatch(r"column_\d+|row", names[0])
    period = period or ("period" if is_unnamed and "period" not in names else names[0])
    notes.append(f"took the first column ({names[0]}) for the periods")
    return table.set_axis([period, *names[1:]], axis=1), period, [period]


def _shared_columns(table: pd.DataFrame, candidates: list[int]) -> list[int]:
    """Those that describe the period and not a unit: its date or number, text, a few fractions."""
    shared, fractional = [], []
    for at in candidates:
        column = table.iloc[:, at]
        numbers = melt.rough_numbers(column)
        present = numbers[~np.isnan(numbers)]
        cells = column.dropna()
        is_text = not present.size and any(
            values.is_word(cell) or not isinstance(cell, str) for cell in cells.unique()
        )
        numbers_rows = len(numbers) > 4 and bool((np.diff(numbers) == 1).all())
        if is_text or numbers_rows or period_words.is_period_name(str(column.name)):
            shared.append(at)
        elif 2 * (present % 1 != 0).sum() > present.size:
            fractional.append(at)
    return shared + (fractional if 2 * len(fractional) < len(candidates) - len(shared) else [])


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
    table, period, keys = _period_columns(table, options.period, notes)
    names = [str(name) for name in table.columns]
    unit, count = options.unit or "unit", options.count or "count"
    if columns.match_name(unit, names):
        raise InputError(
            f"--wide-units makes the column {unit!r} from the headers, but the table has one "
            f"already. {_BY_PERIOD}"
        )
    others = [at for at, name in enumerate(names) if name not in keys]
    totals = [at for at in others if TOTAL.fullmatch(names[at])]
    shared = _shared_columns(table, [at for at in others if at not in totals])
    units = [at for at in others if at not in totals and at not in shared]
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
    cautions = melt.check_totals(table, totals, units)
    if _look_like_periods(list(labels)):
        cautions.append(
            f"{listing(labels, 3)} were taken for units, but look like periods. {_BY_PERIOD}"
        )
    return long._replace(cautions=cautions)
