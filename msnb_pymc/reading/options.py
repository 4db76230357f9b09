"""What a user can tell the reader."""

import codecs
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, check_choice, check_whole
from ..frames import columns
from ..periods.spellings import check_spelling

SPELLING = ("encoding", "decimal", "dash", "missing")  # these also serve the files beside the data


@dataclass(frozen=True)
class ReadOptions:
    """See `read_table`. `unit`, `period` and `count` name columns, or those that a layout makes."""

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dash: str | None = None
    missing: tuple[str, ...] = ()
    wide: bool = False
    wide_units: bool = False
    blank: str | None = None
    absent: str | None = None
    cumulative: bool = False
    unit: str | None = None
    period: str | None = None
    count: str | None = None
    period_format: str | None = None
    where: str | None = None
    until: object = None
    units: Any = None  # a file or a table
    units_sheet: str | int | None = None
    as_of: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ["point", "comma"])
        meanings = {"a dash": self.dash, "a blank": self.blank, "an absent row": self.absent}
        for what, meaning in meanings.items():
            if meaning is not None:
                check_choice(f"meaning of {what}", meaning, ["zero", "missing"])
        if self.header is not None:
            check_whole("header", self.header, 1)
        if self.wide and self.wide_units:
            raise InputError(
                "Give --wide (a column for each period) or --wide-units (for each unit), not both."
            )
        if self.units_sheet is not None and self.units is None:
            raise InputError("--units-sheet chooses a table in the file of --units: give that too.")
        if self.cumulative and self.as_of is not None:
            raise InputError(
                "--cumulative needs one version of each count, so it cannot go with --as-of. Give "
                "each release its own counts for each period."
            )
        check_spelling(self.period_format)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError) as error:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8 or cp1252.") from error

    @property
    def reshapes(self) -> bool:
        return self.wide or self.wide_units

    def is_key(self, name: object) -> bool:
        """Say whether this is a column of the unit or of the period."""
        parts = (*columns.parts(self.unit), *columns.period_parts(self.period))
        return str(name).casefold() in _folded(self.unit, self.period, *parts)

    def expects(self, name: object) -> bool:
        """Say whether the header row may hold this name."""
        return self.is_key(name) or str(name).casefold() in _folded(self.count)

    def may_be_count(self, name: object) -> bool:
        """Say whether this column is named as the count, or as one of a wide table's."""
        own, count = columns.folded(str(name)), columns.folded(self.count or "")
        is_part = self.wide and bool(count) and count in own
        return not self.is_key(own) and (own == count or is_part or self.wide_units)

    def is_header(self, row: Set[str]) -> bool:
        """Whether these folded cells hold every name that the header must have."""

        def has(name: str | None) -> bool:
            parts = _folded(*columns.parts(name))
            return _folded(name) <= row or bool(parts and parts <= row)

        if self.reshapes:
            return has(self.period if self.wide_units else self.unit)
        return has(self.period) and has(self.unit) and has(self.count)


def _folded(*names: str | None) -> set[str]:
    return {name.strip().casefold() for name in names if name}
