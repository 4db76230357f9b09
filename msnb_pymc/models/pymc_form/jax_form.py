"""`ForwardBackward` for JAX, by a call back to the compiled kernel. Imported only on demand."""

from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ...kernels.cells import value_and_gradients


def jax_form(op: Any, **_: Any) -> Any:
    def on_host(counts: Any, *others: Any) -> tuple[np.ndarray, ...]:
        *arrays, nodes = (np.array(item, np.float64, order="C") for item in others)
        return value_and_gradients(np.array(counts, np.int64, order="C"), *arrays, op.link, nodes)

    def call(*inputs: Any) -> Any:
        shapes = [inputs[0].shape[:1], *(item.shape for item in inputs[1:6])]
        outputs = tuple(jax.ShapeDtypeStruct(shape, inputs[1].dtype) for shape in shapes)
        return jax.pure_callback(on_host, outputs, *inputs, vmap_method="sequential")

    def forward(*inputs: Any) -> tuple[Any, Any]:
        outputs = call(*(item.value for item in inputs))
        return outputs, outputs[1:]

    def backward(slopes: Any, cotangents: Any) -> tuple[Any, ...]:
        weight, *of_slopes = cotangents
        if not all(isinstance(item, SymbolicZero) for item in of_slopes):
            raise NotImplementedError("ZeroStateMarkovNB has no second derivatives.")
        return None, *((slope.T * weight).T for slope in slopes), None

    function = jax.custom_vjp(call)
    function.defvjp(forward, backward, symbolic_zeros=True)
    return function
