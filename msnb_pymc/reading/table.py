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
    """Return the table of --units, whose file is spelled as the data are."""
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
    r"""Read a table of counts or events, as an agency or a spreadsheet wrote it.

    The file may be CSV or TSV, a workbook, Stata, SPSS, SAS, R, dbf or Parquet, also in a zip or
    gzip. Titles, totals and footnotes are skipped, and ids keep their leading zeros. A warning says
    what was skipped or guessed.

    Parameters
    ----------
    source : str, Path or file
        The file. ``"-"`` is standard input.
    sheet : str or int, optional
        A workbook's sheet, by name or by its number from 1. It also chooses a file in a zip, or a
        data frame in an R file.
    header : int, optional
        The row that holds the column names, from 1.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    decimal : {"point", "comma"}, optional
        The decimal mark, where ``1.234`` could be either.
    dash : {"zero", "missing"}, optional
        What a ``-`` among numbers means.
    missing : list, optional
        More codes for an empty cell, such as ``-999``.
    wide : bool, default False
        Whether the table has a column for each period, such as ``2019`` or ``crashes_2019``.
    unit, period, count : str, optional
        The columns of units, periods and counts. The first two are kept as they are written. With
        `wide` or `wide_units`, these name the columns that are made.
    wide_units : bool, default False
        Whether the table has a column for each unit, and a row for each period.
    blank, absent : {"zero", "missing"}, optional
        What an empty count means, and what a unit and period with no row means. Both are missing by
        default.
    cumulative : bool, default False
        Whether the counts are running totals, whose differences are then taken.
    period_format : str, optional
        How ambiguous periods are written, as for `fit`, which then takes it from the table.
    where : str, optional
        A condition that chooses the rows, such as ``"aadt > 0"``.
    until : str, int or date, optional
        The last period of the data. It needs `period`, or a wide layout.
    units : str, Path or DataFrame, optional
        A list of all units. One that the data lack gets zeros, and all get its other columns.
    units_sheet : str or int, optional
        The sheet that holds that list.
    as_of : str, optional
        The column of release dates, if the table holds several versions of each count.

    Returns
    -------
    DataFrame
        The table, with a row for each unit and period if a layout was given.

    Raises
    ------
    InputError
        If the file is ambiguous. The message names the option that settles it.

    Examples
    --------
    >>> import io
    >>> import msnb_pymc as ms
    >>> file = io.StringIO("district,2023,2024\n007,3,5\n")
    >>> ms.read_table(file, wide=True, unit="district", period="year", count="cases")
      district  year  cases
    0      007  2023      3
    1      007  2024      5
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
