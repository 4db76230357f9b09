"""A frame's rows arranged as units x periods, with the design matrices of each cell."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from . import checks, columns, expression, limits
from .design import Design
from .expression import Source
from .formula import Formula, Term
from .periods import Calendar, read_calendar


class Cells(NamedTuple):
    """Standardised covariates, with any leading shape."""

    x: np.ndarray  # (..., column) of the count part
    offset: np.ndarray
    z: np.ndarray  # (..., column) of the zero or transition part; no columns if there is none


@dataclass(frozen=True)
class Schema:
    """How rows become cells: all that was learned from the fitted data."""

    formula: Formula
    response: str
    unit: str | None
    period: str | None
    calendar: Calendar | None
    count: Design
    chain: Design | None

    @property
    def designs(self) -> list[Design]:
        return [self.count] if self.chain is None else [self.count, self.chain]

    @property
    def sources(self) -> list[Source]:
        return list(dict.fromkeys(source for design in self.designs for source in design.sources))

    @property
    def columns(self) -> list[str]:
        names = [self.unit, self.period, self.response, *(s.column for s in self.sources)]
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def feedback(self) -> list[Source]:
        """The lags of the response, through which a count changes later rates."""
        return [source for source in self.sources if source.column == self.response]

    def complete(self, frame: pd.DataFrame) -> np.ndarray:
        return np.all([design.complete(frame) for design in self.designs], axis=0)

    def encode(self, frame: pd.DataFrame) -> Cells:
        """The cells of rows that hold every source, lags included."""
        x, offset = self.count.encode(frame)
        return Cells(x, offset, x[:, :0] if self.chain is None else self.chain.encode(frame)[0])


@dataclass(frozen=True)
class Panel:
    """The grid runs from the first period with a usable count to the last."""

    schema: Schema
    frame: pd.DataFrame  # the rows that passed --where: the columns used, and their lags
    units: pd.Index
    first: int  # the calendar position of the grid's first period
    row_unit: np.ndarray  # each row's place on the grid; it may lie outside, and unit -1 is none
    row_period: np.ndarray
    used: np.ndarray  # whether each row's count is in the likelihood
    counts: np.ndarray  # (unit, period), -1 where unobserved
    cells: Cells  # (unit, period, ...)
    warnings: list[str] = field(default_factory=list)

    @property
    def observed(self) -> np.ndarray:
        return self.counts >= 0

    @property
    def start(self) -> np.ndarray:
        return self.observed.argmax(axis=1)

    @property
    def unit_name(self) -> str:
        return self.schema.unit or "row"

    @property
    def period_name(self) -> str:
        return self.schema.period or "period"

    @property
    def periods(self) -> pd.Index:
        return self.period_labels(0, self.counts.shape[1])

    def period_labels(self, first: int, stop: int) -> pd.Index:
        if self.schema.calendar is None:
            return pd.RangeIndex(first + 1, stop + 1)
        return self.schema.calendar.labels(self.first + first, self.first + stop)

    def at_rows(self, grid: np.ndarray) -> np.ndarray:
        """The values of a (..., unit, period) array at the rows used, in the frame's order."""
        return grid[..., self.row_unit[self.used], self.row_period[self.used]]

    def source(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """The rows and the known periods from which this panel can be built again."""
        calendar = self.schema.calendar
        return self.frame[self.schema.columns], None if calendar is None else calendar.known

    def until(self, stop: int) -> "Panel":
        """The first `stop` periods, with every unit kept, observed by then or not."""
        return replace(
            self,
            used=self.used & (self.row_period < stop),
            counts=self.counts[:, :stop],
            cells=Cells(*(part[:, :stop] for part in self.cells)),
        )

    def with_history(self, counts: np.ndarray) -> "Panel":
        """With the lags of the response taken from `counts`, one for each row of the frame."""
        codes, _, positions = place_rows(self.schema, self.frame)
        frame = self.frame.assign(**{self.schema.response: counts})
        return replace(self, frame=add_lags(frame, self.schema.feedback, codes, positions))

    def without(self, units: np.ndarray) -> "Panel":
        """The same grid and scaling, with these units' counts unobserved."""
        counts = self.counts.copy()
        counts[units] = -1
        return replace(self, counts=counts, used=self.used & ~np.isin(self.row_unit, units))


def labelled(panel: Panel, units: object, periods: object, values: dict) -> pd.DataFrame:
    """A result table that begins with the user's unit and period columns (unless None).

    A user's column that shares a result's name gets a trailing underscore.
    """
    keys = {panel.unit_name: units, panel.period_name: periods}
    kept = {name + "_" * (name in values): key for name, key in keys.items() if key is not None}
    return pd.DataFrame(kept | values)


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
        raise InputError(
            f"{schema.unit} {units[codes[at]]} has {schema.period} {frame[schema.period].iloc[at]} "
            f"more than once, in {columns.rows_text(frame.index, same)}; "
            f"{plural(int(twice.sum()), 'row')} in all share a unit and period. Remove or add up "
            "the duplicates, or pick one set with --where."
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


def _on_grid(
    design: Design,
    frame: pd.DataFrame,
    unit: np.ndarray,
    period: np.ndarray,
    shape: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The design's matrix and offset for every cell.

    The chain also moves in periods without a count: by that period's own row if it has the
    covariates, else by the unit's last row that does.
    """
    inside = (unit >= 0) & (period >= 0) & (period < shape[1]) & design.usable(frame)
    row = np.full(shape, -1)
    row[unit[inside], period[inside]] = np.arange(inside.sum())
    latest = np.maximum.accumulate(np.where(row >= 0, np.arange(shape[1]), 0), axis=1)
    row = np.take_along_axis(row, latest, axis=1)  # -1 before the unit begins, where any will do
    matrix, offset = design.encode(frame[inside])
    return matrix[row], offset[row]


def plain_columns(frame: pd.DataFrame, names: Iterable[str], what: str) -> pd.DataFrame:
    """The columns of new data that a fitted schema reads, under the names that it knows."""
    found = {name: columns.match_name(name, frame.columns) for name in names}
    if absent := [name for name, match in found.items() if match is None]:
        raise InputError(
            f"The {what} have no column {listing(map(repr, absent))}, which the fit uses."
        )
    return pd.DataFrame(
        {name: columns.plain(frame, str(match)) for name, match in found.items()}, frame.index
    )


def prepare_rows(schema: Schema, frame: pd.DataFrame) -> pd.DataFrame:
    """New rows with every source of the schema. Lags come from among these rows."""
    if not any(source.lag for source in schema.sources):
        return plain_columns(frame, (source.column for source in schema.sources), "data")
    frame = plain_columns(frame, schema.columns, "data")
    codes, _, positions = place_rows(schema, frame)
    return add_lags(frame, schema.sources, codes, positions)


def arrange(
    schema: Schema, frame: pd.DataFrame, *, learn: bool = False, only: np.ndarray | None = None
) -> Panel:
    """Put rows of plain columns on the grid, and use the counts of `only` those marked.

    With `learn`, the designs first learn from the rows used.
    """
    codes, units, positions = place_rows(schema, frame)
    values = checks.read_counts(frame[schema.response])
    frame = add_lags(frame.assign(**{schema.response: values}), schema.sources, codes, positions)
    used = ~np.isnan(values) & schema.complete(frame) & (True if only is None else only)
    checks.check_counts(schema.response, values[used])
    kept = np.unique(codes[used])
    row_unit = pd.Index(kept).get_indexer(codes)
    first = int(positions[used].min())
    row_period = positions - first
    shape = (len(kept), int(row_period[used].max()) + 1)
    advice = f"That is {shape[0]:,} units by {shape[1]:,} periods: check --unit and --period."
    limits.check("cells", shape[0] * shape[1], limits.PANEL_CELLS, advice)
    for design in schema.designs:
        if learn:
            design.learn(frame[used], shape[0] * shape[1])
        else:
            design.encode(frame[used])  # refuses an unseen category, or a term that is not finite
    counts = np.full(shape, -1)
    counts[row_unit[used], row_period[used]] = values[used]
    (x, offset), *second = (_on_grid(d, frame, row_unit, row_period, shape) for d in schema.designs)
    cells = Cells(x, offset, second[0][0] if second else x[..., :0])
    return Panel(schema, frame, units[kept], first, row_unit, row_period, used, counts, cells)


def _empty_cells(panel: Panel) -> list[str]:
    frame, notes = panel.frame[panel.schema.columns], []
    empty = frame[~panel.used].isna()
    rows = int(empty.any(axis=1).sum())
    if rows:
        by_column = listing(f"{name}: {size:,}" for name, size in empty.sum().items() if size)
        notes.append(
            f"{plural(rows, 'row')} with an empty cell ({by_column}) "
            f"{'is' if rows == 1 else 'are'} treated as unobserved, not as zero."
        )
    if (lagless := len(empty) - rows) and any(source.lag for source in panel.schema.sources):
        notes.append(f"{plural(lagless, 'row')} with no earlier value for lag() went unmodelled.")
    return notes


def build_panel(
    frame: pd.DataFrame,
    formula: Formula,
    chain: tuple[Iterable[Term], str] | None,
    *,
    unit: str | None,
    period: str | None,
    where: str | None = None,
    period_format: str | None = None,
    known_periods: pd.Series | None = None,
    only: np.ndarray | None = None,
) -> Panel:
    """Check a tidy frame and arrange it.

    `chain` is the second predictor's terms and its name. `known_periods` are those of the whole
    table, if `frame` is only a part of it.
    """
    names = list(frame.columns)
    response = columns.find(formula.response_name, names)
    unit, period = (None if key is None else columns.find(key, names) for key in (unit, period))
    keys = [key for key in (unit, period) if key is not None]
    if len({response, *keys}) <= len(keys):
        raise InputError("The count, the unit and the period must be three different columns.")
    count = Design(formula.count, names, "formula")
    second = None if chain is None else Design(chain[0], names, chain[1])
    schema = Schema(formula, response, unit, period, None, count, second)
    if second is not None and second.offsets:
        raise InputError(f"An offset belongs in the count part, not in the {second.label}.")
    if Source(response) in schema.sources:
        raise InputError(f"{response} cannot explain itself. For its past, write lag({response}).")
    if len(keys) < 2 and any(source.lag for source in schema.sources):
        raise InputError("lag() needs both --unit and --period.")
    if period is not None and known_periods is None:
        known_periods = columns.plain(frame, period).dropna()
    if where is not None:
        frame = frame[expression.select_rows(frame, where)]
    frame = pd.DataFrame({name: columns.plain(frame, name) for name in schema.columns})
    frame = frame[frame[response].notna() | frame[keys].notna().all(axis=1)]
    if empty := [name for name, column in frame.items() if column.isna().all()]:
        raise InputError(f"Column {empty[0]!r} is empty in every row. Fill it, or leave it out.")
    checks.check_counts(response, checks.read_counts(frame[response].dropna()))
    if period is not None:
        try:  # a period that --where leaves out is still a step in time
            calendar = read_calendar(known_periods, period_format)
        except InputError:
            calendar = read_calendar(frame[period].dropna(), period_format)
        schema = replace(schema, calendar=calendar)
    panel = arrange(schema, frame, learn=True, only=only)
    rows, counts = panel.frame[panel.used], panel.at_rows(panel.counts)
    notes = [
        *_empty_cells(panel),
        *checks.missing_codes(rows[[name for name in schema.columns if name not in keys]]),
        *checks.total_units(panel.units),
        *checks.unlogged_offsets(count, rows),
        *(
            note
            for part in schema.designs
            for note in checks.all_zero_categories(part, rows, counts)
        ),
        *([schema.calendar.note] if schema.calendar and schema.calendar.note else []),
    ]
    return replace(panel, warnings=list(dict.fromkeys(notes)))
