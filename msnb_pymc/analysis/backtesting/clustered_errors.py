"""The standard error of a sum over units and periods, neither of which are independent inside."""

import numpy as np
import pandas as pd
from scipy import special

FEWEST_PERIODS = 8
_FEWEST_LAGGED = 16


def _few_clusters(size: int) -> float:
    """What makes two standard errors from `size` clusters cover as often as they seem to."""
    return float(special.stdtrit(size - 1, 0.975) / special.ndtri(0.975)) ** 2


def _variance(sums: np.ndarray, lags: int = 0) -> float:
    """Of the total of centred cluster sums, with Bartlett's weights on neighbours in order."""
    if len(sums) < 2:
        return 0.0
    own = sums @ sums
    shared = sum(2 * (1 - k / (lags + 1)) * sums[k:] @ sums[:-k] for k in range(1, lags + 1))
    return max(own, own + shared) * len(sums) / (len(sums) - 1)


def panel_error(values: pd.Series) -> float:
    """Two-way clustering by the index levels ``unit`` and ``position``, widened for few clusters.

    Each direction adds what its clusters show beyond independent cells. With many periods, a shock
    may also last into the next few.
    """
    if len(values) < 2:
        return np.nan
    centred = values - values.mean()
    independent = _variance(centred.to_numpy())
    total = independent
    for level in ("unit", "position"):
        sums = centred.groupby(level=level).sum().to_numpy()
        if len(sums) < 2:
            continue
        lasting = level == "position" and len(sums) >= _FEWEST_LAGGED
        clustered = _variance(sums, round(len(sums) ** (1 / 3)) if lasting else 0)
        total += max(clustered - independent, 0) * _few_clusters(len(sums))
    return float(np.sqrt(total))
