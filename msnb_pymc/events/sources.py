"""Reading the files that `count` is given: one or several of events, and of units."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError
from ..formulas.expression import Condition
from ..frames import columns
from ..reading import stacking
from ..reading.options import ReadOptions
from .request import Tally, both_names


class Sources(NamedTuple):
    """What `count_events` takes, and the notes on reading it."""

    events: pd.DataFrame
    units: Any  # a table, the path of shapes, or None
    tally: Tally
    of_units: ReadOptions
    notes: list[str]


def _split(*names: str | None) -> list[str]:
    """List the columns that these options name, some of which join several."""
    return [part for name in names if name for part in columns.parts(name) or [name]]


def _read_events(
    paths: Sequence[str], tally: Tally, options: ReadOptions
) -> tuple[pd.DataFrame, list[str]]:
    tables = stacking.read_several(paths, options)
    period = both_names(tally.period)[0]
    is_undated = not columns.parts(period) and not columns.match_name(period, tables.names)
    if is_undated and columns.folded(period) == "year":
        tables = stacking.with_years(tables, period) or tables
    needed = _split(options.unit, period, tally.at, tally.sum, tally.distinct, tally.as_of)
    needed += _split(tally.longitude, tally.latitude)
    if len(paths) > 1:
        for condition in filter(None, [tally.where, *tally.kind.values()]):
            needed += Condition(condition, tables.names).reads
    if tally.at and tally.from_ and 0 < len(tables.lacking(tally.at)) < len(paths):
        inventories = set(tables.lacking(tally.at)) - set(tables.lacking(tally.from_))
        if inventories:
            raise InputError(
                f"{min(inventories)} looks like an inventory, but stands among the files of "
                'events. Put the pattern of --units in quotes, as in --units "inventory_*.csv".'
            )
    return stacking.stacked(tables, needed)


def _read_units(
    paths: Sequence[str], tally: Tally, options: ReadOptions
) -> tuple[pd.DataFrame, Tally, list[str]]:
    """Files that name their years only in their names get a column of them."""
    tables = stacking.read_several(paths, options)
    of_events, period = both_names(tally.period)
    if not columns.match_name(period, tables.names) and not columns.can_be_made(
        period, tables.names
    ):
        holds_dates = tally.by is not None or bool(columns.parts(period))
        if holds_dates or columns.match_name("year", tables.names):
            period = "year"
        has_years = columns.match_name(period, tables.names) is not None
        dated = None if has_years else stacking.with_years(tables, period)
        if dated is not None:
            tables = dated
            tally = tally._replace(period=f"{of_events}={period}")
    table, notes = stacking.stacked(tables, _split(options.unit, period, tally.from_, tally.to))
    return table, tally, notes


def read_sources(
    events: Sequence[str],
    units: Sequence[str],
    tally: Tally,
    spelling: ReadOptions,
    units_sheet: str | None,
) -> Sources:
    """Read and stack the files. Shapes are left for `count_events` to read."""
    own_key, units_key = both_names(tally.route or tally.unit or "")
    of_events = replace(spelling, unit=own_key or None, count=tally.sum)
    of_units = replace(spelling, unit=units_key or None, sheet=units_sheet, header=None)
    listed, notes = _read_events(events, tally, of_events)
    if not units:
        return Sources(listed, None, tally, of_units, notes)
    if tally.by_coordinates:
        if len(units) > 1:
            raise InputError(f"Give one file of shapes for --units, not {len(units)}.")
        return Sources(listed, units[0], tally, of_units, notes)
    inventory, tally, of_inventory = _read_units(units, tally, of_units)
    return Sources(listed, inventory, tally, of_units, notes + of_inventory)
