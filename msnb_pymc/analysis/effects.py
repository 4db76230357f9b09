"""Expected counts from covariates alone, and how they respond to each covariate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data import columns
from ..data.expression import Source
from ..data.factors import level_name
from ..data.schema import Cells, Schema, prepare_rows
from ..errors import InputError, listing
from ..inference.fit import Fit
from ..inference.summary import INTERVAL
from ..kernels import links
from ..models.model import Draws, Model, stationary

_DRAWS = 1000
_STEP = 1e-5


def typical_mean(model: Model, theta: np.ndarray, cells: Cells) -> np.ndarray:
    """The long-run mean count of a unit with these (unit, 1) cells and no history, by draw."""
    shape = (len(theta), cells.x.shape[-3])
    sigma = model.parameters.positive(theta, "sigma_unit")[:, None]
    p01, p10, _, weight = model.nodes(fine=True).T
    share = np.full(shape, weight @ stationary(p01, p10))
    points, weights = np.zeros(1), np.ones(1)
    if (
        model.link == links.TAU and model.spec.random_intercept
    ):  # the effect moves the zero part too
        points, weights = np.polynomial.hermite_e.hermegauss(31)
    total = np.zeros(shape)
    for point, part in zip(points, weights / weights.sum(), strict=True):
        # E[exp(u) g(u)] = exp(σ²/2) E[g(u + σ²)] for normal u.
        effect = np.broadcast_to(sigma * point + sigma**2, shape)
        log_rate, _, chain = model.process(Draws(theta, effect, share, 1 - share), cells)
        rate = np.exp(log_rate[..., 0] - effect + sigma**2 / 2)
        total += part * stationary(chain.p01, chain.p10)[..., 0] * rate
    return total


def _theta(fit: Fit) -> np.ndarray:
    """Posterior draws; or the estimate, then draws from its asymptotic normal distribution."""
    posterior, covariance = fit._posterior, fit._estimate.covariance
    size = posterior.affordable(500 * fit._model.panel.counts.size, _DRAWS)
    if covariance is None:
        return posterior.theta[posterior.spaced(size)]
    values, vectors = np.linalg.eigh(covariance)
    noise = posterior.rng(8).normal(size=(size, len(values))) * np.sqrt(values.clip(0)) @ vectors.T
    return posterior.theta + np.vstack([np.zeros(len(values)), noise])


def _summarise(fit: Fit, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The estimate and the interval of values computed at `_theta`, along the first axis."""
    centre = values[0] if fit.method == "mle" else values.mean(axis=0)
    return centre, *np.quantile(values, INTERVAL, axis=0)


def _means(fit: Fit, theta: np.ndarray, cells: Cells) -> np.ndarray:
    return typical_mean(fit._model, theta, Cells(*(part[:, None] for part in cells)))


def expected_counts(fit: Fit, cells: Cells) -> pd.DataFrame:
    theta, parts = _theta(fit), [np.zeros((0, 3))]
    for chunk in fit._posterior.chunks(len(cells.x), "Expected counts", len(theta)):
        values = _means(fit, theta, Cells(*(part[chunk] for part in cells)))
        parts.append(np.column_stack(_summarise(fit, values)))
    return pd.DataFrame(np.concatenate(parts), columns=["mean", "lower", "upper"])


def predict(fit: Fit, data: pd.DataFrame | None = None) -> pd.DataFrame:
    """The expected count for each row's covariates, with a 95% interval for that expectation.

    This is the long-run mean of a typical unit: it uses no unit's history (`forecast` does), and
    runs through the zero or transition part, the random intercept and the offset. Rows keep the
    index of `data`, by default the fitted rows; one with an empty cell gets NaN.
    """
    panel = fit._model.panel
    rows = panel.frame if data is None else prepare_rows(panel.schema, columns.tidy_frame(data))
    usable = panel.used if data is None else panel.schema.complete(rows)
    table = expected_counts(fit, panel.schema.encode(rows[usable])).set_axis(rows.index[usable])
    return table if data is None else table.reindex(rows.index).set_axis(data.index)


