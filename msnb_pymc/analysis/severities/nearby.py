"""How many crashes the rest of a site's route has had, against what was predicted for it."""

import numpy as np
import pandas as pd

# The distances at which a site's weight falls by a factor of e, in usual spacings between sites.
# For half-mile windows they are half a mile and five miles.
REACHES = (1, 10)
_PRIOR_COUNT = 1.0  # added to both counts, so that a site with nothing near it has a ratio of 1


def _from_behind(values: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """Add up all earlier rows, each multiplied by the decays of the gaps that lie between."""
    sums = np.zeros((len(values), decay.shape[1], values.shape[1]))
    for at in range(1, len(values)):
        sums[at] = (sums[at - 1] + values[at - 1]) * decay[at - 1, :, None]
    return sums


def usual_spacing(places: pd.DataFrame) -> float:
    """Return the median distance between the middles of sites that follow each other."""
    middles = places.assign(middle=(places["begin"] + places["end"]) / 2).sort_values("middle")
    gaps = middles.groupby("route")["middle"].diff()
    return float(gaps[gaps > 0].median()) if (gaps > 0).any() else 1.0


def log_ratios(places: pd.DataFrame, observed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Give the log of observed over predicted near each site, for each reach and outcome.

    The counts are (site, outcome). A site's own are left out, and one with no place gets zeros.
    """
    route = pd.factorize(places["route"])[0]
    middle = ((places["begin"] + places["end"]) / 2).to_numpy()
    order = np.lexsort((middle, route))
    order = order[route[order] >= 0]
    gaps = np.where(np.diff(route[order]) == 0, np.diff(middle[order]), np.inf)
    decay = np.exp(-gaps[:, None] / (usual_spacing(places) * np.array(REACHES)))
    values = np.hstack([observed, predicted])[order]
    sums = _from_behind(values, decay) + _from_behind(values[::-1], decay[::-1])[::-1]
    near_observed, near_predicted = np.split(sums + _PRIOR_COUNT, 2, axis=2)
    ratios = np.zeros((len(places), len(REACHES) * observed.shape[1]))
    ratios[order] = np.log(near_observed / near_predicted).reshape(len(order), ratios.shape[1])
    return ratios
