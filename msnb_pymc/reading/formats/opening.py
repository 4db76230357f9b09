"""Telling a file's format by its content, and opening it with the library made for it."""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing
from ...frames import arrow, columns
from ..options import ReadOptions
from ..tables.grid import Found, Grid
from ..tables.values import not_blank
from . import archive, dbase, rfiles, statistical, vector
from .archive import File
from .delimited import read_delimited
from .regular import read_regular
from .workbook import read_workbook

_KINDS = {  # how each begins, and the suffixes by which a damaged one is still known
    "zip": (rb"PK\x03\x04|PK\x05\x06", ()),
    "xls": (rb"\xd0\xcf\x11\xe0", ()),
    "Parquet": (rb"PAR1", (".parquet",)),
    "Stata": (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01[\x00\x01]", (".dta",)),
    "SPSS": (rb"\$FL[23]@", (".sav",)),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", (".xpt",)),
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",)),
    "R data": (rfiles.SIGNATURE, (".rds", ".rdata", ".rda")),
}
_REFUSED = {
    rb"\x89HDF": "a saved fit or other HDF5 file, not a table. Give the data file",
    rb"%PDF": "a PDF. Export its table as CSV or xlsx",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar *\x00": "neither zip nor gzip. Unpack it",
}
_WORKBOOK_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_WORKBOOKS = ("xls", *_WORKBOOK_PARTS.values())
_MOST_LAYERS = 3  # as a compressed R file in a zip is


def _kind(file: File) -> str:
    raw, suffix = file.raw, Path(file.name).suffix.lower()
    for signature, what in _REFUSED.items():
        if re.match(signature, raw, re.DOTALL):
            raise InputError(f"Cannot read {file.name}: it is {what}.")
    if suffix == ".dbc":
        raise InputError(f"Cannot read {file.name}: expand it to .dbf first, as TabWin does.")
    if archive.opener(raw):
        return "a compressed file"
    if vector.kind_of(file):
        return "shapes"
    signed = [kind for kind, (signature, _) in _KINDS.items() if re.match(signature, raw)]
    named = [kind for kind, (_, suffixes) in _KINDS.items() if suffix in suffixes]
    if not signed and (dbase.is_dbf(raw) or suffix == ".dbf"):
        return "dbf"
    return [*signed, *named, "text"][0]


def _zipped_kind(raw: bytes) -> str:
    with zipfile.ZipFile(io.BytesIO(raw)) as zipped:
        names = {name.replace("\\", "/").lower() for name in zipped.namelist()}
    return next((kind for part, kind in _WORKBOOK_PARTS.items() if part in names), "zip")


def _read_parquet(raw: bytes, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    import pyarrow.compute
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    limits.check_table(file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    frame, left_out = arrow.from_arrow(table)
    if left_out:
        notes.append(f"left out {listing(left_out)}, which hold lists or bytes")
    failed = {  # a null is a blank, and NaN is what a calculation left
        name: pyarrow.compute.is_nan(column).fill_null(False).to_numpy()
        for name, column in zip(table.column_names, table.columns, strict=True)
        if pyarrow.types.is_floating(column.type)
    }
    return not_blank(frame, pd.DataFrame(failed, frame.index), options)


def _read(
    file: File, kind: str, options: ReadOptions, notes: list[str], as_links: bool
) -> Grid | pd.DataFrame:
    if kind in _WORKBOOKS:
        return read_workbook(file.raw, kind, options, notes)
    if options.sheet is not None and kind not in ("R data", "shapes"):
        raise InputError(f"--sheet is for workbooks, zips and .RData, and {file.name} is not one.")
    if kind == "text":
        return read_delimited(file.raw, options.encoding, notes)
    if kind == "Parquet":
        frame = _read_parquet(file.raw, options, notes)
    elif kind == "R data":
        frame = rfiles.read_r(file.raw, options, notes, as_links)
        frame = not_blank(frame, frame.isna(), options)  # R has no blank number
    elif kind == "shapes":
        layers = vector.read_layers(file, options, notes)
        if len(layers) > 1:
            raise archive.several(f"{file.name} holds several layers", list(layers))
        [(frame, _)] = layers.values()
    elif kind == "dbf":
        frame = dbase.read_dbf(file.raw, options.encoding, notes)
    else:
        frame = statistical.read_statistical(file.raw, kind, options, notes)
    frame = columns.tidy_frame(frame)
    if kind != "Parquet":  # the others keep whole numbers as floats
        for at in np.flatnonzero([dtype.kind == "f" for dtype in frame.dtypes]):
            frame.isetitem(at, columns.narrowed(frame.iloc[:, at].to_numpy()))
    return frame.set_axis(range(1, len(frame) + 1))


def _opened[T](
    file: File, options: ReadOptions, notes: list[str], read: Callable[[File, str, ReadOptions], T]
) -> T:
    """Unpack the file, and `read` what it holds, given its kind."""
    for _ in range(_MOST_LAYERS):
        kind = _kind(file)
        try:
            kind = _zipped_kind(file.raw) if kind == "zip" else kind
            if kind == "zip":
                file, options = archive.unzip(file, options, notes)
            elif kind == "a compressed file":
                file = archive.decompress(file)
            else:
                return read(file, kind, options)
        except (InputError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # each library has its own errors, and Rust's are panics
            what = "a zip or a workbook" if kind == "zip" else kind
            raise InputError(
                f"Cannot read {file.name} as {what} ({error}). It may be damaged or have a "
                "password; save it again, or as CSV or xlsx."
            ) from error
    raise InputError(f"{file.name} is packed several times over. Unpack it first.")


def open_links(file: File, options: ReadOptions, notes: list[str]) -> Grid | pd.DataFrame:
    """Open a file of neighbours. An object that holds both counts and links gives the latter."""

    def read(held: File, kind: str, own: ReadOptions) -> Grid | pd.DataFrame:
        return _read(held, kind, own, notes, as_links=True)

    return _opened(file, options, notes, read)


def open_table(file: File, options: ReadOptions, notes: list[str]) -> Grid | Found | pd.DataFrame:
    """Give cells among which the table must be found, or the table if it is plain where it is."""

    def read(held: File, kind: str, own: ReadOptions) -> Grid | Found | pd.DataFrame:
        is_text = kind == "text" and own.sheet is None
        regular = read_regular(held.raw, own, notes) if is_text else None
        return _read(held, kind, own, notes, as_links=False) if regular is None else regular

    return _opened(file, options, notes, read)
