"""What a result says of itself. The console, workbook, page and notebook each draw it."""

import enum
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from ..panel.unit_columns import UnitColumns


class Style(enum.Enum):
    """How a column's values are written. Each has its number format in a workbook."""

    TEXT = "General"
    WHOLE = "#,##0"
    COUNT = "#,##0.00"  # an expected count, or a rate
    AMOUNT = "#,##0;-#,##0"  # an estimated cost, of which three digits mean something
    PERCENT = "0%"
    CHANCE = "0.0%"  # which is never rounded to certainty
    RATIO = "0.00"
    FINE = "0.000"
    NUMBER = "0.0000"


class Column(NamedTuple):
    """A table's column. With `upper`, it and that one are the ends of an interval."""

    name: str
    heading: str
    meaning: str = ""
    style: Style = Style.TEXT
    upper: str | None = None
    in_console: bool = True
    widest: int = 28  # of its text on the console


def interval(of: Column, lower: str, upper: str, style: Style | None = None) -> Column:
    """Describe the 95% interval of another column."""
    meaning = f"95% interval of {of.name}"
    return Column(lower, "95% interval", meaning, style or of.style, upper, of.in_console)


class Table(NamedTuple):
    """A table of a result. Only the `columns` that the `rows` have are shown."""

    title: str
    rows: pd.DataFrame
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    in_console: int = 0  # how many of its first rows
    sorts: bool = True

    @property
    def shown(self) -> list[Column]:
        return [column for column in self.columns if column.name in self.rows]


class Text(NamedTuple):
    title: str
    paragraphs: Sequence[str] = ()
    in_console: bool = False


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes


type Pictures = Callable[[], Sequence[Picture]]
type Part = Table | Text | Pictures


def drawn_once(draw: Callable[[], Iterable[Picture]]) -> Pictures:
    """Put off drawing, and so the loading of matplotlib, until a picture is wanted."""
    return cache(lambda: list(draw()))


def the_map() -> Sequence[Picture]:
    """Stand among a result's parts where its map belongs, if there are shapes."""
    return ()


class Context(NamedTuple):
    """What the user has said of the data."""

    units: UnitColumns = UnitColumns()
    outcome: str | None = None  # what is counted, in the plural


@dataclass(frozen=True)
class Result:
    name: str  # of its page
    title: str
    answer: Sequence[str]  # the first sentence is the most important
    parts: Sequence[Part]
    sheets: Sequence[Table]  # of a workbook, which has all their rows' columns
    data: str  # how much there was, and its dates
    method: Sequence[str]  # paragraphs
    simulated: bool = False
    heading: str = "Summary"  # over the answer
    leads_with_warnings: bool = False  # as where they can overturn the answer
    mapped: Callable[[], Any] | None = None  # gives the `Subject` of its map
    files: Callable[[], Mapping[str, Any]] = dict  # more for a folder, by name

    def pictures(self) -> list[Picture]:
        return [picture for part in self.parts if callable(part) for picture in part()]
