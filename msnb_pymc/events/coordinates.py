"""Finding each event's unit among shapes, by its longitude and latitude."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..frames import columns
from ..geo import ground, placing
from ..geo.layers import AREAS, LINES, Shapes, kind_of
from ..reading.options import ReadOptions
from .places import Placed
from .request import Tally, both_names, column_of
from .shape_units import LENGTH, as_units

_WITHIN = 76.0  # metres: 250 feet, the usual reach of an intersection
_TIED = 0.01  # metres
_SLIPS = {
    "whose longitude and latitude look swapped": lambda degrees: degrees[:, ::-1],
    "whose longitude seems to have the wrong sign": lambda degrees: degrees * [-1, 1],
    "whose latitude seems to have the wrong sign": lambda degrees: degrees * [1, -1],
}


class _Found(NamedTuple):
    rows: np.ndarray  # of the units for each event, or -1
    is_tied: np.ndarray


class Sites:
    """The units that shapes make, ready for events to be placed among them."""

    def __init__(self, shapes: Shapes, tally: Tally, options: ReadOptions) -> None:
        made = as_units(shapes, tally, options)
        self.units, self.notes, self._unit = made.table, made.notes, made.unit
        self._geometry, self._row = made.geometry, made.row
        self._name, self._tally = shapes.name, tally
        ground.require_system(made.geometry, shapes.name, "placing events")
        self._kind = kind_of(made.geometry, shapes.name)
        asked = _WITHIN if tally.within is None else max(tally.within, _TIED)
        self._within = (tally.within or 0.0) if self._kind == AREAS else asked
        self._near = placing.Near(made.geometry, self._kind, self._within) if self._within else None
        if self._near and self._kind == LINES and not columns.match_name(LENGTH, self.units):
            kilometres = np.bincount(made.row, self._near.lengths() * ~made.is_copy) / 1000
            self.units = self.units.assign(**{LENGTH: kilometres.round(6)})

    def _pairs(self, degrees: np.ndarray) -> placing.Pairs:
        parts = [placing.inside(self._geometry, degrees)] if self._kind == AREAS else []
        if self._near is not None:
            parts.append(self._near.pairs(degrees))
        return placing.Pairs.of_all(parts)

    def _find(self, degrees: np.ndarray, when: np.ndarray, held: np.ndarray) -> _Found:
        """Find the nearest unit of the event's time. Of several, the first."""
        tried = np.flatnonzero(_are_places(degrees) & (when >= 0))
        point, shape, metres = self._pairs(degrees[tried])
        point, row = tried[point], self._row[shape]
        metres = np.where(held[row] == when[point], metres, np.nan)
        nearest = np.full(len(degrees), np.inf)
        np.fmin.at(nearest, point, metres)
        is_inside = (nearest == 0) & (self._kind == AREAS)
        wins = metres <= np.where(is_inside, 0, nearest + _TIED)[point]
        first, last = np.full(len(degrees), len(held)), np.full(len(degrees), -1)
        np.minimum.at(first, point[wins], row[wins])
        np.maximum.at(last, point[wins], row[wins])
        return _Found(np.where(last < 0, -1, first), first < last)

    def _reasons(self, degrees: np.ndarray, when: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Why these events found no unit."""
        far = f"over {self._within:g} m from every shape" if self._within else "in no area"
        if held.any():
            far += " of their time"
        reasons = np.where(_are_places(degrees), far, "with impossible coordinates").astype(object)
        for reason, mend in reversed(_SLIPS.items()):
            reasons[self._find(mend(degrees), when, held).rows >= 0] = reason
        reasons[(degrees == 0).all(axis=1)] = "at 0,0"
        return reasons

    def _nothing_matches(self, degrees: np.ndarray, reasons: np.ndarray) -> InputError:
        sizes = (f"{size:,} {why}" for why, size in pd.Series(reasons).value_counts().items())
        to_degrees = ground.transformer(self._geometry.crs, ground.DEGREES)
        west, south, east, north = to_degrees.transform_bounds(*self._geometry.total_bounds)
        longitude, latitude = pd.DataFrame(degrees).median()
        return InputError(
            f"No event matches a shape in {self._name} ({listing(sizes)}). The shapes lie at "
            f"longitude {west:.5g} to {east:.5g} and latitude {south:.5g} to {north:.5g}, and the "
            f"events about {longitude:.5g} and {latitude:.5g}. --longitude and --latitude take "
            "decimal degrees in WGS 84."
        )

    def _about(self, found: _Found) -> Iterator[str]:
        if self._within and self._tally.within is None:
            yield (
                f"An event goes to the nearest shape within {self._within:g} m. --within (within= "
                "in Python) sets that distance."
            )
        if found.is_tied.any():
            takers = self.units[self._unit].iloc[found.rows[found.is_tied]].value_counts()
            yield (
                f"Ties: {plural(int(found.is_tied.sum()), 'event')} lay as near to two units, or "
                "in both, and went to the one whose id sorts first: "
                f"{listing(f'{size:,} to {unit}' for unit, size in takers.items() if size)}."
            )

    def place(self, events: pd.DataFrame, when: np.ndarray, held: np.ndarray) -> Placed:
        names = self._tally.longitude, self._tally.latitude
        read = [column_of(events, both_names(str(name))[0], "events") for name in names]
        degrees = np.column_stack([columns.numbers(column) for column in read])
        found, reasons = self._find(degrees, when, held), np.full(len(events), "", dtype=object)
        lost = found.rows < 0
        reasons[lost] = self._reasons(degrees[lost], when[lost], held)
        if lost.all():
            raise self._nothing_matches(degrees, reasons)
        ids = columns.plain(self.units, self._unit)
        return Placed(found.rows, ids, read, {}, reasons, notes=tuple(self._about(found)))

    def beyond(self, rows: np.ndarray) -> np.ndarray:
        """Say which rows of the units lie wholly outside the rectangle about these."""
        bounds = self._geometry.bounds.to_numpy()
        own = bounds[np.isin(self._row, rows)]
        low, high = own[:, :2].min(axis=0, initial=np.inf), own[:, 2:].max(axis=0, initial=-np.inf)
        reaches = ((bounds[:, :2] < high) & (bounds[:, 2:] > low)).all(axis=1)
        return np.bincount(self._row, reaches | np.isin(self._row, rows)) == 0


def _are_places(degrees: np.ndarray) -> np.ndarray:
    return (np.abs(degrees) <= (360, 90)).all(axis=1) & degrees.any(axis=1)
