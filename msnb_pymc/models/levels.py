"""The effects of a model's groups: their place after the shared parameters, and their prior."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..formulas.covariates import Cells
from ..formulas.groups import Group
from ..panel.schema import Schema
from .parameters import Parameters
from .parts import Part, group_sd
from .spatial import Field


class Term(NamedTuple):
    """One group term of one part."""

    part: Part
    column: int  # among that part's group terms
    group: Group
    at: slice  # of its effects in `theta`
    sd_at: int

    @property
    def name(self) -> str:
        """Such as ``1|county`` or ``zero:spatial``."""
        return self.part.prefix + self.group.term.name

    @property
    def variable(self) -> str:
        return group_sd(self.part, self.group, "effect").variable

    @property
    def dim(self) -> str:
        return group_sd(self.part, self.group, "level").variable


class Structure(NamedTuple):
    """The effects are ``basis @ free``. Each over its sd, the free ones have this `precision`."""

    basis: sparse.csr_array
    precision: sparse.csr_array
    log_determinant: float
    sd_at: np.ndarray  # of each free one
    tied: np.ndarray  # whether it is one of a field's


class Levels:
    """`size` counts the levels of all `terms`, and is 0 in a model without groups."""

    def __init__(self, parameters: Parameters, schema: Schema) -> None:
        self._schema, self.terms = schema, list[Term]()
        self.first = stop = parameters.size
        for name, design in schema.designs.items():
            part = parameters.segments[name].part
            for column, group in enumerate(design.groups):
                sd = parameters.segments[group_sd(part, group).name]
                at = slice(stop, stop := stop + len(group.levels))
                self.terms.append(Term(part, column, group, at, sd.at.start))
        self.size = stop - self.first

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Give each spatial term's field, by the term's name.

        A level that the fit has not seen has no neighbour.
        """
        fields = {}
        for term in self.terms:
            if term.group.term.is_spatial:
                weights = self._schema.weights(pd.Index(term.group.names[: term.group.fitted]))
                weights.resize((len(term.group.levels),) * 2)
                fields[term.name] = Field(weights)
        return fields

    @cached_property
    def structure(self) -> Structure:
        bases, precisions = [], []
        for term in self.terms:
            field, eye = self.fields.get(term.name), sparse.eye_array(len(term.group.levels))
            bases.append(eye if field is None else field.basis)
            precisions.append(eye if field is None else field.precision)
        sizes = [basis.shape[1] for basis in bases]
        return Structure(
            basis=sparse.block_diag(bases, format="csr"),
            precision=sparse.block_diag(precisions, format="csr"),
            log_determinant=sum(field.log_determinant for field in self.fields.values()),
            sd_at=np.repeat([term.sd_at for term in self.terms], sizes),
            tied=np.repeat([term.name in self.fields for term in self.terms], sizes),
        )

    def members(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's position in `theta` for each term, and its factor, as (..., term)."""
        positions, factors = np.zeros((2, *cells.shape, len(self.terms)))
        for k, term in enumerate(self.terms):
            own = cells[term.part.name]
            positions[..., k] = term.at.start + own.level[..., term.column]
            factors[..., k] = own.factor[..., term.column]
        return positions.astype(np.int64), factors

    def drawn(self, shared: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rows of shared parameters, each followed by effects from their prior."""
        theta = np.hstack([shared, rng.normal(size=(len(shared), self.size))])
        for term in self.terms:
            if field := self.fields.get(term.name):
                theta[:, term.at] = field.drawn(theta[:, term.at].T).T
            theta[:, term.at] *= np.exp(theta[:, [term.sd_at]])
        return theta

    def widened(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a fit's rows of `theta`, with a new draw for each level that it has not seen.

        All units may share such a level, so its draws are spread evenly: their errors would add up.
        """
        wide, done = [theta[:, : self.first]], self.first
        for term in self.terms:
            known = theta[:, done : (done := done + term.group.fitted)]
            places = rng.random((len(theta), len(term.group.levels) - term.group.fitted))
            ranks = places.argsort(axis=0)
            noise = special.ndtri((ranks + rng.uniform(1e-9, 1, ranks.shape)) / len(theta))
            wide += [known, noise * np.exp(theta[:, [term.sd_at]])]
        return np.hstack(wide)
