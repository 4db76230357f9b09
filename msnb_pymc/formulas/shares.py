"""A silent unit stands in by its own share of the level that the others report.

A share is a unit's values over the mean of all units', in the periods in which it reported. The
latest count for most, and in a long silence they fade into its usual share of all time.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

_KEPT = 0.5  # of a value's weight in the recent share, from one period to the next
_USUAL = 0.2  # the weight of the usual share beside the recent values, in periods
# The last level holds against reporters who make up less than this part of the whole,
_FEW_REPORTERS = 0.05
_FEW_EVENTS = 5  # or, if the values are counts, who should have had fewer than this.


class _Sums(NamedTuple):
    """Sums over the periods in which each unit reported, as (..., unit)."""

    own: np.ndarray
    level: np.ndarray
    periods: np.ndarray

    def plus(self, later: "_Sums", weights: np.ndarray) -> "_Sums":
        """`later` is (..., unit, period). `weights` are for these sums, then for each period."""
        pairs = zip(self, later, strict=True)
        return _Sums(*(weights[0] * old + new @ weights[1:] for old, new in pairs))

    def share(self, floor: np.ndarray, guess: np.ndarray | float, weight: np.ndarray) -> np.ndarray:
        """Give each unit's share of values above `floor`, drawn towards a `guess` of this
        `weight`.
        """
        own, level = (total - floor * self.periods for total in (self.own, self.level))
        return (own.clip(0) + weight * guess) / (level.clip(0) + weight)


_NOTHING = _Sums(*np.zeros((3, 1)))


class Completed(NamedTuple):
    """One period. Its values stay unknown before a unit's first, and if no unit reported."""

    values: np.ndarray  # (..., unit)
    trust: np.ndarray  # (..., 1): from 0 to 1, how far the reporters set the level


class Shares(NamedTuple):
    """What earlier periods have shown."""

    recent: _Sums = _NOTHING
    usual: _Sums = _NOTHING
    level: np.ndarray = np.zeros(1)  # (..., 1): the last mean of all units
    lowest: np.ndarray = np.full(1, np.inf)  # (..., 1): of all values, and so of any stand-in

    def complete(self, x: np.ndarray) -> Completed:
        """Return the next period's values, as (..., unit) with NaN for the unknown ones."""
        known, begun = ~np.isnan(x), self.usual.periods > 0
        silent, reporters = begun & ~known, begun & known
        if not (silent.any() and reporters.any()):
            return Completed(x, reporters.any(axis=-1, keepdims=True).astype(float))
        lowest = self._lowest_after(x)
        floor = np.minimum(lowest, 0)
        are_counts = ~(x % 1 > 0).any(axis=-1, keepdims=True) & (floor == 0)
        event, last = np.where(are_counts, 1, 1e-100), self.level - floor
        share = self.recent.share(floor, self.usual.share(floor, 1, event), _USUAL * last + event)
        reported = _total(share, reporters)
        held = _FEW_REPORTERS * _total(share, silent)
        held = held + _FEW_EVENTS * are_counts / np.maximum(last, 1 / begun.shape[-1])
        level = (_total(x - floor, reporters) + held * last) / (reported + held)
        stand_ins = np.maximum(floor + share * level, lowest)
        return Completed(np.where(silent, stand_ins, x), reported / (reported + held))

    def after(self, x: np.ndarray, completed: np.ndarray) -> "Shares":
        """Return the shares after these (..., unit, period) values.

        A period without any is passed over.
        """
        reported = ~np.isnan(x).all(axis=tuple(range(x.ndim - 1)))
        if not reported.any():
            return self
        x, completed = x[..., reported], completed[..., reported]
        known, present = ~np.isnan(x), ~np.isnan(completed)
        level = _total(completed, present, axis=-2) / present.sum(axis=-2, keepdims=True)
        new, ages = (
            _Sums(np.where(known, x, 0), known * level, known),
            np.arange(x.shape[-1], -1, -1),
        )
        recent, usual = self.recent.plus(new, _KEPT**ages), self.usual.plus(new, 1.0**ages)
        return Shares(recent, usual, level[..., -1], self._lowest_after(np.fmin.reduce(x, axis=-1)))

    def _lowest_after(self, x: np.ndarray) -> np.ndarray:
        return np.fmin(self.lowest, np.fmin.reduce(x, axis=-1, keepdims=True))


def _total(values: np.ndarray, among: np.ndarray, axis: int = -1) -> np.ndarray:
    return np.where(among, values, 0).sum(axis=axis, keepdims=True)


def fill_silences(x: np.ndarray, shares: Shares) -> tuple[np.ndarray, Shares]:
    """Fill the gaps of (..., unit, period) values from each unit's share.

    No period's result depends on a later one.
    """
    empty = np.isnan(x).reshape(-1, x.shape[-1])
    ragged = np.flatnonzero(empty.any(axis=0) & ~empty.all(axis=0))
    filled = np.array(np.broadcast_arrays(x, shares.usual.own[..., None])[0], dtype=float)
    for first, stop in pairwise(sorted({0, *ragged, x.shape[-1]})):  # only a first can be ragged
        filled[..., first] = shares.complete(x[..., first]).values
        shares = shares.after(x[..., first:stop], filled[..., first:stop])
    return filled, shares
