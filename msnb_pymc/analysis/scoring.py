"""One-step-ahead scores of counts that a fit has not seen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .. import progress
from ..data.panel import Panel
from ..inference.averages import UnitMeans
from ..inference.fit import Fit
from ..inference.posterior import Posterior
from ..kernels import emission, regression
from ..models import units
from ..models.model import Draws, Model
from .forecasting import SIMULATIONS, count_interval


def ranked_probability_score(simulated: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2, which for counts is the sum over k of (F(k) - [y <= k])²."""
    size = len(simulated)
    spread = (2 * np.arange(size) - size + 1) @ np.sort(simulated, axis=0) / (size * (size - 1))
    return (np.abs(simulated - counts).mean(axis=0) - spread).clip(0)


class _Predictive(NamedTuple):
    """Period t given each unit's earlier counts. Arrays are (draw, unit), but for `mean`."""

    log_likelihood: np.ndarray  # of the earlier counts
    state: np.ndarray
    rate: np.ndarray
    mean: np.ndarray


def _predictive(model: Model, before: Posterior, size: int, t: int) -> _Predictive:
    def state_and_rate(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        filtered = units.run_filter(before.model, draws)[1].filtered[..., -1]
        log_rate, _, chain = model.process(draws, model.panel.cells.in_period(t))
        return chain.predict(0, filtered, model.start - t), np.exp(log_rate[..., 0])

    everyone, parts = np.arange(len(model.start)), []
    means = UnitMeans(size, len(everyone), len(everyone), before.unbounded)
    for chunk in before.chunks(size, "Scoring"):
        rows = before.unit_rows(size, chunk)
        state, rate = state_and_rate(before.complete(size, chunk, rows))
        parts.append((rows[regression.LOG_LIKELIHOOD], state, rate))
        if before.unbounded:
            tilted, weight = before.for_means(size, chunk, rows)
            state, rate = state_and_rate(tilted)
            rate = rate * weight
        means.add(chunk, everyone, everyone, rate, state * rate)
    log_likelihood, state, rate = map(np.concatenate, zip(*parts, strict=True))
    return _Predictive(log_likelihood, state, rate, means.result())


def _describe(
    counts: np.ndarray,
    state: np.ndarray,
    rate: np.ndarray,
    alpha: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The mixture over draws (the first axis) beside the counts. Only `rps` and `pit` use them."""
    repeats = -(-SIMULATIONS // len(state))
    state_, rate_, alpha_ = (part.repeat(repeats, axis=0) for part in (state, rate, alpha))
    simulated = emission.draw(rate_ * (rng.random(state_.shape) < state_), alpha_, rng)
    lower, upper = count_interval(simulated)
    below, through = (
        np.where(y < 0, 0, (1 - state + state * emission.cdf(y, rate, alpha)).mean(axis=0))
        for y in (counts - 1, counts)
    )
    return {
        "lower": lower,
        "upper": upper,
        "rps": ranked_probability_score(simulated, counts),
        "pit_lower": below,
        "pit_upper": through,
    }


def one_step_scores(fit: Fit, panel: Panel, periods: range) -> pd.DataFrame:
    """Score `periods` of a longer `panel`, each count given its unit's earlier ones.

    The shared parameters stay at the fit's. States, per-unit probabilities and unit effects are
    updated by every earlier count, and the log score is an exact ratio of integrated likelihoods.
    """
    model, estimate = fit._model.on(panel), replace(fit._estimate, moves=None)

    def until(t: int) -> Posterior:
        return Posterior(model.on(panel.until(t)), estimate, [estimate.info["seed"], t])

    whole = until(periods.stop)
    size = whole.affordable((whole.cost() + 150 * panel.counts.size) * len(periods) / 3, 1000)
    size = whole.distinct(size)
    theta = whole.theta[whole.spaced(size)]
    alpha = model.parameters.positive(theta, "alpha")[:, None]
    tables, now = [], _predictive(model, until(periods.start), size, periods.start)
    for t in progress.track("Held-out periods", periods, len(periods)):
        seen = np.flatnonzero(panel.observed[:, t])
        counts, earlier = panel.counts[seen, t], now.log_likelihood
        table = {"unit": panel.units[seen], "position": panel.first + t, "count": counts}
        table["mean"] = now.mean[seen]
        table |= _describe(counts, now.state[:, seen], now.rate[:, seen], alpha, until(t).rng(11))
        if t + 1 < periods.stop:
            now = _predictive(model, until(t + 1), size, t + 1)
            later = now.log_likelihood
        else:
            later = whole.log_likelihood(theta, by_unit=True)
        table["log_score"] = logsumexp((later - earlier)[:, seen], axis=0) - np.log(size)
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
