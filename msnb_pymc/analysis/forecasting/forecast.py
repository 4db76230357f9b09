"""Forecasts as tables."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import files, limits, made_by
from ...errors import InputError, check_whole, listing
from ...frames import columns
from ...inference.ensemble import Ensemble
from ...inference.results.averages import INTERVAL
from ...inference.results.fit import Fit
from ...inference.results.posterior import Posterior
from ...inference.streams import Stream
from ...notes import Kind, of_kind, with_notes
from ...panel.panel import labelled
from ...panel.unit_columns import with_parts
from ..submitting.submission import Submission
from .coming_periods import Forecast, look_ahead
from .copula import coupled
from .past_errors import FEW_ORIGINS, ORIGINS, past_errors
from .period_forecast import PeriodForecast
from .quantiles import HUB, of_counts, read_levels
from .sums import Regions, Sums, regions_in

_MOST_SAMPLES, _UNASKED = 10_000, "(all units)"


class Output(NamedTuple):
    """What a forecast's table holds. By default that is each row's mean and interval."""

    levels: np.ndarray | None = None
    samples: int = 0
    hub: Submission | None = None

    @classmethod
    def read(cls, quantiles: Any, samples: int | None, hub: Submission | None) -> "Output":
        if samples is not None:
            check_whole("samples", samples, 1, _MOST_SAMPLES)
        usual = HUB if hub else None
        return cls(usual if quantiles is None else read_levels(quantiles), samples or 0, hub)

    def check_size(self, horizon: int, units: int, models: int) -> None:
        """Refuse a forecast that would run out of memory, or run for hours."""
        check_whole("horizon", horizon, 1, limits.FORECAST_STEPS)
        rows = units * horizon * (self.samples + (0 if self.levels is None else len(self.levels)))
        what = "rows to write (units × horizon × samples and quantiles)"
        limits.check(
            what,
            rows,
            limits.FORECAST_VALUES,
            "Use fewer --samples or --quantiles, or a shorter --horizon.",
        )
        advice = "Use a shorter --horizon."
        what = "steps to simulate (horizon × models)"
        limits.check(what, horizon * models, limits.FORECAST_STEPS, advice)
        what = "counts to forecast (units × horizon × models)"
        limits.check(what, units * horizon * models, limits.FORECAST_CELLS, advice)


def make_forecast(
    ensemble: Ensemble,
    horizon: int | None,
    future: pd.DataFrame | None,
    output: Output,
    sums: Sums,
    origins: int = ORIGINS,
) -> Forecast:
    """Forecast the units and any sums. If there are sums or samples, the paths are joint."""
    panel = ensemble.first.model.panel
    if output.hub:
        horizon = output.hub.periods_ahead(panel, horizon, future is not None)
    units = int((~panel.retired).sum()) if future is None else 1
    output.check_size(1 if horizon is None else horizon, units, len(ensemble))
    result = look_ahead(ensemble, horizon, future)
    if not (sums.are_wanted or output.samples):
        return result
    covered = np.concatenate([one.units for one in result.periods.values()])
    groupings, members = sums.codes(result.units, covered), sums.members(result.units, covered)
    errors, rng = (
        past_errors(ensemble, max(result.periods), origins),
        ensemble.first.rng(Stream.JOINT),
    )
    periods = coupled(result.periods, output.samples, groupings, errors, rng)
    if not members:
        return result._replace(periods=periods)
    return result._replace(
        units=pd.Index([*result.units, *members], dtype=object),
        periods={steps: one.with_sums(list(members.values())) for steps, one in periods.items()},
        sums=members,
    )


class Issued(NamedTuple):
    """A forecast with joint paths, whose last sum is the total; and the table asked for."""

    forecast: Forecast
    table: pd.DataFrame


def forecast_with_total(
    ensemble: Ensemble, horizon: int | None, future: pd.DataFrame | None, output: Output, sums: Sums
) -> Forecast:
    """Forecast the total too, even if the table is not to have it."""
    if sums.total is not None:
        return make_forecast(ensemble, horizon, future, output, sums)
    # Learning how errors go together takes time, so less is spent where the table needs none.
    origins = ORIGINS if sums.are_wanted or output.samples else FEW_ORIGINS
    every = sums._replace(total=_UNASKED)
    result = make_forecast(ensemble, horizon, future, output, every, origins)
    return result._replace(unasked=_UNASKED)


def _summary(period: PeriodForecast) -> pd.DataFrame:
    lower, upper = of_counts(period.counts, INTERVAL)
    values = {"unit": period.units, "mean": period.mean, "lower": lower, "upper": upper}
    return pd.DataFrame(values | {"p_zero": period.p_zero, "p_count_state": period.p_count_state})


def _long(period: PeriodForecast, output: Output) -> pd.DataFrame:
    """Lay out each unit's quantiles and samples as the hubverse does."""
    blocks, parts = {}, []
    if output.levels is not None:
        blocks["quantile"] = output.levels.tolist(), of_counts(period.counts, output.levels)
    if output.samples:
        paths = period.counts[: output.samples].astype(np.int64)
        blocks["sample"] = list(range(1, output.samples + 1)), paths
    for name, (ids, values) in blocks.items():
        ids = np.array(ids, object if len(blocks) > 1 else None)  # a sample's id stays whole
        part = {"unit": period.units.repeat(len(ids)), "output_type": name}
        part |= {"output_type_id": np.tile(ids, len(period.units)), "value": values.T.ravel()}
        parts.append(pd.DataFrame(part))
    return pd.concat(parts)


