"""The shared parameters of a model: their order, their names, and their two scales.

`theta` is what samplers and optimisers see: coefficients of standardised columns, and logarithms
or logits of numbers with bounds. The effects of any groups follow them: see `levels`. Everything
that a user sees is in the units of their own columns.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from ..formulas.design import Design
from .parts import Part, group_sd
from .priors import AS_IS, Default


class Segment(NamedTuple):
    """One part's run of `theta`."""

    part: Part
    at: slice
    design: Design | None

    @property
    def is_constant(self) -> bool:
        """Whether it is a lone number, or the zero state's part with an intercept alone."""
        design = self.design
        return design is None or (self.part.in_chain and design.terms == [()] and not design.groups)

    @property
    def names(self) -> list[str]:
        if self.design is None:
            return [self.part.prior_name]
        return [self.part.prefix + name for name in self.design.names]

    @property
    def defaults(self) -> list[Default]:
        """The default prior of each parameter."""
        part, design = self.part, self.design
        own = Default(part.prior_name, part.prior, part.scale, grouped=design is not None)
        defaults = [own] * len(self.names)
        if design is not None and design.has_intercept and part.intercept_prior is not None:
            defaults[0] = Default(f"{part.prefix}Intercept", part.intercept_prior)
        return defaults


class Parameters:
    def __init__(self, parts: list[Part], designs: Mapping[str, Design]) -> None:
        self.segments: dict[str, Segment] = {}
        self.names: list[str] = []
        self.parts: list[Part] = []  # of each parameter
        maps = []
        with_terms = [part for part in parts if part.name in designs]
        sds = [group_sd(part, group) for part in with_terms for group in designs[part.name].groups]
        for part in [*parts, *sds]:
            design = designs.get(part.name)
            size = 1 if design is None else len(design.names)
            segment = Segment(part, slice(len(self.names), len(self.names) + size), design)
            self.segments[part.name] = segment
            self.names += segment.names
            self.parts += [part] * size
            maps.append((np.eye(1), np.zeros(1)) if design is None else design.to_user())
        self.size = len(self.names)
        self.defaults = [one for segment in self.segments.values() for one in segment.defaults]
        self.bounded = np.array([part.scale is not AS_IS for part in self.parts], bool)
        self.of_groups = np.arange(self.size) >= self.size - len(sds)  # their sds
        self.in_chain = np.array([part.in_chain for part in self.parts], bool)
        self.matrix = block_diag(*(matrix for matrix, _ in maps))
        self.shift = np.concatenate([shift for _, shift in maps])
        self.scales = 1 / np.diag(self.matrix)
        self._rename_clashes()

    def _rename_clashes(self) -> None:
        """A column called alpha must not be mistaken for the dispersion."""
        columns = self.segments["count"].at.stop
        for at, name in enumerate(self.names[:columns]):
            if name in self.names[columns:]:
                self.names[at] = f"beta:{name}"

    def of(self, *parts: str) -> np.ndarray:
        """Which parameters belong to these parts."""
        return np.array([part.name in parts for part in self.parts], bool)

    def sigma(self, theta: np.ndarray) -> np.ndarray:
        """The sd of the unit effect, which is 0 in a model without one."""
        if "sigma_unit" not in self.segments:
            return np.zeros(theta.shape[:-1])
        return np.exp(theta[..., self.segments["sigma_unit"].at.start])

    def rho(self, theta: np.ndarray) -> np.ndarray:
        """Return the correlation of the unit effect from one period to the next."""
        return expit(theta[..., self.segments["rho_unit"].at.start])

    def tau(self, theta: np.ndarray) -> np.ndarray:
        """The zero state's logit for each unit of the log-rate; 0 where the two are not tied."""
        if "tau" not in self.segments:
            return np.zeros(theta.shape[:-1])
        return theta[..., self.segments["tau"].at.start]

    def to_user(self, theta: np.ndarray) -> np.ndarray:
        return self.natural(theta @ self.matrix.T + self.shift)

    def natural(self, values: np.ndarray) -> np.ndarray:
        """Bring each number that has bounds within them."""
        values = np.array(values, dtype=float)
        for at in np.flatnonzero(self.bounded):
            values[..., at] = self.parts[at].scale.natural(values[..., at])
        return values

    def from_user(self, values: np.ndarray) -> np.ndarray:
        values = np.array(values, dtype=float)
        for at in np.flatnonzero(self.bounded):
            values[..., at] = self.parts[at].scale.sampled(values[..., at])
        theta = (values - self.shift) * self.scales
        # The matrix is diagonal but for the intercepts' rows, so one substitution inverts it.
        return theta - theta @ (self.matrix - np.diag(np.diag(self.matrix))).T
