"""What was learned from the fitted data, and how it places and encodes any rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option, plural
from . import columns
from .cells import Cells
from .design import Design
from .expression import Source
from .factors import Factor
from .formula import Formula
from .periods import Calendar


@dataclass(frozen=True)
class Schema:
    """How rows become cells: all that was learned from the fitted data."""

    formula: Formula
    response: str
    unit: str | None
    period: str | None
    calendar: Calendar | None
    designs: dict[str, Design]  # by the name of the part, the count part first

    @property
    def count(self) -> Design:
        return self.designs["count"]

    @property
    def factors(self) -> list[Factor]:
        return [factor for design in self.designs.values() for factor in design.factors.values()]

    @property
    def sources(self) -> list[Source]:
        return list(
            dict.fromkeys(source for factor in self.factors for source in factor.inner.sources)
        )

    @property
    def columns(self) -> list[str]:
        names = [self.unit, self.period, self.response, *(s.column for s in self.sources)]
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def feedback(self) -> list[Source]:
        """The lags of the response, through which a count changes later rates."""
        return [source for source in self.sources if source.column == self.response]

    def without(self, part: str) -> "Schema":
        return replace(self, designs={k: one for k, one in self.designs.items() if k != part})

    def complete(self, frame: pd.DataFrame) -> np.ndarray:
        return np.all([design.complete(frame) for design in self.designs.values()], axis=0)

    def encode(self, frame: pd.DataFrame) -> Cells:
        """The cells of rows that hold every source, lags included."""
        return Cells({name: design.encode(frame) for name, design in self.designs.items()})


def _year_hint(schema: Schema) -> str:
    if schema.calendar is None or not 0 <= schema.calendar.origin <= 53:
        return ""
    both = option("period", f"year,{schema.period}")
    return f" If the periods start again each year, give both columns, as in {both}."


def place_rows(schema: Schema, frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Each row's unit, the units in order, and each row's calendar position."""
    for key in (schema.unit, schema.period):
        if key is not None and (empty := frame[key].isna().to_numpy()).any():
            raise InputError(
                f"Column {key!r} is empty in {columns.rows_text(frame.index, empty)}. Those "
                f'rows have no place in the panel. Fill them in, or add --where "notna(`{key}`)".'
            )
    if schema.unit is None:
        codes, units = np.arange(len(frame)), frame.index
    else:
        codes, units = pd.factorize(columns.labels(frame[schema.unit]), sort=True)
    if schema.calendar is None:
        return codes, pd.Index(units), pd.Series(codes).groupby(codes).cumcount().to_numpy()
    positions = schema.calendar.positions(frame[schema.period])
    twice = pd.MultiIndex.from_arrays([codes, positions]).duplicated(keep=False)
    if twice.any():
        at = twice.argmax()
        same = (codes == codes[at]) & (positions == positions[at])
        owner = (
            "The series" if schema.unit == columns.SERIES else f"{schema.unit} {units[codes[at]]}"
        )
        raise InputError(
            f"{owner} has {schema.period} {frame[schema.period].iloc[at]} "
            f"more than once, in {columns.rows_text(frame.index, same)}; "
            f"{plural(int(twice.sum()), 'row')} in all share a unit and period. Remove or add up "
            f"the duplicates, or pick one set with --where.{_year_hint(schema)}"
        )
    return codes, pd.Index(units), positions


def add_lags(
    frame: pd.DataFrame, sources: Iterable[Source], codes: np.ndarray, positions: np.ndarray
) -> pd.DataFrame:
    """With a column for each lag: the unit's value that many periods before, or empty."""
    frame = frame.copy(deep=False)
    for source in sources:
        if source.lag:
            places = pd.MultiIndex.from_arrays([codes, positions])
            earlier = places.get_indexer(pd.MultiIndex.from_arrays([codes, positions - source.lag]))
            values = frame[source.column].iloc[earlier].set_axis(frame.index)
            frame[source.key] = values.where(earlier >= 0)
    return frame


def plain_columns(frame: pd.DataFrame, names: Iterable[str], what: str) -> pd.DataFrame:
    """The columns of new data that a fitted schema reads, under the names that it knows."""
    found = {name: columns.match_name(name, frame.columns) for name in names}
    if absent := [n for n, match in found.items() if not (match or columns.can_be_made(n, frame))]:
        raise InputError(
            f"The {what} have no column {listing(map(repr, absent))}, which the fit uses."
        )
    return pd.DataFrame(
        {name: columns.plain(frame, match or name) for name, match in found.items()}, frame.index
    )


def prepare_rows(schema: Schema, frame: pd.DataFrame) -> pd.DataFrame:
    """New rows with every source of the schema. Lags come from among these rows."""
    if not any(source.lag for source in schema.sources):
        return plain_columns(frame, (source.column for source in schema.sources), "data")
    frame = plain_columns(frame, schema.columns, "data")
    codes, _, positions = place_rows(schema, frame)
    return add_lags(frame, schema.sources, codes, positions)
