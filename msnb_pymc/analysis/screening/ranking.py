"""Sites and stretches in order, with intervals and the chance of being among the top."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_choice, check_whole, listing, plural
from ...inference.results.averages import INTERVAL
from ...inference.results.posterior import Posterior
from ...notes import Kind, Note
from ...panel.along_routes import Places
from ...panel.panel import labelled, labelled_as
from ..forecasting.coming_rows import CARRIED
from .concentration import NETWORK, Concentration, corridors
from .empirical_bayes import EmpiricalBayes
from .estimates import Estimates, Measure, Several
from .stretches import Stretches, check_length, find_stretches

_LATEST = Note(
    Kind.ROUTINE, "Each site's features, such as its traffic, are taken as they last were."
)
_SUMMED = ("total_", "expected_", "predicted_", "excess_", "eb_expected_")  # of each outcome


class Order(NamedTuple):
    """How the user wants the sites ranked."""

    by: str = "expected"
    top: int | None = None
    slide: float | None = None

    def check(self, places: Places | None) -> None:
        check_choice("ranking", self.by, ["expected", "excess"])
        if self.top is not None:
            check_whole("top", self.top, 1)
        if self.slide is not None:
            check_length(self.slide)
            if places is None:
                raise InputError(
                    "--slide moves along routes, so it needs the columns of each site's route and "
                    "first milepost: --route and --at."
                )


class Ranking(NamedTuple):
    posterior: Posterior
    table: pd.DataFrame  # of the sites, sorted
    order: Order
    top: int
    concentration: Concentration
    places: Places | None
    corridors: pd.DataFrame | None  # of the high-injury network
    stretches: pd.DataFrame | None  # sorted
    several: Several | None
    notes: list[Note]


def _ranks(values: np.ndarray) -> np.ndarray:
    return pd.Series(values).rank(ascending=False, method="min").to_numpy(int)


def _share_in_top(draws: np.ndarray, top: int) -> np.ndarray:
    """Units tied at the cut share the places that are left."""
    cut = np.partition(draws, -top, axis=1)[:, [-top]]
    above, tied = draws > cut, draws == cut
    share = (top - above.sum(axis=1)) / tied.sum(axis=1)
    return above.mean(axis=0) + np.einsum("s,sn->n", share, tied) / len(draws)


def _usual_top(size: int) -> int:
    return max(1, round(0.05 * size))


def _columns(
    measures: dict[str, Measure], bayes: EmpiricalBayes, top: int
) -> dict[str, np.ndarray]:
    found = {}
    for name, measure in measures.items():
        lower, upper = np.quantile(measure.draws, INTERVAL, axis=0).astype(float)
        found[name] = measure.estimate.clip(lower, upper)
        found[f"{name}_lower"] = lower
        found[f"{name}_upper"] = upper
        found[f"{name}_rank"] = _ranks(found[name])
        found[f"{name}_p_top"] = _share_in_top(measure.draws, top)
    beside = {"eb_expected": bayes.expected, "eb_excess": bayes.expected - bayes.predicted}
    for name, values in beside.items():
        found |= {name: values, f"{name}_rank": _ranks(values)}
    return found


def _of_stretches(
    stretches: Stretches, estimates: Estimates, sites: pd.DataFrame, places: Places, order: Order
) -> pd.DataFrame:
    """Add up the sites' estimates and draws. An observed count is shared out as the rest are."""
    shares = stretches.shares
    measures = {
        name: Measure(shares @ sites[name].to_numpy(), (shares @ measure.draws.T).T)
        for name, measure in estimates.measures.items()
    }
    bayes = EmpiricalBayes(*(shares @ part for part in estimates.bayes))
    size = len(stretches.places)
    top = min(order.top or _usual_top(size), size)
    lengths = places.at(sites.iloc[:, 0])["length"].fillna(0).to_numpy()
    values = {"length": (shares @ lengths).round(9), "total": shares @ sites["total"].to_numpy()}
    values |= _columns(measures, bayes, top)
    if estimates.several is not None:
        for outcome in estimates.several.outcomes.names:
            for name in (prefix + outcome for prefix in _SUMMED):
                values[name] = shares @ sites[name].to_numpy()
    keys = {
        name: stretches.places[own]
        for name, own in zip(places.names, stretches.places, strict=True)
    }
    table = labelled_as(dict(keys), values)
    table.attrs["top"] = top
    return table.sort_values(f"{order.by}_rank", kind="stable")


