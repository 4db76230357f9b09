"""Sums of units that are forecast beside them: of all, and of each region."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...frames import columns
from ...panel import unit_names

type Regions = Mapping[Any, Any] | pd.Series


def regions_in(table: pd.DataFrame, unit: str | None, column: str) -> pd.Series:
    """Each unit's value in that column."""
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


class Sums(NamedTuple):
    total: str | None = None  # its name
    regions: Regions | None = None  # by unit

    @property
    def are_wanted(self) -> bool:
        return self.total is not None or self.regions is not None

    def _region_of(self, units: pd.Index) -> pd.Series:
        given, names = pd.Series(self.regions, dtype=object), units.astype(str)
        given.index = given.index.astype(str)
        given = given.rename(unit_names.matches(given.index, names))
        found = given[~given.index.duplicated()].reindex(names)
        if found.isna().any():
            raise InputError(f"--sum-by has no region for {listing(units[found.isna()])}.")
        return found

    def codes(self, units: pd.Index) -> np.ndarray:
        """Of each unit's region. Without regions, each unit is one."""
        if self.regions is None:
            return np.arange(len(units))
        return pd.factorize(self._region_of(units))[0]

    def members(self, units: pd.Index) -> dict[Any, np.ndarray]:
        """Which units each sum has, by its name."""
        found = []
        if self.regions is not None:
            codes, names = pd.factorize(self._region_of(units), sort=True)
            if names.astype(str).isin(units.astype(str)).any():  # HHS region 10, and state 10
                names = f"{getattr(self.regions, 'name', None) or 'region'} " + names.astype(str)
            found += [(name, codes == code) for code, name in enumerate(names)]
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
