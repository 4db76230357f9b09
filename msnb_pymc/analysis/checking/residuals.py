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
from ...panel.panel import Panel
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


def expected_rows(posterior: Posterior) -> np.ndarray:
    """Return what the covariates alone predict for each row used, as for an SPF."""
    panel = posterior.model.panel
    return expected_counts(posterior, panel.schema.encode(panel.frame[panel.used]))[
        "mean"
    ].to_numpy()


def cure(panel: Panel, expected: np.ndarray, against: pd.Series | None) -> pd.DataFrame:
    """Make Hauer's CURE curve, against a column or the expected count, with its ±2σ limit.

    A unit's periods are not independent, so its residuals are added up first, unless the column
    hardly differs between units, as with the year. The limits hold for a curve that ends at 0, so
    the expected counts are multiplied by the ``calibration`` factor, observed over expected. That
    and the share of the curve ``outside`` its limits are left in ``attrs``.
    """
    table = pd.DataFrame({"unit": panel.row_unit[panel.used], "count": panel.at_rows(panel.counts)})
    value = (
        expected if against is None else columns.numbers(against.loc[panel.frame.index[panel.used]])
    )
    table = table.assign(expected=expected, value=value).dropna()
    factor = table["count"].sum() / table["expected"].sum()
    table["residual"] = table["count"] - factor * table["expected"]
    if against is None:
        table["value"] *= factor
    is_lasting = table.groupby("unit")["value"].transform("mean").var() >= table["value"].var() / 10
    groups = table.groupby(table["unit"] if is_lasting else table.index)
    table = groups.agg({"value": "mean", "residual": "sum"})
    table = table.sort_values("value", kind="stable", ignore_index=True)
    squares = (table["residual"] ** 2).cumsum()
    limit = 2 * np.sqrt(squares * (1 - squares / max(squares.iloc[-1], 1e-300)))
    table = table.assign(cumulative=table["residual"].cumsum(), limit=limit)
    # Equal values have no order among themselves, so only the end of their run is on the curve.
    ends = table.groupby(table["value"].round(10))[["cumulative", "limit"]].transform("last")
    table[["cumulative", "limit"]] = ends
    is_outside = ends["cumulative"].abs() > ends["limit"] + 1e-6 * table["residual"].abs().max()
    table.attrs |= {"calibration": factor, "outside": float(is_outside.mean())}
    return table


def cumulative_residuals(posterior: Posterior, against: str | None = None) -> pd.DataFrame:
    """Make the `cure` curve against one of the fit's own columns, or the expected count."""
    panel, column = posterior.model.panel, None
    if against is not None:
        if (name := columns.match_name(against, panel.schema.columns)) is None:
            raise unknown("column of this fit", against, panel.schema.columns)
        column = panel.frame[name]
    return cure(panel, expected_rows(posterior), column)
