"""The log posterior of a regression panel, for optimisers and as a C function for NUTS."""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import cached, inline, kernel, versioned
from .regression import Blocks, value_and_gradient
from .simd import LANES

# Columns of the prior table, which has a row for each shared parameter. A half-normal or gamma
# prior is on the exponential of the parameter, and a beta prior on its logistic. The last two have
# their shapes, or shape and rate, in the first two columns.
LOCATION, SCALE, FAMILY = range(3)
NORMAL, HALF_NORMAL, GAMMA, BETA = range(4)
_DATA_ARRAYS = 10  # the first fields of `Blocks`
_ARRAYS = 14  # rows of `pointer_table` that hold an address and a shape; the last holds settings


class Target(NamedTuple):
    """All that the log posterior reads besides the parameters."""

    data: Blocks
    priors: np.ndarray  # (shared parameter, 3)
    shapes: np.ndarray  # (2, 2): the Beta priors of sampled p01 and p10


@inline
def _of_logit(x: float, a: float, b: float) -> tuple[float, float]:
    """Return the log density of the logit of a Beta(a, b) variable, and its slope."""
    small = math.exp(-abs(x))
    value = a * min(x, 0.0) - b * max(x, 0.0) - (a + b) * math.log(1.0 + small)
    return value, a - (a + b) * (1.0 if x > 0 else small) / (1.0 + small)


@inline
def _of_row(x: float, first: float, second: float, family: float) -> tuple[float, float]:
    if family == HALF_NORMAL:
        square = (math.exp(x) / second) ** 2
        return x - 0.5 * square, 1.0 - square
    if family == GAMMA:
        return first * x - second * math.exp(x), first - second * math.exp(x)
    if family == BETA:
        return _of_logit(x, first, second)
    z = (x - first) / second
    return -0.5 * z * z, -z / second


@kernel
def log_prior(
    priors: np.ndarray, shapes: np.ndarray, theta: np.ndarray, gradient: np.ndarray
) -> float:
    """Up to a constant. Its gradient is added to `gradient`. See `Target` for the others."""
    total, shared = 0.0, len(priors)
    for k in range(len(theta)):
        if k < shared:
            value, slope = _of_row(theta[k], priors[k, 0], priors[k, 1], priors[k, FAMILY])
        else:
            which = int(2 * (k - shared) >= len(theta) - shared)
            value, slope = _of_logit(theta[k], shapes[which, 0], shapes[which, 1])
        total += value
        gradient[k] += slope
    return total


@kernel
def log_posterior(target: Target, theta: np.ndarray, gradient: np.ndarray) -> float:
    """Up to a constant. The gradient is written to `gradient`."""
    total = value_and_gradient(target.data, theta, gradient)
    return total + log_prior(target.priors, target.shapes, theta, gradient)


def pointer_table(target: Target, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The addresses and sizes that `c_functions` read. The caller keeps the arrays alive.

    The sampler moves in coordinates x, with ``theta = centre + root @ x`` for the shared
    parameters. The data stay outside the compiled code, so one cached build serves every panel.
    """
    data = target.data
    assert data.wander is None
    table = np.zeros((_ARRAYS + 1, 5), dtype=np.int64)
    fields: tuple[Any, ...] = data
    arrays = (*fields[:_DATA_ARRAYS], target.priors, target.shapes, centre, root)
    for row, array in zip(table, arrays, strict=False):
        if not array.flags.c_contiguous or array.itemsize != 8:
            raise TypeError("The compiled density needs C-ordered arrays of 8-byte numbers.")
        row[: 1 + array.ndim] = array.ctypes.data, *array.shape
    table[_ARRAYS] = fields[_DATA_ARRAYS:-1]
    return table


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), emit


@inline
def _array(row: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return numba.carray(_pointer(row[0]), shape, np.float64)


@inline
def _matrix(row: np.ndarray) -> np.ndarray:
    return _array(row, (row[1], row[2]))


@inline
def _lanes(row: np.ndarray) -> np.ndarray:
    return _array(row, (row[1], row[2], LANES))


@inline
def _design(row: np.ndarray) -> np.ndarray:
    return _array(row, (row[1], row[2], row[3], LANES))


@inline
def _read_table(address: Any) -> tuple[Target, np.ndarray, np.ndarray]:
    table = numba.carray(address, (_ARRAYS + 1, 5), np.int64)
    settings = table[_ARRAYS]
    data = Blocks(
        counts=_lanes(table[0]),
        steady=_lanes(table[1]),
        varying=_design(table[2]),
        distinct=_lanes(table[3]),
        nodes=_matrix(table[4]),
        paths=_array(table[5], (table[5, 1],)),
        edges=numba.carray(_pointer(table[6, 0]), (table[6, 1], table[6, 2]), np.int64),
        positions=numba.carray(_pointer(table[7, 0]), table[7, 1], np.int64),
        members=_design(table[8]),
        group_places=numba.carray(_pointer(table[9, 0]), table[9, 1], np.int64),
        units=settings[0],
        link=settings[1],
        stationary=settings[2] != 0,
        log_alpha_at=settings[3],
        log_sigma_at=settings[4],
        wander=None,
    )
    target = Target(data, priors=_matrix(table[10]), shapes=_matrix(table[11]))
    return target, _array(table[12], (table[12, 1],)), _matrix(table[13])


@versioned
def _logp(size: int, position: Any, out: Any, logp: Any, table: Any) -> int:
    target, centre, root = _read_table(table)
    x, gradient = numba.carray(position, size), numba.carray(out, size)
    theta, shared = x.copy(), len(centre)
    for i in range(shared):  # root is lower triangular
        total = centre[i]
        for j in range(i + 1):
            total += root[i, j] * x[j]
        theta[i] = total
    logp[0] = log_posterior(target, theta, gradient)
    for j in range(shared):
        total = 0.0
        for i in range(j, shared):
            total += root[i, j] * gradient[i]
        gradient[j] = total
    check = logp[0]
    for i in range(len(gradient)):
        check += gradient[i]
    return 0 if math.isfinite(check) else 4  # a positive code is a divergence, not a failure


@versioned
def _expand(size: int, expanded: int, position: Any, out: Any, table: Any) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0


@functools.cache
def c_functions() -> tuple[Any, Any]:
    """The log density, and the copy of a draw into the trace, with nutpie's C signatures."""
    size, doubles = types.uint64, types.CPointer(types.float64)
    logp = types.int64(size, doubles, doubles, doubles, types.voidptr)
    expand = types.int64(size, size, doubles, doubles, types.voidptr)
    return (
        numba.cfunc(logp, **cached())(_logp),
        numba.cfunc(expand, **cached())(_expand),
    )
