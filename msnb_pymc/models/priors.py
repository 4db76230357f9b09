"""Priors as data: the defaults, and users' overrides by name."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..errors import InputError, check_choice, listing
from ..kernels import density


class Scale(NamedTuple):
    """How a number is hidden from samplers, so that it has no bounds for them."""

    name: str
    natural: Callable[[Any], Any]
    sampled: Callable[[Any], Any]
    log_slope: Callable[[Any], Any]  # of `natural`
    bounds: tuple[float, float]


EDGE = 40.0  # as samplers see it, a number this far out is at its bound
AS_IS = Scale("any number", np.positive, np.positive, np.zeros_like, (-np.inf, np.inf))
LOG = Scale("positive", np.exp, lambda v: np.log(np.maximum(v, 1e-60)), np.positive, (0.0, np.inf))
LOGIT = Scale(
    "between 0 and 1",
    special.expit,
    lambda values: special.logit(values).clip(-EDGE, EDGE),
    lambda x: special.log_expit(x) + special.log_expit(-x),
    (0.0, 1.0),
)


class Family(NamedTuple):
    arguments: tuple[str, ...]  # PyMC's keywords, in the order that the text form takes
    scipy: Callable[..., tuple[str, tuple[float, ...]]]  # SciPy's name and arguments
    op: str  # the name of PyTensor's Op
    from_op: Callable[..., tuple[float, ...]] = lambda *values: values


FAMILIES = {
    "Normal": Family(("mu", "sigma"), lambda *a: ("norm", a), "normal"),
    "StudentT": Family(("nu", "mu", "sigma"), lambda *a: ("t", a), "t"),
    "Laplace": Family(("mu", "b"), lambda *a: ("laplace", a), "laplace"),
    "HalfNormal": Family(
        ("sigma",), lambda s: ("halfnorm", (0, s)), "halfnormal", lambda _, s: (s,)
    ),
    "LogNormal": Family(
        ("mu", "sigma"), lambda m, s: ("lognorm", (s, 0, math.exp(m))), "lognormal"
    ),
    "Exponential": Family(
        ("lam",), lambda rate: ("expon", (0, 1 / rate)), "exponential", lambda s: (1 / s,)
    ),
    "Gamma": Family(
        ("alpha", "beta"), lambda a, b: ("gamma", (a, 0, 1 / b)), "gamma", lambda a, s: (a, 1 / s)
    ),
    "Uniform": Family(("lower", "upper"), lambda a, b: ("uniform", (a, b - a)), "uniform"),
    "Beta": Family(("alpha", "beta"), lambda *a: ("beta", a), "beta"),
}
CUSTOM = "custom"


@dataclass(frozen=True)
class Prior:
    """A family from FAMILIES, or CUSTOM with the object that PyMC makes the variable from."""

    family: str
    values: tuple[float, ...] = ()
    source: Any = None

    def __str__(self) -> str:
        values = ", ".join(repr(value).removesuffix(".0") for value in self.values)
        return CUSTOM if self.family == CUSTOM else f"{self.family}({values})"

    def frozen(self) -> Any:
        from scipy import stats

        name, arguments = FAMILIES[self.family].scipy(*self.values)
        return getattr(stats, name)(*arguments)


def _from_text(text: str) -> Prior:
    if text == CUSTOM:  # as a saved fit records it
        return Prior(CUSTOM)
    forms = [f"{name}({', '.join(family.arguments)})" for name, family in FAMILIES.items()]
    error = InputError(
        f"Cannot use the prior {text!r}. Give numbers to one of {listing(forms, 9)}."
    )
    match = re.fullmatch(r"\s*(\w+)\((.*)\)\s*", text)
    try:
        family = {name.lower(): name for name in FAMILIES}[match[1].lower() if match else ""]
        values = tuple(float(value) for value in match[2].split(","))  # type: ignore[index]
        named = dict(zip(FAMILIES[family].arguments, values, strict=True))
    except (KeyError, ValueError):
        raise error from None
    scales = [value for name, value in named.items() if name not in ("mu", "lower", "upper")]
    if not np.isfinite(values).all() or min(scales or [values[1] - values[0]]) <= 0:
        raise error
    return Prior(family, values)


def _from_pymc(source: Any) -> Prior:
    """Recognise a plain distribution with fixed numbers, so that it can be compiled and saved."""
    import pymc as pm
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.op import RandomVariable

    variable = source
    if hasattr(source, "create_variable"):
        try:
            with pm.Model(model=None):
                variable = source.create_variable("prior")
        except (KeyError, ValueError):  # it refers to the dims of the real model
            return Prior(CUSTOM, source=source)
    elif getattr(source, "owner", None) is None:
        raise InputError(
            f"Cannot use {source!r} as a prior. Give text such as 'Normal(0, 1)', a PyMC "
            "distribution such as pm.Normal.dist(0, 1), or an object with create_variable(name)."
        )
    op = variable.owner.op
    for name, family in FAMILIES.items():
        if isinstance(op, RandomVariable) and op.name == family.op:
            inputs = op.dist_params(variable.owner)
            nodes = [item.owner for item in ancestors(inputs) if item.owner]
            if not any(hasattr(node.op, "ndim_supp") for node in nodes):
                values = [np.unique(item.eval(mode="FAST_COMPILE")) for item in inputs]
                if all(value.size == 1 for value in values):
                    return Prior(name, family.from_op(*(float(value[0]) for value in values)))
    return Prior(CUSTOM, source=source)


def as_prior(value: Any) -> Prior:
    if isinstance(value, Prior):
        return value
    return _from_text(value) if isinstance(value, str) else _from_pymc(value)


class Default(NamedTuple):
    """The prior that a parameter has unless the user gives another, and the name to give it by."""

    name: str
    prior: Prior
    scale: Scale = AS_IS
    grouped: bool = False  # it is for each of a part's standardised coefficients


class Slot(NamedTuple):
    """A prior on some parameters v, of which the sampler sees ``v * factor`` on its `scale`."""

    name: str
    positions: list[int]
    prior: Prior
    factor: float = 1.0
    scale: Scale = AS_IS
    grouped: bool = False

    def natural(self, x: np.ndarray) -> np.ndarray:
        return self.scale.natural(x) / self.factor

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Give the prior's log density on the scale that the sampler sees."""
        jacobian = self.scale.log_slope(x) - math.log(self.factor)
        return self.prior.frozen().logpdf(self.natural(x)) + jacobian

    def row(self) -> tuple[float, ...] | None:
        """Give the prior's row for the compiled density, if that knows this prior."""
        family, values = self.prior.family, self.prior.values
        if family == "Exponential":
            family, values = "Gamma", (1.0, *values)
        elif self.prior == Prior("Uniform", (0.0, 1.0)):
            family, values = UNIFORM.family, UNIFORM.values
        elif family == "HalfNormal":
            values = (0.0, *values)
        kind = _COMPILED.get((self.scale, family))
        return None if kind is None else (*np.multiply(values, self.factor), kind)


