"""What a table says of each unit besides its counts: its name, its population, and the rest."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..formulas import expression
from ..frames import columns
from ..periods import two_columns
from ..periods.timing import read_timing
from . import unit_names

PER = 100_000
PER_SUFFIX = "_per_100k"


def _in_order_of_time(rows: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """Periods that cannot be read keep the order of the rows. A fit says why."""
    if options.get("period") is None:
        return rows
    with contextlib.suppress(InputError):
        period = columns.find(options["period"], rows.columns)
        dated = rows[two_columns.plain(rows, period).notna()]
        timing = read_timing(rows, dated, period, options.get("period_format"))
        return dated.iloc[np.argsort(timing.positions(), kind="stable")]
    return rows


def _check_population(values: pd.Series) -> None:
    if values.dtype.kind not in "if":
        raise InputError(f"--population needs a column of numbers, and {values.name!r} has text.")
    if (is_bad := values <= 0).any():
        raise InputError(
            f"--population needs numbers above 0, but {values.name!r} is "
            f"{values[is_bad].iloc[0]:g} for {listing(values.index[is_bad])}. Correct that, or "
            "leave the cell empty."
        )


class UnitColumns(NamedTuple):
    """`table` has each unit's latest values, by its name as text. It may have no rows."""

    table: pd.DataFrame = pd.DataFrame()
    label: str | None = None
    population: str | None = None
    parts: tuple[str, ...] = ()  # the columns that together make the unit

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        options: Mapping[str, Any],
        label: str | None = None,
        population: str | None = None,
    ) -> "UnitColumns":
        """`options` are those of `fit`."""
        rows = unit_names.with_column(data, options.get("unit"))
        label, population = (one and columns.find(one, rows.columns) for one in (label, population))
        if options.get("where"):
            rows = rows[expression.select_rows(rows, options["where"])]
        rows = _in_order_of_time(rows.loc[:, ~rows.columns.duplicated()], options)
        unit = columns.find(options.get("unit") or columns.SERIES, rows.columns)
        parts = tuple(unit_names.named_columns(unit, rows.columns))
        doubtful = rows.attrs.get(columns.DOUBTS, {}).keys() - {label, population}
        names = [name for name in rows if name != unit and name not in doubtful]
        values = pd.DataFrame({name: columns.plain(rows, name) for name in names}, rows.index)
        latest = values.groupby(columns.labels(two_columns.plain(rows, unit)), observed=True).last()
        latest = latest.set_axis(latest.index.astype(str))
        if population is not None:
            _check_population(latest[population])
        for name in filter(None, (label, *parts)):
            latest[name] = columns.labels(latest[name].dropna()).astype(object)
        return cls(latest, label if label != unit else None, population, parts)

    @classmethod
    def of_names(cls, units: Iterable[Any], unit_name: str) -> "UnitColumns":
        """Take apart the names that several columns make, wherever that can be done safely."""
        parts = tuple(columns.parts(unit_name))
        pieces = {str(name): str(name).split(", ") for name in units}
        whole = {name: own for name, own in pieces.items() if len(own) == len(parts)}
        if not parts or not whole:
            return cls()
        return cls(pd.DataFrame.from_dict(whole, "index", columns=list(parts)), parts=parts)

    def at(self, units: Iterable[Any]) -> pd.DataFrame:
        """Return the rows of these units, which are empty for any that the table lacks."""
        names = pd.Index(list(map(str, units)), dtype=object)
        spelled = unit_names.matches(names.unique(), self.table.index.astype(str))
        return self.table.reindex([spelled.get(name, name) for name in names])

    def with_sums(self, units: pd.Index, sums: Mapping[Any, np.ndarray]) -> "UnitColumns":
        """Add each sum's population. `sums` are masks of the `units`."""
        if self.population is None:
            return self
        people = self.at(units)[self.population].to_numpy(float)
        added = {str(name): people[has].sum() for name, has in sums.items()}
        rows = pd.DataFrame({self.population: added})
        return self._replace(table=pd.concat([self.table.drop(rows.index, errors="ignore"), rows]))

    def names(self, units: Iterable[Any]) -> list[str]:
        """Return what to call each unit: its label, with its id where others share that label."""
        ids = [columns.without_midnight(str(unit)) for unit in units]
        if self.label is None:
            return ids
        labels, every = self.at(ids)[self.label], self.table[self.label]
        shared = set(every[every.duplicated()])
        return [
            own if pd.isna(label) else f"{label} ({own})" if label in shared else str(label)
            for own, label in zip(ids, labels, strict=True)
        ]

    def added_to(
        self, table: pd.DataFrame, keys: int, counts: Iterable[str] = (), more: Iterable[str] = ()
    ) -> pd.DataFrame:
        """Put the units' names and `more` after the first `keys` columns. The first is the unit.

        With a population, each column of `counts` also gets its rate, at the end.
        """
        wanted = dict.fromkeys(filter(None, [self.label, *self.parts, *more]))
        if not wanted and self.population is None:
            return table
        codes, units = pd.factorize(table.iloc[:, 0])
        own, result = self.at(units).iloc[codes].set_axis(table.index), table.copy()
        for position, name in enumerate(wanted, keys):
            result.insert(position, columns.apart_from(name, table), own[name])
        if self.population is not None and (counted := [one for one in counts if one in table]):
            if self.population not in result:
                result[self.population] = own[self.population]
            for name in counted:
                result[name + PER_SUFFIX] = PER * table[name] / own[self.population]
        return result


def with_parts(table: pd.DataFrame, unit_name: str, keys: int) -> pd.DataFrame:
    """Give a result the columns that together make its unit, if several do."""
    if not columns.parts(unit_name):
        return table
    return UnitColumns.of_names(table.iloc[:, 0].unique(), unit_name).added_to(table, keys)
