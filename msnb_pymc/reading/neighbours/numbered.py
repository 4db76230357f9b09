"""INLA's graph, whose nodes are numbers that stand for the data's units."""

import re
import unicodedata
from dataclasses import dataclass, replace

import pandas as pd

from ...errors import InputError, listing
from ...panel.neighbours import Neighbours, Unnamed, names_of

_ADVICE = "Number the units as the graph does, or give the shapes that it was made from."


def is_graph(name: str, text: str) -> bool:
    """Its first line is the number of nodes, and each other a node, a size and so many nodes."""
    lines = (line.split() for line in text.splitlines() if line.strip())
    size, *nodes = list(lines) or [[]]
    is_whole = size == [str(len(nodes))] and all(own[1:2] == [str(len(own) - 2)] for own in nodes)
    return name.lower().endswith(".graph") or is_whole


def _as_in_a_dictionary(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


def _in_order(names: pd.Index) -> list[str]:
    """Programs sort text in several ways, and the graph does not say which its maker used."""
    if names.str.isdecimal().all():
        return sorted(names, key=int)
    by_code = sorted(names)
    for own, other in zip(by_code, sorted(by_code, key=_as_in_a_dictionary), strict=True):
        if own != other:
            raise InputError(
                "The graph has positions in place of ids, and the units have no one order: some "
                f"programs sort {own!r} first, and others {other!r}. {_ADVICE}"
            )
    return by_code


@dataclass(frozen=True, eq=False, repr=False)
class Numbered(Unnamed):
    graph: Neighbours

    def __post_init__(self) -> None:
        ids, size = set(self.graph.ids), len(self.graph.ids)
        if not any(ids == set(map(str, range(first, first + size))) for first in (0, 1)):
            raise InputError(
                f"The graph is damaged: its nodes ({listing(self.graph.ids)}) must run from 1, or "
                "from 0, without a gap. Export it again."
            )

    def named(self, units: pd.Series) -> Neighbours:
        """Units that are the graph's numbers are those nodes, and some may be missing."""
        graph, names = self.graph, names_of(units.dropna().unique()).unique()
        if names.isin(graph.ids).all():
            return graph
        if len(names) != len(graph.ids):
            raise InputError(
                f"The graph has {len(graph.ids):,} nodes and no ids, and the data have "
                f"{len(names):,} units, so they cannot be paired. {_ADVICE}"
            )
        ordered, nodes = pd.Index(_in_order(names), dtype=object), graph.ids.map(int)
        note = (
            f"The graph has no ids, so its nodes were taken for the sorted units: {nodes.min()} is "
            f"{ordered[0]} and {nodes.max()} is {ordered[-1]}. If it was made from shapes in "
            "another order, every link is wrong: give those shapes instead."
        )
        return replace(graph, ids=ordered[nodes - nodes.min()], notes=(*graph.notes, note))
