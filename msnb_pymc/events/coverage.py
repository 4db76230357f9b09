"""The periods that a list of events covers whole: as the user says, or as its own rate shows."""

import contextlib
import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, option, plural
from ..frames import columns
from ..periods import zones
from ..periods.spellings import read_dates
from ..periods.steps import Calendar
from ..periods.timing import told_format
from .bins import DAY, Bin, Days, bin_of, days_of
from .event_times import Dated, Times, are_years, read_times
from .reports import Reports, find_reports
from .request import Tally, both_names, column_of
from .silence import silence

_NO_ACCIDENT, _SUSPECT = 0.001, 0.05  # chances of a silence
_AT_NEW_YEAR = 0.5  # is no accident either, since most lists are cut there
_NEGLIGIBLE = 0.03  # of a period
# In average days, of which an office's working day makes 1.4.
_LONG_WEEKEND, _DAY_OFF = 3.5, 1.5
_LONGEST_LULL = 20  # years with no event
_BUSY = 5  # rows a period, at which empty last periods are no accident
_YEARS = (1000, 2999)


class Periods(NamedTuple):
    column: str  # of the events
    at: np.ndarray  # of each event: its position in `labels`, or -1 if it is in none of them
    labels: pd.Index
    years: np.ndarray | None  # of each label, if periods are parts of years
    notes: list[str]
    spelling: str | None
    kind: Bin | None  # if the periods were made from dates
    first: int  # the first period's number among those of its kind
    dates: np.ndarray | None  # of each event as ISO text, if the column spells days
    reports: Reports | None  # with --as-of


class _Side(NamedTuple):
    """The beginning of the list, or its end."""

    option: str
    verb: str
    outward: int

    def of[T](self, both: tuple[T, T]) -> T:
        return both[self.outward > 0]


_SIDES = _Side("since", "begin", -1), _Side("until", "end", 1)


class _Edge(NamedTuple):
    number: int  # of the outermost period that stays
    note: str | None = None


def _day(text: str, side: _Side, spelling: str | None) -> dt.date | None:
    """Return the date, or the outermost day of the period that it names."""
    if days := days_of(text, spelling):
        return side.of(days)
    if re.match(r"[03-9]\d{3}-|.*\D[03-9]\d{3}$", text):  # a year that no calendar here reaches
        return None
    with contextlib.suppress(ValueError):
        return dt.date.fromisoformat(text) if "W" not in text else None
    with contextlib.suppress(ValueError):
        given = pd.Series([text], name=side.option)
        day = read_dates(pd.Index(given), given, spelling).days[0]
        is_month = len(re.findall(r"\d+", text)) == 1  # as in June 2024
        return side.of(days_of(f"{day:%Y-%m}", None) or Days(day, day)) if is_month else day
    return None


def _whole(day: dt.date, kind: Bin, side: _Side) -> int:
    """Return the outermost period that does not pass this day."""
    return kind.number(day + side.outward * DAY) - side.outward


def _position(text: str, side: _Side, calendar: Calendar, spelling: str | None) -> int | None:
    """Find the position of a date or a label among periods that the events name themselves."""
    lengths: dict[int | None, str] = {4: "quarter", 12: "month", 52: "week"}
    by = "year" if are_years(calendar.known) else lengths.get(calendar.ticks_per_year)
    day, own = _day(text, side, spelling), str(calendar.seen[0])
    is_label = re.sub(r"\d+", "0", text) == re.sub(r"\d+", "0", own) and text != str(day)
    spellings: list[Any] = [text] if is_label or day is None else []
    if day is not None and by is not None:
        kind = bin_of(by, spelling)
        number = _whole(day, kind, side)
        spellings += [kind.label(number), kind.days(number).first.isoformat()]
    elif day is not None and calendar.counts_days:
        spellings += [day.isoformat(), text]
    for spelled in spellings:
        with contextlib.suppress(InputError):
            return int(calendar.positions(pd.Series([spelled]))[0])
    return None


def _text(value: Any) -> str:
    return f"{value:%Y-%m-%d}" if isinstance(value, dt.date) else str(value).strip()


def _told(value: Any, side: _Side, times: Times, spelling: str | None) -> _Edge:
    text = _text(value)
    if isinstance(times.axis, Calendar):
        number = _position(text, side, times.axis, spelling)
    else:
        day = _day(text, side, spelling)
        number = None if day is None else _whole(day, times.axis, side)
    if number is None:
        raise InputError(
            f"Cannot place --{side.option} {text} among the events' periods. Give a period such as "
            f"{times.label(times.numbers.max())}, or if they are in years a date as 2019-12-31."
        )
    return _Edge(number)


def _ends_a_year(day: dt.date, side: _Side) -> bool:
    return (day + side.outward * DAY).year != day.year


def _excused(kind: Bin, number: int, side: _Side) -> float:
    """Return the days of silence that a holiday explains. A week has none, but at the new year."""
    days = kind.days(number)
    holiday = _LONG_WEEKEND
    if kind.name == "week":
        holiday = _DAY_OFF if _ends_a_year(side.of(days), side) else 0
    return max(holiday, _NEGLIGIBLE * ((days.last - days.first).days + 1))


