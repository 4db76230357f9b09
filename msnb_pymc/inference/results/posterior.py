"""The one object that analyses take: a model, its estimate, and streams of joint draws.

What was integrated out is drawn back in. Work goes a few draws at a time, so no array of draws x
units x periods is ever whole in memory. A maximum-likelihood fit is a posterior with all its mass
at the estimate, and the effects of its groups drawn from their normal approximation there.
"""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models import per_unit
from ...models.model import Draws, Model
from ...models.per_unit import UnitValues
from ...notes import Note
from ...process import one_blas_thread
from .. import budget, streams
from ..budget import Task
from ..estimate import Estimate
from ..grouped import laplace
from ..grouped.anchor import Anchor
from ..streams import Stream
from .averages import UnitMeans, is_unbounded
from .summary import diagnose, tabulate

_AT_A_POINT = 1000  # draws of the effects of groups
_MOST_SUMS = 64  # partial sums of the states, each the size of the panel


class Batch(NamedTuple):
    """Some of the draws that an analysis asked for."""

    at: np.ndarray  # their numbers among those
    draws: Draws
    weight: np.ndarray  # (draw, unit): 1, unless they are `Posterior.for_means`
    values: UnitValues | None  # what the kernel gave on the way, if it was needed

    def every(self, stride: int) -> "Batch":
        """The draws whose numbers are multiples of `stride`. There may be none."""
        kept = self.at % stride == 0
        values = self.values and UnitValues(*(part[kept] for part in self.values))
        return Batch(self.at[kept], self.draws.at(kept), self.weight[kept], values)


