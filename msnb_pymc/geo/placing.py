"""The shapes that hold points, or lie near them."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoSeries

from . import ground
from .layers import AREAS, POINTS

_AT_A_TIME = 20_000  # points
_LONGEST_EDGE = 1000  # metres. A longer one would bend when it is projected
_EDGES_IN_A_PIECE = 16


class Pairs(NamedTuple):
    point: np.ndarray
    shape: np.ndarray
    metres: np.ndarray

    @classmethod
    def of_all(cls, parts: list["Pairs"]) -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _short_lines(xy: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pieces with small bounding boxes from vertices by `line`, and the line of each."""
    along = np.arange(len(line)) - np.searchsorted(line, line)
    is_last = np.diff(line, append=-1) != 0
    begins = (along % _EDGES_IN_A_PIECE == 0) & ~is_last
    vertex = np.arange(len(line)).repeat(1 + (begins & (along > 0)))  # a cut is in two pieces
    is_first = begins[vertex] & (np.diff(vertex, append=-1) != 0)
    return shapely.linestrings(xy[vertex], indices=is_first.cumsum() - 1), line[begins]


class Near:
    """Points, lines or the edges of areas, on a plane."""

    def __init__(self, geometry: GeoSeries, kind: int, within: float) -> None:
        self._plane, self._within = ground.Plane.about(geometry), within
        shapes = shapely.boundary(geometry.to_numpy()) if kind == AREAS else geometry.to_numpy()
        parts, owner = shapely.get_parts(shapes, return_index=True)
        longest = ground.in_own_units(_LONGEST_EDGE, geometry.crs)
        long = shapely.length(parts) > longest
        parts[long] = shapely.segmentize(parts[long], longest)
        xy, part = shapely.get_coordinates(parts, return_index=True)
        xy = self._plane.project(xy, geometry.crs)
        pieces, part = (shapely.points(xy), part) if kind == POINTS else _short_lines(xy, part)
        self._pieces: np.ndarray = pieces
        self._owner, bounds = owner[part], shapely.bounds(self._pieces)
        self._metre = self._plane.metre((bounds[:, :2] + bounds[:, 2:]) / 2)
        reach = within * self._metre[:, None] * [-1, -1, 1, 1]
        self._tree = shapely.STRtree(shapely.box(*(bounds + reach).T))

    def lengths(self) -> np.ndarray:
        """Give the length of each shape, in metres."""
        return np.bincount(self._owner, shapely.length(self._pieces) / self._metre)

    def pairs(self, degrees: np.ndarray) -> Pairs:
        to_plane = ground.transformer(ground.DEGREES, self._plane.crs)

        def of_some(some: np.ndarray) -> Pairs:
            points = shapely.points(*to_plane.transform(*degrees[some].T))
            point, piece = self._tree.query(points)
            metres = shapely.distance(points[point], self._pieces[piece]) / self._metre[piece]
            near = metres <= self._within
            return Pairs(some[point[near]], self._owner[piece[near]], metres[near])

        in_strips = np.argsort(degrees[:, 0].round(2) + degrees[:, 1] * 1e-5)  # for the cache
        runs = np.array_split(in_strips, 1 + len(degrees) // _AT_A_TIME)
        with ThreadPoolExecutor(os.cpu_count()) as pool:  # both libraries let go of Python's lock
            return Pairs.of_all(list(pool.map(of_some, runs)))


def inside(areas: GeoSeries, degrees: np.ndarray) -> Pairs:
    """Find the areas that hold each point, in the file's coordinates, where edges are straight.

    An area holds its edge.
    """
    x, y = ground.transformer(ground.DEGREES, areas.crs).transform(*degrees.T)
    if areas.crs.is_geographic:  # a file's longitudes may run from 0 to 360
        west = areas.total_bounds[0]
        x = np.where((x < west) | (x > west + 360), (x - west) % 360 + west, x)
    shape, point = shapely.STRtree(shapely.points(x, y)).query(areas.to_numpy(), "intersects")
    return Pairs(point, shape, np.zeros(len(point)))
