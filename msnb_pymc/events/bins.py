"""Years, quarters, months and weeks as stretches of days."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..periods import calendars, weeks

DAY = dt.timedelta(1)


class Days(NamedTuple):
    first: dt.date
    last: dt.date


class Bin(NamedTuple):
    """Periods of one kind, which are numbered in order."""

    name: str
    number: Callable[[dt.date], int]
    first_day: Callable[[int], dt.date]
    spell: Callable[[dt.date], Any]  # the label, from the period's fourth day

    def days(self, number: int) -> Days:
        return Days(self.first_day(number), self.first_day(number + 1) - DAY)

    def _fourth_day(self, number: int) -> dt.date:
        """It decides a week's year."""
        return self.first_day(number) + 3 * DAY

    def label(self, number: int) -> Any:
        return self.spell(self._fourth_day(number))

    def year(self, number: int) -> int:
        return self._fourth_day(number).year


def _of_months(name: str, length: int, spell: Callable[[dt.date], Any]) -> Bin:
    return Bin(
        name,
        lambda day: (day.year * 12 + day.month - 1) // length,
        lambda number: dt.date(number * length // 12, number * length % 12 + 1, 1),
        spell,
    )


def _of_weeks(weekday: int) -> Bin:
    """Weeks that begin on Sunday (0) or Monday (1)."""
    return Bin(
        "week",
        lambda day: (day.toordinal() - weekday) // 7,
        lambda number: dt.date.fromordinal(7 * number + weekday),
        lambda day: f"{day.year}-W{(day.timetuple().tm_yday + 6) // 7:02d}",
    )


BINS = {
    "year": _of_months("year", 12, lambda day: day.year),
    "quarter": _of_months("quarter", 3, lambda day: f"{day.year}Q{(day.month + 2) // 3}"),
    "month": _of_months("month", 1, lambda day: f"{day:%Y-%m}"),
    "week": _of_weeks(1),
}


def bin_of(by: str, spelling: str | None) -> Bin:
    return _of_weeks(0) if (by, spelling) == ("week", "mmwr") else BINS[by]


def days_of(label: str, spelling: str | None) -> Days | None:
    """Of 2024, 2024Q2, 2024-06 or 2024-W24."""
    if re.fullmatch(calendars.YEAR, label):
        return BINS["year"].days(int(label))
    forms = {"quarter": calendars.QUARTER, "month": calendars.NUMBERED, "week": weeks.MARKED}
    for by, patterns in forms.items():
        with contextlib.suppress(ValueError):
            year, part = calendars.year_and_part(patterns, label)
            kind = bin_of(by, spelling)
            number = kind.number(dt.date(year, 1, 4)) + part - 1
            return kind.days(number) if kind.year(number) == year else None
    return None
