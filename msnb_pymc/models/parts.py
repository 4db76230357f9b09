"""A model is a list of parts: each a name, a design, and a place in the likelihood.

The parameters' layout, names, priors and starting points, the kernels' inputs, the PyMC graph,
simulation, the saved file and the tables all follow from `parts_of` and `combine`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ..formulas.formula import Formula, Term, split_spread
from ..kernels import regression
from ..maths.markov import Chain, stationary
from .priors import Prior

if TYPE_CHECKING:
    from .spec import Spec


@dataclass(frozen=True)
class Part:
    """With `terms` it is a linear predictor. Without, it is one number for all cells."""

    name: str  # of its predictor in `combine`, and of its design
    variable: str  # in the posterior and the saved file; a lone number's name in tables too
    place: int | None  # where `kernels.regression` puts the predictor
    prior_name: str
    prior: Prior  # on standardised coefficients
    terms: str | Callable[[Formula], tuple[Term, ...]] | None = None
    label: str = ""  # in messages
    prefix: str = ""  # before its coefficients' names
    dim: str | None = None  # of its coefficients in the posterior
    intercept_prior: Prior | None = None  # if the intercept has its own, under its own name
    takes_offsets: bool = False
    source: str | None = None  # of a spread part: what the exponential of its predictor multiplies
    positive: bool = False  # a lone number of which samplers see the logarithm
    start: float = 0.0  # of the number or the intercept, as samplers see it
    acts_after_zero: bool = False  # only when the period before was in the zero state
    shares_terms: bool = False  # they were written for another part too

    @property
    def in_chain(self) -> bool:
        """Whether it belongs to the zero state's rule."""
        return self.place in (regression.FIRST, regression.SECOND)


_COUNT = Part(
    "count",
    variable="beta",
    place=regression.COUNT,
    prior_name="slopes",
    prior=Prior("Normal", (0.0, 5.0)),
    terms=lambda formula: formula.count,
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
    positive=True,
    start=-0.5,
)
_SIGMA = Part(
    "sigma_unit",
    variable="sigma_unit",
    place=None,
    prior_name="sigma_unit",
    prior=Prior("HalfNormal", (2.0,)),
    positive=True,
    start=-0.5,
)


def _dispersion(terms: str | None) -> Part:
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


def _spread(number: int, text: str) -> Part:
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


def parts_of(spec: "Spec") -> list[Part]:
    """In the order of their parameters."""
    spread = [_spread(number, text) for number, text in enumerate(spec.spread, start=1)]
    parts = [_COUNT, *spread, *spec.rule.parts(spec)]
    if spec.kind.dispersed:
        parts.append(_dispersion(spec.terms.get("dispersion")))
    if spec.random_intercept:
        parts.append(_SIGMA)
    return parts


class Arithmetic(NamedTuple):
    """NumPy's functions, or PyTensor's."""

    exp: Callable[[Any], Any]
    logistic: Callable[[Any], Any]
    log_sum_exp: Callable[..., Any]  # of its arguments


class Process(NamedTuple):
    """What every model comes down to. Arrays broadcast to (..., unit, period)."""

    log_rate: Any
    alpha: Any
    chain: Chain


def rate_parts(spec: "Spec") -> list[str]:
    """The names of the parts whose exponentials add up to the rate."""
    return ["count", *(f"spread{number + 1}" for number in range(len(spec.spread)))]


def combine(spec: "Spec", values: Mapping[str, Any], arithmetic: Arithmetic) -> Process:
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
