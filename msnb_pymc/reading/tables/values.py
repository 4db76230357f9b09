"""Cells of text to numbers: decimal marks, thousands, and the spellings of 'missing'."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import listing, option
from ...frames import columns
from ..options import ReadOptions

_MISSING_ANYWHERE = {"na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "."}
# 'None' and 'unknown' are ordinary categories, so these are empty only among numbers.
_MISSING = _MISSING_ANYWHERE | {
    *("n.a.", "n.a", "n.d.", "nd", "none", "missing", "unknown", "not available"),
    *("(blank)", "(null)", "..", "...", "…", "?"),
    *("#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#null!"),  # a spreadsheet's errors
}
NO_WORDS = _MISSING | {"true", "false"}  # what may be read as a number, or as its absence
DASHES = {"-", "--", "–", "—", "−"}
_PLAIN = re.compile(r"[-+.\deE\n]*", re.ASCII)
_NUMBERLIKE = re.compile(r"[-+−]?[$€£]? ?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%€]?")
_LEADING_ZERO = re.compile(r"0\d+|\d{16,}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|\d+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}


def is_word(cell: Any) -> bool:
    """Text that is not a number, a dash or a spelling of missing."""
    if not isinstance(cell, str) or _NUMBERLIKE.fullmatch(cell):
        return False
    return cell not in DASHES and cell.casefold() not in _MISSING


def _number(cell: Any, mark: str) -> float:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float | np.number) else np.nan
    if cell.isascii() and cell.isdigit():
        return float(cell)
    if cell[:1].isalpha():
        return {"true": 1.0, "false": 0.0}.get(cell.casefold(), np.nan)
    text = re.sub(
        r"\s", " ", re.sub(r"^([-+]?)[$€£] ?| ?[€%]$", r"\1", cell.replace("−", "-"))
    ).strip()
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    digits = re.sub(r"[ '’,]" if mark == "point" else r"[ '’.]", "", text).replace(",", ".")
    return float(digits) / (100 if cell.endswith("%") else 1)


def rough_number(cell: Any) -> float:
    """Good enough to see whether a row adds up."""
    return value if not np.isnan(value := _number(cell, "point")) else _number(cell, "comma")


class _Column(NamedTuple):
    cells: np.ndarray  # the distinct ones
    codes: np.ndarray  # of each row: its cell, or -1
    readings: dict[str, np.ndarray]  # the cells' values under each decimal mark; NaN if none
    empty: np.ndarray
    dashes: np.ndarray
    absent: set[str]  # the texts that are empty even among words
    is_key: bool

    def by_row(self, values: np.ndarray, empty: Any) -> np.ndarray:
        return np.append(values, empty)[self.codes]

    @property
    def vote(self) -> str | None:
        """The decimal mark that reads more of the column."""
        point, comma = (np.isfinite(self.readings[mark]).sum() for mark in ("point", "comma"))
        mostly = 2 * max(point, comma) > (~self.empty & ~self.dashes).sum()
        return None if point == comma or not mostly else "point" if point > comma else "comma"


def _readings(cells: np.ndarray) -> dict[str, np.ndarray]:
    try:  # most columns are plain numbers that settle their own decimal mark
        text = "\n".join(cells)
        if _PLAIN.fullmatch(text) and re.search(r"\.(\d\d?|\d{4,})$", text, re.MULTILINE):
            return {"point": cells.astype(float), "comma": np.full(len(cells), np.nan)}
    except (TypeError, ValueError):
        pass
    return {mark: np.array([_number(cell, mark) for cell in cells], float) for mark in _PATTERNS}


def _read(column: pd.Series, options: ReadOptions) -> _Column:
    """A unit may be called NA or 99, so in a key only an empty cell is missing."""
    codes, found = pd.factorize(column)
    cells, is_key = np.asarray(found, dtype=object), options.is_key(column.name)
    folded = pd.Index([str(cell).casefold() for cell in cells], dtype=object)
    absent = set() if is_key else _MISSING_ANYWHERE | {code.casefold() for code in options.missing}
    empty = folded.isin(_MISSING | absent)
    dashes = folded.isin(DASHES) & ~empty
    return _Column(cells, codes, _readings(cells), empty, dashes, absent, is_key)


def _mark(column: _Column, votes: set[str], separator: str | None, is_count: bool) -> str | None:
    """The decimal mark to read a column by, or None if 1.234 or 1,234 could be either."""
    point, comma = column.readings.values()
    if is_count and not votes and (point < comma).any() and (point == comma).any():
        return None  # 2.000 beside 7: among counts, that point is not likely to be decimal
    if column.vote or np.array_equal(point, comma, equal_nan=True):
        return column.vote or "point"
    if len(votes) == 1:
        return next(iter(votes))
    commas = any("," in str(cell) for cell in column.cells)
    settled = separator == "," or (separator != ";" and not commas)
    return "point" if settled and not votes else None


def _as_text(column: _Column) -> np.ndarray:
    texts = [
        str(int(c)) if isinstance(c, float) and c.is_integer() else str(c) for c in column.cells
    ]
    kept = [np.nan if text.casefold() in column.absent else text for text in texts]
    return column.by_row(np.array(kept, dtype=object), np.nan)


def _is_label(column: _Column) -> bool:
    """Whether numbers must stay text: 007 anywhere, and in a key anything that is not whole."""
    texts = [cell for cell in column.cells[~column.empty] if isinstance(cell, str)]
    if column.is_key:
        whole = re.compile(r"-?(0|[1-9]\d{0,14})([.,]0{1,2})?")
        return not all(map(whole.fullmatch, texts)) or bool(column.empty.any())
    if not any(map(_LEADING_ZERO.fullmatch, texts)):
        return False
    return all(text.isdecimal() or is_word(text) for text in texts)  # as US is among 01 and 02


def _question(column: _Column, mark: str | None, dash: str | None) -> tuple[np.ndarray, str] | None:
    """Return the cells that only the user can settle, and what to ask."""
    if mark is None:
        point, comma = column.readings.values()
        advice = f"Say which mark is decimal with {option('decimal', 'point')} or --decimal comma."
        return (point != comma) & ~np.isnan(point), f"could be thousands or decimals. {advice}"
    if column.dashes.any() and dash is None:
        advice = f"Say which with {option('dash', 'zero')} or --dash missing."
        return column.dashes, f"could mean zero or missing. {advice}"
    return None


def _guesses(column: _Column, mark: str) -> list[str]:
    numeric = column.cells[~np.isnan(column.readings[mark])]
    texts = "\n".join(cell for cell in numeric if isinstance(cell, str))
    guesses = {
        f"took a comma as {'decimal' if mark == 'comma' else 'thousands'}": "," in texts,
        "read 5% as 0.05": "%" in texts,
        "took a point as thousands": mark == "comma" and "." in texts,
        f"took {listing(map(repr, column.cells[column.empty]), 3)} as empty": column.empty.any(),
    }
    return [guess for guess, was_made in guesses.items() if was_made]


def _unless_numbers(column: _Column, numbers: np.ndarray, dash_is_text: bool) -> np.ndarray | None:
    """Dates or text. With `dash_is_text`, so is a column of nothing but dashes."""
    cells = column.cells
    if len(cells) and all(isinstance(cell, dt.date) for cell in cells):
        return column.by_row(cells.astype("datetime64[us]"), np.datetime64("NaT", "us"))
    stray = np.isnan(numbers) & ~column.empty & ~column.dashes
    only_dashes = dash_is_text and column.dashes.any() and column.dashes.all()
    if _is_label(column) or only_dashes or (stray.any() and 2 * stray.sum() >= len(cells)):
        return _as_text(column)
    if stray.any():  # left for the formula to refuse or take as categories, with the rest tidy
        tidy = np.where(np.isnan(numbers), cells, [f"{value:.15g}" for value in numbers])
        tidy[column.empty] = "NA"
        return _as_text(column._replace(cells=tidy))
    return None


def not_blank(frame: pd.DataFrame, missing: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Spell what a format declares as `missing` NA, which --blank zero passes over."""
    if options.blank != "zero":
        return frame
    for name, cells in missing.items():
        if name in frame and cells.any() and not options.is_key(name):
            kind = frame.dtypes[[name]].iloc[0].kind
            if kind in "iuf" or (kind == "O" and options.may_be_count(name)):
                frame[name] = frame[name].astype(object).mask(cells, "NA")
    return frame


