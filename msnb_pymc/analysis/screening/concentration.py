"""What share of the expected crashes lies on what share of the road: a high-injury network."""

from typing import NamedTuple

import numpy as np
import pandas as pd

NETWORK = 0.1  # the share of the road that is mapped and listed as the high-injury network


class Concentration(NamedTuple):
    """Running shares, from 0 to 1, with the sites in order of expected crashes for their length."""

    of_road: np.ndarray
    of_expected: np.ndarray
    by_site: np.ndarray  # the share of road that is reached with each site, in the sites' order
    has_lengths: bool  # without them, each site counts as one
    length: float  # of all the road

    @classmethod
    def of(cls, expected: np.ndarray, lengths: np.ndarray | None) -> "Concentration":
        has_lengths = lengths is not None and bool((lengths > 0).all())
        if lengths is None or not has_lengths:
            lengths = np.ones(len(expected))
        order = np.argsort(-expected / lengths, kind="stable")
        of_road = np.append(0, lengths[order].cumsum() / lengths.sum())
        of_expected = np.append(0, expected[order].cumsum() / (expected.sum() or 1))
        return cls(of_road, of_expected, of_road[1:][np.argsort(order)], has_lengths, lengths.sum())

    def expected_on(self, share_of_road: float) -> float:
        return float(np.interp(share_of_road, self.of_road, self.of_expected))


def corridors(places: pd.DataFrame, expected: np.ndarray, in_network: np.ndarray) -> pd.DataFrame:
    """Join the network's adjoining sites into corridors, in order of route and milepost."""
    sites = places.assign(expected=expected)[in_network].dropna().sort_values(["route", "begin"])
    reached = sites.groupby("route")["end"].transform(lambda ends: ends.cummax().shift())
    is_first = ~(sites["begin"] <= reached + 1e-9)
    sums = {"route": "first", "begin": "min", "end": "max", "length": "sum", "expected": "sum"}
    return sites.groupby(is_first.cumsum()).agg(sums).reset_index(drop=True)
