"""Sums and products of contiguous arrays whose rows are whole vectors."""

from fastmldfm.kernels.jit import LANES, Array, helper
from fastmldfm.kernels.simd import add, fma, load, mul, splat, store, total


@helper
def dot(x: Array, y: Array) -> float:
    """``(x * y).sum()``."""
    even = odd = splat(0.0)
    for t in range(0, x.size - LANES, 2 * LANES):
        even = fma(load(x, t), load(y, t), even)
        odd = fma(load(x, t + LANES), load(y, t + LANES), odd)
    if x.size % (2 * LANES):
        even = fma(load(x, x.size - LANES), load(y, x.size - LANES), even)
    return total(add(even, odd))


@helper
def fill(out: Array, value: float) -> None:
    """``out[:] = value``."""
    for t in range(0, out.size, LANES):
        store(out, t, splat(value))


@helper
def set_scaled(out: Array, weight: float, x: Array) -> None:
    """``out[:] = weight * x``."""
    for t in range(0, out.size, LANES):
        store(out, t, mul(splat(weight), load(x, t)))


@helper
def add_scaled(out: Array, weight: float, x: Array) -> None:
    """``out += weight * x``."""
    for t in range(0, out.size, LANES):
        store(out, t, fma(splat(weight), load(x, t), load(out, t)))


@helper
def add_scaled_then_dot(out: Array, weight: float, x: Array, y: Array) -> float:
    """``out += weight * x``, and then ``(out * y).sum()``, in one pass."""
    product = splat(0.0)
    for t in range(0, out.size, LANES):
        updated = fma(splat(weight), load(x, t), load(out, t))
        store(out, t, updated)
        product = fma(updated, load(y, t), product)
    return total(product)


@helper
def set_product(out: Array, x: Array, y: Array) -> None:
    """``out[:] = x * y``."""
    for t in range(0, out.size, LANES):
        store(out, t, mul(load(x, t), load(y, t)))


@helper
def add_product(out: Array, weight: float, x: Array, y: Array) -> None:
    """``out += weight * x * y``."""
    for t in range(0, out.size, LANES):
        store(out, t, fma(mul(splat(weight), load(x, t)), load(y, t), load(out, t)))
