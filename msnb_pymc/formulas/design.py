"""One linear predictor's design matrix: centred and scaled inside, in the user's units outside."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser import types as syntax

from .. import limits
from ..errors import InputError, listing
from ..frames.columns import rows_text
from .covariates import Columns
from .factors import Factor
from .formula import GroupTerm, Term, is_offset, term_name
from .groups import Group
from .redundant import Redundant
from .term_inputs import AnySource

_LOG_ZERO = -1e4  # its exponential is 0, and unlike -inf it makes no NaN


class Design:
    """Terms bound to a frame's columns. After `learn` it encodes any rows the same way."""

    names: list[str]
    term_columns: dict[Term, list[int]]
    centre: np.ndarray
    scale: np.ndarray
    offset_centre = 0.0
    _redundant: Redundant | None = None
    _cap: tuple[np.ndarray, float] | None = None  # slopes, and the most that they may add

    def __init__(
        self,
        terms: Iterable[Term],
        columns: Iterable[str],
        label: str,
        multiplied: str | None = None,
        groups: Iterable[GroupTerm] = (),
    ) -> None:
        """`multiplied` is an expression, never negative, whose logarithm joins the offset."""
        terms, columns = list(terms), list(columns)
        self.label = label
        self.terms = [term for term in terms if not is_offset(term)]
        self.factors = {text: Factor(text, columns) for term in terms for text in term}
        self.offsets = [self.factors[term[0]] for term in terms if is_offset(term)]
        self.multiplied = None if multiplied is None else Factor(f"offset({multiplied})", columns)
        if self.multiplied is not None:
            self.multiplied.name = self.multiplied.inner.text
            self.factors["(source)"] = self.multiplied
        self.groups: list[Group] = []
        for group in groups:
            slope = [self.factors.setdefault(text, Factor(text, columns)) for text in group.slope]
            self.groups.append(Group(group, slope, columns))
        self.has_intercept = () in self.terms
        if any(is_offset(term) and len(term) > 1 for term in terms):
            raise InputError("An offset cannot be part of an interaction.")
        if not self.terms and not self.offsets:
            raise InputError(f"The {label} has no terms. Write 1 for an intercept alone.")

    @property
    def sources(self) -> list[AnySource]:
        found = (source for factor in self.factors.values() for source in factor.inner.sources)
        return list(dict.fromkeys([*found, *(one for g in self.groups for one in g.sources)]))

    def with_groups(self, change: Callable[[Group], Group]) -> "Design":
        other = copy.copy(self)
        other.groups = [change(group) for group in self.groups]
        return other

    def capped(self, slopes: np.ndarray, highest: float) -> "Design":
        """Return a copy whose offset takes back what these slopes add beyond `highest`."""
        other = copy.copy(self)
        other._cap = slopes, highest
        return other

    def learn(self, frame: pd.DataFrame, cells: int) -> None:
        """Take levels, centres and scales from `frame`. `cells` is the size of the panel."""
        for factor in self.factors.values():
            factor.learn(frame)
            if factor.levels is not None and len(factor.levels) < 2:
                raise InputError(
                    f"{factor.name} is constant: every row used is {factor.levels[0]!r}. "
                    f"Take it out of the {self.label}."
                )
        for group in self.groups:
            group.learn(frame)
        width = sum(math.prod(self.factors[text].width for text in term) for term in self.terms)
        limits.check("design columns", width, limits.DESIGN_COLUMNS, "Use fewer categories.")
        width += 2 * len(self.groups)
        limits.check("design values", width * cells, limits.DESIGN_VALUES, "Use fewer terms.")
        if not self.terms:  # it is all offset, as a published equation is
            self.names, self.term_columns = [], {}
            self.centre, self.scale = np.zeros((2, 0))
            return
        matrix = self._learn_columns(frame)
        with np.errstate(over="ignore", invalid="ignore"):
            self.centre = matrix.mean(axis=0) * self.has_intercept
            self.scale = matrix.std(axis=0)
        if len(set(self.names)) < len(self.names) or not np.isfinite(self.scale).all():
            raise InputError(f"The {self.label} has a repeated name or values too large to use.")
        constant = self.scale <= 1e-13 * np.abs(matrix).max(axis=0)
        if self.has_intercept:
            self.centre[0], self.scale[0], constant[0] = 0.0, 1.0, False
            self.offset_centre = float(self._own_offset(frame).mean())
        if self.multiplied is not None:
            if not (mean := self._source(self.multiplied, frame).mean()) > 0:
                raise InputError(
                    f"The source of the {self.label}, {self.multiplied.name}, is 0 in every row."
                )
            self.offset_centre += math.log(mean) * self.has_intercept
        if constant.any():
            raise InputError(
                f"{listing(np.array(self.names)[constant])} is constant in the rows used, so its "
                f"effect cannot be estimated. Take it out of the {self.label}."
            )
        matrix -= self.centre
        matrix /= self.scale
        self._check_rank(matrix)

    def _learn_columns(self, frame: pd.DataFrame) -> np.ndarray:
        """Name the columns, without those for combinations of categories that add nothing."""
        matrix, spec = self._matrix(frame)
        owners = np.array([k for k, at in enumerate(spec.term_indices.values()) for _ in at])
        names = np.array(spec.column_names, dtype=object)
        crossings = [sum(bool(self.factors[one].levels) for one in term) > 1 for term in self.terms]
        self._redundant = Redundant.among(matrix, np.array(crossings)[owners])
        if self._redundant is not None:
            matrix, owners, names = (
                one[..., self._redundant.kept] for one in (matrix, owners, names)
            )
        self.names = names.tolist()
        self.term_columns = {
            term: np.flatnonzero(owners == k).tolist() for k, term in enumerate(self.terms)
        }
        if emptied := [term_name(term) for term, at in self.term_columns.items() if not at]:
            raise InputError(
                f"{listing(emptied)} is collinear with the other terms of the {self.label}, and "
                "adds nothing to them. Take it out."
            )
        return matrix

    @staticmethod
    def dependent(matrix: np.ndarray) -> np.ndarray:
        """Which columns follow from the others, or take part in making one that does."""
        values, vectors = np.linalg.eigh(matrix.T @ matrix)
        null = vectors[:, values <= 1e-12 * values[-1]]
        return np.abs(null).max(axis=1, initial=0) > 1e-4

    def reading(self, source: AnySource) -> np.ndarray:
        """Which columns are computed from `source`."""
        found = np.zeros(len(self.names), dtype=bool)
        for term, at in self.term_columns.items():
            found[at] = any(source in self.factors[text].inner.sources for text in term)
        return found

    def _check_rank(self, matrix: np.ndarray) -> None:
        if (dependent := self.dependent(matrix)).any():
            involved = np.array(self.names)[dependent]
            few = f" There are only {len(matrix)} rows." if len(matrix) < len(dependent) else ""
            raise InputError(
                f"These columns of the {self.label} are collinear (one follows from the others), "
                f"so their effects cannot be told apart: {listing(involved, 12)}. "
                f"Take one out.{few}"
            )

    def _matrix(self, frame: pd.DataFrame) -> tuple[np.ndarray, Any]:
        """formulaic codes and multiplies the factors. It only looks their values up by name."""
        values = {
            factor.name: factor.values(frame)
            for factor in self.factors.values()
            if factor.function != "offset"
        }
        bases = {name: value for name, value in values.items() if isinstance(value, dict)}
        table = pd.DataFrame(
            {name: value for name, value in values.items() if name not in bases},
            index=range(len(frame)),
        )
        terms = [
            syntax.Term(
                [syntax.Factor(term_name((text,)), eval_method="lookup") for text in term]
                or [syntax.Factor("1", eval_method="literal")]
            )
            for term in self.terms
        ]
        result = SimpleFormula(terms, _ordering="none").get_model_matrix(
            table, context=bases, output="numpy", na_action="ignore"
        )
        return np.asarray(result, dtype=float), result.model_spec

    def _numeric_matrix(self, frame: pd.DataFrame) -> np.ndarray | None:
        """`_matrix` without formulaic's overhead, which each step of a simulation would pay.

        None where formulaic has a choice to make: of contrasts, or of the order of products.
        """
        widths = [[self.factors[text].width for text in term] for term in self.terms]
        has_levels = any(factor.levels is not None for factor in self.factors.values())
        if has_levels or any(sum(width > 1 for width in own) > 1 for own in widths):
            return None
        matrix = np.ones((len(self.names), len(frame)))
        for term, at in self.term_columns.items():
            for text in term:
                values = self.factors[text].values(frame)
                matrix[at[0] : at[-1] + 1] *= (
                    [*values.values()] if isinstance(values, dict) else values
                )
        return matrix.T

    def _own_offset(self, frame: pd.DataFrame) -> np.ndarray:
        return sum((factor.values(frame) for factor in self.offsets), np.zeros(len(frame)))

    def _source(self, factor: Factor, frame: pd.DataFrame) -> np.ndarray:
        values = factor.values(frame)
        if (negative := values < 0).any():
            raise InputError(
                f"The source of the {self.label}, {factor.name}, is negative in "
                f"{rows_text(frame.index, negative, values)}. It is added to a rate, so it must "
                "be 0 or more."
            )
        return values

    def _offset(self, frame: pd.DataFrame) -> np.ndarray:
        if self.multiplied is None:
            return self._own_offset(frame)
        source = self._source(self.multiplied, frame)
        logged = np.log(source, out=np.full(len(frame), _LOG_ZERO), where=source > 0)
        return self._own_offset(frame) + logged

    @property
    def has_offset(self) -> bool:
        return bool(self.offsets) or self.multiplied is not None

    def complete(self, frame: pd.DataFrame) -> np.ndarray:
        """The rows in which no cell that the terms read is empty."""
        return frame[[source.key for source in self.sources]].notna().all(axis=1).to_numpy()

    def usable(self, frame: pd.DataFrame) -> np.ndarray:
        """The rows that `encode` would accept."""
        checks = [factor.usable(frame) for factor in self.factors.values()]
        checks += [group.codes(frame) >= 0 for group in self.groups]
        usable = np.all([self.complete(frame), *checks], axis=0)
        if self._redundant is not None and usable.any():
            usable[usable] = self._redundant.holds_in(self._matrix(frame[usable])[0])
        return usable

    def encode(self, frame: pd.DataFrame) -> Columns:
        """The standardised matrix and the centred offset."""
        level, factor = np.zeros((2, len(frame), len(self.groups)))
        if not len(frame):
            return Columns(np.zeros((0, len(self.names))), np.zeros(0), level, factor)
        for k, group in enumerate(self.groups):
            level[:, k], factor[:, k] = group.codes(frame), group.factors(frame)
        assert (level >= 0).all(), "A design must admit a level before it encodes it."
        if (matrix := self._numeric_matrix(frame)) is None:
            matrix = self._matrix(frame)[0]
        if self._redundant is not None:
            if (unseen := ~self._redundant.holds_in(matrix)).any():
                raise InputError(
                    f"The {self.label} has no estimate for the combination of categories in "
                    f"{rows_text(frame.index, unseen)}, since the fitted data never have it. "
                    "Correct those rows, or leave them out."
                )
            matrix = matrix[:, self._redundant.kept]
        matrix -= self.centre
        matrix /= self.scale
        offset = self._offset(frame) - self.offset_centre
        if self._cap is not None:
            slopes, highest = self._cap
            offset -= (matrix @ slopes - highest).clip(0)
        return Columns(matrix, offset, level, factor)

    def to_user(self) -> tuple[np.ndarray, np.ndarray]:
        """A and b such that A @ standardised coefficients + b are those in the user's units."""
        matrix, shift = np.diag(1 / self.scale), np.zeros(len(self.names))
        if self.has_intercept:
            matrix[0] -= self.centre / self.scale
            shift[0] = -self.offset_centre
        return matrix, shift
