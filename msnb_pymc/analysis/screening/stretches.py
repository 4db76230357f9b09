"""The worst stretches of a set length, found by sliding a window along each route."""

import bisect
from collections.abc import Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import InputError

_DIGITS = 9  # of a milepost


class Stretches(NamedTuple):
    places: pd.DataFrame  # the route, begin and end of each, with the worst first
    shares: sparse.csr_array  # (stretch, site): how much of each site it holds


def check_length(length: object) -> None:
    if isinstance(length, bool) or not (isinstance(length, Real) and 0 < float(length) < np.inf):
        raise InputError(f"--slide takes a length above 0, such as 2, not {length!r}.")


def _positions(begin: np.ndarray, end: np.ndarray, length: float) -> np.ndarray:
    """List where a stretch may begin. The best lies with one end at the end of a site."""
    if (begin == end).all():  # a stretch holds its beginning and not its end
        return np.unique(begin)
    starts = np.concatenate([begin, end, begin - length, end - length])
    last = max(begin.min(), end.max() - length)
    return np.unique(starts.clip(begin.min(), last).round(_DIGITS))


def _shares(
    begin: np.ndarray, end: np.ndarray, starts: np.ndarray, length: float
) -> sparse.csr_array:
    """Say how much of each site lies in each stretch. The sites are in order of `begin`."""
    stops = (starts + length).round(_DIGITS)
    first = np.searchsorted(np.maximum.accumulate(end), starts)
    number = (np.searchsorted(begin, stops) - first).clip(0)
    stretch = np.arange(len(starts)).repeat(number)
    site = first[stretch] + np.arange(len(stretch)) - (number.cumsum() - number)[stretch]
    inside = np.minimum(end[site], stops[stretch]) - np.maximum(begin[site], starts[stretch])
    is_point = end[site] == begin[site]
    share = inside.clip(0) / np.where(is_point, 1, end[site] - begin[site])
    share = np.where(is_point, begin[site] >= starts[stretch], share.round(_DIGITS))
    shares = sparse.csr_array((share, (stretch, site)), (len(starts), len(begin)))
    shares.eliminate_zeros()
    return shares


def _without_overlaps(starts: np.ndarray, values: np.ndarray, length: float) -> Iterator[int]:
    """Take the highest stretch, then the highest that does not touch it, and so on."""
    taken = [-np.inf, np.inf]
    scale = np.abs(values).max(initial=0) or 1
    for at in np.argsort(-(values / scale).round(_DIGITS), kind="stable"):
        after = bisect.bisect(taken, starts[at])
        room = min(starts[at] - taken[after - 1], taken[after] - starts[at])
        if round(room - length, _DIGITS) >= 0:
            taken.insert(after, starts[at])
            yield int(at)


def find_stretches(places: pd.DataFrame, values: np.ndarray, length: float) -> Stretches:
    """Choose stretches by the sum of their sites' `values`.

    A site that lies partly in a stretch counts by that part of its length. A route that is
    shorter than `length` is one stretch.
    """
    sites = places.assign(position=range(len(places))).dropna().sort_values("begin", kind="stable")
    if sites.empty:
        raise InputError("None of the sites to rank has a route and a milepost in the data.")
    tables, blocks = [], []
    for route, own in sites.groupby("route", sort=False):
        begin, end, position = (own[name].to_numpy() for name in ("begin", "end", "position"))
        starts = _positions(begin, end, length)
        shares = _shares(begin, end, starts, length)
        has_sites = np.diff(shares.indptr) > 0
        starts, shares = starts[has_sites], shares[has_sites]
        chosen = list(_without_overlaps(starts, shares @ values[position], length))
        stops = np.minimum(starts[chosen] + length, end.max()).round(_DIGITS)
        tables.append(pd.DataFrame({"route": route, "begin": starts[chosen], "end": stops}))
        kept = shares[chosen].tocoo()
        shape = (len(chosen), len(places))
        blocks.append(sparse.csr_array((kept.data, (kept.row, position[kept.col])), shape))
    every = sparse.vstack(blocks, format="csr")
    order = np.argsort(-(every @ values), kind="stable")
    return Stretches(pd.concat(tables).iloc[order].reset_index(drop=True), every[order])
