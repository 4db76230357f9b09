"""The one reader behind the command line and `read_table`."""

import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from ...errors import InputError, warn
from ...files import PathLike
from .. import columns, limits
from .delimited import read_delimited
from .grid import Grid, find_table
from .options import ReadOptions
from .values import type_columns
from .wide import to_long
from .workbook import read_workbook

type Source = PathLike | IO[Any]

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {".dta": "Stata", ".parquet": "Parquet", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x89HDF": "a saved fit or other HDF5 file, not a table. Give the data file",
    b"%PDF": "a PDF. Export its table as CSV or xlsx",
}


class Table(NamedTuple):
    frame: pd.DataFrame  # labelled by row number in the file
    options: ReadOptions  # with the unit and period that a wide table was given
    note: str | None  # what was skipped or guessed, in one line


def _bytes(source: Source) -> tuple[bytes, str]:
    if hasattr(source, "read") or str(source) == "-":
        stream: Any = source if hasattr(source, "read") else sys.stdin.buffer
        raw, name = stream.read(limits.FILE_BYTES + 1), "the input"
        limits.check("bytes of input", len(raw), limits.FILE_BYTES, "Use fewer columns.")
        return raw.encode() if isinstance(raw, str) else raw, name
    path = Path(source).expanduser()
    try:
        limits.check(
            f"bytes in {path}", path.stat().st_size, limits.FILE_BYTES, "Use fewer columns."
        )
        return path.read_bytes(), str(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _stata(stream: io.BytesIO) -> pd.DataFrame:
    """Value labels make a category only where every value has one."""
    numbers = pd.read_stata(io.BytesIO(stream.getvalue()), convert_categoricals=False)
    try:
        labelled = pd.read_stata(stream)
    except ValueError:  # two values share a label
        return numbers
    for name, column in labelled.select_dtypes("category").items():
        if all(isinstance(level, str) for level in column.cat.categories):
            numbers[name] = column
    return numbers


def _typed_table(raw: bytes, kind: str) -> pd.DataFrame:
    stream = io.BytesIO(raw)
    if kind == "Parquet":
        import pyarrow.parquet

        size = pyarrow.parquet.read_metadata(io.BytesIO(raw))
        limits.check(
            "cells in the file", size.num_rows * size.num_columns, limits.TABLE_CELLS, "Use fewer."
        )
        frame = pd.read_parquet(stream)
    elif kind == "Stata":
        frame = _stata(stream)
    else:
        frame = pd.read_sas(
            stream, format=kind, encoding="infer" if kind == "sas7bdat" else "latin-1"
        )
        numbers = frame.select_dtypes("float")  # the transport format's zero reads as 5e-79
        frame[numbers.columns] = numbers.mask(numbers.abs() < 1e-70, 0.0)
    frame = columns.tidy_frame(frame)
    return frame.set_axis(range(1, len(frame) + 1))


def _open(raw: bytes, name: str, options: ReadOptions, notes: list[str]) -> Grid | pd.DataFrame:
    for signature, what in _REFUSED.items():
        if raw.startswith(signature):
            raise InputError(f"Cannot read {name}: it is {what}.")
    kind = next(
        (kind for signature, kind in _SIGNATURES.items() if raw.startswith(signature)), None
    )
    kind = kind or _SUFFIXES.get(Path(name).suffix.lower())
    if options.sheet is not None and kind != "xlsx":
        raise InputError(f"--sheet is for workbooks, and {name} is not one.")
    if kind is None:
        return read_delimited(raw, options.encoding, notes)
    try:
        with warnings.catch_warnings(action="ignore"):
            return read_workbook(raw, options, notes) if kind == "xlsx" else _typed_table(raw, kind)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"Cannot read {name} as {kind} ({error}). It may be damaged; save it again, or as CSV."
        ) from error


def read(source: Source, options: ReadOptions) -> Table:
    """A column that the reader cannot settle is an error only when it is used."""
    raw, name = _bytes(source)
    notes: list[str] = []
    opened = _open(raw, name, options, notes)
    table, separator = opened, None
    if isinstance(opened, Grid):
        table, separator = find_table(opened, options, notes), opened.separator
    del raw, opened
    if options.wide:
        table, options = to_long(table, options, notes)
    frame = type_columns(table, options, separator, notes)
    return Table(frame, options, f"Reading {name}: {'; '.join(notes)}." if notes else None)


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dash: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    wide: bool = False,
    unit: str | None = None,
    period: str | None = None,
    count: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, xlsx, Stata, SAS or Parquet from a path, an open file, or ``"-"``.

    Title rows, totals and footnotes are skipped, and ids keep their leading zeros. One warning
    says what was skipped or guessed.

    Parameters
    ----------
    sheet
        A workbook sheet's name, or its number from 1.
    header
        The row that holds the column names, from 1.
    decimal
        ``"point"`` or ``"comma"``, where ``1.234`` could be either.
    dash
        Whether a ``-`` among numbers is ``"zero"`` or ``"missing"``.
    missing
        More codes for an empty cell, such as ``-999``.
    wide
        The table has a column for each period (``2019``, or ``crashes_2019``).
    unit, period, count
        Columns to expect. The first two are kept as written. With `wide` they name the columns
        that are made: by default ``unit`` (if there is no id column), ``period`` and ``count``.

    Raises
    ------
    InputError
        If the file is ambiguous. The message names the option that settles it.
    """
    codes = tuple(map(str, [missing] if isinstance(missing, str | int | float) else missing))
    options = ReadOptions(sheet, header, encoding, decimal, dash, codes, wide, unit, period, count)
    frame, _, note = read(source, options)
    for doubt in frame.attrs.get(columns.DOUBTS, {}).values():
        raise InputError(doubt)
    warn([note] if note else [])
    return frame.reset_index(drop=True).infer_objects()
