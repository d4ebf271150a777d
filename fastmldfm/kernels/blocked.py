"""Matrix products with some rows of a panel, in tiles that fill the processor's registers.

A tile is three vectors by four rows, or by three registers of periods. At an edge it repeats its
last row or register. Each entry is summed in one order whatever tile it falls in, so a job gets
the same bits whichever others are swept with it.
"""

from typing import Any

from fastmldfm.kernels.jit import Array, Index, helper
from fastmldfm.kernels.simd import NATIVE, fma, spread, store, totals
from fastmldfm.kernels.simd import load_native as load
from fastmldfm.kernels.simd import splat_native as splat


@helper
def _three(y: Any, u: Any, v: Any, w: Any, a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    return fma(y, u, a), fma(y, v, b), fma(y, w, c)


@helper
def row_dots(rows: Array, index: Array, vectors: Array, count: int, out: Array) -> None:
    """``out[:count, :n] = vectors[:count] @ rows[index].T``.

    ``out`` needs room for ``n`` rounded up to a multiple of four.
    """
    width, last, stride = rows.shape[1], len(index) - 1, out.shape[1]
    for j in range(0, last + 1, 4):
        y0, y1 = rows[index[j]], rows[index[min(j + 1, last)]]
        y2, y3 = rows[index[min(j + 2, last)]], rows[index[min(j + 3, last)]]
        c = 0
        while c < count:
            three, second = count - c == 3 or count - c > 4, min(c + 1, count - 1)
            p, q, r = vectors[c], vectors[second], vectors[c + 2 * three]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = splat(0.0)
            # Two loops, and one row live at a time, or sixteen registers would not be enough.
            for t in range(0, width * three, NATIVE):
                u, v, w = load(p, t), load(q, t), load(r, t)
                a0, b0, c0 = _three(load(y0, t), u, v, w, a0, b0, c0)
                a1, b1, c1 = _three(load(y1, t), u, v, w, a1, b1, c1)
                a2, b2, c2 = _three(load(y2, t), u, v, w, a2, b2, c2)
                a3, b3, c3 = _three(load(y3, t), u, v, w, a3, b3, c3)
            for t in range(0, width * (not three), NATIVE):
                u, v = load(p, t), load(q, t)
                e0, e1, e2, e3 = load(y0, t), load(y1, t), load(y2, t), load(y3, t)
                a0, a1, a2, a3 = fma(e0, u, a0), fma(e1, u, a1), fma(e2, u, a2), fma(e3, u, a3)
                b0, b1, b2, b3 = fma(e0, v, b0), fma(e1, v, b1), fma(e2, v, b2), fma(e3, v, b3)
            store(out, c * stride + j, totals(a0, a1, a2, a3))
            store(out, second * stride + j, totals(b0, b1, b2, b3))
            if three:
                store(out, (c + 2) * stride + j, totals(c0, c1, c2, c3))
            c += 2 + three


@helper
def add_rows(
    rows: Array, index: Array, weights: Array, first: Index, count: int, out: Array
) -> None:
    """``out[:count] += weights[:count, first : first + n] @ rows[index]``."""
    width, last, stride = rows.shape[1], rows.shape[1] - NATIVE, weights.shape[1]
    for t0 in range(0, width, 3 * NATIVE):
        t1, t2, c = min(t0 + NATIVE, last), min(t0 + 2 * NATIVE, last), 0
        while c < count:
            three, second = count - c == 3 or count - c > 4, min(c + 1, count - 1)
            x, y, z = out[c], out[second], out[c + 2 * three]
            a0, a1, a2 = load(x, t0), load(x, t1), load(x, t2)
            b0, b1, b2 = load(y, t0), load(y, t1), load(y, t2)
            c0, c1, c2 = load(z, t0), load(z, t1), load(z, t2)
            p, q, r = c * stride + first, second * stride + first, (c + 2) * stride + first
            for j in range(len(index) * three):
                i, u = index[j] * width, spread(weights, p + j)
                v, w = spread(weights, q + j), spread(weights, r + j)
                a0, b0, c0 = _three(load(rows, i + t0), u, v, w, a0, b0, c0)
                a1, b1, c1 = _three(load(rows, i + t1), u, v, w, a1, b1, c1)
                a2, b2, c2 = _three(load(rows, i + t2), u, v, w, a2, b2, c2)
            for j in range(len(index) * (not three)):
                i, u, v = index[j] * width, spread(weights, p + j), spread(weights, q + j)
                e0, e1, e2 = load(rows, i + t0), load(rows, i + t1), load(rows, i + t2)
                a0, a1, a2 = fma(e0, u, a0), fma(e1, u, a1), fma(e2, u, a2)
                b0, b1, b2 = fma(e0, v, b0), fma(e1, v, b1), fma(e2, v, b2)
            # With no third vector, z is x, and the sums for x are stored over these.
            store(z, t0, c0), store(z, t1, c1), store(z, t2, c2)
            store(y, t0, b0), store(y, t1, b1), store(y, t2, b2)
            store(x, t0, a0), store(x, t1, a1), store(x, t2, a2)
            c += 2 + three
