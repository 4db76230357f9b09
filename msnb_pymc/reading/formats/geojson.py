"""GeoJSON, read without GDAL, and forgiving of what programs write against its standard."""

import json
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...frames import columns
from ...frames.columns import apart_from
from . import systems

if TYPE_CHECKING:
    from ...geo.layers import Layer


def _flat(coordinates: list) -> list:
    """Drop each position's height and measure, and every empty part."""
    if coordinates and not isinstance(coordinates[0], list):
        return coordinates[:2]
    return [part for part in map(_flat, coordinates) if part]


def _padded(coordinates: list) -> list:
    """A ring or line with too few points repeats its last, and is then repaired as any other."""
    if coordinates and isinstance(coordinates[0][0], list):
        return list(map(_padded, coordinates))
    return coordinates + coordinates[-1:] * (4 - len(coordinates))


def _drawn(geometry: dict[str, Any] | None) -> Any:
    from shapely import GeometryCollection
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    if not geometry:
        return None
    if "geometries" in geometry:
        return GeometryCollection([part for part in map(_drawn, geometry["geometries"]) if part])
    coordinates = _flat(geometry["coordinates"] or [])
    try:
        return shape(geometry | {"coordinates": coordinates})
    except (ValueError, ShapelyError):
        return shape(geometry | {"coordinates": _padded(coordinates)})


def system_of(document: dict[str, Any], notes: list[str]) -> str | None:
    return systems.named_in(json.dumps(document.get("crs") or "CRS84"), notes)


def read_geojson(document: dict[str, Any], notes: list[str]) -> "Layer":
    """Other JSON has no shapes. Ids that only number the features are named as in a GeoPackage."""
    from geopandas import GeoDataFrame

    from ...geo.layers import Layer

    is_collection = document.get("type") == "FeatureCollection"
    features = []
    if is_collection:
        features = document["features"]
    elif "geometry" in document:
        features = [document]
    table = pd.DataFrame([feature.get("properties") or {} for feature in features])
    if any("id" in feature for feature in features):
        ids = pd.Series([feature.get("id") for feature in features])
        numbers = columns.parsed(ids)
        name = "fid" if numbers[0] <= 1 and (numbers.diff()[1:] == 1).all() else "id"
        table[apart_from(name, table)] = ids
    drawn = [_drawn(feature.get("geometry")) for feature in features]
    table = table.rename(columns={"geometry": "geometry_"})
    return Layer.of(GeoDataFrame(table, geometry=drawn, crs=system_of(document, notes)))
