"""The paper's goodness-of-fit test."""

import numpy as np

from ...inference import streams
from ...inference.posterior import Posterior
from ...inference.streams import Stream
from ...maths import emission, markov
from ...models import simulation, units

SIMULATED_SETS = 10_000
ONE_SIDED = (
    "A small goodness-of-fit p rejects a model, but a large one is no support: the test sees only "
    "excess variance, and per-unit estimates push it towards 1."
)


def _pearson(
    counts: np.ndarray, state: np.ndarray, rate: np.ndarray, alpha: np.ndarray
) -> np.ndarray:
    mean, variance = emission.moments(state, rate, alpha)
    return ((counts - mean) ** 2 / np.maximum(variance, 1e-200)).sum(axis=-1)


def chi_square_p(posterior: Posterior, sets: int = SIMULATED_SETS) -> float:
    """The share of simulated data sets whose Pearson χ² is at least the observed one.

    As in the paper, continuous parameters (per-unit ones too) stay at their estimates, and
    the states are drawn anew for each set. Estimates that have seen the data make the test
    conservative. With lagged counts, the mean and variance are given the earlier counts.
    """
    model, means = posterior.model, posterior.means
    process, run = units.run_filter(model, means)
    if not simulation.is_filtered(model.panel):
        run = markov.forward(process.chain, np.zeros((2, *process.log_rate.shape)), model.start)
    seen, rng = model.panel.observed, posterior.rng(Stream.CHI_SQUARE)
    rate, alpha = np.exp(process.log_rate[0]), np.broadcast_to(process.alpha[0], seen.shape)
    observed = _pearson(model.panel.counts[seen], run.predicted[0, seen], rate[seen], alpha[seen])
    exceeded = 0
    for chunk in streams.chunks(sets, "Goodness of fit", 8 * len(model.start)):
        steps = simulation.replicate(model, means.repeated(len(chunk)), rng)
        total = sum(
            _pearson(step.counts, step.probability, step.rate, step.alpha) for step in steps
        )
        exceeded += int(np.sum(total >= observed))
    return (exceeded + 1) / (sets + 1)
