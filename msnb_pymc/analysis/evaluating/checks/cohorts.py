"""How well the counts before a treatment explain which sites got it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....models.typical import typical_rows
from ..baseline import Baseline
from ..study import Study

_MOST_EDGES = 9
_WELL_EXPLAINED = 0.1  # as `Cohort.misranked`


class Cohort(NamedTuple):
    """The sites first treated in one period. Arrays are (site, earlier period)."""

    counts: np.ndarray
    expected: np.ndarray  # of a typical site, with any trend of all sites
    window: tuple[int, int]  # the periods that pick them out: all, unless some do far better
    misranked: float  # by that window: the share of pairs of one of them and a site still untreated


def _misranked(measure: np.ndarray, chosen: np.ndarray, others: np.ndarray) -> float:
    ordered = np.sort(measure[others])
    below, upto = (np.searchsorted(ordered, measure[chosen], side) for side in ("left", "right"))
    return float(1 - (below + upto).mean() / (2 * len(ordered)))


def _cohort(
    counts: np.ndarray, expected: np.ndarray, chosen: np.ndarray, others: np.ndarray
) -> Cohort:
    periods = counts.shape[1]
    edges = np.unique(np.linspace(0, periods, _MOST_EDGES).round().astype(int)).tolist()
    errors = {}
    for first, stop in combinations(edges, 2):
        seen, due = (grid[:, first:stop].sum(axis=1) for grid in (counts, expected))
        measures = (seen, seen - due, seen / due.clip(1e-9))
        errors[first, stop] = min(_misranked(measure, chosen, others) for measure in measures)
    window = min(errors, key=errors.__getitem__)
    if errors[window] >= min(_WELL_EXPLAINED, errors[0, periods] / 2):
        window = (0, periods)
    return Cohort(counts[chosen], expected[chosen], window, errors[window])


def find_cohorts(study: Study, baseline: Baseline) -> list[Cohort]:
    panel = study.model.panel
    waiting = panel.observed & ~np.logical_or.accumulate(study.after, axis=1)
    counts, expected = np.where(waiting, panel.counts, 0), np.zeros(waiting.shape)
    theta = baseline.posterior.central[None]
    expected[waiting] = typical_rows(baseline.model, theta, baseline.model.panel.cells.at(waiting))[
        0
    ]
    expected *= counts.sum(axis=0) / expected.sum(axis=0).clip(1e-300)
    began = np.where(study.after.any(axis=1), study.after.argmax(axis=1), waiting.shape[1])
    return [
        _cohort(counts[:, :start], expected[:, :start], began == start, began > start)
        for start in np.unique(began[study.sites])
    ]
