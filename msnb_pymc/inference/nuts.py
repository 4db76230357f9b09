"""Posterior draws by nutpie's NUTS.

With the usual priors the sampler calls the cached, compiled log posterior directly, in coordinates
whitened by the curvature at the mode: no graph is built and nothing is compiled for a new panel.
Priors that only PyMC can evaluate go through the factory's model. The posterior is the same.
"""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel
from scipy.special import expit

from .. import progress
from ..data import limits
from ..kernels import density
from ..models.model import Model
from ..process import one_blas_thread
from . import budget, search
from .result import Estimate, from_variables
from .settings import Settings, cores
from .summary import ESS_LIMIT, RHAT_LIMIT, rhat_and_ess

_TUNE_WHITENED, _TUNE = 150, 500
_TARGET_ACCEPT, _CAUTIOUS_ACCEPT = 0.8, 0.95
_RIVAL_MODE = 5.0  # chains also start at modes this few log units below the best
_STATS = (
    "diverging",
    "energy",
    "step_size",
    "n_steps",
    "depth",
    "maxdepth_reached",
    "mean_tree_accept",
)

type _Arrays = dict[str, np.ndarray]


class _Frame(NamedTuple):
    """The shared parameters are ``centre + root @ x``. Chains begin near one of `starts`."""

    centre: np.ndarray
    root: np.ndarray
    starts: list[np.ndarray]


def target_of(model: Model, priors: np.ndarray) -> density.Target:
    blocks = model.blocks_with_sampled_transitions if model.samples_transitions else model.blocks
    return density.Target(blocks, priors, np.array(model.priors.shapes, dtype=float))


def _frame_at_mode(model: Model, target: density.Target) -> _Frame:
    shared, basis = model.parameters.size, search.orthonormal_basis(model)
    own = np.zeros(2 * len(model.start) * model.samples_transitions)
    function = search.objective(density.log_posterior, target)

    def whitened(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(np.append(basis @ x[:shared], x[shared:]))
        gradient[:shared] = gradient[:shared] @ basis
        return value, gradient

    modes = [search.climb(whitened, np.append(x, own)) for x in search.starts(model, basis)]
    top, best = max(modes, key=lambda mode: mode.value)
    search.check_reached(top)
    values, vectors = np.linalg.eigh(search.curvature(whitened, best, shared))
    covariance = vectors / values.clip(1e-2, 1e12) @ vectors.T
    root = np.linalg.qr((basis @ np.linalg.cholesky(covariance)).T, mode="r").T
    rivals = [np.append(basis @ x[:shared], x[shared:]) for v, x in modes if v > top - _RIVAL_MODE]
    return _Frame(basis @ best[:shared], np.ascontiguousarray(root), rivals)


def _compiled(target: density.Target, frame: _Frame) -> CompiledPyMCModel:
    shared, size = len(frame.centre), len(frame.starts[0])

    def initial_point(seed: int | None) -> np.ndarray:
        rng = np.random.default_rng(seed)
        x = frame.starts[rng.integers(len(frame.starts))].copy()
        x[:shared] = np.linalg.solve(frame.root, x[:shared] - frame.centre)
        return x + rng.uniform(-2, 2, size)  # wider than the posterior, as R-hat needs

    logp, expand = density.c_functions()
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=initial_point,
        shared_data={},
        shared_var_keys={},
        user_data=density.pointer_table(target, frame.centre, frame.root),
        n_expanded=size,
        shape_info=(["x"], [slice(0, size)], [(size,)]),
        logp_func=(target, frame),  # keeps the arrays behind the pointers alive
        expand_func=None,
        _n_dim=size,
        _shapes={"x": (size,)},
        _coords={},
    )


def _arrays(chains: list[Any], length: int, names: tuple[str, ...] | None = None) -> _Arrays:
    """The last `length` rows of each chain's Arrow table, as (chain, draw, ...)."""
    tables = [pyarrow.record_batch(chain)[-length:] for chain in chains]

    def values(column: Any) -> np.ndarray:
        if pyarrow.types.is_nested(column.type):
            return column.flatten().to_numpy().reshape(length, -1)
        return column.to_numpy(zero_copy_only=False)

    return {
        name: np.stack([values(t[name]) for t in tables])
        for name in names or tables[0].schema.names
    }


