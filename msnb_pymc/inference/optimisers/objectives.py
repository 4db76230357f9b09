"""The log-likelihood and log posterior as Python functions, on all cores where that pays.

A large panel is cut into shards by its size alone, so sums round alike on any number of cores.
"""

from collections.abc import Callable

import numpy as np

from ...kernels import density, layout, links, regression
from ...kernels.regression import ABSENT, Blocks
from ...kernels.simd import LANES
from ...models.model import Model
from .. import budget, streams

OVERFLOWED = -1e30

# Gives a log density and its gradient.
type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def target_of(model: Model, priors: np.ndarray) -> density.Target:
    blocks = model.blocks_with_sampled_transitions if model.samples_transitions else model.blocks
    return density.Target(blocks, priors, np.array(model.priors.shapes, dtype=float))


def _alike_together(blocks: Blocks) -> Blocks:
    """Units in order of their totals. A block's lattices are as long as its longest one."""
    if blocks.log_sigma_at == ABSENT or blocks.link == links.SAMPLED:
        return blocks
    order = np.argsort(blocks.counts.clip(0).sum(axis=1).ravel(), kind="stable")
    return blocks._replace(
        counts=layout.reorder(blocks.counts, order),
        steady=layout.reorder(blocks.steady, order),
        varying=layout.reorder(blocks.varying, order),
        members=layout.reorder(blocks.members, order),
    )


def _shard(blocks: Blocks, part: slice, size: int) -> tuple[Blocks, np.ndarray | slice]:
    """Some of the blocks, and the positions of the parameters that they read, of `size` in all."""
    units = np.arange(part.start * LANES, min(part.stop * LANES, blocks.units))
    shard = blocks._replace(
        counts=blocks.counts[part],
        steady=blocks.steady[part],
        varying=blocks.varying[part],
        members=blocks.members[part],
        distinct=np.zeros((2, 0, LANES)) if part.start else blocks.distinct,
        units=len(units),
    )
    if blocks.link != links.SAMPLED:
        return shard, slice(size)
    shared = size - 2 * blocks.units
    return shard, np.r_[:shared, shared + units, shared + blocks.units + units]


def _unguarded(blocks: Blocks, threads: int | None, shards: int) -> Objective:
    blocks = _alike_together(blocks)
    parts = streams.runs(len(blocks.counts), shards)

    def whole(theta: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(len(theta))
        return regression.value_and_gradient(blocks, theta, gradient), gradient

    def sharded(theta: np.ndarray) -> tuple[float, np.ndarray]:
        def of_part(part: slice) -> tuple[float, np.ndarray, np.ndarray | slice]:
            shard, at = _shard(blocks, part, len(theta))
            gradient = np.zeros_like(theta[at])
            return regression.value_and_gradient(shard, theta[at], gradient), gradient, at

        total, gradient = 0.0, np.zeros(len(theta))
        for value, own, at in streams.all_at_once(of_part, parts, threads):
            total += value
            gradient[at] += own
        return total, gradient

    return whole if len(parts) == 1 else sharded


def guarded(function: Objective) -> Objective:
    """An overflow reads as a very bad point."""

    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = function(np.array(theta, dtype=float))
        if np.isfinite(value) and np.abs(gradient).max() < 1e100:
            return value, gradient
        return OVERFLOWED, np.zeros(len(theta))

    return evaluate


def likelihood(blocks: Blocks, threads: int | None = None) -> Objective:
    """Return the log-likelihood as a function, without the log y! terms.

    By default it may take every core.
    """
    return guarded(_unguarded(blocks, threads, budget.shards(blocks)))


def likelihood_in_one_piece(blocks: Blocks) -> Objective:
    """Return the log-likelihood unsharded, for a caller with its own threads or many parameters."""
    return guarded(_unguarded(blocks, 1, 1))


def posterior(target: density.Target, threads: int | None = None) -> Objective:
    """Up to a constant. By default it may take every core."""
    return with_priors(_unguarded(target.data, threads, budget.shards(target.data)), target)


def with_priors(of_data: Objective, target: density.Target) -> Objective:
    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = of_data(theta)
        return value + density.log_prior(target.priors, target.shapes, theta, gradient), gradient

    return guarded(evaluate)


def posterior_values(target: density.Target) -> Callable[[np.ndarray, str], np.ndarray]:
    """`posterior` without its gradient, of many rows at once. It takes a label for the progress."""
    blocks = _alike_together(target.data)

    def of_rows(thetas: np.ndarray) -> np.ndarray:
        unused = np.zeros(thetas.shape[1])
        priors = [density.log_prior(target.priors, target.shapes, row, unused) for row in thetas]
        return regression.values(blocks, thetas) + priors

    def evaluate(thetas: np.ndarray, label: str) -> np.ndarray:
        runs = streams.runs(len(thetas), budget.runs(len(thetas), budget.pass_cost(blocks)))
        rows = [np.array(thetas[run], order="C") for run in runs]
        values = np.concatenate(list(streams.mapped(of_rows, rows, label)))
        return np.where(np.isfinite(values), values, -np.inf)

    return evaluate
