"""What a model estimates for each site, in the form that a ranking needs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inference.results.posterior import Posterior
from ...notes import Note
from ..severities.joint_model import Parameters
from ..severities.outcomes import Outcomes
from .empirical_bayes import EmpiricalBayes


class Measure(NamedTuple):
    estimate: np.ndarray  # for each site
    draws: np.ndarray  # (draw, site)


class Several(NamedTuple):
    """What a joint model of several outcomes adds."""

    outcomes: Outcomes
    columns: pd.DataFrame  # each outcome's estimates, with a row for each site
    parameters: Parameters
    spacing: float | None  # between sites, if they borrow from nearby


class Estimates(NamedTuple):
    posterior: Posterior  # of the model; with several outcomes, of the first one's SPF
    units: pd.Index  # those of the panel, and then any new ones
    ranked: np.ndarray  # the positions among them of the sites that are ranked
    totals: np.ndarray  # of each site of the panel: its counts, over all outcomes
    measures: dict[str, Measure]  # expected and excess
    bayes: EmpiricalBayes
    notes: list[Note]
    several: Several | None = None
