"""The zero-state Markov switching negative binomial as a PyMC distribution."""

from typing import Any

import numba
import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant, Variable
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.op import RandomVariable

from ...errors import InputError, check_choice
from ...kernels import links
from ...kernels.jit import SOURCE_HASH
from ...kernels.series import draw_series
from ...maths import codes
from ...maths.emission import LARGEST_RATE
from ...maths.quadrature import NO_NODES, BetaShapes, transition_grid
from .op import ForwardBackward

_BUILT_IN = CheckAndRaise(
    InputError,
    "This model's lags were computed from its own counts, so it cannot observe other ones. Call "
    "the factory again on a table with the new counts.",
)


class _SeriesRV(RandomVariable):
    """One unit's counts, from log-rates, alpha, p01, p10, P(first state), and each cell's role.

    A role is 0, or one of `codes` for a cell that is not drawn. The log probability goes by the -1s
    in its value instead, so that it follows new observations; only given counts stay as they are.
    The last input has the counts that the other inputs were computed from, and -1 elsewhere. A
    value that differs from those has no log probability here.

    With the INTEGRATED link the unit's p01 and p10 are drawn from Beta `shapes` instead.
    """

    __props__ = (*RandomVariable.__props__, "link", "shapes", "stationary", "periods", "polynomial")
    name = "zero_state_markov_nb"
    signature = "(t),(t),(t),(t),(t),(t),(t)->(t)"
    dtype = "int64"
    _print_name = ("ZeroStateMarkovNB", "\\operatorname{ZeroStateMarkovNB}")

    def __init__(
        self,
        link: int = links.MOVES,
        shapes: BetaShapes | None = None,
        stationary: bool = False,
        periods: int = 0,
        polynomial: bool = True,
        **kwargs: Any,
    ) -> None:
        self.link, self.shapes, self.stationary, self.periods = link, shapes, stationary, periods
        self.polynomial = polynomial
        super().__init__(**kwargs)

    @property
    def beta_prior(self) -> tuple[float, ...]:
        """As `draw_series` takes it."""
        flat = np.ravel(self.shapes or np.zeros(4))
        return (*map(float, flat), float(self.stationary))

    def rng_fn(self, rng: np.random.Generator, *args: Any) -> np.ndarray:
        *inputs, _, size = args
        arrays = np.broadcast_arrays(*inputs)
        out = np.empty((*(size or arrays[0].shape[:-1]), arrays[0].shape[-1]), dtype=np.int64)
        for index in np.ndindex(out.shape[:-1]):
            row = [np.array(np.broadcast_to(a, out.shape)[index], dtype=float) for a in arrays]
            out[index] = draw_series(rng, *row, self.beta_prior, LARGEST_RATE)
        return out


@numba_core_rv_funcify.register(_SeriesRV)
def _numba_draw(op: _SeriesRV, node: Any) -> tuple[Any, int]:
    prior = op.beta_prior

    @numba.njit
    def draw(
        rng: Any, log_rate: Any, alpha: Any, p01: Any, p10: Any, first: Any, roles: Any, _: Any
    ) -> Any:
        return draw_series(rng, log_rate, alpha, p01, p10, first, roles, prior, LARGEST_RATE)

    return draw, int(SOURCE_HASH, 16)


@_support_point.register(_SeriesRV)
def _typical_counts(
    op: _SeriesRV, rv: Any, rng: Any, size: Any, log_rate: Any, *others: Any
) -> Any:
    return pt.broadcast_to(pt.where(others[-2] >= 0, pt.floor(pt.exp(log_rate)), -1), rv.shape)


def _inputs(*parameters: Any) -> list[Any]:
    return list(pt.broadcast_arrays(*(pt.as_tensor(item).astype("float64") for item in parameters)))


