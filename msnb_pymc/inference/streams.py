"""Random numbers and work on draws, in pieces that neither order nor core count can change."""

import enum
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .. import progress
from .settings import cores

_CHUNK_CELLS = 1_000_000
_WORTH_THREADS = 5e6  # nanoseconds
_PARTS = 8  # fixed, so that sums round alike on any number of cores


class Stream(enum.IntEnum):
    """Each use has random numbers of its own, so that no result depends on what ran before."""

    UNITS = 1
    OFF_GRID = 2
    BRIDGE = 3
    SAMPLED_STATES = 4
    BOOTSTRAP = 5
    CHI_SQUARE = 6
    REPLICATES = 7
    WALD = 8
    PATHS = 9
    FORECAST = 10
    SCORES = 11


def chunks(size: int, label: str, cells: int) -> Iterator[np.ndarray]:
    """The numbers below `size`, in runs that fit in memory at `cells` values each."""
    length = max(2, _CHUNK_CELLS // cells)
    firsts = range(0, size, length)
    for first in progress.track(label, firsts, len(firsts)):
        yield np.arange(first, min(first + length, size))


def in_parts[T](function: Callable[[slice], T], size: int, cost: float) -> list[T]:
    """`function` of runs of `size` draws, on all cores if their `cost` each is worth that."""
    if cost * size < _WORTH_THREADS:
        return [function(slice(0, size))]
    edges = np.unique(np.linspace(0, size, _PARTS + 1).astype(int))
    with ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(function, map(slice, edges[:-1], edges[1:])))
        finally:
            pool.shutdown(cancel_futures=True)
