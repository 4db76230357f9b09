"""One-step-ahead scores of counts that a fit has not seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.panel import Panel
from ...inference import budget, streams
from ...inference.averages import INTERVAL
from ...inference.posterior import Posterior
from ...inference.streams import Stream
from ...notes import Note
from .origins import find_origins
from .predictive import describe


class Scores(NamedTuple):
    table: pd.DataFrame  # a row for each count, indexed by unit and calendar position
    notes: list[Note]


def one_step_scores(posterior: Posterior, panel: Panel, periods: range) -> Scores:
    """Score `periods` of a longer `panel`, each count given its unit's earlier ones.

    The shared parameters stay at the fit's. States, per-unit probabilities and unit effects are
    updated by every earlier count, and the log score is an exact ratio of integrated likelihoods.
    """
    model = posterior.model.on(panel.until(periods.stop))
    task = budget.scores(len(periods) * len(panel.units))
    origins = find_origins(posterior, model, periods, posterior.distinct(task))

    def of_period(t: int) -> pd.DataFrame:
        seen, at = np.flatnonzero(panel.observed[:, t]), t - periods.start
        counts, rng = panel.counts[seen, t], posterior.rng(Stream.SCORES, t)
        described = describe(origins.predictive(t).of(seen), counts, np.array(INTERVAL), rng)
        columns = {
            "unit": panel.units[seen],
            "position": panel.first + t,
            "count": counts,
            "mean": origins.mean[at, seen],
            "lower": described.quantiles[:, 0],
            "upper": described.quantiles[:, 1],
            "rps": described.rps,
            "pit_lower": described.below,
            "pit_upper": described.at_most,
            "log_score": origins.log_score[at, seen],
        }
        return pd.DataFrame(columns)

    table = pd.concat(streams.mapped(of_period, periods, "Scoring"))
    return Scores(table.set_index(["unit", "position"]), posterior.shortfall(task))
