"""Reading a period column as whole steps in time."""

import bisect
import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option
from ..frames import columns
from . import calendars, other_dates
from .calendars import Scale
from .spellings import STEPS, check_spelling, choose_scale
from .two_columns import split

__all__ = ["Calendar", "check_spelling", "read_calendar"]

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_TICKS_A_YEAR = {52: 365.2425 / 7, 365: 365.2425}


@dataclass(frozen=True)
class Calendar:
    """Maps a column's values to positions 0, 1, 2, ... and back."""

    scale: Scale
    origin: int  # the tick of position 0
    step: int  # in ticks
    seen: dict[int, Any]  # the user's own spelling, by position
    known: pd.Series  # the distinct values, from which `read_calendar` makes the same calendar
    note: str | None = None

    @property
    def length(self) -> int:
        """From the first known period to the last."""
        return max(self.seen) + 1

    def _tick_of_day(self, day: dt.date) -> int:
        """Find the tick that holds a day, within two centuries of the calendar's own."""
        days, reach = self.scale.days, 200 * (self.ticks_per_year or 1)
        assert days is not None
        near = range(self.origin - reach, self._tick(self.length) + reach)
        return near.start + bisect.bisect_left(near, day, key=lambda tick: days(tick)[1])

    def ticks(self, values: pd.Index, column: pd.Series) -> np.ndarray:
        """Read these distinct values of a column. A date in another spelling is its period's."""
        if self.scale.days is None or not other_dates.are_foreign(values, self.known):
            return np.array(calendars.read_all(self.scale.tick, values, column), dtype=np.int64)

        def is_on_grid(day: dt.date) -> bool:
            return (self._tick_of_day(day) - self.origin) % self.step == 0

        [spelling] = self.known.attrs[columns.PERIOD_FORMATS].values()
        days = other_dates.read_days(values, column, spelling, is_on_grid)
        return np.array(list(map(self._tick_of_day, days)), dtype=np.int64)

    def positions(self, column: pd.Series) -> np.ndarray:
        codes, values = pd.factorize(columns.labels(column))
        ticks = self.ticks(values, column) - self.origin
        if (between := ticks % self.step != 0).any():
            raise InputError(
                f"Period {listing(values[between])} in column {column.name!r} falls between the "
                "periods of the fitted data."
            )
        return (ticks // self.step)[codes]

    def labels(self, first: int, stop: int) -> pd.Index:
        return pd.Index(
            [
                self.seen[at] if at in self.seen else self.scale.write(self._tick(at))
                for at in range(first, stop)
            ]
        )

    def days(self, positions: Iterable[int]) -> list[tuple[dt.date, dt.date]] | None:
        """Return the first and last day of each, if the spelling says. A date is its own."""
        if (days := self.scale.days) is None:
            return None
        return [days(self._tick(int(at))) for at in positions]

    @property
    def ticks_per_year(self) -> int | None:
        """4, 12, 52 or 365, if the periods are parts of years."""
        if (year := self.scale.year) is None:
            return None
        first = year(self.origin)
        return next((n for n in (4, 12, 52) if year(self.origin + 3 * n) - first >= 2), 365)

    @property
    def year_length(self) -> float | None:
        """Give the length of a year in periods, if they are parts of years.

        A calendar may have dropped its weeks 53.
        """
        dropped = self.scale.weeks_53_dropped * (_TICKS_A_YEAR[52] - 52)
        return self._solar_year - dropped / self.step if self.ticks_per_year else None

    @property
    def _solar_year(self) -> float:
        ticks = self.ticks_per_year or 0
        return _TICKS_A_YEAR.get(ticks, ticks) / self.step

    def cycle(self, length: float | None, as_written: bool = False) -> float:
        """Return the periods in season(length), where 52 weeks and 365 days mean a year.

        So do their multiples mean years, and their halves, thirds and quarters those of a year.
        With `as_written`, a length is that many periods and every year has 365.2425 days.
        """
        year = self._solar_year if as_written else self.year_length or 0
        if length is None and year <= 2:
            raise InputError(
                "season() needs periods that are dates, weeks, months or quarters. For numbered "
                "periods give the length of a cycle, as in season(52)."
            )
        if length is None or as_written or not 0 < abs(year - round(year)) < 0.01 * year:
            return length or year
        years = length / round(year)
        return years * year if years % 1 == 0 or years in (1 / 2, 1 / 3, 1 / 4) else length

    def cycles(self, positions: np.ndarray, length: float) -> np.ndarray:
        """Return the periods in cycles of that length, as numbers that do not depend on the first.

        Where years have weeks 53 of their own, a cycle of years or of their parts follows them.
        """
        a_year = (self.year_length or 0) / length
        if self.scale.is_irregular and np.isclose(times := max(a_year, 1 / a_year), round(times)):
            ticks, at = np.unique(self.origin + positions * self.step, return_inverse=True)
            years, weeks = split(map(self.scale.write, ticks.tolist())).T
            return a_year * (years + (weeks - 1) / _TICKS_A_YEAR[52])[at]
        return (positions + self.origin / self.step) / length

    def weekdays(self, positions: np.ndarray) -> pd.Categorical:
        """Name each period's day of the week, with Monday as the first category."""
        distinct, at = np.unique(positions, return_inverse=True)
        if not self.counts_days or self.step % 7 == 0 or (spans := self.days(distinct)) is None:
            raise InputError(
                "weekday() needs periods that are days, written as dates. For numbered days use "
                "season(7, 3), and for longer periods leave it out."
            )
        codes = np.array([first.weekday() for first, _ in spans], dtype=int)[at]
        return pd.Categorical.from_codes(codes, pd.Index(_WEEKDAYS))

    @property
    def counts_days(self) -> bool:
        return self.ticks_per_year == 365

    def years(self, shift: int = 0) -> np.ndarray | None:
        """Of each position up to `length`, `shift` ticks on, if the periods are parts of years."""
        if (year := self.scale.year) is None:
            return None
        return np.array([year(self._tick(at) + shift) for at in range(self.length)])

    def _tick(self, position: int) -> int:
        return self.origin + position * self.step


def _check_outliers(
    scale: Scale, ticks: np.ndarray, step: int, values: pd.Index, column: pd.Series
) -> None:
    """One mistyped year must not become a gap of thousands of steps."""
    order = np.argsort(ticks)
    gaps = np.diff(ticks[order]) // step
    labels = columns.labels(column)
    far = np.zeros(len(ticks), dtype=bool)
    are_numbers = scale is calendars.INTEGERS and values.dtype.kind == "i"
    if are_numbers and labels.between(1900, 2100).mean() > 0.9:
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


def _integer_note(name: str, step: int, positions: np.ndarray) -> str | None:
    steps, present = int(positions.max()) + 1, len(positions)
    if steps > 4 * present + 20:
        return (
            f"The {present:,} periods in {name!r} were read as whole numbers, which spreads them "
            f"over {steps:,} steps. If they stand for dates, give "
            f"{option('period_format', 'month')}, isoweek, mmwr or a pattern such as %y%m; if "
            "not, --period-format integer."
        )
    if step > 1:
        return (
            f"The periods in {name!r} are multiples of {step} apart, which is taken as one "
            f"step. For steps of 1, give {option('period_format', 'integer')}."
        )
    return None


def read_calendar(column: pd.Series, spelling: str | None = None) -> Calendar:
    """The calendar of a column without empty cells.

    The step is the largest that fits them all, unless the spelling says what it is.
    """
    values = pd.Index(pd.factorize(columns.labels(column))[1])
    scale = choose_scale(values, column, spelling)
    ticks = np.array(calendars.read_all(scale.tick, values, column), dtype=np.int64)
    origin = int(ticks.min())
    step = 1 if spelling in ("integer", *STEPS) else int(np.gcd.reduce(ticks - origin)) or 1
    positions, note = (ticks - origin) // step, scale.note
    if spelling != "integer":
        _check_outliers(scale, ticks, step, values, column)
        if scale is calendars.INTEGERS:
            note = _integer_note(str(column.name), step, positions)
    seen = dict(zip(positions.tolist(), values, strict=True))
    known = pd.Series(values, name=column.name)
    known.attrs = {columns.PERIOD_FORMATS: {str(column.name): spelling}}
    return Calendar(scale, origin, step, seen, known, note)
