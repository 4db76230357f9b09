"""The posterior's modes, and coordinates that round the highest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels import links
from ...kernels.density import NORMAL, Target
from ...models.model import Model
from . import objectives, search
from .search import Summit

_FAR_OUT = 3.0  # prior sds


class Frame(NamedTuple):
    """The shared parameters are ``centre + root @ x``, with a lower triangular root."""

    centre: np.ndarray
    root: np.ndarray
    summits: list[Summit]  # where each climb ended, in parameters, the highest first

    def whiten(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, theta - self.centre)


def lower_root(factor: np.ndarray) -> np.ndarray:
    """The triangular root of ``factor @ factor.T``, without forming that."""
    return np.ascontiguousarray(np.linalg.qr(factor.T, mode="r").T)


def _at_far_priors(target: Target, x: np.ndarray) -> np.ndarray | None:
    """`x` with each parameter that is far out in its prior put at that prior's centre."""
    location, scale, family = target.priors.T
    far = np.flatnonzero(
        (np.abs(x[: len(scale)] - location) > _FAR_OUT * scale) & (family == NORMAL)
    )
    moved = x.copy()
    moved[far] = location[far]
    return moved if far.size else None


def find_frame(model: Model, target: Target, starts: Sequence[np.ndarray] = ()) -> Frame:
    """`starts` are parameters to climb from, in place of the model's own."""
    shared, basis = model.parameters.size, search.orthonormal_basis(model)
    own = np.zeros(2 * len(model.start) * (target.data.link == links.SAMPLED))
    function = objectives.posterior(target)

    def natural(x: np.ndarray) -> np.ndarray:
        return np.append(basis @ x[:shared], x[shared:])

    def rotated(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(natural(x))
        gradient[:shared] = gradient[:shared] @ basis
        return value, gradient

    def climb_from(theta: np.ndarray) -> Summit:
        x = np.append(np.linalg.solve(basis, theta[:shared]), theta[shared:])
        return search.climb(rotated, x)

    summits = [climb_from(theta) for theta in starts] or [
        search.climb(rotated, np.append(x, own)) for x in search.starts(model, basis)
    ]
    highest = max(summits, key=lambda summit: summit.value)
    summits += map(climb_from, search.traded(model, natural(highest.x)))
    if (of_priors := _at_far_priors(target, natural(highest.x))) is not None:
        summits.append(climb_from(of_priors))  # a prior at odds with the data can make a mode
    summits.sort(key=lambda summit: -summit.value)
    top, best = summits[0]
    search.check_reached(top)
    values, vectors = np.linalg.eigh(search.curvature(rotated, best, shared))
    root = lower_root(basis @ vectors / np.sqrt(values.clip(1e-2, 1e12)))
    return Frame(basis @ best[:shared], root, [Summit(v, natural(x)) for v, x in summits])
