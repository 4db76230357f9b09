"""The delay distribution, fitted to the reporting triangle of all units together.

The reports that a period gets on a day are Poisson, with the mean

    the period's level × a share for the delay × factors for the weekdays, in daily data.

A release shows only their sum since the release before, and nothing shows the days to come. The EM
algorithm deals with both. Arrays are (period, delay in days) unless they say otherwise.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .triangle import Changes, Triangle
from .unit_pace import UnitPace, unit_pace

_ROUNDS = 60
_UNCAPPED, _UNITS_EVERY = 20, 5  # rounds before any change is capped, and between looks at units
_LARGE = 3000  # a period of this size says half as much about the delays as a huge one
_WIDENING = 1.2  # of each band of long delays over the one before
_CHANCE, _SWING = 3, 0.5  # a release may differ from its mean by so many sds, of that part
_PRIOR_CASES = 3  # that are taken to have had no report at a delay, which steadies the rare ones
_WEEKDAY_PRIOR, _PAIR_PRIOR = 2, 20  # the weights of "no difference", in reports
_TINY = 1e-12


class Delays(NamedTuple):
    """The delays of reports, or of their withdrawals."""

    shares: np.ndarray  # the part of a period's level that comes by each delay, from −1 on
    kept: np.ndarray  # the part of each change that was no restatement
    factor: np.ndarray  # of each unit: its share of reports is F ** factor, of withdrawals F × it

    def by(self, delays: np.ndarray) -> np.ndarray:
        """Return the shares at these (..., period) delays."""
        return _at(self.shares, delays)


def _at(shares: np.ndarray, delays: np.ndarray) -> np.ndarray:
    return shares[np.arange(len(shares)), (delays + 1).clip(0, shares.shape[1] - 1)]


def _cumulative(daily: np.ndarray) -> np.ndarray:
    return np.pad(daily.cumsum(axis=1), ((0, 0), (1, 0)))


class _Factor(NamedTuple):
    level: np.ndarray  # of each period and delay
    prior: float
    values: np.ndarray  # by level; fitted in place

    def refit(self, came: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Fit the values, and return by how much that changes each daily share."""
        observed, expected = (np.bincount(self.level.ravel(), one.ravel()) for one in (came, due))
        change = (observed + self.prior) / (expected + self.prior * self.values)
        self.values[:] *= change
        return change[self.level]


def _weekday_factors(triangle: Triangle, days: np.ndarray) -> list[_Factor]:
    """One is for the weekday of the report. The other lets a closed day's reports move to the next.

    It pairs the weekday of the case with each delay up to a week.
    """
    if not triangle.is_daily:
        return []
    pairs = 7 * np.arange(days.shape[1]).clip(max=7) + triangle.begins[:, None] % 7
    return [
        _Factor(level, prior, np.ones(level.max() + 1))
        for level, prior in ((days % 7, _WEEKDAY_PRIOR), (pairs, _PAIR_PRIOR))
    ]


def _bands(triangle: Triangle, width: int, finest: int) -> np.ndarray:
    """Cut the first periods into bands of `finest` days, and longer delays into ever wider ones.

    Band 0 ends at the first delay.
    """
    edges = triangle.step * np.floor(_WIDENING ** np.arange(40))
    edges = np.union1d(np.arange(0, 2 * triangle.step, finest), edges)
    return np.searchsorted(edges, np.arange(width) - triangle.first_delay)


def _band_changes(
    bands: np.ndarray, came: np.ndarray, due: np.ndarray, daily: np.ndarray
) -> np.ndarray:
    """Return by how much the fit of the bands' shares changes each delay's."""
    observed = np.bincount(bands, came.sum(axis=0))
    expected = np.bincount(bands, due.sum(axis=0) + _PRIOR_CASES * daily.mean(axis=0))
    observed[0] += _PRIOR_CASES * daily.mean(axis=0)[bands == 0].sum()
    return (observed / (expected + _TINY**3))[bands]


