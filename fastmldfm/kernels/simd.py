"""A vector of eight float64 values for kernels.

Explicit vectors keep accumulators in registers and fix the order of every sum, with no
``fastmath``. LLVM splits them into whatever the processor has: AVX-512, AVX2 or NEON.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from fastmldfm.kernels.jit import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float64x8")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()


def _emit(signature: Any, body: Callable[..., Any]) -> Any:
    """An intrinsic whose ``body`` sees each array as a pointer to its first element."""
    arrays = [kind for kind in signature.args if isinstance(kind, types.Array)]
    if any(kind.layout != "C" or kind.dtype != types.float64 for kind in arrays):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data if kind in arrays else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return body(builder, *plain)

    return signature, generate


def _address(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset : offset + 8]``."""
    return _emit(
        _vector(array, types.intp),
        lambda builder, data, at: builder.load(_address(builder, data, at), align=8),
    )


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + 8] = vector``."""

    def body(builder: Any, data: Any, at: Any, value: Any) -> None:
        builder.store(value, _address(builder, data, at), align=8)

    return _emit(types.void(array, types.intp, _vector), body)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The scalar in every lane."""

    def body(builder: Any, value: Any) -> Any:
        return _shuffle(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), [0] * 8)

    return _emit(_vector(types.float64), body)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """``a + b``."""
    return _emit(_vector(_vector, _vector), lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    """``a * b``."""
    return _emit(_vector(_vector, _vector), lambda builder, x, y: builder.fmul(x, y))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""

    def body(builder: Any, *values: Any) -> Any:
        name, module = f"llvm.fmuladd.v{LANES}f64", builder.module
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(module.globals.get(name) or ir.Function(module, kind, name), values)

    return _emit(_vector(_vector, _vector, _vector), body)


@intrinsic
def reciprocal_above(_: Any, a: Any, floor: Any) -> Any:
    """``1 / a`` where ``a > floor``, and zero elsewhere."""

    def body(builder: Any, x: Any, least: Any) -> Any:
        inverse = builder.fdiv(_VECTOR([1.0] * LANES), x)
        return builder.select(builder.fcmp_ordered(">", x, least), inverse, _VECTOR(None))

    return _emit(_vector(_vector, _vector), body)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def body(builder: Any, x: Any) -> Any:
        for half in (4, 2, 1):
            low, high = list(range(half)), list(range(half, 2 * half))
            x = builder.fadd(_shuffle(builder, x, low), _shuffle(builder, x, high))
        return builder.extract_element(x, _INDEX(0))

    return _emit(types.float64(_vector), body)
