"""Expected counts from covariates alone, and how they respond to each covariate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import display
from ..data import columns
from ..data.schema import Cells, prepare_rows
from ..errors import InputError, listing
from ..inference.averages import INTERVAL, centre
from ..inference.fit import Fit
from ..models.typical import typical_rows
from .contrasts import Contrast, contrasts

_DRAWS = 1000
_WIDE_DRAWS = 4000  # with a random intercept, under which expected counts are far less certain


class _Summary(NamedTuple):
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _theta(fit: Fit) -> np.ndarray:
    """Posterior draws; or the estimate, then draws from its asymptotic normal distribution."""
    posterior, covariance = fit._posterior, fit._estimate.covariance
    most = _WIDE_DRAWS if posterior.unbounded else _DRAWS
    size = posterior.affordable(500 * fit._model.panel.counts.size, most)
    if covariance is None:
        return posterior.theta[posterior.spaced(size)]
    values, vectors = np.linalg.eigh(covariance)
    noise = posterior.rng(8).normal(size=(size, len(values))) * np.sqrt(values.clip(0)) @ vectors.T
    return posterior.theta + np.vstack([np.zeros(len(values)), noise])


def _summarise(fit: Fit, values: np.ndarray, is_ratio: bool = False) -> _Summary:
    """Of values computed at `_theta`, along the first axis."""
    lower, upper = np.quantile(values, INTERVAL, axis=0)
    if fit.method == "mcmc":
        estimate = centre(values, is_ratio or fit._posterior.unbounded)
    else:
        estimate = values[0]
    # At an extreme of the function, nearly all draws around an estimate fall on one side of it.
    return _Summary(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def expected_counts(fit: Fit, cells: Cells) -> pd.DataFrame:
    theta, parts = _theta(fit), [np.zeros((0, 3))]
    for chunk in fit._posterior.chunks(len(cells.x), "Expected counts", len(theta)):
        values = typical_rows(fit._model, theta, Cells(*(part[chunk] for part in cells)))
        parts.append(np.column_stack(_summarise(fit, values)))
    return pd.DataFrame(np.concatenate(parts), columns=["mean", "lower", "upper"])


def predict(fit: Fit, data: pd.DataFrame | None = None) -> pd.DataFrame:
    """The expected count for each row's covariates, with a 95% interval for that expectation.

    This is the long-run mean of a typical unit: it uses no unit's history (`forecast` does), and
    runs through the zero or transition part, the random intercept and the offset. With a random
    intercept, ``mean`` is that expectation's posterior median. Rows keep the index of `data`, by
    default the fitted rows; one with an empty cell gets NaN.
    """
    panel = fit._model.panel
    frame = None if data is None else columns.tidy_frame(data)
    rows = panel.frame if frame is None else prepare_rows(panel.schema, frame)
    usable = panel.used if data is None else panel.schema.complete(rows)
    table = expected_counts(fit, panel.schema.encode(rows[usable])).set_axis(rows.index[usable])
    if data is None:
        return table
    return table.reindex(rows.index).set_axis(getattr(data, "index", rows.index))


def _effect(fit: Fit, theta: np.ndarray, contrast: Contrast) -> dict[str, object]:
    model, slope = fit._model, contrast.slope
    ratio, marginal, elasticity = np.full((3, len(theta)), np.nan)
    label, rows = f"Effect of {contrast.variable}", int(model.panel.used.sum())
    for chunk in fit._posterior.chunks(len(theta), label, rows):
        if contrast.ends is not None:
            low, high = (typical_rows(model, theta[chunk], c).mean(axis=1) for c in contrast.ends)
            ratio[chunk], marginal[chunk] = high / low, high - low
        if slope is not None:
            low, high = (typical_rows(model, theta[chunk], c) for c in (slope.below, slope.above))
            derivative = (high - low) / (2 * slope.step)
            marginal[chunk] = derivative.mean(axis=1)
            elasticity[chunk] = (derivative * slope.values / ((high + low) / 2 + 1e-300)).mean(1)
    row: dict[str, object] = {"variable": contrast.variable, "change": contrast.change}
    measures = {"rate_ratio": ratio, "marginal_effect": marginal, "elasticity": elasticity}
    for name, draws in measures.items():
        summary = _summarise(fit, draws, is_ratio=name == "rate_ratio")
        row |= zip((name, f"{name}_lower", f"{name}_upper"), map(float, summary), strict=True)
    return row


def effects(fit: Fit) -> pd.DataFrame:
    """What each column does to the expected count of `predict`, averaged over the fitted rows.

    A column acts through every term it is in, the offset and the zero or transition part included.
    ``rate_ratio`` is the mean count after the ``change`` over that before it. ``marginal_effect``
    is the mean derivative, or the mean difference for categories, 0/1 columns and thresholds.
    ``elasticity`` is the mean of d log(count) / d log(column). Intervals are 95%.

    A threshold, as in ``I(speed > 50)``, has a row of its own: from the last value in the data
    below it to the first above it. The change ``+1`` crosses no threshold.
    """
    info, panel = fit._estimate.info, fit._model.panel
    if not info.get("converged", True) or (
        info.get("undetermined") and not info["zero_part_vanished"]
    ):
        raise InputError(
            f"This fit has no standard errors for {listing(info['undetermined']) or 'its terms'}, "
            "so its effects are not defined. See its warnings, or fit by MCMC."
        )
    if not panel.schema.sources:
        raise InputError("The model has no covariates, so there are no effects to give.")
    theta, changes = _theta(fit), contrasts(panel.schema, panel.frame[panel.used])
    with np.errstate(all="ignore"):
        table = pd.DataFrame([_effect(fit, theta, contrast) for contrast in changes])
    return table.assign(change=display.labels(table["change"]))
