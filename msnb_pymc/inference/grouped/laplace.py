"""The likelihood with the effects of groups integrated out by Laplace's approximation."""

from typing import NamedTuple

import numpy as np

from ...kernels.cholesky import Cholesky
from ...models.model import Model
from ..optimisers import search
from ..optimisers.objectives import OVERFLOWED
from .anchor import Anchor
from .joint import Joint

_STEP = 0.01  # of the way from the effects' mode to their mean


class Marginal(NamedTuple):
    value: float
    gradient: np.ndarray
    point: np.ndarray  # of the `Joint`, with the effects at their mean to first order


def _mode(anchor: Anchor, theta: np.ndarray) -> np.ndarray:
    def of_effects(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = anchor(np.r_[theta, z])
        return value, gradient[len(theta) :]

    z = search.climb(of_effects, anchor.origin[len(theta) :], tolerance=1e-13).x
    return anchor.place(np.r_[theta, z])


@np.errstate(all="ignore")
def marginal(anchor: Anchor, theta: np.ndarray) -> Marginal:
    """The gradient is exact: it follows the mode, and the determinant's change along the way.

    What the search for the mode leaves undone is made up to first order.
    """
    joint, point = anchor.joint, _mode(anchor, theta)
    (value, gradient), prior, basis = (
        joint(point),
        joint.prior_precision(point),
        joint.structure.basis,
    )
    try:
        factor = Cholesky(joint.information(point) + prior)
        covariance = factor.inverse()
        bend = joint.pulled(
            joint.curvature.bend(joint.natural(point), basis @ covariance @ basis.T)
        )
    except np.linalg.LinAlgError:
        return Marginal(OVERFLOWED, np.zeros(len(theta)), point)
    shift = np.r_[0 * theta, factor.solve((gradient + bend)[joint.free])]
    along = (joint(point + _STEP * shift)[1] - joint(point - _STEP * shift)[1]) / (2 * _STEP)
    slope = (gradient + bend + along)[: joint.size] + joint.by_sd((covariance * prior).sum(axis=1))
    undone = factor.solve(gradient[joint.free]) @ (gradient / 2 + bend)[joint.free]
    return Marginal(value + undone - factor.log_determinant / 2, slope, point + shift)


def anchor_at(model: Model, theta: np.ndarray, *, settle: bool) -> Anchor:
    """Make an anchor at these shared parameters and effects.

    With `settle`, those are only where a search begins.
    """
    joint = Joint(model, model.blocks)
    anchor = Anchor(joint, model.default_priors, joint.of_theta(theta))
    if not settle:
        return anchor
    return Anchor(joint, model.default_priors, marginal(anchor, theta[: joint.size]).point)


def with_effects(anchor: Anchor, shared: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of shared parameters, each followed by effects from their normal given those."""
    z = rng.normal(size=(len(shared), len(anchor.joint.structure.sd_at)))
    return np.ascontiguousarray(anchor.natural(np.hstack([shared, z])))
