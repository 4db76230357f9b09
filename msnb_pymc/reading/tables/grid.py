"""Finding the table in a grid of cells: its header, and not its titles, totals or footnotes."""

import re
import unicodedata
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...frames import columns
from ...frames.columns import without_midnight
from ...panel.checks import TOTAL
from ..options import ReadOptions
from . import values
from .header import find_header
from .two_headers import join_headers

_NOTE = re.compile(r"[*†©]|#\s|(sources?|notes?|notas?|fonte|fuente|quelle)\s*:", re.IGNORECASE)
_AVERAGE = re.compile(r"(mean|average):?", re.IGNORECASE)

# Each marks a line of prose, unless the labels of the rows above have it too.
_PROSE = [
    re.compile(sign, re.IGNORECASE)
    for sign in (
        r"[^\W\d]\s*:(\s|\d|$)|https?://|www\.",
        r"[^\W\d]{2}.*\s\d{1,4}[-./]\d\d?[-./]\d{2,4}",
        r"(\S+\s+){2,}\W?(19|20)\d\d\b",
        r"(\S+\s+){2,}\S*[^\W\d]{4}[.!]$",
        r"\b(extracted|updated|downloaded|retrieved|accessed|generated|provisional|preliminary"
        r"|as of|copyright|datenstand|abfrage|vorläufig\w*|atualizad\w+|actualizad\w+|sujeitos)\b",
    )
]


class Grid(NamedTuple):
    cells: pd.DataFrame  # text, numbers, dates or None, by the row's number in the file
    separator: str | None = None
    lengths: pd.Series | None = None  # how many cells each line of a text file had
    covered: pd.DataFrame | None = None  # which cells lie under a merged one, after its first


class Found(NamedTuple):
    table: pd.DataFrame  # the cells under their column names, by row number
    covered: np.ndarray | None = None  # as in the grid, for these cells
    totals: pd.DataFrame | None = None  # the rows skipped as sums, under the same names
    separator: str | None = None
    votes: frozenset[str] = frozenset()  # the decimal marks of the columns that are already typed