@_logprob.register(_SeriesRV)
def _log_probability(
    op: _SeriesRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any
) -> Any:
    full = pt.broadcast_arrays(values[0], *inputs)
    counts, log_rate, alpha, p01, p10, first, roles, built_in = (
        part.reshape((-1, part.shape[-1])) if part.ndim != 2 else part for part in full
    )
    is_kept = pt.eq(counts, built_in) | (counts < 0) | (built_in < 0)
    counts = _BUILT_IN(counts, pt.all(is_kept))
    known = pt.where(roles <= codes.GIVEN_ZERO, roles, counts)
    begin = pt.argmax(pt.neq(known, codes.UNOBSERVED), axis=1)
    nodes = NO_NODES
    if op.shapes is not None:
        nodes = transition_grid(op.periods, op.shapes, op.stationary, False, op.polynomial)
    at_start = first[pt.arange(first.shape[0]), begin] if op.link == links.MOVES else first[:, 0]
    total = ForwardBackward(op.link)(known, log_rate, alpha, p01, p10, at_start, nodes)[0]
    ranges = [pt.all((part >= 0) & (part <= 1)) for part in inputs[2:5]]
    in_range = pt.all([~pt.any(inputs[1] < 0), *ranges])
    described = pt.all((counts < 0) | ~pt.isnan(log_rate + alpha))
    possible = pt.all(counts >= -1, axis=1) & in_range & described  # JAX skips the checks below
    total = pt.where(possible, total, -np.inf).reshape(full[0].shape[:-1], ndim=full[0].ndim - 1)
    total = check_parameters(
        total, described, msg="every observed cell has a rate and a dispersion"
    )
    return check_parameters(total, in_range, msg="dispersion >= 0, 0 <= p01, p10, initial <= 1")


def series(*parameters: Any, **settings: Any) -> Any:
    """The factories' random variable: the inputs of `_SeriesRV`, then its settings."""
    rng = pt.random.shared_rng(seed=None)
    return _SeriesRV(**settings)(*_inputs(*parameters), rng=rng, return_next_rng=True)[1]


def _checked_counts(observed: Any) -> np.ndarray:
    """With -1 for missing. PyMC itself would truncate fractions, and impute what is missing."""
    if isinstance(observed, pd.DataFrame | pd.Series):
        observed = observed.to_numpy(float, na_value=np.nan)
    values = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
    bad = ~np.isnan(values) & ((values < 0) | (values != values.round()) | np.isinf(values))
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        raise InputError(
            f"observed must hold whole counts from 0 up, but has {values[index]:g} at {index}. "
            "Mark an unobserved cell with NaN."
        )
    return np.nan_to_num(values, nan=-1).astype(np.int64)


def _roles(observed: Any, shape: Any, mu: Any) -> Any:
    """Which cells to draw: those observed, or all once ``pm.set_data`` has changed the shape."""
    if observed is None:
        return pt.zeros_like(mu) if shape is None else pt.zeros(shape)
    own = pt.minimum(pt.as_tensor(observed), 0)
    if shape is None:
        return own
    every = pt.zeros(shape)
    if every.ndim != own.ndim:
        return own
    same_shape = pt.all(pt.eq(every.shape, own.shape))
    cycled = own.ravel()[pt.arange(every.size) % own.size].reshape(every.shape, ndim=every.ndim)
    return pt.specify_shape(pt.where(same_shape, cycled, every), every.type.shape)


def _by_cell(name: str, value: Any, shape: tuple[int | None, ...]) -> tuple[Any, bool]:
    """A parameter that broadcasts against the cells, and whether it is one for each unit."""
    value = pt.as_tensor(np.asarray(value, float) if not isinstance(value, Variable) else value)
    if value.ndim and value.ndim == len(shape) - 1:
        value = value[..., None]
    sizes = zip(reversed(value.type.shape), reversed(shape), strict=False)
    if any(None not in (own, wanted) and own not in (1, wanted) for own, wanted in sizes):
        raise InputError(
            f"{name} must be one number, one for each unit, or one for each unit and period; the "
            f"counts have shape {shape}. For one value a period, give shape (1, periods)."
        )
    return value, value.ndim > 1 and value.type.shape[-1] == 1 and value.type.shape[-2] != 1