def _open_to_options(column: pd.Series, options: ReadOptions) -> pd.Series:
    """A format's own text and categories stay as they are, but for what the options speak of."""
    if options.is_key(column.name) or not (options.missing or options.dash or options.decimal):
        return column
    codes = {code.casefold() for code in options.missing}
    if isinstance(column.dtype, pd.CategoricalDtype):
        coded = [level for level in column.cat.categories if str(level).casefold() in codes]
        return column.cat.remove_categories(coded)
    if not isinstance(column.dtype, pd.StringDtype):
        return column
    texts = column.str.strip()
    spoken_of = codes | (DASHES if options.dash else set())
    if options.decimal or texts.str.casefold().isin(spoken_of).any():
        return texts.astype(object).where(texts.fillna("") != "", None)
    return column


def type_columns(
    table: pd.DataFrame,
    options: ReadOptions,
    separator: str | None,
    notes: list[str],
    known_votes: Set[str] = frozenset(),
) -> pd.DataFrame:
    """Numbers where cells are numbers. An ambiguous column stays text, with its doubt in attrs."""
    typed = [_open_to_options(column, options) for _, column in table.items()]
    read = {at: _read(column, options) for at, column in enumerate(typed) if column.dtype == object}
    votes = {column.vote for column in read.values() if column.vote} | known_votes
    doubts, guesses = {}, defaultdict(list)
    for at, column in read.items():
        name = str(table.columns[at])
        is_count = name == options.count
        mark = options.decimal or _mark(column, votes, separator, is_count)
        numbers = np.where(column.empty, np.nan, column.readings[mark or "point"])
        cells = _unless_numbers(column, numbers, options.dash is None and not is_count)
        if cells is None and (asked := _question(column, mark, options.dash)):
            which, question = asked
            rows = columns.rows_text(table.index, column.by_row(which, False), typed[at])
            doubts[name], cells = f"In column {name!r}, {rows} {question}", _as_text(column)
        if cells is None:
            for guess in _guesses(column, str(mark)):
                guesses[guess].append(name)
            numbers[column.dashes] = 0 if options.dash == "zero" else np.nan
            cells = columns.narrowed(column.by_row(numbers, np.nan))
        typed[at] = pd.Series(cells, table.index, cells.dtype, name)
    codes = columns.parsed(pd.Series(options.missing)).dropna()
    for at, own in enumerate(typed):
        if len(codes) and own.dtype.kind in "iuf" and not options.is_key(own.name):
            typed[at] = own.mask(own.isin(codes))
    notes += [f"{what} in {listing(names, 3)}" for what, names in guesses.items()]
    frame = pd.concat(typed, axis=1)
    frame.attrs = {columns.DOUBTS: doubts} if doubts else {}
    return frame
