"""A table with a column for each period, to one with a row for each unit and period."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from .. import columns
from ..checks import TOTAL
from ..dates import month_number
from .options import ReadOptions

_PERIOD = r"\d+(?:[-/._ ]?[QWM]\d\d?|(?:[-/._]\d+){1,2})?|[QW]\d\d?[-/_ ]\d{4}"
_BARE = re.compile(_PERIOD, re.IGNORECASE)
_PERIOD_WORDS = ("x", "y", "w", "t", "wk", "week", "year", "month", "period")  # R writes X2019
_SUFFIXED = re.compile(rf"(?P<stem>.*?[^\W_].*?)[ _.-]*(?<!\d)(?P<period>{_PERIOD})", re.IGNORECASE)
_PREFIXED = re.compile(rf"(?P<period>{_PERIOD})[ _.-]+(?P<stem>[^\W\d].*)", re.IGNORECASE)

type Stems = dict[str, dict[str, int]]  # a variable's column for each period


def _bare_period(name: str) -> str | None:
    words = re.findall(r"[^\W\d]+", name)
    if len(words) == 1 and month_number(words[0]):
        return name
    return name if _BARE.fullmatch(name) else None


def _stems(names: list[str], count: str) -> Stems:
    """Columns that are only a period belong to `count`."""
    stems: Stems = {}
    for at, name in enumerate(names):
        stem, period = count, _bare_period(name)
        if period is None and (match := _SUFFIXED.fullmatch(name) or _PREFIXED.fullmatch(name)):
            stem, period = match["stem"], match["period"]
        if period is not None and not name.startswith("column_"):
            if period in stems.setdefault(stem, {}):
                raise InputError(f"Two columns hold {stem} in period {period}. Remove one.")
            stems[stem][period] = at
    several = {stem: found for stem, found in stems.items() if len(found) > 1}
    if not several:
        raise InputError(
            "--wide needs a column for each period, named like 2019, 2020 or crashes_2019, "
            f"crashes_2020. The columns are {listing(names, 12)}."
        )
    if len(several) == 1 and min(several).casefold() in _PERIOD_WORDS:
        return {count: several[min(several)]}
    main = columns.match_name(count, several) or max(several, key=lambda stem: len(several[stem]))
    periods = set(several[main])
    return {main: several[main]} | {
        s: found for s, found in several.items() if periods & set(found)
    }


def _period_labels(periods: list[str]) -> list[str]:
    """Numbers lose their padding, and years that run 98, 99, 00 get their centuries."""
    if not all(period.isdecimal() for period in periods):
        return periods
    numbers = np.array([int(period) for period in periods], dtype=object)
    if all(len(period) == 2 for period in periods) and np.diff(sorted(numbers)).max() > 50:
        numbers = numbers + np.where(numbers > 50, 1900, 2000)
    return [str(number) for number in numbers]


def to_long(
    table: pd.DataFrame, options: ReadOptions, notes: list[str]
) -> tuple[pd.DataFrame, ReadOptions]:
    """The long table, and the options with the names of its unit and period columns."""
    names = [str(name) for name in table.columns]
    stems = _stems(names, options.count or "count")
    periods = list(dict.fromkeys(period for found in stems.values() for period in found))
    melted = {at for found in stems.values() for at in found.values()}
    totals = [at for at, name in enumerate(names) if at not in melted and TOTAL.fullmatch(name)]
    fixed = table.iloc[:, [at for at in range(len(names)) if at not in melted and at not in totals]]
    unit = columns.match_name(options.unit, fixed.columns) if options.unit else None
    if options.unit is None and fixed.shape[1]:
        first = fixed.iloc[:, 0]
        unit = str(first.name) if first.is_unique and first.notna().all() else None
    if unit is None:
        unit = options.unit or "unit"
        fixed = fixed.assign(**{unit: np.arange(1, len(fixed) + 1)})
        notes.append(f"numbered the rows as {unit!r}, having no id column of that name")
    period = options.period or "period"
    if clash := [name for name in (period, *stems) if name in fixed.columns]:
        raise InputError(f"The wide table already has a column called {clash[0]!r}. Rename it.")
    long = fixed.iloc[np.repeat(np.arange(len(table)), len(periods))].reset_index(drop=True)
    long[period] = pd.Series(np.tile(_period_labels(periods), len(table)), dtype=object)
    for stem, found in stems.items():
        grid = np.full((len(table), len(periods)), None, dtype=object)
        for label, at in found.items():
            grid[:, periods.index(label)] = table.iloc[:, at].to_numpy(object)
        long[stem] = pd.Series(grid.ravel(), dtype=object)
    notes += [f"skipped the total column {names[at]!r}" for at in totals]
    notes.append(
        f"made {listing(stems)} long over {plural(len(periods), 'period')} "
        f"({periods[0]} to {periods[-1]})"
    )
    places = pd.Index(
        [f"{row} at {label}" for row in table.index for label in periods], name=columns.PLACE
    )
    return long.set_axis(places), replace(options, unit=unit, period=period)
