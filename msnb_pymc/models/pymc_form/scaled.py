"""PyMC variables that hold values in the user's units, and that samplers see on an easier scale.

PyMC can intervene on, observe, or take from a trace only what the counts depend on. So each
reported parameter is a free variable itself, and standardising or non-centring it is no more than
its transform.
"""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import collect_default_updates
from scipy import linalg

from ..spatial import Field


class Scaled(Transform):
    """A distribution, with the transform that takes its values to the sampler's scale.

    Methods get the distribution's parameters first among their `inputs`.
    """

    name = "scaled"

    @abc.abstractmethod
    def draw(self, *inputs: Any) -> Any:
        """Return a random value."""

    @abc.abstractmethod
    def log_density(self, value: Any, *inputs: Any) -> Any:
        """Return the log density of the whole value, as one number."""

    @abc.abstractmethod
    def typical(self, *inputs: Any) -> Any:
        """Return the value from which samplers start."""

    def variable(self, name: str, *parameters: Any, dims: tuple[Any, ...] = ()) -> Any:
        """Add a free variable with this distribution to the current model."""
        inner = [parameter.type() for parameter in parameters]
        drawn = self.draw(*inner)
        updates = collect_default_updates(inputs=inner, outputs=[drawn])
        op = _ScaledRV(
            inputs=[*inner, *updates], outputs=[drawn, *updates.values()], ndim_supp=drawn.ndim
        )
        op.distribution = self
        op._print_name = (type(self).__name__, f"\\operatorname{{{type(self).__name__}}}")
        variable = op(*parameters, *updates)
        return pm.modelcontext(None).register_rv(
            variable, name, dims=dims or None, default_transform=self
        )


class _ScaledRV(SymbolicRandomVariable):
    default_output = 0
    distribution: Scaled


@_logprob.register(_ScaledRV)
def _log_density(op: _ScaledRV, values: Any, *inputs: Any, **_: Any) -> Any:
    return op.distribution.log_density(values[0], *inputs)


@_support_point.register(_ScaledRV)
def _typical(op: _ScaledRV, rv: Any, *inputs: Any) -> Any:
    return op.distribution.typical(*inputs)


class _Unchanged(Transform):
    def forward(self, value: Any, *inputs: Any) -> Any:
        return value

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value)


class Block(NamedTuple):
    """Coefficients that are independent draws from one distribution."""

    positions: list[int]
    prior: Any  # a scalar made by .dist()

    @property
    def transform(self) -> Transform:
        """PyMC's own way to take the bounds off that distribution."""
        return _default_transform(self.prior.owner.op, self.prior) or _Unchanged()

    @property
    def inputs(self) -> list[Any]:
        return self.prior.owner.inputs


class Coefficients(Scaled):
    """One part's coefficients: ``matrix @ x + shift``, where `blocks` have the priors of x."""

    def __init__(self, blocks: Sequence[Block], matrix: np.ndarray, shift: np.ndarray) -> None:
        self._blocks, self._matrix, self._shift = blocks, matrix, shift
        self._inverse = np.linalg.inv(matrix)
        self._log_determinant = np.linalg.slogdet(matrix).logabsdet
        self._order = np.argsort(np.concatenate([block.positions for block in blocks]))

    def _to_user(self, pieces: list[Any]) -> Any:
        return pt.dot(self._matrix, pt.concatenate(pieces)[self._order]) + self._shift

    def _pieces(self, x: Any) -> list[tuple[Block, Any]]:
        return [(block, x[block.positions]) for block in self._blocks]

    def _from_user(self, value: Any) -> list[tuple[Block, Any]]:
        return self._pieces(pt.dot(self._inverse, value - self._shift))

    def _resized(self) -> list[Any]:
        return [change_dist_size(block.prior, (len(block.positions),)) for block in self._blocks]

    def draw(self, *inputs: Any) -> Any:
        return self._to_user(self._resized())

    def typical(self, *inputs: Any) -> Any:
        return self._to_user([support_point(prior) for prior in self._resized()])

    def log_density(self, value: Any, *inputs: Any) -> Any:
        terms = [pm.logp(block.prior, x).sum() for block, x in self._from_user(value)]
        return pt.sum(terms) - self._log_determinant

    def forward(self, value: Any, *inputs: Any) -> Any:
        free = [block.transform.forward(x, *block.inputs) for block, x in self._from_user(value)]
        return pt.concatenate(free)[self._order]

    def backward(self, value: Any, *inputs: Any) -> Any:
        pieces = self._pieces(value)
        return self._to_user([block.transform.backward(x, *block.inputs) for block, x in pieces])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        pieces = self._pieces(value)
        terms = [block.transform.log_jac_det(x, *block.inputs).sum() for block, x in pieces]
        return pt.sum(terms) + self._log_determinant


