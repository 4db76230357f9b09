"""Where sites lie on their routes: the route, and the mileposts at which each begins and ends."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..frames import columns
from .neighbours import names_of

_NUMBER = r"-?\d+(?:\.\d+)?"
_AS_COUNT_NAMES_THEM = re.compile(rf"(.+)_({_NUMBER})_({_NUMBER})")
_LENGTH = "length"


class Placing(NamedTuple):
    """The columns of a site's route and of the mileposts at its two ends."""

    route: str | None = None
    at: str | None = None
    to: str | None = None

    def check(self) -> None:
        if any(self) and not (self.route and self.at):
            raise InputError(
                "Give both --route and --at: the columns of each site's route, and of the milepost "
                "at which it begins."
            )


class Places(NamedTuple):
    """`table` has a ``route``, ``begin``, ``end`` and ``length`` for each site, by its name.

    The length is that of the road, which is less than end − begin where mileposts have a gap.
    """

    table: pd.DataFrame
    names: tuple[str, str, str] = ("route", "from", "to")  # of the first three, in the user's data

    @classmethod
    def of_names(cls, units: Iterable[Any]) -> "Places | None":
        """Read names such as ``SR2_1.5_2``, which `count` gives to segments."""
        names = names_of(pd.Series(list(units)).dropna().unique())
        parts = names.str.extract(f"^{_AS_COUNT_NAMES_THEM.pattern}$").set_axis(names)
        if parts.isna().any(axis=None):
            return None
        begin, end = parts[1].astype(float), parts[2].astype(float)
        if (end < begin).any():
            return None
        table = {"route": parts[0].astype(object), "begin": begin, "end": end}
        return cls(pd.DataFrame(table | {"length": end - begin}))

    @classmethod
    def of(cls, sites: pd.DataFrame, placing: Placing) -> "Places | None":
        """Find the places of `sites`, a table by their names, or return None if nothing tells."""
        placing.check()
        places = _from_columns(sites, placing) if placing.route else cls.of_names(sites.index)
        if places is None:
            return None
        length = road_lengths(sites)
        span = places.table["length"]
        if length is None or (length.reindex(span.index) > 1.01 * span + 0.01).mean() > 0.1:
            return places
        return places._replace(table=places.table.assign(length=length.fillna(span)))

    def at(self, units: Iterable[Any]) -> pd.DataFrame:
        """Return the rows of these sites, which are empty for any whose place is unknown."""
        return self.table.reindex(names_of(list(units)))


def road_lengths(sites: pd.DataFrame) -> pd.Series | None:
    """Return the column ``length``, if there is one of numbers."""
    name = columns.match_name(_LENGTH, sites.columns)
    if name is None or sites[name].dtype.kind not in "if":
        return None
    return sites[name].astype(float)


def _column_of_ends(sites: pd.DataFrame, likely_ends: list[pd.Series], at: str) -> str | None:
    """Find the column that mostly holds one of these guesses at the sites' ends."""
    guesses = pd.concat(likely_ends, axis=1).dropna(how="all")
    numbers = sites.loc[guesses.index].select_dtypes("number").drop(columns=at, errors="ignore")
    agreement = {
        str(name): guesses.sub(column, axis=0).abs().lt(1e-6).any(axis=1).mean()
        for name, column in numbers.items()
    }
    best = max(agreement, key=agreement.__getitem__, default=None)
    return best if best is not None and agreement[best] > 0.5 else None


def _from_columns(sites: pd.DataFrame, placing: Placing) -> Places:
    route, at = (columns.find(str(name), sites.columns) for name in placing[:2])
    table = pd.DataFrame({"route": sites[route], "begin": columns.numbers(sites[at])})
    table = table[np.isfinite(table["begin"])].dropna()
    if table.empty:
        raise InputError(f"No site has both a {route} and a {at}.")
    table["route"] = names_of(table["route"]).to_numpy()
    starts = table.drop_duplicates().sort_values(["route", "begin"])
    starts["next"] = starts.groupby("route")["begin"].shift(-1)
    next_begin = table.merge(starts, how="left")["next"].set_axis(table.index)
    named = Places.of_names(sites.index)
    to = columns.find(placing.to, sites.columns) if placing.to else None
    lengths = road_lengths(sites)
    by_length = table["begin"] + (np.nan if lengths is None else lengths.loc[table.index])
    to = to or _column_of_ends(sites, [next_begin, by_length], at)
    if to is not None:
        table["end"] = pd.Series(columns.numbers(sites[to]), sites.index)
    elif named is not None and np.allclose(named.at(table.index)["begin"], table["begin"]):
        table["end"] = named.table["end"]
    elif by_length.notna().all() and not (by_length > next_begin + 0.011).any():
        table["end"] = by_length.round(9)
    else:  # points, such as intersections
        table["end"] = table["begin"]
    if (is_bad := ~(table["end"] >= table["begin"])).any():
        raise InputError(
            f"{to} is empty or less than {at} at {plural(int(is_bad.sum()), 'site')}: "
            f"{listing(table.index[is_bad], 3)}. --at is where a site begins, and --to where it "
            "ends."
        )
    table["length"] = table["end"] - table["begin"]
    return Places(table, (route, at, to or "to"))
