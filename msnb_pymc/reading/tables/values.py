"""Cells of text to numbers: decimal marks, thousands, and the spellings of 'missing'."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import listing, option
from ...frames import columns
from ..options import ReadOptions

_MISSING_ANYWHERE = {"na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "."}
# 'None' and 'unknown' are ordinary categories, so these are empty only among numbers.
_MISSING = _MISSING_ANYWHERE | {
    *("n.a.", "n.a", "n.d.", "nd", "none", "missing", "unknown", "not available", "(blank)"),
    *(
        "(null)",
        "..",
        "...",
        "…",
        "?",
        "#na",
        "#nv",
        "#value!",
        "#div/0!",
        "#ref!",
        "#num!",
        "#null!",
    ),
}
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
    codes: np.ndarray
    cells: np.ndarray  # the distinct cells
    readings: dict[str, np.ndarray]  # their values under each decimal mark; NaN if none
    empty: np.ndarray
    dashes: np.ndarray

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


def _read(column: pd.Series, declared: tuple[str, ...]) -> _Column:
    codes, found = pd.factorize(column)
    cells = np.asarray(found, dtype=object)
    folded = pd.Index([str(cell).casefold() for cell in cells], dtype=object)
    readings = _readings(cells)
    empty = folded.isin(_MISSING | {code.casefold() for code in declared})
    return _Column(codes, cells, readings, empty, folded.isin(DASHES) & ~empty)


def _mark(column: _Column, votes: set[str], separator: str | None) -> str | None:
    """The decimal mark to read a column by, or None if 1.234 or 1,234 could be either."""
    point, comma = column.readings.values()
    if column.vote or np.array_equal(point, comma, equal_nan=True):
        return column.vote or "point"
    if len(votes) == 1:
        return next(iter(votes))
    commas = any("," in str(cell) for cell in column.cells)
    settled = separator == "," or (separator != ";" and not commas)
    return "point" if settled and not votes else None


def _has_groups(column: _Column) -> bool:
    """2.000 beside 7: among counts, that point is not likely to be decimal."""
    point, comma = column.readings.values()
    return bool((point < comma).any() and (point == comma).any())


def _as_text(column: _Column, declared: tuple[str, ...], is_key: bool) -> np.ndarray:
    """A unit may be called NA, so in a key only an empty cell is missing."""
    absent = set() if is_key else _MISSING_ANYWHERE | {code.casefold() for code in declared}
    texts = [
        str(int(c)) if isinstance(c, float) and c.is_integer() else str(c) for c in column.cells
    ]
    kept = [np.nan if text.casefold() in absent else text for text in texts]
    return np.array([*kept, np.nan], dtype=object)[column.codes]


def _is_label(column: _Column, is_key: bool) -> bool:
    """Whether numbers must stay text: 007 anywhere, and in a key anything that is not whole."""
    texts = [cell for cell in column.cells[~column.empty] if isinstance(cell, str)]
    if is_key:
        whole = re.compile(r"-?(0|[1-9]\d{0,14})([.,]0{1,2})?")
        return not all(map(whole.fullmatch, texts)) or bool(column.empty.any())
    return any(map(_LEADING_ZERO.fullmatch, texts)) and all(map(str.isdecimal, texts))


class _Typist:
    """Reads each column of one file, and collects what it guessed and what it could not."""

    def __init__(self, table: pd.DataFrame, options: ReadOptions, separator: str | None) -> None:
        self.index, self.options, self.separator = table.index, options, separator
        self.keys = options.key_names
        self.columns = {
            i: _read(column, () if str(name).casefold() in self.keys else options.missing)
            for i, (name, column) in enumerate(table.items())
            if column.dtype == object
        }
        self.votes = {column.vote for column in self.columns.values() if column.vote}
        self.doubts: dict[str, str] = {}
        self.guesses: dict[str, list[str]] = {}

    def _guess(self, what: str, name: str) -> None:
        self.guesses.setdefault(what, []).append(name)

    def _doubt(self, name: str, column: _Column, which: np.ndarray, question: str) -> None:
        cells = np.append(column.cells, "")[column.codes]
        rows = columns.rows_text(self.index, np.append(which, False)[column.codes], cells)
        self.doubts[name] = f"In column {name!r}, {rows} {question}"

    def convert(self, name: str, column: _Column, is_key: bool) -> np.ndarray:
        cells, options = column.cells, self.options
        if len(cells) and all(isinstance(cell, dt.date) for cell in cells):
            return np.append(cells.astype("datetime64[us]"), np.datetime64("NaT", "us"))[
                column.codes
            ]
        mark = options.decimal or _mark(column, self.votes, self.separator)
        if name == options.count and not (options.decimal or self.votes) and _has_groups(column):
            mark = None
        numbers = column.readings[mark or "point"].copy()
        stray = np.isnan(numbers) & ~column.empty & ~column.dashes
        only_dashes = column.dashes.any() and column.dashes.all() and name != options.count
        mostly_text = stray.any() and 2 * stray.sum() >= len(cells)
        if _is_label(column, is_key) or mostly_text or (only_dashes and options.dash is None):
            return _as_text(column, options.missing, is_key)
        if stray.any():  # left for the formula to refuse or take as categories, with the rest tidy
            tidy = np.where(np.isnan(numbers), cells, [f"{value:.15g}" for value in numbers])
            tidy[column.empty] = "NA"
            return _as_text(column._replace(cells=tidy), options.missing, is_key)
        if mark is None:
            point, comma = column.readings.values()
            advice = (
                f"Say which mark is decimal with {option('decimal', 'point')} or --decimal comma."
            )
            self._doubt(
                name,
                column,
                (point != comma) & ~np.isnan(point),
                f"could be thousands or decimals. {advice}",
            )
        elif column.dashes.any() and options.dash is None:
            advice = f"Say which with {option('dash', 'zero')} or --dash missing."
            self._doubt(name, column, column.dashes, f"could mean zero or missing. {advice}")
        if name in self.doubts:
            return _as_text(column, options.missing, is_key)
        texts = "\n".join(cell for cell in cells[~np.isnan(numbers)] if isinstance(cell, str))
        for sign, what in (
            (",", f"took a comma as {'decimal' if mark == 'comma' else 'thousands'}"),
            ("%", "read 5% as 0.05"),
        ):
            if sign in texts:
                self._guess(what, name)
        if mark == "comma" and "." in texts:
            self._guess("took a point as thousands", name)
        if column.empty.any():
            self._guess(f"took {listing(map(repr, cells[column.empty]), 3)} as empty", name)
        numbers[column.dashes] = 0 if options.dash == "zero" else np.nan
        numbers[column.empty] = np.nan
        result = np.append(numbers, np.nan)[column.codes]
        whole = (
            np.isfinite(result).all() and (result % 1 == 0).all() and np.abs(result).max() < 2**53
        )
        return result.astype(np.int64) if whole else result


def _open_to_options(column: pd.Series, options: ReadOptions) -> pd.Series:
    """A format's own text and categories stay as they are, but for what the options speak of."""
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
    table: pd.DataFrame, options: ReadOptions, separator: str | None, notes: list[str]
) -> pd.DataFrame:
    """Numbers where cells are numbers. An ambiguous column stays text, with its doubt in attrs."""
    if options.missing or options.dash or options.decimal:
        opened = [
            column
            if str(name).casefold() in options.key_names
            else _open_to_options(column, options)
            for name, column in table.items()
        ]
        table = pd.concat(opened, axis=1)
    typist, typed = _Typist(table, options, separator), []
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    for i, (name, column) in enumerate(table.items()):
        is_key = str(name).casefold() in typist.keys
        if i in typist.columns:
            converted = typist.convert(str(name), typist.columns[i], is_key)
            column = pd.Series(converted, table.index, converted.dtype, name)
        if len(codes) and not is_key and column.dtype.kind in "iuf":
            column = column.mask(column.isin(codes))
        typed.append(column)
    notes += [f"{what} in {listing(names, 3)}" for what, names in typist.guesses.items()]
    frame = pd.concat(typed, axis=1)
    frame.attrs = {columns.DOUBTS: typist.doubts} if typist.doubts else {}
    return frame
