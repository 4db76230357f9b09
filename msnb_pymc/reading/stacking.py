"""Several files of the same kind, such as one for each year, as one table."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from ..errors import InputError, listing
from ..frames import columns
from ..panel import unit_names
from ..panel.neighbours import names_of
from .options import ReadOptions
from .table import read, read_bytes

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


class Tables(NamedTuple):
    """The tables of several files, by the files' names, with each column spelled one way."""

    by_name: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def names(self) -> list[str]:
        """List the columns that any of the tables has."""
        return list(dict.fromkeys(name for table in self.by_name.values() for name in table))

    def lacking(self, column: str) -> list[str]:
        """Name the files that do not have this column."""
        return [
            name
            for name, table in self.by_name.items()
            if not columns.match_name(column, table.columns)
        ]


def _short_names(paths: Sequence[str]) -> list[str]:
    """Leave out the folders, unless only they tell the files apart."""
    names = [os.path.basename(path) for path in paths]
    if len(set(names)) == len(names):
        return names
    shared = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
    return [os.path.relpath(path, shared) for path in paths]


def _spelled_like(table: pd.DataFrame, earlier: Tables, key: str | None) -> pd.DataFrame:
    """Spell column names, and the ids in the column `key`, as the earlier files do."""
    known = earlier.names
    matched = {name: columns.match_name(name, known) for name in table.columns}
    table = table.rename(columns={name: match for name, match in matched.items() if match})
    column = columns.match_name(key or "", table.columns)
    if column is None or column not in known:
        return table
    seen = pd.concat([one[column] for one in earlier.by_name.values() if column in one])
    found = table[column].dropna().unique()
    own = names_of(found)
    changed = unit_names.matches(own, names_of(seen.dropna().unique()), unit_names.loose_key)
    if not changed:
        return table
    spelled = pd.Series([changed.get(name, name) for name in own], found, dtype=object)
    return table.assign(**{column: table[column].map(spelled)})


def read_several(paths: Sequence[str], options: ReadOptions) -> Tables:
    """Read each file, and refuse one that comes twice, also under another name."""
    tables = Tables({}, [])
    path_of_content: dict[bytes, str] = {}
    for path, name in zip(paths, _short_names(paths), strict=True):
        file = read_bytes(path)
        digest = hashlib.sha256(file.raw).digest()
        if (earlier := path_of_content.get(digest)) is not None:
            fault = (
                f"{path} is given twice" if earlier == path else f"{path} is a copy of {earlier}"
            )
            raise InputError(f"{fault}, so its rows would count twice. Give each file once.")
        path_of_content[digest] = path
        try:
            found = read(file, options)
        except InputError as error:
            if len(paths) == 1 or path in str(error):
                raise
            raise InputError(f"In {path}: {error}") from error
        tables.by_name[name] = _spelled_like(found.frame, tables, options.unit)
        tables.notes.extend(found.warnings)
    return tables


def with_years(tables: Tables, column: str) -> Tables | None:
    """Give each table a column of the year in its file's name, or return None if none differ."""
    found = {name: set(_YEAR.findall(name)) for name in tables.by_name}
    if len(set(map(frozenset, found.values()))) == 1:
        return None
    if unclear := [name for name, years in found.items() if len(years) != 1]:
        raise InputError(
            f"The files have no column {column!r}, so each must have one year in its name, as "
            f"inventory_2019.csv has. That is not so of {listing(unclear)}. Rename it, or add the "
            "column."
        )
    years = {name: int(min(own)) for name, own in found.items()}
    dated = {name: table.assign(**{column: years[name]}) for name, table in tables.by_name.items()}
    examples = listing((f"{name} is of {year}" for name, year in years.items()), 2)
    note = (
        f"These files have no column {column!r}, so each was given the year in its name: "
        f"{examples}."
    )
    return Tables(dated, [*tables.notes, note])


def _about_columns(tables: Tables, needed: Iterable[str]) -> Iterator[str]:
    for column in needed:
        lacking = tables.lacking(column)
        if 0 < len(lacking) < len(tables.by_name):
            raise InputError(
                f"The files' columns differ: {column!r} is needed, and is not in "
                f"{listing(lacking)}. {lacking[0]} has "
                f"{listing(tables.by_name[lacking[0]].columns, 20)}. Give the column the same "
                "name in every file."
            )
    gaps = {column: tables.lacking(column) for column in tables.names}
    differences = [f"{name} is not in {listing(files, 2)}" for name, files in gaps.items() if files]
    if differences:
        yield (
            f"The files' columns differ, and were matched by name: {'; '.join(differences[:8])}. "
            "Such a column is empty in those files' rows. If it was only renamed, give it the same "
            "name in every file."
        )


def _doubts(by_name: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    return {
        column: f"{name}: {doubt}"
        for name, table in by_name.items()
        for column, doubt in table.attrs.get(columns.DOUBTS, {}).items()
    }


def stacked(tables: Tables, needed: Iterable[str]) -> tuple[pd.DataFrame, list[str]]:
    """Stack the tables by column name. Every file must have the `needed` columns, or none.

    Each row's label says which file it is from.
    """
    if len(tables.by_name) == 1:
        [only] = tables.by_name.values()
        return only, tables.notes
    notes = [*tables.notes, *_about_columns(tables, needed)]
    parts = []
    for name, table in tables.by_name.items():
        if (repeated := table.columns.duplicated()).any():
            raise InputError(
                f"{name} has more than one column called {table.columns[repeated][0]!r}, so it "
                "cannot be matched with the other files. Rename one."
            )
        parts.append(table.set_axis(table.index.astype(str) + f" of {name}"))
    frame = pd.concat(parts).rename_axis(columns.PLACE)
    doubts = _doubts(tables.by_name)
    frame.attrs = {columns.DOUBTS: doubts} if doubts else {}
    return frame, notes
