"""The tables of states and of units."""

import numpy as np
import pandas as pd

from ..data.panel import Panel, labelled
from ..kernels import regression
from ..models.model import Draws, Model, stationary
from .averages import INTERVAL, UnitMeans
from .posterior import Posterior

CATEGORIES = ("always count", "likely zero", "uncertain", "mixed")
LIKELY_ZERO = 0.2


def categories(model: Model, states: np.ndarray) -> np.ndarray:
    """The paper's four kinds of unit, judged on the observed periods.

    Always count: every count is positive, or there is no zero state. Likely zero: P(count state |
    Y) stays below LIKELY_ZERO. Uncertain: it never does, yet no count is positive. Mixed: the rest.
    """
    panel = model.panel
    unseen, low = ~panel.seen, states < LIKELY_ZERO
    quiet = (panel.known <= 0).all(axis=1)
    kinds = [
        (panel.known != 0).all(axis=1) | (not model.spec.has_zero_state),
        (low | unseen).all(axis=1),
        quiet & (~low | unseen).all(axis=1),
    ]
    return np.select(kinds, CATEGORIES[:3], CATEGORIES[3])


def cell_table(panel: Panel, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each unit and each period from its first count on, from (unit, period) arrays."""
    unit, period = np.nonzero(np.arange(panel.counts.shape[1]) >= panel.start[:, None])
    counts = pd.Series(panel.known[unit, period])
    counts = counts if panel.seen[unit, period].all() else counts.where(counts >= 0)
    periods = panel.periods[period] if panel.schema.period or panel.schema.unit else None
    columns = {name: grid[unit, period] for name, grid in values.items()}
    return labelled(panel, panel.units[unit], periods, {"count": counts, **columns})


def _over_time(posterior: Posterior, draws: Draws) -> dict[str, np.ndarray]:
    """Averages over each unit's observed periods, as (draw, unit)."""
    log_rate, _, chain = posterior.model.process(draws)
    observed = posterior.model.panel.seen
    weight = observed / observed.sum(axis=1, keepdims=True)
    share, rate = stationary(chain.p01, chain.p10), np.exp(log_rate)
    grids = {
        "p01": chain.p01,
        "p10": chain.p10,
        "p1_bar": share,
        "mean_rate": share * rate,
        "rate": rate,
    }
    return {name: np.einsum("snt,nt->sn", grid, weight) for name, grid in grids.items()}


def unit_table(posterior: Posterior, states: np.ndarray) -> pd.DataFrame:
    """See `Fit.units`. Means of per-unit probabilities come from the grid, not from draws."""
    model, panel = posterior.model, posterior.model.panel
    size = posterior.affordable(posterior.cost(fine=True) + 200 * panel.counts.size, 2000)
    size = posterior.distinct(size)
    names = ["p01", "p10", "p1_bar", "mean_rate"] + ["unit_effect"] * model.spec.random_intercept
    kept = {name: np.empty((size, len(panel.units)), dtype=np.float32) for name in names}
    means = {name: np.zeros(len(panel.units)) for name in names}
    everyone = np.arange(len(panel.units))
    mean_rate = UnitMeans(size, len(everyone), len(everyone), posterior.unbounded)
    for chunk in posterior.chunks(size, "Units"):
        rows = None
        if model.spec.per_unit or model.spec.random_intercept:
            rows = posterior.unit_rows(size, chunk, fine=True)
        draws = posterior.complete(size, chunk, rows)
        values = _over_time(posterior, draws) | {"unit_effect": draws.effect}
        for name in names:
            kept[name][chunk] = values[name]
        if rows is not None and model.spec.per_unit:
            p01, p10, share = rows[regression.MEAN_P01 :]
            values |= {"p01": p01, "p10": p10, "p1_bar": share, "mean_rate": share * values["rate"]}
        for name in names:
            means[name] += values[name].sum(axis=0) / size
        if posterior.unbounded:
            tilted, weight = posterior.for_means(size, chunk, rows)
            own = _over_time(posterior, tilted)
            mean_rate.add(
                chunk, everyone, everyone, own["rate"] * weight, own["mean_rate"] * weight
            )
    if posterior.unbounded:
        means["mean_rate"] = mean_rate.result()
    columns = {"periods": panel.seen.sum(axis=1), "total": panel.known.clip(0).sum(axis=1)}
    for name in names:
        columns[name] = means[name]
        if not posterior.is_certain:
            low, high = np.quantile(kept[name], INTERVAL, axis=0).astype(float)
            if name == "mean_rate" and posterior.unbounded:
                columns[name] = means[name].clip(low, high)
            low, high = np.minimum(low, columns[name]), np.maximum(high, columns[name])
            columns |= {f"{name}_lower": low, f"{name}_upper": high}
        if name == "p1_bar":
            columns["p1_bar_of_means"] = stationary(means["p01"], means["p10"])
    return labelled(panel, panel.units, None, columns | {"category": categories(model, states)})
