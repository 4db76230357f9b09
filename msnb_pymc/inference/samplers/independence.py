"""Posterior draws by independence Metropolis-Hastings.

Each step proposes a point from one fixed distribution, and accepts it by the ratio of importance
weights. So the chain has exactly the posterior as its law, whatever the proposal. A step takes one
likelihood and no gradient, and since no proposal depends on the chain, all cores work on them at
once. A poor proposal makes a chain stick, or miss a region for long; `sample` looks for both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...kernels.density import Target
from ...models.model import Model
from ..estimate import Estimate
from ..optimisers import objectives
from ..optimisers.modes import Frame
from ..optimisers.search import Summit
from ..settings import Settings
from .convergence import ESS_LIMIT, RHAT_LIMIT, rhat_and_ess
from .profiles import NoProfile, profile
from .proposal import Proposal

_PILOT = 200  # warm-up steps over all chains
_LEAST_EFFICIENCY = 0.4
_HEAVIEST = np.log(50.0)  # times the mean weight: a chain would stay there about as many steps
# Points this far below the mode must be within reach: on a profile, and at a mode of any width.
_ON_A_TAIL, _AT_A_MODE = 9.0, 25.0
_WANTED_ESS, _LEAST_ESS = 0.55, 0.3  # for each draw
_MOST_THINNING = 4


class PoorProposal(Exception):
    """Its text is the reason, in words for a user. `leads` are points that may lead to a mode."""

    def __init__(self, reason: str, *leads: np.ndarray) -> None:
        super().__init__(reason)
        self.leads = leads


class _Points(NamedTuple):
    """Proposed points, as (chain, step, ...)."""

    theta: np.ndarray
    log_posterior: np.ndarray
    log_weight: np.ndarray
    log_uniform: np.ndarray  # decides the step's acceptance

    def then(self, more: "_Points") -> "_Points":
        return _Points(*(np.concatenate(pair, axis=1) for pair in zip(self, more, strict=True)))


type _Proposer = Callable[[int, float], _Points]


def _proposer(target: Target, proposal: Proposal, settings: Settings, title: str) -> _Proposer:
    values, rng = objectives.posterior_values(target), np.random.default_rng([settings.seed, 0])

    def propose(steps: int, widen: float) -> _Points:
        shape = (settings.chains, steps)
        theta = proposal.draw(settings.chains * steps, rng, widen)
        log_posterior = values(theta, f"Sampling {title}")
        return _Points(
            theta.reshape(*shape, -1),
            log_posterior.reshape(shape),
            (log_posterior - proposal.log_density(theta)).reshape(shape),
            -rng.exponential(size=shape),
        )

    return propose


def run_chains(log_weight: np.ndarray, log_uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which point each chain is at after each step, and that step's chance of acceptance.

    All are (chain, step), and a chain starts at its point 0.
    """
    at, chance = np.zeros(log_weight.shape, dtype=int), np.ones(log_weight.shape)
    current = log_weight[:, 0]
    for step in range(1, log_weight.shape[1]):
        with np.errstate(invalid="ignore"):  # from one impossible point to another
            log_ratio = np.nan_to_num(log_weight[:, step] - current, nan=0.0).clip(max=0)
        accepted = log_uniform[:, step] < log_ratio
        at[:, step], chance[:, step] = np.where(accepted, step, at[:, step - 1]), np.exp(log_ratio)
        current = np.where(accepted, log_weight[:, step], current)
    return at, chance


def _log_mean(log_weight: np.ndarray) -> float:
    return float(logsumexp(log_weight) - np.log(log_weight.size))


def _check_weights(log_weight: np.ndarray) -> None:
    efficiency = np.exp(2 * _log_mean(log_weight) - _log_mean(2 * log_weight))
    if not efficiency >= _LEAST_EFFICIENCY:
        raise PoorProposal("the posterior is too far from normal")
    if log_weight.max() - _log_mean(log_weight) > _HEAVIEST:
        raise PoorProposal("the posterior has a tail that the proposal seldom reaches")


def _is_missed(points: list[Summit], floor: float, proposal: Proposal, log_mean: float) -> bool:
    """Whether a point whose log posterior is above `floor` would have too heavy a weight."""
    values = np.array([point.value for point in points])
    log_weight = values - proposal.log_density(np.array([point.x for point in points]))
    return bool(((values > floor) & (log_weight - log_mean > _HEAVIEST)).any())


def _kept(points: _Points, draws: int, thin: int) -> Estimate:
    """The statistics have NUTS's names, so that code that reads them need not ask."""
    at, chance = run_chains(points.log_weight, points.log_uniform)
    steps = np.arange(at.shape[1] - 1, -1, -thin)[:draws][::-1]
    chosen, shape = (np.arange(len(at))[:, None], at[:, steps]), (len(at), draws)
    stats = {
        "diverging": np.zeros(shape, dtype=bool),
        "energy": -points.log_posterior[chosen],
        "step_size": np.full(shape, np.nan),
        "n_steps": np.full(shape, thin, dtype=np.uint64),
        "depth": np.zeros(shape, dtype=np.uint64),
        "maxdepth_reached": np.zeros(shape, dtype=bool),
        "mean_tree_accept": chance[:, steps],
    }
    info = {"tune": at.shape[1] - 1 - draws * thin, "target_accept": None, "thin": thin}
    return Estimate(points.theta[chosen], None, stats, info=info)


def sample(model: Model, target: Target, frame: Frame, settings: Settings) -> Estimate:
    """Chains start from twice the proposal's width, and are lengthened until they mix well.

    Raises
    ------
    PoorProposal
        If NUTS should be used instead.
    """
    posterior, profiles = objectives.posterior(target), []
    for j, name in enumerate(model.parameters.names):
        try:
            profiles.append(profile(posterior, frame, j))
        except NoProfile as end:
            reason = f"the posterior has a second mode or a flat tail in {name}"
            raise PoorProposal(reason, end.point) from end
    proposal = Proposal.of(frame, profiles)
    propose = _proposer(target, proposal, settings, model.spec.title)
    warm_up = propose(max(settings.tune or 0, -(-_PILOT // settings.chains), 10), 1.0)
    _check_weights(warm_up.log_weight)
    top, log_mean = frame.summits[0].value, _log_mean(warm_up.log_weight)
    if _is_missed(frame.summits, top - _AT_A_MODE, proposal, log_mean):
        raise PoorProposal("the posterior has a second mode")
    for name, found in zip(model.parameters.names, profiles, strict=True):
        if _is_missed(found.visited, top - _ON_A_TAIL, proposal, log_mean):
            raise PoorProposal(f"the posterior has a heavy, curved tail in {name}")
    points, size = propose(1, 2.0).then(warm_up), settings.chains * settings.draws
    for thin in range(1, _MOST_THINNING + 1):
        points = points.then(propose(settings.draws, 1.0))
        _check_weights(points.log_weight[:, 1:])
        estimate = _kept(points, settings.draws, thin)
        rhat, ess = rhat_and_ess(estimate.theta)
        agree = rhat.max() <= RHAT_LIMIT or size < 5 * ESS_LIMIT
        enough = _WANTED_ESS if thin < _MOST_THINNING else _LEAST_ESS
        if agree and ess.min() >= enough * size:
            return estimate
    raise PoorProposal("its chains mixed slowly")
