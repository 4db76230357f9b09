"""Network screening: which sites to look at first."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ... import made_by
from ...errors import InputError, UnknownOption, listing
from ...formulas.outcomes import Several, split_outcomes
from ...frames import columns
from ...inference import fitting
from ...inference.results.fit import Fit, posterior_of
from ...notes import Kind, Note, with_notes
from ...panel.along_routes import Places, Placing, road_lengths
from ...panel.unit_columns import UnitColumns, with_parts
from ...process import filters_kept
from ..severities.outcomes import read_outcomes, refuse_weights
from . import one_outcome, several_outcomes
from .ranking import Order, Ranking, rank

_OF_MCMC = ("draws", "tune", "chains", "target_accept", "sampler")


class Network:
    """Where the sites lie, and how long they are, as far as their columns and names tell."""

    def __init__(self, sites: pd.DataFrame, placing: Placing) -> None:
        self.is_placed_by_user = placing.route is not None
        self.places = Places.of(sites, placing)
        self.lengths = road_lengths(sites)
        if self.lengths is None and self.places is not None:
            self.lengths = self.places.table["length"]


def rank_fit(fit: Fit, order: Order, future: pd.DataFrame | None, network: Network) -> Ranking:
    """Rank the sites by the one outcome of a fit."""
    order.check(network.places)
    posterior = posterior_of(fit)
    estimates = one_outcome.estimate_sites(posterior, order.by, future)
    if network.is_placed_by_user and not one_outcome.is_published(posterior.model):
        term = columns.as_term(posterior.model.panel.schema.response)
        text = (
            "--route and --at say where the sites lie, but this model does not borrow from nearby "
            f"sites. For one that does, write mvbind({term}) before the ~."
        )
        estimates.notes.append(Note(Kind.ASSUMPTION, text))
    return rank(estimates, order, network.places, network.lengths)


def rank_outcomes(
    several: Several,
    data: pd.DataFrame,
    options: Mapping[str, Any],
    weight: Mapping[str, Any] | None,
    order: Order,
    future: pd.DataFrame | None,
    network: Network,
) -> Ranking:
    """Rank the sites by the weighted sum of several outcomes. `options` are those of `fit`."""
    order.check(network.places)
    outcomes = read_outcomes(several, data, weight)
    given = {name: value for name, value in options.items() if value is not None}
    if given.pop("calibrate", False):
        raise InputError(
            "--calibrate scales the published SPF of one outcome. With mvbind(), put the SPF in "
            "offset(log(...)), and each outcome's intercept scales it."
        )
    first = several.formula_of(outcomes.names[0])
    job = fitting.make_job({"model": "nb", "seed": 0} | given | {"formula": first})
    nearby = network.places if network.is_placed_by_user else None
    with filters_kept():
        estimates = several_outcomes.estimate_sites(job, data, outcomes, future, nearby)
    unused = [f"--{name.replace('_', '-')}" for name in _OF_MCMC if name in given]
    if given.get("method") == "mcmc":
        unused.append("--method mcmc")
    if unused:
        text = (
            f"{listing(unused)} went unused: the joint model of several outcomes is fitted at its "
            "posterior mode, and its intervals allow for the uncertainty of that."
        )
        estimates.notes.append(Note(Kind.ASSUMPTION, text))
    return rank(estimates, order, network.places, network.lengths)


def _sites_of(fit: Fit, data: pd.DataFrame | None) -> pd.DataFrame:
    model = posterior_of(fit).model
    keys = {name: getattr(model.spec, name) for name in ("unit", "period", "period_format")}
    if data is None or keys["unit"] is None:
        return UnitColumns.of(model.panel.source()[0], keys).table
    return UnitColumns.of(data, keys | {"where": model.spec.where}).table


def screen(
    fit: Fit | str,
    data: pd.DataFrame | None = None,
    *,
    top: int | None = None,
    by: str = "expected",
    future: pd.DataFrame | None = None,
    weight: Mapping[str, float] | None = None,
    route: str | None = None,
    at: str | None = None,
    to: str | None = None,
    slide: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Rank sites by the crashes that the next period is expected to bring.

    Parameters
    ----------
    fit : Fit or str
        A fitted model, or a formula. With a formula such as ``"mvbind(KA, B, C, O) ~ log(aadt)"``,
        each outcome borrows from the others, and sites are ranked by their sum.
    data : DataFrame, optional
        The table of counts, which a formula needs. With a fit, it can supply the sites' routes,
        mileposts and ``length``.
    top : int, optional
        The size of the top group whose chance is given. By default it is 5% of the sites.
    by : {"expected", "excess"}, default "expected"
        What to rank by.
    future : DataFrame, optional
        The sites to rank, with the next period's covariates. By default each site keeps its latest.
    weight : dict, optional
        What one event of each outcome of ``mvbind`` is worth, as in ``{"KA": 4_900_000}``. An
        outcome that is not named then weighs nothing.
    route, at : str, optional
        The columns of each site's route, and of the milepost at which it begins. With ``mvbind``,
        sites then also borrow from those nearby.
    to : str, optional
        The column of the milepost at which each site ends. By default it is found among the
        columns.
    slide : float, optional
        A length. The result is then the worst stretches of that length, without overlaps.
    **options
        With a formula, any options of `fit`, such as ``unit``, ``period`` and ``where``.

    Returns
    -------
    DataFrame
        A row for each site or stretch, with the highest first. ``expected`` is its expected count,
        given its record. ``excess`` is that less the count of a typical site with the same
        covariates. Each has a 95% interval (``_lower``, ``_upper``), a ``_rank``, and the chance of
        being in the top group (``_p_top``). ``eb_expected`` and ``eb_excess`` are the Highway
        Safety Manual's empirical Bayes estimates. With ``mvbind``, each outcome also has columns
        such as ``expected_KA``.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb+ri", method="map", **keys)
    >>> ms.screen(fit)["expected_rank"].head(3).tolist()
    [1, 2, 3]

    With several severities, ranked by the serious crashes:

    >>> import numpy as np
    >>> roads["KA"] = np.random.default_rng(1).binomial(roads["crashes"], 0.1)
    >>> roads["other"] = roads["crashes"] - roads["KA"]
    >>> table = ms.screen("mvbind(KA, other) ~ log(aadt)", roads, weight={"KA": 1}, **keys)
    >>> table["expected_KA"].is_monotonic_decreasing
    True
    """
    order, placing = Order(by, top, slide), Placing(route, at, to)
    data = None if data is None else columns.tidy_frame(data)
    if isinstance(fit, str) and data is None:
        raise InputError("Give the table of counts after the formula: screen(formula, data, ...).")
    if data is not None and (several := split_outcomes(fit)):
        network = Network(UnitColumns.of(data, options).table, placing)
        ranking = rank_outcomes(several, data, options, weight, order, future, network)
    else:
        refuse_weights(weight)
        if isinstance(fit, str):
            fit = fitting.fit(fit, data, **options)
        elif options:
            raise UnknownOption(
                f"screen takes {min(options)!r} only with a formula: it cannot change a fit."
            )
        ranking = rank_fit(fit, order, future, Network(_sites_of(fit, data), placing))
    if ranking.stretches is None:
        table = with_parts(ranking.table.copy(), ranking.posterior.model.panel.unit_name, 1)
        table.attrs["top"] = ranking.top
    else:
        table = ranking.stretches.copy()
    table.attrs[made_by.KEY] = made_by.MadeBy("screen", lambda: ranking)
    return with_notes(table, ranking.notes)
