"""Which units adjoin which, by name."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, listing, plural
from ..frames import columns


def names_of(ids: Any) -> pd.Index:
    """Ids as the text by which they are matched: 7.0 is 7, and 007 is not."""
    return pd.Index(
        [str(one).strip() for one in columns.labels(pd.Series(ids).infer_objects())], dtype=object
    )


def check_not_shifted(ids: pd.Index, names: pd.Index, whose: str) -> None:
    """Numbers from 0 on one side and from 1 on the other match, and mean different units."""
    if not all(name.isdecimal() for name in (*ids, *names)):
        return
    own, theirs = [int(name) for name in ids], [int(name) for name in names]
    shift = max(theirs) - max(own)
    if (shift, min(own), min(theirs) == 0) in ((1, 0, False), (-1, 1, True)):
        raise InputError(
            f"The {whose}' ids run from {min(own)} to {max(own)} and the data's units from "
            f"{min(theirs)} to {max(theirs)}, so all would be shifted by one unit. Write the "
            f"{whose} with the data's ids in place of positions (in libpysal, with ids=)."
        )


class Unnamed(ABC):
    """Neighbours whose ids only the data can settle. A bound model has them named."""

    @abstractmethod
    def named(self, units: pd.Series) -> "Neighbours": ...


@dataclass(frozen=True, eq=False, repr=False)
class Neighbours:
    """Row i of `weights` says how much each other unit counts in unit i's neighbour terms."""

    ids: pd.Index  # of text
    weights: sparse.csr_array
    notes: tuple[str, ...] = ()  # on how the links were read

    def __repr__(self) -> str:
        return f"<neighbours of {plural(len(self.ids), 'unit')}>"

    def among(self, units: pd.Index) -> sparse.csr_array:
        """The weights between these units, in their order. One that is not listed has none."""
        at = self.ids.get_indexer(names_of(units))
        listed = np.flatnonzero(at >= 0)
        pick = sparse.csr_array(
            (np.ones(len(listed)), (listed, at[listed])), shape=(len(units), len(self.ids))
        )
        weights = sparse.csr_array(pick @ self.weights @ pick.T)
        return weights.sorted_indices()  # so that no sum depends on the order of a file

    def _zeros_hint(self, names: pd.Index) -> str:
        unknown = self.ids.difference(names)
        if not unknown.str.lstrip("0").isin(names.difference(self.ids).str.lstrip("0")).any():
            return ""
        return " Some differ only in leading zeros: keep the ids as text in both files."

    def check_matched(self, units: pd.Index) -> None:
        names = names_of(units)
        check_not_shifted(self.ids, names, "neighbours")
        listed = self.ids.isin(names).astype(float)
        if not listed @ self.weights @ listed:
            raise InputError(
                f"No two of the data's units ({listing(names, 3)}) are neighbours in those given "
                f"({listing(self.ids, 3)}). Ids are matched by name.{self._zeros_hint(names)}"
            )

    def findings(self, units: pd.Index, sums: bool = True) -> Iterator[str]:
        """Return what a user should know of these neighbours of `units`: for `sums`, or for
        spatial().
        """
        names, weights = names_of(units), self.among(units)
        yield from self.notes
        if len(unknown := self.ids.difference(names)):
            yield (
                f"The neighbours name {plural(len(unknown), 'id')} that the data lack, whose links "
                f"are left out: {listing(unknown)}.{self._zeros_hint(names)}"
            )
        if (alone := np.diff(weights.indptr) == 0).any():
            fate = "neighbour terms are 0" if sums else "spatial effects are independent"
            yield (
                f"{plural(int(alone.sum()), 'unit')} without a neighbour (islands), whose "
                f"{fate}: {listing(names[alone])}."
            )
        linked = (weights > 0).astype(int)
        own, other = (linked > linked.T).nonzero()
        if own.size:
            examples = (f"{names[i]} has {names[j]}" for i, j in zip(own, other, strict=True))
            fate = "kept as given" if sums else "taken both ways"
            yield (
                f"{plural(own.size, 'one-way link')} among the neighbours, {fate}: "
                f"{listing(examples, 3)}, but not the reverse."
            )
