"""A model with nothing to estimate, such as a published safety performance function."""

import numpy as np

from ...models import per_unit
from ...models.model import Model
from ..estimate import Estimate


def as_given(model: Model) -> Estimate:
    """Return an estimate with no parameters, and the likelihood of the counts."""
    info = {
        "seconds": 0.0,
        "log_likelihood": float(per_unit.log_likelihood(model, np.zeros((1, 0))).sum()),
        "converged": True,
        "at_zero": [],
        "undetermined": [],
        "zero_part_vanished": False,
    }
    return Estimate(np.zeros((1, 1, 0)), covariance=np.zeros((0, 0)), info=info)
