"""Posterior draws by nutpie's NUTS.

With the usual priors the sampler calls the cached, compiled log posterior directly, in coordinates
whitened by the curvature at the mode: no graph is built and nothing is compiled for a new panel.
On a large panel it calls it through Python, so that threads can share each gradient; so too with
groups or wandering. Priors that only PyMC can evaluate go through the factory's model. The
posterior is the same.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc
from scipy.special import expit

from ... import limits, progress
from ...kernels import density
from ...models.model import Model
from .. import budget
from ..estimate import Estimate, from_variables
from ..grouped.anchor import Anchor, find_anchor
from ..optimisers import objectives
from ..optimisers.modes import Frame, lower_root
from ..settings import Settings, cores
from .convergence import ESS_LIMIT, RHAT_LIMIT, rhat_and_ess
from .profiles import is_about_normal

_TUNE_WHITENED, _TUNE = 150, 500
_TARGET_ACCEPT, _CAUTIOUS_ACCEPT = 0.8, 0.95
# Steps that are exact for a normal posterior can be long, but they seldom reach a heavy tail. Three
# of this size just make a U-turn; left to grow, they would only flip each draw about the centre.
_NORMAL_STEPS: dict[str, Any] = {"exact_normal_trajectory": True, "max_step_size": 1.2}
_MANY_PARAMETERS = 8  # with fewer, ordinary steps are nearly as long, and better in the tails
_RIVAL_MODE = 5.0  # chains also start at modes this few log units below the best
_WEIGHTY_MODE = 7.0  # a wide one this far below can still hold a share of the posterior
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
type _Runner = Callable[[Estimate | None, Settings, int], Estimate]  # after any earlier run


def _starter(frame: Frame) -> Callable[[int], np.ndarray]:
    shared, top = len(frame.centre), frame.summits[0].value
    starts = [summit.x for summit in frame.summits if summit.value > top - _RIVAL_MODE]

    def initial_point(seed: int | None) -> np.ndarray:
        rng = np.random.default_rng(seed)
        x = starts[rng.integers(len(starts))].copy()
        x[:shared] = frame.whiten(x[:shared])
        return x + rng.uniform(-2, 2, len(x))  # wider than the posterior, as R-hat needs

    return initial_point


def _through_python(posterior: objectives.Objective, frame: Frame) -> Any:
    shared, size = len(frame.centre), len(frame.summits[0].x)

    def logp(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = posterior(np.append(frame.centre + frame.root @ x[:shared], x[shared:]))
        gradient[:shared] = gradient[:shared] @ frame.root
        return (value if value > objectives.OVERFLOWED else -np.inf), gradient

    return from_pyfunc(
        size,
        make_logp_fn=lambda: logp,
        make_expand_fn=lambda *_: lambda x: {"x": np.array(x)},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["x"],
        make_initial_point_fn=_starter(frame),
    )


def _compiled(target: density.Target, frame: Frame) -> CompiledPyMCModel:
    size = len(frame.summits[0].x)
    logp, expand = density.c_functions()
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=_starter(frame),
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


def _trace(
    compiled: Any, settings: Settings, tune: int, steps: dict[str, Any], title: str
) -> tuple[_Arrays, _Arrays]:
    """Return the draws and the sampler's statistics. `steps` are nutpie's options for its steps.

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
        save_warmup=False,
        progress_bar=False,
        progress_callback=count,
        return_raw_trace=True,
        blocking=False,
        **steps,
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


class _Try(NamedTuple):
    settings: Settings
    thin: int


def _next_try(model: Model, settings: Settings, last: Estimate) -> _Try | None:
    """Another run, if the last went badly and the user left it to us.

    A zero part that the data barely inform has a posterior with walls and long arms, which smaller
    steps and longer chains usually get through. Chains are lengthened only where that is cheap.
    """
    diverged = settings.target_accept is None and last.stats["diverging"].any()
    unmixed = False
    if settings.tune is None and settings.chains * settings.draws >= 5 * ESS_LIMIT:
        rhat, ess = rhat_and_ess(model.parameters.to_user(last.theta))
        unmixed = not (rhat.max() <= RHAT_LIMIT and ess.min() >= ESS_LIMIT)
    thin = budget.thinning(model, settings.draws) if unmixed else 1
    if not (diverged or unmixed):
        return None
    accept = settings.target_accept or _CAUTIOUS_ACCEPT
    tune = settings.tune or _TUNE
    return _Try(replace(settings, sampler="nuts", tune=tune, target_accept=accept), thin)


def _frame_of_draws(first: Estimate, frame: Frame) -> Frame:
    """Whitened by the spread that a first run found, which the curvature at a mode can miss."""
    draws = first.theta.reshape(-1, len(frame.centre))
    covariance = 0.95 * np.cov(draws.T) + 0.05 * frame.root @ frame.root.T
    return frame._replace(centre=draws.mean(axis=0), root=np.linalg.cholesky(covariance))


