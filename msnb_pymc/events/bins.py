"""Years, quarters, months, weeks and days as stretches of days."""

import contextlib
import datetime as dt
import re
from typing import Any, NamedTuple

import pandas as pd

from ..periods import calendars, weeks

DAY = dt.timedelta(1)
FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", "week": "W-SUN", "day": "D"}


class Days(NamedTuple):
    first: dt.date
    last: dt.date


class Bin(NamedTuple):
    """Periods of one kind, which are numbered in order."""

    name: str
    frequency: str  # as pandas calls it

    def number(self, day: dt.date) -> int:
        return pd.Period(day, self.frequency).ordinal

    def days(self, number: int) -> Days:
        period = pd.Period(ordinal=number, freq=self.frequency)
        ends = period.asfreq("D", "start"), period.asfreq("D", "end")
        return Days(*(dt.date(end.year, end.month, end.day) for end in ends))

    def year(self, number: int) -> int:
        """A week's is that of its fourth day."""
        days = self.days(number)
        return min(days.first + 3 * DAY, days.last).year

    def label(self, number: int) -> Any:
        year = self.year(number)
        if self.name == "week":
            return f"{year}-W{number - self.number(dt.date(year, 1, 4)) + 1:02d}"
        return year if self.name == "year" else str(pd.Period(ordinal=number, freq=self.frequency))


def bin_of(by: str, spelling: str | None = None) -> Bin:
    return Bin(by, "W-SAT" if (by, spelling) == ("week", "mmwr") else FREQUENCIES[by])


def days_of(label: str, spelling: str | None) -> Days | None:
    """Give the first and last day of a label such as 2024, 2024Q2, 2024-06 or 2024-W24."""
    if re.fullmatch(calendars.YEAR, label):
        return Days(dt.date(int(label), 1, 1), dt.date(int(label), 12, 31))
    forms = {"quarter": calendars.QUARTER, "month": calendars.NUMBERED, "week": weeks.MARKED}
    for by, patterns in forms.items():
        with contextlib.suppress(ValueError):
            year, part = calendars.year_and_part(patterns, label)
            kind = bin_of(by, spelling)
            number = kind.number(dt.date(year, 1, 4)) + part - 1
            return kind.days(number) if kind.year(number) == year else None
    return None
