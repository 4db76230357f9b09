"""The Highway Safety Manual's estimate of each site's crashes in the next period."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...panel.panel import Panel
from ..forecasting.coming_rows import Future, plan
from ..forecasting.paths import expected_ahead
from ..spf import Spf


class EmpiricalBayes(NamedTuple):
    """Each array has a value for each site that is ranked."""

    expected: np.ndarray
    predicted: np.ndarray  # from the covariates alone


def next_period(panel: Panel, future_rows: pd.DataFrame | None) -> Future:
    """Lay out the sites' next period. Under C(year) it has the effect of the last year."""
    return plan(panel, 1, future_rows, holds_period_effect=True)


def empirical_bayes(spf: Spf, future_rows: pd.DataFrame | None) -> EmpiricalBayes:
    """A site that is new in `future_rows` has the SPF's prediction."""
    future = next_period(spf.posterior.model.panel, future_rows)
    factors = np.append(spf.factors, np.ones(len(future.units) - len(spf.alpha)))
    predicted = expected_ahead(spf.posterior, future, 1)
    return EmpiricalBayes(predicted * factors[future.script.unit[future.wanted]], predicted)
