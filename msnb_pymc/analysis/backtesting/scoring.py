"""The scores of forecasts from one origin, on counts that they have not seen."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..forecasting.held_out import Cast
from ..forecasting.joint import Errors, coupled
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
    counts: np.ndarray  # (unit): those that came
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


def of_units(trial: Trial, cast: Cast) -> pd.DataFrame:
    at = np.flatnonzero(cast.covers)
    counts = trial.counts[at]
    described = describe(cast.predictive.of(at), counts, HUB, np.random.default_rng(trial.seed))
    intervals = _of_quantiles(described.quantiles, counts)
    columns = {
        "count": counts,
        "mean": cast.mean[at],
        "lower": intervals["lower"],
        "upper": intervals["upper"],
        "rps": described.rps,
        "pit_lower": described.below,
        "pit_upper": described.at_most,
        "log_score": cast.log_score[at],
        "wis": intervals["wis"],
    }
    baseline = _interval_scores(no_change(trial.past[at], trial.horizon), counts, "baseline_")
    return pd.DataFrame(trial.keys(trial.units[at]) | columns | intervals | baseline)


def of_sums(trial: Trial, cast: Cast, sums: Sums, errors: Errors | None) -> pd.DataFrame:
    """Each is of those of its units that have both a forecast and a count."""
    at, rng = np.flatnonzero(cast.covers), np.random.default_rng(trial.seed)
    members = {name: has[at] for name, has in sums.members(trial.units).items() if has[at].any()}
    if errors is not None:
        step = min(trial.horizon, errors.error.shape[1]) - 1
        errors = Errors(*(part[:, step : step + 1] for part in errors))
    draws = cast.predictive.of(at).draw(_JOINT_DRAWS, rng)
    draws = coupled(draws, at, np.ones_like(at), sums.codes(trial.units), errors, rng)
    adding = np.array(list(members.values()), dtype=float).T
    counts = (trial.counts[at] @ adding).astype(np.int64)
    columns = {"count": counts, "mean": cast.mean[at] @ adding}
    intervals = _of_quantiles(of_counts(draws @ adding, HUB).T, counts)
    return pd.DataFrame(trial.keys(list(members)) | columns | intervals)
