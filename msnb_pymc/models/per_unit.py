"""What one value of the shared parameters implies for each unit, given that unit's counts."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..kernels import layout, regression, replicates, tracking
from ..kernels.simd import LANES
from ..maths import codes, emission, markov
from ..maths.markov import stationary
from .composition import Process
from .model import Draws, Model

_NOT_MADE = np.zeros(0)
_NO_STATES, _NO_UNIFORMS = np.zeros((0, 0, LANES)), np.zeros((0, 0, 0, LANES))


class UnitValues(NamedTuple):
    """The rows of `regression.per_unit`, each (unit) or (draw, unit)."""

    log_likelihood: np.ndarray
    effect: np.ndarray  # a draw, with a last axis of periods if it wanders; the rest are given that
    node_p01: np.ndarray = _NOT_MADE  # a node of the grid, drawn by weight
    node_p10: np.ndarray = _NOT_MADE
    mean_p01: np.ndarray = _NOT_MADE
    mean_p10: np.ndarray = _NOT_MADE
    mean_stationary: np.ndarray = _NOT_MADE


def random_numbers(model: Model, draws: int, rng: np.random.Generator) -> np.ndarray:
    """What `evaluate` needs for each of `draws` draws."""
    units, periods = model.coded.shape
    each = 2 + 2 * periods if model.spec.wander else 3
    numbers = rng.random((draws, each, layout.blocks_for(units), LANES))
    return np.ascontiguousarray(np.roll(numbers, 1, axis=1).swapaxes(1, 2))


def evaluate(
    model: Model,
    theta: np.ndarray,
    *,
    moves: np.ndarray | None = None,
    uniforms: np.ndarray = _NO_UNIFORMS,
    states: np.ndarray = _NO_STATES,
    fine: bool = False,
    tilted: bool = False,
) -> UnitValues:
    """For one `theta` or rows of them. Each draw's smoothed states are added to `states`.

    `moves` are sampled values of p01 and p10, shaped (..., 2, unit); without them those are
    integrated out. The draws and grid means are made only with `uniforms`, from `random_numbers`.
    With `tilted` the unit effect's prior has the mean σ².
    """
    blocks, units = model.blocks, len(model.start)
    thetas = np.array(theta, dtype=float, ndmin=2, order="C")
    shifts = tilted * model.parameters.sigma(thetas) ** 2
    if moves is not None:
        blocks = model.blocks_with_sampled_transitions
        moves = moves.reshape(len(thetas), 2, units)
        thetas = np.hstack([thetas, logit(moves.clip(1e-300, 1 - 1e-16)).reshape(len(thetas), -1)])
    elif fine:
        blocks = model.blocks_on(model.nodes(fine))
    packed = regression.per_unit(blocks, thetas, shifts, uniforms, states)
    rows = packed.reshape(*packed.shape[:2], -1)[..., :units].swapaxes(0, 1)
    rows[regression.LOG_LIKELIHOOD] -= model.log_factorials
    if moves is not None and uniforms.size:
        p01, p10 = moves.swapaxes(0, 1)
        of_grid = slice(regression.NODE_P01, regression.PATH_START)
        rows[of_grid] = p01, p10, p01, p10, stationary(p01, p10)
    values, path = list(rows[: regression.PATH_START]), rows[regression.PATH_START :]
    if len(path):  # before a unit's start it keeps its first level
        since_start = (np.arange(len(path)) - model.start[:, None]).clip(0)
        values[regression.EFFECT] = np.take_along_axis(
            np.moveaxis(path, 0, -1), since_start[None], -1
        )
    return UnitValues(*(part if np.ndim(theta) == 2 else part[0] for part in values))


def log_likelihood(model: Model, theta: np.ndarray) -> np.ndarray:
    """Each unit's, with states, transition probabilities and unit effect integrated out."""
    return evaluate(model, theta).log_likelihood


def smoothed(model: Model, theta: np.ndarray, moves: np.ndarray | None = None) -> np.ndarray:
    """P(count state | Y) as (unit, period), averaged over the rows of `theta`."""
    total = np.zeros(model.blocks.counts.shape)
    evaluate(model, theta, moves=moves, states=total)
    return layout.unpack(total, model.start) / len(np.atleast_2d(theta))


