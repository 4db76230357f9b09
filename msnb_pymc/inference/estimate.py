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
    effects: np.ndarray | None = None  # (chain, draw, level); at a point, their means

    @classmethod
    def of(cls, model: Model, whole: np.ndarray, **rest: Any) -> "Estimate":
        """Make an estimate from shared parameters that are followed by the effects of any
        groups.
        """
        theta, effects = np.split(whole, [model.parameters.size], axis=-1)
        return cls(theta, effects=effects if model.levels.size else None, **rest)

    @property
    def whole(self) -> np.ndarray:
        """Return the inverse of `of`."""
        return self.theta if self.effects is None else np.dstack([self.theta, self.effects])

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
    whole = estimate.whole
    for term in model.levels.terms:
        posterior[term.variable] = ("chain", "draw", term.dim), whole[..., term.at]
        posterior.coords[term.dim] = np.array(term.group.names, dtype=object)
    if estimate.moves is not None:
        for i, name in enumerate(model.rule.latent):
            posterior[name] = ("chain", "draw", "unit"), estimate.moves[:, :, i]
        posterior.coords["unit"] = model.panel.units.to_numpy()
    return posterior


def from_variables(
    model: Model, variables: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """`Estimate.whole` and `moves`, from (chain, draw, ...) arrays in the user's units."""
    names = [segment.part.variable for segment in model.parameters.segments.values()]
    user = np.concatenate([np.atleast_3d(variables[name]) for name in names], axis=-1)
    if not np.isfinite(user).all():
        raise InputError("The draws hold NaN, as those of an interrupted run do. Sample again.")
    sampled = [np.atleast_3d(variables[name]) for name in model.rule.latent if name in variables]
    moves = np.stack(sampled, axis=2) if sampled else None
    effects = [variables[term.variable] for term in model.levels.terms]
    return np.dstack([model.parameters.from_user(user), *effects]), moves


def from_posterior(model: Model, trace: xr.DataTree, info: dict[str, Any]) -> Estimate:
    """The inverse of `posterior_dataset`, for a trace from PyMC or a saved fit."""
    if not isinstance(trace, xr.DataTree) or "posterior" not in trace.children:
        raise InputError("Expected the result of pm.sample, with a posterior group.")
    posterior = trace["posterior"].to_dataset().transpose("chain", "draw", ...)
    segments = model.parameters.segments.values()
    wanted = [(part.variable, part.dim, design and design.names) for part, _, design in segments]
    wanted += [(term.variable, term.dim, term.group.names) for term in model.levels.terms]
    for name, dim, labels in wanted:
        if name not in posterior or (labels and list(posterior[name][dim].values) != labels):
            raise InputError(f"The draws do not belong to this model: {name} is absent or differs.")
    variables = {str(name): values.to_numpy() for name, values in posterior.items()}
    whole, moves = from_variables(model, variables)
    return Estimate.of(model, whole, moves=moves, stats=_sampler_stats(trace), info=info)
