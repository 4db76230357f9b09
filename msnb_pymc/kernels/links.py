"""From a model's linear predictors to a block's transition rows, and back for the gradient.

This is all that tells the models apart. The predictors of the chain are in the logit rows; on
the way back D_P01 and D_P10 become derivatives by them.
"""

import numpy as np

from . import block
from .block import D_LOG_RATE, D_P01, D_P10, LOG_RATE, P00, P01, P10, P11
from .jit import inline, routine
from .simd import Vec, load, store, where
from .special import logistic

# No zero state; logit P(zero state) = tau * log-rate; = Z gamma; logit p01 and p10 = Z gamma;
# per-unit p01 and p10 as parameters; per-unit p01 and p10 integrated over a grid.
NONE, TAU, GAMMA, REGRESSION, SAMPLED, INTEGRATED = range(6)


@inline
def set_forgetful(work: np.ndarray, t: int, logit_zero: Vec) -> None:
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


@inline
def set_first(work: np.ndarray, stationary: bool) -> tuple[Vec, Vec]:
    """Replace period 0's moves by the first state's distribution. Returns 1 - p01 and 1 - p10."""
    p01, p10, p00 = load(work, P01, 0), load(work, P10, 0), load(work, P00, 0)
    if stationary:
        store(p01 / (p01 + p10), work, P01, 0)
        store(p10 / (p01 + p10), work, P00, 0)
    else:
        store(0.5, work, P01, 0)
        store(0.5, work, P00, 0)
    return p00, load(work, P11, 0)


@routine
def pull_moves(work: np.ndarray, stationary: bool, p00: Vec, p11: Vec) -> None:
    """Derivatives by the logits of p01 and p10. `p00` and `p11` are from `set_first`."""
    first = load(work, D_P01, 0) * load(work, P01, 0) * load(work, P00, 0) * (1.0 * stationary)
    store(first * p00, work, D_P01, 0)
    store(0.0 - first * p11, work, D_P10, 0)
    for t in range(1, work.shape[1]):
        store(load(work, D_P01, t) * load(work, P01, t) * load(work, P00, t), work, D_P01, t)
        store(load(work, D_P10, t) * load(work, P10, t) * load(work, P11, t), work, D_P10, t)


@routine
def conditional(
    work: np.ndarray,
    link: int,
    nodes: np.ndarray,
    alpha: Vec,
    tau: float,
    effect: Vec,
    backward: int,
) -> Vec:
    """The block's log-likelihood given the unit effect.

    For the zero-inflated links D_P01 comes back as the derivative by the logit of the zero state,
    and for TAU D_P10 as the derivative by tau.
    """
    total = block.emit(work, alpha, effect, link != NONE)
    if link == NONE:
        return total
    if link == INTEGRATED:
        return total + block.grid(work, nodes, backward)
    if link == TAU:
        for t in range(work.shape[1]):
            set_forgetful(work, t, tau * (load(work, LOG_RATE, t) + effect))
    total += block.chain(work, backward)
    if backward == block.GRADIENT and link in (TAU, GAMMA):
        for t in range(work.shape[1]):
            surprise = load(work, P01, t) - load(work, block.STATE, t)
            slope = where(block.is_given(work, t), 0.0, surprise)
            store(slope, work, D_P01, t)
            if link == TAU:
                store(load(work, D_LOG_RATE, t) + tau * slope, work, D_LOG_RATE, t)
                store(slope * (load(work, LOG_RATE, t) + effect), work, D_P10, t)
    return total
