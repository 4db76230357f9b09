"""Whether chains agree, and how many draws they are worth."""

import numpy as np
from scipy.special import ndtri

RHAT_LIMIT, ESS_LIMIT = 1.01, 400


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Blom's, of each parameter's ranks. ArviZ's own loop takes a tenth of a small fit's time."""
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(-1, *draws.shape[2:]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of (chain, draw, ...). One chain is cut in two."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, *draws.shape[2:])
    if draws.shape[1] % 2:
        draws = np.delete(draws, draws.shape[1] // 2, axis=1)  # it is in neither half
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        bulk = _normal_scores(draws)
        tails = _normal_scores(np.abs(draws - np.median(draws, axis=(0, 1))))
        rhats = [array_stats.rhat(scores, method="split", **axes) for scores in (bulk, tails)]
        return np.fmax(*rhats), array_stats.ess(bulk, method="mean", **axes)


def psrf(draws: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's potential scale reduction factor of (chain, draw, ...)."""
    chains, length = draws.shape[:2]
    if chains < 2:
        return np.full(draws.shape[2:], np.nan)
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), draws.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(all="ignore"):
        return np.sqrt((length - 1) / length + (chains + 1) / chains * between / within)
