"""A multivariate Poisson-lognormal model of sites, and its posterior mode.

Each outcome has its own coefficients, and each site has a normal effect on each outcome. The
effects are correlated, which is how a site's many minor crashes inform its few serious ones.

A site's counts also vary from period to period, as a negative binomial does. The likelihood then
has two factors. The site's totals depend on its effects, and `site_effects` integrates those out.
How a total is split among the periods does not, and enters as a multinomial quasi-likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ...inference import streams
from ...process import one_blas_thread
from . import site_effects
from .site_effects import Totals

_POINTS = 128  # for each site's integral
_SITES_AT_ONCE = 400  # so that their points fit in a processor's cache
_ROOT_SD = 1.0  # of the prior of each element of the covariance's Cholesky factor
_LEAST_ALPHA, _MOST_ALPHA = 1e-6, 20.0
_ROUNDS, _STEPS_A_ROUND, _LONGEST_STEP = 20, 10, 0.5
_EM_STEPS = 5
_NO_GAIN, _NEAR_ENOUGH = 0.01, 0.5  # in the log posterior


class Sites(NamedTuple):
    """The counts and covariates. A period without a count has an offset of minus infinity."""

    counts: np.ndarray  # (site, period, outcome)
    matrix: np.ndarray  # (site, period, column), with the intercept first
    offset: np.ndarray  # (site, period)
    size: np.ndarray  # (site, outcome): see `Totals`

    def at(self, chosen: slice | np.ndarray) -> "Sites":
        return Sites(*(part[chosen] for part in self))

    def totals(self, coefficients: np.ndarray) -> tuple[Totals, np.ndarray]:
        """Return the sites' totals, and each period's share of the predicted total."""
        rates = np.exp(np.minimum(self.matrix @ coefficients + self.offset[..., None], 300))
        predicted = rates.sum(axis=1).clip(1e-100)
        totals = Totals(self.counts.sum(axis=1), np.log(predicted), self.size)
        return totals, rates / predicted[:, None]

    def weight_of_split(self, totals: Totals) -> np.ndarray:
        """Return 1 over the overdispersion of a Dirichlet-multinomial, against a multinomial."""
        return (1 + self.size) / (totals.counts.clip(1) + self.size)

    def runs(self) -> list[slice]:
        return streams.runs(len(self.counts), -(-len(self.counts) // _SITES_AT_ONCE))


class Priors(NamedTuple):
    """The sds of each column's coefficient: that which outcomes share, and each one's own."""

    shared_sd: np.ndarray
    own_sd: np.ndarray

    def precision(self, outcomes: int) -> np.ndarray:
        ones, identity = np.ones((outcomes, outcomes)), np.eye(outcomes)
        pairs = zip(self.shared_sd, self.own_sd, strict=True)
        covariances = (shared**2 * ones + own**2 * identity for shared, own in pairs)
        return linalg.block_diag(*map(np.linalg.inv, covariances))


class Parameters(NamedTuple):
    coefficients: np.ndarray  # (column, outcome)
    root: np.ndarray  # of the site effects' covariance, which is root @ root.T

    @classmethod
    def of(cls, theta: np.ndarray, outcomes: int) -> "Parameters":
        """Unpack a vector that has the coefficients, and then the root with a logged diagonal."""
        lower = np.tril_indices(outcomes)
        root = np.zeros((outcomes, outcomes))
        root[lower] = theta[-len(lower[0]) :]
        np.fill_diagonal(root, np.exp(np.diag(root).clip(-20, 3)))
        return cls(theta[: -len(lower[0])].reshape(-1, outcomes), root)

    @property
    def sds(self) -> np.ndarray:
        return np.sqrt((self.root**2).sum(axis=1))

    @property
    def correlations(self) -> np.ndarray:
        return self.root @ self.root.T / np.outer(self.sds, self.sds)


class JointFit(NamedTuple):
    """The outcomes were fitted from the commonest to the rarest, whatever the user's order."""

    fitted: Parameters  # in that order
    position: np.ndarray  # of each of the user's outcomes in it
    spread: np.ndarray  # a root of the covariance of the parameters' vector
    converged: bool

    @property
    def parameters(self) -> Parameters:
        return self.draw(np.zeros(len(self.spread)))

    def draw(self, normal: np.ndarray) -> Parameters:
        """Move the estimate by standard normal numbers. The root's diagonal moves linearly."""
        coefficients, root = self.fitted.coefficients, self.fitted.root.copy()
        of_coefficients, of_root = np.split(self.spread @ normal, [coefficients.size])
        coefficients = coefficients + of_coefficients.reshape(coefficients.shape)
        root[np.tril_indices(len(root))] += of_root * _stretch(root)
        return Parameters(coefficients[:, self.position], root[self.position])


