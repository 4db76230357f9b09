"""The before-after study, as users ask for it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import InputError
from ...formulas.outcomes import split_outcomes
from ...frames import columns
from ...inference.fitting import make_job
from ...notes import issue
from ...versions.latest import latest
from ..severities.outcomes import read_outcomes, refuse_weights
from .evaluation import Design, Evaluation, judge
from .outcome import Outcome
from .several import Evaluations, judge_each
from .shapes import Location, check_location


def evaluate(
    formula: str,
    data: pd.DataFrame,
    *,
    unit: str,
    period: str,
    treated: str | None = None,
    model: str = "nb",
    built: str | None = None,
    by: str | None = None,
    route: str | None = None,
    at: str | None = None,
    project: str | None = None,
    outcome: str | None = None,
    weight: Mapping[str, float] | None = None,
    **options: Any,
) -> Evaluation | Evaluations:
    """Estimate what a treatment did, from treated and untreated sites before and after it.

    The crash modification factor (CMF) is the treated rows' crashes over what they would have been.
    That is learned from untreated cells alone, by `formula` and a level for each site. Put
    ``C(year)`` in the formula, so that a general trend is not taken for an effect. The naive ratio
    and Hauer's empirical Bayes are given beside it.

    Parameters
    ----------
    treated
        The column that is 1 in treated rows, or a condition such as ``"year >= opened"``. Sites
        may be treated in different periods.
    built
        In place of `treated`, the column with the period of each site's works, which is left out.
        An empty cell means never. ``treated="year > built"`` says the same.
    by
        A column with the kind of site or of treatment, for a CMF of each.
    route, at, project
        Where sites lie: their route and milepost; or else the corridor or area of every site,
        treated or not; or else the option ``neighbours``. Placebos then take the treated sites'
        shape, and their scatter widens the interval.
    outcome
        What is counted, such as ``"fatal crashes"``, if the column's name does not say.
    **options
        As for `fit`. If most sites have three periods, levels wander where the untreated cells
        show that they do. ``wander=True`` or ``False`` settles it.
    """
    if options.get("random_intercept") is False:
        raise InputError("evaluate needs the random intercept: it is what allows for chance highs.")
    several = split_outcomes(formula)
    first = formula if several is None else several.formula_of(several.names[0])
    options |= {"formula": first, "unit": unit, "period": period, "model": model}
    data = latest(columns.tidy_frame(data), options.pop("as_of", None), options).rows
    job = make_job(options)
    design = Design(treated, built, by, Location(route, at, project), options.get("wander") is None)
    check_location(design.location, data)
    result: Evaluation | Evaluations
    if several is None:
        refuse_weights(weight)
        study = design.study(job.spec, data)
        counted = Outcome.of(study.model.panel.schema.response, outcome)
        result = judge(study, data, design, job.settings, counted, as_written=study)
    else:
        result = judge_each(read_outcomes(several, data, weight), data, job, design, outcome)
    issue(result.warnings)
    return result
