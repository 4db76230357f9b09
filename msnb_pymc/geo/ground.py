"""Metres on the ground, whatever a file's coordinates are.

A file's own unit may be a degree or a foot, and a metre of Web Mercator is 60 cm in Berlin. So
distances are taken on a conformal plane about the shapes, and divided by its scale there.
"""

from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from geopandas import GeoSeries

from ..errors import InputError

DEGREES = "EPSG:4326"
_EARTH_RADIUS = 6_371_000


def require_system(geometry: GeoSeries, name: str, purpose: str) -> None:
    if geometry.crs is None:
        raise InputError(
            f"{name} has no coordinate system, and {purpose} needs one. A shapefile keeps it in "
            "the .prj file beside it. Otherwise assign it in a GIS, or with set_crs() in GeoPandas."
        )


def in_own_units(metres: float, crs: pyproj.CRS) -> float:
    """Roughly, as for a tolerance."""
    unit = crs.axis_info[0].unit_conversion_factor  # in metres, or in radians
    return metres / (unit * _EARTH_RADIUS if crs.is_geographic else unit)


def transformer(source: object, target: object) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"The shapes' coordinate system has no known tie to the globe ({error}). Save them in "
            "another, such as WGS 84."
        ) from error


def _middles(geometry: GeoSeries) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitude and latitude of a point in each shape."""
    x, y = shapely.get_coordinates(shapely.point_on_surface(geometry.to_numpy())).T
    longitude, latitude = transformer(geometry.crs, DEGREES).transform(x, y)
    if not np.isfinite([longitude, latitude]).all():
        raise InputError(
            f"Some shapes lie nowhere on the globe in {geometry.crs.name}, so that cannot be their "
            "coordinate system. Assign the right one."
        )
    return longitude, latitude


def centred(geometry: GeoSeries, projection: str) -> pyproj.CRS:
    """PROJ's `projection` about the middle of the shapes, even if they span the date line."""
    longitude, latitude = _middles(geometry.iloc[:: 1 + len(geometry) // 1000])
    middle = np.angle(np.exp(1j * np.radians(longitude)).sum(), deg=True), np.median(latitude)
    return pyproj.CRS(proj=projection, lon_0=middle[0], lat_0=middle[1], datum="WGS84")


class Plane(NamedTuple):
    crs: pyproj.CRS

    @classmethod
    def about(cls, geometry: GeoSeries) -> "Plane":
        return cls(centred(geometry, "stere"))

    @staticmethod
    def metre(xy: np.ndarray) -> np.ndarray:
        """Return its length on the plane at each point: the stereographic scale."""
        return 1 + (xy**2).sum(axis=1) / (2 * _EARTH_RADIUS) ** 2

    def project(self, xy: np.ndarray, source: object) -> np.ndarray:
        return np.column_stack(transformer(source, self.crs).transform(*xy.T))
