"""The expected count of a unit of which only the covariates are known.

It is a mean over every effect: the unit's own, and those of its groups.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..formulas.covariates import Cells
from ..maths.markov import stationary
from .composition import combine, rate_parts
from .model import NUMPY, Draws, Model

_POINTS = (1, 31, 13, 7, 5)  # on each axis, by the number of axes

type _Values = dict[str, np.ndarray]


def _variances(model: Model, theta: np.ndarray, cells: Cells) -> _Values:
    """Give the variance of the effects in each of the values that `combine` takes."""
    variances = {}
    if "unit_effect" in model.latent:
        variances["unit_effect"] = model.parameters.sigma(theta)[:, None, None] ** 2
    for term in model.levels.terms:
        if own := cells.get(name := term.part.name):
            factor = own.factor[..., term.column] if term.group.slope else 1.0
            sd = np.exp(theta[:, term.sd_at, None, None]) * factor
            variances[name] = variances.get(name, 0.0) + sd**2
    return variances


def _nodes(values: _Values, variances: _Values) -> Iterator[tuple[float, _Values]]:
    """Gauss-Hermite weights, each with the values moved to its node."""
    points, weights = np.polynomial.hermite_e.hermegauss(_POINTS[min(len(variances), 4)])
    for at in itertools.product(range(len(points)), repeat=len(variances)):
        moves = zip(variances.items(), points[list(at)], strict=True)
        moved = {name: values[name] + np.sqrt(variance) * z for (name, variance), z in moves}
        yield np.prod(weights[list(at)] / weights.sum()), values | moved


def _share(model: Model, values: _Values, variances: _Values) -> np.ndarray:
    """Return the long-run probability of the count state, over the effects that move it."""
    moving = [name for name, one in model.parameters.segments.items() if one.part.in_chain]
    if model.rule.follows_rate:
        moving += ["unit_effect", *rate_parts(model.spec)]
    total = np.zeros(())
    for weight, moved in _nodes(values, {k: v for k, v in variances.items() if k in moving}):
        chain = combine(model.spec, moved, NUMPY).chain
        total = total + weight * stationary(chain.p01, chain.p10)
    return total


def typical_mean(model: Model, theta: np.ndarray, cells: Cells) -> np.ndarray:
    """The long-run mean count of a unit with these (unit, 1) cells and no history, by draw."""
    p01, p10, _, weight = model.nodes(fine=True).T
    share = np.full((len(theta), cells.shape[-2]), weight @ stationary(p01, p10))
    values = model.without_groups(Draws(theta, 0 * share, share, 1 - share), cells)
    variances, total = _variances(model, theta, cells), np.zeros(())
    for number, name in enumerate(rate_parts(model.spec)):
        # E[exp(u) g(u)] = exp(v/2) E[g(u + v)] for a normal u of variance v.
        own = {key: variances[key] for key in (name, "unit_effect") if key in variances}
        if not number or model.rule.follows_rate:
            share = _share(model, values | {k: values[k] + v for k, v in own.items()}, variances)
        total = total + share * np.exp(np.minimum(values[name] + sum(own.values()) / 2, 300))
    return total[..., 0]


def typical_rows(model: Model, theta: np.ndarray, cells: Cells) -> np.ndarray:
    """As `typical_mean`, for cells with one axis of rows."""
    return typical_mean(model, theta, cells.at(np.s_[:, None]))
