"""Maximum likelihood through statsmodels, with per-unit quantities integrated out.

statsmodels' own classes (NB, Poisson and their zero-inflated forms) and its generic likelihood
model, on the compiled likelihood, climb from several points. Newton steps finish the best, and the
gradient and Hessian there say whether it is a maximum and which parameters the data determine.
"""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete import count_model, discrete_model

from ... import progress
from ...models.model import Model
from ...models.priors import EDGE, LOGIT
from ...process import muted, one_blas_thread
from ..estimate import Estimate
from ..optimisers import objectives, search
from .surface import Surface

_EXTRA_STARTS = 6
_FLAT = 1e-3  # curvature along an orthonormal direction: a standard error above 30 on the log scale
_WELL_INSIDE = 0.3  # a standard error, as samplers see it, that rules out a bound
_NO_GAIN = 1e-4
# statsmodels' classes, by the parts that they have.
_OWN_CLASSES: dict[tuple[str, ...], Any] = {
    ("count",): discrete_model.Poisson,
    ("count", "dispersion"): discrete_model.NegativeBinomialP,
    ("count", "zero"): count_model.ZeroInflatedPoisson,
    ("count", "zero", "dispersion"): count_model.ZeroInflatedNegativeBinomialP,
}


class _Generic(GenericLikelihoodModel):
    def __init__(self, function: objectives.Objective, counts: np.ndarray) -> None:
        super().__init__(counts, np.ones((len(counts), 1)))
        self._function = function
        self._last: tuple[bytes, Any] = (b"", None)

    def _at(self, params: np.ndarray) -> tuple[float, np.ndarray]:
        if params.tobytes() != self._last[0]:
            self._last = params.tobytes(), self._function(params)
        return self._last[1]

    def loglike(self, params: np.ndarray) -> float:
        return self._at(params)[0]

    def score(self, params: np.ndarray) -> np.ndarray:
        return self._at(params)[1]


def _optimise(likelihood: Any, start: np.ndarray, steps: int) -> np.ndarray:
    """The optimiser's warnings and flag are ignored: the result is judged afterwards."""
    with muted(), np.errstate(all="ignore"):
        fitted = likelihood.fit(
            start_params=start, method="bfgs", maxiter=steps, gtol=1e-7, disp=0, skip_hessian=True
        )
    return np.array(fitted.params)


def _own_class(model: Model, basis: np.ndarray, start: np.ndarray) -> Iterator[np.ndarray]:
    """The optimum of statsmodels' own class for this model, if it has one and gets there."""
    segments, panel = model.parameters.segments, model.panel
    kind = _OWN_CLASSES.get(tuple(segments))
    if kind is None or model.latent or "dispersion" in panel.cells:
        return
    if not all(design.names for design in panel.schema.designs.values()):  # it needs a column
        return
    cells, index = panel.cells.at(panel.observed), np.arange(len(start))
    turned = {name: own.matrix @ basis[(segments[name].at,) * 2] for name, own in cells.items()}
    arguments = {"offset": cells["count"].offset}
    if "zero" in segments:  # statsmodels puts the zero part's parameters first
        arguments["exog_infl"] = turned["zero"]
        index = np.argsort(~model.parameters.in_chain, kind="stable")
    own = kind(panel.counts[panel.observed], turned["count"], **arguments)
    logged = model.parameters.bounded
    found = np.empty(len(start))
    try:
        found[index] = _optimise(own, np.where(logged, np.exp(start), start)[index], 60)
    except (np.linalg.LinAlgError, ValueError):
        return
    if np.isfinite(found).all() and (found[logged] > 0).all():  # it lets alpha go negative
        found[logged] = np.log(found[logged])
        yield found


