"""Coordinates in which the effects of groups are about standard normal, and the search for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import progress
from ...kernels import density, links
from ...kernels.cholesky import Cholesky
from ...kernels.regression import Blocks
from ...models.model import Model
from ..optimisers import objectives, search
from ..optimisers.search import Summit
from .joint import Joint

_MOST_ROUNDS = 12
_SETTLED = 0.02  # the gain of a round
_FLATTEST = 0.1  # curvature: no step or draw is wider than this allows


def _factored(information: sparse.csr_array, prior: sparse.csr_array) -> Cholesky:
    """Away from a mode a zero state can bend the likelihood upwards. Then more prior is added."""
    for times in 4.0 ** np.arange(20):
        try:
            return Cholesky(information + times * prior)
        except np.linalg.LinAlgError:
            continue
    return Cholesky(prior)


class Anchor:
    """The log posterior in coordinates that are made at one point of a `Joint`.

    They are the shared parameters, a z for each free effect, and any logits. A z of 0 is about the
    effects' mode, wherever the shared parameters are. The effects shrink with their sd as far as
    the prior rules them: so they are non-centred where counts are few, and centred where many.

    The Jacobian is about the Laplace approximation's determinant. So the mode in these coordinates
    is near that of the shared parameters with the effects integrated out, and has about its value.

    Attributes
    ----------
    root
        Of the covariance of the shared parameters, as the curvature at the point gives it.
    """

    def __init__(self, joint: Joint, priors: np.ndarray, point: np.ndarray) -> None:
        self.joint, self.point, self._priors = joint, point, priors
        self._shapes = np.array(joint.model.priors.shapes, dtype=float)
        prior, structure = joint.prior_precision(point), joint.structure
        self._factor = _factored(joint.information(point), prior)
        own = (self._factor.inverse() * prior).sum(axis=1)
        common = (joint.by_sd(own) / joint.by_sd(np.ones(len(own))).clip(1))[structure.sd_at]
        self._ruled = np.where(structure.tied, common, own).clip(0, 1)  # the prior's share
        self._lean = np.zeros((len(own), joint.size))  # of z's mode, on the shared parameters
        self._lean, self.root = self._slopes()

    @property
    def origin(self) -> np.ndarray:
        """Return the coordinates of `point`."""
        coordinates = self.point.copy()
        coordinates[self.joint.free] = 0.0
        return coordinates

    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        size, origin = self.joint.size, self.origin
        steps = 1e-3 * np.eye(size, len(origin))
        rows = np.array([self(origin + step)[1] - self(origin - step)[1] for step in steps]) / 2e-3
        lean, basis = rows[:, self.joint.free].T, search.orthonormal_basis(self.joint.model)
        curvature = -(rows[:, :size] + rows[:, :size].T) / 2 - lean.T @ lean
        values, vectors = np.linalg.eigh(basis.T @ curvature @ basis)
        return lean, basis @ vectors / np.sqrt(np.abs(values).clip(_FLATTEST))

    def _placed(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the points of these coordinates, how far each effect is shrunk, and its noise
        before.
        """
        joint = self.joint
        away = coordinates[..., : joint.size] - self.point[: joint.size]
        narrower = np.exp(-2 * away.clip(-300, 300))[..., joint.structure.sd_at]
        shrink = 1 / np.sqrt(1 - self._ruled + self._ruled * narrower)
        noise = self._factor.spread((coordinates[..., joint.free] + away @ self._lean.T).T).T
        points = coordinates.copy()
        points[..., joint.free] = shrink * (shrink * self.point[joint.free] + noise)
        return points, shrink, noise

    def place(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the coordinates as a point of `joint`."""
        return self._placed(coordinates)[0]

    def natural(self, coordinates: np.ndarray) -> np.ndarray:
        """Rows of coordinates as the kernels take them."""
        return self.joint.natural(self.place(coordinates).T).T

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        return objectives.guarded(self._density)(coordinates)

    def _density(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        size, free = self.joint.size, self.joint.free
        point, shrink, noise = self._placed(coordinates)
        value, gradient = self.joint(point)
        by_effect = gradient[free] * shrink
        by_log_shrink = 1 + by_effect * (2 * shrink * self.point[free] + noise)
        gradient[:size] += self.joint.by_sd(by_log_shrink * (1 - (1 - self._ruled) * shrink**2))
        gradient[free] = self._factor.gather(by_effect)
        gradient[:size] += gradient[free] @ self._lean
        others = np.concatenate([point[:size], point[free.stop :]])
        of_prior = np.zeros(len(others))
        value += density.log_prior(self._priors, self._shapes, others, of_prior)
        gradient[:size] += of_prior[:size]
        gradient[free.stop :] += of_prior[size:]
        return value + np.log(shrink).sum() - self._factor.log_determinant / 2, gradient


class Settled(NamedTuple):
    anchor: Anchor  # at the highest summit
    summits: list[Summit]  # in its coordinates, the highest first


@np.errstate(all="ignore")  # a point that overflows reads as a very bad one
def _settle(joint: Joint, priors: np.ndarray, point: np.ndarray) -> tuple[float, Anchor]:
    """Climb, and anchor again where that ends, until it gains nothing."""
    anchor = Anchor(joint, priors, point)
    for _ in range(_MOST_ROUNDS):
        summit = search.climb_shared(anchor, anchor.origin, anchor.root, level=0.01)
        if summit.value - anchor(anchor.origin)[0] < _SETTLED:
            break
        anchor = Anchor(joint, priors, anchor.place(summit.x))
    return summit.value, anchor


def find_anchor(model: Model, blocks: Blocks, priors: np.ndarray) -> Settled:
    joint, basis = Joint(model, blocks), search.orthonormal_basis(model)
    rest = np.zeros(len(joint.structure.sd_at) + 2 * blocks.units * (blocks.link == links.SAMPLED))

    def settled(starts: Sequence[np.ndarray]) -> list[tuple[float, Anchor]]:
        label = f"Finding the groups of {model.spec.title}"
        tracked = progress.track(label, starts, len(starts))
        return [_settle(joint, priors, np.r_[theta, rest]) for theta in tracked]

    found = settled([basis @ x for x in search.starts(model, basis)])
    highest = max(found, key=lambda one: one[0])[1]
    found += settled(list(search.traded(model, highest.point[: joint.size])))
    found.sort(key=lambda one: -one[0])
    search.check_reached(found[0][0])
    return Settled(found[0][1], [Summit(value, anchor.origin) for value, anchor in found])