class Posterior:
    """All that an analysis may use.

    ========================================  =====================================================
    `model`, `estimate`, `theta`, `is_point`  what was fitted; `theta` is as in `Draws`
    `plausible`                               `theta`, with a point's own uncertainty too
    `summary`, `states`, `means`, `notes`     results that are computed once
    `allowance`, `shortfall`                  how many draws a task may use, and a note if few
    `batches`, `of_batches`, `for_means`      joint draws of shared and per-unit parameters
    `unit_means`                              what gathers such draws into expected counts
    `on_fine_grid`                            the same, for means of per-unit p01 and p10
    `log_likelihood`                          of any shared parameters, with the rest integrated
    `for_holding_out`                         the same, with what LOO leaves out as its units
    `on`                                      the same, with corrected counts
    `rng`, `apart`                            random numbers that depend on the seed alone
    ========================================  =====================================================
    """

    def __init__(self, model: Model, estimate: Estimate, notes: list[Note] | None = None) -> None:
        self.model, self.estimate = model, estimate
        self.is_point = estimate.covariance is not None
        self._seed, self._moves = estimate.info["seed"], estimate.moves
        if estimate.moves is not None:
            self._moves = estimate.moves.reshape(-1, *estimate.moves.shape[2:])
        if notes is not None:
            self.notes = notes

    @classmethod
    def of_draws(cls, model: Model, theta: np.ndarray, info: dict[str, Any]) -> "Posterior":
        """Make a posterior from rows of `theta` alone, on any panel that has their levels."""
        return cls(model, Estimate.of(model, theta[None], info=info))

    @cached_property
    def central(self) -> np.ndarray:
        """Return the mean of `theta`."""
        return self.estimate.whole.mean(axis=(0, 1))

    @cached_property
    def _anchor(self) -> Anchor:
        with one_blas_thread():
            return laplace.anchor_at(self.model, self.central, settle=False)

    @cached_property
    def theta(self) -> np.ndarray:
        if not (self.is_point and self.model.levels.size):
            return np.concatenate(self.estimate.whole)
        shared = self.estimate.theta[0].repeat(_AT_A_POINT, axis=0)
        return laplace.with_effects(self._anchor, shared, self.rng(Stream.LEVELS))

    def plausible(self, size: int, with_effects: bool = True) -> np.ndarray:
        """`size` draws; or the estimate, then so many from its asymptotic normal distribution."""
        parameters, covariance = self.model.parameters, self.estimate.covariance
        if covariance is None:
            return self.theta[self.spaced(size), : None if with_effects else parameters.size]
        values, vectors = np.linalg.eigh(covariance)
        normal = self.rng(Stream.WALD).normal(size=(size, len(values)))
        noise = normal * np.sqrt(values.clip(0)) @ vectors.T
        # A normal log σ would send an expected count towards infinity. σ² is what enters a typical
        # one; but that reaches 0, which would wipe out effects that the counts leave no doubt of.
        sds = parameters.of("sigma_unit") | parameters.of_groups
        of_square = 0.5 * np.log((1 + 2 * noise[:, sds]).clip(1e-12))
        noise[:, sds] = np.where(with_effects & (noise[:, sds] < 0), noise[:, sds], of_square)
        theta = self.estimate.theta[0] + noise
        if with_effects and self.model.levels.size:
            theta = laplace.with_effects(self._anchor, theta, self.rng(Stream.LEVELS))
        return np.vstack([self.central[: theta.shape[1]], theta])

    @property
    def method(self) -> str:
        return self.estimate.info.get("method", "mle") if self.is_point else "mcmc"

    @property
    def unbounded(self) -> bool:
        """Whether expected counts have no posterior mean. See `averages`."""
        return is_unbounded(self.model)

    @property
    def tilts(self) -> bool:
        """Say whether `for_means` changes a batch."""
        return "unit_effect" in self.model.latent and not self.model.spec.wander

    def unit_means(
        self, draws: int, units: int, values: int, tame: float | None = None
    ) -> UnitMeans:
        """A median will not do where draws differ by effects of groups, or by wandering."""
        if self.model.levels.size or self.model.spec.wander:
            return UnitMeans(draws, units, values, False, float(self.model.panel.known.max()))
        return UnitMeans(draws, units, values, self.unbounded, tame)

    @property
    def is_certain(self) -> bool:
        """Say whether all draws would be the same: an estimate, with no effect or the like
        to draw.
        """
        return self.is_point and not (self.model.latent or self.model.levels.size)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return tabulate(self.model, self.estimate)

    @cached_property
    def notes(self) -> list[Note]:
        return diagnose(self.model, self.estimate, self.summary)

    def rng(self, stream: Stream, *more: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, 1 + len(more), stream, *more])

    def apart(self, number: int) -> "Posterior":
        """The same, with random numbers of its own unless `number` is 0."""
        other = copy.copy(self)
        other.theta, other._seed = self.theta, self._seed + number * 2**64
        return other

    def on(self, model: Model) -> "Posterior":
        """Return the same shared parameters and random numbers, given other counts in the same
        cells.
        """
        other = Posterior(model, self.estimate, self.notes)
        other.theta, other._seed = self.theta, self._seed
        return other

    @cached_property
    def for_holding_out(self) -> "Posterior":
        """Return the same, but that each row is a unit if the model is of one series and links no
        rows.
        """
        model = self.model
        if not model.is_of_rows:
            return self
        return Posterior(model.on(model.panel.by_row()), self.estimate, self.notes)

    def allowance(self, task: Task) -> int:
        """How many draws to use. An estimate can be drawn from any number of times."""
        size = budget.allowance(self.model, task, sampled=self._moves is not None)
        return min(size, self._available(task))

    def _available(self, task: Task) -> int:
        return task.most if self.is_point or task.at_one_point else min(task.most, len(self.theta))

    def distinct(self, task: Task) -> int:
        """As `allowance`, where equal draws would add nothing."""
        return 1 if self.is_certain else self.allowance(task)

    def shortfall(self, *tasks: Task) -> list[Note]:
        drawn = [task for task in tasks if task.at_one_point or not self.is_certain]
        used = {task.label: (self.allowance(task), self._available(task)) for task in drawn}
        return budget.shortfall(used)

    def spaced(self, size: int) -> np.ndarray:
        """The positions of `size` draws, spread evenly over all chains."""
        return np.arange(size) * len(self.theta) // size

    def batches(self, size: int, label: str) -> Iterator[Batch]:
        """`size` joint draws, in runs that fit in memory at a value for each cell."""
        return self.of_batches(lambda batch: batch, size, label)

    def of_batches[T](
        self,
        function: Callable[[Batch], T],
        size: int,
        label: str,
    ) -> Iterator[T]:
        """`function` of each of `batches`, in order. It is called on several threads at once."""

        def of_chunk(at: np.ndarray) -> T:
            values = self._unit_values(size, at) if self.model.latent else None
            draws = self._joint(size, at, values)
            return function(Batch(at, draws, np.ones(draws.p01.shape), values))

        chunks = streams.chunks(size, self.model.panel.counts.size)
        return streams.mapped(of_chunk, chunks, label)

    def for_means(self, size: int, batch: Batch) -> Batch:
        """The batch drawn again, for the mean of anything that grows as exp(unit effect).

        Rare large effects carry such a mean. So the effects are drawn from their posterior times
        exp(effect), which is the posterior under a prior mean of σ², and weighted back.
        """
        if not self.tilts or batch.values is None:
            return batch
        tilted = self._unit_values(size, batch.at, tilted=True)
        draws = self._joint(size, batch.at, tilted)
        sigma = self.model.parameters.sigma(draws.theta)[:, None]
        log_mean = sigma**2 / 2 + tilted.log_likelihood - batch.values.log_likelihood
        return Batch(batch.at, draws, np.exp(log_mean - draws.unit_effect), tilted)

    def on_fine_grid(self, size: int, batch: Batch) -> Batch:
        """The batch drawn again, with exact means of per-unit p01 and p10 in its `values`."""
        values = self._unit_values(size, batch.at, fine=True)
        draws = Draws(batch.draws.theta, values.effect, values.node_p01, values.node_p10)
        return batch._replace(draws=draws, values=values)

    @cached_property
    def means(self) -> Draws:
        """One set of values: the posterior mean of each continuous parameter."""
        size = self.distinct(budget.MEANS)
        totals: dict[str, np.ndarray] = {}
        for batch in self.batches(size, "Posterior means") if self.model.latent else ():
            for name in self.model.latent:
                own = getattr(batch.draws, name).sum(axis=0, keepdims=True) / size
                totals[name] = totals.get(name, 0.0) + own
        return Draws.shared(self.central[None], len(self.model.start))._replace(**totals)

    @cached_property
    def states(self) -> np.ndarray:
        """P(count state | Y) as (unit, period), NaN before a unit's first count."""
        model, cost = self.model, self._cost()
        size = min(len(self.theta), self.allowance(budget.STATES))

        def smooth(run: slice) -> np.ndarray:
            at = self.spaced(size)[run]
            return len(at) * per_unit.smoothed(model, self.theta[at], self._moves_at(at))

        runs = streams.runs(size, min(budget.runs(size, cost), _MOST_SUMS))
        total = sum(streams.mapped(smooth, runs, "States"), np.zeros(model.coded.shape))
        states = (total / size).clip(0, 1)
        certain = (model.panel.known > 0) | (not model.rule.has_zero_state)
        return np.where(certain & ~np.isnan(states), 1.0, states)  # exactly, whatever the rounding

    def log_likelihood(self, theta: np.ndarray, *, by_unit: bool) -> np.ndarray:
        """For each row of `theta`, with everything per unit integrated out."""

        def evaluate(run: slice) -> np.ndarray:
            values = per_unit.log_likelihood(self.model, theta[run])
            return values if by_unit else values.sum(axis=1)

        cost = budget.kernel_cost(self.model, on_grid=True)
        runs = streams.runs(len(theta), budget.runs(len(theta), cost))
        return np.concatenate(list(streams.mapped(evaluate, runs, "Integrated likelihood")))

    def _cost(self, fine: bool = False) -> float:
        return budget.kernel_cost(self.model, on_grid=self._moves is None, fine=fine)

    def _moves_at(self, chosen: np.ndarray) -> np.ndarray | None:
        return None if self._moves is None else self._moves[chosen]

    def _unit_values(
        self, size: int, at: np.ndarray, fine: bool = False, tilted: bool = False
    ) -> UnitValues:
        chosen = self.spaced(size)[at]
        uniforms = per_unit.random_numbers(self.model, len(at), self.rng(Stream.UNITS, int(at[0])))

        def evaluate(part: slice) -> UnitValues:
            theta, moves = self.theta[chosen[part]], self._moves_at(chosen[part])
            return per_unit.evaluate(
                self.model, theta, moves=moves, uniforms=uniforms[part], fine=fine, tilted=tilted
            )

        parts = streams.in_parts(evaluate, len(at), self._cost(fine))
        return UnitValues(*map(np.concatenate, zip(*parts, strict=True)))

    def _joint(self, size: int, at: np.ndarray, values: UnitValues | None) -> Draws:
        theta = self.theta[self.spaced(size)[at]]
        if values is None:
            return Draws.shared(theta, len(self.model.start))
        draws = Draws(theta, values.effect, values.node_p01, values.node_p10)
        if self.model.rule.latent and self._moves is None:
            return per_unit.leave_grid(self.model, draws, self.rng(Stream.OFF_GRID, int(at[0])))
        return draws
