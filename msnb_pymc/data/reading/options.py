"""What a user can tell the reader."""

import codecs
from dataclasses import dataclass

from ...errors import InputError, check_choice, check_whole


@dataclass(frozen=True)
class ReadOptions:
    """See `read_table`. `unit`, `period` and `count` name columns, or those that `wide` makes."""

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dash: str | None = None
    missing: tuple[str, ...] = ()
    wide: bool = False
    unit: str | None = None
    period: str | None = None
    count: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ["point", "comma"])
        if self.dash is not None:
            check_choice("meaning of a dash", self.dash, ["zero", "missing"])
        if self.header is not None:
            check_whole("header", self.header, 1)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError) as error:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8 or cp1252.") from error

    @property
    def expected_names(self) -> set[str]:
        """Names that the header row should hold, folded for comparison."""
        return {name.strip().casefold() for name in (self.unit, self.period, self.count) if name}
