"""What names a unit: several columns, as in ``state,county``, and one name in several spellings."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, unknown
from ..frames import columns
from ..periods import two_columns
from ..periods.timing import read_timing
from .neighbours import Neighbours, Unnamed, names_of

type Key = Callable[[object], str]


class Respelled(NamedTuple):
    frame: pd.DataFrame
    kept: np.ndarray  # which of the rows it has: an empty one gives way to the other spelling's
    notes: list[str]


def named_columns(unit: str, names: Iterable[str]) -> list[str]:
    """Return the columns that `unit` joins, if the table has them all. Else none."""
    names = list(names)
    found = [columns.match_name(part, names) for part in columns.parts(unit)]
    return [] if None in found else list(map(str, found))


def joined(frame: pd.DataFrame) -> pd.Series:
    """Join the columns into names such as ``KS, Lincoln``.

    An empty cell is passed over, as is the province of a whole country.
    """
    names = list(frame.columns)
    cells = pd.DataFrame({name: columns.labels(columns.plain(frame, name)) for name in names})
    codes = cells.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
    distinct = cells.drop_duplicates().astype(object).itertuples(index=False)
    labels = pd.Series([", ".join(map(str, filter(pd.notna, row))) for row in distinct])
    if (twice := labels.duplicated()).any():
        raise InputError(
            f"Two units in {listing(names)} would both be called {labels[twice].iloc[0]!r}. Fill "
            "in or rename one of them."
        )
    return pd.Series(labels.mask(labels == "").to_numpy(object)[codes], frame.index, object)


def with_column(frame: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """Add a column called `unit`, if that names several. One really called so comes first."""
    parts = columns.parts(unit)
    if unit is None or not parts or columns.match_name(unit, frame.columns):
        return frame
    if not (names := named_columns(unit, frame.columns)):
        lacking = next(part for part in parts if not columns.match_name(part, frame.columns))
        raise unknown("column", lacking, list(frame.columns))
    return frame.assign(**{unit: joined(frame[names])})


def key(name: object) -> str:
    """Drop a name's case and spaces, but keep 1 10 apart from 11 0."""
    return re.sub(r"(?<!\d) | (?!\d)", "", columns.folded(str(name)))


def loose_key(name: object) -> str:
    """Do as `key` does, and drop a number's leading zeros too."""
    text = key(name)
    return text.lstrip("0") if text.isdecimal() else text


def _renamed(frame: pd.DataFrame, unit: str, names: dict[str, str]) -> pd.DataFrame:
    column = columns.plain(frame, unit).astype(object)
    return frame.assign(**{unit: column.map(names).where(column.isin(names), column)})


def matches(names: pd.Index, known: pd.Index, key: Key = key) -> dict[str, str]:
    """Match each name that `known` lacks with the only one there that differs in case or
    spacing.
    """
    if not len(lacking := names.difference(known)):
        return {}
    by_key = pd.Series(known, known.map(key))
    by_key = by_key[~by_key.index.duplicated(keep=False)]
    return {name: by_key[key(name)] for name in lacking if key(name) in by_key}


def as_fitted(frame: pd.DataFrame, unit: str | None, fitted: pd.Index) -> pd.DataFrame:
    """New rows with their units, if they have any, named as the fit names them."""
    if unit is not None and named_columns(unit, frame.columns):
        frame = with_column(frame, unit)
    name = unit and columns.match_name(unit, frame.columns)
    if not name or frame[name].dtype.kind != "O":
        return frame
    own = names_of(frame[name].dropna().unique()).unique()
    return _renamed(frame, name, matches(own, names_of(fitted)))


def respellings(ids: pd.Index, names: pd.Index, key: Key = key) -> dict[str, str]:
    """Match another file's `ids` with the data's `names`, where those spell them otherwise."""
    return {own: name for name, own in matches(names, ids, key).items() if own not in names}


def of_neighbours(neighbours: Neighbours | Unnamed, units: pd.Series) -> Neighbours:
    """Return the neighbours with their ids spelled as the data spell them."""
    if isinstance(neighbours, Unnamed):
        return neighbours.named(units)
    spelled = respellings(neighbours.ids, names_of(units.dropna().unique()))
    if not spelled:
        return neighbours
    ids = pd.Index([spelled.get(listed, listed) for listed in neighbours.ids], dtype=object)
    note = (
        "The neighbours spell some units in another case or spacing, and were matched all the "
        f"same: {listing((f'{listed!r} is {name!r}' for listed, name in spelled.items()), 3)}."
    )
    return replace(neighbours, ids=ids, notes=(*neighbours.notes, note))


def _one_name(rows: pd.DataFrame, where: str) -> str:
    """Return the latest spelling; but one that `where` quotes, so that it speaks of the
    whole unit.
    """
    latest_first = rows.sort_values(["counted", "position", "name"], ascending=False)["name"]
    names = latest_first.unique()
    return next((name for name in names if f"'{name}'" in where or f'"{name}"' in where), names[0])


def respelled(
    frame: pd.DataFrame,
    unit: str | None,
    period: str | None,
    count: str,
    spelling: str | None,
    where: str | None,
) -> Respelled:
    """Names that differ only in case or spacing, and never both have a count, are one unit."""
    unchanged = Respelled(frame, np.ones(len(frame), dtype=bool), [])
    if unit is None or period is None or unit not in frame or frame[unit].dtype.kind != "O":
        return unchanged
    column = columns.plain(frame, unit)
    keys = pd.Series({name: key(name) for name in column.dropna().unique()}, dtype=object)
    alike = column.isin(keys.index[keys.duplicated(keep=False)]).to_numpy()
    if not alike.any():
        return unchanged
    try:
        at = np.flatnonzero(alike & two_columns.plain(frame, period).notna().to_numpy())
        timing = read_timing(frame, frame.iloc[at], period, spelling)
        positions = timing.calendar.positions(timing.periods)
    except InputError:  # what cannot be read is left for the fit to report
        return unchanged
    rows = pd.DataFrame({"name": column.to_numpy(object)[at], "position": positions}, at)
    rows["counted"] = frame[count].notna().to_numpy()[at] if count in frame else True
    names, kept, joins = dict[str, str](), unchanged.kept.copy(), []
    for _, own in rows.groupby(rows["name"].map(keys)):
        if (own[own["counted"]].groupby("position")["name"].nunique() > 1).any():
            continue
        one = _one_name(own, where or "")
        names |= dict.fromkeys(own["name"], one)
        joins.append(f"{' and '.join(map(repr, own['name'].unique()))} as {one!r}")
        best = own.sort_values("counted").groupby("position")["name"].transform("last")
        kept[own.index] = own["name"] == best[own.index]
    if not names:
        return unchanged
    note = (
        f"Names in {unit!r} that differ only in case or spacing, and never share a period, were "
        f"taken for one unit: {listing(joins, 3)}."
    )
    return Respelled(_renamed(frame, unit, names)[kept], kept, [note])
