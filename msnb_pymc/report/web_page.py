"""A result as one self-contained HTML page, or as part of a notebook."""

import base64
import hashlib
import html
import re
from collections.abc import Iterator, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from .. import files
from . import words
from .result import Column, Picture, Result, Style, Table, Text, the_map

_ROWS, _NOTEBOOK_ROWS = 1000, 20  # so that a page opens at once


class Run(NamedTuple):
    """What is known of a result only once it has been made."""

    warnings: Sequence[str] = ()
    command: str | None = None
    map: Picture | None = None


class _Cell(NamedTuple):
    text: str
    key: Any  # by which it sorts, if that is a number
    looks: str  # its classes


def is_page(path: files.PathLike) -> bool:
    return Path(path).suffix.lower() in files.PAGE_FILES


def _looks(column: Column) -> str:
    """A column that is not worth the console's width is left out on a phone too."""
    classes = {"text": column.style is Style.TEXT, "wide": not column.in_console}
    return " ".join(name for name, applies in classes.items() if applies)


def _body(table: Table, most: int) -> list[tuple[_Cell, ...]]:
    rows, columns = table.rows.head(most), []
    for column in table.shown:
        values = rows[column.name]
        keys = values.tolist() if pd.api.types.is_numeric_dtype(values) else [None] * len(rows)
        columns.append(
            [
                _Cell(text, None if pd.isna(key) else f"{key:.8g}", _looks(column))
                for text, key in zip(words.cells(rows, column), keys, strict=True)
            ]
        )
    return list(zip(*columns, strict=True))


def _raised(text: str) -> str:
    """Escape a sentence, and write the powers of an equation as superscripts."""
    return re.sub(r"\^(-?\d+\.?\d*)", r"<sup>\1</sup>", html.escape(text))


def _parts(result: Result, run: Run) -> Iterator[tuple[str, Table | Text | Picture]]:
    for part in result.parts:
        if isinstance(part, Table):
            yield "table", part
        elif isinstance(part, Text):
            yield "text", part
        else:
            pictures = [run.map] if part is the_map and run.map else part()
            yield from (("picture", picture) for picture in pictures)


def _rendered(template: str, result: Result, run: Run, most: int, **more: str) -> str:
    reading = [one for one in run.warnings if one.startswith(files.READING)]
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(str(__package__), "templates"), autoescape=True
    )
    return pages.get_template(template).render(
        result=result,
        run=run._replace(warnings=[one for one in run.warnings if one not in reading]),
        reading=reading,
        looks=_looks,
        parts=list(_parts(result, run)),
        most=most,
        raised=_raised,
        body=lambda table: _body(table, most),
        base64=lambda png: base64.b64encode(png).decode(),
        version=metadata.version("msnb-pymc"),
        **more,
    )


def as_page(result: Result, run: Run) -> bytes:
    """The page may load nothing, and may run only the script that sorts its tables."""
    script = (resources.files(str(__package__)) / "templates/sorting.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _rendered("page.html", result, run, _ROWS, script=script, digest=digest).encode()


def for_notebook(result: Result, run: Run) -> str:
    return _rendered("result.html", result, run, _NOTEBOOK_ROWS)
