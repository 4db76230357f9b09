"""The likelihood of the shared parameters alone, as both point estimates climb it."""

from functools import lru_cache

import numpy as np

from ...models.model import Model
from ..grouped import laplace
from ..grouped.anchor import find_anchor
from ..optimisers import objectives


class Surface:
    """Per-unit quantities are integrated out exactly, and any groups by Laplace's approximation.

    Attributes
    ----------
    anchor
        In a model with groups: near the mode under `priors`.
    step, wide_step, least_gain
        The length of a difference that gives its curvature, the same in standard errors, and the
        gain that its noise hides.
    """

    def __init__(self, model: Model, priors: np.ndarray) -> None:
        self.anchor, self.likelihood = None, objectives.likelihood(model.blocks)
        is_exact = not (model.levels.size or model.spec.wander)
        self.step, self.wide_step = (1e-4, 1e-4) if is_exact else (1e-3, 0.05)
        self.least_gain = 1e-13 if is_exact else 1e-6
        if model.levels.size:
            self.anchor = anchor = find_anchor(model, model.blocks, priors).anchor
            self._at = lru_cache(8)(lambda theta: laplace.marginal(anchor, np.array(theta)))
            self.likelihood = objectives.guarded(self._marginal)

    def _marginal(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        found = self._at(tuple(theta))
        return found.value, found.gradient.copy()

    def with_effects(self, theta: np.ndarray) -> np.ndarray:
        """Followed by the means of the groups' effects."""
        if self.anchor is None:
            return theta
        return self.anchor.joint.natural(self._at(tuple(theta)).point)
