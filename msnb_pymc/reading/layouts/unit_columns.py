"""In a table with a column for each unit, telling the units from the other columns."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...periods import column_names, two_columns
from ...periods.timing import read_timing
from ..tables import values
from . import headings, melt

ROW_NAMES = re.compile(r"column_\d+|row|rownames?|index|x|\.\.\.1|unnamed: 0", re.IGNORECASE)
_NUMBERING = ("no", "nr", "id", "#")
_CYCLES = (0, 4, 12, 28, 29, 30, 31, 52, 53, 365, 366)  # after which a period's number starts again
_DWARFS = 50  # times all the smaller units together


def positions_in_time(table: pd.DataFrame, period: str, spelling: str | None) -> np.ndarray | None:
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
    """Whether the cells are counts with a sign or a word, as <5, 7* and 7 cases are."""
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


def of_the_period(
    table: pd.DataFrame, candidates: list[int], times: np.ndarray | None, cautions: list[str]
) -> list[int]:
    """Not units: the period's date or number, text, a population, and the odd fractions."""
    names = [str(name) for name in table.columns]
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
            if len(own) < 10 and not (is_named or from_one or ROW_NAMES.fullmatch(name)):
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
