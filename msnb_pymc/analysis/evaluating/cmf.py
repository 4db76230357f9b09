"""An estimate with its uncertainty, by whichever method."""

from typing import NamedTuple

import numpy as np

from ...inference.results.averages import INTERVAL


class Factor(NamedTuple):
    estimate: float = np.nan
    sd: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @classmethod
    def of_draws(cls, draws: np.ndarray, estimate: float) -> "Factor":
        lower, upper = np.quantile(draws, INTERVAL).tolist()
        return cls(float(estimate), float(draws.std(ddof=1)), lower, upper)
