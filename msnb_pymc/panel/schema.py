"""What was learned from the fitted data, and how it places and encodes any rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, listing, plural
from ..formulas.back_and_sideways import Evaluation, Grids, Unknowns, on_grid
from ..formulas.covariates import Cells
from ..formulas.design import Design
from ..formulas.factors import Factor
from ..formulas.formula import Formula
from ..formulas.groups import Group
from ..formulas.term_inputs import (
    OF_NEIGHBOURS,
    SIDEWAYS,
    AnySource,
    Clock,
    Derived,
    Source,
    Weekday,
    functions,
    is_plain,
)
from ..frames import columns
from ..periods import two_columns
from ..periods.steps import Calendar
from .neighbours import Neighbours


@dataclass(frozen=True)
class Schema:
    """How rows become cells: all that was learned from the fitted data."""

    formula: Formula
    response: str
    unit: str | None
    period: str | None
    calendar: Calendar | None
    designs: dict[str, Design]  # by the name of the part, the count part first
    neighbours: Neighbours | None = None
    as_in_format_3: bool = False  # silent units have no shares, and season(52) is 52 periods
    retired: tuple[str, ...] = ()  # the units that have left their inventory, as text

    @property
    def count(self) -> Design:
        return self.designs["count"]

    @property
    def factors(self) -> list[Factor]:
        return [factor for design in self.designs.values() for factor in design.factors.values()]

    @property
    def sources(self) -> list[AnySource]:
        return list(
            dict.fromkeys(one for design in self.designs.values() for one in design.sources)
        )

    @property
    def covariates(self) -> set[str]:
        """Return the columns that terms read for their values, and not only to name groups."""
        return {
            name for one in self.factors for source in one.inner.sources for name in source.columns
        }

    @property
    def groups(self) -> list[Group]:
        return [group for design in self.designs.values() for group in design.groups]

    @property
    def reads_neighbours(self) -> bool:
        return self.uses(*OF_NEIGHBOURS) or any(group.term.is_spatial for group in self.groups)

    @property
    def columns(self) -> list[str]:
        read = (name for source in self.sources for name in source.columns)
        names = [self.unit, self.period, self.response, *read]
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def feedback(self) -> list[AnySource]:
        """The sources through which a count changes later rates."""
        return [source for source in self.sources if self.response in source.columns]

    @property
    def fed_parts(self) -> list[str]:
        """The names of the designs that read any of `feedback`."""
        fed = set(self.feedback)
        return [name for name, design in self.designs.items() if fed.intersection(design.sources)]

    def uses(self, *names: str) -> bool:
        """Whether any term has one of these functions that look back or sideways."""
        return any(name in names for source in self.sources for name in functions(source))

    @property
    def is_coupled(self) -> bool:
        """Whether one unit's counts change another's rates."""
        return any(name in SIDEWAYS for source in self.feedback for name in functions(source))

    def cycle(self, clock: Clock) -> float:
        """Return the length of a season, in periods."""
        assert self.calendar is not None
        return self.calendar.cycle(clock.length, as_written=self.as_in_format_3)

    def weights(self, units: pd.Index) -> Any:
        return None if self.neighbours is None else self.neighbours.among(units)

    def _with_groups(self, change: Callable[[Group], Group]) -> "Schema":
        return replace(self, designs={k: d.with_groups(change) for k, d in self.designs.items()})

    def admitting(self, frame: pd.DataFrame) -> "Schema":
        """Return a schema with the levels of groups that these rows have, after those of
        the fit.
        """
        return self._with_groups(lambda group: group.admitting(frame))

    def for_typical_means(self) -> "Schema":
        """It reads only what moves such a mean: not the dispersion, nor which level a row has."""
        designs = self._with_groups(Group.unkeyed).designs
        return replace(self, designs={k: one for k, one in designs.items() if k != "dispersion"})

    def complete(self, frame: pd.DataFrame) -> np.ndarray:
        return np.all([design.complete(frame) for design in self.designs.values()], axis=0)

    def encode(self, frame: pd.DataFrame) -> Cells:
        """The cells of rows that hold every source, lags included."""
        return Cells({name: design.encode(frame) for name, design in self.designs.items()})


class RepeatedCells(InputError):
    """Several rows share a unit and a period. The table's other columns may show why."""


