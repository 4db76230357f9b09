"""Shapes for placing events: from a file of shapes, or from a table of sites with coordinates."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError, listing
from ..frames import columns
from ..reading.formats import vector
from ..reading.options import ReadOptions
from ..reading.shapes import is_of_geopandas, read_shapes
from ..reading.table import read, read_bytes
from .request import Tally, both_names

if TYPE_CHECKING:
    from ..geo.layers import Shapes


def _as_points(table: Any, name: str, tally: Tally, notes: list[str]) -> "Shapes":
    from ..geo.ground import DEGREES
    from ..geo.layers import Layer, Shapes

    wanted = [both_names(str(one))[1] for one in (tally.longitude, tally.latitude)]
    found = [columns.match_name(one, table.columns) for one in wanted]
    if None in found:
        raise InputError(
            f"There are no shapes in {name}, and no columns {' and '.join(map(repr, wanted))} to "
            f"make points of. It has {listing(table.columns, 20)}. Give {vector.FORMATS}; or name "
            "its columns after the events', as in --longitude lon=x --latitude lat=y."
        )
    longitude, latitude = (columns.numbers(columns.plain(table, str(one))) for one in found)
    return Shapes(name, {"": Layer.of_points(table, longitude, latitude, DEGREES)}, tuple(notes))


def sites_of(units: Any, tally: Tally, options: ReadOptions) -> "Shapes":
    """`units` is a path or a table, perhaps of GeoPandas."""
    if is_of_geopandas(units):
        return read_shapes(units)
    if not isinstance(units, str | os.PathLike):
        return _as_points(columns.tidy_frame(units), "the table of units", tally, [])
    file = read_bytes(units)
    if vector.holds_shapes(file):
        return read_shapes(file, options)
    table = read(file, replace(options, unit=tally.shape_id or options.unit))
    return _as_points(table.frame, file.name, tally, table.warnings)
