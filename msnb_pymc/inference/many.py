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
    """Fit several models to the same data.

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    models : list of str or dict, optional
        The models' names, as for `fit`, or a mapping from a label to the options that set that
        model apart. By default they are the paper's four. ``"auto"`` stands for the members of an
        ensemble that is built from the formula, which `forecast` mixes.
    executor : concurrent.futures.Executor, optional
        Runs the separate jobs in parallel. The numbers do not depend on it.
    **options
        Any options of `fit`. Each goes to the models that it applies to.

    Returns
    -------
    dict of Fit
        The fits by name, for `compare` or `forecast`. One that fails is left out with a warning,
        unless all do.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fits = ms.fit_many("crashes ~ log(aadt)", roads, models=["poisson", "nb"], seed=1)
    >>> list(fits)
    ['poisson', 'nb']
    """
    options["formula"] = formula
    known = latest(columns.tidy_frame(data), options.pop("as_of", None), options)
    jobs = make_jobs(models, options, known.rows)
    outcomes = fit_jobs(jobs, known, executor)
    issue([*known.notes, *outcomes.notes, *notes_of_all(outcomes.results)])
    if any(job.is_member for job in jobs.values()):
        return Ensemble(outcomes.results)
    return outcomes.results
