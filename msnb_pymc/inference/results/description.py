"""A fit as JSON, as ArviZ groups, and in the few words that head its tables."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import display
from ...errors import plural
from ...kernels.simd import LANES
from ...models import per_unit
from .. import budget, streams
from . import storage
from .posterior import Posterior

_METHODS = {"mcmc": "MCMC", "mle": "maximum likelihood", "map": "its posterior mode"}


def is_simulated(posterior: Posterior) -> bool:
    return posterior.estimate.info.get("simulated", False)


def criteria(posterior: Posterior) -> dict[str, float]:
    """Of a point estimate. AIC and BIC need the likelihood's own maximum."""
    value, size = posterior.estimate.info["log_likelihood"], posterior.model.parameters.size
    if posterior.method == "map":
        return {"log_likelihood": value}
    rows = int(posterior.model.panel.observed.sum())
    return {
        "log_likelihood": value,
        "aic": -2 * value + 2 * size,
        "bic": -2 * value + size * math.log(rows),
    }


def facts(posterior: Posterior) -> dict[str, Any]:
    panel, spec, info = posterior.model.panel, posterior.model.spec, posterior.estimate.info
    out = {
        "model": spec.model,
        "method": posterior.method,
        "formula": spec.formula,
        **spec.terms,
        **({"spread": list(spec.spread)} if spec.spread else {}),
        "simulated": is_simulated(posterior),
        "rows": int(panel.observed.sum()),
        "units": len(panel.units),
        "periods": panel.counts.shape[1],
        "parameters": display.json_ready(posterior.summary.to_dict("index")),
        "seed": info["seed"],
    }
    if posterior.is_point:
        ending = {"converged": info["converged"], "seconds": {"optimising": info["seconds"]}}
        return out | criteria(posterior) | ending
    return out | {
        "sampler": info.get("sampler", "nuts"),
        "sampler_reason": info.get("sampler_reason"),
        "divergences": posterior.estimate.divergences,
        "seconds": {"sampling": info["seconds"]},
    }


def size(posterior: Posterior) -> str:
    observed = posterior.model.panel.observed
    units, periods = observed.shape
    counts = int(observed.sum())
    return f"{plural(counts, 'count')}, {plural(units, 'unit')}, {plural(periods, 'period')}"


def heading(posterior: Posterior) -> str:
    method = _METHODS[posterior.method]
    origin = " (simulated data)" * is_simulated(posterior)
    return f"{posterior.model.spec.title} by {method}: {size(posterior)}{origin}"


def footing(posterior: Posterior) -> str:
    if posterior.method == "map":
        return "Intervals are 95%, from the normal approximation at the mode."
    if posterior.is_point:
        text = "Log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}, BIC {bic:.2f}."
        return text.format(**criteria(posterior))
    chains, draws = posterior.estimate.theta.shape[:2]
    how = f", {plural(posterior.estimate.divergences, 'divergence')}"
    if posterior.estimate.info.get("sampler") == "independence":
        how = " by the independence sampler"
    return f"{plural(chains, 'chain')} of {draws:,} draws{how}. Intervals are 95%, equal-tailed."


def _by_count(posterior: Posterior) -> np.ndarray:
    def of_run(run: slice) -> np.ndarray:
        return per_unit.log_scores(posterior.model, posterior.theta[run]).astype(np.float32)

    runs = [slice(first, first + LANES) for first in range(0, len(posterior.theta), LANES)]
    return np.concatenate(list(streams.mapped(of_run, runs, "Pointwise likelihood")))


def _pointwise(posterior: Posterior) -> tuple[np.ndarray, pd.Index] | None:
    """The log-likelihood as (draw, point), and the points under the name of their dimension.

    ArviZ compares any two fits with as many points. So a fit that leaves some counts out has a
    point for each count that it scores, and none at all if those could pass for its units.
    """
    held_out, draws = posterior.for_holding_out, len(posterior.theta)
    panel = held_out.model.panel
    scores_all = (panel.used | panel.frame[panel.schema.response].isna()).all()
    if scores_all or panel.schema.unit is None:
        if not budget.can_hold_unit_draws(draws, len(panel.units)):
            return None
        return held_out.log_likelihood(posterior.theta, by_unit=True), panel.units.rename("unit")
    rows = panel.frame.index[panel.used].rename("row")
    if len(rows) == len(panel.units) or not budget.can_hold_count_draws(draws, len(rows)):
        return None
    return _by_count(posterior), rows


def inference_data(posterior: Posterior) -> xr.DataTree:
    model, estimate, total = posterior.model, posterior.estimate, len(posterior.theta)
    groups, labels = storage.base_groups(model, estimate), model.panel.units.rename("unit")
    if posterior.is_point or not budget.can_hold_unit_draws(total, len(labels)):
        return xr.DataTree.from_dict(groups)

    def by_draw(values: np.ndarray, points: pd.Index) -> xr.DataArray:
        coords = {**groups["sample_stats"].coords, points.name: points.to_numpy()}
        shaped = values.reshape(*estimate.theta.shape[:2], -1)
        return xr.DataArray(shaped, coords, ("chain", "draw", points.name))

    batches = posterior.batches(total, "Per-unit draws") if model.latent else ()
    drawn = [batch.draws for batch in batches]
    for name in model.latent:
        values = np.concatenate([getattr(one, name) for one in drawn])
        groups["posterior"][name] = by_draw(values, labels)
    if pointwise := _pointwise(posterior):
        groups["log_likelihood"] = xr.Dataset({"y": by_draw(*pointwise)})
    return xr.DataTree.from_dict(groups)
