"""A numba type that holds LANES doubles, so that a kernel handles LANES units at once.

Kernels written with it read like scalar code and are vectorised whatever LLVM's loop heuristics
decide. LLVM splits the vector to fit the processor (AVX-512, AVX2, NEON). Arithmetic and
comparisons accept a plain number on either side. The functions exist only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import announce

LANES = 16

type Vec = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)


class _VecType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="msnb_vec")


class _MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="msnb_mask")


_vec, _mask = _VecType(), _MaskType()
register_model(_VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vec:
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _binary(operation: Any, result: Any, emit: Callable[..., Any]) -> None:
    @type_callable(operation)
    def _type(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            usable = all(isinstance(kind, _VecType | types.Number) for kind in (a, b))
            return result if usable and _vec in (a, b) else None

        return typer

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    for kinds in ((_VecType, _VecType), (_VecType, types.Number), (types.Number, _VecType)):
        lower_builtin(operation, *kinds)(lower)


for _name, _instruction in dict(add="fadd", sub="fsub", mul="fmul", truediv="fdiv").items():  # noqa: C408
    for _prefix in ("", "i"):
        _binary(
            getattr(operator, _prefix + _name),
            _vec,
            lambda builder, a, b, name=_instruction: getattr(builder, name)(
                a, b, flags=("contract",)
            ),
        )
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _binary(
        getattr(operator, _name),
        _mask,
        lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b),
    )


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The number in every lane."""
    announce()  # every kernel uses this, and only compilation gets here
    return _vec(value), lambda context, builder, _, args: _widen(context, builder, value, args[0])


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Lane by lane, `yes` if `mask` else `no`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(
            args[0], _widen(context, builder, yes, args[1]), _widen(context, builder, no, args[2])
        )

    return _vec(mask, yes, no), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(root, args)

    return _vec(value), emit


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], ir.IntType(32)(i)) for i in range(LANES)]
        while len(parts) > 1:
            parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return types.float64(value), emit


def _address(context: Any, builder: Any, kind: Any, array: Any, kinds: Any, index: Any) -> Any:
    """Of ``array[*index, :]``, in a C-ordered float64 array whose last axis is LANES long."""
    if kind.layout != "C" or kind.dtype != types.float64 or kind.ndim != len(kinds) + 1:
        raise TypeError(f"Cannot take lanes from {kind} with {len(kinds)} indices.")
    struct = context.make_array(kind)(context, builder, array)
    shape = cgutils.unpack_tuple(builder, struct.shape)
    row = context.get_constant(types.intp, 0)
    for size, item, item_kind in zip(
        shape, cgutils.unpack_tuple(builder, index), kinds, strict=False
    ):
        position = context.cast(builder, item, item_kind, types.intp)
        row = builder.add(builder.mul(row, size), position)
    first = builder.gep(struct.data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _DOUBLES.as_pointer())


@intrinsic
def load(typing: Any, array: Any, *index: Any) -> Any:
    """``array[*index, :]``, unchecked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer = _address(context, builder, array, args[0], index, args[1])
        return builder.load(pointer, align=8, typ=_DOUBLES)

    return _vec(array, types.StarArgTuple.from_types(index)), emit


@intrinsic
def store(typing: Any, value: Any, array: Any, *index: Any) -> Any:
    """``array[*index, :] = value``, unchecked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer = _address(context, builder, array, args[1], index, args[2])
        builder.store(_widen(context, builder, value, args[0]), pointer, align=8)
        return context.get_dummy_value()

    return types.none(value, array, types.StarArgTuple.from_types(index)), emit


def _each(number: int) -> Any:
    return _INTEGERS([number] * LANES)


@intrinsic
def exponent(typing: Any, value: Any) -> Any:
    """``floor(log2(value))`` of a positive normal number; -1023 for zero."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        # The exponent field is written into the low bits of 2**52, which is then taken away.
        field = builder.lshr(builder.bitcast(args[0], _INTEGERS), _each(52))
        shifted = builder.bitcast(builder.or_(field, _each(0x433 << 52)), _DOUBLES)
        return builder.fsub(shifted, _DOUBLES([2.0**52 + 1023] * LANES))

    return _vec(value), emit


@intrinsic
def power_of_two(typing: Any, whole: Any) -> Any:
    """``2 ** whole`` for a whole number from -1022 to 1023."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        biased = builder.fadd(args[0], _DOUBLES([2.0**52 + 1023] * LANES))
        return builder.bitcast(builder.shl(builder.bitcast(biased, _INTEGERS), _each(52)), _DOUBLES)

    return _vec(whole), emit
