"""Finding each event's unit among shapes, by its longitude and latitude."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option, plural, unknown
from ..frames import columns
from ..geo import ground, matching, placing
from ..geo.layers import AREAS, LINES, Shapes, kind_of, usable
from ..reading.options import ReadOptions
from ..reading.tables.values import type_columns
from .places import Placed
from .request import Tally, both_names, column_of

_WITHIN = 76.0  # metres: 250 feet, the usual reach of an intersection
_TIED = 0.01  # metres
_LENGTH = "length_km"
_SLIPS = {
    "whose longitude and latitude look swapped": lambda degrees: degrees[:, ::-1],
    "whose longitude seems to have the wrong sign": lambda degrees: degrees * [-1, 1],
    "whose latitude seems to have the wrong sign": lambda degrees: degrees * [1, -1],
}


def _id_column(table: pd.DataFrame, name: str, tally: Tally, notes: list[str]) -> str:
    if named := tally.shape_id or (tally.unit and both_names(tally.unit)[1]):
        if found := matching.column_called(named, table):
            return found
        raise unknown(f"column of {name}", named, list(table.columns))
    labels = {own: columns.labels(table[own]) for own in table}
    apart = [own for own, ids in labels.items() if ids.nunique() == len(ids)]
    apart = [own for own in apart if labels[own].dtype.kind in "iuO"]
    if not apart:
        raise InputError(
            f"No column of {name} has an id for each shape. Name the one that says which unit a "
            f"shape belongs to, with --shape-id (shape_id=). It has: {listing(table.columns, 40)}."
        )
    chosen = min(apart, key=lambda own: bool(matching.ROW_NUMBER.fullmatch(own)))
    notes.append(f"Took the ids of {name} from its column {chosen} (--shape-id sets it).")
    return chosen


def _one_row_each(table: pd.DataFrame, row: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """For each unit's `row`, the columns on which its shapes agree."""
    if row.max() + 1 == len(row):
        return table.iloc[np.argsort(row)]
    differs = (table.groupby(row).nunique(dropna=False) > 1).any()
    if told := [own for own in table.columns[differs] if not matching.ROW_NUMBER.fullmatch(own)]:
        notes.append(
            "Shapes that share an id are one unit. The panel leaves out the columns in which they "
            f"differ: {listing(told, 12)}."
        )
    return table.loc[:, ~differs].iloc[np.unique(row, return_index=True)[1]]


class _Found(NamedTuple):
    rows: np.ndarray  # of the units for each event, or -1
    is_tied: np.ndarray


