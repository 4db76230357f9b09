"""Forecasts as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_whole, listing
from ...frames import columns
from ...inference.results.averages import INTERVAL
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...notes import Kind, of_kind, with_notes
from ...panel.panel import labelled
from . import hub as hub_layout
from .cones import Simulated, side_by_side
from .joint import coupled
from .outlook import Fits, Outlook, look_ahead
from .quantiles import HUB, of_counts, read_levels
from .revisions import Revisions, newest_counts
from .sums import Regions, Sums, regions_in

_MOST_SAMPLES, _NOWCAST_DRAWS = 10_000, 2000


class Wish(NamedTuple):
    """What is wanted of a forecast, beside its rows."""

    levels: np.ndarray | None = None
    samples: int = 0
    hub: str | None = None  # the target's name

    @classmethod
    def read(cls, quantiles: Any, samples: int | None, hub: str | None) -> "Wish":
        if samples is not None:
            check_whole("samples", samples, 1, _MOST_SAMPLES)
        if hub is not None and not (isinstance(hub, str) and hub.strip()):
            raise InputError('hub takes the name of a target, such as "wk inc flu hosp".')
        usual = HUB if hub else None
        return cls(usual if quantiles is None else read_levels(quantiles), samples or 0, hub)


def _with_sums(outlook: Outlook, counts: np.ndarray, sums: Sums) -> Outlook:
    """`counts` are joint. Each sum has a row for each horizon at which any of its units has."""
    members, parts = sums.members(outlook.units), [outlook.whole.simulated._replace(counts=counts)]
    row_unit, horizon = list(outlook.row_unit), list(outlook.horizon)
    for number, has in enumerate(members.values(), len(outlook.units)):
        for step in np.unique(outlook.horizon[has[outlook.row_unit]]):
            rows = has[outlook.row_unit] & (outlook.horizon == step)
            total = counts[:, rows].sum(axis=1, keepdims=True, dtype=float)
            mean = parts[0].mean[rows].sum(keepdims=True)
            parts.append(Simulated(total, mean, (total == 0).mean(axis=0), mean * np.nan))
            row_unit.append(number)
            horizon.append(step)
    return outlook._replace(
        units=pd.Index([*outlook.units, *members], dtype=object) if members else outlook.units,
        row_unit=np.array(row_unit),
        horizon=np.array(horizon),
        sums=members,
        whole=outlook.whole._replace(simulated=side_by_side(parts)),
    )


def look(
    fits: Fits, horizon: int | None, future: pd.DataFrame | None, wish: Wish, sums: Sums
) -> Outlook:
    """With the rows of any sums last. If there are any, or samples, its simulations are joint."""
    if wish.hub and horizon is None and future is None:
        horizon = hub_layout.HORIZON
    jointly = sums.are_wanted or wish.samples > 0
    outlook = look_ahead(fits, horizon, future, jointly=jointly)
    if not jointly:
        return outlook
    counts, rng = outlook.whole.simulated.counts, outlook.posterior.rng(Stream.JOINT)
    counts = np.tile(counts, (max(1, -(-wish.samples // len(counts))), 1))
    regions, errors = sums.codes(outlook.units), outlook.rehearsal.errors
    counts = coupled(counts, outlook.row_unit, outlook.horizon, regions, errors, rng)
    return _with_sums(outlook, counts, sums)


def _beyond_the_interval(outlook: Outlook, upper: np.ndarray) -> Iterator[str]:
    if (beyond := outlook.whole.simulated.mean > upper + 1).any() and not outlook.explodes:
        yield (
            f"The mean is above the 95% interval for {listing(outlook.unit[beyond].unique())}: "
            "a small chance of a very high rate carries it. Go by the interval and p_zero there."
        )


def _long(outlook: Outlook, wish: Wish) -> tuple[np.ndarray, dict[str, Any]]:
    """Each line's row, and its columns: all quantiles, then all samples."""
    counts, blocks = outlook.whole.simulated.counts, []
    if wish.levels is not None:
        blocks.append(("quantile", wish.levels.tolist(), of_counts(counts, wish.levels)))
    if wish.samples:
        paths = counts[: wish.samples].astype(np.int64)
        blocks.append(("sample", list(range(1, wish.samples + 1)), paths))
    rows, kind = len(outlook.horizon), object if len(blocks) > 1 else None
    values = {
        "output_type": np.concatenate([np.full(one.size, name, object) for name, _, one in blocks]),
        "output_type_id": np.concatenate([np.array(ids * rows, kind) for _, ids, _ in blocks]),
        "value": np.concatenate([one.T.ravel() for _, _, one in blocks]),
    }
    return np.concatenate([np.arange(rows).repeat(len(ids)) for _, ids, _ in blocks]), values


