"""The numbers that fitting gives, and their form as ArviZ variables in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..models.model import Model


@dataclass(frozen=True)
class Estimate:
    theta: np.ndarray  # (chain, draw, parameter); one chain of one draw for maximum likelihood
    moves: np.ndarray | None = None  # (chain, draw, 2, unit): p01 and p10, if they were sampled
    stats: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's, (chain, draw)
    covariance: np.ndarray | None = None  # of theta under maximum likelihood
    info: dict[str, Any] = field(default_factory=dict)  # plain JSON values

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))


def _sampler_stats(trace: xr.DataTree) -> dict[str, np.ndarray]:
    """The numeric statistics, without the log density: its constant depends on the route."""
    if "sample_stats" not in trace.children:
        return {}
    return {
        str(name): values.to_numpy()
        for name, values in trace["sample_stats"].data_vars.items()
        if values.dims == ("chain", "draw")
        and values.dtype.kind in "biuf"
        and name not in ("logp", "lp")
    }


def posterior_dataset(model: Model, estimate: Estimate) -> xr.Dataset:
    values = model.parameters.to_user(estimate.theta)
    posterior = xr.Dataset(coords={"chain": range(len(values)), "draw": range(values.shape[1])})
    for part, at, design in model.parameters.segments.values():
        name, dim = part.variable, part.dim
        if design is None:
            posterior[name] = ("chain", "draw"), values[..., at.start]
        else:
            posterior[name] = ("chain", "draw", dim), values[..., at]
            posterior.coords[dim] = np.array(design.names, dtype=object)
    if estimate.moves is not None:
        for i, name in enumerate(model.rule.latent):
            posterior[name] = ("chain", "draw", "unit"), estimate.moves[:, :, i]
        posterior.coords["unit"] = model.panel.units.to_numpy()
    return posterior


def from_variables(
    model: Model, variables: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """`theta` and `moves`, from (chain, draw, ...) arrays in the user's units."""
    names = [segment.part.variable for segment in model.parameters.segments.values()]
    user = np.concatenate([np.atleast_3d(variables[name]) for name in names], axis=-1)
    if not np.isfinite(user).all():
        raise InputError("The draws hold NaN, as those of an interrupted run do. Sample again.")
    sampled = [np.atleast_3d(variables[name]) for name in model.rule.latent if name in variables]
    moves = np.stack(sampled, axis=2) if sampled else None
    return model.parameters.from_user(user), moves


def from_posterior(model: Model, trace: xr.DataTree, info: dict[str, Any]) -> Estimate:
    """The inverse of `posterior_dataset`, for a trace from PyMC or a saved fit."""
    if not isinstance(trace, xr.DataTree) or "posterior" not in trace.children:
        raise InputError("Expected the result of pm.sample, with a posterior group.")
    posterior = trace["posterior"].to_dataset().transpose("chain", "draw", ...)
    for part, _, design in model.parameters.segments.values():
        name, dim = part.variable, part.dim
        if name not in posterior or (design and list(posterior[name][dim].values) != design.names):
            raise InputError(f"The draws do not belong to this model: {name} is absent or differs.")
    variables = {str(name): values.to_numpy() for name, values in posterior.items()}
    return Estimate(*from_variables(model, variables), _sampler_stats(trace), info=info)
