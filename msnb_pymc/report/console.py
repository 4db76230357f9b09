"""A result in a terminal: the answer, and then the rows that matter most."""

import unicodedata

from ..display import printable
from ..errors import plural
from . import words
from .result import Column, Result, Style, Table, Text


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text)


def _shortened(text: str, widest: int) -> str:
    """Names often differ only at the end, so the middle goes."""
    text, half = "".join(filter(str.isprintable, text)), widest // 2
    return text if len(text) <= widest else f"{text[: half - 1]}..{text[1 - half :]}"


def _aligned(table: Table, column: Column) -> list[str]:
    cells = words.cells(table.rows.head(table.in_console), column)
    texts = [printable(_shortened(text, column.widest)) for text in (column.heading, *cells)]
    gaps = [" " * (max(map(_width, texts)) - _width(text)) for text in texts]
    if column.style is Style.TEXT:
        return [text + gap for text, gap in zip(texts, gaps, strict=True)]
    return [gap + text for text, gap in zip(texts, gaps, strict=True)]


def _table(table: Table) -> str:
    columns = [_aligned(table, column) for column in table.shown if column.in_console]
    lines = [table.title, *("  ".join(row).rstrip() for row in zip(*columns, strict=True))]
    if (rest := len(table.rows) - table.in_console) > 0:
        lines.append(f"... and {plural(rest, 'more row')}. --out writes them all.")
    return "\n".join(lines)


def as_text(result: Result) -> str:
    blocks = ["\n".join(result.answer)]
    for part in result.parts:
        if isinstance(part, Table) and part.in_console:
            blocks.append(_table(part))
        elif isinstance(part, Text) and part.in_console:
            blocks.append("\n".join(part.paragraphs))
    blocks.append(result.data + (" They are simulated." if result.simulated else ""))
    return printable("\n\n".join(blocks))
