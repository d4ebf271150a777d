"""Vectors for kernels, of float64 unless they say otherwise.

Explicit vectors keep accumulators in registers and fix the order of every sum, with no
``fastmath``. A plain vector has eight lanes, which LLVM splits into whatever the processor has.
A native one is a single register, for kernels that need to know how many registers they use.
A vector of words is a register of int32, each of which may stand for two int16.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, register_model

from fastmldfm.kernels.jit import LANES


def _has_wide_registers() -> bool:
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on this system.
            return False
    return "+avx512f" in features.split(",")


NATIVE = LANES if _has_wide_registers() else LANES // 2
WORDS = 2 * NATIVE
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, lanes: int, element: Any = types.float64) -> None:
        self.lanes, self.element = lanes, element
        super().__init__(name=f"{element}x{lanes}")

    def llvm(self) -> Any:
        return ir.VectorType(_INDEX if self.element == types.int32 else ir.DoubleType(), self.lanes)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm())


_PLAIN, _NATIVE, _WORDS = _VectorType(LANES), _VectorType(NATIVE), _VectorType(WORDS, types.int32)


def _emit(signature: Any, body: Callable[..., Any]) -> Any:
    """An intrinsic whose ``body`` sees each array as a pointer to its first element."""
    arrays = [kind for kind in signature.args if isinstance(kind, types.Array)]
    vector = next(x for x in (signature.return_type, *signature.args) if isinstance(x, _VectorType))
    if any(kind.layout != "C" or kind.dtype != vector.element for kind in arrays):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data if kind in arrays else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return body(builder, *plain)

    return signature, generate


def _address(builder: Any, data: Any, offset: Any, kind: _VectorType) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.llvm().as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _load(kind: _VectorType, array: Any) -> Any:
    return _emit(
        kind(array, types.intp),
        lambda builder, data, at: builder.load(_address(builder, data, at, kind), align=4),
    )


def _everywhere(builder: Any, value: Any, kind: _VectorType) -> Any:
    first = builder.insert_element(kind.llvm()(None), value, _INDEX(0))
    return _shuffle(builder, first, [0] * kind.lanes)


def _splat(kind: _VectorType) -> Any:
    return _emit(kind(kind.element), lambda builder, x: _everywhere(builder, x, kind))


def _register_of(element: Any) -> _VectorType:
    return _WORDS if element == types.int32 else _NATIVE


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset : offset + LANES]``."""
    return _load(_PLAIN, array)


@intrinsic
def load_native(_: Any, array: Any, offset: Any) -> Any:
    """One register of ``array.flat``, from ``offset`` on."""
    return _load(_register_of(array.dtype), array)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The scalar in every lane."""
    return _splat(_PLAIN)


@intrinsic
def splat_native(_: Any, scalar: Any) -> Any:
    """The scalar in every lane of a register."""
    return _splat(_register_of(scalar))


@intrinsic
def spread(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset]`` in every lane of a register."""
    kind = _register_of(array.dtype)
    return _emit(
        kind(array, types.intp),
        lambda builder, data, at: _everywhere(builder, builder.load(builder.gep(data, [at])), kind),
    )


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + len(vector)] = vector``."""

    def body(builder: Any, data: Any, at: Any, value: Any) -> None:
        builder.store(value, _address(builder, data, at, vector), align=4)

    return _emit(types.void(array, types.intp, vector), body)


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """``a + b``."""
    return _emit(a(a, a), lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Any:
    """``a * b``."""
    return _emit(a(a, a), lambda builder, x, y: builder.fmul(x, y))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""

    def body(builder: Any, *values: Any) -> Any:
        name, module = f"llvm.fmuladd.v{a.lanes}f64", builder.module
        kind = ir.FunctionType(a.llvm(), [a.llvm()] * 3)
        return builder.call(module.globals.get(name) or ir.Function(module, kind, name), values)

    return _emit(a(a, a, a), body)


@intrinsic
def add_halves(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``c`` plus the products of the low and of the high halves of the words ``a`` and ``b``.

    LLVM knows this shape, and gives it the processor's own instruction where there is one.
    """

    def body(builder: Any, x: Any, y: Any, z: Any) -> Any:
        halves, wide = (ir.VectorType(ir.IntType(bits), 2 * WORDS) for bits in (16, 32))
        products = builder.mul(*(builder.sext(builder.bitcast(v, halves), wide) for v in (x, y)))
        low, high = (_shuffle(builder, products, list(range(k, 2 * WORDS, 2))) for k in (0, 1))
        return builder.add(builder.add(low, high), z)

    return _emit(_WORDS(_WORDS, _WORDS, _WORDS), body)


@intrinsic
def reciprocal_above(_: Any, a: Any, floor: Any) -> Any:
    """``1 / a`` where ``a > floor``, and zero elsewhere."""

    def body(builder: Any, x: Any, least: Any) -> Any:
        inverse = builder.fdiv(x.type([1.0] * a.lanes), x)
        return builder.select(builder.fcmp_ordered(">", x, least), inverse, x.type(None))

    return _emit(a(a, a), body)


def _folded(builder: Any, x: Any, lanes: int) -> Any:
    """Add the upper half of a vector to the lower, until it has so many lanes."""
    while (half := x.type.count // 2) >= lanes:
        low, high = list(range(half)), list(range(half, 2 * half))
        x = builder.fadd(_shuffle(builder, x, low), _shuffle(builder, x, high))
    return x


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return _emit(
        types.float64(a),
        lambda builder, x: builder.extract_element(_folded(builder, x, 1), _INDEX(0)),
    )


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of four vectors, as one vector of four."""

    def body(builder: Any, *vectors: Any) -> Any:
        def paired(x: Any, y: Any, *picks: list[int]) -> Any:
            return builder.fadd(
                *(builder.shuffle_vector(x, y, ir.VectorType(_INDEX, 4)(p)) for p in picks)
            )

        w, x, y, z = (_folded(builder, vector, 4) for vector in vectors)
        first, second = (paired(p, q, [0, 4, 2, 6], [1, 5, 3, 7]) for p, q in ((w, x), (y, z)))
        return paired(first, second, [0, 1, 4, 5], [2, 3, 6, 7])

    return _emit(_VectorType(4)(a, a, a, a), body)
