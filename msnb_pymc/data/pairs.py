"""A period in two columns, named as in ``year,week``: a year, and its week, month or quarter."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, option
from . import columns, dates, period_words, scales, weeks

_FORMS = {"week": "{}-W{:02d}", "month": "{}-{:02d}", "quarter": "{}Q{}", None: "{},{}"}
_LENGTHS = {"week": 53, "month": 12, "quarter": 4, None: 53}
_MARKS = {"week": weeks.MARK, "month": "M", "quarter": "[QT]", None: ""}
_DECLARED = {"isoweek": "week", "mmwr": "week", "month": "month"}


class Pair(NamedTuple):
    """The names of the two columns."""

    year: str
    part: str


class _Part(NamedTuple):
    number: int
    kind: str | None  # if its spelling shows it, as W07 and March do


def halves(name: str | None) -> list[str]:
    """The two names that `name` joins, or none."""
    names = [half.strip() for half in (name or "").split(",")]
    return names if len(names) == 2 and all(names) else []


def named_columns(name: str, names: Iterable[str]) -> list[str]:
    """The one column called `name`, else the two that it joins. A name may hold a comma itself."""
    names = list(names)
    if (whole := columns.match_name(name, names)) is not None:
        return [whole]
    if name.count(",") > 1:
        raise InputError(f"A period is one column, or two as in year,week; not {name!r}.")
    return [columns.find(half, names) for half in halves(name) or [name]]


def in_order(frame: pd.DataFrame, both: list[str]) -> Pair:
    """The year may be named second."""
    first, second = (pd.to_numeric(frame[name].astype(object), errors="coerce") for name in both)
    swapped = (second > 999).any() and not (first > 999).any()
    return Pair(*both[::-1]) if swapped else Pair(*both)


def _refuse(column: pd.Series, wrong: np.ndarray, wanted: str) -> None:
    if wrong.any():
        rows = columns.rows_text(column.index, wrong, column)
        raise InputError(f"Column {column.name!r} should hold {wanted}, but does not in {rows}.")


def _years(column: pd.Series) -> np.ndarray:
    years = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    _refuse(column, ~np.isin(years, range(1000, 3000)), "years such as 2021")
    return years.astype(int)


def _parts(values: Iterable[object]) -> list[_Part]:
    """Number 0 for what cannot be read."""
    texts = [str(value).strip() for value in values]
    names = dates.month_names(text for text in texts if not re.search(r"\d", text))

    def read(text: str) -> _Part:
        for kind, mark in _MARKS.items():
            if match := re.fullmatch(rf"{mark}(\d\d?)(\.0)?", text, re.IGNORECASE):
                return _Part(int(match[1]), kind)
        month = names.alone(text)
        return _Part(month, "month") if month else _Part(0, None)

    return [read(text) for text in texts]


def _kind(pair: Pair, parts: list[_Part], years: np.ndarray, spelling: str | None) -> str:
    shown = {part.kind for part in parts if part.kind}
    kind = shown.pop() if len(shown) == 1 else None
    kind = kind or _DECLARED.get(str(spelling)) or period_words.part_of_year(pair.part)
    highest = max(part.number for part in parts)
    if kind is None and years.min() < years.max():
        kind = {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(highest)
    if kind is None:
        raise InputError(
            f"Column {pair.part!r} could hold weeks, months or quarters. Give it one of those "
            f"names, or say which with {option('period_format', 'month')}, isoweek or mmwr. "
            "Number any other periods 1, 2, 3, ... in one column."
        )
    return kind


def _joined(frame: pd.DataFrame, both: list[str], spelling: str | None, fitted: bool) -> pd.Series:
    pair = in_order(frame, both)
    year, part = (columns.labels(columns.plain(frame, name)) for name in pair)
    present = (year.notna() & part.notna()).to_numpy()
    labels = np.full(len(frame), np.nan, dtype=object)
    if present.any():
        years = _years(year[present])
        codes, values = pd.factorize(part[present])
        parts = _parts(values)
        numbers = np.array([one.number for one in parts])[codes]
        _refuse(part[present], numbers < 1, "weeks, months or quarters, counted from 1")
        kind = None if fitted else _kind(pair, parts, years, spelling)
        longest = _LENGTHS[kind]
        _refuse(part[present], numbers > longest, f"a {kind or 'number'} from 1 to {longest}")
        codes, packed = pd.factorize(years * 100 + numbers)
        written = [_FORMS[kind].format(*divmod(number, 100)) for number in packed]
        labels[present] = np.array(written, dtype=object)[codes]
    return pd.Series(labels, frame.index, dtype=object)


def with_period(
    frame: pd.DataFrame, name: str, spelling: str | None = None, *, fitted: bool = False
) -> tuple[pd.DataFrame, str]:
    """The frame with the period in one column, and that column's name.

    Two columns are joined as 2021-W07, 2021-07 or 2021Q3. New rows for a `fitted` calendar may be
    too few to show which, so they are joined as ``2021,7``, which that calendar reads its own way.
    """
    found = named_columns(name, frame.columns)
    if len(found) == 1:
        return frame, found[0]
    if found[0] == found[1]:
        raise InputError(f"The period {name!r} names one column twice.")
    return frame.assign(**{name: _joined(frame, found, spelling, fitted)}), name


def split(labels: Iterable[object]) -> np.ndarray:
    """The year and the part of each joined label, as (label, 2)."""
    patterns = (*weeks.SPELLINGS, *scales.QUARTER)
    return np.array([scales.year_and_part(patterns, label) for label in labels]).reshape(-1, 2)
