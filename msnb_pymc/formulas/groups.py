"""A group term bound to a frame: each row's level, and what that level's effect multiplies."""

import copy
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import InputError
from ..frames.columns import without_midnight
from .expression import Expression
from .factors import Factor, level_name
from .formula import GroupTerm
from .term_inputs import AnySource, is_plain


def level_text(value: object) -> str:
    return without_midnight(level_name(value))


class Group:
    """A group term, whose first `fitted` levels are those of the rows that `learn` saw."""

    levels: pd.MultiIndex  # of text
    fitted: int
    scale: float  # the root mean square of what the effects multiply

    def __init__(self, term: GroupTerm, slope: list[Factor], columns: Iterable[str]) -> None:
        """`slope` are the term's factors, which their design teaches."""
        self.term, self.slope = term, slope
        self.keys: list[Expression] = [Factor(text, columns).inner for text in term.keys]
        if not all(key.sources and all(map(is_plain, key.sources)) for key in self.keys):
            raise InputError(f"The groups of {term} must be columns, with no lag or neighbour.")

    @property
    def sources(self) -> list[AnySource]:
        return [source for key in self.keys for source in key.sources]

    def _distinct(self, frame: pd.DataFrame) -> tuple[np.ndarray, pd.MultiIndex]:
        """Return each row's place among the levels that `frame` has, or -1; and those, in order."""
        found = [pd.factorize(key(frame), sort=True) for key in self.keys]
        whole = np.all([codes >= 0 for codes, _ in found], axis=0)
        joint = np.zeros(len(frame), dtype=np.int64)
        for codes, values in found:
            joint = np.unique(joint * len(values) + codes.clip(0), return_inverse=True)[1]
        _, first, place = np.unique(joint[whole], return_index=True, return_inverse=True)
        joint[whole], joint[~whole] = place, -1
        texts = [
            [level_text(one) for one in values[codes[whole][first]]] for codes, values in found
        ]
        return joint, pd.MultiIndex.from_arrays(texts)

    def learn(self, frame: pd.DataFrame) -> None:
        for factor in self.slope:
            if factor.levels is not None or factor.width > 1 or factor.function == "offset":
                raise InputError(
                    f"A random slope takes one column of numbers, which {factor.name} is not. For "
                    f"a category, write a 0/1 column such as I(road == 'urban'), or (1|a:b)."
                )
        self.levels = self._distinct(frame)[1].unique()
        self.fitted = len(self.levels)
        self.scale = float(np.sqrt(np.mean(self.factors(frame) ** 2)))
        if self.fitted < 2:
            raise InputError(
                f"{self.term} has one level: every row used is {self.names[0]!r}. An effect of "
                "groups needs at least two, and better five. Take the term out."
            )
        if not self.scale > 0:
            raise InputError(f"The slope's column in {self.term} is 0 in every row used.")

    @property
    def names(self) -> list[str]:
        return [":".join(level) for level in self.levels]

    def admitting(self, frame: pd.DataFrame) -> "Group":
        """Return a copy that has the levels of these rows after its own."""
        wider = copy.copy(self)
        wider.levels = self.levels.append(self._distinct(frame)[1]).unique()
        return wider

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's position in `levels`, or -1."""
        if not self.keys:
            return np.zeros(len(frame), dtype=int)
        place, found = self._distinct(frame)
        return np.append(self.levels.get_indexer(found), -1)[place]

    def unkeyed(self) -> "Group":
        """Return a copy that reads no column of groups, and gives every row the first level."""
        anonymous = copy.copy(self)
        anonymous.keys = []
        return anonymous

    def factors(self, frame: pd.DataFrame) -> np.ndarray:
        return np.prod([np.ones(len(frame)), *(one.values(frame) for one in self.slope)], axis=0)