def _beyond_the_interval(result: Forecast, rows: pd.DataFrame) -> Iterator[str]:
    beyond = rows["unit"][rows["mean"] > rows["upper"] + 1].unique()
    if len(beyond) and not result.explodes:
        yield (
            f"The mean is above the 95% interval for {listing(result.units[beyond])}: "
            "a small chance of a very high rate carries it. Go by the interval and p_zero there."
        )


def as_table(result: Forecast, output: Output) -> pd.DataFrame:
    """Make the table, and issue its notes."""
    is_long, notes = output.levels is not None or output.samples > 0, list(result.notes)
    parts = {
        k: _long(one, output) if is_long else _summary(one) for k, one in result.periods.items()
    }
    rows = pd.concat(parts, names=["horizon"]).reset_index("horizon")
    if result.unasked is not None:
        rows = rows[rows["unit"] < len(result.units) - 1]
    order = ["output_type", "unit"] if is_long else ["unit"]
    rows = rows.sort_values(order, kind="stable", ignore_index=True)
    if not is_long:
        notes += of_kind(Kind.ESTIMATION, _beyond_the_interval(result, rows))
    unit, panel = result.units[rows.pop("unit")], result.panel
    if output.hub:
        table, doubts = output.hub.table(result.ensemble.first, unit, rows)
        notes += doubts
    else:
        end = panel.counts.shape[1]
        period = panel.period_labels(end, end + max(result.periods))[rows["horizon"] - 1]
        table = labelled(panel, unit, period, {k: one.to_numpy() for k, one in rows.items()})
    if len(result.ensemble) > 1:
        table.attrs["weights"] = result.ensemble.weights(max(result.periods)).to_dict("list")
    return with_notes(table, notes)


def regions_of(posterior: Posterior, future: pd.DataFrame | None, column: str) -> pd.Series:
    """Find each unit's region in a column of the future rows, or in one that the fit has."""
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
    sum_by: str | Regions | list[str | Regions] | None = None,
    hub: str | None = None,
    hub_config: files.PathLike | None = None,
    reference_date: str | dt.date | None = None,
) -> pd.DataFrame:
    """Forecast each unit's counts, by simulating all units together.

    Parameters
    ----------
    fit : Fit or dict of Fit
        One fit, or several such as those of ``fit_many(..., models="auto")``. Several are mixed
        with equal weights, and their growth saturates.
    horizon : int, optional
        How many periods ahead. By default it is 1, or 4 for a hub, or as far as `future` goes.
    future : DataFrame, optional
        The rows to forecast, with their unit, period and covariates. Units may be new. Without it,
        each unit's last covariates are carried forward.
    quantiles : list of float or "hub", optional
        Quantile levels, or FluSight's 23.
    samples : int, optional
        How many joint paths to give, over all units and horizons.
    total : str, optional
        A name for the sum of all units, which is then added as one more.
    sum_by : str, mapping or list, optional
        Adds the sum of each region. Give a mapping from unit to region, a column of `future` or of
        the formula, or a list of those.
    hub : str, optional
        The name of a hub's target. The table is then a submission.
    hub_config : str or Path, optional
        The hub's ``tasks.json``. A submission that breaks its rules is an error.
    reference_date : str or date, optional
        The date of the hub's round, from which `horizon` then counts. By default it ends the first
        period without a count.

    Returns
    -------
    DataFrame
        A row for each unit and period, with its ``horizon``, ``mean``, 95% prediction interval
        (``lower``, ``upper``), ``p_zero`` and ``p_count_state``. With `quantiles` or `samples` it
        has the hubverse's long layout, with ``output_type``, ``output_type_id`` and ``value``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> fit = ms.fit("cases ~ 1", cases, model="nb", spread="lag(cases)", method="map", **keys)
    >>> table = ms.forecast(fit, 2, total="All")
    >>> table.query("district == 'All'")["week"].tolist()
    [110, 111]
    """
    output = Output.read(quantiles, samples, Submission.read(hub, hub_config, reference_date))
    ensemble = Ensemble.of(fit)
    sums = Sums.read(total, sum_by, lambda name: regions_of(ensemble.first, future, name))
    result = make_forecast(ensemble, horizon, future, output, sums)
    table, history = as_table(result, output), result.history()
    if output.hub:
        history = history._replace(origin=-1 - output.hub.periods_before(result.panel))
    table.attrs["history"] = history.to_text()
    plain = table.copy()

    def issued() -> Issued:
        return Issued(forecast_with_total(ensemble, horizon, future, output, sums), plain)

    table.attrs[made_by.KEY] = made_by.MadeBy("forecast", issued)
    return table if output.hub else with_parts(table, result.panel.unit_name, 2)
