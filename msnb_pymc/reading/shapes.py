"""Shapes from a file or from GeoPandas."""

import os
import sys
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..files import reading_notes
from .formats import vector
from .formats.archive import File
from .options import ReadOptions
from .table import read_bytes

if TYPE_CHECKING:
    from ..geo.layers import Shapes


def is_of_geopandas(given: object) -> bool:
    """Nothing can be, before the library is imported."""
    library = sys.modules.get("geopandas")
    return library is not None and isinstance(given, library.GeoDataFrame | library.GeoSeries)


def read_shapes(given: Any, options: ReadOptions | None = None) -> "Shapes":
    from ..geo.layers import Layer, Shapes

    if isinstance(given, Shapes):
        return given
    if is_of_geopandas(given):
        return Shapes(f"the {type(given).__name__}", {"": Layer.of(given)})
    if not isinstance(given, str | os.PathLike | File):
        raise InputError(
            f"Shapes are a GeoDataFrame or the path of {vector.FORMATS}, not "
            f"{type(given).__name__}."
        )
    file, notes = read_bytes(given), list[str]()
    layers = vector.read_layers(file, options or ReadOptions(), notes)
    return Shapes(file.name, layers, tuple(reading_notes(file.name, notes)))