class Sites:
    """The units that shapes make, in the order of their ids; perhaps with a row for each year."""

    def __init__(self, shapes: Shapes, tally: Tally, options: ReadOptions) -> None:
        self.name, self.notes, self._tally = shapes.name, list(shapes.notes), tally
        if len(shapes.layers) > 1:
            raise InputError(
                f"{self.name} holds several layers: {listing(map(repr, shapes.layers), 12)}. "
                f"Choose one, as in {option('units_sheet', next(iter(shapes.layers)))}."
            )
        [(table, geometry)] = shapes.layers.values()
        self.unit = _id_column(table, self.name, tally, self.notes)
        ids, guesses = matching.ids_in(table, self.unit), list[str]()
        table = type_columns(table, replace(options, unit=self.unit), None, guesses)
        self.notes += [f"Reading {self.name}: {'; '.join(guesses)}."] * bool(guesses)
        numbered = pd.Index(ids, dtype=object)
        self.geometry, kept = usable(geometry.set_axis(numbered), self.name, self.notes)
        if len(undrawn := numbered.dropna().difference(self.geometry.index)):
            self.notes.append(
                f"{self.name} has an empty shape for {plural(len(undrawn), 'unit')}, which can get "
                f"no event and are left out: {listing(undrawn)}."
            )
        ground.require_system(self.geometry, self.name, "placing events")
        self._kind = kind_of(self.geometry, self.name)
        self.within = tally.within or (0.0 if self._kind == AREAS else _WITHIN)
        self._near = placing.Near(self.geometry, self._kind, self.within) if self.within else None
        table = table.assign(**{self.unit: table.get(self.unit, ids)})[kept]
        self._row = self._rows(table)
        self.units = _one_row_each(table, self._row, self.notes)
        if self._near and self._kind == LINES and not columns.match_name(_LENGTH, self.units):
            kilometres = np.bincount(self._row, self._near.lengths()) / 1000
            self.units = self.units.assign(**{_LENGTH: kilometres.round(6)})

    def _rows(self, table: pd.DataFrame) -> np.ndarray:
        """Each shape's row of the units."""
        dated = columns.match_name(both_names(self._tally.period)[1], table.columns)
        keys = [columns.plain(table, name) for name in (self.unit, dated) if name]
        return table.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()

    def _pairs(self, degrees: np.ndarray) -> placing.Pairs:
        parts = [placing.inside(self.geometry, degrees)] if self._kind == AREAS else []
        if self._near is not None:
            parts.append(self._near.pairs(degrees))
        return placing.Pairs.of_all(parts)

    def _find(self, degrees: np.ndarray, when: np.ndarray, held: np.ndarray) -> _Found:
        """The nearest unit of the event's time. Of several, the first."""
        tried = np.flatnonzero(_are_places(degrees) & (when >= 0))
        point, shape, metres = self._pairs(degrees[tried])
        point, row = tried[point], self._row[shape]
        metres = np.where(held[row] == when[point], metres, np.nan)
        nearest = np.full(len(degrees), np.inf)
        np.fmin.at(nearest, point, metres)
        wins = (
            metres <= np.where(nearest > 0, nearest + _TIED, _TIED * (self._kind != AREAS))[point]
        )
        first, last = np.full(len(degrees), len(held)), np.full(len(degrees), -1)
        np.minimum.at(first, point[wins], row[wins])
        np.maximum.at(last, point[wins], row[wins])
        return _Found(np.where(last < 0, -1, first), first < last)

    def _reasons(self, degrees: np.ndarray, when: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Why these events found no unit."""
        far = f"over {self.within:g} m from every shape" if self.within else "in no area"
        reasons = np.where(_are_places(degrees), far, "with impossible coordinates").astype(object)
        for reason, mend in reversed(_SLIPS.items()):
            reasons[self._find(mend(degrees), when, held).rows >= 0] = reason
        reasons[(degrees == 0).all(axis=1)] = "at 0,0"
        return reasons

    def _nothing_matches(self, degrees: np.ndarray, reasons: np.ndarray) -> InputError:
        sizes = (f"{size:,} {why}" for why, size in pd.Series(reasons).value_counts().items())
        to_degrees = ground.transformer(self.geometry.crs, ground.DEGREES)
        west, south, east, north = to_degrees.transform_bounds(*self.geometry.total_bounds)
        longitude, latitude = pd.DataFrame(degrees).median()
        return InputError(
            f"No event matches a shape in {self.name} ({listing(sizes)}). The shapes lie at "
            f"longitude {west:.5g} to {east:.5g} and latitude {south:.5g} to {north:.5g}, and the "
            f"events about {longitude:.5g} and {latitude:.5g}. --longitude and --latitude take "
            "decimal degrees in WGS 84."
        )

    def _about(self, found: _Found) -> Iterator[str]:
        if self.within and self._tally.within is None:
            yield (
                f"An event goes to the nearest shape within {self.within:g} m. --within (within= "
                "in Python) sets that distance."
            )
        if found.is_tied.any():
            takers = self.units[self.unit].iloc[found.rows[found.is_tied]].value_counts()
            yield (
                f"Ties: {plural(int(found.is_tied.sum()), 'event')} lay as near to two units, or "
                "in both, and went to the one whose id sorts first: "
                f"{listing(f'{size:,} to {unit}' for unit, size in takers.items() if size)}."
            )

    def place(self, events: pd.DataFrame, when: np.ndarray, held: np.ndarray) -> Placed:
        names = self._tally.longitude, self._tally.latitude
        read = [column_of(events, str(name), "events") for name in names]
        degrees = np.column_stack([columns.numbers(column) for column in read])
        found, reasons = self._find(degrees, when, held), np.full(len(events), "", dtype=object)
        lost = found.rows < 0
        reasons[lost] = self._reasons(degrees[lost], when[lost], held)
        if lost.all():
            raise self._nothing_matches(degrees, reasons)
        ids = columns.plain(self.units, self.unit)
        return Placed(found.rows, ids, read, {}, reasons, notes=tuple(self._about(found)))

    def beyond(self, rows: np.ndarray) -> np.ndarray:
        """Which rows of the units lie wholly outside the rectangle about these."""
        bounds = self.geometry.bounds.to_numpy()
        own = bounds[np.isin(self._row, rows)]
        low, high = own[:, :2].min(axis=0, initial=np.inf), own[:, 2:].max(axis=0, initial=-np.inf)
        reaches = ((bounds[:, :2] < high) & (bounds[:, 2:] > low)).all(axis=1)
        return np.bincount(self._row, reaches | np.isin(self._row, rows)) == 0


def _are_places(degrees: np.ndarray) -> np.ndarray:
    return (np.abs(degrees) <= (360, 90)).all(axis=1) & degrees.any(axis=1)
