"""How well a fit reproduces its data: the χ² test, and the numbers behind two plots."""

import numpy as np
import pandas as pd

from ..data import columns
from ..errors import unknown
from ..inference.averages import INTERVAL
from ..inference.fit import Fit
from ..kernels import emission, markov
from ..models import simulation, units
from ..models.model import Draws
from .effects import expected_counts

SIMULATED_SETS = 10_000
ONE_SIDED = (
    "A small goodness-of-fit p rejects a model, but a large one is no support: the test sees only "
    "excess variance, and per-unit estimates push it towards 1."
)


def _pearson(counts: np.ndarray, state: np.ndarray, rate: np.ndarray, alpha: float) -> np.ndarray:
    mean, variance = emission.moments(state, rate, np.array(alpha))
    return ((counts - mean) ** 2 / np.maximum(variance, 1e-200)).sum(axis=-1)


def chi_square_p(fit: Fit, means: Draws, sets: int = SIMULATED_SETS) -> float:
    """The share of simulated data sets whose Pearson χ² is at least the observed one.

    As in the paper, continuous parameters (per-unit ones too) stay at their estimates `means`, and
    the states are drawn anew for each set. Estimates that have seen the data make the test
    conservative. With lagged counts, the mean and variance are given the earlier counts.
    """
    model, posterior = fit._model, fit._posterior
    process, run = units.run_filter(model, means)
    if not simulation.is_filtered(model.panel):
        run = markov.forward(process.chain, np.zeros((2, *process.log_rate.shape)), model.start)
    seen, alpha, rng = model.panel.observed, process.alpha.item(), posterior.rng(6)
    observed = _pearson(
        model.panel.counts[seen], run.predicted[0, seen], np.exp(process.log_rate[0, seen]), alpha
    )
    exceeded = 0
    for chunk in posterior.chunks(sets, "Goodness of fit", 8 * len(model.start)):
        steps = simulation.replicate(model, means.repeated(len(chunk)), rng)
        total = sum(_pearson(step.counts, step.probability, step.rate, alpha) for step in steps)
        exceeded += int(np.sum(total >= observed))
    return (exceeded + 1) / (sets + 1)


def frequencies(fit: Fit) -> pd.DataFrame:
    """How often each count occurs, and how often in replicated data. The last row is 'or more'."""
    model, posterior = fit._model, fit._posterior
    counts, rng = model.panel.at_rows(model.panel.counts), posterior.rng(7)
    top = int(np.clip(np.quantile(counts, 0.99), 4, 30))

    def tally(values: np.ndarray) -> np.ndarray:
        return np.bincount(values.clip(max=top), minlength=top + 1)

    replicated = [
        tally(one)
        for draws in posterior.draws(posterior.size_for_draws(400), "Replicated counts")
        for one in simulation.replicate_counts(model, draws, rng)[0]
    ]
    lower, upper = np.quantile(replicated, INTERVAL, axis=0)
    table = {"observed": tally(counts), "expected": np.mean(replicated, axis=0)}
    return pd.DataFrame(table | {"lower": lower, "upper": upper})


def cumulative_residuals(fit: Fit, against: str | None = None) -> pd.DataFrame:
    """Hauer's CURE curve, against a column or the expected count, with its ±2σ limit.

    Residuals are from the covariates' expected count, as for a safety performance function, and
    are added up within each unit first, since a unit's periods are not independent. The limits
    hold for a curve that ends at 0, so the expected counts are multiplied by the usual calibration
    factor, observed over expected, which is left in ``attrs``.
    """
    panel = fit._model.panel
    rows = panel.frame[panel.used]
    expected = expected_counts(fit, panel.schema.encode(rows))["mean"].to_numpy()
    factor = panel.at_rows(panel.counts).sum() / expected.sum()
    value = expected = expected * factor
    if against is not None:
        if (name := columns.match_name(against, panel.schema.columns)) is None:
            raise unknown("column of this fit", against, panel.schema.columns)
        value = columns.numbers(rows[name])
    table = pd.DataFrame({"value": value, "residual": panel.at_rows(panel.counts) - expected})
    table = table.groupby(panel.row_unit[panel.used]).agg({"value": "mean", "residual": "sum"})
    table = table.sort_values("value", kind="stable", ignore_index=True)
    squares = (table["residual"] ** 2).cumsum()
    limit = 2 * np.sqrt(squares * (1 - squares / max(squares.iloc[-1], 1e-300)))
    table.attrs["calibration"] = factor
    return table.assign(cumulative=table["residual"].cumsum(), limit=limit)