def _stretch(root: np.ndarray) -> np.ndarray:
    """Return the derivative of each element of the root in its own parameter."""
    rows, columns = np.tril_indices(len(root))
    return np.where(rows == columns, root[rows, columns], 1.0)


def sizes_of_totals(counts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Learn how much one outcome varies between a site's periods, and give each total's size.

    Both arrays are (site, period), with a rate of 0 where there is no count. Given its total, a
    site's counts are Dirichlet-multinomial whatever its effect, so alpha needs no other parameter.
    With one period there is nothing to learn from, and all variation is taken to last.
    """
    shares = rates / rates.sum(axis=1, keepdims=True).clip(1e-300)
    periods = 1 / (shares**2).sum(axis=1).clip(1 / rates.shape[1])
    totals = counts.sum(axis=1)
    informative = (totals > 1) & ((shares > 0).sum(axis=1) > 1)
    if not informative.any():
        return periods / _LEAST_ALPHA
    site, period = np.nonzero((counts > 0) & informative[:, None])

    def misfit(log_alpha: float) -> float:
        size = periods / np.exp(log_alpha)
        of_cells = special.betaln(size[site] * shares[site, period] + 1e-300, counts[site, period])
        return of_cells.sum() - special.betaln(size[informative], totals[informative]).sum()

    best = optimize.minimize_scalar(misfit, bounds=np.log([_LEAST_ALPHA, _MOST_ALPHA]))
    return periods / np.exp(best.x)


class _Scores(NamedTuple):
    value: float
    of_coefficients: np.ndarray  # summed over the sites
    of_level: np.ndarray  # (site, outcome): in the intercepts
    of_root: np.ndarray  # (site, element)


def _scores(sites: Sites, parameters: Parameters, points: np.ndarray) -> _Scores:
    """Find the log-likelihood of these sites, and its gradient."""
    root = parameters.root
    totals, shares = sites.totals(parameters.coefficients)
    found = site_effects.weigh(totals, root, points)
    of_level, of_root = site_effects.scores(found, root)
    weight = sites.weight_of_split(totals)[:, None]
    of_split = (weight * special.xlogy(sites.counts, shares.clip(1e-300))).sum()
    residuals = shares * of_level[:, None] + weight * (
        sites.counts - totals.counts[:, None] * shares
    )
    return _Scores(
        value=found.log_likelihood.sum() + of_split,
        of_coefficients=np.tensordot(sites.matrix, residuals, ([0, 1], [0, 1])).ravel(),
        of_level=of_level,
        of_root=of_root[:, *np.tril_indices(len(root))] * _stretch(root),
    )


def _information(sites: Sites, parameters: Parameters) -> np.ndarray:
    """Approximate the coefficients' information, with each site's posterior taken as normal."""
    root = parameters.root
    totals, shares = sites.totals(parameters.coefficients)
    mode = site_effects.find_mode(totals, root)
    pulled = mode.curvature[..., None] * root
    of_level = -pulled @ np.linalg.solve(mode.precision, pulled.swapaxes(1, 2))
    of_level += mode.curvature[..., None] * np.eye(len(root))
    mean_row = shares.swapaxes(1, 2) @ sites.matrix
    of_split = (sites.weight_of_split(totals) * totals.counts)[:, None] * shares
    information = np.zeros(parameters.coefficients.shape * 2)
    for one, other in np.ndindex(root.shape):
        weighted = mean_row[:, one] * of_level[:, one, other, None]
        information[:, one, :, other] = weighted.T @ mean_row[:, other]
    for one in range(len(root)):
        apart = (sites.matrix - mean_row[:, None, one]).reshape(-1, sites.matrix.shape[2])
        information[:, one, :, one] += (apart * of_split[..., one].reshape(-1, 1)).T @ apart
    return information.reshape(parameters.coefficients.size, -1)


def _inverse_root(information: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(values.clip(1e-6)) @ vectors.T


class LogPosterior:
    """The function that is climbed. Its prior keeps the covariance away from a singular one."""

    def __init__(self, sites: Sites, priors: Priors) -> None:
        self._parts = [sites.at(run) for run in sites.runs()]
        self._outcomes = sites.counts.shape[2]
        self._precision = priors.precision(self._outcomes)
        self._points = site_effects.normal_points(_POINTS, self._outcomes, np.random.default_rng(0))
        self.lower = np.tril_indices(self._outcomes)

    def _of_parts(self, parameters: Parameters) -> list[_Scores]:
        return streams.all_at_once(
            lambda part: _scores(part, parameters, self._points), self._parts
        )

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        parameters = Parameters.of(theta, self._outcomes)
        parts, root = self._of_parts(parameters), parameters.root
        coefficients = parameters.coefficients.ravel()
        pull = self._precision @ coefficients
        value = sum(part.value for part in parts) - coefficients @ pull / 2
        value += np.log(np.diag(root)).sum() - (root**2).sum() / (2 * _ROOT_SD**2)
        of_coefficients = sum(part.of_coefficients for part in parts) - pull
        of_root = sum(part.of_root.sum(axis=0) for part in parts)
        of_root += np.equal(*self.lower) - root[self.lower] * _stretch(root) / _ROOT_SD**2
        return value, np.append(of_coefficients, of_root)

    def spread(self, theta: np.ndarray) -> np.ndarray:
        """Return a root of the inverse information.

        The root's information is the scatter of the sites' scores. What those share with the
        intercepts' scores is taken out, so the intercepts move with the root as the counts demand.
        """
        parameters = Parameters.of(theta, self._outcomes)
        of_coefficients = self._precision + sum(
            _information(one, parameters) for one in self._parts
        )
        parts = self._of_parts(parameters)
        of_level = np.vstack([part.of_level for part in parts])
        of_root = np.vstack([part.of_root for part in parts])
        of_level, of_root = of_level - of_level.mean(axis=0), of_root - of_root.mean(axis=0)
        scatter = of_level.T @ of_level + np.eye(self._outcomes)
        shared = np.linalg.solve(scatter, of_level.T @ of_root)
        own = of_root - of_level @ shared
        for_root = _inverse_root(own.T @ own + np.eye(own.shape[1]))
        spread = linalg.block_diag(_inverse_root(of_coefficients), for_root)
        spread[: self._outcomes, len(of_coefficients) :] = -shared @ for_root
        return spread


def _start(sites: Sites) -> np.ndarray:
    """Begin with each outcome's mean rate, and with a few rough EM steps for the covariance."""
    outcomes = sites.counts.shape[2]
    coefficients = np.zeros((sites.matrix.shape[2], outcomes))
    coefficients[0] = np.log(sites.counts.sum(axis=(0, 1))) - special.logsumexp(sites.offset)
    totals, root = sites.totals(coefficients)[0], np.eye(outcomes)
    for _ in range(_EM_STEPS):
        mode = site_effects.find_mode(totals, root)
        of_z = np.cov(mode.z.T, ddof=0) + np.linalg.inv(mode.precision).mean(axis=0)
        root = np.linalg.cholesky(root @ of_z @ root.T)
    np.fill_diagonal(root, np.log(np.diag(root)))
    return np.append(coefficients, root[np.tril_indices(outcomes)])


def _climbed(function: LogPosterior, theta: np.ndarray, spread: np.ndarray) -> np.ndarray:
    def downhill(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(theta + spread @ x)
        return -value, -gradient @ spread

    # Far from the mode the information says little of the covariance, so its steps are bounded.
    reach = _LONGEST_STEP / np.abs(spread[-len(function.lower[0]) :]).sum(axis=0).clip(1e-12)
    bounds = optimize.Bounds(-reach, reach)
    options = {"maxiter": _STEPS_A_ROUND, "maxls": 6, "gtol": 0.01, "ftol": 0}
    found = optimize.minimize(
        downhill, 0 * theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return theta + spread @ found.x


def fit_jointly(sites: Sites, priors: Priors) -> JointFit:
    """Climb to the mode in rounds, each in the coordinates that the information makes round."""
    order = np.argsort(-sites.counts.sum(axis=(0, 1)), kind="stable")
    sites = sites._replace(counts=sites.counts[..., order], size=sites.size[:, order])
    with one_blas_thread():
        function, theta = LogPosterior(sites, priors), _start(sites)
        earlier_gain = np.inf
        for _ in range(_ROUNDS):
            spread = function.spread(theta)
            gain = ((function(theta)[1] @ spread) ** 2).sum() / 2
            has_stalled = earlier_gain / 2 < gain < _NEAR_ENOUGH
            if gain < _NO_GAIN or has_stalled:
                break
            theta, earlier_gain = _climbed(function, theta, spread), gain
    parameters = Parameters.of(theta, sites.counts.shape[2])
    return JointFit(parameters, np.argsort(order), spread, converged=bool(gain < _NEAR_ENOUGH))
