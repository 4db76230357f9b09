"""A `Model` as a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ... import limits
from ...errors import InputError
from ...kernels import links
from ...maths.codes import UNOBSERVED
from ..composition import combine
from ..levels import Term
from ..model import Model
from ..parts import Arithmetic
from ..priors import AS_IS, LOG, LOGIT
from .distribution import series
from .scaled import Autoregressive, PartlyCentred, Spatial
from .shared_variables import add_shared, distribution, independent

_UNBOUNDED = {AS_IS: pt.as_tensor, LOG: pt.log, LOGIT: pm.math.logit}


def _effects(name: str, sd: Any, totals: np.ndarray, dim: str) -> Any:
    """Add normal effects, on levels that have these total counts."""
    return pm.Normal(name, 0, sd, dims=dim, default_transform=PartlyCentred(totals))


def _unit_effect(model: Model, shared: dict[str, Any]) -> Any:
    sd, counts = shared["sigma_unit"], model.panel.counts
    if not model.spec.wander:
        return _effects("unit_effect", sd, counts.clip(0).sum(axis=1), "unit")[:, None]
    prior = Autoregressive(*counts.shape)
    return prior.variable("unit_effect", sd, shared["rho_unit"], dims=("unit", "period"))


def _of_groups(model: Model, term: Term, shared: dict[str, Any]) -> Any:
    """Return what one group term adds to each cell's predictor."""
    own, size = model.panel.cells[term.part.name], len(term.group.levels)
    level, factor = own.level[..., term.column].astype(int), own.factor[..., term.column]
    sd = shared[model.parameters.parts[term.sd_at].name]
    pm.modelcontext(None).add_coord(term.dim, term.group.names)
    if field := model.levels.fields.get(term.name):
        advice = "Use msnb_pymc.fit, with priors that are Normal, HalfNormal, Gamma or the like."
        limits.check("units for spatial() in a PyMC model", size, limits.SPATIAL_IN_PYMC, advice)
        return Spatial(field).variable(term.variable, sd, dims=(term.dim,))[level] * factor
    telling = model.panel.counts.clip(0) * (term.part.name == "count" and not term.group.slope)
    totals = np.bincount(level.ravel(), telling.ravel(), size)
    return _effects(term.variable, sd, totals, term.dim)[level] * factor


def _predictors(model: Model, shared: dict[str, Any]) -> dict[str, Any]:
    """Return each part's predictor, from its variable. The designs hold standardised columns."""
    parameters, predictors = model.parameters, {}
    for name, (part, at, design) in parameters.segments.items():
        if design is None:
            predictors[name] = _UNBOUNDED[part.scale](shared[name])
            continue
        to_standard = np.linalg.inv(parameters.matrix[at, at])
        theta = pt.dot(to_standard, shared[name] - parameters.shift[at])
        matrix, offset, *_ = model.panel.cells[name]
        flat = pt.dot(matrix.reshape(-1, matrix.shape[-1]), theta)
        predictors[name] = flat.reshape(offset.shape) + offset
    for term in model.levels.terms:
        predictors[term.part.name] += _of_groups(model, term, shared)
    return predictors


def _latent(model: Model, shared: dict[str, Any]) -> dict[str, Any]:
    """What each unit has of its own. What the kernel integrates out gets a value it ignores."""
    values: dict[str, Any] = dict.fromkeys(model.rule.latent, 0.5)
    if "unit_effect" in model.latent:
        values["unit_effect"] = _unit_effect(model, shared)
    if model.samples_transitions:
        for name, prior in zip(model.rule.latent, model.priors.units, strict=True):
            values[name] = independent(name, distribution(prior), "unit")[:, None]
    return values


def _built_in(model: Model) -> np.ndarray:
    """Return the counts that the graph holds as constants, in its lags or its states, and -1
    elsewhere.
    """
    panel = model.panel
    if panel.schema.feedback:
        return panel.known
    return np.where(panel.observed, UNOBSERVED, panel.known)


def _kernel_settings(model: Model) -> dict[str, Any]:
    if model.samples_transitions or not model.rule.latent:
        return {"link": links.MOVES if model.rule.has_zero_state else links.NONE}
    return {
        "link": links.INTEGRATED,
        "shapes": model.priors.shapes,
        "stationary": model.spec.stationary,
        "periods": model.panel.counts.shape[1],
        "polynomial": model.is_polynomial,
    }


def to_pymc(model: Model) -> pm.Model:
    """The counts are the observed variable ``y``, with -1 where unobserved."""
    panel = model.panel
    coords = {"unit": panel.units, "period": panel.periods}
    for part, _, design in model.parameters.segments.values():
        if part.dim and design:
            coords[part.dim] = design.names
    with pm.Model(coords=coords, model=None) as graph:
        shared = add_shared(model)
        values = _predictors(model, shared) | _latent(model, shared)
        log_rate, alpha, chain = combine(
            model.spec, values, Arithmetic(pt.exp, pt.sigmoid, pt.logaddexp)
        )
        if not (described := panel.described).all():  # so that pm.observe cannot fill such a cell
            log_rate += np.where(described, 0, np.nan)
        roles = np.minimum(model.coded, 0)
        counts = series(log_rate, alpha, *chain, roles, _built_in(model), **_kernel_settings(model))
        graph.register_rv(counts, "y", observed=panel.counts, dims=("unit", "period"))
    graph.msnb_origin = (model, {variable.name for variable in graph.basic_RVs})
    return graph


def origin(graph: pm.Model) -> Model:
    """The `Model` that `to_pymc` made `graph` from, provided that it still means the same."""
    model, names = getattr(graph, "msnb_origin", (None, None))
    if model is None:
        raise InputError("The model must come from msnb_pymc.nb, zinb_tau, zinb_gamma or msnb.")
    if graph.potentials or names != {variable.name for variable in graph.basic_RVs}:
        raise InputError(
            "Variables were added to this model after the factory made it, so its draws are not "
            "those of the factory's model. Use ArviZ on them directly."
        )
    return model
