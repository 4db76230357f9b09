"""Fitting several models to the same data."""

from concurrent.futures import Executor
from typing import Any

import pandas as pd

from ..frames import columns
from ..models.spec import PAPER_MODELS
from ..notes import issue
from ..versions.latest import latest
from .ensemble import Ensemble
from .fitting import Models, fit_jobs, make_jobs, notes_of_all
from .results.fit import Fit


def fit_many(
    formula: str,
    data: pd.DataFrame,
    *,
    models: Models = PAPER_MODELS,
    executor: Executor | None = None,
    **options: Any,
) -> dict[str, Fit]:
    """Fit several models to the same data, ready for `compare`.

    Parameters
    ----------
    models
        Names, which may end in ``+pooled``, ``+unit``, ``+ri`` (random intercept) or ``+wander``;
        or a mapping from a label to the options of `fit` that set that model apart. ``"auto"``
        stands for an ensemble built from the formula, which `forecast` mixes. Its direct
        members are those for one period ahead, and `forecast` fits them for later ones.
    executor
        Any ``concurrent.futures`` executor. The numbers do not depend on it.
    **options
        As for `fit`. Each goes to the models that it applies to.

    Returns
    -------
    The fits by name. One that fails is left out with a warning, unless all do.
    """
    options["formula"] = formula
    known = latest(columns.tidy_frame(data), options.pop("as_of", None), options)
    jobs = make_jobs(models, options, known.rows)
    outcomes = fit_jobs(jobs, known, executor)
    issue([*known.notes, *outcomes.notes, *notes_of_all(outcomes.results)])
    if any(job.is_member for job in jobs.values()):
        return Ensemble(outcomes.results)
    return outcomes.results
