"""How a fit's marginal likelihood would move under other priors, without fitting again.

Both routes are Laplace approximations to the change, good enough to say that a verdict would turn.
"""

import numpy as np

from ...inference.optimisers import objectives, search
from ...inference.results.posterior import Posterior
from ...kernels.density import LOCATION, SCALE
from ...maths import quadrature

DEFAULTS = "the default priors"
_SLOPE_SCALES = (1.0, 0.5, 0.25)
_UNIT_PRIORS = (((4.0, 1.0), (1.0, 4.0)), ((1.0, 4.0), (1.0, 4.0)), ((1.0, 4.0), (4.0, 1.0)))


def _normal_change(draws: np.ndarray, old: np.ndarray, new: np.ndarray) -> float:
    """The log of E[new prior / old prior] under a normal with the moments of `draws`.

    `old` and `new` are rows of the compiled prior table.
    """
    mean = draws.mean(axis=0)
    precision = np.linalg.inv(np.atleast_2d(np.cov(draws.T)))
    old_z, new_z = ((mean - prior[:, LOCATION]) / prior[:, SCALE] for prior in (old, new))
    at_mean = 0.5 * (old_z @ old_z - new_z @ new_z) + np.log(old[:, SCALE] / new[:, SCALE]).sum()
    slope = old_z / old[:, SCALE] - new_z / new[:, SCALE]
    # What the likelihood adds to the old prior's precision is never negative, but for noise.
    values, vectors = np.linalg.eigh(precision - np.diag(old[:, SCALE] ** -2))
    of_data = vectors * values.clip(0) @ vectors.T
    before, after = (of_data + np.diag(prior[:, SCALE] ** -2) for prior in (old, new))
    volume = np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]
    return float(at_mean + 0.5 * (slope @ np.linalg.solve(after, slope) + volume))


def _coefficient_changes(posterior: Posterior) -> dict[str, float]:
    model, parameters = posterior.model, posterior.model.parameters
    old = model.priors.table()
    if old is None:
        return {}

    def change(new: np.ndarray) -> float:
        moved = (new != old).any(axis=1) & ~parameters.bounded
        if not moved.any():
            return 0.0
        return _normal_change(posterior.theta[:, moved], old[moved], new[moved])

    changes = {DEFAULTS: change(model.default_priors)}
    is_slope = ~np.char.endswith(parameters.names, "Intercept") & ~parameters.bounded
    parts = {
        "the zero and transition slopes": parameters.in_chain,
        "the count part's slopes": parameters.of("count"),
        "the dispersion's slopes": parameters.of("dispersion"),
    }
    for label, members in parts.items():
        for scale in _SLOPE_SCALES:
            new = old.copy()
            new[members & is_slope, :2] = 0.0, scale
            changes[f"Normal(0, {scale:g}) on {label}"] = change(new)
    return changes


def _unit_changes(posterior: Posterior) -> dict[str, float]:
    """The change in the highest likelihood, with p01 and p10 integrated over other Beta priors."""
    model, theta = posterior.model, posterior.theta
    root = np.linalg.cholesky(np.atleast_2d(np.cov(theta.T)))

    def highest(shapes: quadrature.BetaShapes) -> float:
        likelihood = objectives.likelihood(model.blocks_on(model.nodes(shapes=shapes)))
        function = search.through(likelihood, theta.mean(axis=0), root)
        return search.climb(function, np.zeros(len(root)), tolerance=1e-6).value

    own = highest(model.priors.shapes)
    changes = {
        "p01=Beta({:g}, {:g}) and p10=Beta({:g}, {:g})".format(*up, *down): highest((up, down))
        - own
        for up, down in _UNIT_PRIORS
    }
    return changes | {DEFAULTS: highest(((1.0, 1.0), (1.0, 1.0))) - own}


def evidence_changes(posterior: Posterior) -> dict[str, float]:
    """By a description of each other prior. One that does not concern this fit is left out or 0."""
    changes = _coefficient_changes(posterior)
    if "p01" in posterior.model.latent:
        for name, change in _unit_changes(posterior).items():
            changes[name] = changes.get(name, 0.0) + change
    return changes
