"""The standardised covariates of every part of a model, for any arrangement of cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Columns(NamedTuple):
    """One part's covariates, with any leading shape."""

    matrix: np.ndarray  # (..., column)
    offset: np.ndarray  # (...)
    level: np.ndarray  # (..., group term): its position among that term's levels
    factor: np.ndarray  # (..., group term): what the level's effect multiplies


class Cells(dict[str, Columns]):
    """By the name of the part."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self["count"].offset.shape

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Cells":
        """With `function`, which acts on the leading axes, applied to every array."""
        return Cells({name: Columns(*map(function, own)) for name, own in self.items()})

    def at(self, index: Any) -> "Cells":
        return self.map(lambda array: array[index])

    def in_period(self, t: int) -> "Cells":
        """Of (unit, period) cells, those of one period, as (unit, 1)."""
        return self.at(np.s_[:, t : t + 1])

    def arrays(self) -> list[np.ndarray]:
        """All of them, in an order that every `Cells` of one model shares."""
        return [array for columns in self.values() for array in columns]
