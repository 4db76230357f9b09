"""Rows that add up the other categories of a column, as "Country" and "all ages" do."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..formulas.groups import level_text
from ..frames import columns

_NO_ACCIDENT = 1e-4  # the chance that so many sums agree, where no row is a total
_AGREEING = 0.75  # of the cells with a count: some counts may be withheld, or corrected since


class Margin(NamedTuple):
    column: str
    label: str
    rows: np.ndarray  # which of the table's have that label

    def __str__(self) -> str:
        return f"{self.column} {self.label!r}"

    @property
    def exclusion(self) -> str:
        """Return the condition that leaves it out."""
        return f"{columns.as_term(self.column)} != {self.label!r}"


def _cells(keys: pd.DataFrame, name: str) -> np.ndarray:
    """Number the rows by the other keys, but for those that follow from this one."""
    by_label = keys.groupby(name, dropna=False, observed=True)
    beside = [other for other in keys.columns.drop(name) if by_label[other].nunique().max() > 1]
    if not beside:
        return np.zeros(len(keys), dtype=int)
    return keys.groupby(beside, dropna=False, observed=True).ngroup().to_numpy()


def _margin(keys: pd.DataFrame, column: pd.Series, counts: np.ndarray) -> Margin | None:
    """Test whether the column's largest category equals the sum of its others, cell by cell."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    sums = np.bincount(codes, counts)
    largest = int(sums.argmax())
    if not 0.4 * sums.sum() < sums[largest] < 0.6 * sums.sum() or pd.isna(labels[largest]):
        return None
    cell = _cells(keys.assign(**{str(column.name): column}), str(column.name))
    rows = codes == largest
    own, rest = np.bincount(cell, counts * rows), np.bincount(cell, counts * ~rows)
    adding = pd.Series(codes).where(~rows & (counts > 0)).groupby(cell).nunique().to_numpy()
    agrees = own == rest
    # Two Poisson counts of one mean are equal about as often as this normal density says.
    log_chance = -0.5 * np.log(2 * np.pi * (own + rest)[agrees & (adding > 1)]).sum()
    if agrees[own + rest > 0].mean() < _AGREEING or log_chance > np.log(_NO_ACCIDENT):
        return None
    return Margin(str(column.name), level_text(labels[largest]), rows)


def find_margins(keys: pd.DataFrame, categories: pd.DataFrame, counts: np.ndarray) -> list[Margin]:
    """Find the totals in the columns of `categories`. `keys` has those of the unit and the period.

    A column that only repeats an earlier one, such as a region's code, is passed over.
    """
    counts, found = np.nan_to_num(counts).clip(0), list[Margin]()
    for _, column in categories.items():
        margin = _margin(keys, column, counts)
        if margin and not any(np.array_equal(margin.rows, other.rows) for other in found):
            found.append(margin)
    return found
