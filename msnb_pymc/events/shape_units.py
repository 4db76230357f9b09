"""From a file of shapes to a table of units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from geopandas import GeoSeries

from ..errors import InputError, listing, option, plural, unknown
from ..files import reading_notes
from ..frames import columns
from ..geo import matching
from ..geo.layers import Layer, Shapes, usable
from ..panel.unit_names import with_column
from ..reading.options import ReadOptions
from ..reading.tables.values import type_columns
from .event_times import are_years
from .request import Tally, both_names

LENGTH = "length_km"


class ShapeUnits(NamedTuple):
    table: pd.DataFrame  # a row for each id, or for each id and period, in their order
    unit: str  # its column of ids
    geometry: GeoSeries
    row: np.ndarray  # of the table, for each shape
    is_copy: np.ndarray  # whether a shape repeats an earlier one of its row
    notes: list[str]


def _dated_by(table: pd.DataFrame, tally: Tally) -> list[str]:
    """Return the period's column, if the shapes have it."""
    name = columns.match_name(both_names(tally.period)[1], table.columns)
    return [name] if name else []


def _id_column(table: pd.DataFrame, name: str, tally: Tally, notes: list[str]) -> str:
    """Row numbers tell the pieces of one unit apart too, so they serve only if nothing else can."""
    if named := tally.shape_id or (tally.unit and both_names(tally.unit)[1]):
        if found := matching.column_called(named, table):
            return found
        raise unknown(f"column of {name}", named, list(table.columns))
    dated = _dated_by(table, tally)
    others = table.columns.drop(dated)
    for own in [own for own in others if not matching.ROW_NUMBER.fullmatch(own)] or others:
        is_label = columns.labels(table[own]).dtype.kind in "iuO" and table[own].notna().all()
        if is_label and not table.duplicated([own, *dated]).any():
            notes.append(f"Took the ids of {name} from its column {own} (--shape-id sets it).")
            return own
    raise InputError(
        f"Say which column of {name} names a shape's unit, with --shape-id (shape_id=). It has: "
        f"{listing(table.columns, 40) or 'none'}."
    )


def _are_copies(geometry: GeoSeries, row: np.ndarray) -> np.ndarray:
    """Say which shapes repeat an earlier one of their `row`."""
    copies = pd.Series(row).duplicated(keep=False).to_numpy(copy=True)
    drawn = pd.DataFrame({"row": row[copies], "as": geometry[copies].normalize().to_wkb().array})
    copies[copies] = drawn.duplicated()
    return copies


def _check_not_yearly(differing: pd.DataFrame, row: np.ndarray, copied: bool, tally: Tally) -> None:
    """An inventory's years must not pass for the pieces of a unit."""
    for name, column in differing.items():
        if are_years(column) and (copied or column.groupby(row).value_counts().max() == 1):
            raise InputError(
                f"A unit seems to have a shape for each {name}. If so, write --period "
                f"{both_names(tally.period)[0]}={name}. If they are its pieces, drop that column."
            )


def _one_row_each(
    table: pd.DataFrame, row: np.ndarray, copied: bool, tally: Tally, notes: list[str]
) -> pd.DataFrame:
    """Keep, for each unit's `row`, the columns on which its shapes agree."""
    if row.max() + 1 == len(row):
        return table.iloc[np.argsort(row)]
    differs = (table.groupby(row).nunique(dropna=False) > 1).any()
    _check_not_yearly(table.loc[:, differs], row, copied, tally)
    note = "Shapes that share an id are one unit, and none of their columns was added up."
    if differs.any():
        note += f" The panel leaves out those that differ: {listing(table.columns[differs], 12)}."
    notes.append(note)
    shared = table.loc[:, ~differs].drop(columns=LENGTH, errors="ignore")  # which is of one piece
    return shared.iloc[np.unique(row, return_index=True)[1]]


def _only_layer(shapes: Shapes) -> Layer:
    first, *others = shapes.layers
    if others:
        raise InputError(
            f"{shapes.name} holds several layers: {listing(map(repr, shapes.layers), 12)}. "
            f"Choose one, as in {option('units_sheet', first)}."
        )
    return shapes.layers[first]


def as_units(shapes: Shapes, tally: Tally, options: ReadOptions) -> ShapeUnits:
    """Codes for an empty cell are those of `options`. A GIS's decimal mark is its own."""
    name, notes, guesses = shapes.name, list(shapes.notes), list[str]()
    table, geometry = _only_layer(shapes)
    unit = _id_column(table, name, tally, notes)
    ids = pd.Index(matching.ids_in(table, unit), dtype=object)
    geometry, kept = usable(geometry.set_axis(ids), name, notes)
    if len(undrawn := ids.dropna().difference(geometry.index)):
        notes.append(
            f"{name} has an empty shape for {plural(len(undrawn), 'unit')}, which can get no event "
            f"and are left out: {listing(undrawn)}."
        )
    table = type_columns(table, replace(options, unit=unit, decimal=None), None, guesses)
    notes += reading_notes(name, guesses)
    table = table.assign(**{unit: columns.plain(with_column(table, unit), unit)})[kept]
    keys = [columns.plain(table, key) for key in (unit, *_dated_by(table, tally))]
    row = table.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    is_copy = _are_copies(geometry, row)
    table = _one_row_each(table, row, bool(is_copy.any()), tally, notes)
    return ShapeUnits(table, unit, geometry, row, is_copy, notes)
