"""Between unit x period arrays and the kernels' blocks of LANES units."""

import numpy as np

from ..maths.codes import UNOBSERVED
from .simd import LANES


def first_observed(counts: np.ndarray) -> np.ndarray:
    """The period in which each unit's chain starts; the number of periods if it never does."""
    observed = counts != UNOBSERVED
    return np.where(observed.any(axis=-1), observed.argmax(axis=-1), counts.shape[-1])


def blocks_for(units: int) -> int:
    return -(-units // LANES)


def aligned(shape: tuple[int, ...], fill: float) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    raw = np.full(size + 8, fill, dtype=float)
    skip = -raw.ctypes.data // 8 % 8
    return raw[skip : skip + size].reshape(shape)


def pack(values: np.ndarray, start: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """(unit, period, ...) to (block, period, ..., lane), each unit moved to begin at period 0."""
    units, periods = values.shape[:2]
    out = aligned((blocks_for(units), periods, *values.shape[2:], LANES), fill)
    for first in np.unique(start):
        chosen = np.flatnonzero(start == first)
        out[chosen // LANES, : periods - first, ..., chosen % LANES] = values[chosen, first:]
    return out


def unpack(packed: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The inverse of `pack` for one value a cell, with NaN before each unit's start."""
    periods = packed.shape[1]
    shifted = packed.transpose(0, 2, 1).reshape(-1, periods)[: len(start)]
    source = np.arange(periods) - start[:, None]
    return np.where(source >= 0, np.take_along_axis(shifted, source.clip(0), axis=1), np.nan)


def reorder(packed: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(block, ..., lane), with unit i taken from place `order[i]`."""
    out, place = aligned(packed.shape, 0.0), np.arange(len(order))
    out[place // LANES, ..., place % LANES] = packed[order // LANES, ..., order % LANES]
    return out


def compact(values: np.ndarray) -> np.ndarray:
    """A view with a length of 1 on each axis along which `values` was only broadcast."""
    return values[tuple(slice(None if stride else 1) for stride in values.strides)]


def distinct_counts(counts: np.ndarray) -> np.ndarray:
    """The counts above 1 and their frequencies, as (2, row, lane)."""
    values, frequencies = np.unique(counts[counts > 1], return_counts=True)
    out = np.zeros((2, blocks_for(len(values)) * LANES))
    out[:, : len(values)] = values, frequencies
    return out.reshape(2, -1, LANES)
