"""A period in two columns, named as in ``year,week``: a year, and its week, month or quarter."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option
from ..frames import columns
from . import calendars, column_names, dates, three_columns, weeks

_FORMS = {"week": "{}-W{:02d}", "month": "{}-{:02d}", "quarter": "{}Q{}"}
LENGTHS = {"week": 53, "month": 12, "quarter": 4}
_MARKS = rf"(?P<week>{weeks.MARK})|(?P<month>M)|(?P<quarter>[QT])"
_PART = re.compile(rf"(?:{_MARKS})?(?P<number>\d\d?)(\.0)?", re.IGNORECASE)
_DECLARED = {"isoweek": "week", "mmwr": "week", "month": "month"}


def named_columns(name: str, names: Iterable[str]) -> list[str]:
    """Return the one column called `name`, else those that it joins."""
    names = list(names)
    found = columns.find(name, names)
    halves = [found] if found in names else columns.period_parts(name)
    return [columns.find(half, names) for half in halves]


def in_order(frame: pd.DataFrame, both: list[str]) -> list[str]:
    """Put the year's column first, though it may be named second."""
    first, second = (columns.parsed(frame[name]) for name in both)
    swapped = (second > 999).any() and not (first > 999).any()
    return both[::-1] if swapped else both


def _refuse(column: pd.Series, wrong: np.ndarray, wanted: str) -> None:
    if wrong.any():
        rows = columns.rows_text(column.index, wrong, column)
        raise InputError(f"Column {column.name!r} should hold {wanted}, but does not in {rows}.")


def _parts(values: Iterable[object]) -> tuple[np.ndarray, set[str]]:
    """Return their numbers, 0 for what cannot be read; and the kinds that show, as in W07 and
    March.
    """
    texts = [str(value).strip() for value in values]
    names = dates.month_names(text for text in texts if not re.search(r"\d", text))
    numbers = np.array([names.alone(text) or 0 for text in texts], dtype=int)
    kinds = {"month"} if numbers.any() else set()
    for at, text in enumerate(texts):
        if match := _PART.fullmatch(text):
            numbers[at] = int(match["number"])
            kinds |= {kind for kind in _FORMS if match[kind]}
    return numbers, kinds


def joined(frame: pd.DataFrame, name: str) -> pd.Series:
    """As ``2021,7``, unless the cells themselves show what 7 counts.

    A few new rows cannot show it, and a fitted calendar reads ``2021,7`` in its own way.
    """
    pair = in_order(frame, named_columns(name, frame.columns))
    if pair[0] == pair[1]:
        raise InputError(f"The period {name!r} names one column twice.")
    year, part = (columns.labels(columns.plain(frame, half)) for half in pair)
    present = (year.notna() & part.notna()).to_numpy()
    labels = np.full(len(frame), np.nan, dtype=object)
    years = columns.parsed(year[present]).to_numpy()
    _refuse(year[present], ~np.isin(years, range(1000, 3000)), "years such as 2021")
    codes, values = pd.factorize(part[present])
    numbers, shown = _parts(values)
    numbers = numbers[codes]
    _refuse(part[present], (numbers < 1) | (numbers > 53), "weeks, months or quarters from 1")
    codes, packed = pd.factorize(years.astype(int) * 100 + numbers)
    labels[present] = np.array([f"{n // 100},{n % 100}" for n in packed], dtype=object)[codes]
    column = pd.Series(labels, frame.index, object, name)
    return spelled(column, shown.pop() if len(shown) == 1 else None)


def plain(frame: pd.DataFrame, name: str) -> pd.Series:
    """Do as `columns.plain` does, also for a period or a series that is no column of its own."""
    if name in frame or not columns.can_be_made(name, frame.columns):
        return columns.plain(frame, name)
    if name == columns.SERIES:
        return pd.Series(1, frame.index, name=name)
    if columns.halves(name):
        return joined(frame, name)
    return three_columns.joined(frame, named_columns(name, frame.columns)).rename(name)


def without_strays(
    frame: pd.DataFrame, unit: str, period: str | None, notes: list[str]
) -> pd.DataFrame:
    """Empty `unit`, which joins several columns, in the rows that lack a part by a slip.

    A name with an empty part stands only if it has every period, as a country without provinces.
    """
    parts = [columns.plain(frame, columns.find(part, frame)) for part in columns.parts(unit)]
    is_partial = pd.concat(parts, axis=1).isna().any(axis=1)
    if period is None or not is_partial.any():
        return frame
    periods = plain(frame, columns.find(period, frame))
    has_all = periods.groupby(frame[unit].to_numpy()).transform("nunique") == periods.nunique()
    if len(names := frame[unit][is_partial & has_all].dropna().unique()):
        notes.append(f"took {listing(map(repr, names), 3)} for units, though a part is empty")
    return frame.assign(**{unit: frame[unit].mask(is_partial & ~has_all)})


def kind_of(column: pd.Series, spelling: str | None) -> str | None:
    """week, month or quarter, for a `joined` column that does not show it yet."""
    labels = column.dropna().unique()
    if not any("," in label for label in labels):
        return None
    years, parts = split(labels).T
    kind = _DECLARED.get(str(spelling)) or column_names.part_of_year(str(column.name))
    if kind is None and years.min() < years.max():
        kind = {4: "quarter", 12: "month", 52: "week", 53: "week"}.get(parts.max())
    if kind is None:
        raise InputError(
            f"The period {column.name!r} could count weeks, months or quarters. Give its column "
            f"one of those names, or say which with {option('period_format', 'month')}, isoweek "
            "or mmwr. Number any other periods 1, 2, 3, ... in one column."
        )
    return kind


def spelled(column: pd.Series, kind: str | None) -> pd.Series:
    """A `joined` column as 2021-W07, 2021-07 or 2021Q3."""
    if kind is None:
        return column
    codes, labels = pd.factorize(column)
    numbers = split(labels)
    too_high = np.append(numbers[:, 1] > LENGTHS[kind], False)[codes]
    _refuse(column, too_high, f"a {kind} from 1 to {LENGTHS[kind]}")
    written = [_FORMS[kind].format(year, part) for year, part in numbers]
    return pd.Series(np.array([*written, np.nan], object)[codes], column.index, object, column.name)


def split(labels: Iterable[object]) -> np.ndarray:
    """The year and the part of each joined label, as (label, 2)."""
    patterns = (*weeks.SPELLINGS, *calendars.QUARTER)
    return np.array([calendars.year_and_part(patterns, label) for label in labels]).reshape(-1, 2)
