"""Cutting each route's line into the shapes of its sites, by their mileposts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely
from geopandas import GeoSeries

from ..errors import InputError, listing, plural
from ..panel.along_routes import Places
from . import ground
from .layers import LINES, Layer, Shapes
from .matching import Match, find_ids

_METRES = (1609.344, 1000.0, 1.0, 0.3048)  # in the units that mileposts come in
_FAR_OFF = 1.2  # a line's length over its sites', or the reverse
_MOST_STARTS = 30  # parts of a route that are tried as its first


class _Part(NamedTuple):
    """A run of vertices, with a position along the route at each that never falls."""

    xy: np.ndarray
    position: np.ndarray

    def between(self, begin: float, end: float) -> np.ndarray:
        ends = np.clip([begin, end], self.position[0], self.position[-1])
        first, stop = np.searchsorted(self.position, ends, side="right")
        at_ends = np.column_stack([np.interp(ends, self.position, axis) for axis in self.xy.T])
        return np.vstack([at_ends[:1], self.xy[first:stop], at_ends[1:]])


def _by_m_values(lines: np.ndarray) -> list[_Part] | None:
    """Return the parts with their M values, unless some have none or they go back and forth."""
    parts = []
    for line in lines:
        points = shapely.get_coordinates(line, include_m=True)
        position = points[:, 2]
        known = np.abs(position) < 1e30  # a shapefile writes "no value" as a huge negative one
        if known.sum() < 2 or np.ptp(position[known]) == 0:
            return None
        along = _distances(points[:, :2])
        position = np.interp(along, along[known], position[known])
        step = 1 if position[-1] > position[0] else -1
        if (np.diff(position[::step]) < -1e-6).any():
            return None
        parts.append(_Part(points[::step, :2], np.maximum.accumulate(position[::step])))
    return parts


def _distances(xy: np.ndarray) -> np.ndarray:
    return np.append(0, np.hypot(*np.diff(xy, axis=0).T).cumsum())


def _in_order(runs: list[np.ndarray]) -> list[np.ndarray]:
    """Put a route's parts end to start, with the shortest jumps between them."""
    starts, ends = (np.array([complex(*xy[at]) for xy in runs]) for at in (0, -1))
    from_any_end = [
        np.abs(np.delete(ends, at) - start).min(initial=np.inf) for at, start in enumerate(starts)
    ]
    chains = []
    for first in np.argsort(from_any_end, kind="stable")[::-1][:_MOST_STARTS]:
        order, left, jumps = [first], np.arange(len(runs)) != first, 0.0
        while left.any():
            apart = np.where(left, np.abs(starts - ends[order[-1]]), np.inf)
            order.append(apart.argmin())
            left[order[-1]] = False
            jumps += apart.min()
        chains.append((jumps, order))
    return [runs[at] for at in min(chains)[1]]


def _by_distance(lines: np.ndarray, to_degrees: pyproj.Transformer | None) -> list[_Part]:
    """Return the parts with the distance from the route's start, in metres if that can be known."""
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines), directed=True))
    parts, start = [], 0.0
    for xy in _in_order([shapely.get_coordinates(line) for line in merged]):
        along = _distances(xy)
        if to_degrees is not None:
            degrees = to_degrees.transform(*xy.T)
            along = np.append(0, np.cumsum(pyproj.Geod(ellps="WGS84").line_lengths(*degrees)))
        parts.append(_Part(xy, start + along))
        start += along[-1]
    return parts


