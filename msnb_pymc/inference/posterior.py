"""Streams of posterior draws, with what was integrated out drawn back in.

Work goes a few draws at a time, so no array of draws x units x periods is ever whole in memory. A
maximum-likelihood fit is treated as a posterior with all its mass at the estimate.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import progress
from ..kernels import layout, regression
from ..models import units
from ..models.model import Draws, Model
from .result import Estimate
from .settings import cores

_CHUNK_CELLS = 1_000_000
_WORTH_THREADS = 5e6
_PARTS = 8  # fixed, so that sums round alike on any number of cores
_BUDGET = 1e10  # in the units of `cost`: about ten seconds


class Weighted(NamedTuple):
    """Draws whose rates, times `weight`, average to the right mean with far less noise."""

    draws: Draws
    weight: np.ndarray  # (draw, unit)


class Posterior:
    def __init__(self, model: Model, estimate: Estimate, seed: int | Sequence[int]) -> None:
        self.model, self.seed = model, np.atleast_1d(seed).tolist()
        self.is_point = estimate.covariance is not None
        self.theta = estimate.theta.reshape(-1, model.parameters.size)
        self.moves = estimate.moves
        if estimate.moves is not None:
            self.moves = estimate.moves.reshape(len(self.theta), 2, -1)

    @property
    def unbounded(self) -> bool:
        """Whether expected counts have no posterior mean. See `averages`."""
        return self.model.spec.random_intercept

    @property
    def is_certain(self) -> bool:
        """Whether all draws would be the same: an estimate, with nothing per unit to draw."""
        spec = self.model.spec
        return self.is_point and not (spec.per_unit or spec.random_intercept)

    def distinct(self, size: int) -> int:
        """As many of `size` draws as differ."""
        return 1 if self.is_certain else size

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

    def in_parts[T](self, function: Callable[[slice], T], size: int, cost: float) -> list[T]:
        """`function` of runs of `size` draws, on all cores if their `cost` each is worth that."""
        if cost * size < _WORTH_THREADS:
            return [function(slice(0, size))]
        edges = np.unique(np.linspace(0, size, _PARTS + 1).astype(int))
        with ThreadPoolExecutor(cores()) as pool:
            try:
                return list(pool.map(function, map(slice, edges[:-1], edges[1:])))
            finally:
                pool.shutdown(cancel_futures=True)

    def _moves(self, chosen: np.ndarray) -> np.ndarray | None:
        return None if self.moves is None else self.moves[chosen]

    def chunks(self, size: int, label: str, cells: int | None = None) -> Iterator[np.ndarray]:
        """The numbers below `size` in runs that fit in memory at `cells` values a draw."""
        length = max(2, _CHUNK_CELLS // (cells or self.model.panel.counts.size))
        firsts = range(0, size, length)
        for first in progress.track(label, firsts, len(firsts)):
            yield np.arange(first, min(first + length, size))

    def unit_rows(
        self, size: int, chunk: np.ndarray, fine: bool = False, tilted: bool = False
    ) -> np.ndarray:
        """`units.evaluate` for some of `size` draws, as (row, draw, unit). See `for_means`."""
        chosen = self.spaced(size)[chunk]
        uniforms = units.random_numbers(self.model, len(chunk), self.rng(1, int(chunk[0])))

        def evaluate(part: slice) -> np.ndarray:
            theta, moves = self.theta[chosen[part]], self._moves(chosen[part])
            return units.evaluate(
                self.model, theta, moves=moves, uniforms=uniforms[part], fine=fine, tilted=tilted
            )

        return np.concatenate(self.in_parts(evaluate, len(chunk), self.cost(fine=fine)), axis=1)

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

    def for_means(self, size: int, chunk: np.ndarray, rows: np.ndarray | None = None) -> Weighted:
        """As `complete`, but for the mean of anything that grows as exp(unit effect).

        Rare large effects carry such a mean. So the effects are drawn from their posterior times
        exp(effect), which is the posterior under a prior mean of σ², and weighted back.
        """
        if not self.model.spec.random_intercept:
            draws = self.complete(size, chunk, rows)
            return Weighted(draws, np.ones(draws.effect.shape))
        rows = self.unit_rows(size, chunk) if rows is None else rows
        tilted = self.unit_rows(size, chunk, tilted=True)
        draws = self.complete(size, chunk, tilted)
        sigma = self.model.parameters.positive(draws.theta, "sigma_unit")[:, None]
        log_mean = sigma**2 / 2 + (tilted - rows)[regression.LOG_LIKELIHOOD]
        return Weighted(draws, np.exp(log_mean - draws.effect))

    def new_units(
        self, known: Weighted, more: int, rng: np.random.Generator, tilted: bool
    ) -> Weighted:
        """With `more` units of which nothing is known."""
        theta = known.draws.theta
        new = self.model.new_units(theta, more, rng)
        shift = tilted * self.model.parameters.positive(theta, "sigma_unit")[:, None] ** 2
        new = new._replace(effect=new.effect + shift)
        weight = np.exp(tilted * (shift / 2 - new.effect))
        joined = (np.hstack(pair) for pair in zip(known.draws[1:], new[1:], strict=True))
        return Weighted(Draws(theta, *joined), np.hstack([known.weight, weight]))

    def size_for_draws(self, most: int) -> int:
        return self.affordable(self.cost() + 150 * self.model.panel.counts.size, most)

    def draws(self, size: int, label: str) -> Iterator[Draws]:
        return (self.complete(size, chunk) for chunk in self.chunks(size, label))

    def all_draws(self, size: int, label: str) -> Draws:
        """As `draws`, joined: (draw, unit) arrays."""
        return Draws(*map(np.concatenate, zip(*self.draws(size, label), strict=True)))

    def means(self) -> Draws:
        """One set of values: the posterior mean of each continuous parameter."""
        size = self.distinct(self.size_for_draws(1000))
        total = np.zeros((3, 1, len(self.model.start)))
        for draws in self.draws(size, "Posterior means"):
            total += np.sum(draws[1:], axis=1, keepdims=True)
        return Draws(self.theta.mean(axis=0, keepdims=True), *(total / size))

    def log_likelihood(self, theta: np.ndarray, *, by_unit: bool) -> np.ndarray:
        """For each row of `theta`, with everything per unit integrated out."""

        def evaluate(rows: np.ndarray, part: slice) -> np.ndarray:
            values = units.log_likelihood(self.model, rows[part])
            return values if by_unit else values.sum(axis=1)

        cost, results = self.cost(integrated=True), []
        for chunk in self.chunks(len(theta), "Integrated likelihood", int(cost / 500) + 1):
            results += self.in_parts(partial(evaluate, theta[chunk]), len(chunk), cost)
        return np.concatenate(results)

    def state_probabilities(self) -> np.ndarray:
        """P(count state | Y) as (unit, period), NaN before a unit's first count."""
        size = 1 if self.is_point else self.affordable(2 * self.cost(), 2000)

        def smooth(chosen: np.ndarray, part: slice) -> np.ndarray:
            total, at = np.zeros(self.model.blocks.counts.shape), chosen[part]
            units.evaluate(self.model, self.theta[at], moves=self._moves(at), states=total)
            return total

        total = np.zeros(self.model.blocks.counts.shape)
        for chunk in self.chunks(size, "States", int(self.cost() / 2000) + 1):
            chosen = self.spaced(size)[chunk]
            total += sum(self.in_parts(partial(smooth, chosen), len(chunk), self.cost()))
        states = layout.unpack(total / size, self.model.start).clip(0, 1)
        certain = (self.model.panel.known > 0) | (not self.model.spec.has_zero_state)
        return np.where(certain & ~np.isnan(states), 1.0, states)  # exactly, whatever the rounding
