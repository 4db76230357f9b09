"""One number for the draws of an expected count, where their plain mean may not exist.

A random intercept multiplies an expected count by exp(σ²/2), whose posterior mean is infinite: the
average of its draws is set by the largest, and differs from seed to seed.
"""

import numpy as np

INTERVAL = (0.025, 0.975)
_GROUPS = 11
_FARTHEST = 3  # widths of the interval beyond its end; a normal draw would be 13 sd out


def centre(draws: np.ndarray, unbounded: bool) -> np.ndarray:
    """Along the first axis: the median if the mean is `unbounded`, else the mean.

    A wild draw, as a coefficient that only its prior holds can give, is drawn in first.
    """
    if unbounded:
        return np.median(draws, axis=0).astype(float)
    lower, upper = np.quantile(draws, INTERVAL, axis=0)
    reach = _FARTHEST * (upper - lower)
    return draws.clip(lower - reach, upper + reach).mean(axis=0, dtype=float)


class UnitMeans:
    """Expected counts of particular units, gathered from `Posterior.for_means` a chunk at a time.

    If they are `unbounded`, each is the posterior median of the unit's mean rate in the count
    state, times the mean of what turns that rate into the count. Under `feedback` a few
    exploding simulations could carry any mean, so it is the median of some groups' means.
    """

    def __init__(
        self, draws: int, units: int, values: int, unbounded: bool, feedback: bool = False
    ) -> None:
        groups = _GROUPS if feedback and draws >= _GROUPS**2 else 1
        self._group, self._unbounded = np.arange(draws) % groups, unbounded
        self._rates = np.full((draws if unbounded else 0, units), np.nan)
        self._sums, self._unit = np.zeros((groups, values)), np.zeros(values, dtype=int)

    def add(
        self,
        at: np.ndarray,
        slots: np.ndarray,
        unit: np.ndarray,
        rate: np.ndarray,
        mean: np.ndarray,
    ) -> None:
        """Draws `at` of the values in `slots`, as (draw, slot). A unit's first `rate` is kept."""
        if self._unbounded:
            place = np.ix_(at, unit)
            first = np.where(np.isnan(self._rates[place]), rate.clip(1e-300), self._rates[place])
            self._rates[place], self._unit[slots] = first, unit
            mean = mean / first
        for group, sums in enumerate(self._sums):
            sums[slots] += mean[self._group[at] == group].sum(axis=0)

    def result(self) -> np.ndarray:
        means = np.median(self._sums / np.bincount(self._group)[:, None], axis=0)
        return means * np.median(self._rates, axis=0)[self._unit] if self._unbounded else means
