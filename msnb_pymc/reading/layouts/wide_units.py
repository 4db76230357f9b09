"""A table with a column for each unit, to one with a row for each unit and period."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...panel.checks import TOTAL
from ...periods import column_names, months, two_columns
from ...periods.timing import read_timing
from ..tables import values
from . import headings, melt

_BY_PERIOD = "If there is a column for each period, give --wide (wide=True in Python) instead."
_ROW_NAMES = re.compile(r"column_\d+|row|rownames?|index|x|\.\.\.1|unnamed: 0", re.IGNORECASE)
_NUMBERING = ("no", "nr", "id", "#")
_CYCLES = (0, 4, 12, 28, 29, 30, 31, 52, 53, 365, 366)  # after which a period's number starts again
_DWARFS = 50  # times all the smaller units together


def _positions_in_time(table: pd.DataFrame, period: str, spelling: str | None) -> np.ndarray | None:
    """Of each row, if its period can be read and is its own."""
    if table.columns.has_duplicates:
        return None
    with contextlib.suppress(InputError):
        periods = two_columns.plain(table, period)
        if periods.notna().all() and periods.is_unique:
            return read_timing(table, table, period, spelling).positions()
    return None


def _runs(numbers: np.ndarray, gaps: np.ndarray, stride: int = 1) -> bool:
    """Whether the numbers keep step with the periods, as 51, 52, 1, 2 and 202152, 202201 do."""
    if ((numbers > 190_000) & (numbers < 210_054)).all():
        numbers = numbers % 100
    behind = stride * gaps - np.diff(numbers)
    return bool(np.isin(behind, _CYCLES).all() and (behind == 0).mean() >= 0.5)


def _numbers_periods(numbers: np.ndarray, gaps: np.ndarray, is_named: bool) -> bool:
    """A column named like a period needs less to show that it is one."""
    if len(numbers) < 2:
        return False
    if not is_named:
        return len(numbers) > 4 and _runs(numbers, gaps)
    steps = np.diff(numbers)
    are_years = ((numbers >= 1800) & (numbers <= 2100)).all() and np.isin(steps, (0, 1)).all()
    if are_years or _runs(numbers, gaps):
        return True
    creeps = numbers.min() >= 1 and np.isin(steps, (0, 1, -3, -11, -51, -52)).all()
    return len(numbers) > 4 and bool(creeps or _runs(numbers, gaps, 7))


def _is_text(column: pd.Series, numbers: np.ndarray) -> bool:
    cells = column.dropna().unique()
    has_words = (values.is_word(cell) or not isinstance(cell, str) for cell in cells)
    return bool(np.isnan(numbers).all()) and any(has_words)


def _has_marks(column: pd.Series) -> bool:
    """Say whether the cells are counts with a sign or a word, as <5, 7* and 7 cases are."""
    return bool(column.dropna().astype(str).str.fullmatch(r"[<≤]\s?\d+|\d+\D+").mean() > 0.5)


def _giants(numbers: dict[int, np.ndarray]) -> list[int]:
    """The few columns that are never zero and dwarf all the others, as a population would."""
    means = {at: np.nan_to_num(own).mean() for at, own in numbers.items()}
    by_size = sorted(means, key=lambda at: -means[at])
    for few in range(1, min(3, len(by_size) // 2) + 1):
        rest = sum(means[at] for at in by_size[few:])
        if all((numbers[at] > _DWARFS * max(rest, 1)).mean() > 0.9 for at in by_size[:few]):
            return by_size[:few]
    return []


def _doubtful_units(names: list[str], numbers: dict[int, np.ndarray]) -> Iterator[str]:
    if giants := _giants(numbers):
        yield (
            f"--wide-units took {listing(repr(names[at]) for at in giants)} for a unit, but it "
            "dwarfs all the others. If it holds no counts, leave it out with --where."
        )
    for at, own in numbers.items():
        name = names[at]
        is_named = column_names.is_period_name(name) and not column_names.says_year(name)
        if is_named and ((own >= 1) & (own <= 53)).all():
            yield (
                f"--wide-units took {name!r} for a unit, but it is named like a period. If it "
                "holds no counts, leave it out with --where."
            )


def _of_the_period(long: melt.Long, candidates: list[int], times: np.ndarray | None) -> list[int]:
    """Not units: the period's date or number, text, a population, and the odd fractions."""
    table, cautions = long.table, long.cautions
    names = list(table.columns)
    numbers = {at: melt.rough_numbers(table.iloc[:, at]) for at in candidates}
    in_time = np.arange(len(table)) if times is None else np.argsort(times)
    gaps = np.ones(len(table) - 1) if times is None else np.diff(times[in_time])
    shared, fractional, unsure = [], [], []
    for at, own in numbers.items():
        name, present = names[at], own[~np.isnan(own)]
        is_named = column_names.is_period_name(name.casefold())
        says_so = is_named and not column_names.could_be_place(name)
        from_one = len(own) > 2 and own[0] == 1 and name.casefold().rstrip(".") in _NUMBERING
        numbers_rows = (len(own) > 4 or from_one) and bool((np.diff(own) == 1).all())
        if says_so or headings.is_population(name) or _is_text(table.iloc[:, at], own):
            shared.append(at)
            if (present == 0).sum() > 1 or (not says_so and _has_marks(table.iloc[:, at])):
                unsure.append(at)
        elif numbers_rows or _numbers_periods(own[in_time], gaps, is_named):
            shared.append(at)
            if len(own) < 10 and not (is_named or from_one or _ROW_NAMES.fullmatch(name)):
                unsure.append(at)
        elif 2 * (present % 1 != 0).sum() > present.size:
            fractional.append(at)
    if 2 * len(fractional) < len(candidates) - len(shared):
        shared += fractional
    cautions += _doubtful_units(names, {at: numbers[at] for at in candidates if at not in shared})
    if unsure:
        cautions.append(
            f"--wide-units took {listing(repr(names[at]) for at in unsure)} to describe the "
            "period, and left it out of the counts. If it is a unit, give the table a row for "
            "each unit and period."
        )
    return shared


def _later_period(table: pd.DataFrame, spelling: str | None) -> str | None:
    """The column or two that hold the periods, if the first has only numbers and no such name."""
    names = list(table.columns)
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
        if _positions_in_time(table, period, spelling) is not None:
            return period
    return None


def _period_name(long: melt.Long) -> str:
    """A name that no column has is given to the one that holds the periods."""
    names, period = list(long.table.columns), long.options.period
    if period and any(columns.match_name(one, names) for one in (period, *columns.halves(period))):
        return period
    if found := _later_period(long.table, long.options.period_format):
        long.notes.append(f"took {found} for the periods")
        numbers = melt.rough_numbers(long.table.iloc[:, 0])
        if _ROW_NAMES.fullmatch(names[0]) and len(np.unique(numbers)) == len(numbers):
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
    names = list(table.columns)
    keys = two_columns.named_columns(period, names)
    unit, count = options.unit or "unit", options.count or "count"
    if columns.match_name(unit, names):
        raise InputError(
            f"--wide-units makes the column {unit!r} from the headers, but the table has one "
            f"already. {_BY_PERIOD}"
        )
    others = [at for at, name in enumerate(names) if name not in keys]
    totals = [at for at in others if TOTAL.fullmatch(names[at])]
    times = _positions_in_time(table[keys], period, options.period_format)
    candidates = [at for at in others if at not in totals]
    shared = _of_the_period(long, candidates, times)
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
