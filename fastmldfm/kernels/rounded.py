"""Rows cut down to int16, whose products take half the time of float32 ones, or less."""

import math
from typing import NamedTuple

import numpy as np

from fastmldfm.kernels.jit import Array, aligned_zeros, helper, padded
from fastmldfm.kernels.products import dot
from fastmldfm.kernels.simd import WORDS, add_halves, spread, store
from fastmldfm.kernels.simd import load_native as load
from fastmldfm.kernels.simd import splat_native as splat

# A row's length in steps. By Cauchy and Schwarz, no product of two rows overflows an int32.
LENGTH = 32767.0
# The series in a strip, and the rows that are multiplied with it at once.
STRIP, HEIGHT = 2 * WORDS, 4


class Rounded(NamedTuple):
    """Row ``i`` is ``steps[i] * halves[i]``, but for under a step cut off each entry's size.

    ``words`` is the same memory, two periods at a time. ``strips`` holds them again, by (strip,
    word, series in the strip).
    """

    halves: Array
    words: Array
    strips: Array
    steps: Array


def new_rounded(n_series: int, n_periods: int) -> Rounded:
    """Zeros, in whole strips."""
    n_strips, depth = -(-n_series // STRIP), padded(n_periods) // 2
    words = np.zeros((n_strips * STRIP, depth), np.int32)
    strips = aligned_zeros(n_strips, max(depth, 1), STRIP // 2).view(np.int32)
    return Rounded(words.view(np.int16), words, strips, np.zeros(len(words)))


@helper
def put_row(row: Array, i: int, out: Rounded) -> None:
    """Round a padded row towards zero, as row ``i``."""
    out.steps[i] = step = math.sqrt(dot(row, row)) / LENGTH
    scale, halves, words = 1.0 / step if step > 0.0 else 0.0, out.halves[i], out.words[i]
    for t in range(len(halves)):
        halves[t] = np.int32(row[t] * scale)
    for t in range(len(words)):
        out.strips[i // STRIP, t, i % STRIP] = words[t]


@helper
def multiply(rounded: Rounded, top: int, left: int, width: int, out: Array) -> None:
    """``out[:, :width] = halves[top : top + HEIGHT] @ halves[left : left + width].T``.

    ``left`` starts a strip, and ``out`` has room for whole ones.
    """
    words, stride = rounded.words, out.shape[1]
    p, q, r, s = words[top], words[top + 1], words[top + 2], words[top + 3]
    for j in range(0, width, STRIP):
        strip = rounded.strips[(left + j) // STRIP]
        p0 = p1 = q0 = q1 = r0 = r1 = s0 = s1 = splat(np.int32(0))
        for t in range(len(p)):
            u, v = load(strip, t * STRIP), load(strip, t * STRIP + WORDS)
            p0, p1 = add_halves(spread(p, t), u, p0), add_halves(spread(p, t), v, p1)
            q0, q1 = add_halves(spread(q, t), u, q0), add_halves(spread(q, t), v, q1)
            r0, r1 = add_halves(spread(r, t), u, r0), add_halves(spread(r, t), v, r1)
            s0, s1 = add_halves(spread(s, t), u, s0), add_halves(spread(s, t), v, s1)
        store(out, j, p0), store(out, j + WORDS, p1)
        store(out, j + stride, q0), store(out, j + stride + WORDS, q1)
        store(out, j + 2 * stride, r0), store(out, j + 2 * stride + WORDS, r1)
        store(out, j + 3 * stride, s0), store(out, j + 3 * stride + WORDS, s1)
