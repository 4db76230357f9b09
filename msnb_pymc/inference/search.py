"""What the searches for a posterior mode and for a maximum of the likelihood share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from ..errors import InputError
from ..kernels import links
from ..kernels.regression import value_and_gradient
from ..models.model import Model

_OVERFLOWED = -1e30

# Gives a log density and its gradient.
type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def objective(kernel: Callable[..., float], data: Any) -> Objective:
    """Wrap a compiled function, so that an overflow reads as a very bad point."""

    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(len(theta))
        value = kernel(data, np.array(theta, dtype=float), gradient)
        if np.isfinite(value) and np.abs(gradient).max() < 1e100:
            return value, gradient
        return _OVERFLOWED, np.zeros(len(theta))

    return evaluate


def check_reached(best: float) -> None:
    """Refuse a search whose best value is still the one that `objective` gives an overflow."""
    if best <= _OVERFLOWED:
        raise InputError("The likelihood overflows. Check the offset and the scale of the terms.")


def through(function: Objective, centre: np.ndarray, basis: np.ndarray) -> Objective:
    """`function` of the coordinates x in ``centre + basis @ x``."""

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(centre + basis @ x)
        return value, gradient @ basis

    return evaluate


def orthonormal_basis(model: Model) -> np.ndarray:
    """Coordinates in which each design's columns are uncorrelated, such as AADT and its log."""
    basis, panel = np.eye(model.parameters.size), model.panel
    for name, part in model.parameters.parts.items():
        if part.design is not None:
            rows = (panel.cells.x if name == "beta" else panel.cells.z)[panel.observed]
            values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
            basis[part.at, part.at] = vectors / np.sqrt(values.clip(1e-12)) @ vectors.T
    return basis


def climb(
    function: Objective, start: np.ndarray, tolerance: float = 1e-10
) -> tuple[float, np.ndarray]:
    def downhill(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(x)
        return -value, -gradient

    options = {"maxiter": 500, "maxcor": 20, "ftol": tolerance}
    result = optimize.minimize(downhill, start, jac=True, method="L-BFGS-B", options=options)
    return -result.fun, result.x


def curvature(function: Objective, x: np.ndarray, size: int | None = None) -> np.ndarray:
    """Minus the Hessian in the first `size` coordinates, by differences of the exact gradient."""
    size = len(x) if size is None else size
    rows = []
    for step in 1e-4 * np.eye(size, len(x)):
        rows.append((function(x - step)[1] - function(x + step)[1])[:size] / 2e-4)
    return (np.array(rows) + np.array(rows).T) / 2


def starts(model: Model, basis: np.ndarray, extra: int = 0) -> list[np.ndarray]:
    """Points to climb from, in `basis`: several where a zero part can make several optima.

    `extra` more are scattered at random, the same on every call.
    """
    parts, panel = model.parameters.parts, model.panel
    theta, counts = np.zeros(model.parameters.size), panel.counts[panel.observed]
    offset = panel.cells.offset[panel.observed]
    level = np.log(counts.sum() + 0.5) - np.logaddexp.reduce(offset)
    if panel.schema.count.has_intercept:
        theta[0] = level
    else:
        rows = panel.cells.x[panel.observed]
        theta[parts["beta"].at] = np.linalg.lstsq(rows, np.full(len(rows), level), rcond=None)[0]
    theta[model.parameters.logged] = -0.5
    base = np.linalg.solve(basis, theta)
    if model.link in (links.NONE, links.INTEGRATED):
        return [base]
    plain = model.blocks_without_zero_state._replace(has_effect=False)
    chain = model.parameters.in_chain
    kept = ~chain & (np.array(model.parameters.groups) != "sigma_unit")
    no_zero_state = through(
        objective(value_and_gradient, plain), np.zeros(kept.sum()), basis[np.ix_(kept, kept)]
    )
    base[kept] = climb(no_zero_state, base[kept])[1]
    base[model.parameters.logged] = base[model.parameters.logged].clip(-3, 2)
    firsts = [part.at.start for part in parts.values() if chain[part.at.start]]
    grid: Any = {
        links.TAU: [(-1.0,), (1.0,), (-4.0,)],
        links.GAMMA: [(-2.0,), (0.0,)],
        links.REGRESSION: [(0.0, -2.0), (-2.5, -2.5)],
    }[model.link]
    points, rng = np.tile(base, (len(grid) + extra, 1)), np.random.default_rng(0)
    points[len(grid) :, chain] = rng.normal(0, 1.5, (extra, chain.sum()))
    points[:, firsts] += np.resize(grid, (len(points), len(firsts)))
    return list(points)