def _newton(
    surface: Surface, centre: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the end point from `centre`, the curvature there in `basis`, and whether it is a
    maximum.
    """
    function, x = search.through(surface.likelihood, centre, basis), np.zeros(basis.shape[1])
    for _ in range(60):
        value, gradient = function(x)
        curvature = surface.curvature(function, x, basis)
        values, vectors = np.linalg.eigh(curvature)
        step = vectors @ (gradient @ vectors / np.abs(values).clip(1e-9))
        gain = step @ gradient / 2
        if gain < surface.least_gain or (gain < 1e-7 and values[0] < _FLAT / 100):
            break
        step /= max(1, np.abs(step).max() / (5 + np.abs(centre + basis @ x).max() / 2))
        floor = value - surface.noise
        better = (x + step / 2**k for k in range(20) if function(x + step / 2**k)[0] > floor)
        if (moved := next(better, None)) is None:
            break
        x = moved
    return centre + basis @ x, curvature, bool(gain < _NO_GAIN and values[0] > -10 * _FLAT)


def _undetermined(model: Model, flat: np.ndarray) -> np.ndarray:
    """Which of the user's parameters move along a flat direction (columns, in theta)."""
    matrix = model.parameters.matrix
    reach = np.abs(matrix) @ np.ones(len(matrix))
    return (np.abs(matrix @ (flat / np.abs(flat).max(axis=0))) > 2e-3 * reach[:, None]).any(axis=1)


def _zero_part_vanished(model: Model, theta: np.ndarray) -> bool:
    """Given the effects of any groups, which `theta` holds."""
    if not model.parameters.in_chain.any():
        return False
    plain = objectives.likelihood(model.blocks_without_zero_state)
    return abs(plain(theta)[0] - objectives.likelihood(model.blocks)(theta)[0]) < 10 * _NO_GAIN


def _highest(model: Model, surface: Surface, basis: np.ndarray) -> np.ndarray:
    """Return the parameters where climbs end.

    With groups their anchor has chosen among the optima.
    """
    if anchor := surface.anchor:
        start = anchor.point[: len(basis)]
        return search.climb_shared(surface.likelihood, start, anchor.root, surface.level).x
    function = search.through(surface.likelihood, np.zeros(len(basis)), basis)
    starts = search.starts(model, basis, 2 if "unit_effect" in model.latent else _EXTRA_STARTS)
    generic = _Generic(function, model.panel.counts[model.panel.observed])
    starts += list(_own_class(model, basis, starts[0]))
    label = f"Maximising {model.spec.title}"
    found = [_optimise(generic, x, 500) for x in progress.track(label, starts, len(starts))]
    best = max(found, key=lambda x: function(x)[0])
    trades = (np.linalg.solve(basis, point) for point in search.traded(model, basis @ best))
    found = [best, *(_optimise(generic, x, 500) for x in trades)]
    return basis @ max(found, key=lambda x: function(x)[0])


def _at_bounds(model: Model, surface: Surface, theta: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """`theta` with each number at its bound that does as well there."""
    parameters, likelihood = model.parameters, surface.likelihood
    for at in np.flatnonzero(parameters.bounded & ~(sd < _WELL_INSIDE)):
        for end in (EDGE, -EDGE) if parameters.parts[at].scale is LOGIT else (-EDGE,):
            edge = np.where(np.arange(parameters.size) == at, end, theta)
            if likelihood(edge)[0] > likelihood(theta)[0] - _NO_GAIN / 10:
                theta = edge
                break
    return theta


def maximise(model: Model) -> Estimate:
    began, parameters = time.perf_counter(), model.parameters
    with one_blas_thread():
        surface, basis = Surface(model, model.default_priors), search.orthonormal_basis(model)
        best = _highest(model, surface, basis)
        search.check_reached(surface.likelihood(best)[0])
        theta, curvature, converged = _newton(surface, best, basis)
        sd = np.abs(np.diag(np.linalg.pinv(curvature, 0.0, hermitian=True))) ** 0.5
        theta = _at_bounds(model, surface, theta, np.where(sd > 0, sd, np.inf))
        free = ~(parameters.bounded & (np.abs(theta) == EDGE))
        basis = basis[:, free]
        if not free.all():
            theta, curvature, converged = _newton(surface, theta, basis)
        value, whole = surface.likelihood(theta)[0], surface.with_effects(theta)
    values, vectors = np.linalg.eigh(curvature)
    flat, vectors = values < _FLAT, basis @ vectors
    uphill = (values < -10 * _FLAT) | (not converged and model.levels.size > 0)
    vanished = _zero_part_vanished(model, whole)
    undetermined = _undetermined(model, vectors[:, flat & ~uphill]) | (
        parameters.in_chain & vanished
    )
    names = np.array(parameters.names)
    info = {
        "seconds": time.perf_counter() - began,
        "log_likelihood": float(value - model.log_factorials.sum()),
        "converged": converged,
        "at_zero": names[~free & (theta < 0)].tolist(),
        "at_one": names[~free & (theta > 0)].tolist(),
        "undetermined": names[undetermined & free].tolist(),
        "zero_part_vanished": bool(vanished),
    }
    covariance = vectors[:, ~flat] / values[~flat] @ vectors[:, ~flat].T
    return Estimate.of(model, whole[None, None], covariance=covariance, info=info)
