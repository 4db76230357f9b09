"""Levels of quantiles, and the score of a set of them."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError

# FluSight's: 0.01, 0.025, 0.05 to 0.95 by 0.05, 0.975 and 0.99.
HUB = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


def read_levels(given: str | float | Sequence[float]) -> np.ndarray:
    """Rising, from "hub", a list of numbers, or such a list as text."""
    if isinstance(given, str) and given.strip().lower() == "hub":
        return HUB
    try:
        levels = np.unique(np.array(given.split(",") if isinstance(given, str) else given, float))
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if not (levels.size and (levels > 0).all() and (levels < 1).all()):
        raise InputError(
            f"quantiles takes hub, or levels between 0 and 1 such as 0.1,0.5,0.9; not {given!r}."
        )
    return levels


def of_counts(simulated: np.ndarray, levels: Sequence[float] | np.ndarray) -> np.ndarray:
    """Along the first axis, in whole numbers."""
    return np.quantile(simulated, levels, axis=0, method="inverted_cdf").astype(np.int64)


def weighted_interval_score(quantiles: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Bracher, Ray, Gneiting and Reich's, from the (cell, level) quantiles at `HUB`.

    Over a median and central intervals, it is twice the mean pinball loss.
    """
    errors = counts[:, None] - quantiles
    return 2 * (errors * (HUB - (errors < 0))).mean(axis=1)
