"""The log density of the counts and the effects of their groups."""

import numpy as np
from scipy import sparse

from ...kernels.regression import Blocks
from ...models.model import Model
from ..optimisers import objectives
from .curvature import Curvature


class Joint:
    """A point holds the shared parameters, the free effects of `Structure`, and any logits."""

    def __init__(self, model: Model, blocks: Blocks) -> None:
        self.model, self.blocks, self.structure = model, blocks, model.levels.structure
        self.curvature, self._likelihood = Curvature(model, blocks), objectives.likelihood(blocks)
        self._gathering = sparse.csr_array(self.structure.basis.T)
        self.size = model.parameters.size
        self.free = slice(self.size, self.size + len(self.structure.sd_at))
        self._effects = slice(self.size, self.size + model.levels.size)
        self._has_field = self.structure.tied.any()

    def use_threads(self, threads: int) -> None:
        """Use so many threads for each value from now on, in place of all cores."""
        self._likelihood = objectives.likelihood(self.blocks, threads)

    def natural(self, point: np.ndarray) -> np.ndarray:
        """Return the point with the effects themselves, as the kernels take it.

        There may be a column for each.
        """
        if not self._has_field:
            return point
        effects = self.structure.basis @ point[self.free]
        return np.concatenate([point[: self.size], effects, point[self.free.stop :]])

    def of_theta(self, theta: np.ndarray) -> np.ndarray:
        """Return the inverse of `natural`, with no logits."""
        square = sparse.csc_array(self._gathering @ self.structure.basis)
        free = sparse.linalg.spsolve(square, self._gathering @ theta[self.size :])
        return np.r_[theta[: self.size], free]

    def pulled(self, gradient: np.ndarray) -> np.ndarray:
        """Return a gradient in the `natural` point, as one in the point."""
        if not self._has_field:
            return gradient
        by_free = self._gathering @ gradient[self._effects]
        return np.concatenate([gradient[: self.size], by_free, gradient[self._effects.stop :]])

    def by_sd(self, values: np.ndarray) -> np.ndarray:
        """Values of the free effects, summed at the position of each one's sd."""
        return np.bincount(self.structure.sd_at, values, self.size)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the density, without log y!, powers of 2π or the shared parameters' prior."""
        value, gradient = self._likelihood(self.natural(point))
        gradient, log_sd, free = (
            self.pulled(gradient),
            point[self.structure.sd_at],
            point[self.free],
        )
        pull = (self.structure.precision @ free if self._has_field else free) * np.exp(-2 * log_sd)
        gradient[self.free] -= pull
        gradient[: self.size] += self.by_sd(pull * free - 1)
        return value + (self.structure.log_determinant - pull @ free) / 2 - log_sd.sum(), gradient

    def prior_precision(self, point: np.ndarray) -> sparse.csr_array:
        weights = sparse.diags_array(np.exp(-2 * point[self.structure.sd_at]))
        return sparse.csr_array(weights @ self.structure.precision)

    def information(self, point: np.ndarray) -> sparse.csr_array:
        """Return what the counts add to `prior_precision`."""
        of_effects = self.curvature.information(self.natural(point))
        return sparse.csr_array(self._gathering @ of_effects @ self.structure.basis)
