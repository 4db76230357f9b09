"""One sheet of a workbook (xlsx, xlsb, xls or ods) to a grid of cells, through calamine."""

import io
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import unknown
from ...files import ABOUT_SHEET
from ...frames import columns
from ..options import ReadOptions
from ..tables.grid import Grid
from . import archive, markup

_TOP_ROWS = 60


def _top(sheet: Any) -> list[set[str]]:
    if sheet.end is None:
        return []
    rows = sheet.to_python(skip_empty_area=False, nrows=_TOP_ROWS)
    return [{str(value).strip().casefold() for value in row if value != ""} for row in rows]


def _choose(book: Any, options: ReadOptions, notes: list[str]) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if options.sheet is not None:
        wanted = str(options.sheet)
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        if found := columns.match_name(wanted, names) or by_number.get(wanted.lstrip("0")):
            return found
        raise unknown("sheet", wanted, names)
    if len(names) == 1 or names[-1:] == [ABOUT_SHEET]:
        return names[0]
    visible = {sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible}
    tops = {name: _top(book.get_sheet_by_name(name)) for name in names}
    tables = [name for name, top in tops.items() if sum(len(row) > 1 for row in top) > 2]
    named = [name for name in tables if any(row and options.is_header(row) for row in tops[name])]
    tables = named or tables
    tables = [name for name in tables if name in visible] or tables
    tables = tables or [name for name in names if name in visible][:1] or names[:1]
    if len(tables) > 1:
        raise archive.several("The workbook has a table on several sheets", tables)
    hidden = "" if tables[0] in visible else "hidden "
    notes.append(f"took the {hidden}sheet {tables[0]!r} (--sheet sets it)")
    return tables[0]


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return None if value == "" else value


def read_workbook(raw: bytes, kind: str, options: ReadOptions, notes: list[str]) -> Grid:
    from python_calamine import CalamineWorkbook

    if kind in ("xls", "xlsb") and options.blank == "zero":
        notes.append(f"could not tell errors such as #N/A from blanks in {kind} (xlsx keeps them)")
    raw = raw if kind == "xls" else markup.as_shown(raw)
    with CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
        sheet = book.get_sheet_by_name(_choose(book, options, notes))
    if sheet.end is None:
        return Grid(pd.DataFrame())
    height, width = (last + 1 for last in sheet.end)
    limits.check("cells in the sheet", height * width, limits.SHEET_CELLS, "Save it as CSV.")
    rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    cells = np.array(rows, dtype=object)
    merged = np.zeros(cells.shape, dtype=bool)
    ranges = markup.ods_merges(raw, sheet.name) if kind == "ods" else sheet.merged_cell_ranges
    for (top, left), (bottom, right) in ranges or ():
        if top < height and left < width:  # an id merged down its unit's rows is on each
            cells[top : bottom + 1, left] = cells[top, left]
            merged[top : bottom + 1, left : right + 1] = True
            merged[top, left] = False
    index = pd.RangeIndex(1, len(cells) + 1)
    covered = pd.DataFrame(merged, index) if merged.any() else None
    return Grid(pd.DataFrame(cells, index, dtype=object), covered=covered)
