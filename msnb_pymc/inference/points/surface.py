"""The likelihood of the shared parameters alone, as both point estimates climb it."""

from functools import lru_cache

import numpy as np

from ...models.model import Model
from ..grouped import laplace
from ..grouped.anchor import find_anchor
from ..optimisers import objectives, search
from ..optimisers.objectives import Objective

_STEP = 0.01  # standard errors


class Surface:
    """Per-unit quantities are integrated out exactly, and any groups by Laplace's approximation.

    Attributes
    ----------
    anchor
        In a model with groups: near the mode under `priors`.
    noise
        How far its value may fall along a step that its gradient calls for.
    least_gain, level
        A gain, and a whitened slope, that count as none.
    """

    def __init__(self, model: Model, priors: np.ndarray) -> None:
        self.anchor, self.likelihood = None, objectives.likelihood(model.blocks)
        is_rough = model.levels.size or model.spec.wander
        self.noise = 1e-3 if is_rough else 0.0
        self.least_gain, self.level = (2e-5, 2e-3) if is_rough else (1e-13, 1e-5)
        if model.levels.size:
            self.anchor = anchor = find_anchor(model, model.blocks, priors).anchor
            self._at = lru_cache(8)(lambda theta: laplace.marginal(anchor, np.array(theta)))
            self.likelihood = objectives.guarded(self._marginal)

    def _marginal(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        found = self._at(tuple(theta))
        return found.value, found.gradient.copy()

    def curvature(self, function: Objective, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Minus the Hessian of `function`, whose coordinates move the parameters along `basis`.

        With groups a gradient is dear, so steps go one way only, along the anchor's own axes.
        """
        if self.anchor is None:
            return search.curvature(function, x)
        whitened = np.linalg.solve(self.anchor.root, basis)
        values, vectors = np.linalg.eigh(whitened.T @ whitened)
        steps, here = _STEP * vectors / np.sqrt(values), function(x)[1]
        changes = np.array([here - function(x + step)[1] for step in steps.T]) @ steps
        inverse = np.linalg.inv(steps)
        return inverse.T @ (changes + changes.T) @ inverse / 2

    def with_effects(self, theta: np.ndarray) -> np.ndarray:
        """Followed by the means of the groups' effects."""
        if self.anchor is None:
            return theta
        return self.anchor.joint.natural(self._at(tuple(theta)).point)
