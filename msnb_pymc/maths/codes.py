"""The negative numbers that stand, in an array of counts, for a cell outside the likelihood.

A *given* count is known but cannot be modelled, because a lag in its row is unknown. The
likelihood is conditional on it: whether it is zero updates the state, and its own probability is
left out.
"""

import numpy as np

UNOBSERVED, GIVEN_ZERO, GIVEN_POSITIVE = -1, -2, -3


def encode(modelled: np.ndarray, known: np.ndarray) -> np.ndarray:
    """One array from two that are -1 where a count is not modelled, and where it is not known."""
    given = (modelled < 0) & (known >= 0)
    return np.where(given, np.where(known > 0, GIVEN_POSITIVE, GIVEN_ZERO), modelled)