def _shown(side: _Side, times: Times) -> _Edge:
    number = int(side.of((times.numbers.min(), times.numbers.max())))
    if times.dated is None or not isinstance(times.axis, Bin) or times.axis.name == "day":
        return _Edge(number)
    quiet = silence(times.dated, times.axis, at_end=side.outward > 0)
    label, seen = str(times.label(number)), f"The events {side.verb} on {quiet.day}"
    is_sure = quiet.chance < (_AT_NEW_YEAR if _ends_a_year(quiet.day, side) else _NO_ACCIDENT)
    matters = quiet.days > _excused(times.axis, number, side)
    if is_sure and matters:
        size = plural(int((times.numbers == number).sum()), "event")
        note = (
            f"{seen}, and at their rate the silence in the rest of {label} is no accident. It is "
            f"left out, with its {size}. If the list covers all of it, give "
            f"{option(side.option, label)}."
        )
        return _Edge(number - side.outward, note)
    if is_sure or (matters and quiet.chance < _SUSPECT):
        note = (
            f"{seen}, so the list may cover only part of {label}, which is kept. Say on which day "
            f"it {side.verb}s with --{side.option} ({side.option}= in Python)."
        )
        return _Edge(number, note)
    return _Edge(number)


def _by_now(reports: Reports, times: Times, tally: Tally, spelling: str | None) -> _Edge:
    """End with the period that is under way, unless --until names an earlier one."""
    is_known = reports.at[~np.isnan(reports.happened)] <= reports.times[-1]
    last_case = int(times.numbers[is_known].max(initial=times.numbers.min()))
    newest = reports.newest_period(last_case)
    if tally.until is not None:
        until = _day(_text(tally.until), _SIDES[1], spelling)
        is_now = until is not None and reports.are_days and until.toordinal() >= reports.times[-1]
        return _Edge(
            newest if is_now else min(newest, _told(tally.until, _SIDES[1], times, spelling).number)
        )
    silence_now = reports.times[-1] - reports.begins(last_case + 1)
    delays = (reports.at - reports.happened)[reports.at >= reports.happened]
    per_period = len(times.numbers) / (last_case - times.numbers.min() + 1)
    if silence_now <= np.median(delays) or per_period < _BUSY:
        return _Edge(newest)
    last = times.label(last_case)
    note = (
        f"No case is dated after {last}, though reports go on, so the periods up to "
        f"{times.label(newest)} are counted as 0. If the list was cut off at {last}, give "
        f"{option('until', str(last))}."
    )
    return _Edge(newest, note)


def _check_not_far_off(times: Times, column: pd.Series, tally: Tally) -> None:
    """A code such as 9999-12-31, or a mistyped year, must not bring decades of zeros."""
    if times.dated is None:
        return
    years = np.array([day.year for day in times.dated.days])[times.dated.codes]
    distinct = np.unique(years)
    spells = np.split(distinct, np.flatnonzero(np.diff(distinct) > _LONGEST_LULL) + 1)
    main = max(spells, key=lambda spell: np.isin(years, spell).sum())
    is_early, is_late = years < max(main[0], _YEARS[0]), years > min(main[-1], _YEARS[1])
    for side, told, far in zip(
        _SIDES, (tally.since, tally.until), (is_early, is_late), strict=True
    ):
        if told is None and far.any():
            rows = columns.rows_text(column.index, far, column)
            raise InputError(
                f"The date in column {column.name!r}, {rows}, lies far from all the others. "
                "Correct it if it is mistyped. If it stands for an unknown date, read the events "
                f"with {option('missing', str(column[far].iloc[0]))}. If it is right, say "
                f"where the list {side.verb}s with --{side.option} ({side.option}= in Python)."
            )


def _iso_dates(dated: Dated, present: np.ndarray) -> np.ndarray:
    dates = np.full(len(present), None, dtype=object)
    dates[present] = np.array([day.isoformat() for day in dated.days], dtype=object)[dated.codes]
    return dates


def find_periods(events: pd.DataFrame, tally: Tally) -> Periods:
    column = column_of(events, both_names(tally.period)[0], "events")
    name, dated = str(column.name), column.notna().to_numpy()
    spelling, of_zone = tally.period_format or told_format(name, events), list[str]()
    if name in events and (local := zones.local_dates(events[name], of_zone)) is not None:
        events = events.assign(**{name: local})
    times = read_times(events[dated], name, tally.by, spelling)
    _check_not_far_off(times, column[dated], tally)
    reports = None
    if tally.as_of is not None:
        until = None if tally.until is None else _day(_text(tally.until), _SIDES[1], spelling)
        reports = find_reports(events, tally, times, dated, spelling, until)

    def edge(side: _Side, told: Any) -> _Edge:
        return _shown(side, times) if told is None else _told(told, side, times, spelling)

    first = edge(_SIDES[0], tally.since)
    last = _by_now(reports, times, tally, spelling) if reports else edge(_SIDES[1], tally.until)
    notes = [one.note for one in (first, last) if one.note]
    inside = (first.number <= times.numbers) & (times.numbers <= last.number)
    if not inside.any():
        advice = "Check --since and --until, or count shorter periods with --by."
        raise InputError(
            " ".join(["No event is in a period that the list covers whole.", *notes, advice])
        )
    stop = last.number + 1
    limits.check("periods", stop - first.number, limits.PANEL_CELLS, "Give --by.")
    at = np.full(len(events), -1)
    at[dated] = np.where(inside, times.numbers - first.number, -1)
    return Periods(
        column=name,
        at=at,
        labels=times.labels(first.number, stop),
        years=times.years(first.number, stop),
        notes=[*(f"Counting {note}." for note in of_zone), *times.notes, *notes],
        spelling=spelling,
        kind=times.axis if isinstance(times.axis, Bin) else None,
        first=first.number,
        dates=_iso_dates(times.dated, dated) if times.dated and times.dated.as_days else None,
        reports=reports,
    )
