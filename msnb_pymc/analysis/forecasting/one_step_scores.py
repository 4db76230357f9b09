"""One-step-ahead scores of counts that a fit has not seen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ... import progress
from ...data.panel import Panel
from ...inference import budget
from ...inference.averages import UnitMeans
from ...inference.posterior import Posterior
from ...inference.streams import Stream
from ...maths import emission
from ...models import units
from ...models.model import Draws, Model
from ...notes import Note
from .forecast import count_interval


def ranked_probability_score(simulated: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2, which for counts is the sum over k of (F(k) - [y <= k])²."""
    size = len(simulated)
    spread = (2 * np.arange(size) - size + 1) @ np.sort(simulated, axis=0) / (size * (size - 1))
    return (np.abs(simulated - counts).mean(axis=0) - spread).clip(0)


class _Predictive(NamedTuple):
    """Period t given each unit's earlier counts, as (draw, unit)."""

    state: np.ndarray
    rate: np.ndarray
    alpha: np.ndarray

    def of(self, units: np.ndarray) -> "_Predictive":
        return _Predictive(*(part[:, units] for part in self))


class _Before(NamedTuple):
    """What the counts before one period imply."""

    log_likelihood: np.ndarray  # (draw, unit)
    predictive: _Predictive
    mean: np.ndarray  # (unit)


def _before(model: Model, earlier: Posterior, size: int, t: int) -> _Before:
    def predict(draws: Draws) -> _Predictive:
        _, run = units.run_filter(earlier.model, draws)
        process = model.process(draws, model.panel.cells.in_period(t))
        state = process.chain.predict(0, run.filtered[..., -1], model.start - t)
        alpha = np.broadcast_to(process.alpha[..., 0], state.shape)
        return _Predictive(state, np.exp(process.log_rate[..., 0]), alpha)

    everyone = np.arange(len(model.start))
    stride = budget.stride_for_means(size, earlier.unbounded)
    means = UnitMeans(-(-size // stride), len(everyone), len(everyone), earlier.unbounded)
    log_likelihoods, predictives = [], []
    for batch in earlier.batches(size, "Scoring", evaluate=True):
        assert batch.values is not None
        log_likelihoods.append(batch.values.log_likelihood)
        predictives.append(predict(batch.draws))
        if not (some := batch.every(stride)).at.size:
            continue
        tilted = earlier.for_means(size, some)
        for_mean = predict(tilted.draws) if earlier.unbounded else predictives[-1]
        rate = for_mean.rate * tilted.weight
        means.add(some.at // stride, everyone, everyone, rate, for_mean.state * rate)
    predictive = _Predictive(*map(np.concatenate, zip(*predictives, strict=True)))
    return _Before(np.concatenate(log_likelihoods), predictive, means.result())


def _describe(
    counts: np.ndarray, predictive: _Predictive, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The mixture over draws beside the counts. Only `rps` and `pit` use them."""
    repeats = -(-budget.FORECAST.most // len(predictive.state))
    many = _Predictive(*(part.repeat(repeats, axis=0) for part in predictive))
    counting = rng.random(many.state.shape) < many.state
    simulated = emission.draw(many.rate * counting, many.alpha, rng)
    lower, upper = count_interval(simulated)

    def at_most(y: np.ndarray) -> np.ndarray:
        state, rate, alpha = predictive
        by_draw = 1 - state + state * emission.cdf(y, rate, alpha)
        return np.where(y < 0, 0, by_draw.mean(axis=0))

    return {
        "lower": lower,
        "upper": upper,
        "rps": ranked_probability_score(simulated, counts),
        "pit_lower": at_most(counts - 1),
        "pit_upper": at_most(counts),
    }


class Scores(NamedTuple):
    table: pd.DataFrame  # a row for each count, indexed by unit and calendar position
    notes: list[Note]


def one_step_scores(posterior: Posterior, panel: Panel, periods: range) -> Scores:
    """Score `periods` of a longer `panel`, each count given its unit's earlier ones.

    The shared parameters stay at the fit's. States, per-unit probabilities and unit effects are
    updated by every earlier count, and the log score is an exact ratio of integrated likelihoods.
    """
    model, estimate = posterior.model.on(panel), replace(posterior.estimate, moves=None)

    def until(t: int) -> Posterior:
        return Posterior(model.on(panel.until(t)), estimate, substream=[t])

    whole, task = until(periods.stop), budget.SCORES.times(len(periods) / 3)
    size = whole.distinct(task)
    now, tables = _before(model, until(periods.start), size, periods.start), []
    for t in progress.track("Held-out periods", periods, len(periods)):
        seen = np.flatnonzero(panel.observed[:, t])
        counts, earlier = panel.counts[seen, t], now.log_likelihood
        table = {"unit": panel.units[seen], "position": panel.first + t, "count": counts}
        table["mean"] = now.mean[seen]
        table |= _describe(counts, now.predictive.of(seen), until(t).rng(Stream.SCORES))
        if t + 1 < periods.stop:
            now = _before(model, until(t + 1), size, t + 1)
            later = now.log_likelihood
        else:
            later = whole.log_likelihood(whole.theta[whole.spaced(size)], by_unit=True)
        table["log_score"] = logsumexp((later - earlier)[:, seen], axis=0) - np.log(size)
        tables.append(pd.DataFrame(table))
    return Scores(pd.concat(tables).set_index(["unit", "position"]), whole.shortfall(task))