def clean(cell: Any) -> Any:
    """Text without stray spaces, or None if nothing is left."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).strip("\u200b\ufeff \xa0")
    if text[:1] in ("=", "'"):  # the two ways to keep a spreadsheet from making text a number
        text = re.sub(r"""^="(.*)"$|^'([-+=@\d][^']*)$""", r"\1\2", text)
    return text or None


def _scan(cells: pd.DataFrame) -> list[pd.DataFrame]:
    """The cells without stray spaces; which are words; and which are labels of totals."""
    tidy, words, totals = (np.empty(cells.shape, kind) for kind in (object, bool, bool))
    for at, (_, column) in enumerate(cells.items()):
        codes, found = pd.factorize(column)
        cleaned = np.array([*map(clean, found), None], dtype=object)
        is_word = np.array([values.is_word(cell) for cell in cleaned])
        is_total = is_word.copy()
        is_total[is_word] = [bool(TOTAL.fullmatch(cell)) for cell in cleaned[is_word]]
        tidy[:, at], words[:, at], totals[:, at] = cleaned[codes], is_word[codes], is_total[codes]
    return [pd.DataFrame(scan, cells.index, dtype=scan.dtype) for scan in (tidy, words, totals)]


def _repeated_headers(body: pd.DataFrame, names: pd.Series) -> pd.Index:
    for position, name in names.dropna().items():
        body = body[body[position].eq(name)]
    return body.index


def _comments(body: pd.DataFrame, width: int) -> pd.Index:
    """Rows that begin with '# ' and are mostly empty."""
    first = body.iloc[:, 0]
    hashed = body[first.isin([cell for cell in first.unique() if re.match(r"#\s", str(cell))])]
    return hashed.index[hashed.count(axis=1) <= width / 2]


def _footnotes(body: pd.DataFrame, words: pd.DataFrame, sparse: bool) -> pd.Index:
    """The rows at the end that are prose, not data. A `sparse` table has blanks for numbers."""
    filled = body.notna()
    several = filled.sum(axis=1) > 1
    least = 0.5 * (filled[several].mean() if sparse else 1)
    numeric = ((filled & ~words)[several].mean() > least).to_numpy()
    usual, last = filled[several].sum(axis=1).median(), len(body)
    while last > 1:
        row, word = filled.iloc[last - 1].to_numpy(), words.iloc[last - 1].to_numpy()
        first = row.argmax()
        prose = word[first] and numeric.any() and not (row & ~word & numeric).any()
        text = body.iat[last - 1, first] if word[first] else ""
        sentence = numeric[first] and " " in text and row.sum() <= max(2, usual / 2)
        if not (prose or ((sentence or _NOTE.match(text)) and row.sum() < usual)):
            break
        last -= 1
    return body.index[last:]


def _is_prose(text: str, labels: list[str]) -> bool:
    if _NOTE.match(text) or len(text.split()) > 7:
        return True
    return any(sign.search(text) and not any(map(sign.search, labels)) for sign in _PROSE)


def _first_cell(cells: pd.Series) -> str:
    return str(cells.dropna().iloc[0])


def _all_blank_rows(
    grid: Grid, body: pd.DataFrame, words: pd.DataFrame, ending: pd.Index
) -> pd.Index:
    """Of the rows at the end that have no number, the first few that look like data without one.

    Where a blank means zero, they are units or periods in which nothing was counted.
    """
    data = body.drop(ending)
    labels = words.loc[data.index].all()
    above = [str(cell) for cell in data.iloc[:, 0].unique()]
    previous, kept = data.index[-1], 0
    for row, cells in body.loc[ending].iterrows():
        is_prose = _is_prose(_first_cell(cells), above)
        is_short = grid.lengths is not None and grid.lengths[row] < grid.lengths[data.index].min()
        if row != previous + 1 or is_prose or is_short or cells[labels].isna().any():
            break
        previous, kept = row, kept + 1
    return ending[:kept]


def _totals(body: pd.DataFrame, labelled: pd.DataFrame, is_count: pd.Series) -> pd.Index:
    """Rows labelled as totals that add up to the rest, or that close the table.

    The label alone is not enough: 'total' is also a level of access control.
    """
    marked = labelled.any(axis=1)
    if len(body) > 3 and body.iloc[-1].isna().iloc[0] and body.iloc[:-1, 0].notna().all():
        marked.iloc[-1] = True
    if not marked.any() or marked.all():
        return body.index[:0]
    for is_counts, (_, column) in zip(is_count, body.items(), strict=True):
        shares = [1.0, 2.0, 3.0]
        if is_counts:  # the rest may hold subtotals too
            shares += [1 / 2, 1 / 3]
        numbers = column.map(values.rough_number)
        rest, own = numbers[~marked].sum(), numbers[marked].sum()
        exceeds = numbers[marked].max() > numbers[~marked].max()
        if rest > 0 and exceeds and any(abs(own / rest - times) < 1e-6 for times in shares):
            return body.index[marked]
    leads = labelled.to_numpy()[np.arange(len(body)), body.notna().to_numpy().argmax(axis=1)]
    closing = np.minimum.accumulate(leads[::-1])[::-1]
    return body.index[closing] if closing.sum() == leads.sum() <= 3 else body.index[:0]


def _has_units_row(body: pd.DataFrame, words: pd.DataFrame) -> bool:
    """Whether the first row has no number where the rest have: (miles), or - under no id."""
    first = body.iloc[0]
    if pd.notna(first.iloc[0]) and words.iloc[0].sum() < 2:
        return False
    numeric = (body.notna() & ~words).iloc[1:].mean() > 0.9
    if first[numeric].map(values.rough_number).notna().any():
        return False
    unplaced = pd.isna(first.iloc[0]) and body.iloc[1:, 0].notna().all()
    return bool(words.iloc[0][numeric].sum() > 1 or (unplaced and numeric.any()))


def _check_lengths(
    grid: Grid, header: int, body: pd.DataFrame, options: ReadOptions, notes: list[str]
) -> bool:
    """Refuse lines shifted by a stray separator. True if R has put a row name on each."""
    if grid.lengths is None:
        return False
    width, lengths = int(grid.lengths[header]), grid.lengths[body.index]
    longer = body.loc[:, width:].notna().any(axis=1).to_numpy()
    if longer.any() and (lengths == width + 1).all():
        numbered = body[0].tolist() == [str(i + 1) for i in range(len(body))]
        if numbered or (options.reshapes and grid.separator == " " and body[0].is_unique):
            return True
    if longer.any():
        raise InputError(
            "There are more cells than the header has names in "
            f"{columns.rows_text(body.index, longer)}. "
            f"Put quotes around any cell that holds {grid.separator!r}, or name the header's row "
            "with --header."
        )
    if short := int((lengths < min(width, lengths.max())).sum()):
        notes.append(f"took the absent last cells of {plural(short, 'short line')} as empty")
    return False


def _name(cell: Any, position: int) -> str:
    if cell is None:
        return f"column_{position + 1}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(without_midnight(str(cell)).split())


def find_table(grid: Grid, options: ReadOptions, notes: list[str]) -> Found:
    cells, words, totals = _scan(grid.cells)
    cells = cells.dropna(how="all")
    if len(cells) < 2:
        raise InputError("The file has no rows of data under a header.")
    if (joined := join_headers(cells, options, notes)) is not cells:
        cells, words, totals = _scan(joined)
    names = find_header(cells, words, options)
    header = cast(int, names.name)
    if options.header is None and not (options.reshapes or words.loc[header].any()):
        notes.append(f"took the numbers in row {header} for names (add a header if they are data)")
    body = cells.loc[header + 1 :]
    skipped = {"title": cells.index[cells.index < header]}

    def skip(kind: str, rows: pd.Index) -> pd.DataFrame:
        skipped[kind] = rows
        if len(rows) == len(body):
            raise InputError(
                f"The file has no data under its header in row {header}. Try --header."
            )
        return body.drop(rows) if len(rows) else body

    body = skip("repeated header", _repeated_headers(body, names))
    body = skip("comment", _comments(body, names.count()))
    notes_at_end = _footnotes(body, words.loc[body.index], options.blank == "zero")
    if options.blank == "zero":
        all_blank = _all_blank_rows(grid, body, words, notes_at_end)
        notes_at_end = notes_at_end.difference(all_blank)
        if named := [_first_cell(body.loc[row]) for row in all_blank if not totals.loc[row].any()]:
            notes.append(
                f"kept {plural(len(named), 'last row')} with no count as data "
                f"({listing(map(repr, dict.fromkeys(named)))})"
            )
    body = skip("footnote", notes_at_end[~totals.loc[notes_at_end].any(axis=1)])
    is_count = names.map(lambda name: str(name).casefold() == (options.count or "").casefold())
    body = skip("total", _totals(body, totals.loc[body.index], is_count | options.reshapes))
    body = skip("second header", body.index[: int(_has_units_row(body, words.loc[body.index]))])
    if _check_lengths(grid, header, body, options, notes):
        names = names.shift(1, fill_value="row")
    notes += [
        f"skipped {plural(len(rows), kind + ' row')} ({listing(rows, 3)})"
        for kind, rows in skipped.items()
        if len(rows)
    ]
    kept = names.notna().to_numpy().copy()
    kept[~kept] = body.loc[:, ~kept].notna().any()
    labels = np.array([_name(cell, i) for i, cell in enumerate(names)], dtype=object)
    covered = None if grid.covered is None else grid.covered.loc[body.index, kept].to_numpy()
    table = body.loc[:, kept].set_axis(labels[kept], axis=1)
    sums = cells.loc[skipped["total"], kept].set_axis(labels[kept], axis=1)
    sums = sums[~sums.map(lambda cell: bool(_AVERAGE.fullmatch(str(cell)))).any(axis=1)]
    return Found(table, covered, sums if len(sums) else None, grid.separator)
