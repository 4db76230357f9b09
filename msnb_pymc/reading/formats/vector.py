"""Shapefiles, GeoPackages, GeoJSON and TopoJSON, also zipped. Only reading them needs the extra.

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
from ...process import muted
from ..options import ReadOptions
from . import archive, dbase, geojson, systems
from .archive import File
from .encodings import decode

if TYPE_CHECKING:
    from ...geo.layers import Layer

FORMATS = "a shapefile (zipped too), GeoJSON, TopoJSON or a GeoPackage"
_SIGNATURES = {
    ".shp": rb"\x00\x00\x27\x0a",
    ".gpkg": rb"SQLite format 3\x00",
    ".geojson": rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\x00]*\{[\s\x00]*"',
}
_NAMED = re.compile(r"\.(shp|gpkg|geojson|topojson)(\.gz)?$", re.IGNORECASE)
_IN_A_ZIP = (*_SIGNATURES, ".json", ".topojson")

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
    """Say whether it holds shapes. In a zip, a CSV or GAL file comes before all but a shapefile."""
    if not _is_zip(file):
        return bool(kind_of(file) or _NAMED.search(file.name))
    with zipfile.ZipFile(io.BytesIO(file.raw)) as zipped:
        held = {PurePosixPath(item.filename).suffix.lower() for item in archive.members(zipped)}
    return ".shp" in held or bool(held & _SIGNATURES.keys() and not held & {".csv", ".gal"})


def _by_gdal(path: Path | str, **options: Any) -> Any:
    import pyogrio

    with muted():  # about measures, rings and other things that are mended or not needed
        frame = pyogrio.read_dataframe(path, force_2d=True, on_invalid="fix", **options)
        if frame.geom_type.isin(["LineString", "MultiLineString"]).any():
            _restore_m_values(frame, path, options.get("layer"))
    return frame


def _restore_m_values(frame: Any, path: Path | str, layer: str | None) -> None:
    """Put back the mileposts along lines, which pyogrio keeps only when it reads to Arrow."""
    import pyogrio
    import shapely
    from geopandas import GeoSeries

    about, table = pyogrio.read_arrow(path, layer=layer, columns=[])
    stored = table[about["geometry_name"] or "wkb_geometry"].to_numpy()
    try:
        shapes = shapely.from_wkb(stored, on_invalid="ignore")
    except NotImplementedError:  # curves, which only the plain reader straightens
        return
    if (has_m := shapely.has_m(shapes)).any():
        shapes[~has_m] = frame.geometry.to_numpy()[~has_m]
        frame[frame.geometry.name] = GeoSeries(shapes, frame.index, frame.crs)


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
    definition, system = parts.get(".prj", b"").decode("latin-1"), None
    if not systems.is_safe(definition):
        system = systems.in_place_of(definition, None, notes)
        del parts[".prj"]
    with tempfile.TemporaryDirectory() as folder:
        for suffix, raw in (parts | {".shp": file.raw}).items():
            Path(folder, f"copy{suffix}").write_bytes(raw)
        geometry = _by_gdal(Path(folder, "copy.shp"), columns=[]).geometry
    if len(geometry) != len(table) or len(file.raw) < 2 * int.from_bytes(file.raw[24:28]):
        raise ValueError("it is cut short, or its .dbf belongs to other shapes")
    return Layer(table, geometry.set_crs(system) if system else geometry)


def _stored_systems(database: Any, notes: list[str]) -> dict[str, str | None]:
    """Return each layer's coordinate system, in a form that names no file."""
    definitions = pd.read_sql("SELECT * FROM gpkg_spatial_ref_sys", database)
    definitions = (
        definitions.rename(columns=str.lower).drop_duplicates("srs_id").set_index("srs_id")
    )
    layers = database.execute(
        "SELECT table_name, own.srs_id FROM gpkg_contents "
        "JOIN sqlite_master ON table_name = name COLLATE NOCASE "
        "LEFT JOIN gpkg_geometry_columns AS own USING (table_name) WHERE data_type = 'features'"
    )
    found: dict[str, str | None] = {}
    for name, number in layers.fetchall():
        found[name] = None
        if number in definitions.index:
            found[name] = systems.of_geopackage(definitions.loc[number], notes)
    return found


