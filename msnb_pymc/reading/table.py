"""The one reader behind the command line and `read_table`."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError
from ..files import PathLike, reading_notes
from ..formulas import expression
from ..frames import columns
from ..notes import Kind, issue, of_kind
from ..panel import misreading, unit_names
from ..periods import two_columns, zones
from .counts import earlier_versions, settling, totals, unit_list
from .formats import archive
from .formats.delimited import as_list
from .formats.opening import open_table
from .layouts import melt, wide, wide_units
from .options import SPELLING, ReadOptions
from .tables.grid import Found, Grid, find_table
from .tables.values import type_columns

type Source = PathLike | IO[Any]


class Table(NamedTuple):
    frame: pd.DataFrame  # labelled by row number in the file
    options: ReadOptions  # with the unit and period that a wide table was given
    warnings: list[str]  # one line of what was skipped or guessed, then any signs of a misreading


def read_bytes(source: Source | archive.File) -> archive.File:
    if isinstance(source, archive.File):
        return source
    if hasattr(source, "read") or str(source) == "-":
        stream: Any = source if hasattr(source, "read") else sys.stdin.buffer
        raw, name = stream.read(limits.FILE_BYTES + 1), "the input"
        archive.check_size("of input", len(raw))
        return archive.File(raw.encode() if isinstance(raw, str) else raw, name)
    path = Path(source).expanduser()
    return archive.File(archive.read_path(path), str(path))


def _listed_units(long: melt.Long) -> pd.DataFrame:
    """The table of --units, whose file is spelled as the data are."""
    options = long.options
    if not (isinstance(options.units, str | os.PathLike) or hasattr(options.units, "read")):
        return columns.tidy_frame(options.units)
    spelling = {name: getattr(options, name) for name in SPELLING}
    own = ReadOptions(options.units_sheet, unit=options.unit, **spelling)
    table = read(options.units, own, is_list=True)
    long.cautions += table.warnings
    return table.frame


def _to_local_dates(long: melt.Long) -> None:
    name = columns.match_name(long.options.period or "", long.frame.columns)
    if name and (dates := zones.local_dates(long.frame[name], long.notes)) is not None:
        long.frame = long.frame.assign(**{name: dates})


def read(source: Source | archive.File, options: ReadOptions, is_list: bool = False) -> Table:
    """A column that the reader cannot settle is an error only when it is used.

    In a list of units, spaces part no columns.
    """
    file, notes = read_bytes(source), list[str]()
    name, opened = file.name, open_table(file, options, notes)
    if isinstance(opened, Grid):
        found = find_table(as_list(opened) if is_list else opened, options, notes)
    else:
        found = opened if isinstance(opened, Found) else Found(opened)
    del file, opened
    size = len(found.table)
    long = melt.Long(found.table, options, notes, np.arange(size), np.zeros(size, dtype=bool))
    if options.reshapes:
        (wide if options.wide else wide_units).to_long(long)
    if found.covered is not None:
        melt.count_once(long, found.covered)
    options = long.options
    typed = type_columns(long.table, options, found.separator, notes, found.votes)
    long.frame = unit_names.with_column(typed, options.unit)
    if long.frame is not typed:
        long.frame = two_columns.without_strays(
            long.frame, str(options.unit), options.period, notes
        )
    _to_local_dates(long)
    if options.units is not None:
        long.listed = unit_list.aligned(long, _listed_units(long))
    totals.check(long, found.totals)
    earlier = earlier_versions.set_aside(long)
    settling.settle(long)
    if long.listed is not None:
        unit_list.add_units(long, long.listed)
    if earlier is not None:
        earlier_versions.put_back(long, earlier)
    frame = long.frame
    if options.period and options.period_format:
        frame.attrs[columns.PERIOD_FORMATS] = {options.period: options.period_format}
    if explained := [kind for kind in ("blank", "absent") if getattr(options, kind)]:
        frame.attrs[columns.HOLES_EXPLAINED] = explained
    return Table(frame, options, reading_notes(name, notes) + long.cautions)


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
    wide_units: bool = False,
    blank: str | None = None,
    absent: str | None = None,
    cumulative: bool = False,
    period_format: str | None = None,
    where: str | None = None,
    until: object = None,
    units: Source | pd.DataFrame | None = None,
    units_sheet: str | int | None = None,
    as_of: str | None = None,
) -> pd.DataFrame:
    """Read a table from a path, an open file, or ``"-"``.

    It may be CSV or TSV, a workbook (xlsx, xls, ods), Stata, SPSS, SAS, R, dbf or Parquet, and in
    a zip or gzip. Title rows, totals and footnotes are skipped, and ids keep their leading zeros.
    One warning says what was skipped or guessed, and others point to a likely misreading.

    Parameters
    ----------
    sheet
        A workbook sheet's name, or its number from 1; a file in a zip; a data frame in .RData.
    header
        The row that holds the column names, from 1.
    decimal
        ``"point"`` or ``"comma"``, where ``1.234`` could be either.
    dash, blank, absent
        Whether a ``-`` among numbers, an empty count, and a unit and period with no row are
        ``"zero"`` or ``"missing"``.
    missing
        More codes for an empty cell, such as ``-999``.
    wide
        The table has a column for each period (``2019``, or ``crashes_2019``).
    wide_units
        The table has a column for each unit. The periods are in `period`, else the first column.
    cumulative
        The counts are running totals. A fall is taken off the latest counts before it.
    unit, period, count
        Columns to expect; `unit` may name several, as ``"state,county"``, and `period` two, as
        ``"year,week"``. Their cells are kept as written. With `wide` or `wide_units` they name
        the columns that are made: by default ``unit`` (if there is no id column), ``period`` and
        ``count``.
    period_format
        As for `fit`, which takes it from the table when it is given the same `period`.
    where
        Keep only these rows. If it picks one of several series, it does so before `cumulative`
        and `absent`.
    until
        The last period of the data. Without it, last periods that are wholly blank are left out
        where the earlier counts make that no accident. Both need `period`, or a wide layout.
    units, units_sheet
        A file or table of every unit, and its sheet. One that the data lack gets zeros, and all
        get its other columns.
    as_of
        The column of release dates in a table of versions, which `absent` and `units` then need.

    Raises
    ------
    InputError
        If the file is ambiguous. The message names the option that settles it.
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name != "source"}
    codes = [missing] if isinstance(missing, str | int | float) else missing
    given["missing"] = tuple(map(str, codes))
    table = read(source, ReadOptions(**given))
    for doubt in table.frame.attrs.get(columns.DOUBTS, {}).values():
        raise InputError(doubt)
    frame, warnings = table.frame, table.warnings
    if where is not None:
        kept = expression.select_rows(frame, where)
        if response := columns.match_name(table.options.count or "", frame.columns):
            warnings += misreading.lost_to_empty_cells(frame, kept, where, response)
        frame = frame[kept]
    issue(of_kind(Kind.DATA, warnings))
    return frame.reset_index(drop=True).infer_objects()
