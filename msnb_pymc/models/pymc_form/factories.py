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
    """Negative binomial regression, or Poisson with ``family="poisson"``.

    `options` are the model options of `msnb_pymc.fit`. The observed variable ``y`` has dims
    ``(unit, period)`` and one log probability a unit; ``beta`` is in the user's units.
    """
    return _build("nb", formula, data, family, options)


def zinb_tau(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """ZINB-τ: P(zero state) = logistic(τ log λ). Arguments as for `nb`."""
    return _build("zinb-tau", formula, data, family, options)


def zinb_gamma(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """ZINB-γ: P(zero state) = logistic(Zγ), with Z after the formula's ``|``. See `nb`."""
    return _build("zinb-gamma", formula, data, family, options)


def msnb(formula: str, data: pd.DataFrame, *, family: str = "nb", **options: Any) -> pm.Model:
    """The zero-state Markov switching model, which needs ``unit`` and ``period``. See `nb`.

    On short panels the per-unit ``p01`` and ``p10`` are integrated out and are not variables of
    the model, unless ``integrate=False``. `Fit.from_pymc` recovers their posterior.
    """
    return _build("msnb", formula, data, family, options)
