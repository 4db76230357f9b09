"""From links as they were listed to checked neighbours."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ...errors import InputError, listing, plural
from ...panel.neighbours import Neighbours, names_of

_ROWS_CHECKED = 200  # for adjacency orders


class Links(NamedTuple):
    own: pd.Index  # of each link: the unit that has the neighbour
    other: pd.Index
    weight: np.ndarray
    ids: pd.Index  # any more that were named, such as islands
    is_list: bool = False  # of pairs, where one direction may stand for both


def _one_spelling(links: Links) -> Links:
    """Ids that differ only in their spaces take the first's. 7.0 is 7, if all are whole numbers."""
    first: dict[str, str] = {}
    every = names_of(links.own).append(names_of(links.other))
    are_whole = all(re.fullmatch(r"(0|[1-9]\d*)([.,]00?)?", name) for name in every.unique())

    def spell(ids: pd.Index) -> pd.Index:
        names = names_of(ids)
        if are_whole:
            names = names.str.replace(r"[.,]00?$", "", regex=True)
        return names.map(lambda name: first.setdefault(" ".join(name.split()), name))

    return links._replace(ids=spell(links.ids), own=spell(links.own), other=spell(links.other))


def _distinct(links: Links, notes: list[str]) -> pd.DataFrame:
    table = pd.DataFrame({"own": links.own, "other": links.other, "weight": links.weight})

    def named(rows: pd.Series) -> str:
        return listing((table["own"] + " to " + table["other"])[rows].unique(), 3)

    if (bad := ~(np.isfinite(table["weight"]) & (table["weight"] >= 0))).any():
        raise InputError(
            f"A neighbour's weight must be a number of 0 or more, and is not for {named(bad)}."
        )
    table = table.drop_duplicates()
    if (twice := table.duplicated(["own", "other"])).any():
        raise InputError(f"The neighbours give two different weights for {named(twice)}.")
    table = table[table["weight"] > 0]
    if (loops := table["own"] == table["other"]).any():
        notes.append(
            f"{plural(int(loops.sum()), 'link')} from a unit to itself went unused. For a unit's "
            "own past, write lag() or recent()."
        )
    return table[~loops]


def _both_ways(weights: sparse.csr_array, notes: list[str]) -> sparse.csr_array:
    """A list in which most pairs come once means them both ways."""
    mutual = weights.multiply(weights.T > 0)
    if 2 * mutual.nnz >= weights.nnz or (mutual != mutual.T).nnz:
        return weights
    if mutual.nnz:
        notes.append(
            f"Most pairs of neighbours are listed once, and {mutual.nnz // 2:,} both ways. All "
            "were taken to hold both ways."
        )
    return sparse.csr_array(weights.maximum(weights.T))


def _are_orders(weights: sparse.csr_array) -> bool:
    """Whether each weight is the number of steps between its units, over the links of weight 1."""
    if weights.max() < 2 or (weights.data % 1).any():
        return False
    rows = np.arange(min(weights.shape[0], _ROWS_CHECKED))
    steps = csgraph.shortest_path(weights == 1, unweighted=True, indices=rows)
    some = weights[rows].tocoo()
    far = some.data > 1
    return bool(far.any() and np.mean(steps[some.row, some.col][far] == some.data[far]) > 0.9)


def _as_weights(weights: sparse.csr_array, notes: list[str]) -> sparse.csr_array:
    size = weights.shape[0]
    if _are_orders(weights):
        notes.append(
            f"The neighbours' numbers, 1 to {weights.max():g}, are adjacency orders and no "
            "weights, so only the pairs of order 1 were kept. To let farther units count, give "
            "weights that fall with the order, such as 1/order²."
        )
        return sparse.csr_array(weights == 1, dtype=float)
    if size > 2 and weights.nnz == size * (size - 1) and weights.max() > 1:
        notes.append(
            f"Every unit is a neighbour of every other, with weights up to {weights.max():g}. A "
            "larger weight counts for more: if these are distances, give their inverses."
        )
    return weights


def to_neighbours(links: Links, notes: list[str]) -> Neighbours:
    links = _one_spelling(links)
    table = _distinct(links, notes)
    if table.empty:
        raise InputError("The neighbours hold no link between two units.")
    ids = links.ids.append([links.own, links.other]).unique()
    places = ids.get_indexer(table["own"]), ids.get_indexer(table["other"])
    weights = sparse.csr_array((table["weight"].to_numpy(float), places), shape=(len(ids),) * 2)
    weights = _both_ways(weights, notes) if links.is_list else weights
    return Neighbours(ids, _as_weights(weights, notes), tuple(notes))
