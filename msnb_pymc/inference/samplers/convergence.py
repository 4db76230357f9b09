"""Whether chains agree, and how many draws they are worth."""

import numpy as np

RHAT_LIMIT, ESS_LIMIT = 1.01, 400


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of (chain, draw, ...). One chain is cut in two."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, *draws.shape[2:])
    with np.errstate(all="ignore"):
        return tuple(
            measure(draws, chain_axis=0, draw_axis=1)
            for measure in (array_stats.rhat, array_stats.ess)
        )


def psrf(draws: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's potential scale reduction factor of (chain, draw, ...)."""
    chains, length = draws.shape[:2]
    if chains < 2:
        return np.full(draws.shape[2:], np.nan)
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), draws.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(all="ignore"):
        return np.sqrt((length - 1) / length + (chains + 1) / chains * between / within)
