"""Reading a period column as whole steps in time."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option
from . import columns, dates


@dataclass(frozen=True)
class Calendar:
    """Maps a column's values to positions 0, 1, 2, ... and back."""

    tick: Callable[[Any], int]  # a value in the finest unit: the integer, or months, weeks, days
    write: Callable[[int], Any]  # its inverse
    origin: int
    step: int
    seen: dict[int, Any]  # the user's own spelling, by position
    known: pd.Series  # the distinct values, from which `read_calendar` makes the same calendar
    note: str | None = None

    def positions(self, column: pd.Series) -> np.ndarray:
        codes, values = pd.factorize(columns.labels(column))
        ticks = np.array(_read_all(self.tick, values, column), dtype=np.int64) - self.origin
        if (between := ticks % self.step != 0).any():
            raise InputError(
                f"Period {listing(values[between])} in column {column.name!r} falls between the "
                "periods of the fitted data."
            )
        return (ticks // self.step)[codes]

    def labels(self, first: int, stop: int) -> pd.Index:
        return pd.Index(
            [
                self.seen[at] if at in self.seen else self.write(self.origin + at * self.step)
                for at in range(first, stop)
            ]
        )


type _Scale = tuple[Callable[[Any], int], Callable[[int], Any]]


def _read_all[T](read: Callable[[Any], T], values: pd.Index, column: pd.Series) -> list[T]:
    results, bad = [], []
    for value in values:
        try:
            results.append(read(value))
        except (ValueError, OverflowError, TypeError, re.error):
            bad.append(value)
    if bad:
        wrong = columns.labels(column).isin(bad).to_numpy()
        raise InputError(
            f"Cannot read the period in column {column.name!r}, "
            f"{columns.rows_text(column.index, wrong, column)}. Use one spelling throughout: "
            "whole numbers, dates, 2019Q3, 2019-W07, 2019-12 or 201912. Or give the spelling, as "
            f"in {option('period_format', '%d.%m.%Y')}."
        )
    return results


def _integer(value: Any) -> int:
    number: Any = value if isinstance(value, int | np.integer) else float(value)
    if number != int(number) or abs(number) > 10**15:
        raise ValueError(value)
    return int(number)


def _cycle(patterns: tuple[str, ...], length: int, write: Callable[[int, int], Any]) -> _Scale:
    """A year and a part of it, of which each year has `length`."""

    def tick(value: Any) -> int:
        year, part = _year_and_part(patterns, value)
        if not 1 <= part <= length:
            raise ValueError(value)
        return year * length + part - 1

    return tick, lambda at: write(at // length, at % length + 1)


def _year_and_part(patterns: tuple[str, ...], value: Any) -> tuple[int, int]:
    for pattern in patterns:
        if match := re.fullmatch(pattern, str(value).strip(), re.IGNORECASE):
            return int(match["year"]), int(match.groupdict().get("part", 1))
    raise ValueError(value)


_YEAR = r"(?P<year>[12]\d{3})"
_QUARTER = (rf"{_YEAR}[-/ _]?[QT](?P<part>\d)", rf"[QT](?P<part>\d)[-/ _]?{_YEAR}")
_WEEK = (rf"{_YEAR}[-/ _]?W(?P<part>\d\d?)", rf"W(?P<part>\d\d?)[-/ _]{_YEAR}")
_NUMBERED = (
    rf"{_YEAR}(?:[-/ _.]|-?M)(?P<part>\d\d?)",
    rf"{_YEAR}(?P<part>\d\d)",
    rf"(?P<part>\d\d?)[-/ _.]{_YEAR}",
)
_SEASON = (rf"{_YEAR}[-/–](?P<part>\d\d|\d{{4}})",)


def _weeks(patterns: tuple[str, ...], values: list[Any], as_integer: bool) -> _Scale:
    """ISO weeks, unless the data show another rule for which years have a week 53."""
    pairs = {_year_and_part(patterns, value) for value in values}
    long = {year for year, week in pairs if week == 53}
    iso = {year for year in range(1000, 3100) if dt.date(year, 12, 28).isocalendar().week == 53}
    if long <= iso:
        long = iso - {year for year, _ in pairs if (year + 1, 1) in pairs and year not in long}
    before = np.cumsum([0, *(52 + (year in long) for year in range(3100))])

    def tick(value: Any) -> int:
        year, week = _year_and_part(patterns, value)
        if not 1 <= week <= 53:
            raise ValueError(value)
        return int(before[year]) + week - 1

    def write(at: int) -> Any:
        year = int(np.searchsorted(before, at, side="right")) - 1
        week = at - int(before[year]) + 1
        return year * 100 + week if as_integer else f"{year}-W{week:02d}"

    return tick, write


def _matching(patterns: tuple[str, ...], values: pd.Index) -> list[Any]:
    """The values in this spelling, if they are the majority."""
    pattern = "|".join(re.sub(r"\?P<\w+>", "", one) for one in patterns)
    found = [value for value in values if re.fullmatch(pattern, str(value).strip(), re.IGNORECASE)]
    return found if 2 * len(found) > len(values) else []


def _numbered(found: list[Any], as_integer: bool) -> _Scale | None:
    """2019-07 and 201907: months, or weeks if many of the numbers are above 12."""
    parts = {_year_and_part(_NUMBERED, value)[1] for value in found}
    above = sum(part > 12 for part in parts)
    if as_integer and sum(not 1 <= part <= 53 for part in parts) > 1:
        return None
    if above > 1:
        return _weeks(_NUMBERED, found, as_integer)
    return _cycle(_NUMBERED, 12, lambda y, m: y * 100 + m if as_integer else f"{y}-{m:02d}")


def _dated(read: Callable[[Any], dt.date], values: pd.Index, column: pd.Series) -> _Scale:
    """Months if the dates are a whole number of months apart, else days."""
    days = sorted(set(_read_all(read, values, column)))
    gaps = np.diff([day.toordinal() for day in days])
    one_a_month = len({(day.year, day.month) for day in days}) == len(days)
    same_day = len({day.day for day in days}) == 1 or all(day.day >= 28 for day in days)
    regular = len(days) > 2 and np.gcd.reduce(gaps) >= 7

    def like_input(day: dt.date) -> Any:
        if isinstance(values, pd.DatetimeIndex):
            return pd.Timestamp(day)
        return int(f"{day:%Y%m%d}") if values.dtype.kind == "i" else day.isoformat()

    if one_a_month and (same_day or (gaps.min() >= 20 and not regular)):
        day = max(day.day for day in days)

        def write(at: int) -> Any:
            month = pd.Timestamp(at // 12, at % 12 + 1, 1)
            return like_input(month.date().replace(day=min(day, month.days_in_month)))

        return (lambda value: read(value).year * 12 + read(value).month - 1), write
    if len(gaps) > 2 and np.gcd.reduce(gaps) == 1 and np.median(gaps) >= 5:
        usual = int(np.median(gaps))
        odd = [day.isoformat() for day, gap in zip(days[1:], gaps, strict=True) if gap % usual]
        raise InputError(
            f"The dates in column {column.name!r} are mostly {usual} days apart, but not "
            f"{listing(odd)}. Give each period one date, or number the periods."
        )
    return (lambda value: read(value).toordinal()), lambda at: like_input(dt.date.fromordinal(at))


def _choose_scale(values: pd.Index, column: pd.Series, spelling: str | None) -> _Scale:
    if spelling == "integer":
        return _integer, int
    if isinstance(values, pd.DatetimeIndex):
        if values.normalize().nunique() < len(values):
            raise InputError(f"Column {column.name!r} has several times a day. Number the periods.")
        return _dated(lambda value: pd.Timestamp(value).date(), values, column)
    if spelling and "%" in spelling:
        return _dated(lambda v: dt.datetime.strptime(str(v), spelling).date(), values, column)
    as_integer = values.dtype.kind in "if"
    if _matching(_QUARTER, values):
        return _cycle(_QUARTER, 4, lambda year, quarter: f"{year}Q{quarter}")
    if found := _matching(_WEEK, values):
        return _weeks(_WEEK, found, False)
    if found := _matching(_SEASON, values):
        pairs = [_year_and_part(_SEASON, value) for value in found]
        if all((year + 1 - part) % 100 == 0 for year, part in pairs):
            return (lambda v: _year_and_part(_SEASON, v)[0]), lambda y: f"{y}/{(y + 1) % 100:02d}"
    found = [] if values.dtype.kind == "f" else _matching(_NUMBERED, values)
    if found and (scale := _numbered(found, as_integer)):
        return scale
    packed = (r"(?P<year>(?:19|20)\d\d)(?P<part>[1-4])",)
    if len(_matching(packed, values)) == len(values):
        return _cycle(packed, 4, lambda year, quarter: year * 10 + quarter)
    if not _matching((dates.PACKED,), values):
        if as_integer or _matching((r"[-+]?\d+(\.0*)?",), values):
            return _integer, int
        if all(dates.month_number(str(value)) for value in values):
            return (lambda value: _integer(dates.month_number(value))), int
    return _dated(dates.reader(values, str(column.name), spelling), values, column)


def _check_outliers(ticks: np.ndarray, step: int, values: pd.Index, column: pd.Series) -> None:
    """One mistyped year must not become a gap of thousands of steps."""
    order = np.argsort(ticks)
    gaps = np.diff(ticks[order]) // step
    labels = columns.labels(column)
    far = np.zeros(len(ticks), dtype=bool)
    if values.dtype.kind == "i" and labels.between(1900, 2100).mean() > 0.9:
        far = (ticks < 1000) | (ticks > 3000)
    if not far.any() and len(gaps) and gaps.max() > 20:
        later = ticks > ticks[order][gaps.argmax()]
        share = labels.isin(values[later]).mean()
        lonely = min(share, 1 - share) < 0.5 / len(ticks)
        if gaps.max() > 10 * len(ticks) + 1000 or (lonely and gaps.max() > len(ticks)):
            far = later if share < 0.5 else ~later
    if far.any():
        rows = columns.rows_text(column.index, labels.isin(values[far]).to_numpy(), column)
        raise InputError(
            f"The period in column {column.name!r}, {rows}, lies far from all the others. Correct "
            f"it if it is mistyped. If it is right, number the periods and give "
            f"{option('period_format', 'integer')}."
        )


def check_spelling(spelling: str | None) -> None:
    if spelling not in (None, "integer", "dmy", "mdy") and "%" not in str(spelling):
        raise InputError(
            f"Unknown period format {spelling!r}. Choose dmy, mdy, integer, or a pattern such as "
            "%d.%m.%Y."
        )


def read_calendar(column: pd.Series, spelling: str | None = None) -> Calendar:
    """The calendar of a column without empty cells. The step is the largest that fits them all."""
    values = pd.Index(pd.factorize(columns.labels(column))[1])
    tick, write = _choose_scale(values, column, spelling)
    ticks = np.array(_read_all(tick, values, column), dtype=np.int64)
    origin = int(ticks.min())
    step = 1 if spelling == "integer" else int(np.gcd.reduce(ticks - origin)) or 1
    if spelling != "integer":
        _check_outliers(ticks, step, values, column)
    seen = dict(zip(((ticks - origin) // step).tolist(), values, strict=True))
    note = None
    if step > 1 and tick is _integer:
        note = (
            f"The periods in {column.name!r} are multiples of {step} apart, which is taken as one "
            f"step. For steps of 1, give {option('period_format', 'integer')}."
        )
    return Calendar(tick, write, origin, step, seen, pd.Series(values, name=column.name), note)