def _run(
    compiled: Any, settings: Settings, tune: int, accept: float, title: str
) -> tuple[_Arrays, _Arrays]:
    """The draws and the sampler's statistics.

    nutpie's own blocking call would answer Ctrl-C with a partial trace.
    """
    finished = 0
    values = settings.chains * (tune + settings.draws) * (compiled.n_dim + len(_STATS))
    limits.check("values in the trace", values, limits.TRACE_VALUES, "Use fewer --draws.")

    def count(chains: list[Any]) -> None:
        nonlocal finished
        finished = sum(chain.finished_draws for chain in chains)

    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=tune,
        chains=settings.chains,
        cores=min(settings.chains, cores()),
        seed=settings.seed,
        target_accept=accept,
        save_warmup=False,
        progress_bar=False,
        progress_callback=count,
        return_raw_trace=True,
        blocking=False,
    )
    with progress.task(f"Sampling {title}", settings.chains * (tune + settings.draws)) as update:
        while True:
            try:
                draws, stats = sampler.wait(timeout=0.2).get_arrow_trace()
                return _arrays(draws, settings.draws), _arrays(stats, settings.draws, _STATS)
            except TimeoutError:
                update(finished)
            except KeyboardInterrupt:
                sampler.cancel()
                raise


def _second_try(model: Model, settings: Settings, first: Estimate) -> tuple[Settings, int] | None:
    """Settings and thinning for another run, if the first went badly and the user left it to us.

    A zero part that the data barely inform has a posterior with walls and long arms, which smaller
    steps and longer chains usually get through. Chains are lengthened only where that is cheap.
    """
    diverged = settings.target_accept is None and first.stats["diverging"].any()
    unmixed = False
    if settings.tune is None and settings.chains * settings.draws >= 5 * ESS_LIMIT:
        rhat, ess = rhat_and_ess(model.parameters.to_user(first.theta))
        unmixed = not (rhat.max() <= RHAT_LIMIT and ess.min() >= ESS_LIMIT)
    thin = budget.thinning(model, settings.draws) if unmixed else 1
    if not (diverged or unmixed):
        return None
    accept = settings.target_accept or _CAUTIOUS_ACCEPT
    return replace(settings, tune=settings.tune or _TUNE, target_accept=accept), thin


def _frame_of_draws(first: Estimate, frame: _Frame) -> _Frame:
    """Whitened by the spread that a first run found, which the curvature at a mode can miss."""
    draws = first.theta.reshape(-1, len(frame.centre))
    covariance = 0.95 * np.cov(draws.T) + 0.05 * frame.root @ frame.root.T
    return frame._replace(centre=draws.mean(axis=0), root=np.linalg.cholesky(covariance))


def sample(model: Model, settings: Settings) -> Estimate:
    """The time recorded covers the search for the mode, warm-up, and any second run."""
    priors, shared, frame = model.priors.table(), model.parameters.size, None
    if priors is None:
        from ..models.graph import to_pymc

        graph = nutpie.compile_pymc_model(to_pymc(model))
    else:
        target = target_of(model, priors)
        density.c_functions()  # both are loaded, or compiled, before the clock starts
        density.log_posterior(target._replace(data=model.blocks), *np.zeros((2, shared)))

    def run(settings: Settings, thin: int, frame: _Frame | None) -> Estimate:
        easy = frame is not None and not model.samples_transitions
        tune = settings.tune or (_TUNE_WHITENED if easy else _TUNE)
        accept = settings.target_accept or _TARGET_ACCEPT
        longer = replace(settings, draws=settings.draws * thin)
        compiled = graph if frame is None else _compiled(target, frame)
        draws, stats = _run(compiled, longer, tune, accept, model.spec.title)
        diverging = stats["diverging"].reshape(settings.chains, -1, thin).any(axis=-1)
        draws, stats = ({name: v[:, ::thin] for name, v in part.items()} for part in (draws, stats))
        if frame is None:
            theta, moves = from_variables(model, draws)
        else:
            x = draws["x"]
            theta = frame.centre + x[..., :shared] @ frame.root.T
            moves = (
                expit(x[..., shared:]).reshape(*x.shape[:2], 2, -1)
                if x.shape[-1] > shared
                else None
            )
        info = {"tune": tune, "target_accept": accept, "thin": thin}
        return Estimate(theta, moves, stats | {"diverging": diverging}, info=info)

    with one_blas_thread():
        began = time.perf_counter()
        if priors is not None:
            frame = _frame_at_mode(model, target)
        estimate = run(settings, 1, frame)
        if again := _second_try(model, settings, estimate):
            estimate = run(*again, frame and _frame_of_draws(estimate, frame))
    return replace(estimate, info=estimate.info | {"seconds": time.perf_counter() - began})
