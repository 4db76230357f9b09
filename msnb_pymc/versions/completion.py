"""The distribution of counts' last versions, in the few numbers that a saved fit keeps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

_BLOCK = 2_000_000  # counts that are drawn at a time


class Completion(NamedTuple):
    """A count's expected last version is `base` plus a lognormal, but not below `least`.

    Reports come in around that as Poisson counts.
    """

    mean: np.ndarray
    own_sd: np.ndarray  # of the lognormal's logarithm
    shared_sd: np.ndarray  # and of an error in that which all units share
    least: np.ndarray
    base: np.ndarray
    correlation: np.ndarray  # of the errors with those of the period before

    @classmethod
    def settled(cls, counts: np.ndarray) -> "Completion":
        """Describe counts that will not change."""
        return cls(*np.outer([1, 0, 0, 1, 0, 0], counts))


# What a fit saved before format 8 meant by the fields that it lacks.
BEFORE_FORMAT_8 = {"base": 0.0, "correlation": 1.0}


def _chains(first: np.ndarray, correlation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Continue (draw, series) standard normals through (series, period) correlations."""
    values = np.empty((correlation.shape[1], *first.shape))
    values[0] = first
    for period, link in enumerate(correlation.T[1:], 1):
        fresh = np.sqrt(1 - link**2) * rng.standard_normal(first.shape)
        values[period] = link * values[period - 1] + fresh
    return values.transpose(1, 2, 0)


class Revisions(NamedTuple):
    """The counts that will still change. Arrays are by cell, in the order of the units."""

    unit: np.ndarray
    period: np.ndarray
    reported: np.ndarray
    completion: Completion

    @classmethod
    def of(cls, newest: pd.DataFrame | None) -> "Revisions | None":
        """`newest` is as `placed` gives it."""
        if newest is None or (cells := newest[newest["is_unsettled"]]).empty:
            return None
        completion = Completion(*(cells[name].to_numpy() for name in Completion._fields))
        unit, period = cells["unit"].to_numpy(), cells["period"].to_numpy()
        return cls(unit, period, cells["reported"].fillna(0).to_numpy(), completion)

    def blocks(self, size: int, rng: np.random.Generator) -> Iterator[tuple[slice, np.ndarray]]:
        """Draw joint last versions, some whole units at a time, as their cells and (draw, cell)."""
        period, units = self.period - self.period.min(), self.unit.max() + 1
        first, of_chains = rng.normal(size=(size, units + 1)), rng.spawn(1)[0]
        links = np.ones((units, period.max() + 1))
        links[self.unit, period] = self.completion.correlation
        usual = np.ones((1, links.shape[1]))
        usual[0, np.unique(period)] = pd.Series(self.completion.correlation).groupby(period).mean()
        shared = _chains(first[:, -1:], usual, of_chains)[:, 0]
        step = max(1, _BLOCK // (size * links.shape[1]))
        for start in range(0, units, step):
            stop = min(start + step, units)
            cells = slice(*np.searchsorted(self.unit, [start, stop]))
            own = _chains(first[:, start:stop], links[start:stop], of_chains)
            mean, own_sd, shared_sd, least, base, _ = (part[cells] for part in self.completion)
            errors = own_sd * own[:, self.unit[cells] - start, period[cells]]
            errors += shared_sd * shared[:, period[cells]] - (own_sd**2 + shared_sd**2) / 2
            expected, reported = (
                np.maximum(base + (mean - base) * np.exp(errors), least),
                self.reported[cells],
            )
            kept = np.floor(np.minimum(expected, reported) + rng.random(expected.shape))
            yield cells, kept + rng.poisson((expected - reported).clip(0))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw joint last versions as (draw, cell)."""
        return np.hstack([counts for _, counts in self.blocks(size, rng)])
