"""A fit as the groups that ArviZ reads."""

import numpy as np
import pandas as pd
import xarray as xr

from ...kernels.simd import LANES
from ...models import per_unit
from ...models.model import Model
from .. import budget, streams
from . import storage
from .posterior import Posterior

# nutpie's names stay beside these, and saved fits hold only those.
_ARVIZ_NAMES = {
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}


def _by_count(posterior: Posterior) -> np.ndarray:
    def of_run(run: slice) -> np.ndarray:
        return per_unit.log_scores(posterior.model, posterior.theta[run]).astype(np.float32)

    runs = [slice(first, first + LANES) for first in range(0, len(posterior.theta), LANES)]
    return np.concatenate(list(streams.mapped(of_run, runs, "Pointwise likelihood")))


def _by_draw(posterior: Posterior, values: np.ndarray, points: pd.Index) -> xr.DataArray:
    """Label (draw, point) values by chain and draw. The points' name is their dimension's."""
    chains, draws = posterior.estimate.theta.shape[:2]
    coords = {"chain": range(chains), "draw": range(draws), points.name: points.to_numpy()}
    return xr.DataArray(values.reshape(chains, draws, -1), coords, list(coords))


def _scores_whole_units(model: Model) -> bool:
    """Say whether the likelihood is sure to hold every count that the table had for its units.

    The rows that `where` dropped are not kept. But a unit with a row in each period lost none.
    """
    panel, calendar = model.panel, model.panel.schema.calendar
    if not (panel.used | panel.frame[panel.schema.response].isna()).all():
        return False
    if model.spec.where is None:
        return True
    rows = (panel.row_unit >= 0).sum()
    return calendar is not None and rows == len(panel.units) * len(calendar.seen)


def _log_likelihood(posterior: Posterior) -> xr.DataArray | None:
    """Give the log-likelihood of each unit or count, if memory can hold it.

    ArviZ compares any two fits with as many points. So a fit that leaves some counts out has a
    point for each count that it scores, and none at all if those could pass for its units.
    """
    held_out, draws = posterior.for_holding_out, len(posterior.theta)
    panel = held_out.model.panel
    if not budget.can_hold_unit_draws(draws, len(panel.units)):
        return None
    if panel.schema.unit is None or _scores_whole_units(held_out.model):
        values = held_out.log_likelihood(posterior.theta, by_unit=True)
        return _by_draw(posterior, values, panel.units.rename("unit"))
    rows = panel.frame.index[panel.used].rename("row")
    if posterior.model.spec.wander:  # its counts are not scored one by one
        return None
    if len(rows) == len(panel.units) or not budget.can_hold_count_draws(draws, len(rows)):
        return None
    return _by_draw(posterior, _by_count(posterior), rows)


def of_draws(posterior: Posterior) -> dict[str, xr.Dataset]:
    """Return a saved fit's groups, with ArviZ's names and with what was integrated out."""
    model, total = posterior.model, len(posterior.theta)
    groups, units = storage.base_groups(model, posterior.estimate), model.panel.units.rename("unit")
    stats = groups["sample_stats"]
    stats.update({new: stats[old] for old, new in _ARVIZ_NAMES.items() if old in stats})
    if model.latent and not posterior.is_point and budget.can_hold_unit_draws(total, len(units)):
        batches = posterior.batches(total, "Per-unit draws")
        drawn = [batch.draws.in_period(model.panel.last) for batch in batches]
        for name in model.latent:
            values = np.concatenate([getattr(one, name) for one in drawn])
            groups["posterior"][name] = _by_draw(posterior, values, units)
    return groups


def inference_data(posterior: Posterior) -> xr.DataTree:
    groups = of_draws(posterior)
    if not posterior.is_point and (pointwise := _log_likelihood(posterior)) is not None:
        groups["log_likelihood"] = xr.Dataset({"y": pointwise})
    return xr.DataTree.from_dict(groups)
