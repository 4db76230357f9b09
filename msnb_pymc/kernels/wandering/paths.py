"""A draw of each unit's levels given its counts, from the last period back to the first."""

import numpy as np

from .. import links
from ..block import P00, P01, P10, P11, SCALED
from ..jit import inline, routine
from ..simd import Vec, load, splat, store, where
from ..special import exp, log1p, maximum, minimum
from .hermite import ROOTS, SIZES
from .passes import BEFORE, Block, Pair, emission, log_term_at_mean, observed
from .placement import CORRELATION, FRESH, MEAN, PATH, SD

_REACH = 6.0  # standard deviations of the normal chain


@inline
def _arriving(block: Block, t: int, z: Vec) -> Pair:
    """Return the forward message between the nodes, from its coefficients."""
    size, c = SIZES[block.rule], load(block.line, CORRELATION, t)
    zero, count, earlier, polynomial = splat(0.0), splat(0.0), splat(0.0), splat(1.0)
    for n in range(size):
        if block.link != links.NONE:
            zero += polynomial * load(block.cells, t, BEFORE * size + n)
        count += polynomial * load(block.cells, t, (BEFORE + 1) * size + n)
        following = c * (z * polynomial - c * ROOTS[n] * earlier) * (1.0 / ROOTS[n + 1])
        earlier, polynomial = polynomial, following
    return Pair(maximum(zero, 0.0), maximum(count, 0.0))


@routine
def draw(block: Block, uniforms: np.ndarray) -> None:
    """After `forward`, fill the row PATH. `uniforms` is (period x 2, lane).

    Each level and state is chosen by weight from a lattice that is shifted at random, which makes
    the level a draw from a continuous distribution.
    """
    work, line, cells, size = block.work, block.line, block.cells, SIZES[block.rule]
    hand, step = work.shape[1] + 1, 2.0 * _REACH / size
    centre, width, onward = splat(0.0), splat(1.0), Pair(splat(1.0), splat(1.0))
    for t in range(work.shape[1] - 1, -1, -1):
        lowest, total = load(uniforms, 2 * t) * step - _REACH, splat(0.0)
        mean, sd, at_mean = load(line, MEAN, t), load(line, SD, t), log_term_at_mean(block, t)
        for k in range(size):
            noise = lowest + k * step
            z = centre + width * noise
            log_term = log1p(load(work, SCALED, t) * exp(minimum(mean + sd * z, 300.0)))
            emitted = emission(block, t, sd * z, log_term, at_mean)[0]
            after = observed(work, t, _arriving(block, t, z), emitted)[0]
            density = exp(-0.5 * noise * noise)
            store(total, cells, hand, 2 * k)
            total += density * after.zero * onward.zero
            store(total, cells, hand, 2 * k + 1)
            total += density * after.counting * onward.counting
        mark, z, counting = load(uniforms, 2 * t + 1) * total, centre, splat(1.0)
        for k in range(2 * size):
            reached = load(cells, hand, k) < mark
            z = where(reached, centre + width * (lowest + k // 2 * step), z)
            counting = where(reached, k % 2, counting)
        store(mean + sd * z, line, PATH, t)
        centre, width = load(line, CORRELATION, t) * z, load(line, FRESH, t)
        onward = Pair(
            where(counting > 0.0, load(work, P01, t), load(work, P00, t)),
            where(counting > 0.0, load(work, P11, t), load(work, P10, t)),
        )
