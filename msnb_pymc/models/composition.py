"""A model is a list of parts, and a rule that combines their predictors.

The parameters' layout, names, priors and starting points, the kernels' inputs, the PyMC graph,
simulation, the saved file and the tables all follow from `parts_of` and `combine`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..maths.markov import Chain, stationary
from . import parts
from .parts import Arithmetic, Part
from .spec import Spec


def parts_of(spec: Spec) -> list[Part]:
    """List the model's parts, in the order of their parameters.

    The sds of their designs' group terms follow them.
    """
    spread = [parts.spread(number, text) for number, text in enumerate(spec.spread, start=1)]
    found = [parts.COUNT, *spread, *spec.rule.parts(spec.transitions, spec.terms)]
    if spec.kind.dispersed:
        found.append(parts.dispersion(spec.terms.get("dispersion")))
    if spec.random_intercept:
        found.append(parts.SIGMA)
    if spec.wander:
        found.append(parts.RHO)
    return found


class Process(NamedTuple):
    """What every model comes down to. Arrays broadcast to (..., unit, period)."""

    log_rate: Any
    alpha: Any
    chain: Chain


def rate_parts(spec: Spec) -> list[str]:
    """The names of the parts whose exponentials add up to the rate."""
    return ["count", *(f"spread{number + 1}" for number in range(len(spec.spread)))]


def combine(spec: Spec, values: Mapping[str, Any], arithmetic: Arithmetic) -> Process:
    """`values` has each part's predictor, and each unit's values of `Model.latent`, by name."""
    log_rate = values["count"]
    if spec.spread:
        log_rate = arithmetic.log_sum_exp(*(values[name] for name in rate_parts(spec)))
    if "unit_effect" in values:
        log_rate = log_rate + values["unit_effect"]
    alpha = arithmetic.exp(values["dispersion"]) if "dispersion" in values else 0.0
    p01, p10 = spec.rule.moves(values, log_rate, arithmetic)
    first = stationary(p01, p10) if spec.stationary else 0.5
    return Process(log_rate, alpha, Chain(p01, p10, first))