class _Sums(NamedTuple):
    """Changes, summed over the units. Each came at a delay from `first` up to `stop`."""

    period: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    group: np.ndarray  # those of one release, at like delays
    of_change: np.ndarray  # the sum that has each change

    @classmethod
    def of(cls, changes: Changes, triangle: Triangle, width: int) -> "_Sums":
        begins, base = triangle.begins[changes.period], width + 1
        first = np.minimum(changes.since - begins + 1, width)
        stop = np.minimum(changes.until - begins + 1, width)
        of_change, _ = pd.factorize((changes.period * base + first) * base + stop)
        one = np.unique(of_change, return_index=True)[1]
        # Few releases show the longest delays, so the oldest three quarters make one group.
        ages = (stop[one] - 1 - triangle.first_delay) // triangle.step
        octaves = np.frexp(ages.clip(0, max(1, len(triangle.begins) // 4)))[1]
        group, _ = pd.factorize(changes.until[one] * (octaves.max() + 1) + octaves)
        return cls(changes.period[one], first[one], stop[one], group, of_change)

    def ordinary_part(self, sizes: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Cap what one release brings at like delays, so that a restatement teaches no pattern."""
        due = _cumulative(due)
        expected = np.bincount(
            self.group, due[self.period, self.stop] - due[self.period, self.first]
        )
        most = expected + _CHANCE * np.sqrt(1 + expected + (_SWING * expected) ** 2)
        return np.minimum(most / np.bincount(self.group, sizes), 1)[self.group]

    def allocated(self, sizes: np.ndarray, daily: np.ndarray) -> np.ndarray:
        """Spread each sum over its days, in proportion to their shares."""
        owner = np.repeat(np.arange(len(sizes)), self.stop - self.first)
        day = self.first[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        shares = daily[self.period[owner], day]
        parts = sizes[owner] * shares / np.bincount(owner, shares)[owner]
        flat = np.bincount(self.period[owner] * daily.shape[1] + day, parts, daily.size)
        return flat.reshape(daily.shape)


class _Totals(NamedTuple):
    """The counts, summed over units that last reported on the same day. Both are (day, period)."""

    counts: np.ndarray
    stop: np.ndarray  # the first delay that has not been seen

    @classmethod
    def of(cls, triangle: Triangle, width: int) -> "_Totals":
        by_day = pd.DataFrame(triangle.counts).groupby(triangle.heard[:, -1]).sum()
        delays = by_day.index.to_numpy()[:, None] - triangle.begins
        return cls(by_day.to_numpy(), (delays + 1).clip(0, width))

    def exposure(self, shares: np.ndarray) -> np.ndarray:
        """Return the sum of the levels of the units that have been seen at each delay."""
        period = np.broadcast_to(np.arange(len(shares)), self.stop.shape)
        ending = np.zeros(shares.shape)
        np.add.at(ending, (period, self.stop), self.counts / (shares[period, self.stop] + _TINY))
        return ending[:, :0:-1].cumsum(axis=1)[:, ::-1]


def _by_release(shares: np.ndarray, triangle: Triangle) -> np.ndarray:
    return _at(shares, triangle.releases[:, None] - triangle.begins).T


def _fitted(triangle: Triangle, changes: Changes, arrived: np.ndarray | None) -> Delays:
    """Fit the reports; or, given the shares of those, the withdrawals from the same levels."""
    width = min(triangle.now - triangle.begins[0] + 1, 2 * len(triangle.begins) * triangle.step)
    days = triangle.begins[:, None] + np.arange(width)
    pace = UnitPace(np.ones(len(triangle.counts)), np.ones(len(changes.size)))
    if not len(changes.size):
        return Delays(
            np.full((len(days), width + 1), float(arrived is None)), pace.kept, pace.ratio
        )
    # Coarse bands come first, so that days which no release tells apart keep equal shares.
    coarse, fine = _bands(triangle, width, triangle.step), _bands(triangle, width, 1)
    weight = triangle.weight(days) / (1 + np.nansum(triangle.counts, axis=0)[:, None] / _LARGE)
    weekdays = _weekday_factors(triangle, days)
    sums, totals = _Sums.of(changes, triangle, width), _Totals.of(triangle, width)
    daily, kept = np.full(days.shape, 1 / width), np.ones(len(sums.period))
    for turn in range(_ROUNDS):
        shares = _cumulative(daily)
        exposure = totals.exposure(shares if arrived is None else arrived)
        if turn >= _UNCAPPED and turn % _UNITS_EVERY == 0:
            both = [shares / shares[:, -1:]] * 2 if arrived is None else [shares, arrived]
            pace = unit_pace(triangle, changes, *(_by_release(one, triangle) for one in both))
        sizes = np.bincount(sums.of_change, changes.size * pace.kept)
        if turn >= _UNCAPPED:
            kept = sums.ordinary_part(sizes, exposure * daily)
        came = weight * sums.allocated(sizes * kept, daily)
        bands = coarse if turn < _UNCAPPED else fine
        daily *= _band_changes(bands, came, weight * exposure * daily, daily)
        for factor in weekdays:
            daily *= factor.refit(came, weight * exposure * daily)
        daily += _TINY**2
        if arrived is None:
            daily /= daily.sum(axis=1).mean()
    return Delays(_cumulative(daily), kept[sums.of_change], pace.ratio)


def _carried_back(shares: np.ndarray, triangle: Triangle) -> np.ndarray:
    """Nothing shows how reports come in before the first delay, so use the pace that follows it."""
    first, last = triangle.first_delay + 1, shares.shape[1] - 1
    if not 1 < first <= last:
        return shares
    at_first, columns = shares[:, [first]], np.arange(first)
    pace = (shares[:, [min(first + triangle.step, last)]] - at_first) / triangle.step
    before = np.maximum(at_first - pace * (first - columns), at_first * (columns / first) ** 2)
    return np.hstack([before, shares[:, first:]])


def fit_delays(triangle: Triangle) -> tuple[Delays, Delays]:
    """Return the delays with which reports arrive, and those with which any are withdrawn."""
    arrivals = _fitted(triangle, triangle.added, None)
    shares = _carried_back(arrivals.shares / arrivals.shares[:, -1:], triangle)
    return arrivals._replace(shares=shares), _fitted(triangle, triangle.withdrawn, shares)
