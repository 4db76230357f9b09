"""The paper's goodness-of-fit test."""

import numpy as np

from ...inference import budget, streams
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...kernels.replicates import pearson_statistics
from ...maths import emission, markov
from ...models import per_unit
from ...models.simulating import simulation

ONE_SIDED = (
    "A small goodness-of-fit p rejects a model, but a large one is no support: the test sees only "
    "excess variance, and per-unit estimates push it towards 1."
)


def _pearson(
    counts: np.ndarray, state: np.ndarray, rate: np.ndarray, alpha: np.ndarray
) -> np.ndarray:
    mean, variance = emission.moments(state, rate, alpha)
    return ((counts - mean) ** 2 / np.maximum(variance, 1e-200)).sum(axis=-1)


def task_of(posterior: Posterior) -> budget.Task:
    fed = simulation.is_filtered(posterior.model.panel)
    return budget.FED_CHI_SQUARE if fed else budget.CHI_SQUARE


def chi_square_p(posterior: Posterior, sets: int | None = None) -> float:
    """The share of simulated data sets whose Pearson χ² is at least the observed one.

    As in the paper, continuous parameters (per-unit ones too) stay at their estimates, and
    the states are drawn anew for each set. Estimates that have seen the data make the test
    conservative. With lagged counts, the mean and variance are given the earlier counts.
    """
    model, means = posterior.model, posterior.means
    sets, fed = sets or posterior.allowance(task_of(posterior)), simulation.is_filtered(model.panel)
    process, run = per_unit.run_filter(model, means)
    if not fed:
        run = markov.forward(process.chain, np.zeros((2, *process.log_rate.shape)), model.start)
    seen, state = model.panel.observed, run.predicted[0]
    rate = np.exp(process.log_rate[0])
    alpha = np.broadcast_to(process.alpha[0], seen.shape).copy()
    observed = _pearson(model.panel.counts[seen], state[seen], rate[seen], alpha[seen])
    mean, variance = emission.moments(state, rate, alpha)
    weight, chain = seen / np.maximum(variance, 1e-200), per_unit.compacted(process.chain)

    def statistics(chunk: np.ndarray) -> np.ndarray:
        rng, size = posterior.rng(Stream.CHI_SQUARE, int(chunk[0])), len(chunk)
        if not fed:
            return pearson_statistics(rng, size, model.start, rate, alpha, chain, mean, weight)
        total = np.zeros(size)
        for step in simulation.replicate(model, means.repeated(size), rng):
            total += _pearson(step.counts, step.probability, step.rate, step.alpha)
        return total

    chunks = streams.chunks(sets, 8 * len(model.start) if fed else min(seen.size, 10_000))
    simulated = np.concatenate(list(streams.mapped(statistics, chunks, "Goodness of fit")))
    return float((np.sum(simulated >= observed) + 1) / (sets + 1))