class Exponentiated(Scaled):
    """A positive number whose prior is on its logarithm."""

    def __init__(self, prior: Any) -> None:
        self._log = Coefficients([Block([0], prior)], np.eye(1), np.zeros(1))

    def draw(self, *inputs: Any) -> Any:
        return pt.exp(self._log.draw()[0])

    def typical(self, *inputs: Any) -> Any:
        return pt.exp(self._log.typical()[0])

    def log_density(self, value: Any, *inputs: Any) -> Any:
        return self._log.log_density(pt.log(value)[None]) - pt.log(value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._log.forward(pt.log(value)[None])[0]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._log.backward(value[None])[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._log.log_jac_det(value[None]) + self._log.backward(value[None])[0]


class _OfNoise(Scaled):
    """A linear function of standard normal noise, which is what samplers see."""

    shape: tuple[int, ...]  # of the noise

    def draw(self, *inputs: Any) -> Any:
        return self.backward(pm.Normal.dist(shape=self.shape), *inputs)

    def typical(self, *inputs: Any) -> Any:
        return self.backward(pt.zeros(self.shape), *inputs)

    def log_density(self, value: Any, *inputs: Any) -> Any:
        noise = self.forward(value, *inputs)
        return pm.logp(pm.Normal.dist(), noise).sum() - self.log_jac_det(noise, *inputs)


class Autoregressive(_OfNoise):
    """A stationary AR(1) series for each unit. Its parameters are its sd and its correlation."""

    def __init__(self, units: int, periods: int) -> None:
        self.shape = (units, periods)

    def _step_sds(self, sd: Any, rho: Any) -> Any:
        return sd * pt.where(np.arange(self.shape[1]) > 0, pt.sqrt(1 - rho**2), 1.0)

    def forward(self, value: Any, *inputs: Any) -> Any:
        sd, rho = inputs[:2]
        steps = pt.inc_subtensor(value[:, 1:], -rho * value[:, :-1])
        return steps / self._step_sds(sd, rho)

    def backward(self, value: Any, *inputs: Any) -> Any:
        sd, rho = inputs[:2]
        period = np.arange(self.shape[1])
        since = period - period[:, None]
        return pt.dot(value * self._step_sds(sd, rho), rho ** since.clip(0) * (since >= 0))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.shape[0] * pt.log(self._step_sds(*inputs[:2])).sum()


class Spatial(_OfNoise):
    """The effects of a `Field`, whose parameter is their sd.

    They sum to 0 in each connected part, so the noise has one value fewer for each such part.
    """

    def __init__(self, field: Field) -> None:
        basis = field.basis.toarray()
        root = linalg.cholesky(field.precision.toarray())
        gram = linalg.cho_factor((field.basis.T @ field.basis).toarray())
        self.shape = (basis.shape[1],)
        self._to_effects = linalg.solve_triangular(root, basis.T, trans="T").T
        self._to_noise = root @ linalg.cho_solve(gram, basis.T)
        self._log_volume = np.log(np.diag(gram[0])).sum() - np.log(np.diag(root)).sum()

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(self._to_noise, value) / inputs[0]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(self._to_effects, value) * inputs[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.shape[0] * pt.log(inputs[0]) + self._log_volume


class Tied(Scaled):
    """A value that other variables determine, which is its one parameter.

    A Deterministic would be computed afresh from the priors of those variables when a trace lacks
    them. A free variable is taken from the trace. Samplers see an idle standard normal.
    """

    def draw(self, *inputs: Any) -> Any:
        return inputs[0] + 0 * pm.Normal.dist()

    def typical(self, *inputs: Any) -> Any:
        return inputs[0]

    def log_density(self, value: Any, *inputs: Any) -> Any:
        return pt.where(pt.allclose(value, inputs[0]), 0.0, -np.inf)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros((), dtype=value.dtype)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[0] + 0 * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pm.logp(pm.Normal.dist(), value)


class PartlyCentred(Transform):
    """Normal effects that are centred where the counts' totals are high, and not elsewhere.

    Either form alone makes a funnel for some of them.
    """

    name = "scaled"

    def __init__(self, totals: np.ndarray) -> None:
        self._power = 3 / (totals + 3)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / inputs[-1] ** self._power

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * inputs[-1] ** self._power

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._power * pt.log(inputs[-1])
