"""The likelihood's second and third derivatives in the effects of groups, from its gradient.

Counts that say nothing of each other fall into clusters: units, or single cells in a model with no
chain and no unit effect. Each cluster gets its own copy of every effect that it reads. Moving the
j-th copy of all clusters at once then gives a column of every cluster's Hessian in one pass.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ... import limits
from ...kernels.regression import Blocks
from ...models.model import Model
from ...models.packing import pack_members
from .. import budget, streams
from ..optimisers import objectives

_STEP = 1e-4  # in a predictor; up for one level and down for the next, so that the errors cancel
_WIDE_STEP = 0.05  # in posterior sds, for second differences


def _reading(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's cluster, and whether the likelihood reads its predictors."""
    panel, period = model.panel, np.arange(model.coded.shape[1])
    cell = np.arange(model.coded.size).reshape(model.coded.shape)
    cluster = cell // len(period) if model.rule.remembers or model.latent else cell
    if not model.rule.remembers:
        return cluster, panel.observed
    return cluster, (period >= model.start[:, None]) & (period <= panel.last[:, None])


class Curvature:
    """Its methods take a `point` as `blocks` do: shared parameters, effects, and any logits."""

    def __init__(self, model: Model, blocks: Blocks) -> None:
        levels, (cluster, read) = model.levels, _reading(model)
        self._first, self._size = levels.first, levels.size
        positions, factors = levels.members(model.panel.cells)
        factors = factors * read[..., None]
        keys = (cluster[..., None] * levels.size + positions - levels.first)[factors != 0]
        copies, copy_of_cell = np.unique(keys, return_inverse=True)
        _, begins, owner = np.unique(copies // levels.size, return_index=True, return_inverse=True)
        rank = np.arange(len(copies)) - begins[owner]
        shape = (len(begins), int(rank.max()) + 1)
        advice = (
            f"A unit has up to {shape[1]:,} levels, which its chain or random intercept links. Use "
            "coarser groups, such as months for weeks, or fewer periods."
        )
        limits.check("linked pairs of levels", shape[0] * shape[1] ** 2, limits.LEVEL_PAIRS, advice)
        self._level, self._real = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=bool)
        self._level[owner, rank], self._real[owner, rank] = copies % levels.size, True
        own = np.zeros(positions.shape)
        own[factors != 0] = levels.first + (owner * shape[1] + rank)[copy_of_cell]
        blocks = blocks._replace(members=pack_members(own, factors, model.start))
        self._likelihood, self._cost = (
            objectives.likelihood_in_one_piece(blocks),
            budget.pass_cost(blocks),
        )
        scales = [np.full(len(term.group.levels), term.group.scale) for term in levels.terms]
        self._steps = _STEP * (-1.0) ** self._level / np.concatenate(scales)[self._level]
        self._find_pairs(sparse.csr_array((np.ones(len(copies)), (owner, copies % levels.size))))

    def _find_pairs(self, incidence: sparse.csr_array) -> None:
        """Return the pairs of levels that share a cluster; and where among them each
        cluster's are.
        """
        self._pairs = (incidence.T @ incidence).tocsr().sorted_indices().tocoo().coords
        keys = self._pairs[0].astype(np.int64) * self._size + self._pairs[1]
        self._places = np.empty((*self._level.shape, self._level.shape[1]), dtype=np.int32)
        for j in range(self._level.shape[1]):
            found = np.searchsorted(keys, self._level[:, [j]] * self._size + self._level)
            self._places[:, j] = np.where(self._real & self._real[:, [j]], found, len(keys))

    def _mover(self, point: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the gradient, in all copies, after a move of those that is (cluster, copy)."""
        shared, effects, rest = np.split(point, [self._first, self._first + self._size])
        copies = effects[self._level]
        return lambda move: self._likelihood(np.r_[shared, (copies + move).ravel(), rest])[1]

    def _of_copies(self, gradient: np.ndarray) -> np.ndarray:
        return gradient[self._first : self._first + self._level.size].reshape(self._level.shape)

    def information(self, point: np.ndarray) -> sparse.csr_array:
        """Minus the Hessian in the effects."""
        gradient_after, width = self._mover(point), self._level.shape[1]
        size, middle = len(self._pairs[0]), gradient_after(np.zeros(self._level.shape))

        def of_columns(run: slice) -> np.ndarray:
            total = np.zeros(size + 1)
            for j in range(width)[run]:
                move = self._steps * (np.arange(width) == j)
                change = self._of_copies(middle - gradient_after(move))
                np.add.at(total, self._places[:, j], change / self._steps[:, [j]])
            return total

        values = np.sum(streams.in_parts(of_columns, width, self._cost), axis=0)[:size]
        matrix = sparse.csr_array((values, self._pairs), shape=(self._size,) * 2)
        return (matrix + matrix.T) / 2

    def bend(self, point: np.ndarray, covariance: sparse.csr_array) -> np.ndarray:
        """Return the gradient of half the trace of the Hessian times a fixed `covariance` of the
        effects.

        It is in the shared parameters and the effects. Along each column of a root of a cluster's
        covariance, the second difference of the gradient adds its share.
        """
        gradient_after, width = self._mover(point), self._level.shape[1]
        covariance.sum_duplicates()  # which sorts it, for searches
        own = np.append(covariance[self._pairs], 0.0)[self._places]
        own[:, range(width), range(width)] += ~self._real
        roots, middle = np.linalg.cholesky(own), gradient_after(np.zeros(self._level.shape))

        def of_columns(run: slice) -> np.ndarray:
            moves = (_WIDE_STEP * roots[:, :, j] for j in range(width)[run])
            return sum(
                (gradient_after(m) + gradient_after(-m) - 2 * middle for m in moves), 0 * middle
            )

        total = np.sum(streams.in_parts(of_columns, width, 2 * self._cost), axis=0)
        by_effect = np.bincount(self._level.ravel(), self._of_copies(total).ravel(), self._size)
        return np.r_[total[: self._first], by_effect] / (2 * _WIDE_STEP**2)
