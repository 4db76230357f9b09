"""Tables as an Excel workbook, in which a user's text stays text."""

import io
from collections.abc import Iterable, Iterator, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from .. import limits
from ..files import ABOUT_SHEET
from ..panel.unit_columns import PER_SUFFIX
from . import words
from .result import Column, Result, Style, Table
from .web_page import Run

_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20, 2**14
_SAMPLED, _WIDEST = 200, 40
_BOLD, _SHADED = Font(bold=True), PatternFill("solid", fgColor="DDEBF7")
_ABOUT_WIDTH = 110


def _cell(sheet: Any, value: Any, **looks: Any) -> Any:
    if isinstance(value, str):
        value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
    cell = WriteOnlyCell(sheet, value)
    if isinstance(value, str):
        cell.data_type = "s"
    for name, look in looks.items():
        setattr(cell, name, look)
    return cell


def _described(table: Table) -> Iterator[Column]:
    """Describe every column of the rows, with each end of an interval by itself."""
    known = {}
    for column in table.columns:
        known[column.name] = column
        if column.upper is not None:
            for name, end in ((column.name, "lower"), (column.upper, "upper")):
                known[name] = Column(
                    name, name, f"The {end} end of the {column.meaning}.", column.style
                )
    for name in map(str, table.rows.columns):
        count = name.removesuffix(PER_SUFFIX)
        if name not in known and count in known:
            yield Column(name, name, f"{count}, per 100,000 of the population.", Style.COUNT)
        else:
            yield known.get(name, Column(name, name, "From your data: the unit's latest value."))


def _number_format(values: pd.Series, style: Style) -> str | None:
    if values.dtype.kind == "M":
        return "yyyy-mm-dd"
    if values.dtype.kind not in "iuf":
        return None
    if style is not Style.TEXT:
        return style.value
    return None if (values.dropna() % 1 == 0).all() else "0.0###"


def _add_table(book: Any, table: Table) -> None:
    rows, advice = table.rows, "Write a .csv file instead."
    limits.check("rows for an Excel sheet", len(rows) + 1, _EXCEL_ROWS, advice)
    limits.check("columns for an Excel sheet", rows.shape[1], _EXCEL_COLUMNS, advice)
    sheet, formats = book.create_sheet(table.title), []
    for at, column in enumerate(_described(table)):
        values = rows.iloc[:, at]
        formats.append(_number_format(values, column.style))
        texts = words.cells(values.head(_SAMPLED).to_frame(column.name), column)
        width = max(len(column.name) + 4, *(len(text) + 4 for text in ["", *texts]))
        sheet.column_dimensions[get_column_letter(at + 1)].width = min(width, _WIDEST)
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(rows.shape[1])}{len(rows) + 1}"
    sheet.print_title_rows = "1:1"
    sheet.append([_cell(sheet, name, font=_BOLD, fill=_SHADED) for name in rows.columns])
    values = rows.astype(object).where(rows.notna() & ~rows.isin([np.inf, -np.inf]), None)
    # A row is written as soon as it is appended, so each column can use one formatted cell again.
    formatted = [form and _cell(sheet, None, number_format=form) for form in formats]
    for row in values.itertuples(index=False):
        sheet.append(
            _filled(sheet, value, cell) for value, cell in zip(row, formatted, strict=True)
        )


def _filled(sheet: Any, value: Any, formatted: Any) -> Any:
    if formatted is None:
        return _cell(sheet, value)
    formatted.value = value
    return formatted


def _about(result: Result, run: Run) -> Iterator[tuple[str, Iterable[tuple[str, str]]]]:
    """List the blocks of the last sheet, each with a heading and its rows."""
    yield result.title, (("", sentence) for sentence in result.answer)
    for table in result.sheets:
        meanings = ((column.name, column.meaning) for column in _described(table))
        yield f"Definitions of the columns of “{table.title}”", meanings
    settings = [("Data", result.data + (" They are simulated." if result.simulated else ""))]
    settings += [("Method", paragraph) for paragraph in result.method]
    settings += [("Warning", warning) for warning in run.warnings]
    if run.command:
        settings.append(("Command", run.command))
    yield "Settings", [*settings, ("Made by", f"msnb_pymc {metadata.version('msnb-pymc')}")]


def _add_about(book: Any, result: Result, run: Run) -> None:
    sheet, wrapped = book.create_sheet(ABOUT_SHEET), Alignment(wrap_text=True, vertical="top")
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 24, _ABOUT_WIDTH
    for heading, rows in _about(result, run):
        sheet.append([_cell(sheet, heading, font=_BOLD)])
        for row in rows:
            sheet.append([_cell(sheet, text or None, alignment=wrapped) for text in row])
        sheet.append([])


def _saved(tables: Sequence[Table], result: Result | None, run: Run) -> bytes:
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for table in tables:
        _add_table(book, table)
    if result is not None:
        _add_about(book, result, run)
    book.save(stream)
    return stream.getvalue()


def as_workbook(result: Result, run: Run) -> bytes:
    """Write the result's sheets, and then one of definitions and settings."""
    return _saved(result.sheets, result, run)


def of_table(rows: pd.DataFrame) -> bytes:
    """Write one sheet, with the index if it has a name."""
    return _saved(
        [Table("Sheet", rows.reset_index() if rows.index.name else rows, [])], None, Run()
    )
