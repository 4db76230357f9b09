"""The chance that a series is in an outbreak, and the count at which that raises an alarm.

Each series is a two-state Markov chain, which is filtered and never smoothed. Its constants are
set, since learned ones make outbreaks last too long and take up slow drifts.
"""

import numpy as np
from scipy.special import expit, logit

from .counts import log_pmf

BEGINS, _GOES_ON = 0.01, 0.6
# A higher chance has raised its alarm. Carried on, it would raise more once the outbreak is over.
_MOST_CARRIED = 0.1
_SDS, _CV = 2, 0.55  # the mean of an outbreak's extra cases, and how much that varies
_HALVINGS = 40


def log_ratio(counts: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return how much likelier each count is in an outbreak. It never falls as the count rises."""
    extra = _SDS * np.sqrt(variance + 0.5)
    raised = np.maximum(variance + extra + (_CV * extra) ** 2, (mean + extra) * variance / mean)
    counts = np.maximum(counts, np.floor(mean - np.sqrt(variance)))
    return log_pmf(counts, mean + extra, raised) - log_pmf(counts, mean, variance)


def log_odds_before(score: np.ndarray) -> np.ndarray:
    """From the log odds of an outbreak in one period, find those in the next, before its count."""
    chance = np.minimum(expit(score), _MOST_CARRIED)
    return logit(BEGINS + chance * (_GOES_ON - BEGINS))


def least_to_alarm(
    before: np.ndarray, mean: np.ndarray, variance: np.ndarray, cutoff: float
) -> np.ndarray:
    """Find the least count above the mean whose score passes the cutoff."""
    low, high = np.floor(mean), np.ceil(mean + 100 * np.sqrt(variance) + 1000)
    for _ in range(_HALVINGS):
        if not (high - low > 1).any():
            break
        middle = np.ceil((low + high) / 2)
        passes = before + log_ratio(middle, mean, variance) > cutoff
        low, high = np.where(passes, low, middle), np.where(passes, middle, high)
    return high
