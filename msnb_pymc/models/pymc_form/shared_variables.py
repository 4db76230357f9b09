"""The parameters that all units share, as free variables of the current PyMC model."""

import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from ...errors import InputError
from ..model import Model
from ..parameters import Parameters, Segment
from ..priors import AS_IS, CUSTOM, FAMILIES, Prior, Slot
from .scaled import Block, Coefficients, Exponentiated, Tied


def distribution(prior: Prior) -> Any | None:
    """Return the prior of one number as PyMC's ``.dist()`` makes it, or None if it is more."""
    if prior.family != CUSTOM:
        arguments = dict(zip(FAMILIES[prior.family].arguments, prior.values, strict=True))
        return getattr(pm, prior.family).dist(**arguments)
    if hasattr(prior.source, "create_variable") or getattr(prior.source, "ndim", None) != 0:
        return None
    return prior.source


def independent(name: str, prior: Any, dim: str | None = None) -> Any:
    """Add one value from the distribution `prior` to the model, or one for each label of `dim`."""
    graph = pm.modelcontext(None)
    size = (len(graph.coords[dim]),) if dim else ()
    return graph.register_rv(change_dist_size(prior, size), name, dims=(dim,) if dim else None)


def _made_by_user(name: str, prior: Prior, dim: str | None, size: int) -> Any:
    """Add `size` values from any prior, which may add further variables of its own."""
    if prior.family == CUSTOM and prior.source is None:
        raise InputError(
            f"The custom prior for {name} is not stored in a saved fit. Give it again."
        )
    if not hasattr(prior.source, "create_variable"):
        own = prior.source if prior.family == CUSTOM else distribution(prior)
        return independent(name, own, dim)
    made = prior.source.create_variable(name)
    if made.ndim == 0 and size > 1:
        others = [prior.source.create_variable(f"{name}_{i}") for i in range(1, size)]
        return pt.stack([made, *others])
    if int(made.size.eval(mode="FAST_COMPILE")) != size:
        raise InputError(f"The prior for {name} must make 1 value or {size}.")
    return made


def _makes_a_free_number(name: str, prior: Prior) -> bool:
    """Say whether the prior's ``create_variable`` gives a free scalar, and no function of
    others.
    """
    if not hasattr(prior.source, "create_variable"):
        return False
    with pm.Model(coords=pm.modelcontext(None).coords, model=None) as trial:
        made = prior.source.create_variable(name)
    return made in trial.free_RVs and made.name == name and made.ndim == 0


def _number(segment: Segment, slot: Slot) -> Any:
    """Add a part that is one number, such as alpha."""
    name, prior = segment.part.variable, distribution(slot.prior)
    is_of_logarithm = slot.scale is AS_IS and segment.part.scale is not AS_IS
    if prior is not None:
        return Exponentiated(prior).variable(name) if is_of_logarithm else independent(name, prior)
    if is_of_logarithm:
        value = pt.exp(_made_by_user(slot.name, slot.prior, None, 1))
    elif _makes_a_free_number(name, slot.prior):
        return slot.prior.source.create_variable(name)
    else:
        value = _made_by_user(f"{name}_prior", slot.prior, None, 1)
    return Tied().variable(name, value.reshape(()))


def _coefficients(parameters: Parameters, segment: Segment, slots: list[Slot]) -> Any:
    """Add a part's coefficients, each of which has a distribution of its own."""
    at, blocks = segment.at, []
    factors = np.ones(at.stop - at.start)
    for slot in slots:
        if own := [place - at.start for place in slot.positions if at.start <= place < at.stop]:
            blocks.append(Block(own, distribution(slot.prior)))
            factors[own] = slot.factor
    prior = Coefficients(blocks, parameters.matrix[at, at] * factors, parameters.shift[at])
    return prior.variable(segment.part.variable, dims=(segment.part.dim,))


def _standardised(parameters: Parameters, slots: list[Slot]) -> Any:
    """Add a variable for each prior on coefficients, and return those in the places of `theta`."""
    theta = pt.zeros(parameters.size)
    for slot in slots:
        dim = f"{slot.name}_term" if slot.grouped else None
        if dim:
            pm.modelcontext(None).add_coord(dim, [parameters.names[at] for at in slot.positions])
        if slot.grouped or slot.name.endswith("Intercept"):
            name = f"{slot.name}_scaled".replace(":", "_")
        else:
            name = f"beta_{slot.positions[0]}_{re.sub(r'\W+', '_', slot.name).strip('_')}"
        values = _made_by_user(name, slot.prior, dim, len(slot.positions))
        theta = theta[slot.positions].set(pt.atleast_1d(values) * slot.factor)
    return theta


def add_shared(model: Model) -> dict[str, Any]:
    """Add a free variable for each part, in the user's units, and return them by the parts' names.

    A hierarchical prior makes its own variables, on the standardised scale. The coefficients are
    then tied to those.
    """
    parameters = model.parameters
    on_terms, on_numbers = [], {}
    for slot in model.priors.slots:
        part = parameters.parts[slot.positions[0]]
        if part.terms is None:
            on_numbers[part.name] = slot
        else:
            on_terms.append(slot)
    is_plain = all(distribution(slot.prior) is not None for slot in on_terms)
    theta = None if is_plain else _standardised(parameters, on_terms)
    variables = {}
    for name, segment in parameters.segments.items():
        part, at, design = segment
        if design is None:
            variables[name] = _number(segment, on_numbers[name])
        elif theta is None:
            variables[name] = _coefficients(parameters, segment, on_terms)
        else:
            value = pt.dot(parameters.matrix[at, at], theta[at]) + parameters.shift[at]
            variables[name] = Tied().variable(part.variable, value, dims=(part.dim,))
    return variables
