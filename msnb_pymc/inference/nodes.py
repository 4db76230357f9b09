"""Whether a wandering level was summed out on nodes enough, judged at the estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.wandering.hermite import SIZES
from ..models import per_unit
from ..models.model import Model
from .estimate import Estimate

_TOLERATED = 1e-5  # in the log-likelihood, for each count


class Verdict(NamedTuple):
    model: Model  # on the fewest nodes that will do, or else on the most
    error: float  # of its log-likelihood, summed over units without regard to sign


def _on_rule(model: Model, rule: int) -> Model:
    return Model(replace(model.spec, node_rule=rule), model.panel)


def judge(model: Model, estimate: Estimate) -> Verdict:
    """Each number of nodes is held against the next."""
    theta = estimate.whole.mean(axis=(0, 1))
    moves = None if estimate.moves is None else estimate.moves.mean(axis=(0, 1))
    last = min(model.node_rule, len(SIZES) - 2)
    values = per_unit.evaluate(_on_rule(model, last), theta, moves=moves).log_likelihood
    for rule in range(last + 1, len(SIZES)):
        finer = per_unit.evaluate(_on_rule(model, rule), theta, moves=moves).log_likelihood
        error, values = float(np.nan_to_num(np.abs(finer - values), nan=1e9).sum()), finer
        if error < _TOLERATED * model.panel.observed.sum():
            return Verdict(_on_rule(model, max(rule - 1, model.node_rule)), error)
    return Verdict(_on_rule(model, len(SIZES) - 1), error)
