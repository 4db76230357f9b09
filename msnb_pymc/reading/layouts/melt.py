"""Turning a set of columns into rows, as both wide layouts do. A merged count happened once."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ...frames import columns
from ..options import ReadOptions
from ..tables import values
from .headings import Stems

_GRAND_TOTAL = re.compile(r"(grand )?total|totale|totaal|(ins)?gesamt|summe", re.IGNORECASE)


class Total(NamedTuple):
    """A column of totals that was skipped."""

    name: str
    stated: float

    def doubts(self, *sums: float) -> list[str]:
        """`sums` are those of the counts, with and without any subtotals."""
        if self.stated in sums:
            return []
        advice = "was missed" if self.stated > sums[-1] else "is a subtotal, or holds no counts"
        return [
            f"Column {self.name!r} adds up to {self.stated:,.0f}, but the columns read as counts "
            f"to {sums[-1]:,.0f}. Check that none of them {advice}."
        ]


class Long(NamedTuple):
    """A table with a row for each unit and period."""

    table: pd.DataFrame
    options: ReadOptions  # with the names of the columns that were made
    rows: np.ndarray  # the position of each row in the table as it was
    sources: dict[str, np.ndarray]  # for a column made of several, each cell's; -1 for none
    cautions: list[str]  # signs of a misreading
    total: Total | None = None

    def only(self, kept: np.ndarray) -> "Long":
        sources = {stem: own[kept] for stem, own in self.sources.items()}
        return self._replace(table=self.table[kept], rows=self.rows[kept], sources=sources)


def unchanged(table: pd.DataFrame, options: ReadOptions) -> Long:
    return Long(table, options, np.arange(len(table)), {}, [])


def melt(
    table: pd.DataFrame, fixed: pd.DataFrame, stems: Stems, key: str, options: ReadOptions
) -> Long:
    """`fixed` repeated for each label in `stems`, with the label in `key` and each stem's cell."""
    labels = list(dict.fromkeys(label for found in stems.values() for label in found))
    limits.check_table(len(table) * len(labels), fixed.shape[1] + 1 + len(stems))
    rows = np.repeat(np.arange(len(table)), len(labels))
    long = fixed.iloc[rows].reset_index(drop=True)
    long[key] = pd.Series(np.tile(np.array(labels, dtype=object), len(table)), dtype=object)
    cells = np.column_stack([table.to_numpy(object), np.full(len(table), None)])
    sources = {}
    for stem, found in stems.items():
        sources[stem] = np.tile([found.get(label, -1) for label in labels], len(table))
        long[stem] = pd.Series(cells[rows, sources[stem]], dtype=object)
    places = [f"{row} at {label}" for row in table.index for label in labels]
    return Long(long.set_axis(pd.Index(places, name=columns.PLACE)), options, rows, sources, [])


def rough_numbers(column: pd.Series) -> np.ndarray:
    """NaN for what is not a number. Good enough to see what kind of column this is."""

    def read(cell: object) -> float:
        grouped = isinstance(cell, str) and re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell)
        return float(re.sub(r"\D", "", str(cell))) if grouped else values.rough_number(cell)

    codes, cells = pd.factorize(column)
    numbers = np.array([*map(read, cells), np.nan])
    return np.where(np.isfinite(numbers), numbers, np.nan)[codes]


def could_be_counts(numbers: np.ndarray) -> bool:
    present = numbers[~np.isnan(numbers)]
    return bool(present.any() and (present >= 0).all() and (present % 1 == 0).all())


def sum_of(table: pd.DataFrame, positions: list[int]) -> float:
    return sum(np.nansum(rough_numbers(table.iloc[:, at])) for at in positions)


def grand_total(table: pd.DataFrame, totals: list[int]) -> Total | None:
    if len(totals) != 1 or not _GRAND_TOTAL.fullmatch(name := str(table.columns[totals[0]])):
        return None
    return Total(name, stated) if (stated := sum_of(table, totals)) else None


def _could_be_count(long: Long, at: int, covered: np.ndarray) -> bool:
    """With no count named: whole numbers that are seldom merged, unlike a unit's own facts."""
    column = long.table.iloc[:, at]
    is_key = at == 0 or str(column.name).casefold() in long.options.key_names
    return not is_key and covered.mean() < 0.5 and could_be_counts(rough_numbers(column))


def count_once(long: Long, covered: np.ndarray) -> Long:
    """`covered` marks the cells, of the table as it was, that lie under a merged one."""
    table, cautions = long.table.copy(), []
    named = long.options.count
    count = None if named is None else columns.match_name(named, table.columns)
    for at, name in enumerate(table.columns):
        if name in long.sources:
            under = covered[long.rows, long.sources[name]] & (long.sources[name] >= 0)
        elif long.sources:
            continue
        else:
            under = covered[:, at]
        if under.any() and (name == count if named else _could_be_count(long, at, under)):
            table.iloc[np.flatnonzero(under), at] = None
            advice = "" if named else " If it is not the count, name the count (count= in Python)."
            cautions.append(
                f"A merged cell of {name!r} was counted once, in its first place, which leaves "
                f"{columns.rows_text(table.index, under)} empty. Unmerge it and give each period "
                f"its own number.{advice}"
            )
    return long._replace(table=table, cautions=long.cautions + cautions)