UNIFORM = Prior("Beta", (1.0, 1.0))
_COMPILED = {
    (AS_IS, "Normal"): density.NORMAL,
    (LOG, "LogNormal"): density.NORMAL,
    (LOG, "HalfNormal"): density.HALF_NORMAL,
    (LOG, "Gamma"): density.GAMMA,
    (LOGIT, "Beta"): density.BETA,
}


class Priors:
    """The priors of one model.

    `names` are its shared parameters, `defaults` their priors and `scales` the sd of each one's
    column. `latent` names what each unit has under a Beta prior. A group's prior is on the
    standardised scale; one given for a single slope is in the user's units.
    """

    def __init__(
        self,
        overrides: Mapping[str, Any],
        names: list[str],
        defaults: list[Default],
        scales: np.ndarray,
        latent: tuple[str, ...],
    ) -> None:
        groups = [default.name for default in defaults]
        extra = ["log_alpha"] if "alpha" in groups else []
        self.names = list(dict.fromkeys([*groups, *extra, *latent, *names]))  # that a user may give
        for name in overrides:
            check_choice("prior name", name, self.names)
        self.given = given = {name: as_prior(value) for name, value in overrides.items()}
        self.units = [
            self._unit_prior(name, given.get(name, UNIFORM) if name in latent else UNIFORM)
            for name in ("p01", "p10")
        ]
        self.slots: list[Slot] = []
        members: dict[Default, list[int]] = {}
        for at, (name, default) in enumerate(zip(names, defaults, strict=True)):
            if name in given and name != default.name:
                self.slots.append(Slot(name, [at], given[name], float(scales[at])))
            else:
                members.setdefault(default, []).append(at)
        self.slots += [self._group_slot(*member) for member in members.items()]
        self.size = len(names)

    def _group_slot(self, default: Default, positions: list[int]) -> Slot:
        name, given = default.name, self.given
        if name == "alpha" and "log_alpha" in given:
            if "alpha" in given:
                raise InputError("Give a prior for alpha or for log_alpha, not for both.")
            return Slot("log_alpha", positions, given["log_alpha"])
        prior = given.get(name, default.prior)
        stated = name in given and prior.family != CUSTOM
        if stated and default.scale is not AS_IS:
            (low, high), (least, most) = prior.frozen().support(), default.scale.bounds
            if low < least or high > most:
                raise InputError(f"{name} is {default.scale.name}, but the prior {prior} is not.")
        return Slot(name, positions, prior, scale=default.scale, grouped=default.grouped)

    @staticmethod
    def _unit_prior(name: str, prior: Prior) -> Prior:
        if prior == Prior("Uniform", (0.0, 1.0)):
            return UNIFORM
        if prior.family != "Beta" or not all(0.1 <= value <= 500 for value in prior.values):
            raise InputError(
                f"The prior for {name} must be Beta(a, b) with a and b from 0.1 to 500, not "
                f"{prior}. For any other, use ZeroStateMarkovNB in a model of your own."
            )
        return prior

    @property
    def shapes(self) -> Any:
        """The Beta parameters of per-unit p01 and p10."""
        return tuple(prior.values for prior in self.units)

    @property
    def is_custom(self) -> bool:
        return any(slot.prior.family == CUSTOM for slot in self.slots)

    def table(self) -> np.ndarray | None:
        """The priors for the compiled density, or None if only PyMC can evaluate one of them."""
        table = np.zeros((self.size, 3))
        for slot in self.slots:
            if (row := slot.row()) is None:
                return None
            table[slot.positions] = row
        return table

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """The normalised log prior of rows of sampler coordinates. No prior may be custom."""
        return np.sum(
            [s.log_density(theta[:, s.positions]).sum(axis=1) for s in self.slots], axis=0
        )
