"""A part of a model: a name, a design, and a place in the likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..formulas.formula import Formula, Side, split_spread
from ..formulas.groups import Group
from ..kernels import regression
from .priors import AS_IS, LOG, LOGIT, Prior, Scale


@dataclass(frozen=True)
class Part:
    """With `terms` it is a linear predictor. Without, it is one number for all cells."""

    name: str  # of its predictor in `combine`, and of its design
    variable: str  # in the posterior and the saved file
    place: int | None  # where `kernels.regression` puts the predictor
    prior_name: str  # a lone number's name in tables too
    prior: Prior  # on standardised coefficients
    terms: str | Callable[[Formula], Side] | None = None
    label: str = ""  # in messages
    prefix: str = ""  # before its coefficients' names
    dim: str | None = None  # of its coefficients in the posterior
    intercept_prior: Prior | None = None  # if the intercept has its own, under its own name
    takes_offsets: bool = False
    source: str | None = None  # of a spread part: what the exponential of its predictor multiplies
    scale: Scale = AS_IS  # of a lone number
    start: float = 0.0  # of the number or the intercept, as samplers see it
    acts_after_zero: bool = False  # only when the period before was in the zero state
    shares_terms: bool = False  # they were written for another part too

    @property
    def in_chain(self) -> bool:
        """Whether it belongs to the zero state's rule."""
        return self.place in (regression.FIRST, regression.SECOND)


COUNT = Part(
    "count",
    variable="beta",
    place=regression.COUNT,
    prior_name="slopes",
    prior=Prior("Normal", (0.0, 5.0)),
    terms=lambda formula: Side(formula.count, formula.groups),
    label="formula",
    dim="coefficient",
    intercept_prior=Prior("Normal", (0.0, 10.0)),
    takes_offsets=True,
)
_ALPHA = Part(
    "dispersion",
    variable="alpha",
    place=regression.DISPERSION,
    prior_name="alpha",
    prior=Prior("LogNormal", (0.0, 2.0)),
    scale=LOG,
    start=-0.5,
)
SIGMA = Part(
    "sigma_unit",
    variable="sigma_unit",
    place=None,
    prior_name="sigma_unit",
    prior=Prior("HalfNormal", (2.0,)),
    scale=LOG,
    start=-0.5,
)
RHO = Part(
    "rho_unit",
    variable="rho_unit",
    place=None,
    prior_name="rho_unit",
    prior=Prior("Beta", (2.0, 1.0)),  # near 0 a wandering level only mimics alpha
    scale=LOGIT,
    start=2.0,
)


def group_sd(part: Part, group: Group, word: str = "sd") -> Part:
    """Its prior is that of `SIGMA`, for the effect on a predictor."""
    name = f"{part.prefix}{word}({group.term.name})"
    return Part(
        name,
        variable=name.replace("/", "÷"),  # which netCDF and PyMC refuse
        place=None,
        prior_name=name,
        prior=Prior("HalfNormal", (SIGMA.prior.values[0] / group.scale,)),
        prefix=part.prefix,
        scale=LOG,
        start=-1.0 - math.log(group.scale),
    )


def dispersion(terms: str | None) -> Part:
    if terms is None:
        return _ALPHA
    return Part(
        "dispersion",
        variable="beta_log_alpha",
        place=regression.DISPERSION,
        prior_name="dispersion",
        prior=Prior("Normal", (0.0, 2.0)),
        terms=terms,
        label="dispersion",
        prefix="log_alpha:",
        dim="dispersion_coefficient",
        takes_offsets=True,
        start=_ALPHA.start,
    )


def spread(number: int, text: str) -> Part:
    source, terms = split_spread(text)
    return Part(
        f"spread{number}",
        variable=f"beta_spread{number}",
        place=regression.PLACES + number - 1,
        prior_name="spread",
        prior=Prior("Normal", (0.0, 5.0)),
        terms=terms,
        label=f"spread part {number}",
        prefix=f"spread{number}:",
        dim=f"spread{number}_coefficient",
        intercept_prior=Prior("Normal", (0.0, 5.0)),
        takes_offsets=True,
        source=source,
    )


class Arithmetic(NamedTuple):
    """NumPy's functions, or PyTensor's."""

    exp: Callable[[Any], Any]
    logistic: Callable[[Any], Any]
    log_sum_exp: Callable[..., Any]  # of its arguments