class ZeroStateMarkovNB(Discrete):
    r"""Counts that switch between a zero state and a negative binomial by a Markov chain.

    The last axis is time. Each unit (row) has its own chain :math:`s_t`, with

    .. math::

        P(s_t = 1 \mid s_{t-1} = 0) = p_{01}, \quad P(s_t = 0 \mid s_{t-1} = 1) = p_{10},

        y_t = 0 \text{ if } s_t = 0, \quad y_t \sim \mathrm{NB}(\mu_t, \alpha) \text{ if } s_t = 1.

    With :math:`\pi_t = P(s_t = 1)`, the mean is :math:`\pi_t \mu_t` and the variance
    :math:`\pi_t \mu_t (1 + \mu_t (\alpha + 1 - \pi_t))`. The states are summed out, and the log
    probability has one value for each unit.

    Parameters
    ----------
    name : str
        The name of the variable.
    mu : tensor_like
        The mean in the count state, above 0. It broadcasts to (units, periods) as in NumPy.
        It must be finite in every cell, also where the count is unknown.
    dispersion : tensor_like
        Alpha in the variance ``mu + alpha * mu**2``, the reciprocal of PyMC's ``alpha``: one
        number, a vector with one for each unit, or a (units, periods) array. 0 gives the Poisson.
    p01, p10 : tensor_like
        The chances of a move to the count state, and back.
        Each is one number, a vector with one for each unit, or a (units, periods) array in which
        period t drives the move into t.
    initial : str or float, optional
        The first state: ``"even"``, ``"stationary"``, or the probability of the count state. The
        default is even if `p01` or `p10` is per unit, and otherwise stationary.
    observed : array_like, optional
        Counts, with NaN or a mask where unobserved. A chain starts at its unit's first observed
        period and keeps moving through gaps. Unobserved cells are -1 in ``observed_data`` and in
        predictive draws, as they must be in a ``pm.Data`` container and for ``pm.observe``. If
        ``pm.set_data`` gives the variable another shape than `observed`, every cell is drawn.

    Examples
    --------
    >>> import pymc as pm
    >>> import msnb_pymc as ms
    >>> with pm.Model() as model:
    ...     mu, p01 = pm.Exponential("mu", 0.5), pm.Beta("p01", 2, 2)
    ...     counts = [[0, 0, 3, 1], [2, 0, 0, 0]]
    ...     y = ms.ZeroStateMarkovNB("y", mu=mu, dispersion=0.2, p01=p01, p10=0.3, observed=counts)
    >>> model.observed_RVs
    [y]
    """

    rv_op = _SeriesRV()

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if isinstance(observed, Constant):
            observed = np.where(observed.data == -1, np.nan, observed.data)
        if isinstance(observed, Variable):
            if not observed.dtype.startswith(("int", "uint")):
                raise InputError("observed must have an integer dtype, with -1 where unobserved.")
        elif observed is not None:
            observed = _checked_counts(observed)
        if observed is not None:
            kwargs["_observed"] = observed
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls, mu: Any, dispersion: Any, p01: Any, p10: Any, initial: Any = None, **kwargs: Any
    ) -> Any:
        """Make the distribution outside a model, for ``pm.logp`` and ``pm.draw``.

        Parameters
        ----------
        mu, dispersion, p01, p10, initial
            These are as for the class.
        **kwargs
            PyMC's own arguments, such as ``shape``.

        Returns
        -------
        TensorVariable
            A random variable of units × periods.

        Examples
        --------
        >>> import numpy as np
        >>> import pymc as pm
        >>> import msnb_pymc as ms
        >>> counts = ms.ZeroStateMarkovNB.dist(mu=np.ones((3, 5)), dispersion=0.2, p01=0.2, p10=0.1)
        >>> pm.draw(counts, random_seed=1).shape
        (3, 5)
        """
        mu = pt.as_tensor(mu if isinstance(mu, Variable) else np.asarray(mu, float))
        roles = _roles(kwargs.pop("_observed", None), kwargs.get("shape"), mu)
        if not roles.ndim:
            raise InputError("Give mu, observed or shape an axis for time: (units, periods).")
        shape = roles.type.shape
        (p01, own01), (p10, own10) = _by_cell("p01", p01, shape), _by_cell("p10", p10, shape)
        if initial is None:
            initial = "even" if own01 or own10 else "stationary"
        if isinstance(initial, str):
            check_choice("first state", initial, ["even", "stationary"])
            initial = 0.5 if initial == "even" else p01 / (p01 + p10)
        first = _by_cell("initial", initial, shape)[0]
        dispersion = pt.as_tensor(
            dispersion if isinstance(dispersion, Variable) else np.asarray(dispersion, float)
        )
        if 0 < dispersion.ndim < len(shape):  # one for each unit, whatever axes come before those
            dispersion = pt.atleast_Nd(dispersion[..., None], n=len(shape))
        dispersion = _by_cell("dispersion", dispersion, shape)[0]
        return super().dist(_inputs(pt.log(mu), dispersion, p01, p10, first, roles, -1), **kwargs)
