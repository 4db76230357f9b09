"""The shared parameters of a model: their order, their names, and their two scales.

`theta` is what samplers and optimisers see: coefficients of standardised columns, log alpha and
log sigma. Everything that a user sees is in the units of their own columns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..data.design import Design
from ..data.schema import Schema
from .spec import Spec


class Part(NamedTuple):
    """One variable of the posterior: a vector of coefficients, or a scalar if `design` is None."""

    variable: str
    at: slice
    dim: str | None
    design: Design | None


class Parameters:
    def __init__(self, spec: Spec, schema: Schema) -> None:
        self.parts: dict[str, Part] = {}
        self.names: list[str] = []
        self.groups: list[str] = []  # the name of the default prior
        self._add("beta", "slopes", "", "coefficient", schema.count)
        if schema.count.has_intercept:
            self.groups[0] = "Intercept"
        if spec.kind.zero_state == "tau":
            self._add("tau", "tau")
        elif spec.kind.zero_state == "gamma":
            self._add("gamma", "zero", "zero:", "zero_coefficient", schema.chain)
        elif schema.chain is not None:
            for move in ("p01", "p10"):
                dim = "transition_coefficient"
                self._add(f"beta_{move}", "transitions", f"{move}:", dim, schema.chain)
        linear = len(self.names)
        if spec.kind.dispersed:
            self._add("alpha", "alpha")
        if spec.random_intercept:
            self._add("sigma_unit", "sigma_unit")
        self.size = len(self.names)
        self.logged = np.arange(self.size) >= linear
        self.in_chain = np.isin(self.groups, ["tau", "zero", "transitions"])
        maps = [
            (np.eye(1), np.zeros(1)) if part.design is None else part.design.to_user()
            for part in self.parts.values()
        ]
        self.matrix = block_diag(*(matrix for matrix, _ in maps))
        self.shift = np.concatenate([shift for _, shift in maps])
        self.scales = 1 / np.diag(self.matrix)
        self._rename_clashes()

    def _add(
        self,
        variable: str,
        group: str,
        prefix: str = "",
        dim: str | None = None,
        design: Design | None = None,
    ) -> None:
        names = [variable] if design is None else [prefix + name for name in design.names]
        at = slice(len(self.names), len(self.names) + len(names))
        self.parts[variable] = Part(variable, at, dim, design)
        self.names += names
        self.groups += [group] * len(names)

    def _rename_clashes(self) -> None:
        """A column called alpha must not be mistaken for the dispersion."""
        columns = self.parts["beta"].at.stop
        for at, name in enumerate(self.names[:columns]):
            if name in self.names[columns:]:
                self.names[at] = f"beta:{name}"

    def get(self, theta: np.ndarray, variable: str) -> np.ndarray:
        return theta[..., self.parts[variable].at]

    def positive(self, theta: np.ndarray, variable: str) -> np.ndarray:
        """Alpha or sigma_unit itself, which is 0 in a model without it."""
        if variable not in self.parts:
            return np.zeros(theta.shape[:-1])
        return np.exp(self.get(theta, variable)[..., 0])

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
