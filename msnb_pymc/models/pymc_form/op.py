"""The compiled forward-backward pass as a PyTensor Op with an analytic gradient."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ...kernels.cells import value_and_gradients
from ...kernels.jit import SOURCE_HASH

_CACHE_KEY = hashlib.sha256(SOURCE_HASH.encode() + Path(__file__).read_bytes()).hexdigest()


class ForwardBackward(Op):
    """Inputs and outputs are those of `kernels.cells.value_and_gradients`.

    One pass gives the value and the derivatives, so the gradient reuses this node's outputs.
    """

    __props__ = ("link",)

    def __init__(self, link: int) -> None:
        self.link = link

    def make_node(self, counts: Any, *parameters: Any) -> Apply:
        inputs = [pt.cast(counts, "int64"), *(pt.cast(item, "float64") for item in parameters)]
        outputs = [
            pt.dvector(),
            *(pt.tensor(shape=(None,) * item.ndim, dtype="float64") for item in inputs[1:6]),
        ]
        return Apply(self, inputs, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        *arrays, nodes = (np.array(item, order="C") for item in inputs)
        for slot, value in zip(
            outputs, value_and_gradients(*arrays, self.link, nodes), strict=True
        ):
            slot[0] = value

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0][:1], *shapes[1:6]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        if not all(isinstance(item.type, DisconnectedType) for item in cotangents[1:]):
            return [grad_not_implemented(self, i, item) for i, item in enumerate(inputs)]
        weight = cotangents[0]
        return [
            grad_undefined(self, 0, inputs[0]),
            *(slope * (weight if slope.ndim == 1 else weight[:, None]) for slope in outputs[1:]),
            grad_not_implemented(self, 6, inputs[6]),
        ]


@register_funcify_and_cache_key(ForwardBackward)
def _numba_form(op: ForwardBackward, node: Apply, **_: Any) -> tuple[Any, str]:
    link = op.link

    @numba_njit
    def forward_backward(
        counts: Any, log_rate: Any, alpha: Any, p01: Any, p10: Any, first: Any, nodes: Any
    ) -> Any:
        return value_and_gradients(
            counts, log_rate, alpha, p01, p10, first, np.int64(link), nodes.copy()
        )

    return forward_backward, f"{_CACHE_KEY}_{link}"


@graph_rewriter
def _register_jax_form(graph: Any) -> None:
    """Changes no graph. As a rewrite for JAX alone, it runs only once PyTensor wants JAX."""
    from pytensor.link.jax.dispatch import jax_funcify

    from .jax_form import jax_form

    jax_funcify.register(ForwardBackward, jax_form)


optdb.register(
    "msnb_pymc_jax_form", _register_jax_form, "jax", position=100, overwrite_existing=True
)
