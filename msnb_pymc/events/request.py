"""What a user asks to have counted, and the columns that it names."""

import datetime as dt
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import pandas as pd

from ..errors import InputError, check_choice
from ..frames import columns
from ..periods import two_columns
from ..periods.spellings import check_spelling
from .bins import FREQUENCIES

_FARTHEST = 100_000  # metres


class Tally(NamedTuple):
    """See `count`."""

    period: str
    unit: str | None = None
    by: str | None = None
    where: str | None = None
    sum: str | None = None
    route: str | None = None
    at: str | None = None
    from_: str | None = None
    to: str | None = None
    period_format: str | None = None
    distinct: str | None = None
    since: str | int | dt.date | None = None
    until: str | int | dt.date | None = None
    longitude: str | None = None
    latitude: str | None = None
    within: float | None = None
    shape_id: str | None = None
    as_of: str | None = None
    window: float | None = None
    kind: Mapping[str, str] = {}  # each kind's condition, by its name

    @property
    def by_coordinates(self) -> bool:
        return (self.longitude, self.latitude, self.within, self.shape_id) != (None,) * 4

    @property
    def is_one_curve(self) -> bool:
        """Say whether nothing places the events, so that all are counted together."""
        return self.unit is None and self.route is None and not self.by_coordinates


def read_kinds(given: Mapping[str, str] | Iterable[str] | str | None) -> dict[str, str]:
    """Read kinds of event from a mapping, or from texts such as ``fatal=severity == 4``."""
    if isinstance(given, Mapping):
        given = [f"{name}={condition}" for name, condition in given.items()]
    kinds: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else given or ():
        name, _, condition = (part.strip() for part in str(text).partition("="))
        if not name.isidentifier() or not condition or condition.startswith("="):
            raise InputError(
                f'--kind takes a name, = and a condition, as in "fatal=severity == 4", '
                f"not {text!r}. The name may have letters, digits and _."
            )
        if columns.match_name(name, kinds):
            raise InputError(f"--kind {name} is given twice. Join its conditions with or.")
        kinds[name] = condition
    return kinds


def both_names(text: str) -> tuple[str, str]:
    """A column's name among the events and among the units, from ``a`` or ``a=b``."""
    own, _, other = text.partition("=")
    return own.strip(), (other or own).strip()


def column_of(frame: pd.DataFrame, name: str, whose: str) -> pd.Series:
    try:
        found = columns.find(name, frame.columns)
    except InputError as error:
        hint = "For a column with two names, write EVENTS_NAME=UNITS_NAME."
        raise InputError(f"In the {whose}: {error} {hint}") from error
    return two_columns.plain(frame, found)


def _check_coordinates(tally: Tally, has_units: bool) -> None:
    if tally.longitude is None or tally.latitude is None or not has_units:
        raise InputError(
            "Placing by coordinates needs all of --longitude, --latitude and the shapes in --units."
        )
    within = tally.within
    if within is not None and not (isinstance(within, Real) and 0 <= within <= _FARTHEST):
        raise InputError(f"--within takes metres, from 0 to {_FARTHEST:,}, not {within!r}.")


def _check_window(tally: Tally) -> None:
    size = tally.window
    if isinstance(size, bool) or not (isinstance(size, Real) and 1e-6 <= size < float("inf")):
        raise InputError(f"--window takes a length above 0, such as 0.5, not {size!r}.")
    if tally.route is None:
        raise InputError(
            "--window cuts routes by milepost, so it needs --units, --route, --at, --from and --to."
        )
    if tally.unit is not None:
        raise InputError("--window makes its own units, called segment. Leave out --unit.")


def check(tally: Tally, has_units: bool) -> None:
    if tally.by is not None:
        check_choice("length of period", tally.by, list(FREQUENCIES))
    check_spelling(tally.period_format)
    placing = [name is not None for name in (tally.route, tally.at, tally.from_, tally.to)]
    if tally.by_coordinates:
        _check_coordinates(tally, has_units)
    if any(placing) and tally.by_coordinates:
        raise InputError("Place events by milepost or by coordinates, not both.")
    if any(placing) and not (all(placing) and has_units):
        raise InputError(
            "Placing by milepost needs all of --units, --route, --at, --from and --to."
        )
    if tally.window is not None:
        _check_window(tally)
    if tally.kind and tally.as_of is not None:
        raise InputError("--as-of keeps the reports of one count. Choose a kind with --where.")
    if tally.as_of is not None and columns.folded(tally.as_of) == columns.folded(tally.period):
        raise InputError(
            "--period is when a case happened, and --as-of when it was reported: name two columns."
        )
    if tally.is_one_curve and has_units:
        raise InputError(
            "Name the events' unit with --unit, or place them with --route and --at, or with "
            "--longitude and --latitude."
        )
