"""Whether all sites' counts move over time in a way that the formula lacks."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ....frames import columns
from ..baseline import Baseline, with_columns
from ..study import Study

_MOST_STRETCHES = 12
_LEVEL, _SMALLEST_SHIFT = 0.01, 0.02


def _has_own_effect(study: Study, stretch: np.ndarray) -> bool:
    """Say whether these rows are whole levels of a random intercept, as months are under
    (1|year).
    """
    panel = study.model.panel
    for group in panel.schema.count.groups:
        level = group.codes(panel.frame[panel.used])
        is_inside = stretch[panel.used] > 0
        if not group.slope and not np.isin(level[is_inside], level[~is_inside]).any():
            return True
    return False


def _new_columns(study: Study) -> dict[str, np.ndarray]:
    """For each row, a 0/1 column for each stretch of time that the count part cannot yet mimic."""
    panel = study.model.panel
    periods = panel.counts.shape[1]
    stretch = panel.row_period * min(periods, _MOST_STRETCHES) // periods
    candidates = (stretch[:, None] == np.unique(stretch[panel.used])[::-1]).astype(float)
    lacking = [
        at for at in study.unexplained(candidates) if not _has_own_effect(study, candidates[:, at])
    ]
    return {f"stretch_{at}_": candidates[:, at] for at in lacking}


def findings(study: Study, baseline: Baseline) -> Iterator[str]:
    """Wald's test of those columns, in NB with each site's level."""
    panel, period = study.model.panel, study.model.panel.period_name
    alone = study.after.any(axis=0) & ~(panel.observed & ~study.after).any(axis=0)
    if study.after[:, alone].sum() > 0.5 * study.after.sum():
        yield (
            "No untreated site has a count in most of the treated periods, so a general change "
            "over time cannot be told from the treatment, and is counted as its effect."
        )
        return
    more = _new_columns(study)
    if not more or (found := with_columns(study, baseline.model.spec.plain(), more)) is None:
        return
    wider = found.posterior
    at, covariance = np.isin(wider.model.parameters.names, list(more)), wider.estimate.covariance
    assert covariance is not None
    theta = wider.estimate.theta[0, 0, at]
    p = stats.chi2.sf(theta @ np.linalg.solve(covariance[np.ix_(at, at)], theta), len(theta))
    shift = np.ptp(np.append(wider.summary["estimate"].to_numpy()[at], 0))
    if p < _LEVEL and shift > _SMALLEST_SHIFT:
        fix = f"(1|{columns.as_groups(period)})"
        if panel.counts.shape[1] <= 3 * _MOST_STRETCHES and not columns.parts(period):
            fix = f"C({columns.as_term(period)})"
        yield (
            f"The untreated sites show a trend that the formula lacks: counts change over time "
            f"by up to {np.expm1(shift):.0%}. The CMF takes that for an effect: add {fix}."
        )