def _road_before(sites: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Give the length of road up to each end of each site. A gap in the mileposts has none."""
    begin, end = sites["begin"].to_numpy(), sites["end"].to_numpy()
    edges = np.unique([begin, end])
    density = (sites["length"] / (end - begin)).fillna(0).to_numpy()
    change = np.bincount(edges.searchsorted(begin), density, len(edges))
    change -= np.bincount(edges.searchsorted(end), density, len(edges))
    covered = change.cumsum()[:-1].clip(0, 1) if density.any() else 1
    road = np.append(0, (covered * np.diff(edges)).cumsum())
    return road[edges.searchsorted(begin)], road[edges.searchsorted(end)]


def _cut(parts: list[_Part], begin: float, end: float) -> shapely.Geometry | None:
    if begin == end:
        holding = [one for one in parts if one.position[0] <= begin <= one.position[-1]]
        return shapely.Point(holding[0].between(begin, end)[0]) if holding else None
    reached = [one for one in parts if one.position[0] < end and begin < one.position[-1]]
    pieces = [one.between(begin, end) for one in reached]
    return shapely.MultiLineString(pieces) if pieces else None


def _about_proportion(name: str, stretch: dict[str, float], has_metres: bool) -> Iterator[str]:
    """`stretch` has the length of each route's line, over that of its sites."""
    yield (
        f"{name} has no mileposts (M values) for {plural(len(stretch), 'route')}, so each line was "
        "cut in proportion, from its start to its end. The sites' places on the map are "
        "approximate, and wrong if a line is drawn against the mileposts."
    )
    ratios = pd.Series(stretch)
    usual = ratios.median()
    if has_metres:
        usual = min(_METRES, key=lambda metres: abs(np.log(usual / metres)))
    if (is_off := np.abs(np.log(ratios / usual)) > np.log(_FAR_OFF)).any():
        yield (
            f"The line of route {listing(ratios.index[is_off])} is much longer or shorter than its "
            "sites together, so they are drawn in the wrong places. Give all of a route's sites, "
            "or lines with M values."
        )


def lines_of_routes(
    shapes: Shapes, units: pd.Series, places: Places, shape_id: str | None
) -> Match | None:
    """Find the routes' lines among the shapes, unless those are the units' own."""
    try:
        routes = find_ids(shapes, places.table["route"].rename(places.names[0]), shape_id)
    except InputError:
        return None
    if not (shapely.get_dimensions(routes.layer.geometry.to_numpy()) == LINES).any():
        return None
    try:
        own = find_ids(shapes, units, shape_id)
    except InputError:
        return routes
    are_numbered_alike = own.label == routes.label and routes.found < units.nunique()
    return routes if are_numbered_alike else None


def cut_routes(shapes: Shapes, routes: Match, places: Places, unit: str) -> Shapes:
    """Make a shape for each site that lies on one of the routes' lines."""
    geometry = routes.layer.geometry
    found: dict[str, shapely.Geometry | None] = {}
    stretch, reach = {}, {}
    to_degrees = None if geometry.crs is None else ground.transformer(geometry.crs, ground.DEGREES)
    for route, sites in places.table.groupby("route", sort=False):
        lines = shapely.get_parts(geometry[(routes.ids == route).to_numpy()].to_numpy())
        lines = lines[(shapely.get_dimensions(lines) == LINES) & (shapely.length(lines) > 0)]
        if not len(lines):
            continue
        begin, end = sites["begin"].to_numpy(), sites["end"].to_numpy()
        if (parts := _by_m_values(lines)) is not None:
            reach[route] = max(one.position[-1] for one in parts) / (end.max() or np.nan)
        else:
            parts = _by_distance(lines, to_degrees)
            begin, end = _road_before(sites)
            stretch[str(route)] = parts[-1].position[-1] / (end.max() or 1)
            begin, end = begin * stretch[str(route)], end * stretch[str(route)]
        found |= {
            name: _cut(parts, *ends) for name, *ends in zip(sites.index, begin, end, strict=True)
        }
    notes = list(shapes.notes)
    if stretch:
        notes += _about_proportion(shapes.name, stretch, geometry.crs is not None)
    if reach and (times := pd.Series(reach).median()) > _FAR_OFF:
        notes.append(
            f"The M values of {shapes.name} reach {times:,.3g} times as far as the sites' "
            "mileposts. If they are in another unit, the sites are drawn in the wrong places."
        )
    drawn = {name: shape for name, shape in found.items() if shape is not None}
    if not drawn:
        raise InputError(
            f"No site's mileposts lie within the M values of its route in {shapes.name}."
        )
    layer = Layer(
        pd.DataFrame({unit: list(drawn)}), GeoSeries(list(drawn.values()), crs=geometry.crs)
    )
    return Shapes(shapes.name, {"sites": layer}, tuple(notes), are_cut=True)