def _draws_last(values: np.ndarray) -> np.ndarray:
    values = layout.compact(values).transpose(1, 2, 0)
    return np.array(np.broadcast_to(values, (*values.shape[:2], LANES)), float, order="C")


def track_units(model: Model, theta: np.ndarray, units: slice, uniforms: np.ndarray) -> np.ndarray:
    """`tracking.track` for up to LANES draws, as (row, period, draw, unit)."""
    lanes = np.resize(theta, (LANES, theta.shape[1]))
    counts, cells = np.array(model.coded[units]), model.panel.cells.at(units)
    log_rate, alpha, chain = model.process(Draws.shared(lanes, len(counts)), cells)
    inputs = tracking.Cells(*map(_draws_last, (log_rate, alpha, *chain)))
    shared = np.array([model.parameters.sigma(lanes), model.parameters.tau(lanes)])
    start, link = model.start[units], model.rule.link
    out = tracking.track(counts, start, inputs, link, model.nodes(), shared, uniforms)
    return out.transpose(2, 1, 3, 0)[:, :, : len(theta)]


def log_scores(model: Model, theta: np.ndarray) -> np.ndarray:
    """Score each row's count given its unit's earlier ones, as (draw, row used).

    Those of a unit add up to its `log_likelihood`.
    """
    units, periods = model.coded.shape
    uniforms = np.full((units, 1 + periods, LANES), 0.5)
    scores = track_units(model, theta, slice(None), uniforms)[tracking.LOG_SCORE]
    return model.panel.at_rows(scores.transpose(1, 2, 0))


def run_filter(model: Model, draws: Draws) -> tuple[Process, markov.Filtered]:
    process = model.process(draws)
    emitted = emission.log_emission(model.coded, process.log_rate, process.alpha)
    return process, markov.forward(process.chain, emitted, model.start)


def compacted(chain: markov.Chain) -> markov.Chain:
    """As `kernels.replicates` takes it."""
    return markov.Chain(*(np.array(layout.compact(part), float, order="C") for part in chain))


def sample_paths(model: Model, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """One path of states for each draw and unit, given the counts."""
    log_rate, alpha, chain = model.process(draws)
    quiet = np.exp(emission.log_zero(log_rate, alpha))
    uniforms = rng.random(log_rate.shape)
    return replicates.draw_paths(model.coded, model.start, quiet, compacted(chain), uniforms)


def _first_odds(model: Model, draws: Draws, first: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """What a given count in the `first` cells adds to the log odds of the count state."""
    process = model.process(draws)
    given = np.minimum(model.coded[first], codes.UNOBSERVED)
    alpha = np.broadcast_to(process.alpha, process.log_rate.shape)
    zero, count = emission.log_emission(given, process.log_rate[:, *first], alpha[:, *first])
    return count - zero


def leave_grid(model: Model, draws: Draws, rng: np.random.Generator) -> Draws:
    """Turn grid nodes, drawn by weight, into draws from the continuous posterior of p01 and p10.

    The grid integrates each path's probability exactly, so a path drawn at a drawn node is an
    exact posterior path. Given the path, p01 and p10 are Beta; the stationary start adds a factor
    for the first state, which is met by rejection.
    """
    paths = sample_paths(model, draws, rng)
    units, periods = paths.shape[1:]
    given = model.coded <= codes.GIVEN_ZERO
    moves = replicates.count_moves(paths, (np.arange(periods) > model.start[:, None]) & ~given)
    first = np.arange(units), model.start.clip(max=periods - 1)
    began = paths[:, *first]
    odds = _first_odds(model, draws, first) if model.spec.stationary else np.zeros(())
    (a01, b01), (a10, b10) = model.priors.shapes
    up, down = (a01 + moves[0, 1], b01 + moves[0, 0]), (a10 + moves[1, 0], b10 + moves[1, 1])
    p01, p10 = rng.beta(*up), rng.beta(*down)
    todo = np.full(p01.shape, model.spec.stationary)
    while todo.any():
        share = expit(logit(stationary(p01[todo], p10[todo]).clip(1e-300)) + odds[todo])
        todo[todo] = rng.random(share.shape) >= np.where(began[todo], share, 1 - share)
        p01[todo] = rng.beta(up[0][todo], up[1][todo])
        p10[todo] = rng.beta(down[0][todo], down[1][todo])
    return draws._replace(p01=p01, p10=p10)