def place_rows(schema: Schema, frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Each row's unit, the units in order, and each row's calendar position."""
    for key in (schema.unit, schema.period):
        if key is not None and (empty := frame[key].isna().to_numpy()).any():
            raise InputError(
                f"Column {key!r} is empty in {columns.rows_text(frame.index, empty)}. Those "
                f"rows have no place in the panel. Fill them in, or add "
                f'--where "notna({columns.as_term(key)})".'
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
        raise RepeatedCells(
            f"{owner} has {schema.period} {frame[schema.period].iloc[at]} "
            f"more than once, in {columns.rows_text(frame.index, same)}; "
            f"{plural(int(twice.sum()), 'row')} in all share a unit and period, and each may "
            "come only once."
        )
    return codes, pd.Index(units), positions


def column_grids(
    frame: pd.DataFrame,
    sources: Iterable[AnySource],
    units: int,
    unit: np.ndarray,
    period: np.ndarray,
) -> Grids:
    """The columns that `sources` read, as (unit, period), from rows at these places."""
    shape = (units, int(period.max()) + 1)
    limits.check("cells", shape[0] * shape[1], limits.PANEL_CELLS, "Check --unit and --period.")
    rows = np.full(shape, -1)
    rows[unit, period] = np.arange(len(frame))
    names = dict.fromkeys(name for source in sources for name in source.columns)
    return {name: on_grid(frame[name], rows) for name in names}


def add_sources(
    schema: Schema,
    frame: pd.DataFrame,
    places: tuple[np.ndarray, pd.Index, np.ndarray],
    stand_in: bool = False,
) -> pd.DataFrame:
    """With a column for each source that the rows do not hold, empty where it is unknown.

    `places` are as `place_rows` gives them. With `stand_in`, a present value takes the place of an
    unknown earlier one.
    """
    frame, (codes, units, positions) = frame.copy(deep=False), places
    for source in schema.sources:
        if isinstance(source, Weekday) and schema.calendar is not None:
            frame[source.key] = schema.calendar.weekdays(positions)
        elif isinstance(source, Clock) and schema.calendar is not None:
            frame[source.key] = schema.calendar.cycles(positions, schema.cycle(source))
        elif isinstance(source, Source) and source.lag:
            cells = pd.MultiIndex.from_arrays([codes, positions])
            earlier = cells.get_indexer(pd.MultiIndex.from_arrays([codes, positions - source.lag]))
            present = frame[source.column]
            values = present.iloc[earlier].set_axis(frame.index).where(earlier >= 0)
            frame[source.key] = values.mask(values.isna(), present) if stand_in else values
    if derived := [source for source in schema.sources if isinstance(source, Derived)]:
        period = positions - positions.min()
        grids = column_grids(frame, derived, len(units), codes, period)
        unknowns = Unknowns(shares=not schema.as_in_format_3, present=stand_in)
        evaluation = Evaluation(grids, schema.weights(units), {}, unknowns)
        for source in derived:
            frame[source.key] = evaluation.value(source)[codes, period]
    return frame


def plain_columns(frame: pd.DataFrame, names: Iterable[str], what: str) -> pd.DataFrame:
    """The columns of new data that a fitted schema reads, under the names that it knows."""
    found = {name: columns.match_name(name, frame.columns) for name in names}
    if absent := [n for n, match in found.items() if not (match or columns.can_be_made(n, frame))]:
        raise InputError(
            f"The {what} have no column {listing(map(repr, absent))}, which the fit uses."
        )
    return pd.DataFrame(
        {name: two_columns.plain(frame, match or name) for name, match in found.items()},
        frame.index,
    )


def prepare_rows(schema: Schema, frame: pd.DataFrame) -> pd.DataFrame:
    """New rows with every source of the schema. Lags and neighbours come from among these rows."""
    read = dict.fromkeys(name for source in schema.sources for name in source.columns)
    if all(map(is_plain, schema.sources)):
        return plain_columns(frame, read, "data")
    if not any(next(functions(source), None) for source in schema.sources):
        schema = replace(schema, unit=None)  # a season needs the period alone
    keys = [key for key in (schema.unit, schema.period) if key is not None]
    frame = plain_columns(frame, dict.fromkeys([*keys, *read]), "data")
    return add_sources(schema, frame, place_rows(schema, frame))
