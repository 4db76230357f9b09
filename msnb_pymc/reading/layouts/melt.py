"""Turning a set of columns into rows, as both wide layouts do. A merged count happened once."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ... import limits
from ...frames import columns
from ..options import ReadOptions
from ..tables import values
from .headings import Stems


@dataclass
class Long:
    """A table on its way to a row for each unit and period. Each step of reading changes it."""

    table: pd.DataFrame  # the cells as the file has them
    options: ReadOptions  # with the names of the columns that were made or found
    notes: list[str]  # what was skipped or guessed
    rows: np.ndarray  # the position of each row in the table as it was
    lacking: np.ndarray  # whether it is another series' row, and stands for an absent one
    sources: dict[str, np.ndarray] = field(default_factory=dict)  # a made column's, or -1 for none
    cautions: list[str] = field(default_factory=list)  # signs of a misreading
    totals: pd.DataFrame | None = None  # the skipped columns that should add up to the counts
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)  # `table` with its numbers read
    listed: pd.DataFrame | None = None  # the table of --units, under this one's names
    stop: int | None = None  # how many periods it has, if they do not end with those of its rows
    ragged: float = np.inf  # the position from which a row that it lacks is never a zero

    @property
    def count(self) -> str:
        return str(self.options.count)

    def keep(self, kept: np.ndarray) -> None:
        self.table, self.rows, self.lacking = self.table[kept], self.rows[kept], self.lacking[kept]
        self.frame = self.frame[kept] if len(self.frame) else self.frame
        self.sources = {stem: own[kept] for stem, own in self.sources.items()}


def melt(long: Long, fixed: pd.DataFrame, stems: Stems, key: str) -> list[str]:
    """Repeat `fixed` for each label in `stems`, with that in `key` and each stem's cell."""
    table = long.table
    labels = list(dict.fromkeys(label for found in stems.values() for label in found))
    limits.check_table(len(table) * len(labels), fixed.shape[1] + 1 + len(stems))
    long.rows = np.repeat(np.arange(len(table)), len(labels))
    long.lacking = long.lacking[long.rows]
    made = fixed.iloc[long.rows].reset_index(drop=True)
    made[key] = pd.Series(np.tile(np.array(labels, dtype=object), len(table)), dtype=object)
    cells = np.column_stack([table.to_numpy(object), np.full(len(table), None)])
    for stem, found in stems.items():
        long.sources[stem] = np.tile([found.get(label, -1) for label in labels], len(table))
        made[stem] = pd.Series(cells[long.rows, long.sources[stem]], dtype=object)
    places = [f"{row} at {label}" for row in table.index for label in labels]
    long.table = made.set_axis(pd.Index(places, name=columns.PLACE))
    return labels


def rough_numbers(column: pd.Series) -> np.ndarray:
    """NaN for what is not a number. Good enough to see what kind of column this is."""

    def read(cell: object) -> float:
        grouped = isinstance(cell, str) and re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell)
        return float(re.sub(r"\D", "", str(cell))) if grouped else values.rough_number(cell)

    codes, cells = pd.factorize(column)
    numbers = np.array([*map(read, cells), np.nan])
    return np.where(np.isfinite(numbers), numbers, np.nan)[codes]


def could_be_counts(column: pd.Series) -> bool:
    numbers = rough_numbers(column)
    present = numbers[~np.isnan(numbers)]
    return bool(present.any() and (present >= 0).all() and (present % 1 == 0).all())


def sum_of(table: pd.DataFrame, positions: list[int]) -> float:
    return sum(np.nansum(rough_numbers(table.iloc[:, at])) for at in positions)


def count_once(long: Long, covered: np.ndarray) -> None:
    """`covered` marks the cells, of the table as it was, that lie under a merged one.

    With no count named, it is any whole numbers that are seldom merged, unlike a unit's own facts.
    """
    table = long.table = long.table.copy()
    named = long.options.count
    for at, (name, column) in enumerate(table.items()):
        if long.sources and name not in long.sources:
            continue
        source = long.sources.get(str(name), at)
        under = covered[long.rows, source] & (source >= 0)
        if named:
            is_count = name == columns.match_name(named, table.columns)
        else:
            is_key = at == 0 or long.options.is_key(name)
            is_count = not is_key and under.mean() < 0.5 and could_be_counts(column)
        if under.any() and is_count:
            table.iloc[np.flatnonzero(under), at] = None
            advice = "" if named else " If it is not the count, name the count (count= in Python)."
            long.cautions.append(
                f"A merged cell of {name!r} was counted once, in its first place, which leaves "
                f"{columns.rows_text(table.index, under)} empty. Unmerge it and give each period "
                f"its own number.{advice}"
            )
