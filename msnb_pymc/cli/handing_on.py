"""Giving a described result to the console, and writing its page, workbook, map and tables."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import click

from .. import display, notes
from ..report import console, web_page
from ..report.result import Result
from .output import command_line, show
from .request import Request

_MOST_ROWS_UNASKED = 150_000  # a folder gets no larger workbook, which would be slow to write


def records(**tables: Any) -> dict[str, Any]:
    return {name: display.json_ready(table.to_dict("records")) for name, table in tables.items()}


def _workbook(result: Result, run: web_page.Run) -> bytes:
    from ..report.workbook import as_workbook

    return as_workbook(result, run)


def hand_on(
    result: Result,
    request: Request,
    facts: Mapping[str, Any] | None,
    tables: Mapping[str, Any],
    optional: Iterable[str] = (),
    more_text: str = "",
) -> None:
    """Print the result, or else the `facts` as JSON; and write it to any --out.

    The first of `tables` is what a .csv file gets, and names a folder's workbook. `optional` is as
    for `Destination.write_paths`.
    """
    out, drawn = request.out, None
    if request.atlas is not None and result.mapped is not None:
        drawn = request.atlas.map_of(result.mapped(), result.simulated)
    show(
        console.as_text(result) + more_text if facts is None else "",
        dict(facts or {}),
        facts is not None,
    )
    if out.path is None:
        return
    is_page = web_page.is_page(out.path)
    more = {} if out.is_file else dict(result.files())
    if is_page or not out.is_file:
        result.pictures()  # which may have warnings of their own
    run = web_page.Run(notes.issued(), command_line(), drawn and drawn.picture)
    page, workbook = partial(web_page.as_page, result, run), partial(_workbook, result, run)
    if out.is_file:
        by_suffix = {".csv": next(iter(tables.values())), ".xlsx": workbook}
        out.write(
            {"": by_suffix.get(out.path.suffix.lower(), page)}, None if is_page else drawn, optional
        )
        return
    book = f"{click.get_current_context().info_name}.xlsx"
    contents = {f"{result.name}.html": page, **tables, **more}
    if all(len(sheet.rows) < _MOST_ROWS_UNASKED for sheet in result.sheets):
        contents[book] = workbook
    out.write(contents, drawn, [book, *optional], entry=f"{result.name}.html")
