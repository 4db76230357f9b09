"""Whether treated sites were moving away from the others before their treatment.

Choosing sites for their total over some window raises that total, and says nothing about how it is
split among the window's periods. So the test looks for a slope within the window, within the time
before it and within the time after it, each given the site's total there.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
from scipy import stats

from ...inference.posterior import Posterior
from ...models.typical import typical_rows
from .study import Study

_LEVEL = 0.02
_MOST_EDGES = 9
_WELL_EXPLAINED = 0.1  # the share of pairs of a chosen and another site that are ranked wrongly


def _misranked(measure: np.ndarray, chosen: np.ndarray, others: np.ndarray) -> float:
    ordered = np.sort(measure[others])
    below, upto = (np.searchsorted(ordered, measure[chosen], side) for side in ("left", "right"))
    return float(1 - (below + upto).mean() / (2 * len(ordered)))


def _window(
    counts: np.ndarray, expected: np.ndarray, chosen: np.ndarray, others: np.ndarray
) -> tuple[int, int]:
    """The periods whose counts pick out the chosen sites: all, unless some do far better."""
    periods = counts.shape[1]
    edges = np.unique(np.linspace(0, periods, _MOST_EDGES).round().astype(int)).tolist()
    errors = {}
    for first, stop in combinations(edges, 2):
        seen, due = (grid[:, first:stop].sum(axis=1) for grid in (counts, expected))
        measures = (seen, seen - due, seen / due.clip(1e-9))
        errors[first, stop] = min(_misranked(measure, chosen, others) for measure in measures)
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < min(_WELL_EXPLAINED, errors[0, periods] / 2) else (0, periods)


def _slopes(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each site's score for a slope in time given its total, and that score's Poisson variance."""
    time = np.arange(counts.shape[1])
    share = expected / expected.sum(axis=1, keepdims=True).clip(1e-300)
    centred = time - (share @ time)[:, None]
    return np.array(
        [(centred * counts).sum(axis=1), (centred**2 * share).sum(axis=1) * counts.sum(axis=1)]
    )


def findings(study: Study, posterior: Posterior) -> Iterator[str]:
    panel = study.model.panel
    waiting = panel.observed & ~np.logical_or.accumulate(study.after, axis=1)
    counts, expected = np.where(waiting, panel.counts, 0), np.zeros(waiting.shape)
    theta = posterior.theta.mean(axis=0, keepdims=True)
    expected[waiting] = typical_rows(study.model, theta, panel.cells.at(waiting))[0]
    expected *= counts.sum(axis=0) / expected.sum(axis=0).clip(1e-300)  # any trend of all sites
    began = np.where(study.after.any(axis=1), study.after.argmax(axis=1), waiting.shape[1])
    scores = np.zeros((2, len(began)))
    for start in np.unique(began[study.sites]):
        chosen = began == start
        edges = [0, *_window(counts[:, :start], expected[:, :start], chosen, began > start), start]
        for first, stop in pairwise(edges):
            scores[:, chosen] += _slopes(counts[chosen, first:stop], expected[chosen, first:stop])
    score, variance = scores[0].sum(), max(scores[0] @ scores[0], scores[1].sum())
    if variance > 0 and 2 * stats.norm.sf(abs(score) / np.sqrt(variance)) < _LEVEL:
        slope = score / scores[1].sum()
        yield (
            f"Before their treatment, the treated sites' counts were already "
            f"{'rising' if slope > 0 else 'falling'} by about {abs(np.expm1(slope)):.0%} a period "
            "against the others', which choosing them for high counts does not explain. If that "
            f"went on, the CMF is too {'high' if slope > 0 else 'low'}. "
            "Look for a missing covariate."
        )
