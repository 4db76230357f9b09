"""The shared parameters of a model: their order, their names, and their two scales.

`theta` is what samplers and optimisers see: coefficients of standardised columns, and logarithms
of positive numbers. Everything that a user sees is in the units of their own columns.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..formulas.design import Design
from .parts import Part
from .priors import Default


class Segment(NamedTuple):
    """One part's run of `theta`."""

    part: Part
    at: slice
    design: Design | None

    @property
    def is_constant(self) -> bool:
        """Whether it is a lone number, or the zero state's part with an intercept alone."""
        return self.design is None or (self.part.in_chain and self.design.terms == [()])

    @property
    def names(self) -> list[str]:
        if self.design is None:
            return [self.part.variable]
        return [self.part.prefix + name for name in self.design.names]

    @property
    def defaults(self) -> list[Default]:
        """The default prior of each parameter."""
        part, design = self.part, self.design
        own = Default(part.prior_name, part.prior, part.positive, grouped=design is not None)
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
        for part in parts:
            design = designs.get(part.name)
            size = 1 if design is None else len(design.names)
            segment = Segment(part, slice(len(self.names), len(self.names) + size), design)
            self.segments[part.name] = segment
            self.names += segment.names
            self.parts += [part] * size
            maps.append((np.eye(1), np.zeros(1)) if design is None else design.to_user())
        self.size = len(self.names)
        self.defaults = [one for segment in self.segments.values() for one in segment.defaults]
        self.logged = np.array([part.positive for part in self.parts])
        self.in_chain = np.array([part.in_chain for part in self.parts])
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
        return np.array([part.name in parts for part in self.parts])

    def sigma(self, theta: np.ndarray) -> np.ndarray:
        """The sd of the unit effect, which is 0 in a model without one."""
        if "sigma_unit" not in self.segments:
            return np.zeros(theta.shape[:-1])
        return np.exp(theta[..., self.segments["sigma_unit"].at.start])

    def tau(self, theta: np.ndarray) -> np.ndarray:
        """The zero state's logit for each unit of the log-rate; 0 where the two are not tied."""
        if "tau" not in self.segments:
            return np.zeros(theta.shape[:-1])
        return theta[..., self.segments["tau"].at.start]

    def to_user(self, theta: np.ndarray) -> np.ndarray:
        values = theta @ self.matrix.T + self.shift
        values[..., self.logged] = np.exp(values[..., self.logged])
        return values

    def from_user(self, values: np.ndarray) -> np.ndarray:
        values = np.array(values, dtype=float)
        values[..., self.logged] = np.log(np.maximum(values[..., self.logged], 1e-60))
        theta = (values - self.shift) * self.scales
        # The matrix is diagonal but for the intercepts' rows, so one substitution inverts it.
        return theta - theta @ (self.matrix - np.diag(np.diag(self.matrix))).T
