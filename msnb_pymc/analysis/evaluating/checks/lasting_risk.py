"""Whether treated sites may have been chosen for a lasting risk that the data do not hold.

The model takes a treated site's high counts partly for chance. That is right if the counts
chose it, and wrong if an engineer's knowledge did. The counts cannot tell the two apart, so where
they explain the choice poorly, the answer under the other assumption is given too.
"""

from collections.abc import Iterator

import numpy as np

from ..answer import Answer, effect_of
from ..baseline import Baseline, with_columns
from ..counterfactual import expect
from ..study import Study
from .cohorts import Cohort

_BY_COUNTS, _PARTLY_BY_COUNTS = 0.05, 0.15  # as `Cohort.misranked`
_SMALLEST_SHIFT = 0.5  # of the CMF, in its sds
_TERM = "ever_treated_"


def findings(
    study: Study, baseline: Baseline, cohorts: list[Cohort], answer: Answer
) -> Iterator[str]:
    sizes, panel = [len(cohort.counts) for cohort in cohorts], study.model.panel
    misranked = np.average([cohort.misranked for cohort in cohorts], weights=sizes)
    ever = np.isin(panel.row_unit, study.sites).astype(float)
    if study.unexplained(ever[:, None]).size == 0:
        if misranked <= _PARTLY_BY_COUNTS:
            yield (
                "The formula gives the treated sites a level of their own, yet they seem chosen "
                "for their high counts. Then the fall from those chance highs is taken for an "
                "effect. Take out the term that marks them."
            )
        return
    if misranked <= _BY_COUNTS:
        return
    if (wider := with_columns(study, baseline.model.spec, {_TERM: ever})) is None:
        return
    level = wider.posterior.summary.loc[_TERM]
    if not abs(level["estimate"]) > 2.58 * level["sd"]:
        return
    cmf, other = answer.effect.cmf, effect_of(study, expect(study, wider), answer.scale).cmf
    if abs(other.estimate - cmf.estimate) > _SMALLEST_SHIFT * cmf.sd:
        yield (
            f"The treated sites stand at {np.exp(level['estimate']):.1f} times the level of "
            "similar untreated ones, and their counts alone do not explain why they were chosen. "
            "If it was for a lasting difference that the formula lacks, the CMF is "
            f"{other.estimate:.2f} ({other.lower:.2f} to {other.upper:.2f}) instead. To assume "
            "that, add to the formula a column that is 1 in all rows of the treated sites."
        )
