"""The columns of an interaction of categories that add nothing, as when one is nested in another.

R leaves these out of a fit too. Any other collinear column is a slip, and stays to be refused.
"""

from typing import NamedTuple

import numpy as np

_TOLERANCE = 1e-7


class Redundant(NamedTuple):
    kept: np.ndarray  # which columns stay
    relation: np.ndarray  # (kept, left out): how the others follow from them

    @classmethod
    def among(cls, matrix: np.ndarray, candidates: np.ndarray) -> "Redundant | None":
        """Find the `candidates` that follow from the columns before them, if any do."""
        if not candidates.any() or not np.isfinite(matrix).all():
            return None
        compact = np.linalg.qr(matrix, mode="r")  # its columns are related as the matrix's are
        kept, basis = np.ones(len(candidates), dtype=bool), compact[:, :0]
        for at, column in enumerate(compact.T):
            rest = column - basis @ (column @ basis)
            rest -= basis @ (rest @ basis)  # once more, for what rounding left
            if (size := np.linalg.norm(rest)) > _TOLERANCE * np.linalg.norm(column):
                basis = np.column_stack([basis, rest / size])
            else:
                kept[at] = not candidates[at]
        if kept.all():
            return None
        return cls(kept, np.linalg.lstsq(compact[:, kept], compact[:, ~kept])[0])

    def holds_in(self, matrix: np.ndarray) -> np.ndarray:
        """Say for each row whether the relation holds. If not, the fit cannot speak for it."""
        implied = matrix[:, self.kept] @ self.relation
        return np.isclose(implied, matrix[:, ~self.kept], atol=1e-5).all(axis=1)
