"""Shapefiles, GeoPackages and GeoJSON, also zipped. Telling them needs no extra; reading does.

GDAL chooses among some 70 formats by a file's content, and several of them lead to other files or
to the network. So it gets no path of the user's, only private copies of a kind that we have told.
"""

import io
import json
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...errors import InputError, check_choice
from ...frames import columns
from ...process import muted
from ..options import ReadOptions
from . import archive, dbase
from .archive import File
from .encodings import decode

if TYPE_CHECKING:
    from ...geo.layers import Layer

FORMATS = "a shapefile (zipped too), GeoJSON or a GeoPackage"
_SIGNATURES = {
    ".shp": rb"\x00\x00\x27\x0a",
    ".gpkg": rb"SQLite format 3\x00",
    ".geojson": rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\x00]*\{[\s\x00]*"',
}
_NAMED = re.compile(r"\.(shp|gpkg|geojson)(\.gz)?$", re.IGNORECASE)
_IN_A_ZIP = (*_SIGNATURES, ".json")

type _Beside = Mapping[str, Callable[[], bytes]]  # the files that share a name, by suffix


def kind_of(file: File) -> str | None:
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, file.raw)), None)


def _is_zip(file: File) -> bool:
    return file.raw.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(file.raw))


def _zipped(file: File) -> list[tuple[File, _Beside]]:
    zipped = zipfile.ZipFile(io.BytesIO(file.raw))
    items = {PurePosixPath(item.filename): item for item in archive.members(zipped)}
    readers = {path: partial(archive.read_member, zipped, item) for path, item in items.items()}
    return [
        (File(read(), str(path)), _by_suffix(path, readers))
        for path, read in readers.items()
        if path.suffix.lower() in _IN_A_ZIP
    ]


def _by_suffix(path: Any, readers: Mapping[Any, Callable[[], bytes]]) -> _Beside:
    stem = str(path.with_suffix("")).casefold()
    own = (other for other in readers if str(other.with_suffix("")).casefold() == stem)
    return {other.suffix.lower(): readers[other] for other in own}


def _on_disk(file: File) -> _Beside:
    path = Path(file.name)
    paths = path.parent.iterdir() if path.is_file() else ()
    return _by_suffix(path, {one: partial(archive.read_path, one) for one in paths})


def holds_shapes(file: File) -> bool:
    """In a zip, a CSV or GAL file comes before any shapes but a shapefile's."""
    if not _is_zip(file):
        return bool(kind_of(file) or _NAMED.search(file.name))
    with zipfile.ZipFile(io.BytesIO(file.raw)) as zipped:
        held = {PurePosixPath(item.filename).suffix.lower() for item in archive.members(zipped)}
    return ".shp" in held or bool(held & _SIGNATURES.keys() and not held & {".csv", ".gal"})


def _by_gdal(path: Path, **options: Any) -> Any:
    import pyogrio

    with muted():  # about measures, rings and other things that are mended or not needed
        return pyogrio.read_dataframe(path, force_2d=True, on_invalid="fix", **options)


def _shapefile(file: File, beside: _Beside, encoding: str | None, notes: list[str]) -> "Layer":
    from ...geo.layers import Layer

    if lacking := [suffix for suffix in (".shx", ".dbf") if suffix not in beside]:
        raise InputError(
            f"A shapefile is several files, and {file.name} lacks its {' and '.join(lacking)}. "
            "Keep them together, or give the zip that they came in."
        )
    parts = {suffix: beside[suffix]() for suffix in (".shx", ".dbf", ".prj") if suffix in beside}
    if ".cpg" in beside:
        encoding = archive.code_page(beside[".cpg"](), file.name, notes) or encoding
    table = dbase.read_dbf(parts[".dbf"], encoding, notes)
    with tempfile.TemporaryDirectory() as folder:
        for suffix, raw in (parts | {".shp": file.raw}).items():
            Path(folder, f"copy{suffix}").write_bytes(raw)
        geometry = _by_gdal(Path(folder, "copy.shp"), columns=[]).geometry
    if len(geometry) != len(table) or len(file.raw) < 2 * int.from_bytes(file.raw[24:28]):
        raise ValueError("it is cut short, or its .dbf belongs to other shapes")
    return Layer(table, geometry)


