"""One number for the draws of an expected count, where their plain mean may not exist.

A normal effect multiplies an expected count by exp(σ²/2), whose posterior mean is infinite: the
average of its draws is set by the largest, and differs from seed to seed.
"""

import numpy as np

from ...models.model import Model

INTERVAL = (0.025, 0.975)
_FARTHEST = 3  # widths of the interval beyond its end; a normal draw would be 13 sd out


def is_unbounded(model: Model) -> bool:
    return "unit_effect" in model.latent or model.levels.size > 0


def centre(draws: np.ndarray, unbounded: bool, tame: float | None = None) -> np.ndarray:
    """Along the first axis: the median if the mean is `unbounded`, else the mean.

    A wild draw, as from a series that explodes or a coefficient that only its prior holds, is
    drawn in first. One up to `tame` is never wild, however rare.
    """
    if unbounded:
        return np.median(draws, axis=0).astype(float)
    lower, upper = np.quantile(draws, INTERVAL, axis=0)
    reach = _FARTHEST * (upper - lower)
    highest = upper + reach if tame is None else np.maximum(upper + reach, tame)
    return draws.clip(lower - reach, highest).mean(axis=0, dtype=float)


class UnitMeans:
    """Expected counts of particular units, gathered from `Posterior.for_means` a chunk at a time.

    If they are `unbounded`, each is the posterior median of the unit's mean rate in the count
    state, times the mean of what turns that rate into the count. Where simulated counts feed back,
    a few series that explode could carry any mean, so it is their `centre`, with `tame` as there.
    """

    def __init__(
        self, draws: int, units: int, values: int, unbounded: bool, tame: float | None = None
    ) -> None:
        self._draws, self._unbounded, self._tame = draws, unbounded, tame
        self._rates = np.full((draws if unbounded else 0, units), np.nan)
        self._means = np.zeros((1, values)) if tame is None else np.zeros((draws, values), "f4")
        self._unit = np.zeros(values, dtype=int)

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
        if self._tame is None:
            self._means[0, slots] += mean.sum(axis=0) / self._draws
        else:
            self._means[np.ix_(at, slots)] = mean.clip(max=1e30)

    def result(self) -> np.ndarray:
        level = np.median(self._rates, axis=0)[self._unit] if self._unbounded else 1.0
        means = self._means * level
        return means[0] if self._tame is None else centre(means, False, self._tame)
