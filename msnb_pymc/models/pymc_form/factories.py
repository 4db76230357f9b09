"""The four models as plain PyMC models."""

from typing import Any

import pandas as pd
import pymc as pm

from ...errors import InputError
from ...notes import issue
from ..binding import bind, notes_before_fitting
from ..spec import make_spec, with_family
from .graph import to_pymc


def _build(name: str, formula: str, data: pd.DataFrame, family: str, options: dict) -> pm.Model:
    if "model" in options:
        raise InputError("A factory is one model. Choose another with msnb_pymc.fit(model=...).")
    model = bind(
        make_spec({"formula": formula, "model": with_family(name, family), **options}), data
    )
    issue(notes_before_fitting(model))
    return to_pymc(model)


def nb(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """Build a negative binomial regression as a PyMC model.

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    family : {"nb", "poisson"}, default "nb"
        The distribution of the counts outside any zero state.
    **options
        Any model options of `fit`, such as ``unit``, ``period`` and ``priors``.

    Returns
    -------
    pymc.Model
        Its observed variable ``y`` has the dims ``(unit, period)``, and one log probability for
        each unit. The coefficients ``beta`` are in the units of the data's columns.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> model = ms.nb("crashes ~ log(aadt)", roads, **keys)
    >>> "beta" in model.named_vars
    True
    """
    return _build("nb", formula, data, family, options)


def zinb_tau(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """Build the ZINB-τ model in PyMC, whose zero state has the chance logistic(τ log λ).

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    family : {"nb", "poisson"}, default "nb"
        The distribution of the counts outside any zero state.
    **options
        Any model options of `fit`, such as ``unit``, ``period`` and ``priors``.

    Returns
    -------
    pymc.Model
        Its observed variable ``y`` has the dims ``(unit, period)``, and one log probability for
        each unit. The coefficients ``beta`` are in the units of the data's columns.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> model = ms.zinb_tau("crashes ~ log(aadt)", roads, **keys)
    >>> "beta" in model.named_vars
    True
    """
    return _build("zinb-tau", formula, data, family, options)


def zinb_gamma(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """Build the ZINB-γ model in PyMC, whose zero state has its own terms after the ``|``.

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    family : {"nb", "poisson"}, default "nb"
        The distribution of the counts outside any zero state.
    **options
        Any model options of `fit`, such as ``unit``, ``period`` and ``priors``.

    Returns
    -------
    pymc.Model
        Its observed variable ``y`` has the dims ``(unit, period)``, and one log probability for
        each unit. The coefficients ``beta`` are in the units of the data's columns.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> model = ms.zinb_gamma("crashes ~ log(aadt) | lanes", roads, **keys)
    >>> "beta" in model.named_vars
    True
    """
    return _build("zinb-gamma", formula, data, family, options)


def msnb(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """Build the zero-state Markov switching model in PyMC.

    On short panels the per-unit ``p01`` and ``p10`` are integrated out, and are not variables of
    the model unless you give ``integrate=False``. `Fit.from_pymc` recovers their posterior.

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    family : {"nb", "poisson"}, default "nb"
        The distribution of the counts outside any zero state.
    **options
        Any model options of `fit`, such as ``unit``, ``period`` and ``priors``. The first two are
        needed.

    Returns
    -------
    pymc.Model
        Its observed variable ``y`` has the dims ``(unit, period)``, and one log probability for
        each unit. The coefficients ``beta`` are in the units of the data's columns.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> model = ms.msnb("crashes ~ log(aadt)", roads, **keys)
    >>> "beta" in model.named_vars
    True
    """
    return _build("msnb", formula, data, family, options)
