"""A long delimited file with nothing but a header and rows, read by Arrow.

This must give what `delimited` and `grid` would give, many times faster. So they first read the
file's two ends, and it declines any file in which they would have something to skip or to say.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ... import limits
from ...errors import InputError, listing
from ...frames import columns
from ...panel.checks import TOTAL
from ..options import ReadOptions
from ..tables import values
from ..tables.grid import Found, clean, find_table
from .delimited import read_delimited

LEAST_BYTES = 200_000
_LINES_AT_AN_END = 100
_MOST_DIGITS = 15  # of a whole number; a longer one is an id
_PLAIN_WORD = r"^[A-Za-z]([ -~]*[!-~])?$"
_MARKS_A_ROW = rf'^\s*#|["\n]|^(?:{TOTAL.pattern})$'  # as a comment, a broken line or a total
_MISSING = "NA"  # as R writes an empty cell
_SETTLES_THE_POINT = re.compile(
    r"-?(\d*\.(\d\d?|\d{4,})|(0|\d{4,})\.\d{3})"
)  # it marks no thousands


def _ends(raw: bytes) -> bytes:
    head = raw[: LEAST_BYTES // 2].split(b"\n", _LINES_AT_AN_END)[:-1]
    tail = raw[-LEAST_BYTES // 2 :].rsplit(b"\n", _LINES_AT_AN_END)[1:]
    return b"\n".join(head + tail)


def _sample(raw: bytes, options: ReadOptions) -> Found | None:
    """Read the file's ends with every care, and give them if they are a header and plain rows."""
    ends, notes = _ends(raw), list[str]()
    try:
        grid = read_delimited(ends, None, notes)
        found = find_table(grid, options, notes)
    except InputError:
        return None
    is_whole = found.table.shape == (len(grid.cells) - 1, grid.cells.shape[1])
    if notes or not is_whole or grid.separator == " " or found.table.shape[1] < 2:
        return None
    return found


def _parsed(raw: bytes, separator: str, are_decimals: list[bool]) -> pa.Table | None:
    """Read the columns of decimals as numbers and the others as text, or give None on a fault."""
    types = {str(at): pa.float64() if one else pa.string() for at, one in enumerate(are_decimals)}
    try:
        return csv.read_csv(
            pa.BufferReader(raw),
            csv.ReadOptions(column_names=list(types), skip_rows=1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        )
    except pa.ArrowInvalid:  # a word among numbers, a line of another length, or another encoding
        return None


def _holds(test: pa.ChunkedArray) -> bool:
    return bool(pc.any(test).as_py())


def _numbers(column: pa.ChunkedArray, is_decimal: bool) -> np.ndarray | None:
    """Return the column's numbers, if every cell is empty or is plainly one."""
    if column.null_count == len(column):
        return None
    try:
        if not is_decimal:
            pc.cast(column[:_LINES_AT_AN_END], pa.int64())  # which fails sooner than on all
        typed = pc.cast(column, pa.float64() if is_decimal else pa.int64())
    except pa.ArrowInvalid:
        return None
    if is_decimal:
        return (
            None if _holds(pc.invert(pc.is_finite(typed))) else columns.narrowed(typed.to_numpy())
        )
    lengths = pc.binary_length(column)
    is_id = pc.and_(pc.starts_with(column, "0"), pc.greater(lengths, 1))
    if _holds(is_id) or pc.max(lengths).as_py() > _MOST_DIGITS:
        return None
    return typed.to_numpy()


def _texts(column: pa.ChunkedArray, name: str) -> pd.Series | None:
    """Return the column as text, unless a cell could mark a row to be skipped.

    Plain words need no more. Anything else is left as objects, which `type_columns` then types.
    """
    distinct = pc.unique(column).drop_null()
    if _holds(pc.match_substring_regex(distinct, _MARKS_A_ROW, ignore_case=True)):
        return None
    is_word = pc.match_substring_regex(distinct, _PLAIN_WORD)
    is_special = pc.is_in(pc.utf8_lower(distinct), pa.array([*values.NO_WORDS, name.lower()]))
    if len(distinct) and pc.all(is_word).as_py() and not _holds(is_special):
        return column.to_pandas()
    coded = column.combine_chunks().dictionary_encode()
    cells = list(map(clean, coded.dictionary.to_pylist()))
    if any(cell == name or TOTAL.fullmatch(cell) for cell in cells if cell):
        return None
    codes = coded.indices.fill_null(-1).to_numpy()
    return pd.Series(np.array([*cells, None], dtype=object)[codes], dtype=object)


def read_regular(raw: bytes, options: ReadOptions, notes: list[str]) -> Found | None:
    """Read the table with its plain numbers already typed, or return None to decline."""
    has_options = options.encoding or options.header or options.decimal or options.blank
    if len(raw) < LEAST_BYTES or has_options or options.reshapes or b"\0" in raw:
        return None
    if (sample := _sample(raw, options)) is None:
        return None
    names, separator = list(sample.table.columns), str(sample.separator)
    are_decimals = [
        not options.is_key(name) and any(map(_SETTLES_THE_POINT.fullmatch, cells.dropna()))
        for name, cells in sample.table.items()
    ]
    parsed = _parsed(raw, separator, are_decimals) or _parsed(raw, separator, [False] * len(names))
    if parsed is None:
        return None
    limits.check_table(parsed.num_rows, len(names))
    found, with_missing, votes = [], [], set()
    for name, column, is_decimal in zip(names, parsed.columns, are_decimals, strict=True):
        is_key, emptied = options.is_key(name), column
        if column.type == pa.string() and not is_key and _holds(pc.equal(column, _MISSING)):
            emptied = pc.if_else(pc.equal(column, _MISSING), None, column)
        numbers = None if is_key and column.null_count else _numbers(emptied, is_decimal)
        if numbers is not None:
            found.append(pd.Series(numbers, name=name, copy=False))
            if is_decimal:
                votes.add("point")
            if emptied is not column:
                with_missing.append(name)
        elif column.type == pa.string() and (texts := _texts(column, name)) is not None:
            found.append(texts.rename(name))
        else:
            return None
    table = pd.concat(found, axis=1).set_axis(range(2, parsed.num_rows + 2))
    lacks_first = table.iloc[:, 0].isna()  # as a blank line does, and a last row of totals
    if lacks_first.iloc[-1] or table[lacks_first].isna().all(axis=1).any():
        return None
    if with_missing:
        notes.append(f"took {_MISSING!r} as empty in {listing(with_missing, 3)}")
    return Found(table, separator=sample.separator, votes=frozenset(votes))
