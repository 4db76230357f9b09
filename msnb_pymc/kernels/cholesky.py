"""A sparse symmetric positive definite matrix as L D Lᵀ, and what SciPy cannot do with that."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .jit import kernel

_CROWDED = 5  # entries in a row, over the root of the number of rows

type _Columns = tuple[np.ndarray, np.ndarray, np.ndarray]  # of L below its diagonal of ones


@kernel
def _forwards(lower: _Columns, x: np.ndarray) -> None:
    """`x`, which is (row, side), becomes L⁻¹ x."""
    starts, rows, values = lower
    for j in range(len(x)):
        for at in range(starts[j], starts[j + 1]):
            for side in range(x.shape[1]):
                x[rows[at], side] -= values[at] * x[j, side]


@kernel
def _backwards(lower: _Columns, x: np.ndarray) -> None:
    """`x` becomes L⁻ᵀ x."""
    starts, rows, values = lower
    for j in range(len(x) - 1, -1, -1):
        for at in range(starts[j], starts[j + 1]):
            for side in range(x.shape[1]):
                x[j, side] -= values[at] * x[rows[at], side]


@kernel
def _takahashi(lower: _Columns, pivots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse's diagonal, and its entries where L has any."""
    starts, rows, values = lower
    diagonal, below = 1.0 / pivots, np.zeros(len(values))
    place = np.full(len(pivots), -1, np.int64)  # of each row, in the column at hand
    for j in range(len(pivots) - 1, -1, -1):
        first, stop = starts[j], starts[j + 1]
        for at in range(first, stop):
            place[rows[at]] = at
        for at in range(first, stop):
            k = rows[at]
            below[at] -= values[at] * diagonal[k]
            for other in range(starts[k], starts[k + 1]):
                mine = place[rows[other]]
                if mine >= 0:
                    below[mine] -= values[at] * below[other]
                    below[at] -= values[mine] * below[other]
        for at in range(first, stop):
            diagonal[j] -= values[at] * below[at]
            place[rows[at]] = -1
    return diagonal, below


def _factored(matrix: sparse.csr_array, ordering: str) -> SuperLU:
    """Factor the matrix with every pivot on the diagonal."""
    options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    try:
        parts = splu(sparse.csc_array(matrix), permc_spec=ordering, **options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from error
    if not np.array_equal(parts.perm_r, parts.perm_c):
        raise np.linalg.LinAlgError("The matrix is singular.")
    return parts


def _sparing_order(matrix: sparse.csr_array) -> np.ndarray:
    """Order the rows by minimum degree.

    Crowded rows, as of (1|year), would make that slow, and go last anyway.
    """
    crowded = np.diff(matrix.indptr) > _CROWDED * np.sqrt(matrix.shape[0])
    rest = np.flatnonzero(~crowded)
    if rest.size:
        rest = rest[np.argsort(_factored(matrix[rest][:, rest], "MMD_AT_PLUS_A").perm_c)]
    return np.r_[rest, np.flatnonzero(crowded)]


class Cholesky:
    """Raises `np.linalg.LinAlgError` unless the matrix is positive definite."""

    def __init__(self, matrix: sparse.sparray) -> None:
        matrix = sparse.csr_array(matrix)
        order = _sparing_order(matrix)
        parts = _factored(matrix[order][:, order], "NATURAL")
        self._pivots, self._place = parts.U.diagonal(), parts.perm_c[np.argsort(order)]
        if not (self._pivots > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        lower = sparse.csc_array(sparse.tril(parts.L, -1))
        self._lower = lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data
        self._order, self._scales = np.argsort(self._place), self._pivots[:, None] ** -0.5
        self.log_determinant = float(np.log(self._pivots).sum())

    def spread(self, noise: np.ndarray) -> np.ndarray:
        """Turn standard normal columns into ones whose precision is the matrix."""
        x = np.ascontiguousarray(noise.reshape(len(noise), -1) * self._scales)
        _backwards(self._lower, x)
        return x[self._place].reshape(noise.shape)

    def gather(self, slopes: np.ndarray) -> np.ndarray:
        """Return the transpose of `spread`."""
        x = np.ascontiguousarray(slopes.reshape(len(slopes), -1)[self._order])
        _forwards(self._lower, x)
        return (x * self._scales).reshape(slopes.shape)

    def solve(self, sides: np.ndarray) -> np.ndarray:
        return self.spread(self.gather(sides))

    def inverse(self) -> sparse.csr_array:
        """Give some entries of the inverse, among them all those where the matrix has one."""
        diagonal, below = _takahashi(self._lower, self._pivots)
        starts, rows, _ = self._lower
        half = sparse.csc_array((below, rows, starts), shape=(len(diagonal),) * 2)
        whole = sparse.csr_array(half + half.T + sparse.diags_array(diagonal))
        return whole[self._place][:, self._place]
