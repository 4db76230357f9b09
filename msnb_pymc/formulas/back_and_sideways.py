"""The values of terms that look back and sideways, on a grid of units and periods.

One function serves a whole panel and each step of a simulation. Arrays are (..., unit, period),
with NaN for what is unknown, and `Memory` carries what earlier periods leave to later ones.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames import columns
from .shares import Shares, fill_silences
from .term_inputs import AnySource, Derived, Source, is_plain

type Grids = Mapping[str, np.ndarray]
type Memory = Mapping[str, Any]  # by the key of a source; empty before the first period


_LARGEST_LOG = 200.0


class _Average(NamedTuple):
    mean: np.ndarray  # NaN before any value
    weight: np.ndarray


def on_grid(column: pd.Series, rows: np.ndarray) -> np.ndarray:
    """The column's values at `rows`, which are positions in it, or -1 for an empty cell."""
    values = columns.labels(column) if column.dtype == "category" else column
    if values.dtype.kind in "iub":
        values = values.astype(float)
    return pd.api.extensions.take(values.to_numpy(), rows.ravel(), allow_fill=True).reshape(
        rows.shape
    )


def _lag(x: np.ndarray, steps: int, held: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """`held` is the last values, up to `steps` of them."""
    held = x[..., :0] if held is None else held
    lead, periods = np.broadcast_shapes(held.shape[:-1], x.shape[:-1]), x.shape[-1]
    joined = np.concatenate([np.broadcast_to(a, (*lead, a.shape[-1])) for a in (held, x)], axis=-1)
    unknown = min(steps - held.shape[-1], periods)
    out = np.full((*lead, periods), np.nan)
    out[..., unknown:] = joined[..., : periods - unknown]
    return out, joined[..., -steps:]


def _recent(x: np.ndarray, half_life: float, past: _Average | None) -> tuple[np.ndarray, _Average]:
    mean, weight = past or _Average(np.array(np.nan), np.zeros(()))
    out, decay = np.empty(np.broadcast_shapes((*mean.shape, 1), x.shape)), 0.5 ** (1 / half_life)
    known, has_mean = ~np.isnan(x), not np.isnan(mean).any()
    for t, is_whole in enumerate(known.reshape(-1, x.shape[-1]).all(axis=0).tolist()):
        out[..., t], value = mean, x[..., t]
        weight = weight * decay + known[..., t]
        updated = mean + (value - mean) / np.maximum(weight, 1)
        if not (is_whole and has_mean):
            updated = np.where(known[..., t], np.where(np.isnan(mean), value, updated), mean)
        mean, has_mean = updated, has_mean or is_whole
    return out, _Average(mean, weight)


def _overall(x: np.ndarray) -> np.ndarray:
    known = ~np.isnan(x)
    with np.errstate(invalid="ignore"):
        mean = np.where(known, x, 0).sum(axis=-2, keepdims=True) / known.sum(axis=-2, keepdims=True)
    return np.broadcast_to(mean, x.shape)


def _over_links(weights: Any, x: np.ndarray) -> np.ndarray:
    by_unit = np.moveaxis(x, -2, 0)
    return np.moveaxis((weights @ by_unit.reshape(len(by_unit), -1)).reshape(by_unit.shape), 0, -2)


def _of_neighbours(
    x: np.ndarray, weights: Any, summed: bool, begun: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """A unit is a neighbour from its first known value on, which `begun` remembers.

    Without shares, an unknown value takes the mean of the known neighbours', else of all units'.
    """
    known = ~np.isnan(x)
    present = np.logical_or.accumulate(known, axis=-1) | (False if begun is None else begun)
    total = _over_links(weights, np.where(known, x, 0))
    if known.all():
        whole = np.asarray(weights.sum(axis=1)).reshape(-1, 1)
        return total if summed else total / np.where(whole > 0, whole, 1), present[..., -1:]
    counted, whole = (_over_links(weights, mask.astype(float)) for mask in (known, present))
    everyone = _overall(x)
    mean = np.where(counted > 0, total / np.where(counted > 0, counted, 1), everyone)
    mean = np.where((whole > 0) | np.isnan(everyone), mean, 0)
    return mean * whole if summed else mean, present[..., -1:]


class Unknowns(NamedTuple):
    """What takes the place of a value that is not known."""

    shares: bool = True  # a silent unit's share of the level, in the argument of any but `lag`
    present: bool = False  # the present value, for an earlier one


class Evaluation:
    """The values of sources in some periods. Once they are asked for, `after` is the memory.

    `grids` has the columns that they read, and `weights` is the sparse matrix of neighbours.
    """

    def __init__(self, grids: Grids, weights: Any, memory: Memory, unknowns: Unknowns) -> None:
        self.grids, self.weights, self.before, self.unknowns = grids, weights, memory, unknowns
        self.values: dict[str, np.ndarray] = {}
        self.after: dict[str, Any] = {}

    def filled(self, name: str, x: np.ndarray, logged: bool = False) -> np.ndarray:
        """Return the values with each unit that did not report at its share.

        Values of one name are the same values.
        """
        key = shares_key(name)
        if key not in self.values:
            sizes = np.exp(x.clip(-_LARGEST_LOG, _LARGEST_LOG)) if logged else x
            sizes, self.after[key] = fill_silences(sizes, self.before.get(key, Shares()))
            self.values[key] = np.where(np.isnan(x), np.log(sizes), x) if logged else sizes
        return self.values[key]

    def value(self, source: AnySource) -> np.ndarray:
        if is_plain(source):
            return self.grids[source.key]
        if source.key not in self.values:
            self.values[source.key] = self._compute(source)
        return self.values[source.key]

    def _argument(self, source: Derived) -> np.ndarray:
        read = {inner.key: self.value(inner) for inner in source.inner.sources}
        arrays = np.broadcast_arrays(*read.values())
        if source.inner.is_column and arrays[0].dtype.kind == "f":
            x = arrays[0]
        else:
            frame = pd.DataFrame({key: a.ravel() for key, a in zip(read, arrays, strict=True)})
            x = columns.numbers(source.inner(frame)).reshape(arrays[0].shape)
        complete = np.all([pd.notna(array) for array in arrays], axis=0)
        if (complete & ~np.isfinite(x)).any():
            raise InputError(
                f"In {source.key}, {source.inner.text} is not always a finite number. For the "
                "logarithm of counts that can be zero, write log1p()."
            )
        return x

    def _compute(self, source: AnySource) -> np.ndarray:
        key, past = source.key, self.before.get(source.key)
        if isinstance(source, Source):
            x = self.grids[source.column]
            if x.dtype.kind != "f":
                x = columns.numbers(pd.Series(x.ravel(), name=source.column)).reshape(x.shape)
            out, self.after[key] = _lag(x, source.lag, past)
        else:
            assert isinstance(source, Derived)
            x = self._argument(source)
            if self.unknowns.shares and source.function != "lag":
                inner = source.inner
                name = inner.sources[0].key if inner.is_column else inner.text
                x = self.filled(name, x, is_logged(source))
            if source.function == "overall":
                return _overall(x)
            if source.function == "lag":
                out, self.after[key] = _lag(x, int(source.setting), past)
            elif source.function == "recent":
                out, self.after[key] = _recent(x, source.setting, past)
            else:
                summed = source.function == "neighbour_sum"
                out, self.after[key] = _of_neighbours(x, self.weights, summed, past)
                return out
        return np.where(np.isnan(out), x, out) if self.unknowns.present else out


def is_logged(source: AnySource) -> bool:
    """Say whether it is made of logarithms, whose shares are those of their exponentials."""
    return isinstance(source, Derived) and any(
        [source.inner.has_log, *map(is_logged, source.inner.sources)]
    )


def shares_key(name: str) -> str:
    """Say where a `Memory` has the `Shares` of these values."""
    return f"(shares of {name})"