def _stored_layers(path: Path, notes: list[str]) -> dict[str, str | None]:
    """Return the layers with their systems, and take from the copy all that can open other files.

    That is its views, triggers and virtual tables, and the definitions of its systems.
    """
    import sqlite3  # some builds of Python lack it, and must still read tables

    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        if hasattr(sqlite3, "SQLITE_DBCONFIG_DEFENSIVE"):  # Apple's build begins in that mode
            database.setconfig(sqlite3.SQLITE_DBCONFIG_DEFENSIVE, False)
        database.execute("PRAGMA writable_schema = ON")
        database.execute("DELETE FROM sqlite_master WHERE sql NOT LIKE 'CREATE TABLE %'")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        layers = _stored_systems(database, notes)
        database.execute("DELETE FROM gpkg_spatial_ref_sys")
        database.execute("UPDATE gpkg_geometry_columns SET srs_id = -1")
        return layers


def _geopackage(file: File, notes: list[str]) -> Iterator[tuple[str, "Layer"]]:
    """A layer's primary key is a column under its own name: the last, if it only numbers rows."""
    import pyogrio

    from ...geo.layers import Layer
    from ...geo.matching import ROW_NUMBER

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "copy.gpkg")).write_bytes(file.raw)
        for name, system in _stored_layers(path, notes).items():
            with muted():
                key = pyogrio.read_info(path, layer=name)["fid_column"] or "fid"
            table, geometry = Layer.of(
                _by_gdal(path, layer=name, fid_as_index=True).rename_axis(key)
            )
            if ROW_NUMBER.fullmatch(key) or key.casefold() == "id":
                table = table[[*table.columns.drop(key), key]]
            yield name, Layer(table, geometry.set_crs(system, allow_override=True))


def _topojson(document: dict[str, Any], notes: list[str]) -> Iterator[tuple[str, "Layer"]]:
    """GDAL gets only the shapes, and is told their format."""
    import pyogrio

    from ...geo.layers import Layer

    system = geojson.system_of(document, notes)
    shapes = {
        key: document[key] for key in ("type", "transform", "objects", "arcs") if key in document
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "copy.json").write_text(json.dumps(shapes))
        source = f"TopoJSON:{Path(folder, 'copy.json')}"
        for name, _ in pyogrio.list_layers(source):
            table, geometry = Layer.of(_by_gdal(source, layer=name))
            table = table.dropna(axis=1, how="all")  # GDAL adds an id where there is none
            yield name, Layer(table, geometry.set_crs(system, allow_override=True))


def _layers(
    file: File, beside: _Beside | None, encoding: str | None, notes: list[str]
) -> dict[str, "Layer"]:
    kind, title = kind_of(file), PurePosixPath(file.name).stem
    if kind == ".shp":
        return {title: _shapefile(file, beside or _on_disk(file), encoding, notes)}
    if kind == ".gpkg":
        if beside is None and Path(f"{file.name}-wal").is_file():
            notes.append("it is open in another program, whose latest edits may be missing")
        return dict(_geopackage(file, notes))
    if kind is None:
        return {}
    document = json.loads(decode(file.raw, None, notes).lstrip("\ufeff"))
    if document.get("type") == "Topology":
        return dict(_topojson(document, notes))
    return {title: geojson.read_geojson(document, notes)}


def read_layers(file: File, options: ReadOptions, notes: list[str]) -> dict[str, "Layer"]:
    """Read the layers that have any shape, or the one that `options.sheet` names."""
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
        reason = re.sub(r"\S*copy\.(shp|gpkg|json)", file.name, str(error))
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
