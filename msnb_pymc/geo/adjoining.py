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
_SHARE_OF_A_SHAPE = 1e-4  # large ones are drawn less exactly


def _touching(geometry: GeoSeries, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the file's own coordinates, since a projection bends a long edge away from its mate."""
    shapes = geometry.to_numpy()
    west, south, east, north = shapely.bounds(shapes[own]).T
    tolerance = _SHARE_OF_A_SHAPE * np.median(np.hypot(east - west, north - south))
    if geometry.crs is not None:
        tolerance = max(tolerance, ground.in_own_units(_TOLERANCE, geometry.crs))
    first, second = shapely.STRtree(shapes).query(shapes[own], "dwithin", tolerance)
    return own[first], second


def _nearest(geometry: GeoSeries, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Among the data's units. All that tie for the last place count, so no order matters."""
    plane = ground.Plane.about(geometry.iloc[own])
    xy = shapely.get_coordinates(geometry.to_crs(plane.crs).centroid.to_numpy())
    tree, is_own = spatial.KDTree(xy[own]), np.isin(np.arange(len(xy)), own)
    distances, _ = tree.query(xy, k=range(1, min(NEAREST_POINTS + 1, len(own)) + 1))
    last = np.minimum(NEAREST_POINTS - 1 + is_own, distances.shape[1] - 1)
    near = tree.query_ball_point(xy, distances[np.arange(len(xy)), last] + _TOLERANCE)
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
