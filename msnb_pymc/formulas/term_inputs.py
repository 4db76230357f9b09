"""What an expression reads: a column, a lag of one, or a value that looks back or sideways.

A frame that is ready for a design has a column for each, under its `key`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd

BACK = ("lag", "recent")
OF_NEIGHBOURS = ("neighbour_sum", "neighbour_mean")
SIDEWAYS = (*OF_NEIGHBOURS, "overall")


@dataclass(frozen=True)
class Source:
    """A column, `lag` periods back."""

    column: str
    lag: int = 0

    @property
    def key(self) -> str:
        return f"lag({self.column}, {self.lag})" if self.lag else self.column

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)


class Argument(Protocol):
    """What a `Derived` needs of the expression inside it."""

    text: str
    sources: "list[AnySource]"
    is_column: bool
    has_log: bool

    def __call__(self, frame: pd.DataFrame) -> pd.Series: ...


@dataclass(frozen=True)
class Derived:
    """One of BACK or SIDEWAYS, of an expression."""

    key: str
    function: str = field(compare=False)
    inner: Argument = field(compare=False)
    setting: float = field(compare=False)  # the steps of a lag, or the half-life of `recent`

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self.inner.sources for name in one.columns))


@dataclass(frozen=True)
class Clock:
    """The row's period as a number of cycles."""

    length: float | None  # as it is written in season(); none for a year
    columns: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return f"(cycles of {self.length or 'a year'})"


@dataclass(frozen=True)
class Weekday(Clock):
    """The row's period as a day of the week."""

    length: float | None = 7

    @property
    def key(self) -> str:
        return "(weekday)"


type AnySource = Source | Derived | Clock


def is_season(source: AnySource) -> bool:
    return isinstance(source, Clock) and not isinstance(source, Weekday)


def is_plain(source: AnySource) -> bool:
    """Whether the row itself holds it."""
    return isinstance(source, Source) and not source.lag


def functions(source: AnySource) -> Iterator[str]:
    """Those of BACK and SIDEWAYS that it uses, at any depth."""
    if isinstance(source, Derived):
        yield source.function
        for inner in source.inner.sources:
            yield from functions(inner)
    elif isinstance(source, Source) and source.lag:
        yield "lag"


def reads_present(source: AnySource, column: str) -> bool:
    """Whether it depends on that column in the row's own period, in any unit."""
    if isinstance(source, Derived) and source.function in SIDEWAYS:
        return any(reads_present(inner, column) for inner in source.inner.sources)
    return source == Source(column)
