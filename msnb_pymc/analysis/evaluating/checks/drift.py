"""Whether treated sites were moving away from the others before their treatment.

Choosing sites for their total over some window raises that total, and says nothing about how it is
split among the window's periods. So the test looks for a slope within the window, within the time
before it and within the time after it, each given the site's total there.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import stats

from .cohorts import Cohort

_LEVEL = 0.02


def _slopes(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each site's score for a slope in time given its total, and that score's Poisson variance."""
    time = np.arange(counts.shape[1])
    share = expected / expected.sum(axis=1, keepdims=True).clip(1e-300)
    centred = time - (share @ time)[:, None]
    return np.array(
        [(centred * counts).sum(axis=1), (centred**2 * share).sum(axis=1) * counts.sum(axis=1)]
    )


def _of_cohort(cohort: Cohort) -> np.ndarray:
    edges = [0, *cohort.window, cohort.counts.shape[1]]
    stretches = [slice(first, stop) for first, stop in pairwise(edges)]
    return np.sum([_slopes(cohort.counts[:, at], cohort.expected[:, at]) for at in stretches], 0)


def findings(cohorts: list[Cohort]) -> Iterator[str]:
    scores, information = np.concatenate([_of_cohort(cohort) for cohort in cohorts], axis=1)
    score, variance = scores.sum(), max(scores @ scores, information.sum())
    if variance > 0 and 2 * stats.norm.sf(abs(score) / np.sqrt(variance)) < _LEVEL:
        slope = score / information.sum()
        yield (
            "Before their treatment, the treated sites were already drifting apart: their counts "
            f"were {'rising' if slope > 0 else 'falling'} by about {abs(np.expm1(slope)):.0%} a "
            "period against the others', which choosing them for high counts does not explain. "
            f"If that went on, the CMF is too {'high' if slope > 0 else 'low'}. Look for a "
            "missing covariate."
        )