def _stretch_of_each_site(stretches: Stretches, ranks: pd.Series) -> pd.Series:
    """Give each site the rank of the stretch that holds at least half of it, if one does."""
    held = stretches.shares.tocoo()
    is_mostly = held.data >= 0.5
    found = pd.Series(ranks.loc[held.row[is_mostly]].to_numpy(), held.col[is_mostly])
    return found.groupby(level=0).min().reindex(range(held.shape[1])).astype("Int64")


def _about_places(located: pd.DataFrame) -> Iterator[Note]:
    if (lacking := located["route"].isna()).any():
        yield Note(
            Kind.DATA,
            f"{plural(int(lacking.sum()), 'site')} with no route or milepost cannot be in a "
            f"stretch: {listing(located.index[lacking], 3)}.",
        )
    if not (located["end"] > located["begin"]).any():
        yield Note(
            Kind.ASSUMPTION,
            "No column was found that says where the sites end, so they were taken as points, as "
            "intersections are. If they are segments, name that column with --to.",
        )


def rank(
    estimates: Estimates, order: Order, places: Places | None, lengths: pd.Series | None
) -> Ranking:
    """Rank the sites, as `screen` describes. `lengths` are by the sites' names."""
    posterior, ranked = estimates.posterior, estimates.ranked
    panel, names = posterior.model.panel, estimates.units[ranked]
    top = _usual_top(len(ranked)) if order.top is None else order.top
    check_whole("top", top, 1, len(ranked))
    new = (0, len(estimates.units) - len(panel.units))
    values = {
        "periods": np.pad(panel.seen.sum(axis=1), new)[ranked],
        "total": np.pad(estimates.totals, new)[ranked],
        **_columns(estimates.measures, estimates.bayes, top),
        "last_period": pd.Series(panel.periods[panel.last]).reindex(ranked).to_numpy(),
    }
    if estimates.several is not None or not panel.schema.count.names:
        values["predicted"] = estimates.bayes.predicted
    if estimates.several is not None:
        values |= {str(name): own.to_numpy() for name, own in estimates.several.columns.items()}
    table = labelled(panel, names, None, values)
    own_lengths = None if lengths is None else lengths.reindex(names.astype(str)).to_numpy()
    concentration = Concentration.of(values["expected"], own_lengths)
    network = None
    if concentration.has_lengths:
        table["network_share"] = concentration.by_site
    if concentration.has_lengths and places is not None:
        in_network = concentration.by_site <= NETWORK + 1e-9
        network = corridors(places.at(names), values["expected"], in_network)
    # A ranking is by definition at each site's latest traffic, unless others are given.
    notes = [_LATEST if one.term == CARRIED else one for one in estimates.notes]
    stretches = None
    if order.slide is not None and places is not None:
        located = places.at(names)
        found = find_stretches(located, values[order.by], order.slide)
        stretches = _of_stretches(found, estimates, table, places, order)
        table["stretch_rank"] = _stretch_of_each_site(found, stretches[f"{order.by}_rank"])
        stretches = stretches.reset_index(drop=True)
        notes += _about_places(located)
    table = table.sort_values(f"{order.by}_rank", kind="stable", ignore_index=True)
    return Ranking(
        posterior=posterior,
        table=table,
        order=order,
        top=top,
        concentration=concentration,
        places=places,
        corridors=network,
        stretches=stretches,
        several=estimates.several,
        notes=notes,
    )
