"""A `Model` as a PyMC graph."""

import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from ..errors import InputError
from ..kernels import links
from .distribution import series
from .model import Model
from .priors import CUSTOM, FAMILIES, Prior, Slot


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


def _slot_values(slot: Slot, names: list[str]) -> Any:
    """The sampler's coordinates for one prior."""
    grouped = slot.name in ("slopes", "zero", "transitions")
    dim = f"{slot.name}_term" if grouped else None
    if dim:
        pm.modelcontext(None).add_coord(dim, [names[at] for at in slot.positions])
    if slot.name in ("alpha", "log_alpha", "tau", "sigma_unit"):
        name = slot.name
    elif grouped or slot.name.endswith("Intercept"):
        name = f"{slot.name}_scaled".replace(":", "_")
    else:
        name = f"beta_{slot.positions[0]}_{re.sub(r'\W+', '_', slot.name).strip('_')}"
    values = pt.atleast_1d(_variable(name, slot.prior, dim, len(slot.positions)))
    return pt.log(values) if slot.logged else values * slot.factor


def _unit_effect(model: Model, sigma: Any) -> Any:
    """Centred for busy units and non-centred for sparse ones, so that neither makes a funnel."""
    totals = model.panel.counts.clip(0).sum(axis=1)
    weight = totals / (totals + 3)
    raw = pm.Normal("unit_effect_raw", 0, sigma**weight, dims="unit")
    return pm.Deterministic("unit_effect", raw * sigma ** (1 - weight), dims="unit")


def _moves(model: Model, scaled: dict[str, Any], log_rate: Any) -> tuple[Any, Any]:
    z = model.panel.cells.z

    def predictor(variable: str) -> Any:
        return pt.dot(z.reshape(-1, z.shape[-1]), scaled[variable]).reshape(z.shape[:2])

    if model.link in (links.TAU, links.GAMMA):
        zero = scaled["tau"][0] * log_rate if model.link == links.TAU else predictor("gamma")
        return pt.sigmoid(-zero), pt.sigmoid(zero)
    if model.link == links.REGRESSION:
        return pt.sigmoid(predictor("beta_p01")), pt.sigmoid(predictor("beta_p10"))
    if model.samples_transitions:
        p01, p10 = (
            _variable(name, prior, "unit", len(z))[:, None]
            for name, prior in zip(("p01", "p10"), model.priors.units, strict=True)
        )
        return p01, p10
    return pt.constant(1.0), pt.constant(0.0)  # not read, or no zero state


def to_pymc(model: Model) -> pm.Model:
    """The counts are the observed variable ``y``, with -1 where unobserved."""
    panel, parameters = model.panel, model.parameters
    coords = {"unit": panel.units, "period": panel.periods}
    coords |= {
        part.dim: part.design.names
        for part in parameters.parts.values()
        if part.design and part.dim
    }
    with pm.Model(coords=coords, model=None) as graph:
        slots = model.priors.slots
        order = np.argsort(np.concatenate([slot.positions for slot in slots]))
        theta = pt.concatenate([_slot_values(slot, parameters.names) for slot in slots])[order]
        scaled = {name: theta[part.at] for name, part in parameters.parts.items()}
        for name, (_, at, dim, design) in parameters.parts.items():
            if design is not None:
                user = pt.dot(parameters.matrix[at, at], scaled[name]) + parameters.shift[at]
                pm.Deterministic(name, user, dims=dim)
        if "log_alpha" in graph.named_vars:
            pm.Deterministic("alpha", pt.exp(graph["log_alpha"]))
        x = panel.cells.x
        log_rate = pt.dot(x.reshape(-1, x.shape[-1]), scaled["beta"]).reshape(x.shape[:2])
        log_rate += panel.cells.offset
        if model.spec.random_intercept:
            log_rate += _unit_effect(model, graph["sigma_unit"])[:, None]
        p01, p10 = _moves(model, scaled, log_rate)
        settings: dict[str, Any] = {
            "link": links.NONE if model.link == links.NONE else links.SAMPLED
        }
        if model.spec.per_unit and not model.samples_transitions:
            settings = {
                "link": links.INTEGRATED,
                "shapes": model.priors.shapes,
                "stationary": model.spec.stationary,
                "periods": x.shape[1],
                "polynomial": model.is_polynomial,
            }
        first = 0.5
        if model.spec.stationary:
            first = p01 / (p01 + p10) if model.spec.switches else p01
        alpha = graph["alpha"] if model.spec.kind.dispersed else 0.0
        if not (described := panel.described).all():  # so that pm.observe cannot fill such a cell
            log_rate += np.where(described, 0, np.nan)
        roles = np.minimum(model.coded, 0)
        counts = series(log_rate, alpha, p01, p10, first, roles, **settings)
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
