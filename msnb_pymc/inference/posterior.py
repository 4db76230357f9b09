"""Streams of posterior draws, with what was integrated out drawn back in.

Work goes a few draws at a time, so no array of draws x units x periods is ever whole in memory. A
maximum-likelihood fit is treated as a posterior with all its mass at the estimate.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .. import progress
from ..kernels import layout, regression
from ..models import units
from ..models.model import Draws, Model
from .result import Estimate
from .settings import cores

_CHUNK_CELLS = 1_000_000
_BUDGET = 1e10  # in the units of `cost`: about ten seconds


class Posterior:
    def __init__(self, model: Model, estimate: Estimate, seed: int | Sequence[int]) -> None:
        self.model, self.seed = model, np.atleast_1d(seed).tolist()
        self.is_point = estimate.covariance is not None
        self.theta = estimate.theta.reshape(-1, model.parameters.size)
        self.moves = estimate.moves
        if estimate.moves is not None:
            self.moves = estimate.moves.reshape(len(self.theta), 2, -1)

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator of its own for each use, so that no result depends on what ran before."""
        return np.random.default_rng([*self.seed, len(stream), *stream])

    def cost(self, *, integrated: bool = False, fine: bool = False) -> float:
        """The work of one pass of the kernel over the panel, in roughly nanoseconds."""
        model = self.model
        nodes = len(model.nodes(fine)) if integrated or self.moves is None else 0
        return (
            model.blocks.counts.size * (10 + nodes / 2) * (20 if model.spec.random_intercept else 1)
        )

    def affordable(self, cost: float, most: int, least: int = 200) -> int:
        """How many draws to use at `cost` each: fewer on very large panels."""
        size = min(most, max(least, int(_BUDGET / cost)))
        return size if self.is_point else min(size, len(self.theta))

    def spaced(self, size: int) -> np.ndarray:
        """The positions of `size` draws, spread evenly over all chains."""
        return np.arange(size) * len(self.theta) // size

    def map[T](self, function: Callable[[Any], T], items: Iterable[Any], cost: float) -> list[T]:
        """`function` of each item, on all cores if a call's `cost` is worth a thread."""
        if cost < 2e5:
            return [function(item) for item in items]
        with ThreadPoolExecutor(cores()) as pool:
            try:
                return list(pool.map(function, items))
            finally:
                pool.shutdown(cancel_futures=True)

    def chunks(self, size: int, label: str, cells: int | None = None) -> Iterator[np.ndarray]:
        """The numbers below `size` in runs that fit in memory at `cells` values a draw."""
        length = max(2, _CHUNK_CELLS // (cells or self.model.panel.counts.size))
        firsts = range(0, size, length)
        for first in progress.track(label, firsts, len(firsts)):
            yield np.arange(first, min(first + length, size))

    def unit_rows(self, size: int, chunk: np.ndarray, fine: bool = False) -> np.ndarray:
        """`units.evaluate` for some of `size` draws, as (row, draw, unit)."""
        chosen = self.spaced(size)[chunk]

        def evaluate(i: int) -> np.ndarray:
            moves = None if self.moves is None else self.moves[chosen[i]]
            rng = self.rng(1, int(chunk[i]))
            return units.evaluate(
                self.model, self.theta[chosen[i]], moves=moves, rng=rng, fine=fine
            )

        return np.stack(self.map(evaluate, range(len(chunk)), self.cost(fine=fine)), axis=1)

    def complete(self, size: int, chunk: np.ndarray, rows: np.ndarray | None = None) -> Draws:
        """Some of `size` joint draws of the shared and the per-unit parameters."""
        theta, spec = self.theta[self.spaced(size)[chunk]], self.model.spec
        if not (spec.per_unit or spec.random_intercept):
            return Draws(theta, *np.zeros((3, len(chunk), len(self.model.start))))
        rows = self.unit_rows(size, chunk) if rows is None else rows
        draws = Draws(theta, *rows[[regression.EFFECT, regression.NODE_P01, regression.NODE_P10]])
        if spec.per_unit and self.moves is None:
            return units.leave_grid(self.model, draws, self.rng(2, int(chunk[0])))
        return draws

    def size_for_draws(self, most: int) -> int:
        return self.affordable(self.cost() + 150 * self.model.panel.counts.size, most)

    def draws(self, size: int, label: str) -> Iterator[Draws]:
        return (self.complete(size, chunk) for chunk in self.chunks(size, label))

    def all_draws(self, size: int, label: str) -> Draws:
        """As `draws`, joined: (draw, unit) arrays."""
        return Draws(*map(np.concatenate, zip(*self.draws(size, label), strict=True)))

    def means(self) -> Draws:
        """One set of values: the posterior mean of each continuous parameter."""
        size, total = self.size_for_draws(1000), np.zeros((3, 1, len(self.model.start)))
        for draws in self.draws(size, "Posterior means"):
            total += np.sum(draws[1:], axis=1, keepdims=True)
        return Draws(self.theta.mean(axis=0, keepdims=True), *(total / size))

    def log_likelihood(self, theta: np.ndarray, *, by_unit: bool) -> np.ndarray:
        """For each row of `theta`, with everything per unit integrated out."""

        def evaluate(i: int) -> np.ndarray:
            values = units.log_likelihood(self.model, theta[i])
            return values if by_unit else values.sum()

        cost, results = self.cost(integrated=True), []
        for chunk in self.chunks(len(theta), "Integrated likelihood", int(cost / 500) + 1):
            results += self.map(evaluate, chunk, cost)
        return np.array(results)

    def state_probabilities(self) -> np.ndarray:
        """P(count state | Y) as (unit, period), NaN before a unit's first count."""
        size = 1 if self.is_point else self.affordable(2 * self.cost(), 2000)
        chosen = self.spaced(size)

        def smooth(part: np.ndarray) -> np.ndarray:
            total = np.zeros(self.model.blocks.counts.shape)
            for at in part:
                moves = None if self.moves is None else self.moves[at]
                units.evaluate(self.model, self.theta[at], moves=moves, states=total)
            return total

        total = np.zeros(self.model.blocks.counts.shape)
        for chunk in self.chunks(size, "States", int(self.cost() / 2000) + 1):
            total += sum(self.map(smooth, np.array_split(chosen[chunk], 2), self.cost()))
        states = layout.unpack(total / size, self.model.start).clip(0, 1)
        certain = (self.model.panel.known > 0) | (not self.model.spec.has_zero_state)
        return np.where(certain & ~np.isnan(states), 1.0, states)  # exactly, whatever the rounding
