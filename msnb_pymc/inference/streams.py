"""Random numbers and work on draws, in pieces that neither order nor core count can change."""

import contextvars
import enum
import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from .. import progress
from ..process import one_blas_thread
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
    TRACKING = 12
    NEW_UNITS = 13
    LEVELS = 14
    PLACEBOS = 15
    REVISIONS = 16
    MIXTURE = 17
    JOINT = 18


def runs(size: int, number: int) -> list[slice]:
    """The numbers below `size`, in at most `number` runs of about one length."""
    edges = np.unique(np.arange(number + 1) * size // number).tolist()
    return [slice(first, stop) for first, stop in pairwise(edges)]


def chunks(size: int, cells: int) -> list[np.ndarray]:
    """The numbers below `size`, in runs that fit in memory at `cells` values each."""
    length = max(2, _CHUNK_CELLS // cells)
    return [np.arange(first, min(first + length, size)) for first in range(0, size, length)]


def mapped[S, T](function: Callable[[S], T], items: Sequence[S], label: str) -> Iterator[T]:
    """`function` of each item, in order. Every core works on one, and few results wait."""
    if len(items) == 1:
        yield function(items[0])
        return
    waiting: deque[Future[T]] = deque()
    with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
        try:
            for done in progress.track(label, range(len(items)), len(items)):
                for item in items[done + len(waiting) : done + cores() + 1]:
                    waiting.append(pool.submit(contextvars.copy_context().run, function, item))
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """They last, since a new thread can take milliseconds to get a core. A fork needs its own."""
    return ThreadPoolExecutor(cores())


def all_at_once[S, T](
    function: Callable[[S], T], items: Sequence[S], threads: int | None = None
) -> list[T]:
    """`function` of each item, for work of milliseconds. The calling thread takes its share."""
    threads = min(threads or cores(), len(items))

    def every_nth(first: int) -> list[T]:
        return [function(item) for item in items[first::threads]]

    if threads == 1:
        return every_nth(0)
    others = {first: _helpers(os.getpid()).submit(every_nth, first) for first in range(1, threads)}
    shares = [every_nth(0)]
    for first, other in others.items():  # what no helper has begun is not waited for
        shares.append(every_nth(first) if other.cancel() else other.result())
    return [shares[i % threads][i // threads] for i in range(len(items))]


def in_parts[T](function: Callable[[slice], T], size: int, cost: float) -> list[T]:
    """`function` of runs of `size` draws, on all cores if their `cost` each is worth that."""
    return all_at_once(function, runs(size, _PARTS if cost * size >= _WORTH_THREADS else 1))
