"""Bytes of CSV or TSV to a grid of text cells."""

import importlib.util
import io
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ... import limits
from ...errors import InputError
from ..tables import values
from ..tables.grid import Grid
from .encodings import decode

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 500
_SHAPE = re.compile(r"[A-Z ]+\([-+.,()\deE\s]*\)|\{.*\}", re.DOTALL)  # WKT or GeoJSON


def _own_csv() -> Any:
    """A copy of the csv parser that takes a cell of any length, such as a polygon.

    Its limit is a setting of the module, and the copy leaves the user's own as it was.
    """
    spec: Any = importlib.util.find_spec("_csv")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(limits.FILE_BYTES)
    return module


csv = _own_csv()


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    return csv.reader(
        map(str.strip, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )


def _fit(text: str, separator: str) -> float:
    """How many lines split into the usual number of cells, none holding another separator."""
    try:
        rows = [
            row for row in itertools.islice(_rows(text, separator), _SAMPLE_LINES) if len(row) > 1
        ]
    except csv.Error:
        return 0
    if not rows:
        return 0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    mixed = re.compile(r"[\t;|]|,.*,|[^\d\s],\S|\d,[^\d\s]")
    cells = [cell for row in rows if len(row) == width for cell in row]
    return sum(not mixed.search(cell) for cell in cells) / width + len(cells) * 1e-6


def _separator(text: str) -> tuple[str, str]:
    """The separator, and the text with Excel's ``sep=`` line blanked."""
    if declared := re.match(r'"?sep=([^\w\s"]|\t)"?(?=[\r\n])', text):
        return declared[1], text[declared.end() :]
    sample = text[: 10**6]
    best = max(_SEPARATORS, key=lambda separator: _fit(sample, separator))
    return (best if _fit(sample, best) >= 1 or _fit(sample, " ") < 2 else " "), text


def _split_spaced_header(rows: list[tuple[str, ...]], notes: list[str]) -> None:
    """Mend a header whose names are parted by spaces, above rows that are parted by tabs."""
    first = next((at for at, row in enumerate(rows[:-1]) if len(row) > 1), 0)
    if first == 0 or len(rows[first - 1]) != 1:
        return
    names = tuple(rows[first - 1][0].split())
    top, below = ([values.is_word(cell.strip()) for cell in row] for row in rows[first : first + 2])
    numbers = [values.rough_number(cell.strip()) for cell in rows[first][1:]]
    could_be_periods = len(numbers) > 1 and all(a < b for a, b in itertools.pairwise(numbers))
    if len(names) == len(top) and top == below and not all(top) and not could_be_periods:
        rows[first - 1] = names
        notes.append(f"parted the header in row {first} at its spaces")


def as_list(grid: Grid) -> Grid:
    """Return a list of names that was parted at its spaces, as one column again."""
    if grid.separator != " ":
        return grid
    lines = [" ".join(cells).strip() for cells in grid.cells.to_numpy()]
    return Grid(pd.DataFrame(lines, grid.cells.index, dtype=object))


def read_delimited(raw: bytes, encoding: str | None, notes: list[str]) -> Grid:
    text = decode(raw, encoding, notes).lstrip("\ufeff").rstrip("\x1a\x00")
    text = re.sub(r"\x00+(?=[\t;|,\r\n\"])", "", text)  # the padding of fixed-width exports
    if "\x00" in text:
        raise InputError("The file is not a table in text. Save it as CSV, xlsx or Parquet.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)\b", text, re.IGNORECASE):
        raise InputError("The file is a web page or XML. Open it and save it as CSV or xlsx.")
    separator, text = _separator(text)
    limits.check(
        "cells in the file", text.count(separator), limits.TABLE_CELLS, "Use fewer columns."
    )
    quotes = InputError('A quotation mark (") opens a cell and is not closed. Close or remove it.')
    try:
        rows = [tuple(map(sys.intern, row)) for row in _rows(text, separator)]
    except csv.Error as error:
        raise quotes from error
    if separator == "\t":
        _split_spaced_header(rows, notes)
    lengths = pd.Series(list(map(len, rows)), index=range(1, len(rows) + 1), dtype=int)
    widest = max(lengths, default=0)
    limits.check_table(len(rows), widest)
    if '"' in text:
        for number, row in enumerate(rows, start=1):
            broken = (cell for cell in row if "\n" in cell and not _SHAPE.fullmatch(cell))
            if any(cell.count(separator) >= max(widest - 1, 1) for cell in broken):
                raise InputError(f"In row {number}: {quotes}")
    rows = [row + ("",) * (widest - len(row)) for row in rows]
    return Grid(pd.DataFrame(rows, lengths.index, dtype=object), separator, lengths)
