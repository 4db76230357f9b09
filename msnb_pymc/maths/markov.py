"""Filtering, smoothing and path draws for a two-state chain, in plain NumPy.

These know no emission and no model. Arrays end in a period axis; leading axes (draws, units)
broadcast. They serve the analyses, and are the reference that the compiled kernels are tested
against.
"""

from typing import Any, NamedTuple

import numpy as np


class Chain(NamedTuple):
    """Period t holds the probabilities of the move into t."""

    p01: Any
    p10: Any
    first: Any  # P(count state), were the chain to start in this period

    def predict(self, t: int, previous: np.ndarray, start: np.ndarray) -> np.ndarray:
        """P(count state at t), from its probability (or the state itself) one period before."""
        moved = (1 - previous) * self.p01[..., t] + previous * (1 - self.p10[..., t])
        return np.where(t <= start, self.first[..., t], moved)


def stationary(p01: Any, p10: Any) -> Any:
    """The long-run probability of the count state; one half if the chain never moves."""
    return (p01 + 1e-300) / (p01 + p10 + 2e-300)


class Filtered(NamedTuple):
    log_likelihood: np.ndarray  # log P(all counts of the unit)
    predicted: np.ndarray  # P(count state at t | counts before t)
    filtered: np.ndarray  # P(count state at t | counts up to t)


def forward(chain: Chain, log_emission: np.ndarray, start: np.ndarray) -> Filtered:
    """`log_emission[s]` is log P(count | state s), and 0 where the count is unobserved."""
    shape = np.broadcast_shapes(log_emission.shape[1:], chain.p01.shape)
    predicted, filtered = np.empty(shape), np.empty(shape)
    total, state = np.zeros(shape[:-1]), np.zeros(shape[:-1])
    for t in range(shape[-1]):
        prior = predicted[..., t] = chain.predict(t, state, start)
        with np.errstate(divide="ignore"):
            zero = np.log1p(-prior) + log_emission[0, ..., t]
            count = np.log(prior) + log_emission[1, ..., t]
        evidence = np.logaddexp(zero, count)
        state = filtered[..., t] = np.exp(count - evidence)
        total += evidence
    return Filtered(total, predicted, filtered)


def _look_back(chain: Chain, run: Filtered, t: int, after: np.ndarray) -> np.ndarray:
    """P(count state at t | counts up to t, and P(count state at t + 1) = after)."""
    now, p01, p10 = run.filtered[..., t], chain.p01[..., t + 1], chain.p10[..., t + 1]
    tiny = np.finfo(float).tiny
    stay, leave = now * (1 - p10), now * p10
    if_count = stay / (stay + (1 - now) * p01 + tiny)
    if_zero = leave / (leave + (1 - now) * (1 - p01) + tiny)
    return after * if_count + (1 - after) * if_zero


def smooth(chain: Chain, run: Filtered) -> np.ndarray:
    """P(count state at t | all counts). Periods before a unit's start have no meaning."""
    out = run.filtered.copy()
    for t in range(out.shape[-1] - 2, -1, -1):
        out[..., t] = _look_back(chain, run, t, out[..., t + 1])
    return out


def sample_paths(chain: Chain, run: Filtered, rng: np.random.Generator) -> np.ndarray:
    """One path of states from P(path | all counts), by backward sampling."""
    uniform = rng.random(run.filtered.shape)
    out = uniform < run.filtered
    for t in range(out.shape[-1] - 2, -1, -1):
        out[..., t] = uniform[..., t] < _look_back(chain, run, t, out[..., t + 1].astype(float))
    return out


def viterbi(chain: Chain, log_emission: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The most probable path of states."""
    shape = np.broadcast_shapes(log_emission.shape[1:], chain.p01.shape)
    best = np.zeros((2, *shape[:-1]))
    came_from_count = np.zeros((2, *shape), dtype=bool)
    for t in range(shape[-1]):
        into_count = [chain.predict(t, np.full(shape[:-1], state), start) for state in (0.0, 1.0)]
        with np.errstate(divide="ignore"):
            score = np.log([1 - np.array(into_count), into_count]) + best
        came_from_count[..., t] = score[:, 1] > score[:, 0]
        best = score.max(axis=1) + log_emission[..., t]
    path = np.empty(shape, dtype=bool)
    state = best[1] > best[0]
    for t in range(shape[-1] - 1, -1, -1):
        path[..., t] = state
        state = np.where(state, came_from_count[1, ..., t], came_from_count[0, ..., t])
    return path
