"""The expected count of a unit of which only the covariates are known."""

import numpy as np

from ..formulas.covariates import Cells
from ..maths.markov import stationary
from .model import Draws, Model


def typical_mean(model: Model, theta: np.ndarray, cells: Cells) -> np.ndarray:
    """The long-run mean count of a unit with these (unit, 1) cells and no history, by draw."""
    shape = (len(theta), cells.shape[-2])
    sigma = model.parameters.sigma(theta)[:, None]
    p01, p10, _, weight = model.nodes(fine=True).T
    share = np.full(shape, weight @ stationary(p01, p10))
    points, weights = np.zeros(1), np.ones(1)
    if model.rule.follows_rate and sigma.any():
        points, weights = np.polynomial.hermite_e.hermegauss(31)
    total = np.zeros(shape)
    for point, part in zip(points, weights / weights.sum(), strict=True):
        # E[exp(u) g(u)] = exp(σ²/2) E[g(u + σ²)] for normal u.
        effect = np.broadcast_to(sigma * point + sigma**2, shape)
        log_rate, _, chain = model.process(Draws(theta, effect, share, 1 - share), cells)
        rate = np.exp(np.minimum(log_rate[..., 0] - effect + sigma**2 / 2, 300))
        total += part * stationary(chain.p01, chain.p10)[..., 0] * rate
    return total


def typical_rows(model: Model, theta: np.ndarray, cells: Cells) -> np.ndarray:
    """As `typical_mean`, for cells with one axis of rows."""
    return typical_mean(model, theta, cells.at(np.s_[:, None]))
