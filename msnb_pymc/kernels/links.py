"""The compiled side of each zero-state rule: from its predictors to the transition rows, and back.

A rule reads up to two predictors, in the rows FIRST and SECOND. On the way back, D_P01 and D_P10
become the derivatives by those.
"""

from typing import NamedTuple

import numpy as np

from . import block
from .block import D_LOG_RATE, D_P01, D_P10, FIRST, LOG_RATE, P00, P01, P10, P11, SECOND
from .jit import hot, inline
from .simd import Vec, load, splat, store, where
from .special import logistic, maximum

NONE = 0  # no zero state
TAU = 1  # the logit of the zero state is FIRST times the log-rate
GAMMA = 2  # it is FIRST
MOVES = 3  # FIRST and SECOND are the logits of p01 and p10
SAMPLED = 4  # the same, but they are parameters of each unit
INTEGRATED = 5  # each unit's p01 and p10 are integrated over a grid


class Link(NamedTuple):
    """What `conditional` reads of a block besides its rows."""

    code: int
    nodes: np.ndarray  # of the INTEGRATED link: see `block.grid`
    paths: np.ndarray
    totals: block.Totals


class Stays(NamedTuple):
    """Period 0's 1 - p01 and 1 - p10, whose rows are given over to the first state."""

    p00: Vec
    p11: Vec


@inline
def _set_forgetful(work: np.ndarray, t: int, logit_zero: Vec) -> None:
    zero, count = logistic(logit_zero)
    store(zero, work, P00, t)
    store(zero, work, P10, t)
    store(count, work, P01, t)
    store(count, work, P11, t)


@inline
def set_moves(work: np.ndarray, t: int, up: tuple[Vec, Vec], down: tuple[Vec, Vec]) -> None:
    """`up` is p01 with its complement, `down` p10 with its."""
    store(up[0], work, P01, t)
    store(up[1], work, P00, t)
    store(down[0], work, P10, t)
    store(down[1], work, P11, t)


@hot
def prepare(work: np.ndarray, code: int, stationary: bool, steady: bool) -> Stays:
    """Fill the transition rows that do not depend on the unit effect.

    With `steady`, FIRST and SECOND are the same in every period.
    """
    if code == GAMMA:
        for t in range(work.shape[1]):
            _set_forgetful(work, t, load(work, FIRST, t))
    if code != MOVES and code != SAMPLED:
        return Stays(splat(0.0), splat(0.0))
    up, down = logistic(load(work, FIRST, 0)), logistic(load(work, SECOND, 0))
    (p01, p00), (p10, p11) = up, down
    for t in range(work.shape[1]):
        if t and not steady:
            up, down = logistic(load(work, FIRST, t)), logistic(load(work, SECOND, t))
        set_moves(work, t, up, down)
    store(p01 / (p01 + p10) if stationary else splat(0.5), work, P01, 0)
    store(p10 / (p01 + p10) if stationary else splat(0.5), work, P00, 0)
    return Stays(p00, p11)


@hot
def conditional(work: np.ndarray, link: Link, effect: Vec, backward: int) -> Vec:
    """The block's log-likelihood given the unit effect."""
    total = block.emit(work, link.totals, effect, link.code != NONE, backward)
    if link.code == NONE:
        return total
    if link.code == INTEGRATED:
        return total + block.grid(work, link.nodes, link.paths, backward)
    if link.code == TAU:
        for t in range(work.shape[1]):
            _set_forgetful(work, t, load(work, FIRST, t) * (load(work, LOG_RATE, t) + effect))
    total += block.chain(work, backward)
    if backward == block.GRADIENT and link.code in (TAU, GAMMA):
        for t in range(work.shape[1]):
            surprise = load(work, P01, t) - load(work, block.STATE, t)
            by_logit = where(block.is_given(work, t), 0.0, surprise)
            store(by_logit, work, D_P01, t)
            if link.code == TAU:
                by_rate = load(work, D_LOG_RATE, t) + load(work, FIRST, t) * by_logit
                store(by_rate, work, D_LOG_RATE, t)
                store(by_logit * (load(work, LOG_RATE, t) + effect), work, D_P01, t)
    return total


@hot
def pull(work: np.ndarray, code: int, stationary: bool, stays: Stays) -> None:
    """The way back through `prepare`."""
    if code != MOVES and code != SAMPLED:
        return
    first = load(work, D_P01, 0) * load(work, P01, 0) * load(work, P00, 0) * (1.0 * stationary)
    store(first * stays.p00, work, D_P01, 0)
    store(0.0 - first * stays.p11, work, D_P10, 0)
    for t in range(1, work.shape[1]):
        store(load(work, D_P01, t) * load(work, P01, t) * load(work, P00, t), work, D_P01, t)
        store(load(work, D_P10, t) * load(work, P10, t) * load(work, P11, t), work, D_P10, t)


@inline
def steepness(work: np.ndarray, link: Link) -> Vec:
    """How far the logits of the states move when the unit effect moves by 1."""
    tau = load(work, FIRST, 0)
    return maximum(tau, 0.0 - tau) if link.code == TAU else splat(0.0)


@inline
def is_concave(link: Link) -> bool:
    """Whether the log-likelihood is concave in the unit effect."""
    return link.code == NONE
