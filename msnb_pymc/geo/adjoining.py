"""Neighbours from shapes: areas that touch, lines that meet, and points that are nearest."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoSeries
from scipy import sparse, spatial

from ..errors import InputError
from ..panel.neighbours import Neighbours, Unnamed
from . import ground
from .layers import POINTS, Shapes, kind_of
from .matching import outline

NEAREST_POINTS = 4
_TOLERANCE = 1.0  # metres
# Of a typical shape's diagonal. Large shapes are drawn less exactly; and if a metre is much of one,
# the file's unit is not what it claims.
_LEAST_SHARE, _MOST_SHARE = 1e-4, 0.1
_TIED = 1.0001


def _tolerance(geometry: GeoSeries) -> float:
    west, south, east, north = geometry.bounds.to_numpy().T
    size = np.median(np.hypot(east - west, north - south))
    metre = 0 if geometry.crs is None else ground.in_own_units(_TOLERANCE, geometry.crs)
    return metre if _LEAST_SHARE * size < metre < _MOST_SHARE * size else _LEAST_SHARE * size


def _touching(geometry: GeoSeries, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the shapes that touch, in the file's own coordinates, since a projection bends edges."""
    copies = [geometry]
    west, _, east, _ = geometry.total_bounds
    if geometry.crs is not None and geometry.crs.is_geographic and east - west > 359:
        copies += [geometry.translate(360), geometry.translate(-360)]  # over the date line
    tree, units = shapely.STRtree(np.concatenate(copies)), geometry.iloc[own]
    first, second = tree.query(units.to_numpy(), "dwithin", _tolerance(units))
    return own[first], second % len(geometry)


def _nearest(geometry: GeoSeries, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each point's nearest others among the data's units.

    All that tie for the last place count, so no order matters.
    """
    plane = ground.Plane.about(geometry.iloc[own])
    xy = shapely.get_coordinates(geometry.to_crs(plane.crs).centroid.to_numpy())
    tree, is_own = spatial.KDTree(xy[own]), np.isin(np.arange(len(xy)), own)
    distances, _ = tree.query(xy, k=range(1, min(NEAREST_POINTS + 1, len(own)) + 1))
    last = np.minimum(NEAREST_POINTS - 1 + is_own, distances.shape[1] - 1)
    near = tree.query_ball_point(xy, distances[np.arange(len(xy)), last] * _TIED)
    return np.arange(len(xy)).repeat(list(map(len, near))), own[np.concatenate(near)]


def _neighbours(shapes: Shapes, units: pd.Series, shape_id: str | None) -> Neighbours:
    geometry, is_unit, notes = outline(shapes, units, shape_id)
    own = np.flatnonzero(is_unit)
    are_points = kind_of(geometry, shapes.name) == POINTS
    if are_points:
        ground.require_system(geometry, shapes.name, "finding the nearest points")
    first, second = (_nearest if are_points else _touching)(geometry, own)
    apart = first != second
    if not apart.any():
        raise InputError(
            f"No two shapes in {shapes.name} touch. If gaps part them, give their centres as "
            "points, or a list of the pairs that adjoin."
        )
    places = first[apart], second[apart]
    weights = sparse.csr_array((np.ones(apart.sum()), places), shape=(len(geometry),) * 2)
    both_ways = sparse.csr_array(weights.maximum(weights.T))
    return Neighbours(geometry.index, both_ways, tuple(notes))


@dataclass(frozen=True, eq=False, repr=False)
class Adjoining(Unnamed):
    shapes: Shapes
    shape_id: str | None
    _found: dict[object, Neighbours] = field(default_factory=dict)  # several models share them

    def named(self, units: pd.Series) -> Neighbours:
        key = units.name, frozenset(units.dropna().unique())
        if key not in self._found:
            self._found[key] = _neighbours(self.shapes, units, self.shape_id)
        return self._found[key]
