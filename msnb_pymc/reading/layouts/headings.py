"""Column names that hold periods: 2019, Fev/2021, 2021-KW45, crashes_2019."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...periods import calendars, column_names, months, weeks
from ...periods.months import MonthNames
from ...periods.steps import read_calendar

_PERIOD = (
    rf"\d+(?:[-/._ ]?(?:[QTM]|{weeks.MARK})\d\d?|(?:[-/._]\d+){{1,2}})?"
    rf"|(?:[QT]|{weeks.MARK})\d\d?[-/_ ]\d{{4}}"
)
_BARE = re.compile(_PERIOD, re.IGNORECASE)
_SUFFIXED = re.compile(rf"(?P<stem>.*?[^\W_].*?)[ _.-]*(?<!\d)(?P<period>{_PERIOD})", re.IGNORECASE)
_PREFIXED = re.compile(rf"(?P<period>{_PERIOD})[ _.-]+(?P<stem>[^\W\d].*)", re.IGNORECASE)
_WORD = r"[^\W\d_]+\.?"
_WITH_MONTH = re.compile(
    rf"(?P<stem>.*?[^\W_].*?)[ _.-]+(?P<period>{_WORD}[-/_ ]?\d{{4}}|\d{{4}}[-/_ ]?{_WORD})"
)
_FOOTNOTE_MARK = re.compile(r"\s*[*†‡¹²³]+$")
_POPULATION = re.compile(
    r"pop|popn|populat\w+|populacao|poblacion|popolazione|einwohner\w*|bevolk\w+|inhabitants"
    r"|habitant\w+|inwoners|residents|exposure|denominator"
)

type Stems = dict[str, dict[str, int]]  # a variable's column for each period


class Heading(NamedTuple):
    stem: str | None  # None where the name is a period and no more
    period: str


def is_period_word(stem: str) -> bool:
    """As in week 7, Semana 07, and R's X2019."""
    return stem.casefold() in ("x", "y", "w") or column_names.is_period_name(stem.casefold())


def is_population(name: str) -> bool:
    return any(map(_POPULATION.fullmatch, months.words(name)))


def _in_one_language(candidates: dict[str, Heading]) -> dict[str, Heading]:
    """Those whose word is a month, if there are enough: out_2019, out_2020 is a variable."""
    word_of = {
        name: words[0]
        for name, heading in candidates.items()
        if (words := months.words(heading.period))
    }
    distinct = set(word_of.values())
    has_english = bool(distinct & months.ENGLISH.keys())
    if len(distinct) < 2 and not has_english:
        return {}
    language = MonthNames(distinct)
    found = [name for name, word in word_of.items() if language.in_language(word)]
    kinds = len({word_of[name] for name in found})
    mostly = kinds > 1 and 2 * len(found) > len(word_of)
    enough = mostly or kinds > 3 or (has_english and len(found) > 1)
    return {name: candidates[name] for name in found} if enough else {}


def _month_headings(names: list[str], count: str) -> dict[str, Heading]:
    """Those that name a month: with a year, or else alone."""
    numbered = [name for name in names if re.search(r"\d", name)]
    if sum(months.words(name) == months.words(count) for name in numbered) > 1:
        return {}  # the count's own columns have their periods in numbers
    dated = {}
    for name in numbered:
        if len(months.words(name)) == 1:
            dated[name] = Heading(None, name)
        elif match := _WITH_MONTH.fullmatch(name):
            dated[name] = Heading(match["stem"], match["period"])
    alone = {name: Heading(None, name) for name in names if name not in numbered}
    alone = {name: heading for name, heading in alone.items() if len(months.words(name)) == 1}
    english = sum(months.words(name)[0] in months.ENGLISH for name in alone)
    if found := _in_one_language(dated):
        return found
    return _in_one_language(alone) if len(numbered) < 2 or english > 1 else {}


def _heading(name: str) -> Heading | None:
    if _BARE.fullmatch(name):
        return Heading(None, name)
    match = _SUFFIXED.fullmatch(name) or _PREFIXED.fullmatch(name)
    if match is None or name.startswith("column_"):
        return None
    return Heading(match["stem"], match["period"])


def _in_latin(name: str) -> str:
    """Respell the years, months and weeks of Japanese and Chinese, as in 2024年第1週."""
    name = re.sub(r"(\d{4})年 ?第?(\d\d?)[週周]$", r"\1-W\2", name)
    name = re.sub(r"(\d{4})年 ?(\d\d?)月$", r"\1M\2", name)
    return re.sub(r"第?(\d+)[週周月年]$", r"\1", name)


def find_stems(names: list[str], count: str) -> Stems:
    """Every name that holds a period. Those that are only a period belong to `count`."""
    names = [_in_latin(_FOOTNOTE_MARK.sub("", name)) for name in names]
    by_month = _month_headings(names, count)
    stems: Stems = {}
    for at, name in enumerate(names):
        if heading := by_month.get(name) or _heading(name):
            stem = heading.stem or count
            if heading.period in stems.setdefault(stem, {}):
                raise InputError(f"Two columns hold {stem} in period {heading.period}. Remove one.")
            stems[stem][heading.period] = at
    return stems


def period_labels(periods: list[str], spelling: str | None) -> list[str]:
    """Numbers lose their padding, and years that run 98, 99, 00 get their centuries.

    A pattern such as %d%m%Y reads them as they are written.
    """
    if "%" in str(spelling) or not all(period.isdecimal() for period in periods):
        return periods
    numbers = np.array([int(period) for period in periods], dtype=object)
    if all(len(period) == 2 for period in periods) and np.diff(sorted(numbers)).max() > 50:
        numbers = numbers + np.where(numbers > 50, 1900, 2000)
    return [str(number) for number in numbers]


def are_credible(labels: list[str], spelling: str | None) -> bool:
    """Whether whole numbers are periods rather than codes. Other spellings speak for themselves."""
    if spelling is not None or not all(label.isdecimal() for label in labels):
        return True
    if max(map(len, labels)) > 8:
        return False
    numbers = pd.Series([int(label) for label in labels], name="period")
    if numbers.between(1800, 2100).all() or numbers.max() <= 53:
        return True
    try:
        calendar = read_calendar(numbers)
    except InputError:
        return False
    if calendar.scale is calendars.INTEGERS:
        plausible = numbers.max() < 1000
    else:
        year = calendar.scale.year
        plausible = year is not None and 1800 <= year(calendar.origin) <= 2100
    return bool(plausible and calendar.length <= 5 * len(labels))