def _run(
    model: Model,
    compiled: Any,
    frame: Frame | None,
    settings: Settings,
    thin: int = 1,
    is_normal: bool = False,
    anchor: Anchor | None = None,
) -> Estimate:
    """`frame` and `anchor` are those of `compiled`, which without a frame is the PyMC model."""
    easy = frame is not None and not model.samples_transitions
    tune = settings.tune or (_TUNE_WHITENED if easy else _TUNE)
    accept = settings.target_accept or _TARGET_ACCEPT
    longer = replace(settings, draws=settings.draws * thin)
    steps = {"target_accept": accept} | (_NORMAL_STEPS if is_normal else {})
    draws, stats = _trace(compiled, longer, tune, steps, model.spec.title)
    diverging = stats["diverging"].reshape(settings.chains, -1, thin).any(axis=-1)
    draws, stats = ({name: v[:, ::thin] for name, v in part.items()} for part in (draws, stats))
    if frame is None:
        whole, moves = from_variables(model, draws)
    else:
        points, size = draws["x"], model.parameters.size
        points[..., :size] = frame.centre + points[..., :size] @ frame.root.T
        points = points if anchor is None else np.array([anchor.natural(one) for one in points])
        whole, own = np.split(points, [size + model.levels.size], axis=-1)
        moves = expit(own).reshape(*own.shape[:2], 2, -1) if own.size else None
    info = {"tune": tune, "target_accept": accept, "thin": thin}
    return Estimate.of(model, whole, moves=moves, stats=stats | {"diverging": diverging}, info=info)


def _unvisited(model: Model, frame: Frame, estimate: Estimate) -> list[str]:
    """The parameters in which a rival mode lies well outside all draws. R-hat cannot see that."""
    draws, top = estimate.theta.reshape(-1, len(frame.centre)), frame.summits[0].value
    rivals = np.array([x[: draws.shape[1]] for v, x in frame.summits if v > top - _WEIGHTY_MODE])
    low, high = draws.min(axis=0), draws.max(axis=0)
    beyond = np.maximum(low - rivals, rivals - high) > (high - low) / 2
    return [
        name for name, far in zip(model.parameters.names, beyond.any(axis=0), strict=True) if far
    ]


def _with_retries(model: Model, settings: Settings, run: _Runner) -> Estimate:
    """Smaller steps can reach an arm that the first run missed, and then need longer chains too."""
    estimate = run(None, settings, 1)
    if again := _next_try(model, settings, estimate):
        estimate = run(estimate, *again)
        if again.thin == 1 and (again := _next_try(model, settings, estimate)) and again.thin > 1:
            estimate = run(estimate, *again)
    return estimate


def _suits_normal_steps(model: Model, target: density.Target, frame: Frame) -> bool:
    if model.samples_transitions or model.parameters.size < _MANY_PARAMETERS:
        return False
    return is_about_normal(objectives.posterior(target), frame)


def sample(model: Model, target: density.Target, frame: Frame, settings: Settings) -> Estimate:
    def run(earlier: Estimate | None, settings: Settings, thin: int) -> Estimate:
        own = frame if earlier is None else _frame_of_draws(earlier, frame)
        if budget.shards(target.data) > 1 or model.spec.wander:
            threads = -(-cores() // settings.chains)
            compiled = _through_python(objectives.posterior(target, threads), own)
        else:
            compiled = _compiled(target, own)
        is_normal = settings.target_accept is None and _suits_normal_steps(model, target, own)
        return _run(model, compiled, own, settings, thin, is_normal)

    last = _with_retries(model, settings, run)
    return replace(last, info=last.info | {"unvisited": _unvisited(model, frame, last)})


def sample_groups(model: Model, target: density.Target, settings: Settings) -> Estimate:
    """Return the shared parameters and the effects together, in the coordinates of an `Anchor`."""
    anchor, summits = find_anchor(model, target.data, target.priors)
    anchor.joint.use_threads(-(-cores() // settings.chains))
    frame = Frame(anchor.point[: model.parameters.size], lower_root(anchor.root), summits)

    def run(earlier: Estimate | None, settings: Settings, thin: int) -> Estimate:
        own = frame if earlier is None else _frame_of_draws(earlier, frame)
        return _run(model, _through_python(anchor, own), own, settings, thin, anchor=anchor)

    last = _with_retries(model, settings, run)
    return replace(last, info=last.info | {"unvisited": _unvisited(model, frame, last)})


def compile_graph(model: Model) -> Any:
    from ...models.pymc_form.graph import to_pymc

    return nutpie.compile_pymc_model(to_pymc(model))


def sample_graph(model: Model, graph: Any, settings: Settings) -> Estimate:
    return _with_retries(model, settings, lambda _, *how: _run(model, graph, None, *how))
