"""The posterior mode, with the normal approximation around it."""

import time

import numpy as np

from ...errors import InputError
from ...kernels.density import Target
from ...models import per_unit
from ...models.model import Model
from ...process import one_blas_thread
from ..estimate import Estimate
from . import objectives, search
from .modes import find_frame

_NO_GAIN = 1e-3


def find_peak(model: Model) -> Estimate:
    """In the sampler's coordinates, with what each unit has of its own integrated out."""
    began = time.perf_counter()
    if (priors := model.priors.table()) is None:
        raise InputError(
            "The method map takes Normal priors, and LogNormal or HalfNormal ones for what is "
            "positive. For others use --method mcmc."
        )
    target = Target(model.blocks, priors, np.array(model.priors.shapes, dtype=float))
    with one_blas_thread():
        frame = find_frame(model, target)
        whitened = search.through(objectives.posterior(target), frame.centre, frame.root)
        x = search.climb(whitened, np.zeros(len(frame.centre)), tolerance=1e-13).x
        values, vectors = np.linalg.eigh(search.curvature(whitened, x))
        gain = ((whitened(x)[1] @ vectors) ** 2 / values.clip(1e-9)).sum() / 2
    theta, root = frame.centre + frame.root @ x, frame.root @ vectors / np.sqrt(values.clip(1e-9))
    info = {
        "method": "map",
        "log_likelihood": float(per_unit.log_likelihood(model, theta).sum()),
        "converged": bool(values[0] > 0 and gain < _NO_GAIN),
        "at_zero": [],
        "undetermined": [],
        "zero_part_vanished": False,
        "seconds": time.perf_counter() - began,
    }
    return Estimate(theta[None, None], covariance=root @ root.T, info=info)
