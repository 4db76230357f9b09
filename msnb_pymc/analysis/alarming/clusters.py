"""Rises that adjoining units share: a scan over each unit's neighbours, and theirs."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_LARGEST = 25  # units in a window
_RAISED = 0.5  # sds above its mean, from which a unit belongs to its window's cluster


class Scan:
    def __init__(self, weights: sparse.csr_array) -> None:
        self.adjoining = ((weights + weights.T) > 0).astype(float)
        near = self.adjoining + sparse.eye_array(weights.shape[0])
        windows = (sparse.vstack([near, near @ near], format="csr") > 0).astype(float)
        sizes = windows.sum(axis=1)
        self._windows = windows[(sizes > 1) & (sizes <= _LARGEST)]
        self._of_units = self._windows.T.tocsr()

    def _scores(
        self, counts: np.ndarray, mean: np.ndarray, variance: np.ndarray, threshold: np.ndarray
    ) -> np.ndarray:
        """Test each window for a common rise. A raised unit gets the best score of its windows.

        A count is held under its own threshold, so that one unit alone makes no cluster.
        """
        excess = (np.minimum(counts, threshold - 1) - mean) / np.sqrt(variance)
        weight = np.nan_to_num(mean / np.sqrt(variance)) ** 0.5
        spread = np.sqrt(self._windows @ weight**2 + 1e-12)
        of_windows = (self._windows @ (np.nan_to_num(excess) * weight).T).T / spread
        best, has_any = np.full(counts.shape, -np.inf), np.diff(self._of_units.indptr) > 0
        starts = self._of_units.indptr[:-1][has_any]
        best[:, has_any] = np.maximum.reduceat(
            of_windows[:, self._of_units.indices], starts, axis=1
        )
        return np.where(counts > mean + _RAISED * np.sqrt(variance), best, -np.inf)

    def clusters(
        self,
        counts: np.ndarray,
        quiet: np.ndarray,
        mean: np.ndarray,
        variance: np.ndarray,
        threshold: np.ndarray,
        false_alarms: float,
    ) -> np.ndarray:
        """Number the clusters of one period from 1, with 0 for the other units.

        `quiet` are (draw, unit) counts without outbreaks, of which at most the share
        `false_alarms` falls into a window that passes. Adjoining units that alarm are joined too.
        """
        is_member = counts >= threshold
        if self._windows.shape[0]:
            simulated = self._scores(quiet, mean, variance, threshold)
            cutoff = np.quantile(simulated[:, ~np.isnan(mean)], 1 - false_alarms, method="higher")
            is_member |= self._scores(counts[None], mean, variance, threshold)[0] > cutoff
        members, found = np.flatnonzero(is_member), np.zeros(len(counts), dtype=int)
        piece = connected_components(self.adjoining[members][:, members], directed=False)[1]
        is_shared = np.bincount(piece)[piece] > 1 if len(piece) else piece > 0
        found[members[is_shared]] = 1 + np.unique(piece[is_shared], return_inverse=True)[1]
        return found
