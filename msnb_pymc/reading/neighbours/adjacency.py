"""Reading neighbours: a list of pairs, a labelled square matrix, a graph, or shapes."""

import itertools
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...frames.arrow import to_pandas
from ...panel.neighbours import Neighbours, Unnamed, names_of
from ..formats import vector
from ..formats.archive import File
from ..formats.encodings import decode
from ..formats.opening import open_links
from ..options import ReadOptions
from ..shapes import is_of_geopandas, read_shapes
from ..table import read_bytes
from ..tables.grid import Grid, clean
from ..tables.values import rough_number
from .links import Links, to_neighbours
from .numbered import Numbered, is_graph

_FORMS = (
    "Give two columns of ids and perhaps one of weights; a square matrix with the ids above and "
    f"beside it; a .gal or .graph file; or {vector.FORMATS}."
)
_GAL_HEADER = re.compile(
    r"\s*(\d+|0[ \t]+\d+[ \t]+\S+[ \t]+\S+)[ \t]*\r?\n\s*\S+[ \t]+\d+[ \t]*\r?\n"
)
_DISTANCE = re.compile(r"dist(?!rict)|km|mile|met(er|re)|minutes", re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2},\d{3}")  # thousands or decimals
_WEIGHT = re.compile(r"w|wij|weights?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"objectid|[of]id_?|(row|edge|link|pair)[_ ]?(id)?|index", re.IGNORECASE)
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_MOST_COLUMNS = 40  # beyond that it is a matrix


def _of_graph(neighbours: Mapping[Any, Any], weights: Mapping[Any, Any] | None) -> Links:
    own = [unit for unit, others in neighbours.items() for _ in others]
    other = [one for others in neighbours.values() for one in others]
    weight = [1.0] * len(own) if weights is None else [w for u in neighbours for w in weights[u]]
    return Links(
        pd.Index(own), pd.Index(other), np.array(weight, float), pd.Index(list(neighbours))
    )


def _of_gal(text: str, kind: str = "GAL") -> Links:
    header, _, body = text.strip().replace("\r", "\n").partition("\n")
    words, at, neighbours = body.split(), 0, {}
    try:
        declared = int(header.split()[len(header.split()) > 1])
        while at < len(words):
            unit, size = words[at], int(words[at + 1])
            others = words[at + 2 : at + 2 + size]
            if unit in neighbours or len(others) != size:
                raise ValueError(f"the record of {unit} is repeated or cut short")
            neighbours[unit], at = others, at + 2 + size
        if declared != len(neighbours):
            raise ValueError(f"it declares {declared:,} units and lists {len(neighbours):,}")
    except (ValueError, IndexError) as error:
        raise InputError(f"The {kind} file is damaged: {error}. Export it again.") from error
    return _of_graph(neighbours, None)


def _numbers(cells: np.ndarray, blank: float) -> np.ndarray:
    """NaN where a cell is no number."""
    codes, found = pd.factorize(cells.ravel())
    texts = map(str, found)
    values = [np.nan if _AMBIGUOUS.fullmatch(text) else rough_number(text) for text in texts]
    return np.append(values, blank)[codes].reshape(cells.shape)


def _of_matrix(header: np.ndarray, body: np.ndarray) -> Links | None:
    """None unless the header names the units of the rows: those in the first column, if any."""
    above = names_of(header[pd.notna(header)][-len(body) :])
    if len(above) != len(body) or not above.is_unique or body.shape[1] - len(body) not in (0, 1):
        return None
    beside = names_of(body[:, 0]) if body.shape[1] > len(body) else above
    if set(beside) == set(above.str.removeprefix("X")):  # as R renames ids that are numbers
        above = above.str.removeprefix("X")
    weights = _numbers(body[:, -len(body) :], blank=0.0)
    # Without ids beside it, a list with as many rows as columns is square too.
    is_list = weights.diagonal().any() and (len(body) <= 3 or (weights != weights.T).any())
    if set(beside) != set(above) or (body.shape[1] == len(body) and is_list):
        return None
    row, column = np.nonzero(weights)
    return Links(beside[row], above[column], weights[row, column], above)


def _has_header(cells: np.ndarray) -> bool:
    first, later = names_of(cells[0, :2]), names_of(cells[1:, :2].ravel())
    return not (first.isin(later).any() or first.str.fullmatch(r"[\d.]+").all())


def _are_row_numbers(cells: np.ndarray) -> bool:
    """As R and pandas write them: rising whole numbers, with gaps if rows were taken out."""
    names = names_of(cells)
    return bool(names.str.fullmatch(r"0|[1-9]\d*").all() and (np.diff(names.map(int)) > 0).all())


def _likeness(own: np.ndarray, other: np.ndarray) -> float:
    """High for two columns that draw on one large set of ids, and that tell the rows apart."""
    links = {(a, b) for a, b in zip(own, other, strict=True) if a != b}
    first, second = set(own), set(other)
    are_weights = len(first | second) < 3 or any(map(_FRACTION.fullmatch, first | second))
    if are_weights or 3 * len(links) < len(own):
        return 0
    return len(links) * len(first & second) ** 2 / len(first | second)


def _is_matrix(header: np.ndarray, body: np.ndarray) -> bool:
    """Say whether the header names what the cells name, or a second header names the rows."""
    second = names_of(body[0, 1:]).unique()
    of_rows = second.isin(names_of(body[1:, 0])) & ~second.str.isdecimal()
    in_cells = names_of(header).isin(names_of(pd.unique(body.ravel())))
    return bool(in_cells.mean() > 0.5 or of_rows.sum() > 2)


def _choose_columns(header: np.ndarray, body: np.ndarray, notes: list[str]) -> list[int] | None:
    """Return the positions of the unit, its neighbour and any weight.

    None if no two columns pair up.
    """
    names = [str(name) for name in header]
    weights = [at for at, name in enumerate(names) if _WEIGHT.fullmatch(name)][:1]
    rest = [at for at in range(len(names)) if at not in weights]
    if len(rest) > 2:
        rest = [at for at in rest if not _ROW_NUMBER.fullmatch(names[at])]
    if len(rest) == 2 or len(names) == 3:
        return rest + weights
    if len(rest) > _MOST_COLUMNS or _is_matrix(header, body):
        return None
    ids = {at: names_of(body[:, at]).to_numpy() for at in rest}
    scores = {(a, b): _likeness(ids[a], ids[b]) for a, b in itertools.combinations(rest, 2)}
    if not any(scores.values()):
        return None
    own, other = max(scores, key=scores.__getitem__)
    chosen = [own, other, *weights]
    unused = listing(name for at, name in enumerate(names) if at not in chosen)
    size = len(pd.unique(np.append(ids[own], ids[other])))
    links = {frozenset(link) for link in zip(ids[own], ids[other], strict=True)}
    if not weights and size > 3 and sum(len(link) == 2 for link in links) == size * (size - 1) / 2:
        raise InputError(
            f"The neighbours list every pair of units, so one of their other columns ({unused}) "
            "must say which adjoin. Name it weight, or keep only those rows."
        )
    notes.append(
        f"The neighbours were read from the columns {listing(names[at] for at in chosen)}, and not "
        f"{unused}. Only a column named weight is taken for weights."
    )
    return chosen


def _of_list(header: np.ndarray, body: np.ndarray, notes: list[str]) -> Links:
    is_labelled = len(header) == body.shape[1] > 2 and len(body)
    if is_labelled and (chosen := _choose_columns(header, body, notes)):
        header, body = header[chosen], body[:, chosen]
    if not 2 <= body.shape[1] <= 3 or not len(body):
        shape = f"{len(body):,} rows and {body.shape[1]:,} columns"
        named = f" ({listing(header[pd.notna(header)], 4)})" if len(header) else ""
        raise InputError(f"Cannot read neighbours from {shape}{named}. {_FORMS}")
    if pd.isna(body[:, 0]).any():
        raise InputError("A row of the neighbours has no id in its first column.")
    pairs = body[pd.notna(body[:, 1])]  # an id alone is an island
    weight = _numbers(pairs[:, 2], blank=np.nan) if body.shape[1] == 3 else np.ones(len(pairs))
    if len(header) == 3 and _DISTANCE.search(str(header[2])):
        notes.append(
            f"The neighbours' column {header[2]!r} was taken for weights, where larger counts for "
            "more. If it holds distances, give their inverses or leave it out."
        )
    return Links(pd.Index(pairs[:, 0]), pd.Index(pairs[:, 1]), weight, pd.Index(body[:, 0]), True)


def _of_frame(frame: pd.DataFrame, notes: list[str]) -> Links:
    if len(frame.index.names) == 2:  # as libpysal's adjacency is
        frame = frame.reset_index()
    if list(frame.columns[:1]) == ["Unnamed: 0"] and frame.shape[1] != len(frame) + 1:
        frame = frame.iloc[:, 1:]  # the row numbers of a list that pandas wrote and read
    header, body = frame.columns.to_numpy(object), frame.to_numpy(object)
    labelled = np.column_stack([frame.index.to_numpy(object), body])
    matrix = _of_matrix(header, labelled) or _of_matrix(header, body)
    return matrix or _of_list(header, body, notes)


def _of_grid(grid: Grid, notes: list[str]) -> Links:
    table = grid.cells.map(clean).dropna(how="all").dropna(axis=1, how="all")
    cells = table.to_numpy(object)
    if not cells.size:
        raise InputError(f"The file of neighbours is empty. {_FORMS}")
    cells = cells[(pd.notna(cells).sum(axis=1) > 1).argmax() :]  # titles; an island loses nothing
    if len(cells) > 1 and (matrix := _of_matrix(cells[0], cells[1:])):
        return matrix
    if len(cells) == cells.shape[1] > 3 and not np.isnan(_numbers(cells[1:, 1:], blank=0.0)).any():
        odd = names_of(cells[0, 1:]).symmetric_difference(names_of(cells[1:, 0]))
        which = f" These are in only one: {listing(odd)}." if len(odd) else ""
        raise InputError(
            "A matrix of neighbours needs the same ids, once each, in its first row and its first "
            f"column.{which}"
        )
    if pd.isna(cells[0]).any() and _are_row_numbers(cells[1:, 0]):
        return _of_list(cells[0][pd.notna(cells[0])], cells[1:, 1:], notes)
    if cells.shape[1] > 1 and _has_header(cells):
        return _of_list(cells[0], cells[1:], notes)
    return _of_list(np.array([]), cells, notes)


def _of_file(file: File, notes: list[str]) -> Links:
    guesses: list[str] = []
    start = file.raw[:500].replace(b"\0", b"").decode("ascii", "ignore")
    if file.name.lower().endswith(".gal") or _GAL_HEADER.match(start):
        links = _of_gal(decode(file.raw, None, guesses).lstrip("\ufeff"))
    else:
        opened = open_links(file, ReadOptions(), guesses)
        links = _of_grid(opened, notes) if isinstance(opened, Grid) else _of_frame(opened, notes)
    if guesses:
        notes.append(
            f"Reading {file.name}: {'; '.join(guesses)}. Such flags act on the data alone: if the "
            "neighbours are misread, save them as CSV in UTF-8."
        )
    return links


def _of_inla(file: File) -> Numbered | None:
    """It has GAL's words, with a node on one line, and may have comments."""
    text = re.sub(r"#[^\r\n]*", "", file.raw.replace(b"\0", b"").decode("ascii", "ignore"))
    if not is_graph(file.name, text):
        return None
    return Numbered(to_neighbours(_of_gal(re.sub(r"\s+", "\n", text), "graph"), []))


def read_neighbours(given: Any, shape_id: str | None = None) -> Neighbours | Unnamed:
    """Read neighbours from a path, a table, shapes, a mapping, or a libpysal graph."""
    notes: list[str] = []
    if isinstance(given, Neighbours | Unnamed):
        return given
    given = read_bytes(given) if isinstance(given, str | os.PathLike) else given
    if is_of_geopandas(given) or (isinstance(given, File) and vector.holds_shapes(given)):
        from ...geo.adjoining import Adjoining

        return Adjoining(read_shapes(given), shape_id)
    if isinstance(given, File) and (numbered := _of_inla(given)):
        return numbered
    if isinstance(given, File):
        links = _of_file(given, notes)
    elif isinstance(getattr(given, "neighbors", None), Mapping):
        links = _of_graph(given.neighbors, given.weights)
    elif isinstance(given, Mapping):
        links = _of_graph(given, None)
    elif isinstance(given, np.ndarray):
        raise InputError(f"An array has no ids to match the units by. {_FORMS}")
    else:
        links = _of_frame(
            given.to_frame() if isinstance(given, pd.Series) else to_pandas(given), notes
        )
    return to_neighbours(links, notes)
