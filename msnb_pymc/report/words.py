"""The words and numbers of a result's sentences and cells."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..display import BLANK, number
from ..errors import listing, plural
from ..frames.columns import without_midnight
from ..panel.panel import Panel
from ..periods.names import period_noun
from ..periods.steps import Calendar
from .result import Column, Context, Style

_SAYS_NOTHING = ("count", "counts", "y", "n", "value", "total")
_PLACE = re.compile(
    r"route.*|road.*|rte.*|highway.*|street.*|(beg(in)?|end|from|to|start)[\W_]*(mp|m|km|mile.*)?"
    r"|mile[\W_]*post|[be]?mp",
    re.IGNORECASE,
)
_PERIODS = ("day", "week", "month", "quarter", "year")
_UNITS = (
    *("district", "site", "segment", "location", "region", "state", "county", "intersection"),
    *("province", "municipality", "hospital", "area", "section", "country"),
)


def counted(response: str, context: Context, usual: str) -> str:
    """Name what is counted. The `usual` word stands for a column's name that says nothing."""
    if context.outcome:
        return context.outcome
    if response.casefold() in _SAYS_NOTHING:
        return usual
    text = response.replace("_", " ")
    return text.lower() if text[1:].islower() else text


def is_place(column: str) -> bool:
    """Say whether a column's name says that it holds a site's road or milepost."""
    return bool(_PLACE.fullmatch(column))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def units(size: int, column: str, usual: str = "unit") -> str:
    """Count units, by their column's name if that is a noun."""
    noun = column.casefold() if column.casefold() in _UNITS else usual
    return plural(size, noun) if size == 1 else re.sub("ys$", "ies", plural(size, noun))


class Periods:
    """How to speak of a calendar's periods."""

    def __init__(self, calendar: Calendar | None, column: str) -> None:
        self.noun = period_noun(calendar)
        if self.noun == "period" and column.casefold() in _PERIODS:
            self.noun = column.casefold()

    @classmethod
    def of(cls, panel: Panel) -> "Periods":
        """Numbered periods with a season of 52 are weeks."""
        schema, found = panel.schema, cls(panel.schema.calendar, panel.period_name)
        if found.noun == "period" and any(
            one.clock and one.clock.length == 52 for one in schema.factors
        ):
            found.noun = "week"
        return found

    def one(self, label: Any) -> str:
        text = without_midnight(str(label))
        if text.isdecimal() and self.noun != "year":
            return f"{self.noun} {text}"
        if self.noun == "week":
            return f"the week of {text}" if text.count("-") == 2 else f"week {text}"
        return text

    def span(self, first: Any, last: Any) -> str:
        if first == last:
            return self.one(first)
        if str(first).isdecimal() and self.noun != "year":
            return f"{self.noun}s {first} to {last}"
        return f"{without_midnight(str(first))} to {without_midnight(str(last))}"

    def some(self, size: int) -> str:
        return plural(size, self.noun)


def about_panel(panel: Panel, usual: str = "unit", outcomes: Sequence[str] = ()) -> str:
    """Say how much data there was, and its dates."""
    periods, labels = Periods.of(panel), panel.periods
    text = f"The data are {plural(int(panel.seen.sum()), 'count')}"
    if len(outcomes) > 1:
        text += f" of each of {', '.join(outcomes)}"
    elif panel.schema.response.casefold() not in _SAYS_NOTHING:
        text += f" of {panel.schema.response}"
    if panel.schema.unit is not None and len(panel.units) > 1:
        text += f" in {units(len(panel.units), panel.unit_name, usual)}"
    if panel.schema.period is None:
        return f"{text}."
    span = periods.span(labels[0], labels[-1])
    if len(empty := labels[~panel.seen.any(axis=0)]):
        span += f", with none in {listing((without_midnight(str(one)) for one in empty), 3)}"
    return f"{text} over {periods.some(len(labels))} ({span})."


def count(value: float) -> str:
    """Write an expected count with no more digits than it deserves."""
    decimals = 0 if abs(value) >= 99.95 else 1 if abs(value) >= 0.995 else 2
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def amount(value: float) -> str:
    """Write an estimate for a sentence. A large one, such as a cost, has three digits."""
    return count(value if abs(value) < 10_000 else float(f"{value:.3g}"))


def about(value: float) -> str:
    """Write an expected count for a sentence."""
    return f"{value:.0f}" if 9.95 <= value < 100 else amount(value)


def chance(value: float) -> str:
    """Never round a chance to certainty."""
    if value > 0.99:
        return "over 99%"
    return "under 1%" if value < 0.01 else f"{value:.0%}"


def _plain(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if value.is_integer() else f"{round(value, 4):.7g}"
    return " ".join(without_midnight(str(value)).split())


def _written(value: Any, style: Style) -> str:
    if pd.isna(value):
        return BLANK
    if style is Style.TEXT or not math.isfinite(value):
        return _plain(value)
    match style:
        case Style.WHOLE:
            return f"{value:,.0f}"
        case Style.COUNT:
            return count(value)
        case Style.AMOUNT:
            return amount(value)
        case Style.PERCENT:
            return f"{value:.0%}"
        case Style.CHANCE:
            return chance(value).replace("over ", ">").replace("under ", "<")
        case Style.RATIO:
            return f"{value:,.2f}"
        case Style.FINE:
            return f"{value:,.3f}"
    return number(float(value))


def cells(rows: pd.DataFrame, column: Column) -> list[str]:
    """Write a column's values for people to read."""
    texts = [_written(value, column.style) for value in rows[column.name].tolist()]
    if column.upper is None:
        return texts
    ends = (_written(value, column.style) for value in rows[column.upper].tolist())
    return [low if low == BLANK else f"{low} to {up}" for low, up in zip(texts, ends, strict=True)]


def unit_columns(unit: str, context: Context) -> list[Column]:
    """Describe the columns that name a unit."""
    found = [Column(unit, capital(unit), "The unit, as your data name it.")]
    if (label := context.units.label) is not None:
        found.append(Column(label, "Name", "The unit's name, from your data."))
    return found
