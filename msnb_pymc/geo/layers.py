"""Shapes as a file holds them, and as they must be before they are used."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pandas.api.types import is_list_like

from ..errors import InputError, listing, plural

POINTS, LINES, AREAS = range(3)
_KINDS = ("points", "lines", "areas")
_MOST_DEGREES = (360, 90.001, 360, 90.001)


class Layer(NamedTuple):
    table: pd.DataFrame  # a row for each shape
    geometry: GeoSeries

    @classmethod
    def of(cls, given: GeoDataFrame | GeoSeries) -> "Layer":
        """The index is a column too, unless it only numbers the rows."""
        frame = GeoDataFrame(geometry=given) if isinstance(given, GeoSeries) else given
        if frame.active_geometry_name is None:
            raise InputError("The GeoDataFrame has no geometry. Name it with set_geometry().")
        table = pd.DataFrame(frame).select_dtypes(exclude="geometry").rename(columns=str)
        is_numbering = frame.index.dtype.kind in "iu" and not isinstance(given, GeoSeries)
        for level, name in enumerate(frame.index.names):
            if (name or not is_numbering) and str(name or "index") not in table:
                table.insert(0, str(name or "index"), frame.index.get_level_values(level))
        for name in table.columns[table.dtypes == "object"]:
            table[name] = table[name].map(lambda cell: str(cell) if is_list_like(cell) else cell)
        return cls(table.reset_index(drop=True), frame.geometry.reset_index(drop=True))

    @classmethod
    def of_points(cls, table: pd.DataFrame, x: np.ndarray, y: np.ndarray, crs: str) -> "Layer":
        return cls(table.reset_index(drop=True), GeoSeries.from_xy(x, y, crs=crs))


class Shapes(NamedTuple):
    name: str  # for messages
    layers: Mapping[str, Layer]
    notes: tuple[str, ...] = ()  # on how they were read
    are_cut: bool = False  # from the lines of routes, so that each is a unit of the data


def _named(geometry: GeoSeries, which: np.ndarray) -> str:
    return listing(geometry.index[which].unique())


def _repaired(geometry: GeoSeries, notes: list[str]) -> GeoSeries:
    parts = geometry.to_numpy().copy()
    for at in np.flatnonzero(geometry.geom_type == "GeometryCollection"):  # as clipping leaves
        own = shapely.get_parts(parts[at])
        main = own[shapely.get_dimensions(own) == shapely.get_dimensions(parts[at])]
        parts[at] = shapely.union_all(shapely.make_valid(main, method="structure"))
    broken = shapely.get_dimensions(parts) == AREAS
    broken[broken] = ~shapely.is_valid(parts[broken])
    if broken.any():
        notes.append(
            f"Repaired {plural(int(broken.sum()), 'invalid polygon')}, such as one that crosses "
            f"itself: {_named(geometry, broken)}."
        )
    parts[broken] = shapely.make_valid(parts[broken], method="structure", keep_collapsed=False)
    return GeoSeries(parts, geometry.index, geometry.crs)


def _with_true_system(geometry: GeoSeries, name: str, notes: list[str]) -> GeoSeries:
    """GeoJSON is in degrees unless it says otherwise, and programs forget to say."""
    crs, farthest = geometry.crs, np.abs(geometry.total_bounds)
    if crs is None or crs.is_projected or (crs.is_geographic and (farthest <= _MOST_DEGREES).all()):
        return geometry
    notes.append(
        f"The coordinates in {name} reach {farthest.max():,.0f}, and are no longitudes and "
        f"latitudes in {crs.name}. The file is taken to have no coordinate system."
    )
    return geometry.set_crs(None, allow_override=True)


class Usable(NamedTuple):
    geometry: GeoSeries
    kept: np.ndarray  # which of the given shapes it has


def usable(geometry: GeoSeries, name: str, notes: list[str]) -> Usable:
    """Flat and valid, without those that are empty or have no id. The index holds the ids."""
    if (nameless := geometry.index.isna()).any():
        notes.append(f"Left out {plural(int(nameless.sum()), 'shape')} with no id in {name}.")
    kept = ~nameless & np.isfinite(geometry.bounds.to_numpy()).all(axis=1)
    if geometry.has_z.any() or shapely.has_m(geometry.to_numpy()).any():
        geometry = geometry.force_2d()
    geometry = _repaired(geometry[kept], notes)
    is_left = ~geometry.is_empty.to_numpy()
    kept[kept] = is_left
    if not kept.any():
        raise InputError(f"Every shape in {name} is empty. Export it again, with its geometry.")
    return Usable(_with_true_system(geometry[is_left], name, notes), kept)


def kind_of(geometry: GeoSeries, name: str) -> int:
    """`POINTS`, `LINES` or `AREAS`, where one rule must serve all shapes."""
    kinds = shapely.get_dimensions(geometry.to_numpy())
    if len(found := np.unique(kinds)) > 1:
        each = (f"{_KINDS[kind]} ({_named(geometry, kinds == kind)})" for kind in found)
        raise InputError(f"{name} mixes {' and '.join(each)}. Save one kind in a file of its own.")
    return int(found[0])


def one_for_each_id(geometry: GeoSeries) -> GeoSeries:
    shared = geometry.index.duplicated(keep=False)
    if not shared.any():
        return geometry
    joined = GeoDataFrame(geometry=geometry[shared]).dissolve(level=0).geometry
    return pd.concat([geometry[~shared], joined])
