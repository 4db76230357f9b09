"""Bytes of CSV or TSV to a grid of text cells."""

import codecs
import csv
import io
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from ...errors import InputError, option
from .. import limits
from .grid import Grid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = [
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
]
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 500


def _legacy_encoding(raw: bytes) -> str:
    """Accents inside Latin words are Western; runs of high bytes are another script."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", raw[: 10**6])]
    if sum(runs) > 1.8 * len(runs):
        from charset_normalizer import from_bytes

        if guess := from_bytes(raw[: 10**6], cp_isolation=_OTHER_SCRIPTS).best():
            return guess.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"


def _mixed(raw: bytes) -> str | None:
    """UTF-8 into which a few Western bytes were pasted, so that one word keeps one spelling."""
    text, stray = raw.decode(errors="surrogateescape"), re.compile("[\udc80-\udcff]")
    if 2 * len(stray.findall(text)) >= len(re.findall("[\x80-\ud7ff]", text)):
        return None
    return stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            if (mended := _mixed(raw)) is not None:
                notes.append("read stray bytes in UTF-8 text as cp1252")
                return mended
            encoding = _legacy_encoding(raw)
            notes.append(f"guessed the encoding {encoding} (--encoding sets it)")
    try:
        return raw.decode(encoding)
    except ValueError as error:
        raise InputError(
            f"The file is not {encoding} text throughout. Name its encoding, as in "
            f"{option('encoding', 'cp1252')}, or save it as UTF-8."
        ) from error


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


def read_delimited(raw: bytes, encoding: str | None, notes: list[str]) -> Grid:
    text = _decode(raw, encoding, notes).lstrip("\ufeff").rstrip("\x1a\x00")
    text = re.sub(r"\x00+(?=[\t;|,\r\n\"])", "", text)  # the padding of fixed-width exports
    if "\x00" in text:
        raise InputError("The file is not a table in text. Save it as CSV, xlsx or Parquet.")
    separator, text = _separator(text)
    limits.check(
        "cells in the file", text.count(separator), limits.TABLE_CELLS, "Use fewer columns."
    )
    quotes = InputError('A quotation mark (") opens a cell and is not closed. Close or remove it.')
    try:
        rows = [tuple(map(sys.intern, row)) for row in _rows(text, separator)]
    except csv.Error as error:
        raise quotes from error
    lengths = pd.Series(list(map(len, rows)), index=range(1, len(rows) + 1), dtype=int)
    widest = max(lengths, default=0)
    limits.check("cells in the file", len(rows) * widest, limits.TABLE_CELLS, "Use fewer columns.")
    if '"' in text:
        for number, row in enumerate(rows, start=1):
            if any("\n" in cell and cell.count(separator) >= max(widest - 1, 1) for cell in row):
                raise InputError(f"In row {number}: {quotes}")
    rows = [row + ("",) * (widest - len(row)) for row in rows]
    return Grid(pd.DataFrame(rows, lengths.index, dtype=object), separator, lengths)
