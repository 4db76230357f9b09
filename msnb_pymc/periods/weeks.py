"""Weeks of the year. Their numberings differ in which years have a week 53."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Set
from typing import Any

import numpy as np

from ..errors import InputError, listing, option
from . import column_names
from .calendars import NUMBERED, YEAR, Dates, Scale, year_and_part

MARK = r"(?:[KCE]?W|SE|WK|week|woche|semana|semaine)[. ]{0,2}"
MARKED = (rf"{YEAR}[-/ _]?{MARK}(?P<part>\d\d?)", rf"{MARK}(?P<part>\d\d?)[-/ _]{YEAR}")
SPELLINGS = (*MARKED, *NUMBERED)
SYSTEMS = {"isoweek": "iso", "mmwr": "cdc"}  # as epiweeks calls them
_TITLES = {"isoweek": "ISO", "mmwr": "MMWR"}
_YEARS = 3100

type _Writer = Callable[[int, int], Any]
type YearWeeks = set[tuple[int, int]]


@functools.cache
def long_years(system: str) -> frozenset[int]:
    from epiweeks import Year

    years = range(1000, _YEARS)
    return frozenset(year for year in years if Year(year, SYSTEMS[system]).totalweeks() == 53)


def _writer(found: list[Any], as_integer: bool) -> _Writer:
    if as_integer:
        return lambda year, week: year * 100 + week
    mark = "KW" if all(re.fullmatch(r"\d{4}-KW\d\d", str(value)) for value in found) else "W"
    return lambda year, week: f"{year}-{mark}{week:02d}"


def _scale(
    long: Set[int],
    write: _Writer,
    title: str = "the weeks of the fitted data",
    system: str | None = None,
) -> Scale:
    before = np.cumsum([0, *(52 + (year in long) for year in range(_YEARS))])

    def tick(value: Any) -> int:
        year, week = year_and_part(SPELLINGS, value)
        if not 1 <= week <= 53:
            raise ValueError(value)
        if week == 53 and year not in long:
            others = [system for system in SYSTEMS if year in long_years(system)]
            advice = "Neither ISO nor MMWR weeks have one then: check its year."
            if others:
                advice = f"For {_TITLES[others[0]]} weeks, fit with "
                advice += f"{option('period_format', others[0])}."
            raise InputError(f"Period {value}: {year} has no week 53 in {title}. {advice}")
        return int(before[year]) + week - 1

    def year_of(at: int) -> int:
        return int(np.searchsorted(before, at, side="right")) - 1

    def year_and_week(at: int) -> tuple[int, int]:
        return year_of(at), at - int(before[year_of(at)]) + 1

    def days(at: int) -> tuple[dt.date, dt.date]:
        from epiweeks import Week

        week = Week(*year_and_week(at), SYSTEMS[str(system)])
        return week.startdate(), week.enddate()

    return Scale(tick, lambda at: write(*year_and_week(at)), year_of, days=days if system else None)


def declared(system: str, found: list[Any], as_integer: bool) -> Scale:
    return _scale(
        long_years(system), _writer(found, as_integer), f"{_TITLES[system]} weeks", system
    )


def of_dates(system: str, dates: Dates) -> Scale:
    """The week in which each date falls."""
    from epiweeks import Week

    def tick_of(day: dt.date) -> int:
        return Week.fromdate(day, SYSTEMS[system]).startdate().toordinal() // 7

    def day_of(at: int) -> dt.date:
        return dates.days[-1] + dt.timedelta(weeks=at - tick_of(dates.days[-1]))

    def days(at: int) -> tuple[dt.date, dt.date]:
        week = Week.fromdate(day_of(at), SYSTEMS[system])
        return week.startdate(), week.enddate()

    return Scale(
        lambda value: tick_of(dates.read(value)),
        lambda at: dates.write(day_of(at)),
        lambda at: Week.fromdate(day_of(at), SYSTEMS[system]).year,
        dates.note,
        days=days,
    )


def _open_question(system: str, weeks: YearWeeks, name: str) -> str | None:
    """A note, if the other numbering would change the steps of the data or the next half year."""
    (first_year, _), (last_year, last_week) = min(weeks), max(weeks)
    disputed = long_years("isoweek") ^ long_years("mmwr")
    years = [year for year in range(first_year, last_year + (last_week > 26)) if year in disputed]
    if not years:
        return None
    [other] = set(SYSTEMS) - {system}
    return (
        f"The weeks in {name!r} were taken as {_TITLES[system]} weeks, in which {years[0]} has "
        f"{52 + (years[0] in long_years(system))}. Confirm that with --period-format {system}, or "
        f"give {option('period_format', other)}."
    )


def _irregular(weeks: YearWeeks, write: _Writer, name: str, as_in_format_3: bool) -> Scale:
    """Weeks counted from 1 January have a short week 53 every year, and so will later years."""
    long, years = {year for year, week in weeks if week == 53}, {year for year, _ in weeks}
    is_yearly = len(long) > 2 and years - long <= {max(years)} and not as_in_format_3
    note = (
        f"Column {name!r} has a week 53 in {listing(sorted(long))}, which fits neither ISO nor "
        f"MMWR weeks. {'Every later year was' if is_yearly else 'Only those years were'} given "
        "one. Check that the first days of January carry their week's year."
    )
    long |= set(range(max(years), _YEARS) if is_yearly else ())
    return _scale(long, write)._replace(note=note, is_irregular=not as_in_format_3)


def inferred(found: list[Any], as_integer: bool, name: str, as_in_format_3: bool = False) -> Scale:
    """The numbering that the turns of the year show; else ISO, unless the name says MMWR."""
    weeks = {year_and_part(SPELLINGS, value) for value in found}
    long = {year for year, week in weeks if week == 53}
    short = {year for year, week in weeks if week == 52 and (year + 1, 1) in weeks} - long
    if not long and all(re.fullmatch(r"\d{4}w[1-9]\d?", str(value)) for value in found):
        stata = _scale(set(), lambda year, week: f"{year}w{week}", "Stata's weeks")
        return stata._replace(weeks_53_dropped=1)
    write = _writer(found, as_integer)
    order = column_names.week_systems(f"{name} {found[0]}")
    if order == ["isoweek"] and long <= long_years("isoweek"):
        return declared("isoweek", found, as_integer)
    possible = [system for system in dict.fromkeys([*order, "mmwr"]) if long <= long_years(system)]
    if not possible:
        return _irregular(weeks, write, name, as_in_format_3)
    exact = [system for system in possible if not short & long_years(system)]
    system = (exact or possible)[0]
    with_53, dropped = long_years(system) - short, len(short & long_years(system))
    if dropped and not long:  # this source has no week 53, and will have none
        with_53 = frozenset(year for year in with_53 if year < max(weeks)[0])
    return _scale(with_53, write, system=system)._replace(
        note=_open_question(system, weeks, name) if len(exact) == 2 else None,
        weeks_53_dropped=dropped / max(dropped + len(long), 1),
    )


def as_in_format_1(found: list[Any], as_integer: bool) -> Scale:
    """The rule by which fits saved in format 1 counted weeks."""
    weeks = {year_and_part(SPELLINGS, value) for value in found}
    long = {year for year, week in weeks if week == 53}
    if long <= long_years("isoweek"):
        short = {year for year, _ in weeks if (year + 1, 1) in weeks} - long
        long = set(long_years("isoweek")) - short
    return _scale(long, _writer(found, as_integer))
