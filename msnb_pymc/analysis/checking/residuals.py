"""The numbers behind the rootogram and the CURE plot."""

import numpy as np
import pandas as pd

from ...errors import unknown
from ...frames import columns
from ...inference import budget
from ...inference.results.averages import INTERVAL
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...models.simulating import simulation
from ..interpreting.expected import expected_counts


def frequencies(posterior: Posterior) -> pd.DataFrame:
    """How often each count occurs, and how often in replicated data. The last row is 'or more'."""
    model = posterior.model
    counts, rng = model.panel.at_rows(model.panel.counts), posterior.rng(Stream.REPLICATES)
    top = int(np.clip(np.quantile(counts, 0.99), 4, 30))

    size = posterior.allowance(budget.REPLICATES)
    drawn = posterior.of_batches(lambda batch: batch.draws, size, "Replicated counts")
    replicated = np.zeros((size, top + 1))
    for at, draws in simulation.to_replicate(model, drawn):
        for step in simulation.replicate(model, draws, rng):
            np.add.at(replicated, (at[:, None], step.counts.clip(max=top)), 1)
    lower, upper = np.quantile(replicated, INTERVAL, axis=0)
    observed = np.bincount(counts.clip(max=top), minlength=top + 1)
    table = {"observed": observed, "expected": np.mean(replicated, axis=0)}
    return pd.DataFrame(table | {"lower": lower, "upper": upper})


def cumulative_residuals(posterior: Posterior, against: str | None = None) -> pd.DataFrame:
    """Hauer's CURE curve, against a column or the expected count, with its ±2σ limit.

    Residuals are from the covariates' expected count, as for a safety performance function, and
    are added up within each unit first, since a unit's periods are not independent. The limits
    hold for a curve that ends at 0, so the expected counts are multiplied by the usual calibration
    factor, observed over expected, which is left in ``attrs``.
    """
    panel = posterior.model.panel
    rows = panel.frame[panel.used]
    expected = expected_counts(posterior, panel.schema.encode(rows))["mean"].to_numpy()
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
