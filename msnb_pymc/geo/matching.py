"""Which shape is which unit's."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from geopandas import GeoSeries

from ..errors import InputError, listing, option, plural, unknown
from ..frames import columns
from ..panel import unit_names
from ..panel.neighbours import check_not_shifted, names_of
from .layers import Layer, Shapes, one_for_each_id, usable

ROW_NUMBER = re.compile(r"objectid(_\d+)?|(ogc_|[of])id_?|index", re.IGNORECASE)
_DBF_NAME = 10  # characters


def ids_in(table: pd.DataFrame, name: str) -> pd.Series:
    """Read a column of ids as text, or NaN.

    `name` may join several columns, as ``state,county``.
    """
    column = columns.plain(unit_names.with_column(table, name), name)
    codes, found = pd.factorize(column)
    return pd.Series(pd.Series(names_of(found)).reindex(codes).to_numpy(object), dtype=object)


def column_called(name: str, table: pd.DataFrame) -> str | None:
    """Find the column with this name, as `ids_in` takes it.

    A shapefile may have cut the name short.
    """
    found = columns.match_name(name, table.columns)
    found = found or (name if unit_names.named_columns(name, table.columns) else None)
    return found or columns.match_name(name[:_DBF_NAME], table.columns)


class Match(NamedTuple):
    """One column of a layer, against the data's units."""

    label: str  # as --shape-id takes it
    layer: Layer
    column: str
    ids: pd.Series  # of each shape, spelled as the units are
    respelled: dict[str, str]
    is_unit: pd.Series
    found: int  # units

    def fits(self, units: pd.Index) -> bool:
        """Say whether it holds most of the units, or tells most shapes apart as units."""
        return 2 * self.found >= min(len(units), len(self.ids))

    def contradicts(self, other: "Match") -> bool:
        if self.layer is not other.layer:
            return True
        return bool((self.ids != other.ids)[self.is_unit & other.is_unit].any())


def _match(label: str, layer: Layer, column: str, units: pd.Index) -> Match:
    ids = ids_in(layer.table, column)
    listed = pd.Index(ids.dropna().unique())
    respelled = unit_names.respellings(listed, units, unit_names.loose_key)
    ids = ids.map(respelled).fillna(ids) if respelled else ids
    is_unit = ids.isin(units)
    return Match(label, layer, column, ids, respelled, is_unit, ids[is_unit].nunique())


def _tried(shapes: Shapes, units: pd.Index, name: str | None) -> Iterator[Match]:
    """Return the column called `name` in each layer, or else every column that could hold ids."""
    for title, layer in shapes.layers.items():
        prefix = f"{title}." if len(shapes.layers) > 1 else ""
        table = layer.table
        if name is not None:
            wanted = [column_called(name.removeprefix(f"{title}."), table)]
        else:
            wanted = [own for own in table if columns.labels(table[own]).dtype.kind in "iuO"]
        for column in filter(None, wanted):
            yield _match(prefix + column, layer, column, units)


def _no_match(shapes: Shapes, units: pd.Index, tried: list[Match]) -> InputError:
    best_first = sorted(tried, key=lambda match: -match.found)
    held = (
        f"{match.label} ({listing(match.ids.dropna().unique()[:2])}) holds {match.found:,}"
        for match in best_first
    )
    return InputError(
        f"No column of {shapes.name} holds the ids of the data's {plural(len(units), 'unit')} "
        f"({listing(units, 3)}): {listing(held, 8) or 'it has none'}. Spell them alike; or, if "
        "the shapes cover only a few units, name their column with --shape-id (shape_id=)."
    )


def find_ids(shapes: Shapes, units: pd.Series, shape_id: str | None) -> Match:
    """Return the column `shape_id`; else the one with the unit's name; else the one that fits the
    units.

    Two that fit and disagree, as two numberings do, are an error.
    """
    names = names_of(units.dropna().unique()).unique()
    tried = list(_tried(shapes, names, shape_id or str(units.name)))
    if shape_id is not None and not tried:
        known = [column for layer in shapes.layers.values() for column in layer.table]
        raise unknown(f"column of {shapes.name}", shape_id, list(dict.fromkeys(known)))
    says_little = str(units.name).casefold() == "id"
    if shape_id is None and (says_little or not any(match.fits(names) for match in tried)):
        others = list(_tried(shapes, names, None))
        fitting = [match for match in others if match.fits(names)]
        meant = [match for match in fitting if not ROW_NUMBER.fullmatch(match.column)]
        tried = meant or [match for match in tried if match.found] or fitting
        if not tried:
            raise _no_match(shapes, names, others)
    best = max(tried, key=lambda match: match.found)
    if not best.found:
        raise _no_match(shapes, names, tried)
    rivals = [m.label for m in tried if 2 * m.found >= best.found and m.contradicts(best)]
    if rivals:
        raise InputError(
            f"In {shapes.name}, {listing([best.label, *rivals])} all fit the data's units, and "
            f"give them different shapes. Choose one, as in {option('shape_id', best.label)}."
        )
    check_not_shifted(pd.Index(best.ids.dropna().unique()), names, "shapes")
    return best


class Outlines(NamedTuple):
    geometry: GeoSeries  # one for each id, whether or not it is a unit
    is_unit: pd.Series
    notes: list[str]


def _about(match: Match, name: str, unit: object) -> Iterator[str]:
    if column_called(str(unit), match.layer.table) != match.column:
        yield f"Took the ids of {name} from its column {match.label} (--shape-id sets it)."
    if match.respelled:
        pairs = (f"{listed!r} is {own!r}" for listed, own in match.respelled.items())
        yield (
            f"{name} spells some units with other case, spacing or leading zeros, and was matched "
            f"all the same: {listing(pairs, 3)}."
        )


def outline(shapes: Shapes, units: pd.Series, shape_id: str | None) -> Outlines:
    """`units` is named after its column. The notes name what either side lacks."""
    match, names = find_ids(shapes, units, shape_id), names_of(units.dropna().unique()).unique()
    notes = list(shapes.notes)
    if shape_id is None or match.respelled:
        notes += _about(match, shapes.name, units.name if shape_id is None else match.column)
    geometry = match.layer.geometry.set_axis(pd.Index(match.ids, dtype=object))
    geometry = usable(geometry, shapes.name, notes).geometry
    if len(joined := geometry.index[geometry.index.duplicated()].intersection(names)):
        notes.append(
            f"Shapes of {shapes.name} that share an id were taken for one unit, so make sure that "
            f"they are no namesakes: {listing(joined)}."
        )
    geometry = one_for_each_id(geometry)
    if len(lacking := names.difference(geometry.index)):
        notes.append(
            f"{shapes.name} has no shape for {plural(len(lacking), 'unit')}: {listing(lacking)}."
        )
    is_unit = pd.Series(geometry.index.isin(names), geometry.index)
    if not is_unit.any():
        raise InputError(f"The shapes of the data's units in {shapes.name} are all empty.")
    if len(spare := geometry.index[~is_unit]) and not shapes.are_cut:
        notes.append(
            f"The data have no unit for {plural(len(spare), 'shape')} of {shapes.name}: "
            f"{listing(spare)}."
        )
    return Outlines(geometry, is_unit, notes)
