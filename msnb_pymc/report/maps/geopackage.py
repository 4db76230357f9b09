"""Tables with their shapes, as a file that a GIS opens."""

import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
import pyogrio
from geopandas import GeoDataFrame, GeoSeries
from pyogrio.errors import DataLayerError, DataSourceError

from ...panel.neighbours import names_of
from ...process import muted


def _free(name: str, taken: Iterable[str]) -> str:
    """SQLite does not tell names apart by their case."""
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += "_"
    return name


def _layer_name(name: str) -> str:
    """GDAL refuses a name that begins with a sign, and SQLite and GeoPackages reserve some."""
    is_allowed = name[:1].isalnum() and not re.match("gpkg|sqlite_|rtree_", name, re.IGNORECASE)
    return name if is_allowed else f"period {name}"


def _with_shapes(table: pd.DataFrame, unit: str, geometry: GeoSeries) -> GeoDataFrame:
    names: list[str] = []
    for name in table.columns:
        names.append(_free(name, names))
    own = geometry.reindex(names_of(table[unit])).array
    shape = _free("geom", names)
    return GeoDataFrame(table.set_axis(names, axis=1).assign(**{shape: own}), geometry=shape)


def _write(path: Path, name: str, frame: GeoDataFrame) -> None:
    try:
        pyogrio.write_dataframe(
            frame,
            path,
            layer=name,
            driver="GPKG",
            dataset_options={"VERSION": "1.2"},  # older programs warn of later ones
            layer_options={"FID": _free("fid", frame), "GEOMETRY_NAME": frame.geometry.name},
        )
    except (DataSourceError, DataLayerError) as error:
        raise OSError(
            f"Cannot write the GeoPackage of the map ({str(error)[:200]}). Make room in "
            f"{path.parents[1]}, or leave out --shapes"
        ) from error


def to_geopackage(layers: Mapping[str, pd.DataFrame], unit: str, geometry: GeoSeries) -> bytes:
    """A unit with no shape keeps its row."""
    with tempfile.TemporaryDirectory() as folder, muted():  # about a missing coordinate system
        path, names = Path(folder, "map.gpkg"), list[str]()
        for name, table in layers.items():
            names.append(_free(_layer_name(name), names))
            _write(path, names[-1], _with_shapes(table, unit, geometry))
        return path.read_bytes()
