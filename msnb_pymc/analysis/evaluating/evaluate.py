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

    The crash modification factor (CMF) is the treated rows' crashes, over what they would have
    been. That is learned from the untreated rows, by the formula and a level for each site.

    Parameters
    ----------
    formula : str
        The counts and their terms. Put ``C(year)`` in it, so that a general trend is not taken for
        an effect. With ``mvbind(KA, B, C, O)`` before the ``~``, each outcome gets its own CMF.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    unit, period : str
        The columns that name the sites and the periods.
    treated : str, optional
        The column that is 1 in treated rows, or a condition such as ``"year >= opened"``. Sites may
        be treated in different periods.
    model : str, default "nb"
        The model of the untreated counts, as for `fit`.
    built : str, optional
        In place of `treated`, the column with the period of each site's works, which is left out.
        An empty cell means never.
    by : str, optional
        A column with the kind of site or of treatment, for a CMF of each.
    route, at : str, optional
        The columns of each site's route and milepost. Untreated groups that lie as the treated
        sites do then check the interval, and widen it if they must.
    project : str, optional
        In place of those, the corridor or area of every site, treated or not. The option
        ``neighbours`` serves too.
    outcome : str, optional
        What is counted, such as ``"fatal crashes"``, if the column's name does not say.
    weight : dict, optional
        What one event of each outcome of ``mvbind`` is worth, as in ``{"KA": 4_900_000}``. An
        outcome that is not named then weighs nothing.
    **options
        Any options of `fit`. Sites' levels drift over time where the data show that they do, unless
        ``wander`` settles it.

    Returns
    -------
    Evaluation or Evaluations
        The CMF, with the empirical Bayes and naive ones beside it. A formula with ``mvbind`` gives
        one for each outcome.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> roads["built"] = roads["year"].median()
    >>> roads["built"] = roads["built"].where(roads.index < 200)  # the first 40 segments
    >>> study = ms.evaluate("crashes ~ log(aadt)", roads, built="built", method="map", **keys)
    >>> list(study.table.index)
    ['cmf', 'empirical_bayes', 'naive']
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
