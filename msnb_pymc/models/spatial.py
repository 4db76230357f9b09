"""The intrinsic autoregression of `spatial()`.

In each connected part it sums to 0, and its variances have a geometric mean of 1. A unit without a
neighbour is a standard normal of its own (Freni-Sterrantino, Ventrucci and Rue, 2018).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..kernels.cholesky import Cholesky


class Field:
    """The effects are ``basis @ free``, where `free` is normal with this `precision`."""

    def __init__(self, weights: sparse.csr_array) -> None:
        """A link that goes one way counts both ways."""
        links = sparse.csr_array(weights.maximum(weights.T))
        self._part = part = csgraph.connected_components(links, directed=False)[1]
        self._sizes = sizes = np.bincount(part)
        self._alone = alone = sizes[part] == 1
        laplacian = sparse.csr_array(csgraph.laplacian(links))
        # Tying down one unit of each part changes the effects only by that part's mean.
        tied = np.isin(np.arange(len(part)), np.unique(part, return_index=True)[1])
        self._tied = Cholesky(laplacian + sparse.diags_array(tied * 1.0))
        with_mean = self._tied.solve(np.ones(len(part))) / sizes[part]
        variance = self._tied.inverse().diagonal() - 2 * with_mean + self._mean(with_mean)
        self._scale = np.exp(self._mean(np.log(np.where(alone, 1.0, variance))))
        self.basis = self._differences(links)
        scaled = sparse.diags_array(self._scale) @ laplacian + sparse.diags_array(alone * 1.0)
        self.precision = sparse.csr_array(self.basis.T @ scaled @ self.basis)
        of_scales = np.log(self._scale) @ (1 - 1 / sizes[part])
        self.log_determinant = self._tied.log_determinant + 2 * np.log(sizes).sum() + of_scales

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the mean over its connected part. Any axis after the first is kept."""
        sums = np.zeros((len(self._sizes), *values.shape[1:]))
        np.add.at(sums, self._part, values)
        return (sums.T / self._sizes).T[self._part]

    def _differences(self, links: sparse.csr_array) -> sparse.csr_array:
        """Return each unit less the next of its part.

        They span what sums to 0, and keep all sparse.
        """
        order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(links), symmetric_mode=True)
        order = order[np.argsort(self._part[order], kind="stable")]
        joined = np.flatnonzero(np.diff(self._part[order]) == 0)
        eye = sparse.eye_array(len(order), format="csc")
        steps = eye[:, order[joined]] - eye[:, order[joined + 1]]
        return sparse.csr_array(sparse.hstack([steps, eye[:, np.flatnonzero(self._alone)]]))

    def drawn(self, noise: np.ndarray) -> np.ndarray:
        """Return the effects that standard normal (unit, draw) `noise` makes. It is linear."""
        tied = self._tied.spread(noise)
        return (tied - self._mean(tied) * ~self._alone[:, None]) / np.sqrt(self._scale)[:, None]
