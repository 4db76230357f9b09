"""Finding the two ids and the weight in a list of neighbours that has other columns too."""

import itertools
import re

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...panel.neighbours import names_of

WEIGHT = re.compile(r"w|wij|weights?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"objectid|[of]id_?|(row|edge|link|pair)[_ ]?(id)?|index", re.IGNORECASE)
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_MOST_COLUMNS = 40  # beyond that it is a matrix


def _likeness(own: np.ndarray, other: np.ndarray) -> float:
    """High for two columns that draw on one large set of ids, and that tell the rows apart."""
    links = {(a, b) for a, b in zip(own, other, strict=True) if a != b}
    first, second = set(own), set(other)
    are_weights = len(first | second) < 3 or any(map(_FRACTION.fullmatch, first | second))
    if are_weights or 3 * len(links) < len(own):
        return 0
    return len(links) * len(first & second) ** 2 / len(first | second)


def _is_matrix(header: np.ndarray, body: np.ndarray) -> bool:
    """Whether the header names what the cells name, or a second header names the rows."""
    second = names_of(body[0, 1:]).unique()
    of_rows = second.isin(names_of(body[1:, 0])) & ~second.str.isdecimal()
    in_cells = names_of(header).isin(names_of(pd.unique(body.ravel())))
    return bool(in_cells.mean() > 0.5 or of_rows.sum() > 2)


def choose_columns(header: np.ndarray, body: np.ndarray, notes: list[str]) -> list[int] | None:
    """The positions of the unit, its neighbour and any weight. None if no two columns pair up."""
    names = [str(name) for name in header]
    weights = [at for at, name in enumerate(names) if WEIGHT.fullmatch(name)][:1]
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
