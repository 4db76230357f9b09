"""Whether a table's own counts could be followed by periods in which nothing is counted."""

import numpy as np
from scipy import signal, special

_NO_ACCIDENT = 0.003
_MANY = 20  # units with a case, which do not all fall silent at once
_MEMORIES = (0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 1.0)  # the weight that a count keeps for a period
_FLOORS = np.geomspace(1e-4, 0.3, 6)[:, None, None]  # the share of the level that never fades
_SIZES = np.geomspace(0.1, 300, 12)[:, None]  # of the negative binomial: 1 / alpha


def _chance(totals: np.ndarray, silent: int) -> float:
    """That `silent` zeros follow these totals, which are in the order of time and not all zero.

    Each total is negative binomial about a fading mean of those before it. The answer averages
    over how fast that fades and how dispersed the totals are, as far as they show either. So a
    steady series cannot fall silent, and an epidemic that has dwindled can, for a whole summer.
    """
    counts = np.append(totals[(totals > 0).argmax() :], np.zeros(silent))
    earlier, later = counts[:-1], counts[1:]
    ways = special.gammaln(later + _SIZES) - special.gammaln(_SIZES)
    before, throughout = [], []
    for memory in _MEMORIES:
        sums, weights = signal.lfilter([1], [1, -memory], [earlier, np.ones(len(earlier))])
        means = (1 - _FLOORS) * sums / weights + _FLOORS * totals.mean()
        terms = ways - later * np.log1p(_SIZES / means) - _SIZES * np.log1p(means / _SIZES)
        before.append(terms[..., :-silent].sum(axis=-1))
        throughout.append(terms.sum(axis=-1))
    return float(np.exp(special.logsumexp(throughout) - special.logsumexp(before)))


def _has_precedent(totals: np.ndarray, silent: int) -> bool:
    """Whether as long a silence once began about as abruptly, as a closed season does."""
    busy = np.flatnonzero(totals)
    before_silences = totals[busy[:-1][np.diff(busy) > silent]]
    return bool((2 * before_silences >= totals[-1]).any())


def could_be_real(counts: np.ndarray, periods: np.ndarray, silent: int) -> bool:
    """That `silent` periods without an event follow these counts, which may be NaN.

    In an epidemic the totals swing widely, and the number of units with a case says more.
    """
    places = np.unique(periods, return_inverse=True)[1]
    totals = np.bincount(places, np.nan_to_num(counts, posinf=0).clip(0))
    if not totals.any() or _has_precedent(totals, silent):
        return True
    affected = np.bincount(places, counts > 0)
    if affected[-1] >= _MANY:
        return False
    return min(_chance(totals, silent), _chance(affected, silent)) > _NO_ACCIDENT
