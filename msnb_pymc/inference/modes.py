"""The posterior's modes, and coordinates in which it is about round at the highest."""

from typing import NamedTuple

import numpy as np

from ..kernels import links
from ..kernels.density import Target
from ..models.model import Model
from . import objectives, search
from .search import Summit


class Frame(NamedTuple):
    """The shared parameters are ``centre + root @ x``, with a lower triangular root."""

    centre: np.ndarray
    root: np.ndarray
    summits: list[Summit]  # where each climb ended, in parameters, the highest first

    def whiten(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, theta - self.centre)


def _lower_root(factor: np.ndarray) -> np.ndarray:
    """The triangular root of ``factor @ factor.T``, without forming that."""
    return np.ascontiguousarray(np.linalg.qr(factor.T, mode="r").T)


def find_frame(model: Model, target: Target) -> Frame:
    shared, basis = model.parameters.size, search.orthonormal_basis(model)
    own = np.zeros(2 * len(model.start) * (target.data.link == links.SAMPLED))
    function = objectives.posterior(target)

    def natural(x: np.ndarray) -> np.ndarray:
        return np.append(basis @ x[:shared], x[shared:])

    def rotated(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(natural(x))
        gradient[:shared] = gradient[:shared] @ basis
        return value, gradient

    summits = [search.climb(rotated, np.append(x, own)) for x in search.starts(model, basis)]
    summits.sort(key=lambda summit: -summit.value)
    top, best = summits[0]
    search.check_reached(top)
    values, vectors = np.linalg.eigh(search.curvature(rotated, best, shared))
    root = _lower_root(basis @ vectors / np.sqrt(values.clip(1e-2, 1e12)))
    return Frame(basis @ best[:shared], root, [Summit(v, natural(x)) for v, x in summits])
