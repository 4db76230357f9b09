"""Which treated sites lie together, and where among the untreated ones the same shapes fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ...errors import InputError, plural
from ...events.places import mileposts
from ...frames import columns
from ...panel.neighbours import names_of
from .study import Study

_WIDEST_GAP = 5  # untreated sites within one corridor
_FEWEST_PLACES, _FEWEST_PROJECTS = 20, 3
_MOST_GROWN = 600


class Location(NamedTuple):
    """The columns that say where sites lie."""

    route: str | None = None
    at: str | None = None
    project: str | None = None


class Piece(NamedTuple):
    sites: np.ndarray  # treated, and lying together
    places: np.ndarray  # (place, site): untreated sites that lie as they do


class Layout(NamedTuple):
    pieces: list[Piece]
    unknown: str | None  # why some treated sites were taken to lie alone, if they were


def _scattered(treated: np.ndarray, free: np.ndarray) -> list[Piece]:
    places = np.flatnonzero(free)[:, None]
    return [Piece(np.array([site]), places) for site in treated]


def _along_lines(
    order: np.ndarray, line: np.ndarray, treated: np.ndarray, free: np.ndarray, widest_gap: int
) -> Iterator[Piece]:
    """`order` has the sites by line and along it. A shape that no line can hold spans several."""
    order = order[free[order] | np.isin(order, treated)]
    line, at = line[order], np.flatnonzero(~free[order])
    ends = (np.diff(line[at]) != 0) | (np.diff(at) > widest_gap + 1)
    found: dict[bytes, np.ndarray] = {}
    for own in np.split(at, np.flatnonzero(ends) + 1) if at.size else ():
        steps = own - own[0] if widest_gap <= _WIDEST_GAP else np.arange(len(own))
        if steps.tobytes() not in found:
            places = np.arange(len(order) - steps[-1])[:, None] + steps
            places = places[free[order[places]].all(axis=1)]
            whole = line[places[:, 0]] == line[places[:, -1]]
            enough = len(np.unique(places[whole])) >= _FEWEST_PLACES * len(steps) / 4
            found[steps.tobytes()] = order[places[whole] if enough else places]
        yield Piece(order[own], found[steps.tobytes()])


def _grown(links: sparse.csr_array, seed: int, size: int) -> list[int]:
    """Up to `size` sites, nearest first."""
    reached = dict.fromkeys([seed])
    queue = [seed]
    for site in queue:
        if len(queue) >= size:
            break
        fresh = [
            n
            for n in links.indices[links.indptr[site] : links.indptr[site + 1]]
            if n not in reached
        ]
        reached |= dict.fromkeys(fresh)
        queue += fresh
    return queue[:size]


def _among_neighbours(
    links: sparse.csr_array, treated: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> Iterator[Piece]:
    """Return each connected set of treated sites, with patches as large around untreated ones."""
    inner, others = links[treated][:, treated], np.flatnonzero(free)
    outer, part = links[others][:, others], csgraph.connected_components(inner)[1]
    seeds, found = rng.permutation(len(others))[:_MOST_GROWN], {1: others[:, None]}
    for first, size in zip(
        *np.unique(part, return_index=True, return_counts=True)[1:], strict=True
    ):
        if size not in found:
            patches = [patch for seed in seeds if len(patch := _grown(outer, seed, size)) == size]
            found[size] = others[np.array(patches, dtype=int).reshape(-1, size)]
        yield Piece(treated[_grown(inner, first, size)], found[size])


def _of_sites(study: Study, data: pd.DataFrame, name: str) -> pd.Series:
    """Return each site's first value."""
    panel = study.model.panel
    column = columns.plain(data, columns.find(name, data.columns)).loc[panel.frame.index]
    return column.groupby(panel.row_unit).first().reindex(range(len(panel.units)))


def check_location(location: Location, data: pd.DataFrame) -> None:
    """Refuse columns of location that cannot be used, before any fit."""
    for name in filter(None, location):
        columns.find(name, data.columns)
    if location.project and (location.route or location.at):
        raise InputError("Say where sites lie by --route and --at, or by --project, not by both.")
    if location.route and not location.at:
        raise InputError("--route needs --at, each site's milepost. Without those, give --project.")
    if location.at:
        mileposts(columns.plain(data, columns.find(location.at, data.columns)).dropna())


def _on_lines(study: Study, data: pd.DataFrame, location: Location, free: np.ndarray) -> Layout:
    name, treated = location.route or location.project, study.sites
    line = pd.factorize(_of_sites(study, data, name), sort=True)[0] if name else 0 * free
    along = np.zeros(len(free))
    if location.at:
        posts = _of_sites(study, data, location.at)
        line = np.where(posts.notna(), line, -1)
        along[posts.notna()] = mileposts(posts.dropna())
    elif len(np.unique(line[free & (line >= 0)])) < _FEWEST_PROJECTS:
        doubt = f"Column {name!r} puts the untreated sites in under {_FEWEST_PROJECTS} projects"
        return Layout(_scattered(treated, free), doubt)
    order = np.lexsort((along, line))[(line < 0).sum() :]
    gap = _WIDEST_GAP if location.at else len(order) + _WIDEST_GAP
    pieces, lost = list(_along_lines(order, line, treated, free, gap)), treated[line[treated] < 0]
    return Layout(pieces + _scattered(lost, free), _about_lost(len(lost)))


def _about_lost(sites: int) -> str | None:
    return f"There is no location for {plural(sites, 'treated site')}" if sites else None


def find_layout(
    study: Study, data: pd.DataFrame, location: Location, free: np.ndarray, rng: np.random.Generator
) -> Layout:
    """`free` are the sites that can stand in. One that has no location lies alone."""
    panel, neighbours = study.model.panel, study.model.panel.schema.neighbours
    if location.at or location.project:
        return _on_lines(study, data, location, free)
    if neighbours is None:
        return Layout(_scattered(study.sites, free), "No location was given (--route and --at)")
    weights = neighbours.among(panel.units)
    pieces = _among_neighbours(sparse.csr_array(weights.maximum(weights.T)), study.sites, free, rng)
    lost = ~names_of(panel.units[study.sites]).isin(neighbours.ids)
    return Layout(list(pieces), _about_lost(int(lost.sum())))
