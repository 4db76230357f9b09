"""One sheet of an xlsx workbook to a grid of cells."""

import io
import re
import warnings
import zipfile
from typing import Any

import pandas as pd

from ...errors import InputError, listing, option, unknown
from .. import columns, limits
from .grid import Grid
from .options import ReadOptions


def _value(cell: Any) -> Any:
    """As the sheet shows it, where a format such as 00000 gives an id its leading zeros."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _top(sheet: Any) -> list[list[str]]:
    rows = sheet.iter_rows(max_row=min(60, sheet.max_row), values_only=True)
    return [[str(value).strip().casefold() for value in row if value is not None] for row in rows]


def _choose(book: Any, options: ReadOptions, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        wanted, names = str(options.sheet), list(sheets)
        name = columns.match_name(wanted, names)
        if name is None and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            name = names[int(wanted) - 1]
        if name is None:
            raise unknown("sheet", wanted, names)
        return sheets[name]
    tops = {name: _top(sheet) for name, sheet in sheets.items()}
    tables = [name for name, top in tops.items() if sum(len(row) > 1 for row in top) > 2]
    named = [
        n for n in tables if any(row and options.expected_names <= set(row) for row in tops[n])
    ]
    tables = named or tables or list(sheets)[:1]
    if len(tables) > 1:
        raise InputError(
            f"The workbook has a table on several sheets: {listing(map(repr, tables), 12)}. "
            f"Choose one, as in {option('sheet', tables[0])}."
        )
    if len(sheets) > 1:
        notes.append(f"took the sheet {tables[0]!r} (--sheet sets it)")
    return sheets[tables[0]]


def _check_formulas(raw: bytes, title: str, cells: pd.DataFrame) -> None:
    """A formula saved without its result would read as an empty cell."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if not any(
            re.search(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>|</c>)', part)
            for part in parts
        ):
            return
    for row in openpyxl.load_workbook(io.BytesIO(raw))[title].iter_rows():
        for cell in row:
            if cell.data_type == "f" and cells.iat[cell.row - 1, cell.column - 1] is None:
                cells.iat[cell.row - 1, cell.column - 1] = "formula without a saved result"


def read_workbook(raw: bytes, options: ReadOptions, notes: list[str]) -> Grid:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(item.file_size for item in archive.infolist())
    limits.check("bytes in the unpacked workbook", size, limits.FILE_BYTES // 4, "Save it as CSV.")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions that it skips
        sheet = _choose(openpyxl.load_workbook(io.BytesIO(raw), data_only=True), options, notes)
        area = sheet.max_row * sheet.max_column
        limits.check("cells in the sheet", area, limits.TABLE_CELLS // 20, "Save it as CSV.")
        rows = [[_value(cell) for cell in row] for row in sheet.iter_rows()]
        cells = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
        _check_formulas(raw, sheet.title, cells)
    for merged in sheet.merged_cells.ranges:  # an id merged down its unit's rows is on each
        column, first = merged.min_col - 1, merged.min_row - 1
        cells.iloc[first : merged.max_row, column] = cells.iat[first, column]
    return Grid(cells)
