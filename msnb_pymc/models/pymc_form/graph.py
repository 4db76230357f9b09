"""A `Model` as a PyMC graph."""

import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from ... import limits
from ...errors import InputError
from ...kernels import links
from ..composition import combine
from ..levels import Term
from ..model import Model
from ..parameters import Parameters
from ..parts import Arithmetic
from ..priors import CUSTOM, FAMILIES, LOG, LOGIT, Prior, Slot
from .distribution import series


def _variable(name: str, prior: Prior, dim: str | None, size: int) -> Any:
    """A scalar, or `size` independent values along `dim`."""
    if prior.family != CUSTOM:
        arguments = dict(zip(FAMILIES[prior.family].arguments, prior.values, strict=True))
        return getattr(pm, prior.family)(name, **arguments, dims=dim)
    if prior.source is None:
        raise InputError(
            f"The custom prior for {name} is not stored in a saved fit. Give it again."
        )
    if not hasattr(prior.source, "create_variable"):
        resized = change_dist_size(prior.source, (size,) if dim else ())
        return pm.modelcontext(None).register_rv(resized, name, dims=dim)
    made = prior.source.create_variable(name)
    if made.ndim == 0 and size > 1:
        return pt.stack(
            [made, *(prior.source.create_variable(f"{name}_{i}") for i in range(1, size))]
        )
    if int(made.size.eval(mode="FAST_COMPILE")) != size:
        raise InputError(f"The prior for {name} must make 1 value or {size}.")
    return made


def _slot_values(slot: Slot, parameters: Parameters) -> Any:
    """The sampler's coordinates for one prior."""
    dim = f"{slot.name}_term" if slot.grouped else None
    if dim:
        pm.modelcontext(None).add_coord(dim, [parameters.names[at] for at in slot.positions])
    if parameters.parts[slot.positions[0]].terms is None:
        name = slot.name.replace("/", "÷")
    elif slot.grouped or slot.name.endswith("Intercept"):
        name = f"{slot.name}_scaled".replace(":", "_")
    else:
        name = f"beta_{slot.positions[0]}_{re.sub(r'\W+', '_', slot.name).strip('_')}"
    values = pt.atleast_1d(_variable(name, slot.prior, dim, len(slot.positions)))
    return {LOG: pt.log, LOGIT: pm.math.logit}.get(slot.scale, pt.as_tensor)(values * slot.factor)


def _effects(name: str, sd: Any, totals: np.ndarray, dim: str) -> Any:
    """Centred where the counts' `totals` are high and not elsewhere, so neither makes a funnel."""
    weight = totals / (totals + 3)
    raw = pm.Normal(f"{name}_raw", 0, sd**weight, dims=dim)
    return pm.Deterministic(name, raw * sd ** (1 - weight), dims=dim)


def _unit_effect(model: Model, predictors: dict[str, Any]) -> Any:
    sigma, counts = pt.exp(predictors["sigma_unit"]), model.panel.counts
    if not model.spec.wander:
        return _effects("unit_effect", sigma, counts.clip(0).sum(axis=1), "unit")[:, None]
    rho, period = pt.sigmoid(predictors["rho_unit"]), np.arange(counts.shape[1])
    since = period - period[:, None]
    fresh = pt.where(period[:, None] > 0, pt.sqrt(1 - rho**2), 1.0)
    steps = pm.Normal("unit_effect_raw", dims=("unit", "period"))
    levels = sigma * pt.dot(steps, fresh * rho ** since.clip(0) * (since >= 0))
    return pm.Deterministic("unit_effect", levels, dims=("unit", "period"))


def _of_groups(model: Model, term: Term, predictors: dict[str, Any]) -> Any:
    """What one group term adds to each cell's predictor."""
    own, size = model.panel.cells[term.part.name], len(term.group.levels)
    level, factor = own.level[..., term.column].astype(int), own.factor[..., term.column]
    sd = pt.exp(predictors[model.parameters.parts[term.sd_at].name])
    pm.modelcontext(None).add_coord(term.dim, term.group.names)
    if field := model.levels.fields.get(term.name):
        advice = "Use msnb_pymc.fit, with priors that are Normal, HalfNormal, Gamma or the like."
        limits.check("units for spatial() in a PyMC model", size, limits.SPATIAL_IN_PYMC, advice)
        raw = pm.Normal(f"{term.variable}_raw", dims=term.dim)
        values = sd * pt.dot(field.drawn(np.eye(size)), raw)
        return pm.Deterministic(term.variable, values, dims=term.dim)[level] * factor
    telling = model.panel.counts.clip(0) * (term.part.name == "count" and not term.group.slope)
    totals = np.bincount(level.ravel(), telling.ravel(), size)
    return _effects(term.variable, sd, totals, term.dim)[level] * factor


def _predictors(model: Model) -> dict[str, Any]:
    """Each part's, from its priors. Coefficients are also recorded in the user's units."""
    parameters, slots = model.parameters, model.priors.slots
    order = np.argsort(np.concatenate([slot.positions for slot in slots]))
    theta = pt.concatenate([_slot_values(slot, parameters) for slot in slots])[order]
    graph, predictors = pm.modelcontext(None), {}
    for name, (part, at, design) in parameters.segments.items():
        if design is None:
            predictors[name] = theta[at.start]
            if part.variable not in graph.named_vars:  # its prior is on the logarithm
                pm.Deterministic(part.variable, pt.exp(theta[at.start]))
            continue
        user = pt.dot(parameters.matrix[at, at], theta[at]) + parameters.shift[at]
        pm.Deterministic(part.variable, user, dims=part.dim)
        matrix, offset, *_ = model.panel.cells[name]
        flat = pt.dot(matrix.reshape(-1, matrix.shape[-1]), theta[at])
        predictors[name] = flat.reshape(offset.shape) + offset
    return predictors


def _latent(model: Model, predictors: dict[str, Any]) -> dict[str, Any]:
    """What each unit has of its own. What the kernel integrates out gets a value it ignores."""
    values: dict[str, Any] = dict.fromkeys(model.rule.latent, 0.5)
    if "unit_effect" in model.latent:
        values["unit_effect"] = _unit_effect(model, predictors)
    if model.samples_transitions:
        for name, prior in zip(model.rule.latent, model.priors.units, strict=True):
            values[name] = _variable(name, prior, "unit", len(model.start))[:, None]
    return values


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
        predictors = _predictors(model)
        for term in model.levels.terms:
            predictors[term.part.name] += _of_groups(model, term, predictors)
        values = predictors | _latent(model, predictors)
        log_rate, alpha, chain = combine(
            model.spec, values, Arithmetic(pt.exp, pt.sigmoid, pt.logaddexp)
        )
        if not (described := panel.described).all():  # so that pm.observe cannot fill such a cell
            log_rate += np.where(described, 0, np.nan)
        roles = np.minimum(model.coded, 0)
        counts = series(log_rate, alpha, *chain, roles, **_kernel_settings(model))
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
