"""Vector and register-blocked products on contiguous arrays whose rows are whole vectors."""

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
def set_product(out: Array, x: Array, y: Array) -> None:
    """``out[:] = x * y``."""
    for t in range(0, out.size, LANES):
        store(out, t, mul(load(x, t), load(y, t)))


@helper
def add_product(out: Array, weight: float, x: Array, y: Array) -> None:
    """``out += weight * x * y``."""
    for t in range(0, out.size, LANES):
        store(out, t, fma(mul(splat(weight), load(x, t)), load(y, t), load(out, t)))


@helper
def row_dots(rows: Array, index: Array, vectors: Array, count: int, out: Array) -> None:
    """``out[:count, :n] = vectors[:count] @ rows[index].T``, in blocks of four rows by two.

    ``out`` needs room for ``n`` rounded up to a multiple of four.
    """
    width, last = rows.shape[1], len(index) - 1
    for j in range(0, last + 1, 4):
        i0, i1 = index[j] * width, index[min(j + 1, last)] * width
        i2, i3 = index[min(j + 2, last)] * width, index[min(j + 3, last)] * width
        for c in range(0, count - 1, 2):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
            for t in range(0, width, LANES):
                u, v = load(vectors, c * width + t), load(vectors, (c + 1) * width + t)
                y0, y1 = load(rows, i0 + t), load(rows, i1 + t)
                y2, y3 = load(rows, i2 + t), load(rows, i3 + t)
                a0, a1, a2, a3 = fma(y0, u, a0), fma(y1, u, a1), fma(y2, u, a2), fma(y3, u, a3)
                b0, b1, b2, b3 = fma(y0, v, b0), fma(y1, v, b1), fma(y2, v, b2), fma(y3, v, b3)
            a, b = out[c], out[c + 1]
            a[j], a[j + 1], a[j + 2], a[j + 3] = total(a0), total(a1), total(a2), total(a3)
            b[j], b[j + 1], b[j + 2], b[j + 3] = total(b0), total(b1), total(b2), total(b3)
        if count % 2:
            a0 = a1 = a2 = a3 = splat(0.0)
            for t in range(0, width, LANES):
                u = load(vectors, (count - 1) * width + t)
                a0, a1 = fma(load(rows, i0 + t), u, a0), fma(load(rows, i1 + t), u, a1)
                a2, a3 = fma(load(rows, i2 + t), u, a2), fma(load(rows, i3 + t), u, a3)
            a = out[count - 1]
            a[j], a[j + 1], a[j + 2], a[j + 3] = total(a0), total(a1), total(a2), total(a3)


@helper
def add_rows(rows: Array, index: Array, weights: Array, count: int, out: Array) -> None:
    """``out[:count] += weights[:count, :n] @ rows[index]``, in blocks of four rows by two."""
    width, blocked = rows.shape[1], len(index) // 4 * 4
    for j in range(0, blocked, 4):
        i0, i1 = index[j] * width, index[j + 1] * width
        i2, i3 = index[j + 2] * width, index[j + 3] * width
        for c in range(0, count, 2):
            a, at = weights[c], c * width
            a0, a1, a2, a3 = splat(a[j]), splat(a[j + 1]), splat(a[j + 2]), splat(a[j + 3])
            if c + 1 == count:
                for t in range(0, width, LANES):
                    u = fma(load(rows, i0 + t), a0, load(out, at + t))
                    u = fma(load(rows, i2 + t), a2, fma(load(rows, i1 + t), a1, u))
                    store(out, at + t, fma(load(rows, i3 + t), a3, u))
                break
            b = weights[c + 1]
            b0, b1, b2, b3 = splat(b[j]), splat(b[j + 1]), splat(b[j + 2]), splat(b[j + 3])
            for t in range(0, width, LANES):
                y0, y1 = load(rows, i0 + t), load(rows, i1 + t)
                y2, y3 = load(rows, i2 + t), load(rows, i3 + t)
                u, v = load(out, at + t), load(out, at + width + t)
                store(out, at + t, fma(y3, a3, fma(y2, a2, fma(y1, a1, fma(y0, a0, u)))))
                store(out, at + width + t, fma(y3, b3, fma(y2, b2, fma(y1, b1, fma(y0, b0, v)))))
    for j in range(blocked, len(index)):
        for c in range(count):
            add_scaled(out[c], weights[c, j], rows[index[j]])
