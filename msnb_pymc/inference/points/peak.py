"""The posterior's mode, and the normal approximation there."""

import time

import numpy as np

from ...errors import InputError
from ...kernels.density import Target
from ...models.model import Model
from ...process import one_blas_thread
from ..estimate import Estimate
from ..optimisers import objectives, search
from ..optimisers.modes import find_frame
from .surface import Surface

_NO_GAIN = 1e-3


def find_peak(model: Model) -> Estimate:
    """Find the mode in the sampler's coordinates, with all but shared parameters integrated out."""
    began = time.perf_counter()
    if (priors := model.priors.table()) is None:
        raise InputError(
            "The method map takes Normal priors; LogNormal, HalfNormal, Gamma or Exponential ones "
            "for what is positive; and Beta ones for rho_unit. For others use --method mcmc."
        )
    target = Target(model.blocks, priors, np.array(model.priors.shapes, dtype=float))
    with one_blas_thread():
        surface = Surface(model, priors)
        if anchor := surface.anchor:
            centre, root = anchor.point[: len(priors)], anchor.root
        else:
            centre, root, _ = find_frame(model, target)
        whitened = search.through(objectives.with_priors(surface.likelihood, target), centre, root)
        x = search.climb(whitened, np.zeros(len(centre)), 1e-13, surface.level).x
        values, vectors = np.linalg.eigh(surface.curvature(whitened, x, root))
        gain = ((whitened(x)[1] @ vectors) ** 2 / values.clip(1e-9)).sum() / 2
        theta, root = centre + root @ x, root @ vectors / np.sqrt(values.clip(1e-9))
        value, whole = surface.likelihood(theta)[0], surface.with_effects(theta)
    info = {
        "method": "map",
        "log_likelihood": float(value - model.log_factorials.sum()),
        "converged": bool(values[0] > 0 and gain < _NO_GAIN),
        "at_zero": [],
        "undetermined": [],
        "zero_part_vanished": False,
        "seconds": time.perf_counter() - began,
    }
    return Estimate.of(model, whole[None, None], covariance=root @ root.T, info=info)
