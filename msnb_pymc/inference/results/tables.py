"""The tables of states and of units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...kernels.layout import compact
from ...maths.markov import stationary
from ...models.model import Draws, Model
from ...panel.panel import labelled
from .. import budget
from .averages import INTERVAL
from .posterior import Batch, Posterior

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
        (panel.known != 0).all(axis=1) | (not model.rule.has_zero_state),
        (low | unseen).all(axis=1),
        quiet & (~low | unseen).all(axis=1),
    ]
    return np.select(kinds, CATEGORIES[:3], CATEGORIES[3])


def cell_table(model: Model, values: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each unit and each period from its first count on, from (unit, period) arrays."""
    panel = model.panel
    unit, period = np.nonzero(np.arange(panel.counts.shape[1]) >= panel.start[:, None])
    counts = pd.Series(panel.known[unit, period])
    counts = counts if panel.seen[unit, period].all() else counts.where(counts >= 0)
    periods = panel.periods[period] if panel.schema.period or panel.schema.unit else None
    columns = {name: grid[unit, period] for name, grid in values.items()}
    table = labelled(panel, panel.units[unit], periods, {"count": counts, **columns})
    if model.is_of_rows and "row" not in table:
        rows = pd.Series(panel.frame.index, panel.row_period)
        table["row"] = rows.reindex(period).to_numpy()
    return table


def _over_time(posterior: Posterior, draws: Draws) -> dict[str, np.ndarray]:
    """Averages over each unit's observed periods, as (draw, unit)."""
    log_rate, _, chain = posterior.model.process(draws)
    observed = posterior.model.panel.seen
    weight = observed / observed.sum(axis=1, keepdims=True)

    def average(grid: np.ndarray) -> np.ndarray:
        if grid.shape[-1] == 1:
            return np.broadcast_to(grid[..., 0], log_rate.shape[:2])
        return np.einsum("snt,nt->sn", np.broadcast_to(grid, log_rate.shape), weight)

    p01, p10 = compact(chain.p01), compact(chain.p10)
    share, rate = stationary(p01, p10), np.exp(log_rate)
    grids = {"p01": p01, "p10": p10, "p1_bar": share, "mean_rate": share * rate, "rate": rate}
    return {name: average(grid) for name, grid in grids.items()}


class _Measured(NamedTuple):
    """What one batch adds. Arrays are (draw, unit)."""

    at: np.ndarray
    values: dict[str, np.ndarray]
    for_means: dict[str, np.ndarray]  # of the same draws, or of some with less noise
    tilted_at: np.ndarray  # the draws that went through `Posterior.for_means`
    tilted: dict[str, np.ndarray]


class _UnitColumns:
    """The means and draws of each column of the table of units, gathered batch by batch."""

    def __init__(self, posterior: Posterior, size: int) -> None:
        self.posterior, self.size, units = posterior, size, len(posterior.model.start)
        names = ["p01", "p10", "p1_bar", "mean_rate"]
        if "unit_effect" in posterior.model.latent:
            names.append("unit_effect")
        self.draws = {name: np.empty((size, units), dtype=np.float32) for name in names}
        self.sums, self.summed = {name: np.zeros(units) for name in names}, 0
        self.stride = budget.stride_for_means(size, posterior.tilts)
        self.mean_rate = posterior.unit_means(-(-size // self.stride), units, units)

    def _of_the_grid(self, batch: Batch) -> dict[str, np.ndarray]:
        """Per-unit p01 and p10 are summed over, not drawn."""
        posterior, sampled = self.posterior, self.posterior.estimate.moves is not None
        some = batch.every(budget.stride_for_grid_means(posterior.model, self.size, sampled))
        if not some.at.size:
            return {name: np.zeros((0, len(sums))) for name, sums in self.sums.items()}
        fine = posterior.on_fine_grid(self.size, some)
        assert fine.values is not None
        return {
            "p01": fine.values.mean_p01,
            "p10": fine.values.mean_p10,
            "p1_bar": fine.values.mean_stationary,
            "mean_rate": fine.values.mean_stationary * _over_time(posterior, fine.draws)["rate"],
            "unit_effect": fine.draws.in_period(posterior.model.panel.last).unit_effect,
        }

    def measure(self, batch: Batch) -> _Measured:
        """The slow step, which changes nothing."""
        posterior, some, tilted = self.posterior, batch.every(self.stride), {}
        latest = batch.draws.in_period(posterior.model.panel.last)
        values = _over_time(posterior, batch.draws) | {"unit_effect": latest.unit_effect}
        for_means = self._of_the_grid(batch) if "p01" in posterior.model.latent else values
        if posterior.unbounded and some.at.size:
            again = posterior.for_means(self.size, some)
            tilted = {k: v * again.weight for k, v in _over_time(posterior, again.draws).items()}
        return _Measured(batch.at, values, for_means, some.at, tilted)

    def add(self, measured: _Measured) -> None:
        for name, draws in self.draws.items():
            draws[measured.at] = measured.values[name]
            self.sums[name] += measured.for_means[name].sum(axis=0)
        self.summed += len(measured.for_means["p01"])
        if tilted := measured.tilted:
            at, everyone = measured.tilted_at // self.stride, np.arange(tilted["rate"].shape[1])
            self.mean_rate.add(at, everyone, everyone, tilted["rate"], tilted["mean_rate"])

    def summary(self, name: str) -> dict[str, np.ndarray]:
        estimate = self.sums[name] / self.summed
        if self.posterior.is_certain:
            return {name: estimate}
        low, high = np.quantile(self.draws[name], INTERVAL, axis=0).astype(float)
        if name == "mean_rate" and self.posterior.unbounded:
            estimate = self.mean_rate.result().clip(low, high)
        low, high = np.minimum(low, estimate), np.maximum(high, estimate)
        return {name: estimate, f"{name}_lower": low, f"{name}_upper": high}


def unit_table(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.units`."""
    model, panel = posterior.model, posterior.model.panel
    gathered = _UnitColumns(posterior, posterior.distinct(budget.units(model)))
    for measured in posterior.of_batches(gathered.measure, gathered.size, "Units"):
        gathered.add(measured)
    columns = {"periods": panel.seen.sum(axis=1), "total": panel.known.clip(0).sum(axis=1)}
    for name in gathered.sums:
        columns |= gathered.summary(name)
        if name == "p1_bar":
            columns["p1_bar_of_means"] = stationary(columns["p01"], columns["p10"])
    columns["category"] = categories(model, posterior.states)
    return labelled(panel, panel.units, None, columns)


def row_table(posterior: Posterior) -> pd.DataFrame:
    """Return the `unit_table` of a series' rows, which are named as both."""
    table, series = unit_table(posterior.for_holding_out), posterior.model.panel
    table.insert(0, series.unit_name, series.units[0])
    return table
