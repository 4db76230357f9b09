"""A block's likelihood with its wandering levels summed out."""

import math
from typing import NamedTuple

import numpy as np

from .. import links
from ..block import LOG_RATE, OUTPUTS, RATE
from ..effect import Integral
from ..jit import inline, routine
from ..simd import LANES, Vec, lane_sum, load, splat, store, where
from ..special import exp, log, maximum
from . import passes, paths, placement
from .hermite import MOST
from .passes import Block
from .placement import PATH, Prior


class Settings(NamedTuple):
    logit_rho_at: int  # its position among the parameters
    rule: int  # the position of the number of nodes in `hermite.SIZES`


class Room(NamedTuple):
    """The work space of the integral, with the arrays of a `Block`.

    Where no level wanders it is None, and costs no compilation.
    """

    settings: Settings
    line: np.ndarray
    cells: np.ndarray


@inline
def _uncleared(rows: int, width: int) -> np.ndarray:
    """Make work space as `block.scratch` does, without clearing it.

    Most of it is never touched, so clearing it would cost more than use.
    """
    size = rows * width * LANES
    raw = np.empty(size + 8)
    skip = (8 - np.intp(raw.ctypes.data) // 8 % 8) % 8
    return raw[skip : skip + size].reshape(rows, width, LANES)


@inline
def room(settings: Settings | None, periods: int) -> Room | None:
    if settings is None:
        return None
    line = _uncleared(placement.ROWS, periods)
    return Room(settings, line, _uncleared(periods + 2, passes.FIELDS * MOST))


@inline
def path_length(space: Room | None) -> int:
    return 0 if space is None else space.line.shape[1]


@inline
def put_path(space: Room | None, out: np.ndarray, b: int) -> None:
    """`out` is (period, block, lane)."""
    if space is not None:
        for t in range(len(out)):
            store(load(space.line, PATH, t), out, t, b)


@inline
def put_slope(space: Room | None, by_logit_rho: Vec, gradient: np.ndarray) -> None:
    if space is not None:
        gradient[space.settings.logit_rho_at] = lane_sum(by_logit_rho)


@routine
def _set_chain(work: np.ndarray, p01: Vec, p10: Vec, first: Vec) -> None:
    links.set_moves(work, 0, (first, 1.0 - first), (p10, 1.0 - p10))
    for t in range(1, work.shape[1]):
        links.set_moves(work, t, (p01, 1.0 - p01), (p10, 1.0 - p10))


@inline
def _grid_size(link: links.Link) -> int:
    return len(link.nodes) if link.code == links.INTEGRATED else 1


@inline
def _at_node(block: Block, link: links.Link, k: int) -> Vec:
    """`passes.forward` at node k of the grid of p01 and p10, with its weight; or with no grid."""
    log_weight, nodes = 0.0, link.nodes
    if link.code == links.INTEGRATED:
        _set_chain(block.work, splat(nodes[k, 0]), splat(nodes[k, 1]), splat(nodes[k, 2]))
        log_weight = math.log(nodes[k, 3])
    return passes.forward(block) + log_weight


@inline
def _over_grid(block: Block, link: links.Link) -> Vec:
    top, total = splat(-1e300), splat(0.0)
    for k in range(_grid_size(link)):
        value = _at_node(block, link, k)
        higher = maximum(top, value)
        top, total = higher, total * exp(top - higher) + exp(value - higher)
    return top + log(total)


@inline
def _choose_node(block: Block, link: links.Link, total: Vec, uniform: Vec) -> None:
    """Run each lane forward at one node of the grid, drawn by weight."""
    below, p01, p10, first = splat(0.0), splat(0.5), splat(0.5), splat(0.5)
    for k in range(len(link.nodes)):
        reached = below <= uniform
        p01, p10 = where(reached, link.nodes[k, 0], p01), where(reached, link.nodes[k, 1], p10)
        first = where(reached, link.nodes[k, 2], first)
        below += exp(_at_node(block, link, k) - total)
    _set_chain(block.work, p01, p10, first)
    passes.forward(block)


@routine
def integrate(
    work: np.ndarray,
    space: Room,
    link: links.Link,
    theta: np.ndarray,
    sigma: float,
    backward: int,
    uniforms: np.ndarray,
) -> Integral:
    """Integrate the levels out. With `backward`, the output rows are left averaged over them.

    Unless `uniforms`, which is (1 + period x 2, lane), is empty, a path is drawn into the row PATH
    and added to the rates.
    """
    odds = math.exp(theta[space.settings.logit_rho_at])
    prior = Prior(sigma, odds / (1.0 + odds), 1.0 / (1.0 + odds))
    outside, one = placement.place(work, space.line, link, prior), splat(1.0)
    if link.code == links.NONE or passes.forgets(link.code):
        for t in range(work.shape[1]):
            links.set_moves(work, t, (one, one), (one, one))
    block = Block(work, space.line, space.cells, link.code, space.settings.rule)
    known = passes.emit(block, backward > 0)
    total = _over_grid(block, link)
    by_sigma, by_rho = splat(0.0), splat(0.0)
    if backward:
        for row in range(OUTPUTS):
            for t in range(work.shape[1]):
                store(0.0, work, row, t)
        for k in range(_grid_size(link)):
            weight = exp(_at_node(block, link, k) - total) if _grid_size(link) > 1 else one
            own = passes.backward(block, prior, backward, weight)
            by_sigma, by_rho = by_sigma + own[0], by_rho + own[1]
    if len(uniforms):
        if link.code == links.INTEGRATED:
            _choose_node(block, link, total, load(uniforms, 0))
        paths.draw(block, uniforms[1:])
        for t in range(work.shape[1]):
            store(load(work, LOG_RATE, t) + load(space.line, PATH, t), work, LOG_RATE, t)
            store(load(work, RATE, t) * exp(load(space.line, PATH, t)), work, RATE, t)
    return Integral(outside + known + total, by_sigma, splat(0.0), by_rho)