type _Contrast = tuple[str, str, pd.DataFrame, pd.DataFrame]


def _contrasts(schema: Schema, rows: pd.DataFrame, source: Source) -> Iterator[_Contrast]:
    """The variable, its change in words, and all rows before and after that change."""
    name, column = source.key, rows[source.key]
    factors = [
        f for design in schema.designs for f in design.factors.values() if source in f.inner.sources
    ]
    named = [f.levels for f in factors if f.levels and f.inner.is_column]
    if named or column.dtype.kind not in "if" or set(column.unique()) == {0, 1}:
        values = sorted(column.unique().tolist())
        if named:
            values.sort(key=lambda value: named[0].index(level_name(value)))
        for value in values[1:]:
            change = f"{level_name(values[0])} → {level_name(value)}"
            yield name, change, rows.assign(**{name: values[0]}), rows.assign(**{name: value})
    else:
        yield name, "+1", rows, rows.assign(**{name: column + 1})


def _slope_rows(
    schema: Schema, rows: pd.DataFrame, name: str
) -> tuple[np.ndarray, Cells, Cells] | None:
    """A small step in one column and the cells on either side, if the mean is smooth in it."""
    factors = [f for design in schema.designs for f in design.factors.values()]
    if any(
        name in (s.key for s in f.inner.sources) and (f.levels or not f.inner.is_smooth)
        for f in factors
    ):
        return None
    values = rows[name].to_numpy(float)
    step = _STEP * np.where(values == 0, values.std(), np.abs(values))
    try:
        below, above = (schema.encode(rows.assign(**{name: values + s * step})) for s in (-1, 1))
    except InputError:  # the column touches the edge of a term's domain
        return None
    return step, below, above


def _effect(fit: Fit, theta: np.ndarray, contrast: _Contrast) -> dict[str, object]:
    name, change, before, after = contrast
    schema, values = fit._model.panel.schema, np.full((3, len(theta)), np.nan)
    slope = _slope_rows(schema, before, name) if change == "+1" else None
    try:
        ends = schema.encode(before), schema.encode(after)
    except InputError:  # one more is outside a term's domain
        ends = None
    for chunk in fit._posterior.chunks(len(theta), f"Effect of {name}", len(before)):
        with np.errstate(all="ignore"):
            if ends is not None:
                low, high = (_means(fit, theta[chunk], cells).mean(axis=1) for cells in ends)
                values[:2, chunk] = high / low, high - low
            if slope is not None:
                low, high = (_means(fit, theta[chunk], cells) for cells in slope[1:])
                derivative = (high - low) / (2 * slope[0])
                elasticity = derivative * before[name].to_numpy(float) / ((high + low) / 2 + 1e-300)
                values[1:, chunk] = derivative.mean(axis=1), elasticity.mean(axis=1)
    row: dict[str, object] = {"variable": name, "change": change}
    for label, draws in zip(("rate_ratio", "marginal_effect", "elasticity"), values, strict=True):
        with np.errstate(invalid="ignore"):
            row |= zip(
                (label, f"{label}_lower", f"{label}_upper"),
                map(float, _summarise(fit, draws)),
                strict=True,
            )
    return row


def effects(fit: Fit) -> pd.DataFrame:
    """What each column does to the expected count of `predict`, averaged over the fitted rows.

    A column acts through every term it is in, the offset and the zero or transition part included.
    ``rate_ratio`` is the mean count after the ``change`` over that before it. ``marginal_effect``
    is the mean derivative, or the mean difference for categories, 0/1 columns and thresholds.
    ``elasticity`` is the mean of d log(count) / d log(column). Intervals are 95%.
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
    rows, theta = panel.frame[panel.used], _theta(fit)
    contrasts = (
        c for source in panel.schema.sources for c in _contrasts(panel.schema, rows, source)
    )
    return pd.DataFrame([_effect(fit, theta, contrast) for contrast in contrasts])
