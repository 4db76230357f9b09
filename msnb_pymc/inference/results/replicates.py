"""Replicated counts beside the observed ones, for ArviZ's predictive checks."""

import numpy as np
import xarray as xr

from ... import limits
from ...errors import check_whole
from ...models.simulating import simulation
from ...models.simulating.feedback import EXPLODING_SHARE, explosion_level
from ...notes import Kind, Note, issue
from ...panel.panel import Panel
from ..estimate import Estimate
from ..streams import Stream
from . import arviz_groups
from .posterior import Posterior

_AT_A_POINT = 1000  # replicates of a point estimate
_MOST_VALUES = 10**8  # draws x counts, of 8 bytes each; ArviZ makes several copies


def _thinned(posterior: Posterior, draws: int) -> Posterior:
    """Keep `draws` of each chain, evenly spaced."""
    estimate = posterior.estimate
    kept = np.s_[:, np.arange(draws) * estimate.theta.shape[1] // draws]
    moves = None if estimate.moves is None else estimate.moves[kept]
    stats = {name: values[kept] for name, values in estimate.stats.items()}
    thinned = Estimate.of(
        posterior.model, estimate.whole[kept], moves=moves, stats=stats, info=estimate.info
    )
    return Posterior(posterior.model, thinned, posterior.notes)


def _observed(panel: Panel, grid: xr.DataArray) -> xr.DataArray:
    """Return the counts used, in the order of the table's rows.

    ArviZ would draw the `grid`'s -1s as counts, and most of its checks fail on two dimensions.
    """
    rows = {"row": panel.frame.index[panel.used].to_numpy()}
    unit = xr.DataArray(panel.row_unit[panel.used], rows)
    period = xr.DataArray(panel.row_period[panel.used], rows)
    return grid.isel(unit=unit, period=period)


def _replicated(posterior: Posterior, size: int, rng: np.random.Generator) -> np.ndarray:
    """Replicate the counts, as (draw, row used). Per-unit draws are those of `arviz_groups`."""
    model = posterior.model
    counts = np.empty((size, model.panel.used.sum()), dtype=np.int64)
    drawn = posterior.of_batches(lambda batch: batch.draws, size, "Replicated counts")
    for at, draws in simulation.to_replicate(model, drawn):
        for step in simulation.replicate(model, draws, rng):
            counts[at[:, None], step.rows] = step.counts
    return counts


def _explosions(panel: Panel, counts: np.ndarray) -> list[Note]:
    share = np.mean(counts.max(axis=-1) > explosion_level(panel.known))
    if not panel.schema.feedback or share <= EXPLODING_SHARE:
        return []
    text = (
        f"{share:.0%} of the replicates explode, since lagged counts feed back too strongly. Their "
        "plots and means show that misfit alone. Try the lag under spread, or use a backtest."
    )
    return [Note(Kind.MISFIT, text)]


def _checked_draws(posterior: Posterior, draws: int | None) -> int:
    """Check how many draws of each chain were asked for, or choose that number.

    By default, as many as there are and memory can hold.
    """
    chains, held = posterior.estimate.theta.shape[:2]
    each = chains * int(posterior.model.panel.used.sum())
    fitting = max(1, _MOST_VALUES // each)
    if draws is None:
        draws = min(_AT_A_POINT if posterior.is_point else held, fitting)
    check_whole("draws", draws, 1, _MOST_VALUES if posterior.is_point else held)
    advice = f"Give draws={fitting} or fewer." if each <= _MOST_VALUES else "Fit fewer chains."
    limits.check("replicated counts", each * int(draws), _MOST_VALUES, advice)
    return int(draws)


def with_replicates(posterior: Posterior, seed: int | None, draws: int | None) -> xr.DataTree:
    """See `Fit.sample_posterior_predictive`."""
    model, (chains, held) = posterior.model, posterior.estimate.theta.shape[:2]
    if seed is not None:
        check_whole("seed", seed, 0, 2**63 - 1)
    draws = _checked_draws(posterior, draws)
    if draws < held:
        posterior = _thinned(posterior, draws)
    groups = arviz_groups.of_draws(posterior)
    observed = _observed(model.panel, groups["observed_data"]["y"])
    rng = posterior.rng(Stream.REPLICATES, *([] if seed is None else [seed]))
    counts = _replicated(posterior, chains * draws, rng).reshape(chains, draws, -1)
    issue(_explosions(model.panel, counts))
    coords = {"chain": range(chains), "draw": range(draws), **observed.coords}
    replicated = xr.DataArray(counts, coords, ("chain", "draw", "row"))
    groups["observed_data"] = xr.Dataset({"y": observed})
    groups["posterior_predictive"] = xr.Dataset({"y": replicated})
    # ArviZ leaves a count out by weighting its replicates with any likelihood that it finds,
    # whatever its name or shape. That is right only where counts say nothing of each other.
    linked = model.rule.remembers or model.latent or model.panel.schema.feedback
    if not linked and not posterior.is_point:
        of_rows = Posterior(model.on(model.panel.by_row()), posterior.estimate)
        values = of_rows.log_likelihood(posterior.theta, by_unit=True).reshape(counts.shape)
        groups["log_likelihood"] = xr.Dataset({"y": replicated.copy(data=values)})
    return xr.DataTree.from_dict(groups)