def as_table(outlook: Outlook, wish: Wish) -> pd.DataFrame:
    """Its notes are issued."""
    simulated, notes = outlook.whole.simulated, list(outlook.whole.notes)
    if wish.levels is None and not wish.samples:
        lower, upper = of_counts(simulated.counts, INTERVAL)
        notes += of_kind(Kind.ESTIMATION, _beyond_the_interval(outlook, upper))
        row, values = np.arange(len(lower)), {"mean": simulated.mean, "lower": lower}
        values |= {"upper": upper, "p_zero": simulated.p_zero}
        values["p_count_state"] = simulated.p_count_state
    else:
        row, values = _long(outlook, wish)
    unit, horizon = outlook.unit[row], outlook.horizon[row]
    if wish.hub:
        table = pd.DataFrame(hub_layout.tasks(outlook.panel, wish.hub, unit, horizon) | values)
        notes += hub_layout.doubts(outlook.posterior)
    else:
        table = labelled(outlook.panel, unit, outlook.period[row], {"horizon": horizon} | values)
    if len(outlook.members) > 1:
        table.attrs["weights"] = outlook.rehearsal.weights.to_dict("list")
    return with_notes(table, notes)


def regions_of(posterior: Posterior, future: pd.DataFrame | None, column: str) -> pd.Series:
    """From a column of the future rows, or one that the fit has."""
    panel = posterior.model.panel
    for table in (future, panel.frame):
        if table is not None and columns.match_name(column, columns.tidy_frame(table).columns):
            return regions_in(columns.tidy_frame(table), panel.schema.unit, column)
    raise InputError(
        f"A fit keeps only the columns that it uses, and {column!r} is not among them. Give it in "
        "--future, or forecast from the data file. In Python, sum_by also takes a mapping from "
        "each unit to its region."
    )


def forecast(
    fit: Fit | Mapping[str, Fit],
    horizon: int | None = None,
    *,
    future: pd.DataFrame | None = None,
    quantiles: str | Sequence[float] | None = None,
    samples: int | None = None,
    total: str | None = None,
    sum_by: str | Regions | None = None,
    hub: str | None = None,
) -> pd.DataFrame:
    """Forecast each unit's counts, simulating all units together.

    Parameters
    ----------
    fit
        One fit, or several by name, whose predictive distributions are mixed equally. Those of
        ``fit_many(..., models="auto")`` are weighted by the panel's own past, as the result's
        ``attrs["weights"]`` shows. One that explodes is left out with a warning.
    horizon
        How many periods ahead; by default 1, or 4 for a hub, or as far as `future` goes.
    future
        The rows to forecast: unit, period and every covariate. Units may be new. Without it, each
        unit's last covariates are carried forward, with a warning that says so.
    quantiles
        Levels, or ``"hub"`` for FluSight's 23.
    samples
        So many joint paths over all units and horizons.
    total
        A name for the sum of all units, which is added as one more.
    sum_by
        Adds the sum of each region: a mapping from unit to region, or a column of `future` or of
        the formula.
    hub
        A target's name. The table is then a submission to a forecast hub.

    Returns
    -------
    A row for each unit and period: ``horizon``, ``mean``, a 95% interval for the count (``lower``,
    ``upper``), ``p_zero`` and ``p_count_state``. With `quantiles` or `samples`, the hubverse's long
    layout: a row for each of those too, with ``horizon``, ``output_type``, ``output_type_id`` and
    ``value``.
    """
    wish = Wish.read(quantiles, samples, hub)
    if isinstance(sum_by, str) and (fits := [*fit.values()] if isinstance(fit, Mapping) else [fit]):
        sum_by = regions_of(posterior_of(fits[0]), future, sum_by)
    return as_table(look(fit, horizon, future, wish, Sums(total, sum_by)), wish)


def nowcast(fit: Fit | Mapping[str, Fit]) -> pd.DataFrame:
    """How the newest counts of a fit with `as_of` will end, by how earlier releases changed.

    Returns
    -------
    A row for each count that may still change: its ``first_report``, what is ``reported`` now, and
    the ``mean`` and 95% interval (``lower``, ``upper``) of its last version.
    """
    posterior = posterior_of(next(iter(fit.values())) if isinstance(fit, Mapping) else fit)
    if (newest := newest_counts(posterior)) is None:
        raise InputError("A nowcast needs the versions of the counts: fit with --as-of (as_of=).")
    panel, cells = posterior.model.panel, newest[newest["is_unsettled"]]
    revisions, rng = Revisions.of(newest), posterior.rng(Stream.REVISIONS)
    draws = revisions.draw(_NOWCAST_DRAWS, rng) if revisions else np.zeros((1, 0))
    values = {name: cells[name].to_numpy(np.int64) for name in ("first_report", "reported")}
    values["mean"] = cells["mean"].to_numpy()
    values["lower"], values["upper"] = of_counts(draws, INTERVAL)
    return labelled(panel, panel.units[cells["unit"]], panel.periods[cells["period"]], values)