def _stored_layers(path: Path) -> list[str]:
    """Views, triggers and virtual tables can open other files, so the copy loses them."""
    import sqlite3  # some builds of Python lack it, and must still read tables

    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("DELETE FROM sqlite_master WHERE sql NOT LIKE 'CREATE TABLE %'")
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute(
            "SELECT table_name FROM gpkg_contents JOIN sqlite_master "
            "ON table_name = name COLLATE NOCASE WHERE data_type = 'features'"
        )
        return [name for (name,) in rows]


def _geopackage(file: File) -> Iterator[tuple[str, "Layer"]]:
    from ...geo.layers import Layer

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "copy.gpkg")).write_bytes(file.raw)
        for name in _stored_layers(path):
            table, geometry = Layer.of(_by_gdal(path, layer=name, fid_as_index=True))
            yield name, Layer(table[[*table.columns[1:], table.columns[0]]], geometry)


def _system(document: dict[str, Any]) -> str | None:
    """Only a code is believed, since the member may also be a link."""
    named = json.dumps(document.get("crs") or "CRS84")
    code = re.search(r"EPSG\W+(?:[\d.]+\W+)??(\d{4,6})\b", named, re.IGNORECASE)
    return f"EPSG:{code[1]}" if code else "EPSG:4326" if "CRS84" in named else None


def _padded(coordinates: list) -> list:
    """A ring or line with too few points repeats its last, and is then repaired as any other."""
    if coordinates and coordinates[0] and isinstance(coordinates[0][0], list):
        return list(map(_padded, coordinates))
    return coordinates + coordinates[-1:] * (4 - len(coordinates))


def _drawn(geometry: dict[str, Any]) -> Any:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        return shape(geometry)
    except (ValueError, ShapelyError):
        return shape(geometry | {"coordinates": _padded(geometry["coordinates"])})


def _geojson(file: File, notes: list[str]) -> "Layer":
    """Other JSON has no shapes. Ids that only number the features are named as in a GeoPackage."""
    from geopandas import GeoDataFrame

    from ...geo.layers import Layer

    document = json.loads(decode(file.raw, None, notes).lstrip("\ufeff"))
    is_collection = document.get("type") == "FeatureCollection"
    features = document["features"] if is_collection else [document] * ("geometry" in document)
    table = pd.DataFrame([feature.get("properties") or {} for feature in features])
    if any("id" in feature for feature in features):
        ids = pd.Series([feature.get("id") for feature in features])
        numbers = columns.parsed(ids)
        name = "fid" if numbers[0] <= 1 and (numbers.diff()[1:] == 1).all() else "id"
        table[name + "_" * (name in table)] = ids
    drawn = [_drawn(one["geometry"]) if one.get("geometry") else None for one in features]
    table = table.rename(columns={"geometry": "geometry_"})
    return Layer.of(GeoDataFrame(table, geometry=drawn, crs=_system(document)))


def _layers(
    file: File, beside: _Beside | None, encoding: str | None, notes: list[str]
) -> dict[str, "Layer"]:
    kind, title = kind_of(file), PurePosixPath(file.name).stem
    if kind == ".shp":
        return {title: _shapefile(file, beside or _on_disk(file), encoding, notes)}
    if kind == ".gpkg":
        if beside is None and Path(f"{file.name}-wal").is_file():
            notes.append("it is open in another program, whose latest edits may be missing")
        return dict(_geopackage(file))
    return {title: _geojson(file, notes)} if kind else {}


def read_layers(file: File, options: ReadOptions, notes: list[str]) -> dict[str, "Layer"]:
    """By name: those that have any shape, or the one that `options.sheet` names."""
    from ... import geo  # noqa: F401  says how to install the libraries

    layers: dict[str, Layer] = {}
    try:
        file = archive.decompress(file) if archive.opener(file.raw) else file
        for member, beside in _zipped(file) if _is_zip(file) else [(file, None)]:
            for title, layer in _layers(member, beside, options.encoding, notes).items():
                layers[f"{member.name}/{title}" if title in layers else title] = layer
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own
        reason = re.sub(r"\S*copy\.(shp|gpkg)", file.name, str(error))
        raise InputError(
            f"Cannot read {file.name} as shapes ({reason}). It may be damaged; save it again."
        ) from error
    layers = {title: layer for title, layer in layers.items() if len(layer.geometry)}
    if not layers:
        raise InputError(f"There are no shapes in {file.name}. Give {FORMATS}.")
    if options.sheet is None:
        return layers
    check_choice("layer", options.sheet, list(layers))
    return {str(options.sheet): layers[str(options.sheet)]}
