"""Sums of units that are forecast beside them: of all, and of each region."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...frames import columns
from ...panel import unit_names

type Regions = Mapping[Any, Any] | pd.Series


def regions_in(table: pd.DataFrame, unit: str | None, column: str) -> pd.Series:
    """Return each unit's value in that column."""
    if unit is None:
        raise InputError("--sum-by adds up units, so it needs --unit.")
    table = unit_names.with_column(table, unit)
    names = [columns.find(name, table.columns) for name in (unit, column)]
    units, regions = (columns.labels(columns.plain(table, name)) for name in names)
    pairs = pd.DataFrame({"unit": units, "region": regions}).dropna().drop_duplicates()
    if (twice := pairs["unit"].duplicated()).any():
        raise InputError(
            f"Column {names[1]!r} changes within {listing(pairs['unit'][twice].unique())}, so it "
            "cannot say which sum a unit belongs to. Give each unit one value."
        )
    return pairs.set_index("unit")["region"].rename(names[1])


def _region_of(regions: Regions, units: pd.Index, needed: np.ndarray) -> pd.Series:
    """Give each unit's region. Only the units at the positions `needed` must have one.

    The others get none.
    """
    given, names = pd.Series(regions, dtype=object), units.astype(str)
    given.index = given.index.astype(str)
    given = given.rename(unit_names.matches(given.index, names))
    found = given[~given.index.duplicated()].reindex(names)
    is_needed = np.isin(np.arange(len(units)), needed)
    if (lacking := found.isna() & is_needed).any():
        raise InputError(f"--sum-by has no region for {listing(units[lacking])}.")
    return found.where(is_needed)


class Sums(NamedTuple):
    total: str | None = None  # its name
    groupings: Sequence[Regions] = ()  # each gives every unit's region

    @classmethod
    def read(cls, total: str | None, sum_by: Any, of_column: Callable[[str], Regions]) -> "Sums":
        """`sum_by` is as for `forecast`."""
        given = sum_by if isinstance(sum_by, list | tuple) else [] if sum_by is None else [sum_by]
        return cls(total, [of_column(one) if isinstance(one, str) else one for one in given])

    @property
    def are_wanted(self) -> bool:
        return self.total is not None or bool(self.groupings)

    def codes(self, units: pd.Index, needed: np.ndarray) -> list[np.ndarray]:
        """Number each unit's region in each grouping. Without any, each unit is a region."""
        found = [
            pd.factorize(_region_of(regions, units, needed))[0] + 1 for regions in self.groupings
        ]
        return found or [np.arange(len(units))]

    def members(self, units: pd.Index, needed: np.ndarray) -> dict[Any, np.ndarray]:
        """Say which units each sum has, by its name."""
        found, taken = list[tuple[Any, np.ndarray]](), units.astype(str)
        for regions in self.groupings:
            codes, names = pd.factorize(_region_of(regions, units, needed), sort=True)
            if names.astype(str).isin(taken).any():  # HHS region 10, and state 10
                names = f"{getattr(regions, 'name', None) or 'region'} " + names.astype(str)
            found += [(name, codes == code) for code, name in enumerate(names)]
            taken = taken.append(names.astype(str))
        if self.total is not None:
            found.append((self.total, np.ones(len(units), dtype=bool)))
        every = pd.Index([*units, *(name for name, _ in found)]).astype(str)
        if every.has_duplicates:
            raise InputError(
                f"{listing(every[every.duplicated()])} would name both a sum and a unit, or two "
                "sums. Rename one; or, if the data hold such a sum already, leave it out with "
                "--where."
            )
        return dict(found)
