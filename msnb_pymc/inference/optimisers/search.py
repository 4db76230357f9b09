"""What the searches for a posterior mode and for a maximum of the likelihood share."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import logsumexp

from ...errors import InputError
from ...kernels.regression import ABSENT
from ...models.composition import rate_parts
from ...models.model import Model
from .objectives import OVERFLOWED, Objective, likelihood

_TETHER = 2.0  # the sd of that pull, on each column scaled to sd 1


def check_reached(best: float) -> None:
    """Refuse a search whose best value is still the one that stands for an overflow."""
    if best <= OVERFLOWED:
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
    for name, columns in panel.cells.items():
        rows, at = columns.matrix[panel.observed], model.parameters.segments[name].at
        values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
        basis[at, at] = vectors / np.sqrt(values.clip(1e-12)) @ vectors.T
    return basis


class Summit(NamedTuple):
    value: float
    x: np.ndarray


def climb(
    function: Objective, start: np.ndarray, tolerance: float = 1e-10, level: float = 1e-5
) -> Summit:
    """Until a step gains less than `tolerance` of the value, or no slope is above `level`."""

    def downhill(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(x)
        return -value, -gradient

    options = {"maxiter": 500, "maxcor": 20, "ftol": tolerance, "gtol": level}
    result = optimize.minimize(downhill, start, jac=True, method="L-BFGS-B", options=options)
    return Summit(-result.fun, result.x)


def climb_shared(function: Objective, start: np.ndarray, root: np.ndarray, level: float) -> Summit:
    """`climb`, with the first coordinates whitened: they move along the columns of `root`."""
    size = len(root)

    def moved(x: np.ndarray) -> np.ndarray:
        return start + np.append(root @ x[:size], x[size:])

    def whitened(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(moved(x))
        return value, np.append(gradient[:size] @ root, gradient[size:])

    value, x = climb(whitened, np.zeros(len(start)), 1e-13, level)
    return Summit(value, moved(x))


def curvature(function: Objective, x: np.ndarray, size: int | None = None) -> np.ndarray:
    """Minus the Hessian in the first `size` coordinates, by differences of the exact gradient."""
    size = len(x) if size is None else size
    rows = []
    for step in 1e-4 * np.eye(size, len(x)):
        rows.append((function(x - step)[1] - function(x + step)[1])[:size] / 2e-4)
    return (np.array(rows) + np.array(rows).T) / 2


def _level_start(model: Model) -> np.ndarray:
    """Each part at its own start in every cell, and the rate's parts sharing the mean count."""
    sharing = rate_parts(model.spec)
    panel, theta = model.panel, np.zeros(model.parameters.size)
    for name, (part, at, design) in model.parameters.segments.items():
        level = part.start
        if name in sharing:
            share = (panel.counts.clip(0).sum() + 0.5) / len(sharing)
            level = np.log(share) - logsumexp(panel.cells[name].offset[panel.observed])
        if design is None or design.has_intercept:
            theta[at.start] = level
        else:
            rows = panel.cells[name].matrix[panel.observed]
            theta[at] = np.linalg.lstsq(rows, np.full(len(rows), level), rcond=None)[0]
    return theta


def _tethered(function: Objective, centre: np.ndarray) -> Objective:
    """With a weak pull to `centre`. On sparse counts a likelihood alone can rise for ever."""

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(x)
        away = (x - centre) / _TETHER
        return value - away @ away / 2, gradient - away / _TETHER

    return evaluate


def starts(model: Model, basis: np.ndarray, extra: int = 0) -> list[np.ndarray]:
    """Points to climb from, in `basis`: several where a zero part can make several optima.

    `extra` more are scattered at random, the same on every call.
    """
    parameters, grid = model.parameters, model.rule.starts
    base = np.linalg.solve(basis, _level_start(model))
    if not grid:
        return [base]
    blocks = model.blocks_without_zero_state
    no_groups = blocks.group_places[:0]
    plain = likelihood(blocks._replace(group_places=no_groups, log_sigma_at=ABSENT, wander=None))
    chain = parameters.in_chain
    kept = ~chain & ~parameters.of("sigma_unit", "rho_unit") & ~parameters.of_groups
    plain = through(plain, np.zeros(len(base)), basis[:, kept])
    base[kept] = climb(_tethered(plain, base[kept]), base[kept]).x
    dispersion = parameters.of("dispersion")
    base[dispersion] = base[dispersion].clip(-3, 2)
    firsts = [one.at.start for one in parameters.segments.values() if one.part.in_chain]
    points, rng = np.tile(base, (len(grid) + extra, 1)), np.random.default_rng(0)
    points[len(grid) :, chain] = rng.normal(0, 1.5, (extra, chain.sum()))
    points[:, firsts] += np.resize(grid, (len(points), len(firsts)))
    return list(points)


def traded(model: Model, theta: np.ndarray) -> Iterator[np.ndarray]:
    """Further points to climb from: `theta` with two spread parts in each other's roles.

    Parts with the same slopes and similar sources have an optimum for each way round.
    """
    spread = [one for one in model.parameters.segments.values() if one.part.source]
    for one, other in combinations(spread, 2):
        assert one.design is not None and other.design is not None
        if len(one.design.names) > 1 and one.design.names == other.design.names:
            point = theta.copy()
            point[one.at], point[other.at] = theta[other.at], theta[one.at]
            yield point
