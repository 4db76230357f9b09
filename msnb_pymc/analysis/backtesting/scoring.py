"""The scores of forecasts from one origin, on counts that they have not seen."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..forecasting.copula import Errors, coupled
from ..forecasting.period_forecast import PeriodForecast
from ..forecasting.predictive import describe
from ..forecasting.quantiles import HUB, of_counts, weighted_interval_score
from ..forecasting.sums import Sums
from .baseline import no_change

KEYS = ["horizon", "unit", "position", "origin"]
_JOINT_DRAWS = 2000


class Trial(NamedTuple):
    """One period, seen from one origin."""

    units: pd.Index
    past: np.ndarray  # (unit, period): the counts as they were known, or NaN
    counts: np.ndarray  # (unit): those that came, or -1
    horizon: int
    position: int  # of the period, in the calendar
    origin: int  # the number of the release, or the position of the first unknown period
    labels: dict[str, Any]  # of the period, and of any release
    seed: np.integer

    def keys(self, units: Any) -> dict[str, Any]:
        places = {"horizon": self.horizon, "position": self.position, "origin": self.origin}
        return {"unit": units, **places, **self.labels}


def _interval_scores(quantiles: np.ndarray, counts: np.ndarray, prefix: str = "") -> dict[str, Any]:
    return {
        f"{prefix}wis": weighted_interval_score(quantiles, counts),
        f"{prefix}wis_log": weighted_interval_score(np.log1p(quantiles), np.log1p(counts)),
    }


def _of_quantiles(quantiles: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
    at = dict(zip(HUB.tolist(), quantiles.T, strict=True))
    limits = {"lower": at[0.025], "upper": at[0.975], "lower_50": at[0.25], "upper_50": at[0.75]}
    return limits | _interval_scores(quantiles, counts)


def of_units(trial: Trial, forecast: PeriodForecast) -> pd.DataFrame:
    forecast = forecast.at(trial.counts[forecast.units] >= 0)
    at, counts, log_score = forecast.units, trial.counts[forecast.units], forecast.log_score
    described = describe(forecast.predictive, counts, HUB, np.random.default_rng(trial.seed))
    intervals = _of_quantiles(described.quantiles, counts)
    columns = {
        "count": counts,
        "mean": forecast.mean,
        "lower": intervals["lower"],
        "upper": intervals["upper"],
        "rps": described.rps,
        "pit_lower": described.below,
        "pit_upper": described.at_most,
        "log_score": forecast.predictive.log_pmf(counts) if log_score is None else log_score,
        "wis": intervals["wis"],
    }
    baseline = _interval_scores(no_change(trial.past[at], trial.horizon), counts, "baseline_")
    return pd.DataFrame(trial.keys(trial.units[at]) | columns | intervals | baseline)


def of_sums(
    trial: Trial, forecast: PeriodForecast, sums: Sums, errors: Errors | None
) -> pd.DataFrame:
    """Each is of those of its units that have both a forecast and a count."""
    forecast, rng = (
        forecast.at(trial.counts[forecast.units] >= 0),
        np.random.default_rng(trial.seed),
    )
    at, members = forecast.units, sums.members(trial.units, forecast.units)
    if errors is not None:
        step = min(trial.horizon, errors.error.shape[1]) - 1
        errors = Errors(*(part[:, step : step + 1] for part in errors))
    alone = {1: forecast.with_paths(_JOINT_DRAWS, rng)}
    joint = coupled(alone, 0, sums.codes(trial.units, at), errors, rng)[1]
    summed = joint.with_sums(list(members.values()))
    counts = np.array([trial.counts[at] @ has[at] for has in members.values()])
    columns = {"count": counts, "mean": summed.mean[len(at) :]}
    intervals = _of_quantiles(of_counts(summed.counts[:, len(at) :], HUB).T, counts)
    return pd.DataFrame(trial.keys(list(members)) | columns | intervals)
